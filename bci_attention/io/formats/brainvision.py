"""BrainVision's three files: a header, the samples and the markers."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

import mne
import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.base import Channel, Contents, Marker, describe, from_annotations
from bci_attention.io.formats.file_access import Scratch, companion, cut_off, first_bytes, guarded

_KIND: Final = "BrainVision"
_MAX_TEXT_BYTES: Final = 50_000_000
_SAMPLE_BYTES: Final = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
# MNE passes over these settings, and would read nonsense.
_REQUIRED: Final = {"UseBigEndianOrder": "NO", "DataType": "TIMEDOMAIN", "DataOffset": "0"}


def _text(path: Path) -> str:
    data = first_bytes(path, _MAX_TEXT_BYTES + 1)
    if len(data) > _MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is over the limit of {_MAX_TEXT_BYTES // 10**6} MB for a BrainVision "
            "header or marker file.",
            "Check that it is one.",
        )
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return re.sub(r"(?m)^Codepage=.*", "Codepage=UTF-8", re.sub(r"\r\n?", "\n", text))


def _setting(header: str, name: str) -> str:
    found = re.search(rf"(?im)^{name} *=(.*)", header)
    return found[1].strip() if found else ""


def _is_whole(header: str, data: Path, count: int) -> bool:
    """Return whether all the samples are there. Refuse a loss that would mix the channels."""
    stated = int(_setting(header, "DataPoints") or 0)
    sample_bytes = _SAMPLE_BYTES.get(_setting(header, "BinaryFormat"))
    is_ragged = sample_bytes and data.stat().st_size % (
        sample_bytes * int(_setting(header, "NumberOfChannels"))
    )
    if _setting(header, "DataOrientation") == "VECTORIZED" and (
        is_ragged or stated not in (0, count)
    ):
        raise InputError(
            f"{data} is not the size that its header states. It holds one channel after another, "
            "so no part of it can be trusted.",
            "Copy it again.",
        )
    return not is_ragged and count >= stated


def _markers(path: Path, rate_hz: float, count: int) -> tuple[Marker, ...]:
    scratch = Scratch()
    copy = scratch.path / "copy.vmrk"
    # MNE drops the first New Segment wherever it lies, so it is given one to drop.
    text = re.sub(r"(?i)\[Marker Infos\]", "\\g<0>\nMk0=New Segment,,1,1,0", _text(path), count=1)
    if not text.endswith("\n") and text.rpartition("\n")[2].count(",") < 4:
        text = text.rpartition("\n")[0]
    copy.write_text(text, "utf-8")
    return from_annotations(mne.read_annotations(copy, rate_hz), rate_hz, count)


def _channel(raw: Any, name: str, mne_type: str) -> Channel:
    channel = describe(name, raw._orig_units.get(name, ""), "" if mne_type == "misc" else mne_type)
    return replace(channel, kind="other") if mne_type == "misc" and not channel.unit else channel


def read_brainvision(path: Path) -> Contents:
    """Open a recording by its header."""
    header = _text(path)
    if not _setting(header, "NumberOfChannels"):
        raise InputError(f"{path} is not a whole BrainVision header.", "Copy it again.")
    for name, value in _REQUIRED.items():
        if _setting(header, name).upper() not in ("", value):
            raise InputError(
                f"{path} has {name}={_setting(header, name)}, which cannot be read.",
                "Export it again as binary, multiplexed time-domain data.",
            )
    data_name, marker_name = _setting(header, "DataFile"), _setting(header, "MarkerFile")
    data, assumed = companion(path, data_name.replace("$b", path.stem), [".eeg"])
    if data is None:
        raise InputError(
            f"{path} is only a header, and its samples, {data_name}, are missing.",
            "Put that file in the same folder.",
        )
    first_bytes(data)

    # MNE wants a lower-case ending, and the code page that the header declares.
    scratch = Scratch()
    copy = scratch.path / f"copy{path.suffix.lower()}"
    copy.write_text(header, "utf-8")
    overrides = {"data_fname": data.absolute(), "marker_fname": False}
    raw = mne.io.read_raw_brainvision(copy, overrides=overrides)
    rate_hz, count = round(float(raw.info["sfreq"]), 6), int(raw.n_times)
    is_whole = path.suffix.lower() == ".ahdr" or _is_whole(header, data, count)

    warnings = []
    markers: tuple[Marker, ...] = ()
    marker_file, renamed = companion(path, marker_name.replace("$b", path.stem), [".vmrk"])
    if marker_file and marker_file.exists() and marker_file.stat().st_size:
        markers = _markers(marker_file, rate_hz, count)
    elif marker_name:
        warnings.append(
            f"The marker file {marker_name} is missing or empty, so no markers were read. "
            "Put it in the same folder."
        )
    within = tuple(
        replace(marker, duration_s=min(marker.duration_s, (count - marker.sample) / rate_hz))
        for marker in markers
        if marker.sample <= count
    )
    if not is_whole:
        warnings.append(cut_off(count, rate_hz))
    elif len(within) < len(markers):
        warnings.append(
            f"The samples may be cut off: {len(markers) - len(within):,} of the markers lie after "
            "their end, and were left out."
        )
    gains = np.array([[1 / channel["range"]] for channel in raw.info["chs"]])

    def read(rows: Sequence[int], start: int, stop: int) -> FloatArray:
        samples: FloatArray = raw.get_data(list(rows), start, stop, verbose="error")
        samples *= gains[list(rows)]
        return samples

    types = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return Contents(
        _KIND,
        tuple(_channel(raw, *pair) for pair in types),
        count,
        guarded(path, _KIND, read, len(gains), [data]),
        rate_hz,
        within,
        assumed=(*assumed, *renamed),
        warnings=tuple(warnings),
    )
