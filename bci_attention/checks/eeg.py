"""The checks of the EEG: its montage, its electrodes and its lost samples.

They are made on an excerpt of some seconds. This module takes one from a recording or from the
simulator, and `bci_attention.checks.stream` takes one from a live stream.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_attention.checks.results import CheckItem
from bci_attention.dataset.recordings import SavedRecording, read_recording
from bci_attention.decoding.base import Decoder
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.quality import Quality, assess_quality
from bci_attention.eeg.recording import Recording
from bci_attention.errors import InputError
from bci_attention.io.options import FileOptions
from bci_attention.messages import Message, listed
from bci_attention.protocol.events import is_known_event
from bci_attention.session.task import EegInfo, Task
from bci_attention.simulation.background import synthetic_background

_MIN_RECORDING_S: Final = 2
_FAULT_NAMES: Final = {"flat": "Flat", "railed": "Railed", "noisy": "Noisy", "mains": "Mains hum"}


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some seconds of EEG to check.

    Attributes
    ----------
    name : str
        What messages call its source.
    recording : Recording
        The samples, at the sampling rate that is most likely true.
    not_eeg : tuple of str
        Channels that carry something else, such as triggers or the loopback.
    stimulated : bool
        Whether tones may have played, so that a spectral line at a modulator is a response.
    """

    name: str
    recording: Recording
    not_eeg: tuple[str, ...] = ()
    stimulated: bool = False


def simulate_excerpt(duration_s: float) -> tuple[Excerpt, list[CheckItem]]:
    """Return synthetic resting EEG, and an item that says that it is simulated."""
    recording = synthetic_background(duration_s, np.random.default_rng(0))
    text = f"The EEG is simulated: {len(recording.channels)} channels at {recording.rate_hz:g} Hz."
    return Excerpt("the simulated EEG", recording), [CheckItem("eeg", "ok", text)]


def read_excerpt(
    path: Path, options: FileOptions, task: Task[Any, Any], duration_s: float
) -> tuple[Excerpt, list[CheckItem]]:
    """Read the middle of a recording, and check what only the whole recording can show.

    Parameters
    ----------
    path : Path
        The recording.
    options : FileOptions
        How to read it.
    task : Task
        Gives the modulators, whose responses can confirm the sampling rate.
    duration_s : float
        The length of the excerpt. A shorter recording is read whole.

    Returns
    -------
    excerpt : Excerpt
    items : list of CheckItem
        What was read, its sampling rate, and its lost samples.

    Raises
    ------
    InputError
        If the recording cannot be read, or is too short to check.
    """
    saved = read_recording(path, options, task.frequencies_hz)
    whole, provenance = saved.recording, saved.provenance
    if whole.duration_s < _MIN_RECORDING_S:
        raise InputError(
            f"{path} lasts under {_MIN_RECORDING_S} s, too little to check.",
            "Give a longer recording.",
        )
    n_times = round(duration_s * whole.rate_hz)
    start = max(whole.count - n_times, 0) // 2
    recording = whole.read(start, start + n_times)
    stimulated = bool(provenance) or any(is_known_event(event.label) for event in whole.events)
    excerpt = Excerpt(
        path.name, recording, saved.channels_with_role("other", "trigger"), stimulated
    )

    name = f"{path.name} (simulated)" if saved.listener else path.name
    start_s = start / whole.rate_hz
    sentences = [
        f"{name} has {len(whole.channels)} channels. They are judged from {start_s:.0f} to "
        f"{start_s + recording.duration_s:.0f} s.",
        *saved.units.warnings,
        *(Message("Assumed: {}", assumption) for assumption in saved.assumed),
    ]
    n_lost = sum(gap.length for gap in saved.gaps)
    return excerpt, [
        CheckItem("eeg", "ok", Message.joined(" ", sentences)),
        _describe_rate(saved),
        describe_losses(len(saved.gaps), n_lost, whole.duration_s),
    ]


def _describe_rate(saved: SavedRecording) -> CheckItem:
    """Say whether anything in a recording confirms or contradicts its sampling rate."""
    clock = saved.clock
    figures = {"declared_hz": clock.stated_hz, "used_hz": clock.rate_hz}
    if clock.warnings:
        cause, remedy = clock.warnings[0]
        return CheckItem("rate", "problem", cause, remedy, figures)
    read_at = f"It is read at {clock.rate_hz:g} Hz."
    if not clock.estimates:
        text = f"{read_at} Nothing in it can confirm that."
        return CheckItem("rate", "skipped", text, figures=figures)
    measured = " ".join(f"By {estimate.source} it is {estimate}." for estimate in clock.estimates)
    return CheckItem("rate", "ok", f"{read_at} {measured}", figures=figures)


def describe_losses(breaks: int, lost: int, duration_s: float) -> CheckItem:
    """Say how many breaks there were in so many seconds of EEG, and how many samples they lost."""
    figures = {"breaks": breaks, "lost_samples": lost}
    if not breaks:
        text = f"None was seen to be dropped in {duration_s:.0f} s."
        return CheckItem("samples", "ok", text, figures=figures)
    return CheckItem(
        "samples",
        "problem",
        f"The EEG broke {breaks} time(s) in {duration_s:.0f} s, and lost about {lost} samples. "
        "Each break spoils a window.",
        "Bring a wireless amplifier nearer its receiver, charge it, and close other programs.",
        figures,
    )


def check_montage(
    excerpt: Excerpt, task: Task[Any, Any], decoders: Mapping[str, Decoder]
) -> CheckItem:
    """Check that a session's analysis would accept these channels and this sampling rate."""
    eeg = EegInfo(excerpt.name, excerpt.recording.channels, excerpt.recording.rate_hz)
    try:
        needed = task.analyzer(eeg, decoders).channels
    except InputError as error:
        return CheckItem.from_error("montage", error)
    return CheckItem("montage", "ok", f"The analysis has its electrodes: {listed(needed)}.")


def assess_electrodes(excerpt: Excerpt) -> list[Quality]:
    """Assess the scalp electrodes or, if none has a standard name, all that may be EEG."""
    recording = excerpt.recording
    candidates = [name for name in recording.channels if name not in excerpt.not_eeg]
    names = list(filter(is_scalp, candidates)) or candidates
    rows = [recording.channels.index(name) for name in names]
    return assess_quality(recording.samples_uv[rows], recording.rate_hz, names)


def describe_electrodes(qualities: Sequence[Quality]) -> list[CheckItem]:
    """Return an item for the good electrodes, and one for each kind of fault."""
    items = []
    by_remedy = sorted(qualities, key=lambda one: one.remedy)
    for (status, remedy), members in groupby(by_remedy, lambda one: (one.status, one.remedy)):
        group = list(members)
        figures = {"electrodes": [asdict(one) for one in group]}
        if status == "good":
            rms_uv = [one.rms_uv for one in group]
            text = (
                f"{len(group)} of {len(qualities)} are good: {min(rms_uv):.0f} to "
                f"{max(rms_uv):.0f} µV of EEG, and at most "
                f"{max(one.mains_uv for one in group):.1f} µV of mains."
            )
            items.append(CheckItem("electrodes", "ok", text, figures=figures))
        else:
            text = f"{_FAULT_NAMES[status]}: {listed(map(_name_with_amplitude, group))}."
            items.append(CheckItem("electrodes", "problem", text, remedy, figures))
    return items


def _name_with_amplitude(quality: Quality) -> str:
    amplitude_uv = {"noisy": quality.rms_uv, "mains": quality.mains_uv}.get(quality.status)
    return quality.name if amplitude_uv is None else f"{quality.name} ({amplitude_uv:.0f} µV)"
