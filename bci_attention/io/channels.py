"""A recording's channels: their standard names, which of them are EEG, and their unit.

Labels are often missing or nonsense, and stated units are often wrong by a factor of a thousand
or a million. What the file, its BIDS sidecar and the user say is therefore checked against the
samples, and every guess is reported.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Literal

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.eeg.electrodes import EARS, modern_name, relabel, standard_name
from bci_attention.eeg.units import MICROVOLTS_IN, check_unit, choose_unit, parse_unit
from bci_attention.errors import InputError
from bci_attention.io.formats.base import Channel
from bci_attention.io.sidecars import read_channels_table
from bci_attention.messages import Action, Message, Option, listed

_OUTLIER_RATIO: Final = 100
"""A channel this many times larger or smaller than the median channel gets a warning."""
_MAX_LISTED: Final = 10
_NOT_EEG_LABEL: Final = re.compile(
    r"(?i)(?<![a-z])([hvilr]?eog|e[ck]g|emg|resp|gsr|eda|ppg|spo2|sao2|pleth|pulse|temp|acc|gyro"
    r"|aux|ergo|batt|misc|photo|audio|mic|dc\d|pol |erg\d|ref(_eeg)?\s*ref)"
)
_TRIGGER_LABEL: Final = re.compile(
    r"(?i)(dig )?(d?trig(ger)?s?|status|sti(m|\s*\d+)?|markers?|events?)\d*"
)

Role = Literal["eeg", "ear", "bad", "flat", "trigger", "other"]
"""What a channel is. The first four are electrodes: good, at an ear, marked bad, or flat."""


@dataclass(frozen=True)
class ChannelInfo:
    """One channel: its standard name, the file's label and any position for it, and its role."""

    name: str
    label: str
    role: Role
    position_m: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Units:
    """How a recording's numbers are converted to microvolts.

    Attributes
    ----------
    scales : list of float
        What to multiply each channel by. It is 1 for a channel that is not a voltage.
    unit : str
        The unit that most of the EEG is read in.
    spread_uv : float
        The EEG's typical standard deviation within a second.
    assumed, warnings : tuple of str
        A sentence for each guess, and for each sign of a wrong unit.
    """

    scales: list[float]
    unit: str
    spread_uv: float
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def classify_channels(
    path: Path, channels: Sequence[Channel], user_labels: Sequence[str] | None, is_flat: BoolArray
) -> list[ChannelInfo]:
    """Return each channel's standard name and its role.

    Parameters
    ----------
    path : Path
        The recording. Its BIDS table of channels is used, if it has one.
    channels : sequence of Channel
        The channels as the file describes them.
    user_labels : sequence of str, optional
        Labels that replace the file's, for all channels or only for those that hold EEG.
    is_flat : ndarray of bool, shape (n_channels,)
        Which channels have no signal.

    Raises
    ------
    InputError
        If the user's labels do not fit the channels, or no channel can be EEG.
    """
    labels = [channel.label for channel in channels]
    sidecar = read_channels_table(path)
    sidecar_rows = [sidecar.get(label.lower(), {}) for label in labels]
    roles = list(map(_role, channels, sidecar_rows, labels, is_flat))
    if user_labels is not None:
        labels = _apply_user_labels(path, labels, roles, user_labels)
        roles = list(map(_role, channels, sidecar_rows, labels, is_flat))
    names = relabel(labels, None, str(path))
    if all(role in ("trigger", "other") for role in roles):
        present = listed(channel.label for channel in channels[:_MAX_LISTED])
        raise InputError(
            f"{path} holds no EEG, only {present}.",
            Message(
                "Give an EEG recording; if the names are wrong, correct them with {}.",
                Option.LABELS,
            ),
        )
    return [
        ChannelInfo(
            name,
            channel.label,
            "ear" if role == "eeg" and _is_at_ears(name) else role,
            channel.position_m,
        )
        for name, channel, role in zip(names, channels, roles, strict=True)
    ]


def _is_at_ears(name: str) -> bool:
    return set(name.split("-")) <= set(EARS)


def _role(channel: Channel, sidecar_row: dict[str, str], label: str, is_flat: bool) -> Role:
    sidecar_type = sidecar_row.get("type", "").lower()
    is_stated_trigger = channel.kind == "trigger" or sidecar_type == "trig"
    if is_stated_trigger or _TRIGGER_LABEL.fullmatch(label.strip()):
        return "trigger"
    if sidecar_type in ("", "n/a"):
        is_stated_other = channel.kind == "other"
    else:
        is_stated_other = sidecar_type not in ("eeg", "ref")
    electrode = standard_name(label)
    is_electrode_by_user = electrode and electrode != standard_name(channel.label)
    if is_stated_other and not is_electrode_by_user:
        return "other"
    if not electrode and _NOT_EEG_LABEL.search(label):
        return "other"
    if channel.bad or sidecar_row.get("status", "").lower() == "bad":
        return "bad"
    return "flat" if is_flat else "eeg"


def _apply_user_labels(
    path: Path, labels: Sequence[str], roles: Sequence[Role], user_labels: Sequence[str]
) -> list[str]:
    """Relabel all channels, all electrodes or all that are not flat, whichever count matches."""
    all_rows = list(range(len(labels)))
    electrode_rows = [row for row in all_rows if roles[row] in ("eeg", "bad", "flat")]
    active_rows = [row for row in electrode_rows if roles[row] != "flat"]
    candidates = (all_rows, electrode_rows, active_rows)
    rows = next((rows for rows in candidates if len(rows) == len(user_labels)), None)
    if rows is None:
        present = f"{path} has {len(labels)}"
        if len(active_rows) < len(labels):
            present += f", of which {len(active_rows)} hold EEG"
        raise InputError(
            Message("{} names {} channels, but {}.", Option.LABELS, len(user_labels), present),
            Message("Name every channel, in order; {} lists them.", Action.INSPECT),
        )
    sites = [modern_name(name) for name in map(standard_name, user_labels) if name]
    if repeated := next((name for name in sites if sites.count(name) > 1), None):
        raise InputError(
            Message("{} names electrode {} twice.", Option.LABELS, repeated), "Name it once."
        )
    replacements = dict(zip(rows, user_labels, strict=True))
    return [replacements.get(row, label) for row, label in enumerate(labels)]


def choose_units(
    channels: Sequence[Channel], roles: Sequence[Role], spreads: FloatArray, user_unit: str | None
) -> Units:
    """Decide the unit of each channel. The stated unit stands unless it is absurd for EEG.

    Parameters
    ----------
    channels : sequence of Channel
        The channels, with their stated units.
    roles : sequence of str
        Each channel's role.
    spreads : ndarray, shape (n_channels,)
        Each channel's typical standard deviation within a second, in the file's own numbers.
        It is 0 where it was not measured.
    user_unit : str, optional
        The unit that the user gave, which overrules the file's.
    """
    electrode_rows = [row for row, role in enumerate(roles) if role not in ("trigger", "other")]
    eeg_rows = [row for row in electrode_rows if roles[row] == "eeg"] or electrode_rows
    stated = [parse_unit(channel.unit) for channel in channels]
    eeg_units = [stated[row] for row in eeg_rows]
    commonest = max(eeg_units, key=eeg_units.count)
    # Each channel keeps its unit relative to the others, and a correction moves them all alike.
    relative = np.array([MICROVOLTS_IN[unit or commonest or "uV"] for unit in stated])
    relative /= MICROVOLTS_IN[commonest or "uV"]
    spread = float(np.median((spreads * relative)[eeg_rows]))
    unit, is_guess = (check_unit(user_unit), False) if user_unit else choose_unit(spread, commonest)
    assumed, warnings = _unit_notes(unit, commonest, spread, is_guess=is_guess)

    ratios = spreads * relative / (spread or 1)
    outliers = [
        channels[row].label
        for row in eeg_rows
        if not 1 / _OUTLIER_RATIO < (ratios[row] or 1) < _OUTLIER_RATIO
    ]
    if outliers:
        warnings.append(
            Message(
                "{} is over {} times larger or smaller than the other channels. If it is "
                "faulty or in another unit, leave it out with {}.",
                listed(outliers[:_MAX_LISTED]),
                _OUTLIER_RATIO,
                Option.CHANNELS,
            )
        )
    scales = []
    for row, role in enumerate(roles):
        if role == "trigger":
            scales.append(1.0)
        elif role == "other":
            scales.append(MICROVOLTS_IN[stated[row] or "uV"])
        else:
            scales.append(float(relative[row] * MICROVOLTS_IN[unit]))
    return Units(scales, unit, spread * MICROVOLTS_IN[unit], tuple(assumed), tuple(warnings))


def _unit_notes(
    unit: str, stated: str | None, spread: float, *, is_guess: bool
) -> tuple[list[str], list[str]]:
    """Return the assumptions and the warnings that go with reading the EEG in a unit."""
    spread_uv = spread * MICROVOLTS_IN[unit]
    if is_guess and stated and stated != unit:
        overruled = Message(
            "It says {}, which would make the EEG swing by {:.3g} µV, so it is read as "
            "{} ({:.3g} µV). Overrule that with {}.",
            stated,
            spread * MICROVOLTS_IN[stated],
            unit,
            spread_uv,
            Option.UNIT,
        )
        return [], [overruled]
    if spread and choose_unit(spread, unit)[1]:
        implausible = Message(
            "Read as {}, the EEG swings by {:.3g} µV, which is implausible. Check the "
            "electrodes, and {}.",
            unit,
            spread_uv,
            Option.UNIT,
        )
        return [], [implausible]
    if is_guess:
        guess = Message(
            "The unit is {}, which makes the EEG {:.3g} µV ({}).", unit, spread_uv, Option.UNIT
        )
        return [guess], []
    return [], []
