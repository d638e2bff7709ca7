"""Whether the paradigm's electrodes are there, and how good they are."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Final

from bci_attention.decoding.decider import Decider
from bci_attention.decoding.registry import Decoder
from bci_attention.detection.audiometer import Audiometer
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.quality import Quality, assess
from bci_attention.errors import InputError, listed
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.session.checks.checkup import Item
from bci_attention.session.checks.excerpts import Excerpt

_FAULTS: Final = {"flat": "Flat", "railed": "Railed", "noisy": "Noisy", "mains": "Mains hum"}


def check_montage(excerpt: Excerpt, paradigm: Paradigm, decoders: Mapping[str, Decoder]) -> Item:
    """Put the channels and the rate to the analysis that a session would use."""
    source = (excerpt.recording.channels, excerpt.recording.rate_hz, excerpt.name)
    try:
        if paradigm.is_audiometry:
            needed = Audiometer(paradigm, *source).channels
        else:
            needed = Decider(paradigm, decoders, *source).channels
    except InputError as error:
        return Item.of_error("montage", error)
    return Item("montage", "ok", f"The analysis has its electrodes: {listed(needed)}.")


def assess_electrodes(excerpt: Excerpt) -> list[Quality]:
    """Judge the scalp's electrodes or, where none has a standard name, all that may be EEG."""
    recording = excerpt.recording
    possible = [name for name in recording.channels if name not in excerpt.not_eeg]
    names = list(filter(is_scalp, possible)) or possible
    rows = [recording.channels.index(name) for name in names]
    return assess(recording.samples_uv[rows], recording.rate_hz, names)


def describe_electrodes(qualities: Sequence[Quality]) -> list[Item]:
    """Return an item for the good electrodes, and one for each kind of fault."""
    items = []
    by_remedy = sorted(qualities, key=lambda one: one.remedy)
    for (status, remedy), members in groupby(by_remedy, lambda one: (one.status, one.remedy)):
        group = list(members)
        figures = {"electrodes": [asdict(one) for one in group]}
        if status == "good":
            sizes_uv = [one.rms_uv for one in group]
            text = (
                f"{len(group)} of {len(qualities)} are good: {min(sizes_uv):.0f} to "
                f"{max(sizes_uv):.0f} µV of EEG, and at most "
                f"{max(one.mains_uv for one in group):.1f} µV of mains."
            )
            items.append(Item("electrodes", "ok", text, figures=figures))
        else:
            text = f"{_FAULTS[status]}: {listed(map(_with_size, group))}."
            items.append(Item("electrodes", "problem", text, remedy, figures))
    return items


def _with_size(quality: Quality) -> str:
    size_uv = {"noisy": quality.rms_uv, "mains": quality.mains_uv}.get(quality.status)
    return quality.name if size_uv is None else f"{quality.name} ({size_uv:.0f} µV)"
