"""A file's channels: their names, which of them are EEG, and in what unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Literal

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.eeg.electrodes import EARS, relabel, site, standard_name
from bci_attention.eeg.units import MICROVOLTS_IN, fit_unit, known_unit, spelt_unit
from bci_attention.errors import InputError
from bci_attention.io.formats.base import Channel
from bci_attention.io.sidecars import channel_rows
from bci_attention.messages import Action, Message, Option, listed

Role = Literal["eeg", "ear", "bad", "flat", "trigger", "other"]
_ODD: Final = 100
_NOT_EEG: Final = re.compile(
    r"(?i)(?<![a-z])([hvilr]?eog|e[ck]g|emg|resp|gsr|eda|ppg|spo2|sao2|pleth|pulse|temp|acc|gyro"
    r"|aux|ergo|batt|misc|photo|audio|mic|dc\d|pol |erg\d|ref(_eeg)?\s*ref)"
)
_TRIGGER: Final = re.compile(
    r"(?i)(dig )?(d?trig(ger)?s?|status|sti(m|\s*\d+)?|markers?|events?)\d*"
)


@dataclass(frozen=True)
class Described:
    """One channel: its tidy name, the label that the file gives it, and what it is for."""

    name: str
    label: str
    role: Role


def name_channels(
    path: Path, channels: Sequence[Channel], labels: Sequence[str] | None, flat: BoolArray
) -> list[Described]:
    """Return each channel's tidy name and its role. ``labels`` may leave out the unused ones."""
    own = [channel.label for channel in channels]
    tabled = channel_rows(path)
    rows = [tabled.get(label.lower(), {}) for label in own]
    roles = [_role(*one) for one in zip(channels, rows, own, flat, strict=True)]
    if labels is not None:
        own = _labelled(path, own, roles, labels)
        roles = [_role(*one) for one in zip(channels, rows, own, flat, strict=True)]
    return [
        Described(name, channel.label, "ear" if role == "eeg" and _at_ears(name) else role)
        for name, channel, role in zip(relabel(own, None, str(path)), channels, roles, strict=True)
    ]


def _at_ears(name: str) -> bool:
    return set(name.split("-")) <= set(EARS)


def _role(channel: Channel, row: dict[str, str], label: str, flat: bool) -> Role:
    kind = row.get("type", "").lower()
    if channel.kind == "trigger" or kind == "trig" or _TRIGGER.fullmatch(label.strip()):
        return "trigger"
    electrode = standard_name(label)
    said_other = channel.kind == "other" if kind in ("", "n/a") else kind not in ("eeg", "ref")
    renamed = electrode and electrode != standard_name(channel.label)
    if (said_other and not renamed) or (not electrode and _NOT_EEG.search(label)):
        return "other"
    if channel.bad or row.get("status", "").lower() == "bad":
        return "bad"
    return "flat" if flat else "eeg"


def _labelled(
    path: Path, own: Sequence[str], roles: Sequence[Role], labels: Sequence[str]
) -> list[str]:
    groups = (None, ("eeg", "bad", "flat"), ("eeg", "bad"))
    choices = [[at for at, role in enumerate(roles) if not g or role in g] for g in groups]
    rows = next((rows for rows in choices if len(rows) == len(labels)), None)
    if rows is None:
        in_use = f", of which {len(choices[2])} hold EEG" * (len(choices[2]) < len(own))
        raise InputError(
            Message(
                "{} names {} channels, but {} has {}{}.",
                Option.LABELS,
                len(labels),
                path,
                len(own),
                in_use,
            ),
            Message("Name every channel, in order; {} lists them.", Action.INSPECT),
        )
    names = [site(name) for name in map(standard_name, labels) if name]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(
            Message("{} names electrode {} twice.", Option.LABELS, twice), "Name it once."
        )
    typed = dict(zip(rows, labels, strict=True))
    return [typed.get(row, label) for row, label in enumerate(own)]


def check_has_eeg(path: Path, channels: Sequence[Described]) -> None:
    """Refuse a recording of something else."""
    if all(one.role in ("trigger", "other") for one in channels):
        names = listed(one.label for one in channels[:10])
        raise InputError(
            f"{path} holds no EEG, only {names}.",
            Message(
                "Give an EEG recording; if the names are wrong, correct them with {}.",
                Option.LABELS,
            ),
        )


@dataclass(frozen=True)
class Units:
    """``unit`` is that of most of the EEG, and ``spread_uv`` its typical size."""

    scales: list[float]
    unit: str
    spread_uv: float
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def choose_units(
    channels: Sequence[Channel], roles: Sequence[Role], spreads: FloatArray, typed: str | None
) -> Units:
    """Return what to multiply each channel by. The stated unit stands unless it is absurd."""
    voltages = [row for row, role in enumerate(roles) if role not in ("trigger", "other")]
    judged = [row for row in voltages if roles[row] == "eeg"] or voltages
    stated = [spelt_unit(channel.unit) for channel in channels]
    usual = max((stated[row] for row in judged), key=[stated[row] for row in judged].count)
    # Each channel keeps its own unit; a correction moves them all alike.
    relative = np.array([MICROVOLTS_IN[unit or usual or "uV"] for unit in stated])
    relative /= MICROVOLTS_IN[usual or "uV"]
    spread = float(np.median((spreads * relative)[judged]))
    unit, guessed = (known_unit(typed), False) if typed else fit_unit(spread, usual)
    spread_uv = spread * MICROVOLTS_IN[unit]
    assumed, warnings = [], []
    if guessed and usual and usual != unit:
        warnings.append(
            Message(
                "It says {}, which would make the EEG swing by {:.3g} µV, so it is read as "
                "{} ({:.3g} µV). Overrule that with {}.",
                usual,
                spread * MICROVOLTS_IN[usual],
                unit,
                spread_uv,
                Option.UNIT,
            )
        )
    elif spread and fit_unit(spread, unit)[1]:
        warnings.append(
            Message(
                "Read as {}, the EEG swings by {:.3g} µV, which is implausible. Check the "
                "electrodes, and {}.",
                unit,
                spread_uv,
                Option.UNIT,
            )
        )
    elif guessed:
        assumed.append(
            Message(
                "The unit is {}, which makes the EEG {:.3g} µV ({}).", unit, spread_uv, Option.UNIT
            )
        )
    sizes = spreads * relative / (spread or 1)
    if odd := [channels[row].label for row in judged if not 1 / _ODD < (sizes[row] or 1) < _ODD]:
        warnings.append(
            Message(
                "{} is over {} times larger or smaller than the other channels. If it is "
                "faulty or in another unit, leave it out with {}.",
                listed(odd[:10]),
                _ODD,
                Option.CHANNELS,
            )
        )
    scales = [
        float(relative[row] * MICROVOLTS_IN[unit])
        if row in voltages
        else MICROVOLTS_IN[stated[row] or "uV"]
        if roles[row] == "other"
        else 1.0
        for row in range(len(channels))
    ]
    return Units(scales, unit, spread_uv, tuple(assumed), tuple(warnings))
