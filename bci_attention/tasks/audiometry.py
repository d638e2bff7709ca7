"""What an audiometry gives, live or from its recording."""

import threading
from dataclasses import asdict, dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from queue import Queue
from typing import Any

from threadpoolctl import threadpool_limits

from bci_attention.dataset.meter_readings import load_readings
from bci_attention.dataset.provenance import Provenance
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.detection.audiometry import Audiometer, Threshold, ToneExam, find_thresholds
from bci_attention.eeg.events import list_codes
from bci_attention.eeg.recording import Event
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import InputError
from bci_attention.io.readers import identify
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import level_of
from bci_attention.protocol.paradigm import Audiometry, Paradigm
from bci_attention.protocol.schedule import concatenate_blocks
from bci_attention.session.faults import TrialAbortedError
from bci_attention.session.observer import Observer
from bci_attention.session.operator import Controls
from bci_attention.session.plan import Plan
from bci_attention.session.rigs import Setup
from bci_attention.session.run_session import describe_session, record_session
from bci_attention.session.runner import Runner
from bci_attention.tasks.attention import AFTER_A_PAUSE_S
from bci_attention.tasks.sounds import SweepSounds


def conduct_audiometry(
    plan: Plan,
    setup: Setup,
    observer: Observer,
    stop: threading.Event,
    requests: Queue[str] | None = None,
) -> Audiometer:
    """Run and save an audiometry, and return its exams."""
    amplifier = setup.rig.amplifier
    audiometer = Audiometer(plan.paradigm, amplifier.channels, amplifier.rate_hz, amplifier.name)

    readings = load_readings(plan.slot.root, setup.rig.speaker.name)
    sounds = SweepSounds(plan.paradigm, setup.rig.speaker.rate_hz, readings)
    provenance = describe_session(plan, setup, (), sounds.amplitudes, readings)

    controls = Controls(requests, observer, stop)

    def play(runner: Runner) -> None:
        onset_s = 0.0
        for label, group in groupby(setup.schedule, key=lambda step: step.label):
            sweeps, level_db = [(step,) for step in group], level_of(label)
            if level_db is None:
                onset_s = runner.elapsed_s + sweeps[0][0].duration_s
                continue
            settled = partial(audiometer.settled, level_db)
            while sweeps and not settled():
                try:
                    check = partial(controls.check, runner)
                    runner.play(
                        concatenate_blocks(sweeps, onset_s),
                        sounds.of,
                        until=settled,
                        each_turn=check,
                    )
                    sweeps = []
                except TrialAbortedError as spoiled:
                    sweeps = sweeps[runner.analysed :]
                    controls.sit_out(runner, spoiled)
                    controls.repeating, onset_s = False, runner.elapsed_s + AFTER_A_PAUSE_S
            observer.told(_describe_level(audiometer, level_db))

    record_session(
        plan, setup, provenance, audiometer, play, observer, stop, attended=bool(requests)
    )
    return audiometer


def _describe_level(audiometer: Audiometer, level_db: float) -> str:
    exams = [exam for exam in audiometer.exams if exam.level_db == level_db]
    found = sum(exam.finding == "response" for exam in exams)
    seconds = max((exam.seconds for exam in exams), default=0)
    return f"At {level_db:g} dB, {found} of {len(exams)} tones had a response, in {seconds:.0f} s."


@dataclass(frozen=True)
class Audiogram:
    """One audiometry. ``test`` says how its exams were decided."""

    path: Path
    participant: str
    provenance: Provenance | None
    channels: tuple[str, ...]
    test: str
    false_positive_rate: float
    exams: tuple[ToneExam, ...]
    notes: tuple[str, ...]

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        """The lowest level with a response, by ear and carrier."""
        return find_thresholds(self.exams)

    @property
    def listener(self) -> str | None:
        """The simulated listener's preset, if any."""
        return self.provenance.source.listener if self.provenance else None

    @property
    def unit(self) -> str:
        """What the levels are in. Without meter readings they are only nominal."""
        calibrated = self.provenance and self.provenance.sound.level_db_spl is not None
        return "dB SPL" if calibrated else "dB (uncalibrated)"

    def to_dict(self) -> dict[str, Any]:
        """Return its part of the object that ``--json`` prints."""
        return {
            "path": str(self.path),
            "participant": self.participant,
            "session": self.provenance.session if self.provenance else None,
            "listener": self.listener,
            "unit": self.unit,
            "channels": list(self.channels),
            "test": self.test,
            "false_positive_rate": self.false_positive_rate,
            "thresholds": [asdict(threshold) for threshold in self.thresholds],
            "exams": [
                {"ear": exam.tone.side, "carrier_hz": exam.tone.carrier_hz}
                | {key: value for key, value in vars(exam).items() if key != "tone"}
                for exam in self.exams
            ],
        }


def examine_recording(saved: SavedRecording, paradigm: Paradigm) -> Audiometer:
    """Take a recording's sweeps as a live session would have."""
    recording, name = saved.recording, saved.path.name
    sweeps = [event for event in recording.events if level_of(event.label) is not None]
    if not sweeps:
        raise InputError(
            Message(
                "{} has no sweep: no event is called tones/LEVEL, such as tones/60. {} Name its "
                'codes, as in {} "5=tones/60".',
                name,
                list_codes(recording.events),
                Option.EVENT_NAMES,
            )
        )
    audiometer = Audiometer(paradigm, recording.channels, recording.rate_hz, name, saved.aside)
    audiometer.notes += saved.notes
    window_s, most = paradigm.analysis.window_s, paradigm.audiometry.sweep_windows
    if not saved.provenance and any(sweep.duration_s > 60 for sweep in sweeps):
        audiometer.notes.append(
            "It marks only the start of long stretches. If the sound's clock drifted against the "
            "amplifier's, responses are missed; a marker at each sweep allows for that."
        )
    with threadpool_limits(1):
        for sweep in sweeps:
            for piece in _pieces(sweep, window_s, most, bare=not saved.provenance):
                if piece.sample < recording.count:
                    audiometer.add(recording.around(piece), piece)
    return audiometer


def _pieces(sweep: Event, window_s: float, most: int, *, bare: bool) -> list[Event]:
    """Cut a long event at whole windows, where every modulator is back in phase."""
    count = min(count_windows(sweep.duration_s, window_s), 10_000) or most * bare
    if count <= most and sweep.duration_s >= window_s:
        return [sweep]
    starts = range(0, count, most)
    return [
        sweep.inner(sweep.label, at * window_s, min(most, count - at) * window_s) for at in starts
    ]


def make_audiogram(saved: SavedRecording, audiometer: Audiometer) -> Audiogram:
    """Join an audiometer's exams, live or not, with what the saved recording adds."""
    notes, provenance = list(audiometer.notes), saved.provenance
    last, usual = audiometer.plan.rule.last, Audiometry().windows
    if last < usual / 2 and any(exam.finding == "none" for exam in audiometer.exams):
        notes.append(
            f"A level had at most {last} windows, and usually has {usual}. So few miss faint "
            "responses: raise audiometry.windows before you take a tone for unheard."
        )
    if provenance and provenance.stopped:
        notes.append(f"The session ended early. {provenance.stopped}")
    return Audiogram(
        saved.path,
        identify(saved.path)[1],
        provenance,
        audiometer.channels,
        f"{audiometer.plan.detector} test, {audiometer.plan.label}",
        audiometer.plan.false_positive_rate,
        audiometer.exams,
        tuple(notes),
    )
