"""The audiometry task of Zanotelli (2011).

Several modulated tones play in each ear at once, in sweeps of a few windows. Each level goes on
until a sequential test has decided every tone, and the lowest level with a response is reported.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import groupby
from typing import Any, ClassVar, Final

import numpy as np
from threadpoolctl import threadpool_limits

from bci_attention.arrays import FloatArray
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.base import Decoder
from bci_attention.detection.audiometry import Audiometer, Threshold, ToneResult, find_thresholds
from bci_attention.eeg.events import describe_codes
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import InputError
from bci_attention.messages import Action, Message, Option
from bci_attention.protocol.events import REST, SIDES, sweep_level_db, sweep_name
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
    TaskResult,
)
from bci_attention.stimuli.level import NOMINAL_DB_SPL, MeterReadings, amplitudes
from bci_attention.stimuli.tones import multi_tone
from bci_attention.tasks.trial_events import check_replayable

_LONG_SWEEP_S: Final = 60
"""Over a longer sweep, drift between the sound's clock and the amplifier's can hide a response."""
_MAX_EVENT_WINDOWS: Final = 10_000
"""The most windows that are read of one event, whatever duration its file gives it."""


class SweepSounds:
    """The sound of each sweep: the sum of an ear's modulated tones, all at one level.

    Parameters
    ----------
    paradigm : Paradigm
        Gives the tones, the levels and the length of a sweep.
    rate_hz : int
        The sound device's sampling rate.
    readings : MeterReadings or None
        The device's level calibration, if it has one.

    Attributes
    ----------
    amplitudes : tuple of float
        One tone's peak in each ear at the loudest level, where 1 is full scale.

    Raises
    ------
    InputError
        If the loudest level needs meter readings that are missing, or would clip.
    """

    def __init__(self, paradigm: Paradigm, rate_hz: int, readings: MeterReadings | None) -> None:
        settings, window_s = paradigm.audiometry, paradigm.analysis.window_s
        self._rate_hz, self._readings = rate_hz, readings
        self._tones = settings.tones(window_s)
        self._cache: dict[float, FloatArray] = {}
        loudest_db = max(settings.levels_db_spl)
        self.amplitudes = amplitudes(loudest_db, 1, readings)
        if readings is None and loudest_db > NOMINAL_DB_SPL:
            raise InputError(
                f"Without meter readings nothing plays above a nominal {NOMINAL_DB_SPL} dB.",
                Message("Run {}, or lower audiometry.levels_db_spl.", Action.CALIBRATE_LEVEL),
            )
        last_sweep_windows = settings.windows % settings.sweep_windows
        for n_windows in {settings.sweep_windows, last_sweep_windows} - {0}:
            if (np.abs(self._unit_sweep(n_windows * window_s)) * self.amplitudes).max() > 1:
                raise InputError(
                    f"At {loudest_db:g} dB SPL the tones together would clip.",
                    Message(
                        "Lower audiometry.levels_db_spl, or raise the volume and run {}.",
                        Action.CALIBRATE_LEVEL,
                    ),
                )

    def _unit_sweep(self, duration_s: float) -> FloatArray:
        """Return a sweep in which each tone's peak is 1, in shape (n_samples, 2)."""
        if duration_s not in self._cache:
            ears = []
            for side in SIDES:
                tones = [(t.carrier_hz, t.modulator_hz) for t in self._tones if t.side == side]
                ears.append(multi_tone(tones, duration_s, self._rate_hz))
            self._cache[duration_s] = np.column_stack(ears).astype(np.float32)
        return self._cache[duration_s]

    def of(self, step: Step) -> FloatArray | None:
        """Return a step's samples in shape (n_samples, 2), or ``None`` for a rest."""
        if (level_db := sweep_level_db(step.label)) is None:
            return None
        peaks = np.array(amplitudes(level_db, 1, self._readings), dtype=np.float32)
        return self._unit_sweep(step.duration_s) * peaks


@dataclass(frozen=True, kw_only=True)
class Audiogram(TaskResult):
    """The result of one audiometry, in figures and in words.

    Attributes
    ----------
    channels : tuple of str
        The electrodes that were tested.
    test : str
        The detector and the stopping rule, in words.
    false_positive_rate : float
        The chance that a tone which is not heard shows a response.
    tone_results : tuple of ToneResult
        The sequential test of each tone at each level.
    """

    channels: tuple[str, ...]
    test: str
    false_positive_rate: float
    tone_results: tuple[ToneResult, ...]
    report_template: ClassVar[str | None] = "audiogram.html"

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        """The lowest level with a response, by ear and carrier."""
        return find_thresholds(self.tone_results)

    @property
    def unit(self) -> str:
        """What the levels are in. Without meter readings they are only nominal."""
        calibrated = self.provenance and self.provenance.sound.level_db_spl is not None
        return "dB SPL" if calibrated else "dB (uncalibrated)"

    def summary(self) -> list[str]:
        """Return each tone's lowest level with a response, and then the caveats."""
        tones = [
            f"{one.ear.capitalize()}, {one.carrier_hz:g} Hz: {self.describe(one)}"
            for one in self.thresholds
        ]
        return [f"The lowest level with a response, in {self.unit}:", *tones, *self.caveats()]

    def terminal_lines(self, *, one_of_many: bool) -> list[str]:
        """Return the summary as a table under the file's name."""
        rows = [
            f"  {one.ear:<5} {one.carrier_hz:>5g} Hz  {self.describe(one)}"
            for one in self.thresholds
        ]
        heading = f"{self.path.name}: the lowest level with a response, in {self.unit}"
        return [heading, *rows, *self.caveats()]

    @staticmethod
    def describe(threshold: Threshold) -> str:
        """Return the lowest level with a response, and what limits that."""
        level_db, silent_db = threshold.level_db, threshold.silent_db
        if level_db is None:
            return "undecided" if silent_db is None else f"no response up to {silent_db:g}"
        if threshold.doubtful:
            return f"{level_db:g}, but none when louder: perhaps a false positive"
        if silent_db is None:
            return f"{level_db:g} or lower"
        return f"{level_db:g} (none at {silent_db:g})"

    def caveats(self) -> list[str]:
        """Return what an audiometry's levels do and do not show."""
        if not self.tone_results:
            return ["No sweep was recorded whole, so there are no levels."]
        sentences = [
            f"A tone that is not heard shows a response by chance in "
            f"{100 * self.false_positive_rate:.2g}% of exams, and there were "
            f"{len(self.tone_results)}. A response appears only some way above the level at "
            "which a tone is first heard. This is not a diagnosis."
        ]
        if "uncorrected" in self.test:
            sentences.insert(0, "The exams use the published rule, uncorrected for repeated tests.")
        if self.unit != "dB SPL" and not self.listener:
            sentences.append("The levels are uncalibrated: only their differences mean anything.")
        return sentences

    def to_dict(self) -> dict[str, list[dict[str, Any]]]:
        """Return its item of the JSON's ``audiometry``."""
        audiometry = {
            "path": str(self.path),
            "participant": self.participant,
            "session": self.session,
            "listener": self.listener,
            "unit": self.unit,
            "channels": list(self.channels),
            "test": self.test,
            "false_positive_rate": self.false_positive_rate,
            "thresholds": [asdict(threshold) for threshold in self.thresholds],
            "exams": [
                {"ear": result.tone.side, "carrier_hz": result.tone.carrier_hz}
                | {key: value for key, value in vars(result).items() if key != "tone"}
                for result in self.tone_results
            ],
        }
        return {"audiometry": [audiometry]}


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
        max_windows, usual_windows = audiometer.plan.rule.last, Audiometry().windows
        any_absent = any(result.finding == "none" for result in audiometer.results)
        if any_absent and max_windows < usual_windows / 2:
            notes.append(
                f"A level had at most {max_windows} windows, and usually has {usual_windows}. So "
                "few miss faint responses: raise audiometry.windows before you take a tone for "
                "unheard."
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
            tone_results=audiometer.results,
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
        steps = []
        for level_db in settings.levels_db_spl:
            for first in range(0, settings.windows, settings.sweep_windows):
                n_windows = min(settings.sweep_windows, settings.windows - first)
                steps.append((sweep_name(level_db), n_windows * window_s))
            steps.append((REST, settings.rest_s))
        return steps_in_order(steps[:-1])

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
        events = [event for event in recording.events if sweep_level_db(event.label) is not None]
        if not events:
            example = Option.EVENT_NAMES.set_to('"5=tones/60"', python="{5: 'tones/60'}")
            raise InputError(
                Message(
                    "{} has no sweep: no event is called tones/LEVEL, such as tones/60. {}",
                    name,
                    describe_codes(recording.events),
                ),
                Message("Name its codes, as in {}.", example),
                Option.EVENT_NAMES,
            )
        analyzer = self.analyzer(EegInfo.of_recording(saved), decoders)
        analyzer.notes += saved.notes
        if not saved.provenance and any(event.duration_s > _LONG_SWEEP_S for event in events):
            analyzer.notes.append(
                "It marks only the start of long stretches. If the sound's clock drifted against "
                "the amplifier's, responses are missed; a marker at each sweep allows for that."
            )
        with threadpool_limits(1):  # As in a live session, so that sums round alike.
            for event in events:
                for sweep in _split_into_sweeps(event, self.paradigm, ours=bool(saved.provenance)):
                    if sweep.sample < recording.count:
                        analyzer.add(recording.around(sweep), sweep)
        return analyzer

    def script(self, live: LiveSession[SweepAnalyzer, SweepSounds]) -> Callable[[Runner], None]:
        """Return the script that ends each level as soon as its tones are decided."""
        return partial(_play_levels, live)

    def replay(self, saved: SavedRecording, schedule: Schedule) -> Replay:
        """Play as many sweeps as fit into the recording."""
        check_replayable(saved, self.paradigm)
        name, spare_s = saved.path.name, LEAD_IN_S + len(self.paradigm.audiometry.levels_db_spl)
        available_s = saved.recording.duration_s - spare_s
        steps = tuple(step for step in schedule if step.end_s <= available_s)
        if not steps:
            raise InputError(f"{name} is shorter than one sweep.", "Replay a longer recording.")
        return Replay(steps, 0.0, [f"{name} is replayed, so this EEG does not hear these tones."])


def _play_levels(live: LiveSession[SweepAnalyzer, SweepSounds], runner: Runner) -> None:
    """Play each level until its tones are decided, and play again any sweep that is broken off."""
    audiometer, operator = live.analyzer.audiometer, live.operator
    onset_s = 0.0
    for label, steps in groupby(live.setup.schedule, key=lambda step: step.label):
        level_db = sweep_level_db(label)
        if level_db is None:  # The rest between two levels.
            onset_s = runner.elapsed_s + next(steps).duration_s
            continue
        sweeps = [(step,) for step in steps]
        is_settled = partial(audiometer.settled, level_db)
        while sweeps and not is_settled():
            try:
                runner.play(
                    concatenate_blocks(sweeps, onset_s),
                    live.sounds.of,
                    until=is_settled,
                    on_tick=partial(operator.check, runner),
                )
                break
            except TrialAbortedError as aborted:
                sweeps = sweeps[runner.analysed_count :]
                operator.wait_to_resume(runner, aborted)
                operator.repeating = False
                onset_s = runner.elapsed_s + AFTER_A_PAUSE_S
        runner.observer.told(_describe_level(audiometer, level_db))


def _describe_level(audiometer: Audiometer, level_db: float) -> str:
    results = [result for result in audiometer.results if result.level_db == level_db]
    n_found = sum(result.finding == "response" for result in results)
    duration_s = max((result.seconds for result in results), default=0)
    return (
        f"At {level_db:g} dB, {n_found} of {len(results)} tones had a response, "
        f"in {duration_s:.0f} s."
    )


def _split_into_sweeps(event: Event, paradigm: Paradigm, *, ours: bool) -> list[Event]:
    """Cut a long event into sweeps at whole windows, where every modulator is back in phase.

    An event that is shorter than a window is dropped if our own session recorded it. In any
    other recording it is a trigger, which marks the start of one whole sweep.
    """
    window_s, sweep_windows = paradigm.analysis.window_s, paradigm.audiometry.sweep_windows
    n_windows = min(count_windows(event.duration_s, window_s), _MAX_EVENT_WINDOWS)
    if not n_windows and not ours:
        n_windows = sweep_windows
    if n_windows <= sweep_windows and event.duration_s >= window_s:
        return [event]
    return [
        event.inner(event.label, first * window_s, min(sweep_windows, n_windows - first) * window_s)
        for first in range(0, n_windows, sweep_windows)
    ]
