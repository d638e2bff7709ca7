"""EEGLAB datasets, in a .set file or as a struct in any MATLAB file.

The samples are in microvolts. They are either in the struct or in a .fdt file that it names, as
little-endian float32 with the channels interleaved. Events count samples from 1.
"""

from collections.abc import Iterator, Mapping
from math import prod
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.io.formats.arrays.containers import Array, Struct, mapped_array, spill_to_disk
from bci_attention.io.formats.arrays.layout import Layout
from bci_attention.io.formats.arrays.variables import (
    Variable,
    as_list,
    as_number,
    as_text,
    sample_array,
    shape_text,
)
from bci_attention.io.formats.base import Channel, FileContents, make_channel, make_markers
from bci_attention.io.formats.file_access import (
    block_reader,
    check_channel_count,
    cut_off_warning,
    find_companion,
    first_bytes,
)

_FORMAT: Final = "EEGLAB"
_FDT_DTYPE: Final = np.dtype("<f4")
_NUMERIC_BOUNDARY: Final = "-99"
"""EEGLAB's code for a boundary, where the event types are numbers."""


def is_eeglab(value: Any) -> bool:
    """Return whether a value is an EEGLAB dataset."""
    return isinstance(value, Mapping) and {"data", "srate", "nbchan", "pnts"} <= set(value)


def _elements(eeg: Struct, field: str) -> list[Struct]:
    return [item for item in as_list(eeg.get(field)) if isinstance(item, Mapping)]


def _channels(eeg: Struct, channel_count: int) -> tuple[Channel, ...]:
    entries = _elements(eeg, "chanlocs")
    if len(entries) != channel_count:
        entries = [{}] * channel_count
    return tuple(
        make_channel(
            as_text(entry.get("labels")) or f"Channel {row}", "uV", as_text(entry.get("type"))
        )
        for row, entry in enumerate(entries, 1)
    )


def _events(eeg: Struct, rate_hz: float) -> Iterator[tuple[str, float, float]]:
    """Yield each event's code, onset in samples from 0, and duration in seconds."""
    for event in _elements(eeg, "event"):
        if (latency := as_number(event.get("latency"))) is not None:
            code = as_text(event.get("type"))
            duration_s = (as_number(event.get("duration")) or 0) / rate_hz
            yield "boundary" if code == _NUMERIC_BOUNDARY else code, latency - 1, duration_s


def _open_fdt(
    path: Path, name: str, channel_count: int, count: int
) -> tuple[Path, Array, list[str]]:
    """Return the .fdt file, as many samples as it holds, and any guess at its name."""
    file, assumed = find_companion(path, name, [".fdt"])
    if file is None:
        raise InputError(
            f"{path} keeps its samples in {name}, which is missing.",
            "Put that file in the same folder.",
        )
    first_bytes(file)
    stored_count = file.stat().st_size // (_FDT_DTYPE.itemsize * channel_count)
    if stored_count > count or file.suffix.lower() != ".fdt":
        raise InputError(
            f"{file} is not the .fdt file of {channel_count} channels and {count:,} samples that "
            f"{path.name} describes.",
            "Save the dataset again from EEGLAB.",
        )
    absolute = file.absolute()
    return (
        file,
        mapped_array(lambda: absolute, (channel_count, stored_count), _FDT_DTYPE, "F"),
        assumed,
    )


def _layout(path: Path, array: Array, channel_count: int) -> Layout:
    if len(array.shape) == 2 and array.shape[0] == channel_count:
        return Layout(array, time_axis=1, channel_axis=0)
    if channel_count == 1 and max(array.shape) == prod(array.shape):
        return Layout(array, int(np.argmax(array.shape)))
    raise InputError(
        f"{path} states {channel_count} channels, but its data are {shape_text(array)}.",
        "Save the dataset again from EEGLAB.",
    )


def read_eeglab(path: Path, eeg: Struct) -> FileContents:
    """Open the dataset ``eeg``, a struct in the file ``path``. Refuse one of epochs."""
    if (trials := as_number(eeg.get("trials")) or 1) > 1:
        raise InputError(
            f"{path} holds {trials:g} epochs, not a continuous recording.",
            "Give the dataset that they were cut from.",
        )
    rate_hz, channel_count, count = (
        as_number(eeg[name]) or 0 for name in ("srate", "nbchan", "pnts")
    )
    if min(rate_hz, channel_count, count) <= 0:
        raise InputError(f"{path} is a dataset with no samples or no rate.", "Save it again.")
    rate_hz, channel_count, count = round(rate_hz, 6), int(channel_count), int(count)
    check_channel_count(path, channel_count)
    assumed: list[str] = []
    if isinstance(eeg["data"], str):
        source, array, assumed = _open_fdt(path, eeg["data"], channel_count, count)
    else:
        source, array = path, spill_to_disk(sample_array(path, Variable("data", eeg["data"])))
    layout = _layout(path, array, channel_count)
    markers = make_markers(_events(eeg, rate_hz), layout.count)
    return FileContents(
        _FORMAT,
        _channels(eeg, channel_count),
        layout.count,
        block_reader(path, _FORMAT, layout.read, channel_count, [source]),
        rate_hz,
        tuple(marker for marker in markers if marker.sample <= layout.count),
        assumed=tuple(assumed),
        warnings=(cut_off_warning(layout.count, rate_hz),) if layout.count < count else (),
    )
