"""Recordings that are bare arrays, in MATLAB and NumPy files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.arrays.containers import Struct, parked, read_variables, whole
from bci_attention.io.formats.arrays.variables import (
    TIME,
    Variable,
    as_list,
    as_number,
    as_texts,
    beside,
    choose,
    find,
    find_layout,
    plain,
    samples_of,
    walk,
)
from bci_attention.io.formats.base import Channel, Contents, Hints, describe
from bci_attention.io.formats.eeglab import is_eeglab, read_eeglab
from bci_attention.io.formats.file_access import check_width, checked, guarded, reading
from bci_attention.messages import Message, Option, listed

_RATE: Final = re.compile(
    r"(fs|sr|srate|sfreq|rate|fsamp(le)?|samp(le|ling)?(rate|freq|frequency))(hz)?"
)
_LABELS: Final = re.compile(
    r"(ch|chan|channel|electrode)?(labels?|names)|channels?|chans|electrodes|chanlocs|clab"
)
_UNIT: Final = re.compile(r"(ch|chan|channel|y)?units?")
_TYPES: Final = re.compile(r"(ch|chan|channel)types?")
_TIME_UNITS_S: Final = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6}
_LONGEST_STEP_S: Final = 0.05


def _texts(data: Variable, names: re.Pattern[str]) -> Iterator[tuple[str, list[str]]]:
    for variable in chain.from_iterable(beside(data, names)):
        if any(texts := as_texts(variable.value)):
            yield variable.name, texts


def _stored_labels(data: Variable) -> list[tuple[str, list[str]]]:
    """Return lists that could name the channels. One with many repeats names trials' classes."""
    lists = [
        (name, texts) for name, texts in _texts(data, _LABELS) if len(set(texts)) > len(texts) / 2
    ]
    return [(name, texts) for name, texts in lists if not texts[0].isdigit() or len(texts) > 1]


def _channels(data: Variable, width: int, assumed: list[str]) -> tuple[Channel, ...]:
    def column(found: Sequence[tuple[str, list[str]]], what: str, option: str) -> list[str]:
        for name, texts in found:
            if len(texts) == width or (len(texts) == 1 and what == "unit"):
                assumed.append(f"Each channel's {what} was taken from {name}.{option}")
                return texts * (width // len(texts))
        return [""] * width

    labels = column(_stored_labels(data), "label", Message(" {} overrules that.", Option.LABELS))
    units = column(list(_texts(data, _UNIT)), "unit", Message(" {} overrules that.", Option.UNIT))
    types = column(list(_texts(data, _TYPES)), "type", "")
    channels = tuple(
        describe(label or f"Channel {row}", unit, kind)
        for row, (label, unit, kind) in enumerate(zip(labels, units, types, strict=True), 1)
    )
    if len(set(units)) == 1 and not any(
        types
    ):  # One odd unit for all cannot tell EEG from the rest.
        return tuple(replace(channel, kind="eeg") for channel in channels)
    return channels


def _rate_hz(data: Variable, assumed: list[str], warnings: list[str]) -> float | None:
    for group in beside(data, _RATE):
        rates = {item.name: rate for item in group if (rate := as_number(item.value) or 0) > 0}
        if len(set(rates.values())) > 1:
            stated = listed(f"{name} = {rate:g}" for name, rate in rates.items())
            warnings.append(
                Message("The file states several rates, {}. Give one with {}.", stated, Option.RATE)
            )
            return None
        for name, rate_hz in rates.items():
            assumed.append(
                Message("The rate was taken from {}. {} overrules that.", name, Option.RATE)
            )
            return round(rate_hz, 6)
    return None


def _time_unit(name: str, step: float, rate_hz: float | None) -> str | None:
    """Return the unit of a time vector, or none if it may only count the samples."""
    if plain(name) != "times" and plain(name).endswith("ms"):
        return "milliseconds"
    for unit, unit_s in _TIME_UNITS_S.items():
        if rate_hz and 0.8 < step * unit_s * rate_hz < 1.25:
            return unit
    if step <= 0 or step == 1:
        return None
    return next((unit for unit, s in _TIME_UNITS_S.items() if step * s < _LONGEST_STEP_S), None)


def _stamps_s(
    data: Variable, count: int, rate_hz: float | None, assumed: list[str]
) -> FloatArray | None:
    for variable in chain.from_iterable(beside(data, TIME)):
        value = variable.value
        if value is data.value or variable.size != count or value.dtype.kind not in "iuf":
            continue
        if max(value.shape) != count:
            continue
        stamps = whole(value).ravel().astype(float, copy=False)
        if not np.isfinite(stamps).all():
            continue
        if value.dtype == np.float32:  # Its rounding would look like dropouts.
            even = np.linspace(stamps[0], stamps[-1], count)
            if np.abs(stamps - even).max() <= 2 * np.spacing(np.float32(np.abs(stamps).max())):
                stamps = even
        lag = min(100, count - 1)
        step = float(np.median(np.diff(stamps[: 1000 * lag : lag]))) / lag
        if unit := _time_unit(variable.name, step, rate_hz):
            assumed.append(f"The samples' times were taken from {variable.name}, in {unit}.")
            return stamps if unit == "seconds" else stamps * _TIME_UNITS_S[unit]
    return None


def _read_array(
    path: Path, kind: str, data: Variable, hints: Hints, assumed: list[str]
) -> Contents:
    array = samples_of(path, data)
    stored = _stored_labels(data)
    widths = [len(texts) for _, texts in stored if len(texts) in array.shape]
    width = hints.channel_count or next(iter(widths), None)
    layout, sentence = find_layout(path, data.name, array, width)
    width = layout.length(layout.channel)
    check_width(path, width)
    assumed.append(sentence)
    warnings = []
    if stored and all(len(texts) != width for _, texts in stored):
        name, texts = stored[0]
        warnings.append(f"{name} was not used: it has {len(texts)} labels for {width} channels.")
    rate_hz = _rate_hz(data, assumed, warnings)
    channels = _channels(data, width, assumed)
    stamps_s = _stamps_s(data, layout.count, rate_hz or hints.rate_hz, assumed)
    return Contents(
        kind,
        channels,
        layout.count,
        guarded(path, kind, replace(layout, array=parked(array)).read, width, [path]),
        rate_hz,
        stamps_s=stamps_s,
        assumed=tuple(assumed),
        warnings=tuple(warnings),
    )


def _refuse_trials(path: Path, variables: Sequence[Variable]) -> None:
    for variable in variables:
        is_fieldtrip = {"trial", "time", "label"} <= set(variable.scopes[0][1])
        if is_fieldtrip and plain(variable.name) == "trial" and len(as_list(variable.value)) > 1:
            raise InputError(
                f"{path} holds {len(as_list(variable.value))} FieldTrip trials, not a continuous "
                "recording.",
                Message(
                    "Give the data that they were cut from, or read one trial with {} '{}{{1}}'.",
                    Option.VARIABLE,
                    variable.name,
                ),
            )


def _read(path: Path, kind: str, struct: Struct, hints: Hints) -> Contents:
    variables = list(walk(struct))
    scope = Variable("", struct)
    if hints.variable and list(struct) != ["array"]:
        scope = find(path, variables, hints.variable)
        if not isinstance(scope.value, Mapping):
            holder = scope.scopes[0][1]
            if is_eeglab(holder) and plain(scope.name) == "data":
                return read_eeglab(path, holder)
            return _read_array(path, kind, scope, hints, [])
        variables = [item for item in variables if item.name.startswith(f"{scope.name}.")]

    datasets = [item for item in (scope, *variables) if is_eeglab(item.value)]
    if is_eeglab(scope.value) or len(datasets) == 1:
        return read_eeglab(path, datasets[0].value)
    if datasets:
        raise InputError(
            f"{path} holds several EEGLAB datasets: {listed(datasets)}.",
            Message("Choose one with {}.", Option.VARIABLE),
        )
    if path.suffix.lower() == ".set":
        raise InputError(f"{path} holds no EEGLAB dataset.", "Save it again from EEGLAB.")
    _refuse_trials(path, variables)
    data = choose(path, variables)
    assumed: list[str] = []
    if sum(variable.size > 1 for variable in variables) > 1:
        assumed.append(
            Message(
                "{} was read, as the largest array. {} chooses another.", data.name, Option.VARIABLE
            )
        )
    return _read_array(path, kind, data, hints, assumed)


def read_array_file(path: Path, hints: Hints) -> Contents:
    """Open a MATLAB, NumPy or EEGLAB file."""
    suffix = path.suffix.lower()
    with reading(path, {".mat": "MATLAB", ".set": "EEGLAB"}.get(suffix, "NumPy")):
        return checked(path, _read(path, *read_variables(path), hints))
