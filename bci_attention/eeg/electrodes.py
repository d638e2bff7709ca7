"""Electrode names in any usual spelling, and their positions on the scalp.

One electrode goes by ``T3``, ``T7``, ``EEG T3-LE``, ``EEG T7-Ref`` or ``t7..``, whereas
``Fp1-F7`` is a bipolar derivation. Names and positions are those of MNE's spherical 10-05
montage, except that the attention index takes its polar positions from Souza (2018).
"""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, Final

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed

TEN_TWENTY: Final = (
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz"),
    *("C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2"),
)
EARS: Final = ("A1", "A2", "M1", "M2")
"""The earlobes and mastoids, which have standard names but are not on the scalp."""
_MODERN_NAMES: Final = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_REFERENCE_SUFFIX: Final = re.compile(r"ref\d?|le|re|ar|av|avg|avr|car|cms|lm|([am][12][+/]?){1,2}")

_MNE_MONTAGE: Final = "spherical_1005"
HEAD_RADIUS: Final = 0.51
"""The radius of the ring through Fpz, T7, Oz and T8, in the units of `polar_positions`."""

# Radius and angle in degrees, with the right ear at 0 and the nose at 90 (Souza 2018).
# fmt: off
_PUBLISHED_POSITIONS: Final = {
    "Fp1": (0.51, 108), "Fp2": (0.51, 72), "F7": (0.51, 144), "F8": (0.51, 36),
    "F3": (0.33, 129), "F4": (0.33, 51), "T7": (0.51, 180), "T8": (0.51, 0),
    "C3": (0.25, 180), "C4": (0.25, 0), "P7": (0.51, 225), "P8": (0.51, 315),
    "P3": (0.33, 231), "P4": (0.33, 309), "O1": (0.51, 252), "O2": (0.51, 288),
    "Fz": (0.25, 90), "Cz": (0.0, 0), "Pz": (0.25, 270), "Oz": (0.51, 270),
}
# fmt: on


@cache
def _standard_directions() -> dict[str, FloatArray]:
    import mne  # Slow to load, and many importers of this module never look up an electrode.

    points = mne.channels.make_standard_montage(_MNE_MONTAGE).get_positions()["ch_pos"]
    return {name: point / np.linalg.norm(point) for name, point in points.items()}


@cache
def _spellings() -> dict[str, str]:
    return {name.lower(): name for name in (*_standard_directions(), *_MODERN_NAMES, *EARS)}


def _split_label(label: str) -> list[str]:
    """Return a label's words in lower case, without a leading "EEG" or a trailing unit."""
    bare = re.sub(r"^eeg[\s_:.-]*", "", label.strip().lower())
    bare = re.sub(r"\s*[(\[][uµμmn]?v[)\]]$", "", bare)
    return [part for part in re.split(r"[\s_:.()\u2013-]+", bare) if part]


@lru_cache(maxsize=4096)
def standard_name(label: str) -> str | None:
    """Return a channel label's standard name, or None if it has none.

    ``EEG T7-Ref`` and ``t7..`` give ``T7``. A bipolar derivation gives ``Fp1-F7``.
    """
    known = _spellings()
    first, *rest = _split_label(label) or [""]
    if first not in known:
        return None
    against_reference = all(_REFERENCE_SUFFIX.fullmatch(part) for part in rest)
    if not rest or (against_reference and known[first] not in EARS):
        return known[first]
    if len(rest) == 1 and rest[0] in known:
        return f"{known[first]}-{known[rest[0]]}"
    return known[first] if against_reference else None


def modern_name(name: str) -> str:
    """Return a standard name in the modern nomenclature, such as ``T7`` for ``T3``."""
    return "-".join(_MODERN_NAMES.get(part, part) for part in name.split("-"))


def common_channels(montages: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Return the channels that are in every list, in the order and the spelling of the first."""
    sites = set.intersection(*(set(map(modern_name, names)) for names in montages))
    return tuple(name for name in montages[0] if modern_name(name) in sites)


def channel_rows(channels: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Return the index of each wanted channel, which may be in its older or modern spelling."""
    sites = [modern_name(name) for name in channels]
    return [sites.index(modern_name(name)) for name in wanted]


def is_scalp(name: str) -> bool:
    """Return whether this is the standard name of a scalp electrode, or of a pair of them."""
    return standard_name(name) == name and not set(name.split("-")) & set(EARS)


def standardise_labels(labels: Sequence[str]) -> tuple[str, ...]:
    """Replace each label by its standard name, where it has one.

    Derivations that all end in one electrode become plain electrodes, since that is their
    reference. Labels that would share a name stay as they are. In BioSemi's banks (A1, A2, ...
    B1, B2, ...), ``C3`` is a socket and not the electrode of that name.
    """
    if {"a3", "b3"} <= {"".join(_split_label(label)) for label in labels}:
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


def relabel(channels: Sequence[str], labels: Sequence[str] | None, source: str) -> tuple[str, ...]:
    """Return channel names that are distinct, printable, and standard where possible.

    Parameters
    ----------
    channels : sequence of str
        The labels in the file or stream.
    labels : sequence of str or None
        The user's own label for every channel, which replaces those.
    source : str
        What errors call the recording.
    """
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
    names = standardise_labels(channels if labels is None else labels)
    # A spreadsheet would run a name that starts with a sign as a formula.
    printable = [re.sub(r"^(?=[=+@-])", "channel ", " ".join(name.split())) for name in names]
    return tuple(
        name if name and printable.count(name) == 1 else f"{name or 'channel'} ({number})"
        for number, name in enumerate(printable, start=1)
    )


def check_electrodes(wanted: Sequence[str]) -> list[str]:
    """Return the standard names of electrodes that the user typed.

    Raises
    ------
    InputError
        If one is not a scalp electrode, or is named twice.
    """
    names: dict[str, str] = {}
    for label in wanted:
        name = standard_name(label)
        if name is None or not is_scalp(name):
            raise InputError(
                f"{label!r} is not a scalp electrode.",
                "Use 10-20 or 10-05 names, such as T3 or FC5.",
                Option.CHANNELS,
            )
        if modern_name(name) in names:
            raise InputError(f"Electrode {name} is named twice.", "Name it once.", Option.CHANNELS)
        names[modern_name(name)] = name
    return list(names.values())


def pick_electrodes(channels: Sequence[str], wanted: Sequence[str], source: str) -> list[int]:
    """Find scalp electrodes among a recording's channels, in any spelling.

    Parameters
    ----------
    channels : sequence of str
        The recording's channel names.
    wanted : sequence of str
        The electrodes or derivations to find.
    source : str
        What errors call the recording.

    Returns
    -------
    list of int
        The index in ``channels`` of each wanted electrode.

    Raises
    ------
    InputError
        If an electrode is unknown, missing, or recorded twice.
    """
    sites = [modern_name(standard_name(channel) or "") for channel in channels]
    names = check_electrodes(wanted)
    if missing := [name for name in names if modern_name(name) not in sites]:
        present = [channel for channel in channels if is_scalp(channel)]
        if present:
            remedy = Message(
                "It has {}. Choose among those with {}, or take them all with {}.",
                listed(present),
                Option.CHANNELS,
                Option.DECODERS.set_to("matched"),
            )
        else:
            remedy = Message(
                "None of its channels ({}) has a standard name. Name them all, in order, with {}.",
                listed(channels[:40]),
                Option.LABELS,
            )
        raise InputError(
            f"{source} has no electrode {listed(missing, 'or')}, which the analysis needs.", remedy
        )
    for name in names:
        duplicates = [
            label for label, at in zip(channels, sites, strict=True) if at == modern_name(name)
        ]
        if len(duplicates) > 1:
            raise InputError(
                f"In {source}, {listed(duplicates)} are all electrode {name}.",
                Message(
                    "Rename the channels with {}, or leave it out with {}.",
                    Option.LABELS,
                    Option.CHANNELS,
                ),
            )
    return [sites.index(modern_name(name)) for name in names]


def pick_channels(
    channels: Sequence[str], wanted: Sequence[str], source: str, option: Option
) -> list[int]:
    """Find channels of any kind, as `pick_electrodes` finds scalp electrodes.

    Parameters
    ----------
    channels : sequence of str
        The recording's channel names.
    wanted : sequence of str
        The channels to find. Letter case and spaces do not matter.
    source : str
        What errors call the recording.
    option : Option
        The option with which the user named the channels.

    Returns
    -------
    list of int
        The index in ``channels`` of each wanted channel.

    Raises
    ------
    InputError
        If a channel is missing, or is named twice.
    """

    def key(label: str) -> str:
        return modern_name(standard_name(label) or "") or "".join(label.casefold().split())

    keys = [key(channel) for channel in channels]
    if missing := [label for label in wanted if key(label) not in keys]:
        raise InputError(
            f"{source} has no channel {listed(missing, 'or')}. It has {listed(channels[:100])}.",
            Message("Choose among those with {}.", option),
        )
    rows = [keys.index(key(label)) for label in wanted]
    if repeated := [channels[row] for row in rows if rows.count(row) > 1]:
        raise InputError(Message("{} names {} twice.", option, repeated[0]), "Name it once.")
    return rows


def unit_vectors(electrodes: Sequence[str]) -> FloatArray:
    """Return each electrode's direction from the centre of a spherical head.

    Returns
    -------
    ndarray, shape (n_electrodes, 3)
        Unit vectors, whose axes point right, forward and up.
    """
    return np.array([_standard_directions()[modern_name(name)] for name in electrodes])


def mne_montage(channels: Sequence[str]) -> Any:
    """Return an `mne.channels.DigMontage` of those channels that are 10-05 electrodes.

    MNE's own lacks the older names, such as ``T3``.
    """
    import mne

    positions = mne.channels.make_standard_montage(_MNE_MONTAGE).get_positions()
    known = positions.pop("ch_pos")
    ch_pos = {name: known[modern_name(name)] for name in channels if modern_name(name) in known}
    return mne.channels.make_dig_montage(ch_pos, **positions)


@cache
def _polar_position(electrode: str) -> complex:
    """Return an electrode's published position, or else project it on the same scale."""
    if electrode in _PUBLISHED_POSITIONS:
        radius, degrees = _PUBLISHED_POSITIONS[electrode]
        return complex(radius * np.exp(1j * np.radians(degrees)))
    right, forward, up = _standard_directions()[electrode]
    radius = HEAD_RADIUS * np.arccos(up) / np.arccos(_standard_directions()["T8"][2])
    return complex(radius * np.exp(1j * np.arctan2(forward, right)))


def polar_positions(channels: Sequence[str]) -> ComplexArray:
    """Return each channel's position on the flattened scalp, ``A exp(jθ)`` (Souza 2018).

    Parameters
    ----------
    channels : sequence of str
        Standard names. A derivation sits midway between its two electrodes.

    Returns
    -------
    ndarray of complex, shape (n_channels,)
        The real axis points to the right ear, and the imaginary axis to the nose. The real part
        is the channel's weight in the attention index, and is exactly zero on the midline.
    """
    points = np.array(
        [
            np.mean([_polar_position(end) for end in modern_name(name).split("-")])
            for name in channels
        ]
    )
    points.real[np.abs(points.real) < 1e-6] = 0
    return points
