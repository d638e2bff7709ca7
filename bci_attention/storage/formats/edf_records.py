"""What MNE leaves out of an EDF or BDF file: its units as written, and its records' times."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Final

import mne
import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.storage.formats.annotations import make_markers
from bci_attention.storage.formats.contents import Marker
from bci_attention.storage.formats.faults import Scratch, check_width, first_bytes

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
        raise InputError(f"{path} does not start with a whole {kind} header. Copy it again.")
    count = int(_field(start[252:256]))
    check_width(path, count)
    signals = first_bytes(path, _BLOCK_BYTES * (count + 1))[_BLOCK_BYTES:]
    if len(signals) < _BLOCK_BYTES * count:
        raise InputError(f"{path} is cut off within its header. Copy it again.")

    def column(offset: int, width: int) -> tuple[str, ...]:
        starts = range(offset * count, (offset + width) * count, width)
        return tuple(_field(signals[first : first + width]) for first in starts)

    labels, samples = column(0, 16), [int(text) for text in column(216, 8)]
    if set(labels) <= set(_ANNOTATIONS):
        raise InputError(f"{path} holds only annotations. Give the file with the signals.")
    if not float(_field(start[244:252]).replace(",", ".")) > 0:
        raise InputError(f"{path} states no record length, and so no rate. Export it again.")
    stated = int(_field(start[236:244]))
    data_bytes = path.stat().st_size - _BLOCK_BYTES * (count + 1)
    is_bdf = start[0] == 0xFF or (kind == "BDF" and data_bytes != 2 * sum(samples) * stated)
    if is_bdf != (kind == "BDF"):
        true = "BDF" if is_bdf else "EDF"
        raise InputError(f"{path} is {true}, not {kind}. Rename it to end in .{true.lower()}.")
    sizes = tuple(number * (3 if is_bdf else 2) for number in samples)
    records = data_bytes // sum(sizes)
    if not records:
        raise InputError(f"{path} is cut off before its first whole record. Copy it again.")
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
            f"{path} is marked as discontinuous, but does not say when each record starts. "
            "Export it again as a continuous file."
        )
    starts_s = np.array([float(match[1]) for match in found]) - float(found[0][1])
    if np.all(np.abs(starts_s * rate_hz - per_record * np.arange(len(records))) < 0.5):
        return None
    if np.any(np.diff(starts_s) <= 0):
        raise InputError(f"{path} has records that are out of order in time. Export it again.")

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
