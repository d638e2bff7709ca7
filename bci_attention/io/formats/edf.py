"""EDF, BDF and GDF recordings, in which each channel has a unit and a sampling rate of its own.

A file is a header and then data records of equal duration. MNE reads the samples. We read the
header as well, for the stated units and to detect a file that is cut off or misnamed, and the
start time of each record of a discontinuous file (EDF+D).
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Final

import mne
import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import standard_name
from bci_attention.errors import InputError
from bci_attention.io.formats.base import (
    Channel,
    FileContents,
    Marker,
    ReadHints,
    make_channel,
    make_markers,
    markers_from_annotations,
)
from bci_attention.io.formats.file_access import (
    TemporaryFolder,
    block_reader,
    check_channel_count,
    cut_off_warning,
    first_bytes,
)
from bci_attention.messages import listed

_HEADER_BLOCK_BYTES: Final = 256
"""The header has one such block for the file, and one for each signal."""
_ANNOTATION_LABELS: Final = ("EDF Annotations", "BDF Annotations")
_RECORD_START: Final = re.compile(rb"([+-]\d+\.?\d*)[\x14\x15]")
"""A record's first annotation, which gives its start in seconds."""
_TRIGGER_LABEL: Final = re.compile(r"(?i)status|trigger|sti ?\d+|stim( .*)?")
_NOT_EEG_LABEL: Final = re.compile(
    r"(?i)(ecg|ekg|eog|erg|emg|meg|mcg|temp|resp|sao2|spo2|light|sound|event|misc|bio|dig)(?![a-z])"
)
_GDF_UNITS: Final = {1e-6: "uV", 1e-3: "mV"}
"""A GDF channel's unit, by the factor with which MNE converts it to volts."""
_STATUS_CODE_BITS: Final = 0xFFFF
"""The event code in BioSemi's Status channel. The higher bits hold the amplifier's state."""


def read_edf(path: Path, _hints: ReadHints) -> FileContents:
    """Open an EDF, BDF or GDF file at the sampling rate of its EEG."""
    first_bytes(path)
    format_name = path.suffix[1:].upper()
    header = None if format_name == "GDF" else _read_header(path)
    raw, encoding = _open_in_any_encoding(path)
    if header is None:
        _check_gdf_size(path, raw)
    channels = _channels(raw, header)
    signals = _MultiRateReader(path, raw, encoding, channels)
    rate_hz, count = round(float(signals.eeg_raw.info["sfreq"]), 6), int(signals.eeg_raw.n_times)
    warnings = _length_warnings(header, count, rate_hz) if header else []

    excluded = [
        channel
        for channel, length in zip(channels, signals.record_lengths, strict=True)
        if length != signals.eeg_length and channel.kind == "eeg"
    ]
    if excluded:
        warnings.append(
            f"Set aside, as not sampled at the EEG's {rate_hz:g} Hz: "
            f"{listed(channel.label for channel in excluded)}."
        )
    channels = [replace(one, kind="other") if one in excluded else one for one in channels]

    stamps_s, markers = None, markers_from_annotations(raw.annotations, rate_hz, count)
    if header and header.is_discontinuous:
        timed = _read_discontinuous_times(path, header, signals.eeg_length, rate_hz, encoding)
        stamps_s, markers = timed or (stamps_s, markers)
    values_per_sample = -(-sum(signals.record_lengths) // signals.eeg_length)
    return FileContents(
        format_name,
        tuple(channels),
        count,
        block_reader(path, format_name, signals.read, values_per_sample, [path]),
        rate_hz,
        markers,
        stamps_s,
        warnings=tuple(warnings),
    )


@dataclass(frozen=True)
class _Header:
    """An EDF or BDF header. The tuples have an entry for each signal, annotations included."""

    labels: tuple[str, ...]
    units: tuple[str, ...]
    record_bytes: tuple[int, ...]
    stated_records: int
    whole_records: int
    is_discontinuous: bool


def _field_text(data: bytes) -> str:
    return data.decode("latin-1").partition("\0")[0].strip()


def _read_header(path: Path) -> _Header:
    """Read a header, and check that it agrees with the file's ending and size."""
    fixed = first_bytes(path, _HEADER_BLOCK_BYTES)
    format_name = path.suffix[1:].upper()
    if not _field_text(fixed[252:256]).isdigit():
        raise InputError(
            f"{path} does not start with a whole {format_name} header.", "Copy it again."
        )
    signal_count = int(_field_text(fixed[252:256]))
    check_channel_count(path, signal_count)
    header_bytes = _HEADER_BLOCK_BYTES * (signal_count + 1)
    signals = first_bytes(path, header_bytes)[_HEADER_BLOCK_BYTES:]
    if len(signals) < _HEADER_BLOCK_BYTES * signal_count:
        raise InputError(f"{path} is cut off within its header.", "Copy it again.")

    def signal_field(offset: int, width: int) -> tuple[str, ...]:
        starts = range(offset * signal_count, (offset + width) * signal_count, width)
        return tuple(_field_text(signals[start : start + width]) for start in starts)

    labels = signal_field(0, 16)
    record_lengths = [int(text) for text in signal_field(216, 8)]
    if set(labels) <= set(_ANNOTATION_LABELS):
        raise InputError(f"{path} holds only annotations.", "Give the file with the signals.")
    record_duration_s = float(_field_text(fixed[244:252]).replace(",", "."))
    if not record_duration_s > 0:
        raise InputError(f"{path} states no record length, and so no rate.", "Export it again.")
    stated_records = int(_field_text(fixed[236:244]))
    data_bytes = path.stat().st_size - header_bytes
    has_16_bit_size = data_bytes == 2 * sum(record_lengths) * stated_records
    is_bdf = fixed[0] == 0xFF or (format_name == "BDF" and not has_16_bit_size)
    true_format = "BDF" if is_bdf else "EDF"
    if true_format != format_name:
        raise InputError(
            f"{path} is {true_format}, not {format_name}.",
            f"Rename it to end in .{true_format.lower()}.",
        )
    record_bytes = tuple(length * (3 if is_bdf else 2) for length in record_lengths)
    whole_records = data_bytes // sum(record_bytes)
    if not whole_records:
        raise InputError(f"{path} is cut off before its first whole record.", "Copy it again.")
    units, is_discontinuous = signal_field(96, 8), fixed[193:197] == b"DF+D"
    return _Header(labels, units, record_bytes, stated_records, whole_records, is_discontinuous)


def _length_warnings(header: _Header, count: int, rate_hz: float) -> list[str]:
    if header.whole_records < header.stated_records:
        return [cut_off_warning(count, rate_hz)]
    if header.whole_records > header.stated_records:
        return ["The file was not closed properly, so its length was taken from its size."]
    return []


def _check_gdf_size(path: Path, raw: Any) -> None:
    extras = raw._raw_extras[0]
    value_count = int(extras["n_records"]) * int(extras["n_samps"].sum())
    data_end = int(extras["data_offset"]) + value_count * extras["dtype_byte"]
    if value_count < 0 or path.stat().st_size < data_end:
        raise InputError(
            f"{path} is cut off, and has lost the events at its end.", "Copy it again."
        )


def _open_raw(path: Path, encoding: str, names: list[str] | None = None) -> Any:
    """Open some or all channels with the format's own reader: `read_raw` imports every format."""
    # MNE rounds a trigger channel down, so that 4.9999 is 4. Only BDF's needs its special care.
    options: dict[str, object] = {"stim_channel": None, "include": names, "verbose": "error"}
    if path.suffix.lower() == ".gdf":
        return mne.io.read_raw_gdf(path.absolute(), **options)
    options |= {"encoding": encoding, "exclude_after_unique": True}
    if path.suffix.lower() == ".bdf":
        return mne.io.read_raw_bdf(path.absolute(), **options | {"stim_channel": "status"})
    return mne.io.read_raw_edf(path.absolute(), **options)


def _open_in_any_encoding(path: Path) -> tuple[Any, str]:
    """Return the open file, and the encoding of its annotations."""
    try:
        return _open_raw(path, "utf8"), "utf8"
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
    return _open_raw(path, "latin1"), "latin1"


def _channels(raw: Any, header: _Header | None) -> list[Channel]:
    extras = raw._raw_extras[0]
    channels = []
    for name, signal, scale in zip(raw.ch_names, extras["sel"], extras["units"], strict=True):
        label = name.partition("\0")[0].strip()
        unit = header.units[signal] if header else _GDF_UNITS.get(scale, "")
        channel_type = ""
        if _TRIGGER_LABEL.fullmatch(label):
            channel_type = "trigger"
        elif _NOT_EEG_LABEL.match(label):
            channel_type = "misc"
        channels.append(make_channel(label, unit, channel_type))
    return channels


def _eeg_likeness(channel: Channel) -> int:
    """Rank a channel: 2 if it is labelled as EEG, 1 if it may be EEG, and 0 if it is not."""
    if channel.kind != "eeg":
        return 0
    return 2 if standard_name(channel.label) or channel.label.upper().startswith("EEG") else 1


def _eeg_record_length(channels: Sequence[Channel], lengths: Sequence[int]) -> int:
    """Return the commonest record length among the channels that look most like EEG."""
    ranks = [_eeg_likeness(channel) for channel in channels]
    best = max(ranks)
    counts = Counter(length for length, rank in zip(lengths, ranks, strict=True) if rank == best)
    return max(counts, key=lambda length: (counts[length], length))


class _MultiRateReader:
    """Reads every channel at the EEG's sampling rate, and in its own unit.

    MNE misplaces slower channels unless the whole file is read at once, so it is given the
    channels of one rate at a time. A slower channel holds each value until the next.

    Attributes
    ----------
    record_lengths : list of int
        Each channel's samples in one data record, which stands for its rate.
    eeg_length : int
        That of the EEG.
    eeg_raw : mne.io.Raw
        The channels that have the EEG's rate.
    """

    def __init__(self, path: Path, raw: Any, encoding: str, channels: Sequence[Channel]) -> None:
        extras = raw._raw_extras[0]
        self.record_lengths: list[int] = extras["n_samps"][extras["sel"]].tolist()
        self.eeg_length = _eeg_record_length(channels, self.record_lengths)
        self._channels = channels
        self._names = list(raw.ch_names)
        self._to_stated_unit = 1 / extras["units"][:, None]
        self._raws = {self.eeg_length: raw}
        if len(lengths := set(self.record_lengths)) > 1:
            self._raws = {length: self._open_rate(path, encoding, length) for length in lengths}
        self.eeg_raw = self._raws[self.eeg_length]

    def read(self, rows: Sequence[int], start: int, stop: int) -> FloatArray:
        """Return samples, shape (len(rows), stop - start)."""
        samples = np.empty((len(rows), stop - start))
        for length in {self.record_lengths[row] for row in rows}:
            group = [index for index, row in enumerate(rows) if self.record_lengths[row] == length]
            samples[group] = self._read_rate(length, [rows[index] for index in group], start, stop)
        return samples

    def _open_rate(self, path: Path, encoding: str, length: int) -> Any:
        pairs = zip(self._names, self.record_lengths, strict=True)
        names = [name for name, own_length in pairs if own_length == length]
        raw = _open_raw(path, encoding, names)
        if raw.ch_names != names:
            raise InputError(
                f"{path} has channels of several rates whose labels repeat.",
                "Export it again with a different label for each.",
            )
        return raw

    def _read_rate(self, length: int, rows: list[int], start: int, stop: int) -> FloatArray:
        raw = self._raws[length]
        picks = [raw.ch_names.index(self._names[row]) for row in rows]
        first = start * length // self.eeg_length
        last = max(stop * length // self.eeg_length, (stop - 1) * length // self.eeg_length + 1)
        scaled = raw.get_data(picks, first, last, verbose="error")
        samples: FloatArray = scaled * self._to_stated_unit[rows]
        triggers = [
            index for index, row in enumerate(rows) if self._channels[row].kind == "trigger"
        ]
        for index in triggers:
            samples[index] = np.rint(samples[index])
            if self._channels[rows[index]].label.lower() == "status":
                samples[index] = samples[index].astype(np.int64) & _STATUS_CODE_BITS
        if length == self.eeg_length:
            return samples
        columns = np.arange(start, stop) * length // self.eeg_length - first
        resampled = samples[:, columns]
        if length > self.eeg_length:  # A trigger pulse may be shorter than one EEG sample.
            resampled[triggers] = np.maximum.reduceat(samples[triggers], columns, axis=1)
        return resampled


def _read_annotation_bytes(path: Path, header: _Header) -> list[bytes]:
    """Return each data record's annotations."""
    offsets = np.cumsum([0, *header.record_bytes]).tolist()
    header_bytes, whole_record_bytes = _HEADER_BLOCK_BYTES * len(offsets), offsets[-1]
    signals = [index for index, label in enumerate(header.labels) if label in _ANNOTATION_LABELS]
    records = []
    with path.open("rb", buffering=0) as file:
        for record in range(header.whole_records):
            text = b""
            for signal in signals:
                file.seek(header_bytes + record * whole_record_bytes + offsets[signal])
                text += file.read(header.record_bytes[signal]).rstrip(b"\0") + b"\0"
            records.append(text)
    return records


def _read_discontinuous_times(
    path: Path, header: _Header, record_length: int, rate_hz: float, encoding: str
) -> tuple[FloatArray, tuple[Marker, ...]] | None:
    """Return each sample's time in seconds and the markers, if the records have gaps between."""
    records = _read_annotation_bytes(path, header)
    starts = [match for record in records if (match := _RECORD_START.match(record))]
    if len(starts) < len(records):
        raise InputError(
            f"{path} is marked as discontinuous, but does not say when each record starts.",
            "Export it again as a continuous file.",
        )
    starts_s = np.array([float(match[1]) for match in starts]) - float(starts[0][1])
    if np.all(np.abs(starts_s * rate_hz - record_length * np.arange(len(records))) < 0.5):
        return None
    if np.any(np.diff(starts_s) <= 0):
        raise InputError(f"{path} has records that are out of order in time.", "Export it again.")

    # Opened with its samples, the file loses the annotations that lie past their summed length.
    folder = TemporaryFolder()
    copy = folder.path / "annotations.edf"
    copy.write_bytes(b"".join(records))
    with mne.use_log_level("error"):
        annotations = mne.read_annotations(copy, encoding=encoding)
    record = np.maximum(np.searchsorted(starts_s, annotations.onset, "right") - 1, 0)
    into_record = np.minimum((annotations.onset - starts_s[record]) * rate_hz, record_length)
    codes, samples = map(str, annotations.description), record * record_length + into_record
    events = zip(codes, samples, annotations.duration.tolist(), strict=True)
    stamps_s = (starts_s[:, None] + np.arange(record_length) / rate_hz).ravel()
    return stamps_s, make_markers(events, stamps_s.size)
