"""FIF, EGI and the other formats whose MNE reader needs no correction, and a Raw in memory."""

import os
import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

import mne
import numpy as np
from mne.io.constants import FIFF

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.base import (
    FileContents,
    ReadHints,
    make_channel,
    markers_from_annotations,
)
from bci_attention.io.formats.file_access import (
    TemporaryFolder,
    block_reader,
    cut_off_warning,
    decompress_gzip,
    first_bytes,
    reading,
)
from bci_attention.io.raw_path import RawPath, files_of

_NIHON_KOHDEN_SIGNATURES: Final = (b"EEG-", b"QI-", b"DAE-")
_OTHER_FIF_NAME: Final = re.compile(r"[-_](eve|epo|ave|cov|fwd|inv|trans|ica|annot)\.fif(\.gz)?$")
"""MNE's endings for the FIF files that are not raw recordings."""
_OTHER_FIF_CONTENT: Final = {
    "epochs": ("epochs, not a continuous recording", "Give the raw file that they were cut from."),
    "evoked": ("averages, not a continuous recording", "Give the raw file that they came from."),
    "events": ("only events", "Give the raw file that they belong to."),
}
"""What such a file holds and the remedy, by the answer of `mne.what`."""
_LATER_FIF_PART: Final = re.compile(
    r"(?P<stem>.*)(?:-\d+(?P<neuromag>\.fif)|_split-0*(?!1_)\d+_(?P<bids>.*\.fif))"
)
"""The name of a split file's second or later part, in MNE's two naming schemes."""
_FIF_TAIL_BYTES: Final = 4096
"""A part of a split file names the next part within this distance of its end."""


def read_with_mne(path: Path, _hints: ReadHints) -> FileContents:
    """Open a recording with whichever reader MNE chooses for its ending."""
    return _read_raw(path, path.suffix[1:].upper() or "EEG")


def read_egi(path: Path, _hints: ReadHints) -> FileContents:
    """Open an EGI recording, which is a folder."""
    return _read_raw(path, "EGI")


def read_raw_object(path: RawPath, _hints: ReadHints) -> FileContents:
    """Open a user's `mne.io.Raw`, as if it had been saved as FIF. Its samples are not copied."""
    snapshot, raw = path.snapshot, path.snapshot.raw
    if not raw.preload and (gone := [file for file in files_of(raw) if not file.exists()]):
        raise InputError(
            f"The samples of {path} are not in memory, and {gone[0]} is not there.",
            "Restore the file, or read the Raw with preload=True.",
        )
    if raw.preload and np.iscomplexobj(raw.get_data([0], 0, 1, verbose="error")):
        raise InputError(f"{path} holds complex numbers.", "Give the Raw before `apply_hilbert`.")
    contents = _from_raw(path, "MNE Raw", raw)

    def read(rows: Sequence[int], start: int, stop: int) -> FloatArray:
        if snapshot.has_changed:
            raise InputError(
                f"The samples of {path} were changed after it was given, and are still needed.",
                "Give it again, or filter and re-reference a copy of it.",
            )
        return contents.read(rows, start, stop)

    # `Annotations.append` can mark times before the start, which MNE trims in a file.
    markers = []
    for marker in contents.markers:
        duration_s = marker.duration_s + min(marker.sample, 0) / raw.info["sfreq"]
        if marker.sample > -0.5:
            markers.append(marker)
        elif duration_s >= 0:
            markers.append(replace(marker, sample=0, duration_s=duration_s))
    return replace(contents, read=read, markers=tuple(markers))


def is_nihon_kohden(path: Path) -> bool:
    """Return whether a .eeg file is a Nihon Kohden recording, and not BrainVision's samples."""
    return first_bytes(path).startswith(_NIHON_KOHDEN_SIGNATURES)


def read_fif(path: Path, _hints: ReadHints) -> FileContents:
    """Open a raw FIF file, with the later parts if it is split."""
    first_bytes(path)
    source, folder, is_whole = path.absolute(), None, True
    if path.suffix.lower() == ".gz":  # Each seek in a gzip file starts again from its first byte.
        folder = TemporaryFolder()
        source = folder.path / "unpacked_raw.fif"
        is_whole = decompress_gzip(path, source)
    with mne.use_log_level("error"):
        raw, mne_warnings = _open_fif(path, source)
        is_whole &= "Invalid tag" not in mne_warnings
        contents = _from_raw(path, "FIF", raw, is_whole=is_whole, folder=folder)
    if "Split raw file" not in mne_warnings:
        return contents
    warning = (
        f"The recording goes on in another file, which was not found, so only its first "
        f"{raw.duration:,.1f} s were read. Keep all its parts in one folder, unpacked and under "
        "their first names."
    )
    return replace(contents, warnings=(*contents.warnings, warning))


def is_fif_recording(path: Path) -> bool:
    """Return whether a FIF file is raw data, and not a later part that MNE reads with the first."""
    if _OTHER_FIF_NAME.search(path.name.lower()):
        return False
    part = _LATER_FIF_PART.fullmatch(path.name)
    if part is None:
        return True
    # Separate recordings may be numbered in the same way, but a first part names the second.
    first = path.with_name(part["stem"] + (part["neuromag"] or f"_split-01_{part['bids']}"))
    second_name = re.sub(r"-\d+\.fif$", "-1.fif", re.sub(r"_split-\d+_", "_split-02_", path.name))
    try:
        with first.open("rb") as file:
            file.seek(max(first.stat().st_size - _FIF_TAIL_BYTES, 0))
            return os.fsencode(second_name) not in file.read()
    except OSError:
        return True


def _open_fif(path: Path, source: Path) -> tuple[Any, str]:
    """Return the `mne.io.Raw` in ``source``, the uncompressed ``path``, and MNE's warnings."""
    with reading(path, "FIF") as caught, mne.utils.catch_logging("warning"):
        try:
            raw = mne.io.read_raw_fif(source, allow_maxshield="yes", on_split_missing="warn")
        except ValueError:
            if refusal := _OTHER_FIF_CONTENT.get(mne.what(source)):
                content, remedy = refusal
                raise InputError(f"{path} holds {content}.", remedy) from None
            raise
    return raw, " ".join(str(warning.message) for warning in caught)


def _read_raw(path: Path, format_name: str) -> FileContents:
    if not path.is_dir():
        first_bytes(path)
    with mne.use_log_level("error"):
        return _from_raw(path, format_name, mne.io.read_raw(path.absolute()))


def _from_raw(
    path: Path,
    format_name: str,
    raw: Any,
    *,
    is_whole: bool = True,
    folder: TemporaryFolder | None = None,
) -> FileContents:
    """Describe an `mne.io.Raw`, in SI units. ``folder`` is kept for as long as it can be read."""
    rate_hz, count = round(float(raw.info["sfreq"]), 6), _count_readable_samples(raw)
    channels = tuple(
        replace(
            make_channel(
                entry["ch_name"],
                "V" if entry["unit"] == FIFF.FIFF_UNIT_V else "",
                mne_type,
                bad=entry["ch_name"] in raw.info["bads"],
            ),
            position_m=_position_m(entry["loc"][:3]),
        )
        for entry, mne_type in zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    )
    is_trigger = np.array([channel.kind == "trigger" for channel in channels])

    def read(rows: Sequence[int], start: int, stop: int, _kept: object = folder) -> FloatArray:
        samples: FloatArray = raw.get_data(list(rows), start, stop, verbose="error")
        return np.rint(samples, out=samples, where=is_trigger[list(rows), None])

    # Annotations count from the start of acquisition, which a cropped file no longer holds.
    markers = markers_from_annotations(raw.annotations, rate_hz, count, raw.first_time)
    sources = [] if raw.preload else files_of(raw)
    return FileContents(
        format_name,
        channels,
        count,
        block_reader(path, format_name, read, len(channels), sources),
        rate_hz,
        tuple(marker for marker in markers if marker.sample <= count),
        first_sample=int(raw.first_samp),
        warnings=() if is_whole and count == raw.n_times else (cut_off_warning(count, rate_hz),),
    )


def _position_m(location: FloatArray) -> tuple[float, ...] | None:
    """Return an electrode's position. MNE gives zeros or NaN where it has none."""
    return tuple(location.tolist()) if np.isfinite(location).all() and location.any() else None


def _count_readable_samples(raw: Any) -> int:
    """Return how many of the samples that the header states are really in the file."""

    def is_missing(sample: int) -> bool:
        try:
            raw.get_data([0], sample, sample + 1, verbose="error")
        except Exception:  # noqa: BLE001 - each of MNE's readers fails in its own way
            return True
        return False

    count = int(raw.n_times)
    return bisect_left(range(count), True, key=is_missing) if is_missing(count - 1) else count
