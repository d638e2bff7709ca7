"""EEGLAB's dataset, from a .set file or as a struct in a MATLAB file."""

from collections.abc import Iterator, Mapping
from math import prod
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.io.formats.arrays.containers import Array, Struct, flat_array, parked
from bci_attention.io.formats.arrays.variables import (
    Layout,
    Variable,
    as_list,
    as_number,
    as_text,
    samples_of,
    shape_text,
)
from bci_attention.io.formats.base import Channel, Contents, describe, make_markers
from bci_attention.io.formats.file_access import (
    check_width,
    companion,
    cut_off,
    first_bytes,
    guarded,
)

_KIND: Final = "EEGLAB"
_FLOAT: Final = np.dtype("<f4")
_NUMERIC_BOUNDARY: Final = "-99"


def is_eeglab(value: Any) -> bool:
    """Return whether a value is an EEGLAB dataset."""
    return isinstance(value, Mapping) and {"data", "srate", "nbchan", "pnts"} <= set(value)


def _elements(eeg: Struct, field: str) -> list[Struct]:
    return [item for item in as_list(eeg.get(field)) if isinstance(item, Mapping)]


def _channels(eeg: Struct, width: int) -> tuple[Channel, ...]:
    places = _elements(eeg, "chanlocs")
    return tuple(
        describe(as_text(place.get("labels")) or f"Channel {row}", "uV", as_text(place.get("type")))
        for row, place in enumerate(places if len(places) == width else [{}] * width, 1)
    )


def _events(eeg: Struct, rate_hz: float) -> Iterator[tuple[str, float, float]]:
    for event in _elements(eeg, "event"):
        if (latency := as_number(event.get("latency"))) is not None:
            code = as_text(event.get("type"))
            duration_s = (as_number(event.get("duration")) or 0) / rate_hz
            yield "boundary" if code == _NUMERIC_BOUNDARY else code, latency - 1, duration_s


def _separate_samples(
    path: Path, name: str, width: int, count: int
) -> tuple[Path, Array, list[str]]:
    file, assumed = companion(path, name, [".fdt"])
    if file is None:
        raise InputError(
            f"{path} keeps its samples in {name}, which is missing.",
            "Put that file in the same folder.",
        )
    first_bytes(file)
    held = file.stat().st_size // (_FLOAT.itemsize * width)
    if held > count or file.suffix.lower() != ".fdt":
        raise InputError(
            f"{file} is not the .fdt file of {width} channels and {count:,} samples that "
            f"{path.name} describes.",
            "Save the dataset again from EEGLAB.",
        )
    absolute = file.absolute()
    return file, flat_array(lambda: absolute, (width, held), _FLOAT, "F"), assumed


def _layout(path: Path, array: Array, width: int) -> Layout:
    if len(array.shape) == 2 and array.shape[0] == width:
        return Layout(array, 1, 0)
    if width == 1 and max(array.shape) == prod(array.shape):
        return Layout(array, int(np.argmax(array.shape)))
    raise InputError(
        f"{path} states {width} channels, but its data are {shape_text(array)}.",
        "Save the dataset again from EEGLAB.",
    )


def read_eeglab(path: Path, eeg: Struct) -> Contents:
    """Return a continuous dataset, which EEGLAB keeps in microvolts."""
    if (trials := as_number(eeg.get("trials")) or 1) > 1:
        raise InputError(
            f"{path} holds {trials:g} epochs, not a continuous recording.",
            "Give the dataset that they were cut from.",
        )
    rate_hz, width, count = (as_number(eeg[name]) or 0 for name in ("srate", "nbchan", "pnts"))
    if min(rate_hz, width, count) <= 0:
        raise InputError(f"{path} is a dataset with no samples or no rate.", "Save it again.")
    rate_hz, width, count = round(rate_hz, 6), int(width), int(count)
    check_width(path, width)
    assumed: list[str] = []
    if isinstance(eeg["data"], str):
        source, array, assumed = _separate_samples(path, eeg["data"], width, count)
    else:
        source, array = path, parked(samples_of(path, Variable("data", eeg["data"])))
    layout = _layout(path, array, width)
    markers = make_markers(_events(eeg, rate_hz), layout.count)
    return Contents(
        _KIND,
        _channels(eeg, width),
        layout.count,
        guarded(path, _KIND, layout.read, width, [source]),
        rate_hz,
        tuple(marker for marker in markers if marker.sample <= layout.count),
        assumed=tuple(assumed),
        warnings=(cut_off(layout.count, rate_hz),) if layout.count < count else (),
    )
