"""Recordings that are plain arrays, in MATLAB and NumPy files.

Such a file has no fixed structure. The samples are the variable that the user names, or else the
largest array. The sampling rate, labels, units and timestamps are taken from variables beside it
that have the usual names, and each such guess is reported. An EEGLAB dataset is handed to its own
reader.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.arrays.containers import load_array, read_variables, spill_to_disk
from bci_attention.io.formats.arrays.layout import find_layout
from bci_attention.io.formats.arrays.variables import (
    TIME_NAME,
    Variable,
    as_list,
    as_number,
    as_texts,
    bare_name,
    find_largest_array,
    find_nearby,
    find_variable,
    sample_array,
    walk_variables,
)
from bci_attention.io.formats.base import Channel, FileContents, ReadHints, make_channel
from bci_attention.io.formats.eeglab import is_eeglab, read_eeglab
from bci_attention.io.formats.file_access import block_reader, check_channel_count
from bci_attention.messages import Message, Option, listed

_RATE_NAME: Final = re.compile(
    r"(fs|sr|srate|sfreq|rate|fsamp(le)?|samp(le|ling)?(rate|freq|frequency))(hz)?"
)
_LABELS_NAME: Final = re.compile(
    r"(ch|chan|channel|electrode)?(labels?|names)|channels?|chans|electrodes|chanlocs|clab"
)
_UNITS_NAME: Final = re.compile(r"(ch|chan|channel|y)?units?")
_TYPES_NAME: Final = re.compile(r"(ch|chan|channel)types?")
_TIME_UNITS_S: Final = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6}
_MAX_SAMPLE_PERIOD_S: Final = 0.05
"""With no stated rate, a time vector is in the largest unit that makes its step less than this."""

_NamedTexts = list[tuple[str, list[str]]]
"""Variables that hold text, as each one's name and its strings."""


def read_array_file(path: Path, hints: ReadHints) -> FileContents:
    """Open a MATLAB or NumPy file."""
    return _read(path, hints, needs_eeglab=False)


def read_set_file(path: Path, hints: ReadHints) -> FileContents:
    """Open an EEGLAB .set file. MNE would load the samples that it holds, at twice their size."""
    return _read(path, hints, needs_eeglab=True)


def _read(path: Path, hints: ReadHints, *, needs_eeglab: bool) -> FileContents:
    format_name, struct = read_variables(path)
    variables = list(walk_variables(struct))
    root = Variable("", struct)
    if hints.variable and list(struct) != ["array"]:  # A .npy file's one array has no name.
        root = find_variable(path, variables, hints.variable)
        if not isinstance(root.value, Mapping):
            if is_eeglab(root.parent) and bare_name(root.name) == "data":
                return read_eeglab(path, root.parent)
            return _read_array(path, format_name, root, hints, [])
        variables = [item for item in variables if item.name.startswith(f"{root.name}.")]

    datasets = [item for item in (root, *variables) if is_eeglab(item.value)]
    if is_eeglab(root.value) or len(datasets) == 1:
        return read_eeglab(path, datasets[0].value)
    if datasets:
        raise InputError(
            f"{path} holds several EEGLAB datasets: {listed(datasets)}.",
            Message("Choose one with {}.", Option.VARIABLE),
        )
    if needs_eeglab:
        raise InputError(f"{path} holds no EEGLAB dataset.", "Save it again from EEGLAB.")
    _refuse_fieldtrip_trials(path, variables)
    data = find_largest_array(path, variables)
    assumed: list[str] = []
    if sum(variable.size > 1 for variable in variables) > 1:
        assumed.append(
            Message(
                "{} was read, as the largest array. {} chooses another.", data.name, Option.VARIABLE
            )
        )
    return _read_array(path, format_name, data, hints, assumed)


def _refuse_fieldtrip_trials(path: Path, variables: Sequence[Variable]) -> None:
    for variable in variables:
        is_fieldtrip = {"trial", "time", "label"} <= set(variable.parent)
        if not is_fieldtrip or bare_name(variable.name) != "trial":
            continue
        if (trial_count := len(as_list(variable.value))) > 1:
            first_trial = f"{variable.name}{{1}}"
            raise InputError(
                f"{path} holds {trial_count} FieldTrip trials, not a continuous recording.",
                Message(
                    "Give the data that they were cut from, or read one trial with {}.",
                    Option.VARIABLE.set_to(f"'{first_trial}'", python=repr(first_trial)),
                ),
            )


def _read_array(
    path: Path, format_name: str, data: Variable, hints: ReadHints, assumed: list[str]
) -> FileContents:
    """Read ``data`` as the samples. Here and below, each guess is appended to ``assumed``."""
    array = sample_array(path, data)
    label_lists = _find_label_lists(data)
    matching_counts = (len(labels) for _, labels in label_lists if len(labels) in array.shape)
    label_count = hints.channel_count or next(matching_counts, None)
    layout, layout_assumed = find_layout(path, data.name, array, label_count)
    channel_count = layout.channel_count
    check_channel_count(path, channel_count)
    assumed.append(layout_assumed)
    warnings = []
    if label_lists and all(len(labels) != channel_count for _, labels in label_lists):
        name, labels = label_lists[0]
        warnings.append(
            f"{name} was not used: it has {len(labels)} labels for {channel_count} channels."
        )
    rate_hz = _find_rate_hz(data, assumed, warnings)
    channels = _channels(data, label_lists, channel_count, assumed)
    stamps_s = _find_stamps_s(data, layout.count, rate_hz or hints.rate_hz, assumed)
    read = replace(layout, array=spill_to_disk(array)).read
    return FileContents(
        format_name,
        channels,
        layout.count,
        block_reader(path, format_name, read, channel_count, [path]),
        rate_hz,
        stamps_s=stamps_s,
        assumed=tuple(assumed),
        warnings=tuple(warnings),
    )


def _find_texts(data: Variable, names: re.Pattern[str]) -> _NamedTexts:
    found = [(one.name, as_texts(one.value)) for group in find_nearby(data, names) for one in group]
    return [(name, texts) for name, texts in found if any(texts)]


def _find_label_lists(data: Variable) -> _NamedTexts:
    """Return the lists that could name the channels, nearest first."""
    found = []
    for name, texts in _find_texts(data, _LABELS_NAME):
        is_trial_classes = len(set(texts)) <= len(texts) / 2
        is_channel_count = len(texts) == 1 and texts[0].isdigit()
        if not is_trial_classes and not is_channel_count:
            found.append((name, texts))
    return found


def _channels(
    data: Variable, label_lists: _NamedTexts, channel_count: int, assumed: list[str]
) -> tuple[Channel, ...]:
    def per_channel(candidates: _NamedTexts, what: str, option: Option | None) -> list[str]:
        for name, texts in candidates:
            if len(texts) == channel_count:
                source = f"Each channel's {what} was taken from {name}."
                assumed.append(
                    Message("{} {} overrules that.", source, option) if option else source
                )
                return texts
        return [""] * channel_count

    unit_lists = [
        (name, texts * channel_count if len(texts) == 1 else texts)
        for name, texts in _find_texts(data, _UNITS_NAME)
    ]
    labels = per_channel(label_lists, "label", Option.LABELS)
    units = per_channel(unit_lists, "unit", Option.UNIT)
    types = per_channel(_find_texts(data, _TYPES_NAME), "type", None)
    channels = tuple(
        make_channel(label or f"Channel {row}", unit, stated_type)
        for row, (label, unit, stated_type) in enumerate(zip(labels, units, types, strict=True), 1)
    )
    if len(set(units)) == 1 and not any(types):
        # An unknown unit that all channels share cannot tell the EEG from the rest.
        return tuple(replace(channel, kind="eeg") for channel in channels)
    return channels


def _find_rate_hz(data: Variable, assumed: list[str], warnings: list[str]) -> float | None:
    """Return the nearest stated sampling rate, unless equally near variables disagree."""
    for group in find_nearby(data, _RATE_NAME):
        rates = {item.name: rate for item in group if (rate := as_number(item.value) or 0) > 0}
        if len(set(rates.values())) > 1:
            stated = listed(f"{name} = {rate:g}" for name, rate in rates.items())
            warnings.append(
                Message("The file states several rates, {}. Give one with {}.", stated, Option.RATE)
            )
            return None
        if rates:
            name, rate_hz = next(iter(rates.items()))
            assumed.append(
                Message("The rate was taken from {}. {} overrules that.", name, Option.RATE)
            )
            return round(rate_hz, 6)
    return None


def _find_stamps_s(
    data: Variable, count: int, rate_hz: float | None, assumed: list[str]
) -> FloatArray | None:
    """Return the nearest vector that gives each sample's time, in seconds."""
    for variable in (one for group in find_nearby(data, TIME_NAME) for one in group):
        value = variable.value
        if value is data.value or variable.size != count or value.dtype.kind not in "iuf":
            continue
        if max(value.shape) != count:
            continue
        stamps = load_array(value).ravel().astype(float, copy=False)
        if not np.isfinite(stamps).all():
            continue
        if value.dtype == np.float32:  # Its rounding would look like lost samples.
            even = np.linspace(stamps[0], stamps[-1], count)
            if np.abs(stamps - even).max() <= 2 * np.spacing(np.float32(np.abs(stamps).max())):
                stamps = even
        lag = min(100, count - 1)
        step = float(np.median(np.diff(stamps[: 1000 * lag : lag]))) / lag
        if unit := _time_unit(variable.name, step, rate_hz):
            assumed.append(f"The samples' times were taken from {variable.name}, in {unit}.")
            return stamps if unit == "seconds" else stamps * _TIME_UNITS_S[unit]
    return None


def _time_unit(name: str, step: float, rate_hz: float | None) -> str | None:
    """Return the unit of a time vector, or ``None`` if it may only count the samples."""
    if bare_name(name).endswith("ms"):
        return "milliseconds"
    for unit, unit_s in _TIME_UNITS_S.items():
        if rate_hz and 0.8 < step * unit_s * rate_hz < 1.25:
            return unit
    if step <= 0 or step == 1:
        return None
    fitting = (
        unit for unit, unit_s in _TIME_UNITS_S.items() if step * unit_s < _MAX_SAMPLE_PERIOD_S
    )
    return next(fitting, None)
