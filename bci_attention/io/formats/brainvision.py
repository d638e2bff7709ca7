"""BrainVision recordings, which are three files: a header, the samples and the markers.

MNE reads them from corrected copies of the two text files. That way a set of files still opens
after it was renamed, cut off or written in a Windows code page. Our own sessions use this format.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

import mne
import numpy as np
from mne.io.brainvision import brainvision as mne_brainvision

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.base import (
    Channel,
    FileContents,
    Marker,
    ReadHints,
    make_channel,
    markers_from_annotations,
)
from bci_attention.io.formats.file_access import (
    TemporaryFolder,
    block_reader,
    cut_off_warning,
    find_companion,
    first_bytes,
)

_FORMAT: Final = "BrainVision"
_MAX_TEXT_BYTES: Final = 50_000_000
_SAMPLE_BYTES: Final = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_REQUIRED_SETTINGS: Final = {"UseBigEndianOrder": "NO", "DataType": "TIMEDOMAIN", "DataOffset": "0"}
"""MNE ignores these settings, and would read nonsense if they had other values."""


def read_brainvision(path: Path, _hints: ReadHints) -> FileContents:
    """Open a recording by its header. Each channel is read in the unit that the header states."""
    header = _read_text(path)
    _check_header(path, header)
    data_name, marker_name = _setting(header, "DataFile"), _setting(header, "MarkerFile")
    data_file, data_assumed = find_companion(path, data_name.replace("$b", path.stem), [".eeg"])
    if data_file is None:
        raise InputError(
            f"{path} is only a header, and its samples, {data_name}, are missing.",
            "Put that file in the same folder.",
        )
    first_bytes(data_file)
    raw = _open_raw(path, header, data_file)
    rate_hz, count = round(float(raw.info["sfreq"]), 6), int(raw.n_times)
    is_whole = path.suffix.lower() == ".ahdr" or _has_all_samples(header, data_file, count)

    warnings = []
    all_markers: tuple[Marker, ...] = ()
    marker_file, marker_assumed = find_companion(
        path, marker_name.replace("$b", path.stem), [".vmrk"]
    )
    if marker_file and marker_file.exists() and marker_file.stat().st_size:
        all_markers = _read_markers(marker_file, rate_hz, count)
    elif marker_name:
        warnings.append(
            f"The marker file {marker_name} is missing or empty, so no markers were read. "
            "Put it in the same folder."
        )
    markers = tuple(
        replace(marker, duration_s=min(marker.duration_s, (count - marker.sample) / rate_hz))
        for marker in all_markers
        if marker.sample <= count
    )
    if not is_whole:
        warnings.append(cut_off_warning(count, rate_hz))
    elif len(markers) < len(all_markers):
        warnings.append(
            f"The samples may be cut off: {len(all_markers) - len(markers):,} of the markers lie "
            "after their end, and were left out."
        )
    to_stated_unit = np.array([[1 / channel["range"]] for channel in raw.info["chs"]])

    def read(rows: Sequence[int], start: int, stop: int) -> FloatArray:
        samples: FloatArray = raw.get_data(list(rows), start, stop, verbose="error")
        samples *= to_stated_unit[list(rows)]
        return samples

    channels = tuple(
        _channel(raw, name, mne_type)
        for name, mne_type in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    )
    return FileContents(
        _FORMAT,
        channels,
        count,
        block_reader(path, _FORMAT, read, len(channels), [data_file]),
        rate_hz,
        markers,
        assumed=(*data_assumed, *marker_assumed),
        warnings=tuple(warnings),
    )


def _read_text(path: Path) -> str:
    """Return a header or a marker file, with Unix line ends and declared to be UTF-8."""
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


def _check_header(path: Path, header: str) -> None:
    if not _setting(header, "NumberOfChannels"):
        raise InputError(f"{path} is not a whole BrainVision header.", "Copy it again.")
    for name, value in _REQUIRED_SETTINGS.items():
        if _setting(header, name).upper() not in ("", value):
            raise InputError(
                f"{path} has {name}={_setting(header, name)}, which cannot be read.",
                "Export it again as binary, multiplexed time-domain data.",
            )


def _open_raw(path: Path, header: str, data_file: Path) -> Any:
    # MNE needs a lower-case ending, and text in the code page that the header declares.
    folder = TemporaryFolder()
    copy = folder.path / f"copy{path.suffix.lower()}"
    copy.write_text(header, "utf-8")
    overrides = {"data_fname": data_file.absolute(), "marker_fname": False}
    return mne.io.read_raw_brainvision(copy, overrides=overrides, verbose="error")


def _has_all_samples(header: str, data_file: Path, count: int) -> bool:
    """Return whether all the samples are there. Refuse a loss that would mix up the channels."""
    stated_count = int(_setting(header, "DataPoints") or 0)
    ends_mid_sample = False
    if value_bytes := _SAMPLE_BYTES.get(_setting(header, "BinaryFormat")):
        sample_bytes = value_bytes * int(_setting(header, "NumberOfChannels"))
        ends_mid_sample = data_file.stat().st_size % sample_bytes != 0
    is_vectorized = _setting(header, "DataOrientation") == "VECTORIZED"
    if is_vectorized and (ends_mid_sample or stated_count not in (0, count)):
        raise InputError(
            f"{data_file} is not the size that its header states. It holds one channel after "
            "another, so no part of it can be trusted.",
            "Copy it again.",
        )
    return not ends_mid_sample and count >= stated_count


def _read_markers(path: Path, rate_hz: float, count: int) -> tuple[Marker, ...]:
    # MNE drops the first New Segment wherever it lies, so it is given one to drop.
    text = re.sub(
        r"(?i)\[Marker Infos\]", "\\g<0>\nMk0=New Segment,,1,1,0", _read_text(path), count=1
    )
    whole_lines, _, unended_line = text.rpartition("\n")
    if unended_line and unended_line.count(",") < 4:  # The file was cut off within a marker.
        text = whole_lines
    folder = TemporaryFolder()
    copy = folder.path / "copy.vmrk"
    copy.write_text(text, "utf-8")
    # The public function calls this private one, but first imports five other formats' readers.
    read = getattr(mne_brainvision, "_read_annotations_brainvision", mne.read_annotations)
    with mne.use_log_level("error"):
        return markers_from_annotations(read(copy, rate_hz), rate_hz, count)


def _channel(raw: Any, name: str, mne_type: str) -> Channel:
    """Describe a channel. MNE's type "misc" is ignored if the header states a unit."""
    unit = raw._orig_units.get(name, "")
    if mne_type != "misc":
        return make_channel(name, unit, mne_type)
    channel = make_channel(name, unit)
    return channel if channel.unit else replace(channel, kind="other")
