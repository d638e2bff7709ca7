"""The cued attention task of Souza (2018).

After a calibration with attention on neither ear, each trial's cue tells the participant which
ear to attend to, and the decoders try to tell which it was. This module holds the order and the
timing of those blocks, and how a session is analysed again, replayed and resumed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, Any, Final

import numpy as np
from threadpoolctl import threadpool_limits

from bci_attention.dataset.provenance import Provenance
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.base import Decoder
from bci_attention.decoding.erp_epochs import marked_targets
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.pipeline import Outcome, TrialPipeline
from bci_attention.decoding.registry import PUBLISHED_DECODERS
from bci_attention.eeg.recording import Event, LazyRecording
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import CALIBRATION, REST, SIDES, TRIALS, Side, is_analysed
from bci_attention.protocol.paradigm import MAX_SESSION_S, MAX_SOUND_S, Paradigm, is_prime
from bci_attention.protocol.schedule import (
    LEAD_IN_S,
    Schedule,
    Step,
    concatenate_blocks,
    draw_targets,
    split_into_blocks,
    steps_in_order,
)
from bci_attention.session.task import EegInfo, Remainder, Replay, Task
from bci_attention.stimuli.level import MeterReadings
from bci_attention.tasks.trial_events import check_replayable, events_to_decode, session_events
from bci_attention.tasks.trials import TrialAnalyzer, tone_pipeline

if TYPE_CHECKING:
    from bci_attention.tasks.sounds import ToneSounds

_REPLAY_OVERRUN_S: Final = 0.05
"""How far a step may end after a replayed recording does, since saved times are rounded."""


class AttentionTask(Task[TrialAnalyzer, "ToneSounds"]):
    """A calibration and cued trials, with one modulated tone in each ear."""

    def schedule(self, *, seed: int, place: int, session: int) -> Schedule:
        """Return every step of a session, in order. The silence after a cue is not a step."""
        order = block_order(self.paradigm, seed=seed, place=place, session=session)
        pulses, rng = self.paradigm.pulses, np.random.default_rng([seed, session, place, 1])
        return tuple(
            replace(
                step.with_pulses(pulses),
                targets=draw_targets(pulses, step.label, step.duration_s, rng),
            )
            for step in steps_in_order(_step_durations(self.paradigm, order))
        )

    def sounds(
        self, schedule: Schedule, rate_hz: int, readings: MeterReadings | None
    ) -> "ToneSounds":
        """Synthesise the tones of a schedule."""
        # Reading and analysing a recording must not load the synthesiser or libsndfile.
        from bci_attention.tasks.sounds import ToneSounds

        return ToneSounds(self.paradigm, schedule, rate_hz, readings)

    def moved_frequency(self, index: int, frequency_hz: float) -> dict[str, Any] | None:
        """Return the setting that moves one ear's modulator, if it would be played there."""
        cycles = round(frequency_hz * self.paradigm.analysis.window_s)
        if self.paradigm.sound.prime_cycles and not is_prime(cycles):
            return None
        return {f"{SIDES[index]}.modulator_hz": frequency_hz}

    def decoder_names(self, requested: Sequence[str] | None, windows: int | None) -> Sequence[str]:
        """Return the user's decoders, or else those that suit the paradigm."""
        return requested or default_decoders(self.paradigm)

    def default_decoders(self, saved: SavedRecording) -> Sequence[str]:
        """Return the decoders that suit the paradigm."""
        return default_decoders(self.paradigm)

    def analyzer(
        self,
        eeg: EegInfo,
        decoders: Mapping[str, Decoder],
        extra_inputs: Inputs = Inputs.CLEAN_WINDOWS,
    ) -> TrialAnalyzer:
        """Return an analyzer that runs the decoders on each trial."""
        return TrialAnalyzer(
            self.paradigm, tone_pipeline(self.paradigm, eeg, decoders, extra_inputs)
        )

    def events(self, saved: SavedRecording, warn: Callable[[str], None]) -> list[Event]:
        """Return a saved recording's steps, and refuse it if they cannot be decoded."""
        return events_to_decode(saved, self.paradigm, warn)

    def why_no_tones(self, saved: SavedRecording) -> str | None:
        """Return why a recording's steady-state responses cannot be decoded, if that is so."""
        return None

    def _analyzer_of(
        self, saved: SavedRecording, decoders: Mapping[str, Decoder], extra_inputs: Inputs
    ) -> TrialAnalyzer:
        return self.analyzer(EegInfo.of_recording(saved), decoders, extra_inputs)

    def analyze(
        self,
        saved: SavedRecording,
        decoders: Mapping[str, Decoder],
        *,
        extra_inputs: Inputs = Inputs.CLEAN_WINDOWS,
        on_trial: Callable[[TrialPipeline, Outcome], None] | None = None,
    ) -> TrialAnalyzer:
        """Decide a saved recording's trials as the live session did, one in memory at a time.

        Parameters
        ----------
        saved : SavedRecording
            The recording.
        decoders : mapping of str to Decoder
            The decoders to run. They start from whatever the live session started from.
        extra_inputs : Inputs
            What to compute of each trial for ``on_trial``, besides what the decoders read.
        on_trial : callable, optional
            Is given the pipeline and each outcome, while that trial is still in memory.

        Returns
        -------
        TrialAnalyzer
            The analyzer, which has been given every event.
        """
        recording, notes = saved.recording, saved.notes
        events = self.events(saved, notes.append)
        start_decoder = saved.provenance.start_decoder if saved.provenance else None
        model = start_decoder.model if start_decoder else None
        decoders = {name: decoder.starting_from(model) for name, decoder in decoders.items()}
        analyzer = self._analyzer_of(saved, decoders, extra_inputs)
        analyzer.notes[:0] = notes
        with threadpool_limits(1):  # As in a live session, so that sums round alike.
            for event in events:
                if is_analysed(event.label):
                    excerpt = recording.around(event)
                else:
                    excerpt = recording.read(0, 0)  # Only its name and time are needed.
                for outcome in analyzer.add(excerpt, event):
                    if on_trial:
                        on_trial(analyzer.pipeline, outcome)
        analyzer.warn_of_mismatches(saved)
        return analyzer

    def replay(self, saved: SavedRecording, schedule: Schedule) -> Replay:
        """Fit the session to a recording that stands in for the amplifier.

        A recording that has trials is followed event by event, since any other order would
        mislabel them. Any other recording gets as much of the schedule as it has time for.
        """
        check_replayable(saved, self.paradigm)
        name, recording = saved.path.name, saved.recording
        events = session_events(recording, self.paradigm)
        if any(event.label in TRIALS for event in events):
            first_onset_s = events[0].sample / recording.rate_hz
            schedule = _recorded_schedule(recording, events, self.paradigm)
            _check_same_modulators(saved, self.paradigm)
            notes = [f"{name} has events of its own, and the session follows them."]
        else:
            first_onset_s = LEAD_IN_S
            notes = [f"{name} has no trials of its own: this EEG never heard these sounds."]

        last_end_s = min(recording.duration_s - first_onset_s, MAX_SESSION_S) + _REPLAY_OVERRUN_S
        steps = tuple(step for step in schedule if step.duration_s and step.end_s <= last_end_s)
        labels = {step.label for step in steps}
        if CALIBRATION not in labels or labels.isdisjoint(TRIALS):
            raise InputError(
                f"{name} lasts {recording.duration_s:.0f} s, and does not hold a calibration and "
                "a trial.",
                Message(
                    "Replay a longer recording, or shorten the paradigm with {}.", Option.OVERRIDES
                ),
            )
        if any(step.label != REST for step in schedule[len(steps) :]):
            notes.append(
                f"{name} ends after {recording.duration_s:.0f} s, and so will the session."
            )
        return Replay(steps, first_onset_s - LEAD_IN_S, notes)

    def remainder(self, earlier: Provenance, events: Sequence[str]) -> Remainder | None:
        """Return a new calibration and the trials that an earlier session did not finish."""
        schedule = self.schedule(
            seed=earlier.seed, place=earlier.place or 0, session=earlier.session
        )
        blocks = split_into_blocks(schedule)
        trials = [block for block in blocks if any(step.label in TRIALS for step in block)]
        n_done = earlier.trials_before
        if CALIBRATION in events:  # Trials without one cannot be decided, and are played again.
            for label in events:
                if label not in TRIALS or n_done >= len(trials):
                    continue
                if any(step.label == label for step in trials[n_done]):
                    n_done += 1
        if not 0 < n_done < len(trials):
            return None
        remaining = [block for block in blocks if block not in trials] + trials[n_done:]
        return Remainder(concatenate_blocks(remaining, 0.0), n_done, len(trials))


def default_decoders(paradigm: Paradigm) -> tuple[str, ...]:
    """Return the decoders that suit a paradigm. The hybrid decoder needs pulses."""
    return ("matched", "hybrid") if paradigm.pulses.period_s else (*PUBLISHED_DECODERS, "matched")


def block_order(paradigm: Paradigm, *, seed: int, place: int, session: int) -> list[Side | None]:
    """Return the counterbalanced order of a session's blocks.

    The two sides come equally often, in random order. A shuffled calibration moves through every
    position, from one pair of participants to the next and from session to session.

    Parameters
    ----------
    paradigm : Paradigm
        Gives the number of trials and the calibration's position.
    seed : int
        Fixes the random order.
    place : int
        The participant's place in their condition, from 0. Places 0 and 1 get mirrored orders,
        as do 2 and 3, so that each repetition is balanced over participants.
    session : int
        The session's number, from 1.

    Returns
    -------
    list of {"left", "right"} or None
        The side to attend to in each block. ``None`` is the calibration.
    """
    n_trials = paradigm.trials.count
    rng = np.random.default_rng([seed, session])
    # The offset chooses which side gets the extra trial of an odd number.
    numbers = rng.permutation(np.arange(n_trials) + rng.integers(2))
    order: list[Side | None] = [SIDES[(number + place) % 2] for number in numbers]
    position = 0
    if paradigm.calibration.position == "shuffled":
        positions = np.random.default_rng(seed).permutation(n_trials + 1)
        position = positions[(place // 2 + session) % (n_trials + 1)]
    order.insert(position, None)
    return order


def _step_durations(paradigm: Paradigm, order: list[Side | None]) -> list[tuple[str | None, float]]:
    """Return each step's label and duration in seconds. An unmarked silence has no label."""
    trials, calibration = paradigm.trials, paradigm.calibration
    steps: list[tuple[str | None, float]] = []
    for side in order:
        if side is None:
            steps += [
                ("cue/both", calibration.cue_s),
                (CALIBRATION, paradigm.calibration_s),
                (REST, calibration.rest_s),
            ]
        else:
            steps += [
                (f"cue/{side}", trials.cue_s),
                (None, trials.silence_s),
                (f"listen/{side}", paradigm.listening_s),
                (REST, trials.rest_s),
            ]
    if calibration.position == "shuffled":
        steps.pop()  # Shuffled blocks have rests between them only.
    return steps


def _recorded_schedule(
    recording: LazyRecording, events: Sequence[Event], paradigm: Paradigm
) -> Schedule:
    """Return a step for each event of a recorded session, timed from the first, with its targets.

    No step overlaps the next, and calibrations and trials are cut to whole windows.
    """
    window_s, first_onset_s = paradigm.analysis.window_s, events[0].sample / recording.rate_hz
    onsets_s = [event.sample / recording.rate_hz - first_onset_s for event in events]
    steps = []
    for event, onset_s, next_onset_s in zip(events, onsets_s, [*onsets_s[1:], inf], strict=True):
        duration_s = min(event.duration_s, next_onset_s - onset_s, MAX_SOUND_S)
        if is_analysed(event.label):
            duration_s = count_windows(duration_s, window_s) * window_s
        step = Step(event.label, onset_s, duration_s).with_pulses(paradigm.pulses)
        steps.append(replace(step, targets=marked_targets(recording.events, event, step.pulses)))
    return tuple(steps)


def _check_same_modulators(saved: SavedRecording, paradigm: Paradigm) -> None:
    """Refuse to replay a session whose responses are not at the frequencies to be decoded."""
    if saved.provenance and saved.provenance.paradigm.modulators_hz != paradigm.modulators_hz:
        left_hz, right_hz = saved.provenance.paradigm.modulators_hz
        raise InputError(
            f"{saved.path.name} was recorded with modulators at {left_hz:.2f} and "
            f"{right_hz:.2f} Hz, and this paradigm has others.",
            "Replay it with the paradigm and settings that made it.",
        )
