"""Electrode names, in any usual spelling."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Final

import mne
import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed

TEN_TWENTY: Final = (
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz"),
    *("C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2"),
)
EARS: Final = ("A1", "A2", "M1", "M2")
_RENAMED: Final = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_REFERENCE: Final = re.compile(r"ref\d?|le|re|ar|av|avg|avr|car|cms|lm|([am][12][+/]?){1,2}")


@cache
def _spellings() -> dict[str, str]:
    montage = mne.channels.make_standard_montage("spherical_1005")
    return {name.lower(): name for name in (*montage.ch_names, *_RENAMED, *EARS)}


def _parts(label: str) -> list[str]:
    bare = re.sub(r"^eeg[\s_:.-]*", "", label.strip().lower())
    bare = re.sub(r"\s*[(\[][uµμmn]?v[)\]]$", "", bare)
    return [part for part in re.split(r"[\s_:.()\u2013-]+", bare) if part]


def standard_name(label: str) -> str | None:
    """Return ``T7`` for ``EEG T7-Ref`` or ``t7..``, ``Fp1-F7`` for a derivation, else ``None``."""
    known = _spellings()
    first, *rest = _parts(label) or [""]
    if first not in known:
        return None
    against_reference = all(_REFERENCE.fullmatch(part) for part in rest)
    if not rest or (against_reference and known[first] not in EARS):
        return known[first]
    if len(rest) == 1 and rest[0] in known:
        return f"{known[first]}-{known[rest[0]]}"
    return known[first] if against_reference else None


def site(name: str) -> str:
    """Return the one modern name of a standard name's place: ``T7`` for ``T3``."""
    return "-".join(_RENAMED.get(part, part) for part in name.split("-"))


def is_scalp(name: str) -> bool:
    """Return whether a tidied name is an electrode or derivation with a place on the scalp."""
    return standard_name(name) == name and not set(name.split("-")) & set(EARS)


def tidy_labels(labels: Sequence[str]) -> tuple[str, ...]:
    """Return standard names for the labels that have one; others stay as they are.

    Derivations that all end in one electrode are plain electrodes against that reference.
    Labels that would share a name keep their own. In BioSemi's banks (A1, A2, ... B1, B2, ...)
    ``C3`` is a socket, not the electrode of that name.
    """
    if {"a3", "b3"} <= {"".join(_parts(label)) for label in labels}:
        sockets = [re.fullmatch(r"(?i)(eeg )?([a-i]\d\d?)", label.strip()) for label in labels]
        labels = [f"Socket {s[2]}" if s else one for s, one in zip(sockets, labels, strict=True)]
    names = [standard_name(label) for label in labels]
    scalp = [name for name in names if name and is_scalp(name)]
    if len(scalp) > 1 and len({name.partition("-")[2] for name in scalp}) == 1:
        names = [name.partition("-")[0] if name and name in scalp else name for name in names]
    return tuple(
        name if name and names.count(name) == 1 else label.strip()
        for label, name in zip(labels, names, strict=True)
    )


def check_names(wanted: Sequence[str]) -> list[str]:
    """Return the standard names of typed electrodes, which must be known and distinct."""
    names: dict[str, str] = {}
    for label in wanted:
        name = standard_name(label)
        if name is None or not is_scalp(name):
            raise InputError(
                f"{label!r} is not a scalp electrode.",
                "Use 10-20 or 10-05 names, such as T3 or FC5.",
            )
        if site(name) in names:
            raise InputError(f"Electrode {name} is named twice.", "Name it once.")
        names[site(name)] = name
    return list(names.values())


def pick(channels: Sequence[str], wanted: Sequence[str], source: str) -> list[int]:
    """Return the row of each wanted electrode. ``source`` names the EEG in any error."""
    sites = [site(standard_name(channel) or "") for channel in channels]
    names = check_names(wanted)
    if missing := [name for name in names if site(name) not in sites]:
        present = [channel for channel in channels if is_scalp(channel)]
        remedy = (
            Message(
                "It has {}. Choose among those with {}, or take them all with {} matched.",
                listed(present),
                Option.CHANNELS,
                Option.DECODER,
            )
            if present
            else Message(
                "None of its channels ({}) has a standard name. Name them all, in order, with {}.",
                listed(channels[:40]),
                Option.LABELS,
            )
        )
        raise InputError(
            f"{source} has no electrode {listed(missing, 'or')}, which the analysis needs.", remedy
        )
    for name in names:
        twins = [label for label, at in zip(channels, sites, strict=True) if at == site(name)]
        if len(twins) > 1:
            raise InputError(
                f"In {source}, {listed(twins)} are all electrode {name}.",
                Message(
                    "Rename the channels with {}, or leave it out with {}.",
                    Option.LABELS,
                    Option.CHANNELS,
                ),
            )
    return [sites.index(site(name)) for name in names]


def find_rows(
    channels: Sequence[str], wanted: Sequence[str], source: str, option: str
) -> list[int]:
    """Return the row of each wanted channel, which need have no place on the scalp."""

    def key(label: str) -> str:
        return site(standard_name(label) or "") or "".join(label.casefold().split())

    keys = [key(channel) for channel in channels]
    if missing := [label for label in wanted if key(label) not in keys]:
        raise InputError(
            f"{source} has no channel {listed(missing, 'or')}. It has {listed(channels[:100])}.",
            f"Choose among those with {option}.",
        )
    rows = [keys.index(key(label)) for label in wanted]
    if twice := [channels[row] for row in rows if rows.count(row) > 1]:
        raise InputError(f"{option} names {twice[0]} twice.", "Name it once.")
    return rows


def relabel(channels: Sequence[str], labels: Sequence[str] | None, source: str) -> tuple[str, ...]:
    """Return tidy, distinct channel names, from the user's labels where there are any."""
    if labels is not None and len(labels) != len(channels):
        raise InputError(
            Message(
                "{} names {} channels, but {} has {}.",
                Option.LABELS,
                len(labels),
                source,
                len(channels),
            ),
            "Name every channel, in order.",
        )
    names = tidy_labels(channels if labels is None else labels)
    # A spreadsheet would run a name that starts with a sign.
    printable = [re.sub(r"^(?=[=+@-])", "channel ", " ".join(name.split())) for name in names]
    return tuple(
        name if name and printable.count(name) == 1 else f"{name or 'channel'} ({number})"
        for number, name in enumerate(printable, start=1)
    )


RIM: Final = 0.51
"""The radius of the ring through Fpz, T7, Oz and T8."""

# Radius and degrees, with the right ear at 0 and the nose at 90.
# fmt: off
_PUBLISHED: Final = {
    "Fp1": (0.51, 108), "Fp2": (0.51, 72), "F7": (0.51, 144), "F8": (0.51, 36),
    "F3": (0.33, 129), "F4": (0.33, 51), "T7": (0.51, 180), "T8": (0.51, 0),
    "C3": (0.25, 180), "C4": (0.25, 0), "P7": (0.51, 225), "P8": (0.51, 315),
    "P3": (0.33, 231), "P4": (0.33, 309), "O1": (0.51, 252), "O2": (0.51, 288),
    "Fz": (0.25, 90), "Cz": (0.0, 0), "Pz": (0.25, 270), "Oz": (0.51, 270),
}
# fmt: on


@cache
def _sphere() -> dict[str, FloatArray]:
    points = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return {name: point / np.linalg.norm(point) for name, point in points.items()}


def unit_vectors(electrodes: Sequence[str]) -> FloatArray:
    """Return each electrode's direction from the head's centre: right, forward and up."""
    return np.array([_sphere()[site(name)] for name in electrodes])


@cache
def _flat(electrode: str) -> complex:
    if electrode in _PUBLISHED:
        radius, degrees = _PUBLISHED[electrode]
        return complex(radius * np.exp(1j * np.radians(degrees)))
    right, forward, up = _sphere()[electrode]
    radius = RIM * np.arccos(up) / np.arccos(_sphere()["T8"][2])
    return complex(radius * np.exp(1j * np.arctan2(forward, right)))


def polar_positions(channels: Sequence[str]) -> ComplexArray:
    """Return ``A exp(jθ)`` for each channel. A derivation sits midway between its electrodes.

    The real part, which is the channel's weight in the attention index, is exactly zero
    on the midline.
    """
    points = np.array([np.mean([_flat(end) for end in site(name).split("-")]) for name in channels])
    points.real[np.abs(points.real) < 1e-6] = 0
    return points
