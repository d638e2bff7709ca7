"""Recordings in the formats that MNE reads."""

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
from bci_attention.io.formats.arrays.reader import read_array_file
from bci_attention.io.formats.base import Contents, Hints, describe, from_annotations
from bci_attention.io.formats.brainvision import read_brainvision
from bci_attention.io.formats.edf import read_edf
from bci_attention.io.formats.file_access import (
    Scratch,
    checked,
    companion,
    cut_off,
    first_bytes,
    guarded,
    reading,
    unpack,
)

_KINDS: Final = {
    ".vhdr": "BrainVision",
    ".ahdr": "BrainVision",
    ".gz": "FIF",
    ".mff": "EGI",
}
_HEADERS: Final = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_NOT_RAW: Final = {
    "epochs": "holds epochs, not a continuous recording. Give the raw file that they were cut from",
    "evoked": "holds averages, not a continuous recording. Give the raw file that they came from",
    "events": "holds only events. Give the raw file that they belong to",
}


def _readable_count(raw: Any) -> int:
    """Return how many of the samples that a header promises are there."""

    def is_missing(sample: int) -> bool:
        try:
            raw.get_data([0], sample, sample + 1, verbose="error")
        except Exception:  # noqa: BLE001 - each of MNE's readers fails in its own way
            return True
        return False

    count = int(raw.n_times)
    return bisect_left(range(count), True, key=is_missing) if is_missing(count - 1) else count


def _from_raw(
    path: Path, kind: str, raw: Any, *, is_whole: bool = True, scratch: Scratch | None = None
) -> Contents:
    """Return the contents of a file that MNE reads in SI units."""
    rate_hz, count = round(float(raw.info["sfreq"]), 6), _readable_count(raw)
    channels = tuple(
        describe(
            entry["ch_name"],
            "V" if entry["unit"] == FIFF.FIFF_UNIT_V else "",
            mne_type,
            bad=entry["ch_name"] in raw.info["bads"],
        )
        for entry, mne_type in zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    )
    is_trigger = np.array([channel.kind == "trigger" for channel in channels])

    def read(rows: Sequence[int], start: int, stop: int, _held: object = scratch) -> FloatArray:
        samples: FloatArray = raw.get_data(list(rows), start, stop, verbose="error")
        return np.rint(samples, out=samples, where=is_trigger[list(rows), None])

    # Annotations count from the start of acquisition, which a cropped file no longer holds.
    markers = from_annotations(raw.annotations, rate_hz, count, raw.first_time)
    sources = [Path(name) for name in raw.filenames if name]
    return Contents(
        kind,
        channels,
        count,
        guarded(path, kind, read, len(channels), sources),
        rate_hz,
        tuple(marker for marker in markers if marker.sample <= count),
        first_sample=int(raw.first_samp),
        warnings=() if is_whole and count == raw.n_times else (cut_off(count, rate_hz),),
    )


def _read_fif(path: Path) -> Contents:
    source, scratch, is_whole = path.absolute(), None, True
    if path.suffix.lower() == ".gz":  # Each seek in a gzip file starts again from its first byte.
        scratch = Scratch()
        source = scratch.path / "unpacked_raw.fif"
        is_whole = unpack(path, source)
    with reading(path, "FIF") as caught, mne.utils.catch_logging("warning"):
        try:
            raw = mne.io.read_raw_fif(source, allow_maxshield="yes", on_split_missing="warn")
        except ValueError:
            if message := _NOT_RAW.get(mne.what(source)):
                raise InputError(f"{path} {message}.") from None
            raise
    said = " ".join(str(warning.message) for warning in caught)
    is_whole &= "Invalid tag" not in said
    contents = _from_raw(path, "FIF", raw, is_whole=is_whole, scratch=scratch)
    if "Split raw file" not in said:
        return contents
    warning = (
        f"The recording goes on in another file, which was not found, so only its first "
        f"{raw.duration:,.1f} s were read. Keep all its parts in one folder, unpacked and under "
        "their first names."
    )
    return replace(contents, warnings=(*contents.warnings, warning))


def _header_of(path: Path) -> Path:
    """Return the file that describes this one, which is mostly itself."""
    suffix = _HEADERS.get(path.suffix.lower())
    if suffix is None or not path.exists():
        return path
    if header := companion(path, "", [suffix])[0]:
        return header
    if first_bytes(path).startswith((b"EEG-", b"QI-", b"DAE-")):  # Nihon Kohden's .eeg
        return path
    raise InputError(
        f"{path} cannot be read without its header, {path.stem}{suffix}.",
        "Put that file in the same folder.",
    )


def read_mne_file(path: Path, hints: Hints) -> Contents:
    """Open a recording in any format that MNE reads. Its samples stay on disk."""
    with reading(path, "EEG"):
        path = _header_of(path)
    suffix = path.suffix.lower()
    if suffix == ".set":  # MNE would load the samples that it holds, at twice their size.
        return read_array_file(path, hints)
    kind = _KINDS.get(suffix, suffix[1:].upper() or "EEG")
    with reading(path, kind), mne.use_log_level("error"):
        if not path.is_dir():
            first_bytes(path)
        if kind in ("EDF", "BDF", "GDF"):
            contents = read_edf(path)
        elif kind == "BrainVision":
            contents = read_brainvision(path)
        elif kind == "FIF":
            contents = _read_fif(path)
        else:
            contents = _from_raw(path, kind, mne.io.read_raw(path.absolute()))
    return checked(path, contents)
