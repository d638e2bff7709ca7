"""The cued attention task of Souza (2018).

After a calibration with attention on neither ear, each trial's cue tells the participant which
ear to attend to, and the decoders try to tell which it was.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bci_attention.dataset.provenance import Provenance
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.base import Decoder, Inputs
from bci_attention.decoding.pipeline import OnlinePipeline, Outcome
from bci_attention.decoding.registry import PUBLISHED_DECODERS
from bci_attention.protocol.events import CALIBRATION, REST, SIDES, TRIALS, Side, is_analysed
from bci_attention.protocol.paradigm import Paradigm, is_prime
from bci_attention.protocol.schedule import (
    Schedule,
    concatenate_blocks,
    draw_targets,
    split_into_blocks,
    steps_in_order,
)
from bci_attention.session.task import EegInfo, Remainder, Replay, Task
from bci_attention.stimuli.level import MeterReadings
from bci_attention.tasks.replay import check_replayable, fit_to_recording
from bci_attention.tasks.sounds import ToneSounds
from bci_attention.tasks.trial_events import events_to_decode
from bci_attention.tasks.trials import TrialAnalyzer


class AttentionTask(Task[TrialAnalyzer, ToneSounds]):
    """A calibration and cued trials, with one modulated tone in each ear."""

    def schedule(self, *, seed: int, place: int, session: int) -> Schedule:
        """Return every step of a session, in order. The silence after a cue is not a step."""
        order = block_order(self.paradigm, seed=seed, place=place, session=session)
        pulses, rng = self.paradigm.pulses, np.random.default_rng([seed, session, place, 1])
        return tuple(
            replace(step, targets=draw_targets(pulses, step.label, step.duration_s, rng))
            for step in steps_in_order(_block_parts(self.paradigm, order))
        )

    def sounds(
        self, schedule: Schedule, rate_hz: int, readings: MeterReadings | None
    ) -> ToneSounds:
        """Synthesise the tones of a schedule."""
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

    def analyzer(
        self,
        eeg: EegInfo,
        decoders: Mapping[str, Decoder],
        extra_inputs: Inputs = Inputs.CLEAN_WINDOWS,
    ) -> TrialAnalyzer:
        """Return an analyzer that runs the decoders on each trial."""
        return TrialAnalyzer(self.paradigm, eeg, decoders, extra_inputs)

    def analyze(
        self,
        saved: SavedRecording,
        decoders: Mapping[str, Decoder],
        *,
        extra_inputs: Inputs = Inputs.CLEAN_WINDOWS,
        on_trial: Callable[[OnlinePipeline, Outcome], None] | None = None,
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
        events = events_to_decode(saved, self.paradigm, notes.append)
        start = saved.provenance.start_decoder if saved.provenance else None
        model = start.model if start else None
        started = {name: decoder.starting_from(model) for name, decoder in decoders.items()}
        analyzer = self.analyzer(EegInfo.of_recording(saved), started, extra_inputs)
        analyzer.notes[:0] = notes
        with threadpool_limits(1):  # As in a live session, so that sums round alike.
            for event in events:
                excerpt = (
                    recording.around(event) if is_analysed(event.label) else recording.read(0, 0)
                )
                for outcome in analyzer.add(excerpt, event):
                    if on_trial:
                        on_trial(analyzer.pipeline, outcome)
        analyzer.warn_of_recording(saved)
        return analyzer

    def replay(self, saved: SavedRecording, schedule: Schedule) -> Replay:
        """Follow the recording's own trials, or else play as much of the schedule as fits."""
        check_replayable(saved, self.paradigm)
        return fit_to_recording(saved, self.paradigm, schedule)

    def remainder(self, earlier: Provenance, events: Sequence[str]) -> Remainder | None:
        """Return a new calibration and the trials that an earlier session did not finish."""
        schedule = self.schedule(
            seed=earlier.seed, place=earlier.place or 0, session=earlier.session
        )
        blocks = split_into_blocks(schedule)
        trials = [block for block in blocks if any(step.label in TRIALS for step in block)]
        done = earlier.trials_before
        if CALIBRATION in events:  # Trials without one cannot be decided, and are played again.
            for label in (label for label in events if label in TRIALS):
                if done < len(trials) and any(step.label == label for step in trials[done]):
                    done += 1
        if not 0 < done < len(trials):
            return None
        remaining = [block for block in blocks if block not in trials] + trials[done:]
        return Remainder(concatenate_blocks(remaining, 0.0), done, len(trials))


def default_decoders(paradigm: Paradigm) -> tuple[str, ...]:
    """Return the decoders that suit a paradigm."""
    return ("matched", "hybrid") if paradigm.pulses.period_s else (*PUBLISHED_DECODERS, "matched")


def block_order(paradigm: Paradigm, *, seed: int, place: int, session: int) -> list[Side | None]:
    """Return the side to attend in each block; ``None`` is the calibration.

    ``place`` counts people within a condition from 0. Places 0 and 1 get mirrored orders, as
    do 2 and 3, so that each repetition is balanced over people. A shuffled calibration moves
    through every position, from pair to pair and from session to session.
    """
    count = paradigm.trials.count
    rng = np.random.default_rng([seed, session])
    ears = rng.permutation(np.arange(count) + rng.integers(2))
    order: list[Side | None] = [SIDES[(ear + place) % 2] for ear in ears]
    position = 0
    if paradigm.calibration.position == "shuffled":
        positions = np.random.default_rng(seed).permutation(count + 1)
        position = positions[(place // 2 + session) % (count + 1)]
    order.insert(position, None)
    return order


def _block_parts(paradigm: Paradigm, order: list[Side | None]) -> list[tuple[str | None, float]]:
    trials, calibration = paradigm.trials, paradigm.calibration
    parts: list[tuple[str | None, float]] = []
    for side in order:
        if side is None:
            parts += [("cue/both", calibration.cue_s), (CALIBRATION, paradigm.calibration_s)]
            parts += [(REST, calibration.rest_s)]
        else:
            parts += [(f"cue/{side}", trials.cue_s), (None, trials.silence_s)]
            parts += [(f"listen/{side}", paradigm.listening_s), (REST, trials.rest_s)]
    if calibration.position == "shuffled":
        parts.pop()  # Shuffled blocks have rests between them only.
    return parts
