"""What the tasks with cued trials share: decoding the trials, and scoring the decisions.

`TrialAnalyzer` gives a session's events to the decoding pipeline, live or from a saved recording.
`TrialResult` holds the decisions, with what the JSON and the report say of the session.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from math import ceil
from statistics import fmean
from typing import Any, ClassVar

from bci_attention.dataset.recordings import SavedRecording, describe_sampling_rate
from bci_attention.decoding.base import Decoder
from bci_attention.decoding.calibration_check import ResponseTest
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.hybrid import HybridModel
from bci_attention.decoding.pipeline import MOSTLY_LOST, OnlinePipeline, Outcome, TrialPipeline
from bci_attention.decoding.scores import Score, score
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.recording import Event, LazyRecording, Recording
from bci_attention.eeg.windows import MISSING_SAMPLES, count_windows
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.events import SIDES, TARGETS
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.session.task import Analyzer, EegInfo, TaskResult
from bci_attention.tasks.evoked import Evoked, average_pulses
from bci_attention.tasks.spectra import SessionSpectra, average_spectra
from bci_attention.tasks.trial_events import marks_pulses, overall_durations_s, session_events


@dataclass(frozen=True)
class TimedOutcome:
    """A trial's outcome, with the times that the information transfer rates count.

    Attributes
    ----------
    outcome : Outcome
        The decisions.
    onset_s : float
        When the trial began in the recording.
    played_windows : int
        For how many windows both ears' sounds played. The decoders may have used fewer.
    played_s : float
        The same as a time.
    listening_s : float
        The length of the windows that the decoders were allowed.
    overall_s : float
        The trial's whole length, with its cue and its rest.
    """

    outcome: Outcome
    onset_s: float
    played_windows: int
    played_s: float
    listening_s: float
    overall_s: float


@dataclass(frozen=True, kw_only=True)
class TrialResult(TaskResult):
    """The decisions on one recording's trials.

    Its scores are pooled with those of other recordings, so it has no summary or template itself.

    Attributes
    ----------
    paradigm : Paradigm
        The settings that it was analysed with.
    channels, filter_channels : tuple of str
        The electrodes of the attention index, and those of the spatial filters.
    rate_hz, duration_s : float
        The recording's sampling rate and length.
    clock : mapping
        Where that rate comes from, as the JSON gives it.
    trials : tuple of TimedOutcome
        Each trial's decisions.
    spectra : SessionSpectra
        The spectra and scalp maps that the report draws.
    evoked : Evoked or None
        The mean responses to attended and to ignored pulses, if there were any.
    responses : tuple of Response
        What the last calibration showed.
    is_practice : bool
        Whether the trials only trained the decoder, and are not what the session was for.
    """

    paradigm: Paradigm
    channels: tuple[str, ...]
    filter_channels: tuple[str, ...]
    rate_hz: float
    duration_s: float
    clock: Mapping[str, Any]
    trials: tuple[TimedOutcome, ...]
    spectra: SessionSpectra
    evoked: Evoked | None
    responses: tuple[ResponseTest, ...]
    is_practice: ClassVar[bool] = False
    report_template: ClassVar[str | None] = None

    @property
    def scores(self) -> dict[str, Score]:
        """Each decoder's score."""
        return score_trials(self.trials)

    def summary(self) -> list[str]:
        """Return nothing, since the pooled scores say what was found."""
        return []

    def terminal_lines(self, *, one_of_many: bool) -> list[str]:
        """Return nothing, since the pooled scores say what was found."""
        return []

    @property
    def decoded_channels(self) -> tuple[str, ...]:
        """The electrodes that the report names first."""
        return self.channels or self.filter_channels

    def other_settings(self) -> dict[str, str]:
        """Return further rows for the report's table of how it was analysed."""
        if self.filter_channels in ((), self.decoded_channels):
            return {}
        return {"spatial filter": ", ".join(self.filter_channels)}

    def to_dict(self) -> dict[str, list[dict[str, Any]]]:
        """Return its trials and its session, as ``--json`` prints them."""
        provenance = self.provenance
        session = {
            "path": str(self.path),
            **self._identity(),
            "paradigm": provenance.paradigm_name if provenance else None,
            "condition": provenance.condition if provenance else None,
            "listener": self.listener,
            "level": provenance.sound.level if provenance else None,
            **self.clock,
            "reference": list(self.paradigm.analysis.reference),
            "channels": list(self.channels),
            "filter_channels": list(self.filter_channels),
            "responses": [asdict(response) for response in self.responses],
            "communication": None,
            "modulators_hz": _by_side(self.paradigm.modulators_hz),
            "scores": scores_to_dict(self.scores),
        }
        trials = [self._identity() | _trial_to_dict(trial) for trial in self.trials]
        return {"trials": trials, "sessions": [session]}

    def _identity(self) -> dict[str, Any]:
        """Return the keys that say whose session an item of the JSON belongs to."""
        return {"participant": self.participant, "session": self.session}


def tone_pipeline(
    paradigm: Paradigm,
    eeg: EegInfo,
    decoders: Mapping[str, Decoder],
    extra_inputs: Inputs,
    *,
    unknown_sounds: bool = False,
) -> OnlinePipeline:
    """Return the pipeline for EEG with tones. The parameters are as for `OnlinePipeline`."""
    return OnlinePipeline(
        paradigm,
        decoders,
        eeg.channels,
        eeg.rate_hz,
        eeg.name,
        bad_channels=eeg.bad_channels,
        extra_inputs=extra_inputs,
        trials_before=eeg.trials_before,
        unknown_sounds=unknown_sounds,
    )


class TrialAnalyzer(Analyzer):
    """Runs the decoders on each trial.

    Parameters
    ----------
    paradigm : Paradigm
        The settings of the analysis.
    pipeline : TrialPipeline
        Holds the decoders' state, and the outcomes so far.
    """

    def __init__(self, paradigm: Paradigm, pipeline: TrialPipeline) -> None:
        self.paradigm, self.pipeline = paradigm, pipeline
        self.channels, self.notes = pipeline.channels, pipeline.notes

    def add(self, recording: Recording, event: Event) -> Sequence[Outcome]:
        """Take a finished event with its EEG, and return any trials that it decides."""
        return self.pipeline.add(recording, event)

    @property
    def learned_model(self) -> HybridModel | None:
        """What a decoder learned that the participant's next session can start from."""
        models = (decoder.learned_model for decoder in self.pipeline.decoders.values())
        return next(filter(None, models), None)

    def timed_outcomes(self, recording: LazyRecording) -> tuple[TimedOutcome, ...]:
        """Return each trial's outcome, with the times that the saved recording gives for it."""
        settings = self.paradigm.analysis
        events = session_events(recording, self.paradigm)
        durations_s = overall_durations_s(events)
        trials = []
        for outcome in self.pipeline.outcomes:
            event = outcome.listening.event
            n_windows = max(1, count_windows(event.duration_s, settings.window_s))
            played_s = n_windows * settings.window_s
            if self.pipeline.tail_s:  # Its pulses are all used, whether they fill a window or not.
                n_windows, played_s = ceil(event.duration_s / settings.window_s), event.duration_s
            listening_s = min(played_s, settings.windows * settings.window_s)
            overall_s = max(durations_s[event.sample], listening_s)
            onset_s = event.sample / recording.rate_hz
            trials.append(
                TimedOutcome(outcome, onset_s, n_windows, played_s, listening_s, overall_s)
            )
        return tuple(trials)

    def evoked(self, saved: SavedRecording) -> Evoked | None:
        """Return the mean responses to the attended and the ignored pulses of the cued trials."""
        pipeline = self.pipeline
        if not (self.paradigm.pulses.period_s or marks_pulses(saved.recording)):
            return None
        return average_pulses(
            pipeline.montage.apply_lazy(saved.recording),
            self.paradigm,
            pipeline.eeg_channels or pipeline.channels,
            [outcome.listening.event for outcome in pipeline.outcomes],
            pipeline.tail_s,
        )

    def result(self, saved: SavedRecording) -> TrialResult:
        """Join the decisions, live or not, with what the saved recording adds."""
        pipeline, provenance = self.pipeline, saved.provenance
        recording = pipeline.montage.apply_lazy(saved.recording)
        notes = list(self.notes)
        if n_lost := _count_lost_windows(pipeline.outcomes):
            notes.append(
                f"{n_lost} window(s) were rejected, as samples were lost, not numbers or bad."
            )
        if provenance and provenance.stopped:
            notes.append(f"The session ended early. {provenance.stopped}")
        return TrialResult(
            path=saved.path,
            provenance=provenance,
            notes=tuple(notes),
            paradigm=self.paradigm,
            channels=pipeline.channels,
            filter_channels=pipeline.filter_channels,
            rate_hz=recording.rate_hz,
            duration_s=recording.duration_s,
            clock=describe_sampling_rate(saved),
            trials=self.timed_outcomes(recording),
            spectra=average_spectra(recording, self.paradigm, pipeline.channels, pipeline.outcomes),
            evoked=self.evoked(saved),
            responses=pipeline.responses,
        )

    def warn_of_mismatches(self, saved: SavedRecording) -> None:
        """Note where a saved recording's events or channels do not suit the settings."""
        pipeline, paradigm = self.pipeline, self.paradigm
        marks_targets = any(event.label in TARGETS for event in saved.recording.events)
        # Another lab's pulses need no paradigm.
        if marks_targets and not (paradigm.pulses.period_s or pipeline.tail_s):
            self.notes.append(
                Message(
                    "It marks targets, but is read with a paradigm that has no pulses. "
                    "Name the paradigm that made it, as in {}.",
                    Option.PARADIGM.set_to("hybrid"),
                )
            )
        if lost := [one.number for one in pipeline.outcomes if one.reason == MOSTLY_LOST]:
            self.notes.append(
                f"{len(lost)} trial(s), of which the first is trial {lost[0]}, are mostly lost or "
                "marked bad. They are decided from what is left, and scored."
            )
        in_use = dict.fromkeys((*pipeline.channels, *pipeline.filter_channels))
        if bad := [channel for channel in in_use if channel in saved.excluded_channels]:
            self.notes.append(
                Message(
                    "Flat, bad or not EEG, but in use: {}. Leave them out with {}.",
                    listed(bad),
                    Option.CHANNELS,
                )
            )
        unused = [name for name in saved.excluded_channels if is_scalp(name) and name not in in_use]
        if unused and pipeline.filter_channels and not paradigm.analysis.filter_channels:
            self.notes.append(f"Set aside as flat, bad or not EEG: {listed(unused)}.")


def score_trials(
    trials: Sequence[TimedOutcome], people: Sequence[Hashable] | None = None
) -> dict[str, Score]:
    """Return each decoder's score over the trials whose cued side is known.

    ``people`` says whose each trial is. By default they are all one person's.
    """
    cued = [trial for trial in trials if trial.outcome.side]
    if not cued:
        return {}
    sides = [side for trial in cued if (side := trial.outcome.side)]
    if people is not None:
        people = [who for who, trial in zip(people, trials, strict=True) if trial.outcome.side]
    return {
        name: score(
            sides,
            [trial.outcome.decisions[name] for trial in cued],
            fmean(trial.listening_s for trial in cued),
            fmean(trial.overall_s for trial in cued),
            people,
        )
        for name in cued[0].outcome.decisions
    }


def scores_to_dict(scores: dict[str, Score]) -> dict[str, Any]:
    """Return scores as ``--json`` prints them."""
    return {
        name: asdict(one) | {"interval": list(one.interval), "above_chance": one.above_chance}
        for name, one in scores.items()
    }


def _count_lost_windows(outcomes: Sequence[Outcome]) -> int:
    """Count the windows that were rejected for missing samples, in each calibration only once."""
    screenings = {outcome.listening for outcome in outcomes}
    screenings |= {outcome.calibration for outcome in outcomes}
    return sum(
        rejection.reason == MISSING_SAMPLES
        for screening in screenings
        for rejection in screening.rejections
    )


def _by_side(values: Iterable[float] | None) -> dict[str, float | None]:
    return dict(zip(SIDES, values or (None, None), strict=True))


def _trial_to_dict(trial: TimedOutcome) -> dict[str, Any]:
    outcome = trial.outcome
    return {
        "trial": outcome.number,
        "onset": trial.onset_s,
        "side": outcome.side,
        "index": _by_side(outcome.index),
        "corrected_index": _by_side(outcome.corrected_index),
        "decisions": dict(outcome.decisions),
        "evidence": dict(outcome.evidence),
        "windows": len(outcome.listening.kept),
        "rejected": [
            {"window": item.window + 1, "reason": item.reason, "channels": list(item.channels)}
            for item in outcome.listening.rejections
        ],
        "reason": outcome.reason,
    }
