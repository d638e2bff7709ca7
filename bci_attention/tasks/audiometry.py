"""The audiometry task of Zanotelli (2011).

Several modulated tones play in each ear at once, in sweeps of a few windows. Each level goes on
until a sequential test has decided every tone, and the lowest level with a response is reported.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any, Final

import numpy as np
from threadpoolctl import threadpool_limits

from bci_attention.arrays import FloatArray
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.base import Decoder
from bci_attention.detection.audiometry import Audiometer
from bci_attention.eeg.events import list_codes
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import InputError
from bci_attention.messages import Action, Message, Option
from bci_attention.protocol.events import REST, SIDES, level_of, sweep_name
from bci_attention.protocol.paradigm import Audiometry, Paradigm
from bci_attention.protocol.schedule import (
    LEAD_IN_S,
    Schedule,
    Step,
    concatenate_blocks,
    steps_in_order,
)
from bci_attention.session.faults import TrialAbortedError
from bci_attention.session.operator import AFTER_A_PAUSE_S
from bci_attention.session.runner import Runner
from bci_attention.session.task import (
    Analyzer,
    EegInfo,
    LiveSession,
    Replay,
    SimulationSettings,
    Task,
)
from bci_attention.stimuli.level import NOMINAL_DB_SPL, MeterReadings, amplitudes
from bci_attention.stimuli.tones import chord
from bci_attention.tasks.audiogram import Audiogram
from bci_attention.tasks.replay import check_replayable

_LONG_SWEEP_S: Final = 60
"""Over a longer sweep, drift between the sound's clock and the amplifier's can hide a response."""


class SweepSounds:
    """An audiometry's sweeps. ``amplitudes`` are each tone's peaks at the loudest level."""

    def __init__(self, paradigm: Paradigm, rate_hz: int, readings: MeterReadings | None) -> None:
        settings, window_s = paradigm.audiometry, paradigm.analysis.window_s
        self._rate_hz, self._readings = rate_hz, readings
        self._tones = settings.tones(window_s)
        self._made: dict[float, FloatArray] = {}
        loudest_db = max(settings.levels_db_spl)
        self.amplitudes = amplitudes(loudest_db, 1, readings)
        if readings is None and loudest_db > NOMINAL_DB_SPL:
            raise InputError(
                f"Without meter readings nothing plays above a nominal {NOMINAL_DB_SPL} dB.",
                Message("Run {}, or lower audiometry.levels_db_spl.", Action.CALIBRATE_LEVEL),
            )
        for windows in {settings.sweep_windows, settings.windows % settings.sweep_windows} - {0}:
            if (np.abs(self._chords(windows * window_s)) * self.amplitudes).max() > 1:
                raise InputError(
                    f"At {loudest_db:g} dB SPL the tones together would clip.",
                    Message(
                        "Lower audiometry.levels_db_spl, or raise the volume and run {}.",
                        Action.CALIBRATE_LEVEL,
                    ),
                )

    def _chords(self, duration_s: float) -> FloatArray:
        if duration_s not in self._made:
            ears = [[tone[1:] for tone in self._tones if tone.side == side] for side in SIDES]
            chords = [chord(tones, duration_s, self._rate_hz) for tones in ears]
            self._made[duration_s] = np.column_stack(chords).astype(np.float32)
        return self._made[duration_s]

    def of(self, step: Step) -> FloatArray | None:
        """Return a step's samples, by time and ear, or ``None`` for a rest."""
        if (level_db := level_of(step.label)) is None:
            return None
        peaks = np.array(amplitudes(level_db, 1, self._readings), dtype=np.float32)
        return self._chords(step.duration_s) * peaks


class SweepAnalyzer(Analyzer):
    """Gives each sweep to the audiometer, which tests every tone in it."""

    def __init__(self, paradigm: Paradigm, eeg: EegInfo) -> None:
        self.audiometer = Audiometer(
            paradigm, eeg.channels, eeg.rate_hz, eeg.name, eeg.bad_channels
        )
        self.channels, self.notes = self.audiometer.channels, self.audiometer.notes

    def add(self, recording: Recording, event: Event) -> tuple[()]:
        """Take a finished event with its EEG. An audiometry has no trials to return."""
        self.audiometer.add(recording, event)
        return ()

    def result(self, saved: SavedRecording) -> Audiogram:
        """Join the tests, live or not, with what the saved recording adds."""
        audiometer, notes, provenance = self.audiometer, list(self.notes), saved.provenance
        last, usual = audiometer.plan.rule.last, Audiometry().windows
        if last < usual / 2 and any(exam.finding == "none" for exam in audiometer.exams):
            notes.append(
                f"A level had at most {last} windows, and usually has {usual}. So few miss faint "
                "responses: raise audiometry.windows before you take a tone for unheard."
            )
        if provenance and provenance.stopped:
            notes.append(f"The session ended early. {provenance.stopped}")
        return Audiogram(
            path=saved.path,
            provenance=provenance,
            notes=tuple(notes),
            channels=audiometer.channels,
            test=f"{audiometer.plan.detector} test, {audiometer.plan.label}",
            false_positive_rate=audiometer.plan.false_positive_rate,
            exams=audiometer.exams,
        )


class AudiometryTask(Task[SweepAnalyzer, SweepSounds]):
    """Sweeps of all the tones at each level in turn."""

    simulation = SimulationSettings(
        rate_hz=300, by_octaves=True, reuse_warning="Repeated noise adds false positives."
    )

    def __init__(self, paradigm: Paradigm) -> None:
        if not paradigm.audiometry.levels_db_spl:
            raise InputError("An audiometry has no level to test.", "Set audiometry.levels_db_spl.")
        super().__init__(paradigm)

    def schedule(self, *, seed: int, place: int, session: int) -> Schedule:
        """Return the most sweeps that each level may take, with a rest between levels."""
        settings, window_s = self.paradigm.audiometry, self.paradigm.analysis.window_s
        parts = []
        for level_db in settings.levels_db_spl:
            for done in range(0, settings.windows, settings.sweep_windows):
                windows = min(settings.sweep_windows, settings.windows - done)
                parts.append((sweep_name(level_db), windows * window_s))
            parts.append((REST, settings.rest_s))
        return steps_in_order(parts[:-1])

    def sounds(
        self, schedule: Schedule, rate_hz: int, readings: MeterReadings | None
    ) -> SweepSounds:
        """Synthesise the sweeps."""
        return SweepSounds(self.paradigm, rate_hz, readings)

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        """The modulators of the left ear's tones, and then of the right ear's."""
        tones = self.paradigm.audiometry.tones(self.paradigm.analysis.window_s)
        return tuple(tone.modulator_hz for tone in tones)

    @property
    def level_db_spl(self) -> float:
        """The loudest level that is tested."""
        return max(self.paradigm.audiometry.levels_db_spl)

    @property
    def steady_event(self) -> str:
        """The sweeps of the loudest level."""
        return sweep_name(self.level_db_spl)

    def moved_frequency(self, index: int, frequency_hz: float) -> dict[str, Any]:
        """Return the setting that moves one tone's modulator."""
        settings = self.paradigm.audiometry
        side, modulators_hz = "left", list(settings.left_modulators_hz)
        if index >= len(modulators_hz):
            index -= len(modulators_hz)
            side, modulators_hz = "right", list(settings.right_modulators_hz)
        modulators_hz[index] = frequency_hz
        return {f"audiometry.{side}_modulators_hz": modulators_hz}

    def decoder_names(self, requested: Sequence[str] | None, windows: int | None) -> Sequence[str]:
        """Refuse the options of decoders, since an audiometry has none."""
        if requested or windows:
            raise InputError(
                "An audiometry has no trials.",
                Message("Leave out {} and {}.", Option.DECODERS, Option.WINDOWS),
            )
        return ()

    def analyzer(self, eeg: EegInfo, decoders: Mapping[str, Decoder]) -> SweepAnalyzer:
        """Return an analyzer that tests every tone at every level."""
        return SweepAnalyzer(self.paradigm, eeg)

    def analyze(self, saved: SavedRecording, decoders: Mapping[str, Decoder]) -> SweepAnalyzer:
        """Test a saved recording's sweeps as the live session did."""
        recording, name = saved.recording, saved.path.name
        sweeps = [event for event in recording.events if level_of(event.label) is not None]
        if not sweeps:
            example = Option.EVENT_NAMES.set_to('"5=tones/60"', python="{5: 'tones/60'}")
            raise InputError(
                Message(
                    "{} has no sweep: no event is called tones/LEVEL, such as tones/60. {}",
                    name,
                    list_codes(recording.events),
                ),
                Message("Name its codes, as in {}.", example),
                Option.EVENT_NAMES,
            )
        analyzer = self.analyzer(EegInfo.of_recording(saved), decoders)
        analyzer.notes += saved.notes
        if not saved.provenance and any(sweep.duration_s > _LONG_SWEEP_S for sweep in sweeps):
            analyzer.notes.append(
                "It marks only the start of long stretches. If the sound's clock drifted against "
                "the amplifier's, responses are missed; a marker at each sweep allows for that."
            )
        window_s, most = self.paradigm.analysis.window_s, self.paradigm.audiometry.sweep_windows
        with threadpool_limits(1):  # As in a live session, so that sums round alike.
            for sweep in sweeps:
                for piece in _pieces(sweep, window_s, most, bare=not saved.provenance):
                    if piece.sample < recording.count:
                        analyzer.add(recording.around(piece), piece)
        return analyzer

    def script(self, live: LiveSession[SweepAnalyzer, SweepSounds]) -> Callable[[Runner], None]:
        """Return the script that ends each level as soon as its tones are decided."""
        return partial(_play_levels, live)

    def replay(self, saved: SavedRecording, schedule: Schedule) -> Replay:
        """Play as many sweeps as fit into the recording."""
        check_replayable(saved, self.paradigm)
        name, spare_s = saved.path.name, LEAD_IN_S + len(self.paradigm.audiometry.levels_db_spl)
        steps = tuple(s for s in schedule if s.end_s <= saved.recording.duration_s - spare_s)
        if not steps:
            raise InputError(f"{name} is shorter than one sweep.", "Replay a longer recording.")
        return Replay(steps, 0.0, [f"{name} is replayed, so this EEG does not hear these tones."])


def _play_levels(live: LiveSession[SweepAnalyzer, SweepSounds], runner: Runner) -> None:
    audiometer, operator = live.analyzer.audiometer, live.operator
    onset_s = 0.0
    for label, steps in groupby(live.setup.schedule, key=lambda step: step.label):
        sweeps, level_db = [(step,) for step in steps], level_of(label)
        if level_db is None:  # The rest between two levels.
            onset_s = runner.elapsed_s + sweeps[0][0].duration_s
            continue
        settled = partial(audiometer.settled, level_db)
        while sweeps and not settled():
            try:
                runner.play(
                    concatenate_blocks(sweeps, onset_s),
                    live.sounds.of,
                    until=settled,
                    each_turn=partial(operator.check, runner),
                )
                sweeps = []
            except TrialAbortedError as aborted:
                sweeps = sweeps[runner.analysed :]
                operator.wait_to_resume(runner, aborted)
                operator.repeating, onset_s = False, runner.elapsed_s + AFTER_A_PAUSE_S
        runner.observer.told(_describe_level(audiometer, level_db))


def _describe_level(audiometer: Audiometer, level_db: float) -> str:
    exams = [exam for exam in audiometer.exams if exam.level_db == level_db]
    found = sum(exam.finding == "response" for exam in exams)
    seconds = max((exam.seconds for exam in exams), default=0)
    return f"At {level_db:g} dB, {found} of {len(exams)} tones had a response, in {seconds:.0f} s."


def _pieces(sweep: Event, window_s: float, most: int, *, bare: bool) -> list[Event]:
    """Cut a long event at whole windows, where every modulator is back in phase."""
    count = min(count_windows(sweep.duration_s, window_s), 10_000) or most * bare
    if count <= most and sweep.duration_s >= window_s:
        return [sweep]
    starts = range(0, count, most)
    return [
        sweep.inner(sweep.label, at * window_s, min(most, count - at) * window_s) for at in starts
    ]
