"""An audiometry: each level's sweeps, until every tone is decided."""

import threading
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Final

from bci_attention.detection.audiometer import Audiometer
from bci_attention.protocol.events import level_of
from bci_attention.session.conduct import describe_session, record_session
from bci_attention.session.observer import Observer
from bci_attention.session.plan import Plan
from bci_attention.session.rigs import Setup
from bci_attention.session.runner import Runner
from bci_attention.session.sounds import SweepSounds
from bci_attention.storage.levels import load_readings

_SOONEST_S: Final = 0.6


def conduct_audiometry(
    plan: Plan, setup: Setup, observer: Observer, stop: threading.Event
) -> Audiometer:
    """Run and save an audiometry, and return its exams."""
    amplifier = setup.rig.amplifier
    audiometer = Audiometer(plan.paradigm, amplifier.channels, amplifier.rate_hz, amplifier.name)

    readings = load_readings(plan.slot.root, setup.rig.speaker.name)
    sounds = SweepSounds(plan.paradigm, setup.rig.speaker.rate_hz, readings)
    provenance = describe_session(plan, setup, (), sounds.amplitudes, readings)

    def play(runner: Runner) -> None:
        early_s = 0.0
        for label, group in groupby(setup.schedule, key=lambda step: step.label):
            steps, level_db = list(group), level_of(label)
            if level_db is not None and steps[0].onset_s:
                early_s = min(early_s, steps[0].onset_s - runner.elapsed_s - _SOONEST_S)
            steps = [replace(step, onset_s=step.onset_s - early_s) for step in steps]
            if level_db is None:
                runner.play(steps, sounds.of)
                continue
            runner.play(steps, sounds.of, until=partial(audiometer.settled, level_db))
            early_s += steps[-1].end_s - runner.busy_until_s
            exams = [exam for exam in audiometer.exams if exam.level_db == level_db]
            found = sum(exam.finding == "response" for exam in exams)
            observer.told(
                f"At {level_db:g} dB, {found} of {len(exams)} tones had a response, after "
                f"{runner.busy_until_s - steps[0].onset_s:.0f} s."
            )

    record_session(plan, setup, provenance, audiometer, play, observer, stop)
    return audiometer
