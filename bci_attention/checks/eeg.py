"""The EEG to be judged, where it comes from a file or the simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_attention.checks.results import Item
from bci_attention.dataset.recordings import read_recording
from bci_attention.decoding.base import Decoder
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.quality import Quality, assess
from bci_attention.eeg.recording import Recording
from bci_attention.errors import InputError
from bci_attention.io.options import FileOptions
from bci_attention.messages import listed
from bci_attention.protocol.events import is_ours
from bci_attention.session.task import EegInfo, Task
from bci_attention.simulation.background import synthetic_background


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some seconds of EEG, at the rate that is most likely true."""

    name: str
    recording: Recording
    not_eeg: tuple[str, ...] = ()
    stimulated: bool = False
    """Whether tones may have played, so that a line at a modulator is a response."""


def simulate_excerpt(duration_s: float) -> tuple[Excerpt, list[Item]]:
    """Return the simulated listener at rest."""
    recording = synthetic_background(duration_s, np.random.default_rng(0))
    text = f"The EEG is simulated: {len(recording.channels)} channels at {recording.rate_hz:g} Hz."
    return Excerpt("the simulated EEG", recording), [Item("eeg", "ok", text)]


def read_excerpt(
    path: Path, options: FileOptions, task: Task[Any, Any], duration_s: float
) -> tuple[Excerpt, list[Item]]:
    """Return the middle of a recording, and what all of it shows of its rate and losses."""
    saved = read_recording(path, options, task.frequencies_hz)
    stored, clock = saved.recording, saved.clock
    if stored.duration_s < 2:
        raise InputError(
            f"{path} lasts under 2 s, too little to check.", "Give a longer recording."
        )
    start = max(stored.count - round(duration_s * stored.rate_hz), 0) // 2
    recording = stored.read(start, start + round(duration_s * stored.rate_hz))
    made = saved.provenance
    stimulated = bool(made) or any(is_ours(event.label) for event in stored.events)
    excerpt = Excerpt(path.name, recording, saved.named("other", "trigger"), stimulated)

    start_s = start / stored.rate_hz
    source = (
        f"{path.name}{' (simulated)' * bool(made and made.source.listener)} has "
        f"{len(stored.channels)} channels. They are judged from {start_s:.0f} to "
        f"{start_s + recording.duration_s:.0f} s."
    )
    measured = " ".join(f"By {one.source} it is {one}." for one in clock.estimates)
    rate = f"It is read at {clock.rate_hz:g} Hz. {measured or 'Nothing in it can confirm that.'}"
    figures = {"declared_hz": clock.stated_hz, "used_hz": clock.rate_hz}
    assumed = (*saved.units.warnings, *(f"Assumed: {one}" for one in saved.assumed))
    return excerpt, [
        Item("eeg", "ok", " ".join((source, *assumed))),
        Item("rate", "problem", *clock.doubts[0], figures)
        if clock.doubts
        else Item("rate", "ok" if measured else "skipped", rate, figures=figures),
        describe_losses(len(saved.gaps), sum(gap.length for gap in saved.gaps), stored.duration_s),
    ]


def describe_losses(breaks: int, lost: int, duration_s: float) -> Item:
    """Say how many samples were dropped."""
    figures = {"breaks": breaks, "lost_samples": lost}
    if not breaks:
        text = f"None was seen to be dropped in {duration_s:.0f} s."
        return Item("samples", "ok", text, figures=figures)
    return Item(
        "samples",
        "problem",
        f"The EEG broke {breaks} time(s) in {duration_s:.0f} s, and lost about {lost} samples. "
        "Each break spoils a window.",
        "Bring a wireless amplifier nearer its receiver, charge it, and close other programs.",
        figures,
    )


_FAULTS: Final = {"flat": "Flat", "railed": "Railed", "noisy": "Noisy", "mains": "Mains hum"}


def check_montage(excerpt: Excerpt, task: Task[Any, Any], decoders: Mapping[str, Decoder]) -> Item:
    """Put the channels and the rate to the analysis that a session would use."""
    eeg = EegInfo(excerpt.name, excerpt.recording.channels, excerpt.recording.rate_hz)
    try:
        needed = task.analyzer(eeg, decoders).channels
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
