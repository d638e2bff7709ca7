"""EDF, BDF and GDF, in which each channel has a unit and a rate of its own."""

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
    Contents,
    Marker,
    describe,
    from_annotations,
    make_markers,
)
from bci_attention.io.formats.file_access import Scratch, check_width, cut_off, first_bytes, guarded
from bci_attention.messages import listed

_ANNOTATIONS: Final = ("EDF Annotations", "BDF Annotations")
_BLOCK_BYTES: Final = 256
_RECORD_START: Final = re.compile(rb"([+-]\d+\.?\d*)[\x14\x15]")


@dataclass(frozen=True)
class Header:
    """The tuples have an entry for each signal, annotations included."""

    labels: tuple[str, ...]
    units: tuple[str, ...]
    record_bytes: tuple[int, ...]
    stated_records: int
    records: int
    is_discontinuous: bool


def _field(data: bytes) -> str:
    return data.decode("latin-1").partition("\0")[0].strip()


def read_header(path: Path) -> Header:
    """Return a file's header, once it is seen to agree with the file's ending and size."""
    start = first_bytes(path, _BLOCK_BYTES)
    kind = path.suffix[1:].upper()
    if not _field(start[252:256]).isdigit():
        raise InputError(f"{path} does not start with a whole {kind} header.", "Copy it again.")
    count = int(_field(start[252:256]))
    check_width(path, count)
    signals = first_bytes(path, _BLOCK_BYTES * (count + 1))[_BLOCK_BYTES:]
    if len(signals) < _BLOCK_BYTES * count:
        raise InputError(f"{path} is cut off within its header.", "Copy it again.")

    def column(offset: int, width: int) -> tuple[str, ...]:
        starts = range(offset * count, (offset + width) * count, width)
        return tuple(_field(signals[first : first + width]) for first in starts)

    labels, samples = column(0, 16), [int(text) for text in column(216, 8)]
    if set(labels) <= set(_ANNOTATIONS):
        raise InputError(f"{path} holds only annotations.", "Give the file with the signals.")
    if not float(_field(start[244:252]).replace(",", ".")) > 0:
        raise InputError(f"{path} states no record length, and so no rate.", "Export it again.")
    stated = int(_field(start[236:244]))
    data_bytes = path.stat().st_size - _BLOCK_BYTES * (count + 1)
    is_bdf = start[0] == 0xFF or (kind == "BDF" and data_bytes != 2 * sum(samples) * stated)
    if is_bdf != (kind == "BDF"):
        true = "BDF" if is_bdf else "EDF"
        raise InputError(f"{path} is {true}, not {kind}.", f"Rename it to end in .{true.lower()}.")
    sizes = tuple(number * (3 if is_bdf else 2) for number in samples)
    records = data_bytes // sum(sizes)
    if not records:
        raise InputError(f"{path} is cut off before its first whole record.", "Copy it again.")
    return Header(labels, column(96, 8), sizes, stated, records, start[193:197] == b"DF+D")


def _annotation_bytes(path: Path, header: Header) -> list[bytes]:
    """Return each record's annotations."""
    edges = np.cumsum([0, *header.record_bytes]).tolist()
    signals = [index for index, label in enumerate(header.labels) if label in _ANNOTATIONS]
    records = []
    with path.open("rb", buffering=0) as file:
        for record in range(header.records):
            text = b""
            for signal in signals:
                file.seek(_BLOCK_BYTES * len(edges) + record * edges[-1] + edges[signal])
                text += file.read(header.record_bytes[signal]).rstrip(b"\0") + b"\0"
            records.append(text)
    return records


def read_gapped_times(
    path: Path, header: Header, per_record: int, rate_hz: float, encoding: str
) -> tuple[FloatArray, tuple[Marker, ...]] | None:
    """Return each sample's time and the markers, if there are gaps between the records."""
    records = _annotation_bytes(path, header)
    found = [match for record in records if (match := _RECORD_START.match(record))]
    if len(found) < len(records):
        raise InputError(
            f"{path} is marked as discontinuous, but does not say when each record starts.",
            "Export it again as a continuous file.",
        )
    starts_s = np.array([float(match[1]) for match in found]) - float(found[0][1])
    if np.all(np.abs(starts_s * rate_hz - per_record * np.arange(len(records))) < 0.5):
        return None
    if np.any(np.diff(starts_s) <= 0):
        raise InputError(f"{path} has records that are out of order in time.", "Export it again.")

    # Opened with its samples, the file loses the annotations that lie past their summed length.
    scratch = Scratch()
    copy = scratch.path / "annotations.edf"
    copy.write_bytes(b"".join(records))
    notes = mne.read_annotations(copy, encoding=encoding)
    record = np.maximum(np.searchsorted(starts_s, notes.onset, "right") - 1, 0)
    within = np.minimum((notes.onset - starts_s[record]) * rate_hz, per_record)
    codes = map(str, notes.description)
    marks = zip(codes, record * per_record + within, notes.duration.tolist(), strict=True)
    stamps_s = (starts_s[:, None] + np.arange(per_record) / rate_hz).ravel()
    return stamps_s, make_markers(marks, stamps_s.size)


_TRIGGER: Final = re.compile(r"(?i)status|trigger|sti ?\d+|stim( .*)?")
_NOT_EEG: Final = re.compile(
    r"(?i)(ecg|ekg|eog|erg|emg|meg|mcg|temp|resp|sao2|spo2|light|sound|event|misc|bio|dig)(?![a-z])"
)
_GDF_UNITS: Final = {1e-6: "uV", 1e-3: "mV"}
# BioSemi keeps the amplifier's state in the bits above these.
_CODE_BITS: Final = 0xFFFF


def _open(path: Path, encoding: str, names: list[str] | None = None) -> Any:
    # MNE rounds a trigger channel down, so that 4.9999 is 4. Only BDF's needs its special care.
    options: dict[str, object] = {"stim_channel": None, "include": names, "verbose": "error"}
    if path.suffix.lower() == ".bdf":
        options["stim_channel"] = "status"
    if path.suffix.lower() != ".gdf":
        options |= {"encoding": encoding, "exclude_after_unique": True}
    return mne.io.read_raw(path.absolute(), **options)


def _open_in_any_encoding(path: Path) -> tuple[Any, str]:
    try:
        return _open(path, "utf8"), "utf8"
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
    return _open(path, "latin1"), "latin1"


def _channels(raw: Any, header: Header | None) -> list[Channel]:
    extras = raw._raw_extras[0]
    channels = []
    for name, signal, scale in zip(raw.ch_names, extras["sel"], extras["units"], strict=True):
        label = name.partition("\0")[0].strip()
        unit = header.units[signal] if header else _GDF_UNITS.get(scale, "")
        stated = "trigger" if _TRIGGER.fullmatch(label) else "misc" if _NOT_EEG.match(label) else ""
        channels.append(describe(label, unit, stated))
    return channels


def _main_size(channels: Sequence[Channel], sizes: Sequence[int]) -> int:
    """Return the samples in a record of most of the channels that look most like EEG."""
    ranks = [
        (channel.kind == "eeg")
        * (1 + bool(standard_name(channel.label) or channel.label.upper().startswith("EEG")))
        for channel in channels
    ]
    best = max(ranks)
    counts = Counter(size for size, rank in zip(sizes, ranks, strict=True) if rank == best)
    return max(counts, key=lambda size: (counts[size], size))


class _Signals:
    """Reads all channels at one rate.

    MNE misplaces slower channels unless the whole file is read at once, so it is given the
    channels of one rate at a time. A slower channel holds its value until the next.
    """

    def __init__(self, path: Path, raw: Any, encoding: str, channels: Sequence[Channel]) -> None:
        extras = raw._raw_extras[0]
        self.sizes: list[int] = extras["n_samps"][extras["sel"]].tolist()
        self.size = _main_size(channels, self.sizes)
        self._channels = channels
        self._names = list(raw.ch_names)
        self._gains = 1 / extras["units"][:, None]
        self._groups = {self.size: raw}
        if len(set(self.sizes)) > 1:
            self._groups = {size: self._open(path, encoding, size) for size in set(self.sizes)}
        self.main = self._groups[self.size]

    def _open(self, path: Path, encoding: str, size: int) -> Any:
        names = [name for name, own in zip(self._names, self.sizes, strict=True) if own == size]
        raw = _open(path, encoding, names)
        if raw.ch_names != names:
            raise InputError(
                f"{path} has channels of several rates whose labels repeat.",
                "Export it again with a different label for each.",
            )
        return raw

    def _read_group(self, size: int, rows: list[int], start: int, stop: int) -> FloatArray:
        raw = self._groups[size]
        picks = [raw.ch_names.index(self._names[row]) for row in rows]
        first = start * size // self.size
        last = max(stop * size // self.size, (stop - 1) * size // self.size + 1)
        samples: FloatArray = raw.get_data(picks, first, last, verbose="error") * self._gains[rows]
        triggers = [
            index for index, row in enumerate(rows) if self._channels[row].kind == "trigger"
        ]
        for index in triggers:
            samples[index] = np.rint(samples[index])
            if self._channels[rows[index]].label.lower() == "status":
                samples[index] = samples[index].astype(np.int64) & _CODE_BITS
        if size == self.size:
            return samples
        places = np.arange(start, stop) * size // self.size - first
        held = samples[:, places]
        if size > self.size:  # A pulse may be shorter than one of the EEG's samples.
            held[triggers] = np.maximum.reduceat(samples[triggers], places, axis=1)
        return held

    def read(self, rows: Sequence[int], start: int, stop: int) -> FloatArray:
        samples = np.empty((len(rows), stop - start))
        for size in {self.sizes[row] for row in rows}:
            places = [index for index, row in enumerate(rows) if self.sizes[row] == size]
            samples[places] = self._read_group(size, [rows[i] for i in places], start, stop)
        return samples


def _length_warnings(header: Header, count: int, rate_hz: float) -> list[str]:
    if header.records < header.stated_records:
        return [cut_off(count, rate_hz)]
    if header.records > header.stated_records:
        return ["The file was not closed properly, so its length was taken from its size."]
    return []


def _check_gdf_size(path: Path, raw: Any) -> None:
    extras = raw._raw_extras[0]
    values = int(extras["n_records"]) * int(extras["n_samps"].sum())
    if (
        values < 0
        or path.stat().st_size < int(extras["data_offset"]) + values * extras["dtype_byte"]
    ):
        raise InputError(
            f"{path} is cut off, and has lost the events at its end.", "Copy it again."
        )


def read_edf(path: Path) -> Contents:
    """Open an EDF, BDF or GDF file at the rate of its EEG."""
    kind = path.suffix[1:].upper()
    header = None if kind == "GDF" else read_header(path)
    raw, encoding = _open_in_any_encoding(path)
    if header is None:
        _check_gdf_size(path, raw)
    channels = _channels(raw, header)
    signals = _Signals(path, raw, encoding, channels)
    rate_hz, count = round(float(signals.main.info["sfreq"]), 6), int(signals.main.n_times)
    warnings = _length_warnings(header, count, rate_hz) if header else []

    odd = [
        channel
        for channel, size in zip(channels, signals.sizes, strict=True)
        if size != signals.size and channel.kind == "eeg"
    ]
    if odd:
        warnings.append(
            f"Set aside, as not sampled at the EEG's {rate_hz:g} Hz: "
            f"{listed(channel.label for channel in odd)}."
        )
    stamps_s, markers = None, from_annotations(raw.annotations, rate_hz, count)
    if header and header.is_discontinuous:
        gapped = read_gapped_times(path, header, signals.size, rate_hz, encoding)
        stamps_s, markers = gapped or (stamps_s, markers)
    width = -(-sum(signals.sizes) // signals.size)
    return Contents(
        kind,
        tuple(
            replace(channel, kind="other") if channel in odd else channel for channel in channels
        ),
        count,
        guarded(path, kind, signals.read, width, [path]),
        rate_hz,
        markers,
        stamps_s,
        warnings=tuple(warnings),
    )
