"""An audiometry: each level's sweeps, until every tone is decided."""

import threading
from functools import partial
from itertools import groupby
from queue import Queue

from bci_attention.detection.audiometer import Audiometer
from bci_attention.protocol.events import level_of
from bci_attention.protocol.schedule import in_a_row
from bci_attention.session.conduct import describe_session, record_session
from bci_attention.session.controls import Controls
from bci_attention.session.faults import SpoiledError
from bci_attention.session.observer import Observer
from bci_attention.session.plan import Plan
from bci_attention.session.rigs import Setup
from bci_attention.session.runner import Runner
from bci_attention.session.sounds import SweepSounds
from bci_attention.session.trials import AFTER_A_PAUSE_S
from bci_attention.storage.levels import load_readings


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
                        in_a_row(sweeps, onset_s), sounds.of, until=settled, each_turn=check
                    )
                    sweeps = []
                except SpoiledError as spoiled:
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
