"""The sounds of the attention tasks: one modulated tone, noise or piece of music in each ear."""

from collections.abc import Sequence
from pathlib import Path
from typing import Final

from bci_attention.arrays import FloatArray
from bci_attention.io.audio import read_audio
from bci_attention.protocol.events import SIDES, Side, sounding_ears
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import TARGET_WIDTH_S, WIDTH_S, Schedule, Step, list_pulses
from bci_attention.stimuli.level import MeterReadings, amplitudes
from bci_attention.stimuli.tones import Tone, prepare_source, stereo, swell_gain

MAX_FILE_S: Final = 1200


class ToneSounds:
    """Synthesises every distinct sound up front, so that none holds up the session.

    Music goes on from step to step, so it is cut as it is needed.
    """

    def __init__(
        self, paradigm: Paradigm, schedule: Schedule, rate_hz: int, readings: MeterReadings | None
    ) -> None:
        sound = paradigm.sound
        self.amplitudes = amplitudes(sound.level_db_spl, sound.depth, readings)
        self._pulses, self._rate_hz = paradigm.pulses, rate_hz
        ears = (paradigm.left, paradigm.right)
        sources = {
            file: prepare_source(read_audio(Path(file), rate_hz, MAX_FILE_S), rate_hz)
            for file in {ear.file for ear in ears if ear.file}
        }
        self._tones = {
            side: Tone(
                ear.carrier_hz,
                modulator_hz,
                sound.depth,
                amplitude,
                "file" if ear.file else sound.kind,
                sound.fm_depth,
                sources.get(ear.file),
            )
            for side, ear, modulator_hz, amplitude in zip(
                SIDES, ears, paradigm.modulators_hz, self.amplitudes, strict=True
            )
        }
        self._has_music = bool(sources)
        self._made: dict[tuple[tuple[Side, ...], float], FloatArray] = {}
        self._steady(SIDES, 0.1, 0)  # What cannot be played is refused now.
        self.prepare(schedule)

    def prepare(self, steps: Sequence[Step]) -> None:
        """Synthesise now what these steps will need."""
        for step in () if self._has_music else steps:
            if sides := sounding_ears(step.label):
                self._steady(sides, step.duration_s, 0)

    def _steady(self, sides: tuple[Side, ...], duration_s: float, start_s: float) -> FloatArray:
        if (sides, duration_s) in self._made:
            return self._made[sides, duration_s]
        left, right = (self._tones[side] if side in sides else None for side in SIDES)
        samples = stereo(left, right, duration_s, self._rate_hz, start_s=start_s)
        if not self._has_music:
            self._made[sides, duration_s] = samples
        return samples

    def of(self, step: Step) -> FloatArray | None:
        """Return a step's samples, by time and ear, or ``None`` if no tone plays in it."""
        if not (sides := sounding_ears(step.label)):
            return None
        samples = self._steady(sides, step.duration_s, step.onset_s)
        if not self._pulses.period_s:
            return samples
        pulses = list_pulses(self._pulses, step.label, step.duration_s)
        samples = samples.copy()
        for ear, side in enumerate(SIDES):
            spans_s = [
                (pulse.onset_s, TARGET_WIDTH_S if pulse in step.targets else WIDTH_S)
                for pulse in pulses
                if pulse.side == side
            ]
            samples[:, ear] *= swell_gain(spans_s, len(samples), self._rate_hz)
        return samples
