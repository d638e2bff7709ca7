"""What a worker reads of one of a cohort's recordings: its stimuli, and its cued trials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bci_attention.analysis.batch import ReadOptions
from bci_attention.dataset.provenance import Provenance, read_provenance
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.pipeline import Outcome, TrialPipeline
from bci_attention.eeg.recording import Event
from bci_attention.protocol.events import REST
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.tasks.evoked import Evoked
from bci_attention.tasks.registry import has_foreign_pulses, trial_task_of
from bci_attention.tasks.trial_events import marks_pulses

Extractor = Callable[[TrialPipeline, Outcome], Any]
"""Returns the features that a study keeps of one trial. It gets a recording's trials in order."""


@dataclass(frozen=True, eq=False)
class CohortRecording:
    """One of a cohort's recordings.

    Attributes
    ----------
    path : Path
    eeg_channels : tuple of str
        The electrodes that spatial filters read.
    evoked : Evoked or None
        The mean responses to its pulses, if they were asked for.
    """

    path: Path
    eeg_channels: tuple[str, ...]
    evoked: Evoked | None


@dataclass(frozen=True)
class Stimuli:
    """What all the recordings of a cohort have to decode.

    Attributes
    ----------
    pulses, marked_pulses : bool
        Whether they have pulses, and whether those are among their events.
    unknown_sounds : bool
        Whether any of them marks pulses that no paradigm describes.
    no_tones : (str, str) or None
        A recording whose steady-state responses cannot be decoded, and the reason.
    """

    pulses: bool
    marked_pulses: bool
    unknown_sounds: bool
    no_tones: tuple[str, str] | None


@dataclass(frozen=True, eq=False)
class SessionTrials:
    """What a worker returns of one recording: a row and the features of each cued trial."""

    recording: CohortRecording
    provenance: Provenance | None
    rows: list[dict[str, Any]]
    features: list[Any]
    notes: list[str]
    filter_channels: tuple[str, ...]


def read_session(
    options: ReadOptions, extract: Extractor, inputs: Inputs, with_evoked: bool, path: Path
) -> SessionTrials:
    """Go through a recording's trials, and keep what ``extract`` returns of the cued ones."""
    features = []

    def keep(pipeline: TrialPipeline, outcome: Outcome) -> None:
        # An extractor may learn from the trials so far, so it also sees those without a cue.
        extracted = extract(pipeline, outcome)
        if outcome.side:
            features.append(extracted)

    saved, paradigm = options.open(path)
    task = trial_task_of(saved, paradigm)
    analyzer = task.analyze(saved, {}, extra_inputs=inputs, on_trial=keep)
    played_paradigm = saved.provenance.paradigm if saved.provenance else paradigm
    is_known = saved.provenance or options.design
    cued = [trial for trial in analyzer.timed_outcomes(saved.recording) if trial.outcome.side]
    rows = [
        {
            "trial": trial.outcome.number,
            "side": trial.outcome.side,
            "usable": trial.outcome.index is not None,
            "played": trial.played_windows,
            "outcome": trial.outcome,
            "played_s": trial.played_s,
            "rate_hz": saved.recording.rate_hz,
            "window_s": paradigm.analysis.window_s,
            "overall_s": trial.overall_s,
            "carriers": _describe_carriers(played_paradigm) if is_known else None,
            "rest_s": played_paradigm.trials.rest_s
            if is_known
            else _median_rest_s(saved.recording.events),
        }
        for trial in cued
    ]
    evoked = analyzer.evoked(saved) if with_evoked else None
    recording = CohortRecording(path, analyzer.pipeline.eeg_channels, evoked)
    return SessionTrials(
        recording,
        saved.provenance,
        rows,
        features,
        analyzer.notes,
        analyzer.pipeline.filter_channels,
    )


def read_features(
    options: ReadOptions, extract: Extractor, inputs: Inputs, path: Path
) -> list[Any]:
    """Return only the features of `read_session`."""
    return read_session(options, extract, inputs, False, path).features


def stimuli_of(options: ReadOptions, path: Path) -> Stimuli:
    """Return what one recording has to decode."""
    provenance = read_provenance(path)
    if provenance and not options.paradigm_of(provenance).pulses.period_s:
        return Stimuli(pulses=False, marked_pulses=False, unknown_sounds=False, no_tones=None)
    saved, paradigm = options.open(path)
    has_period, are_marked = bool(paradigm.pulses.period_s), marks_pulses(saved.recording)
    reason = trial_task_of(saved, paradigm).why_no_tones(saved)
    return Stimuli(
        pulses=has_period or are_marked,
        marked_pulses=are_marked,
        unknown_sounds=has_foreign_pulses(saved) and not has_period,
        no_tones=(path.name, reason) if reason else None,
    )


def _describe_carriers(paradigm: Paradigm) -> str:
    return f"{paradigm.left.carrier_hz:g}/{paradigm.right.carrier_hz:g} Hz"


def _median_rest_s(events: Sequence[Event]) -> float:
    rests_s = [event.duration_s for event in events if event.label == REST]
    return float(round(np.median(rests_s))) if rests_s else np.nan
