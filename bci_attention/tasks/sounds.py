"""The sounds of the attention tasks: an amplitude-modulated tone, noise or music in each ear.

Each ear has its own modulator, and so evokes an ASSR at its own frequency. A paradigm with pulses
also shapes each ear's sound into pulses, which evoke ERPs.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Final

from bci_attention.arrays import FloatArray
from bci_attention.io.audio import read_audio
from bci_attention.protocol.events import SIDES, Side, side_of, sounding_ears
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import (
    Schedule,
    Step,
)
from bci_attention.stimuli.level import MeterReadings, amplitudes
from bci_attention.stimuli.tones import Tone, prepare_source, pulse_envelope, stereo

MAX_FILE_S: Final = 1200
"""The longest sound file that can be a carrier. All of it is held in memory."""
_TEST_SOUND_S: Final = 0.1


class ToneSounds:
    """The sound of each step of a session.

    Every distinct sound is synthesised beforehand, so that none holds up the session. Music is
    the exception: it goes on from step to step, so it is cut as it is needed.

    Parameters
    ----------
    paradigm : Paradigm
        Gives each ear's carrier and modulator, and the level.
    schedule : tuple of Step
        The steps to synthesise now. Others can be given to `prepare` later.
    rate_hz : int
        The sound device's sampling rate.
    readings : MeterReadings or None
        The device's level calibration, if it has one.

    Attributes
    ----------
    amplitudes : tuple of float
        The peak in the left and the right ear, where 1 is full scale.

    Raises
    ------
    InputError
        If a sound file cannot be read, or the device cannot play the sound.
    """

    def __init__(
        self, paradigm: Paradigm, schedule: Schedule, rate_hz: int, readings: MeterReadings | None
    ) -> None:
        sound = paradigm.sound
        self.amplitudes = amplitudes(sound.level_db_spl, sound.depth, readings)
        self._rate_hz = rate_hz
        ears = (paradigm.left, paradigm.right)
        music_by_file = {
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
                music_by_file.get(ear.file),
            )
            for side, ear, modulator_hz, amplitude in zip(
                SIDES, ears, paradigm.modulators_hz, self.amplitudes, strict=True
            )
        }
        self._has_music = bool(music_by_file)
        self._cache: dict[tuple[tuple[Side, ...], float], FloatArray] = {}
        self._without_pulses(SIDES, _TEST_SOUND_S)  # What cannot be played is refused now.
        self.prepare(schedule)

    def prepare(self, steps: Sequence[Step]) -> None:
        """Synthesise now what these steps will need."""
        if self._has_music:
            return
        for step in steps:
            if sides := sounding_ears(step.label):
                self._without_pulses(sides, step.duration_s)

    def of(self, step: Step) -> FloatArray | None:
        """Return a step's samples in shape (n_samples, 2), or ``None`` if no tone plays in it."""
        sides = sounding_ears(step.label)
        if not sides:
            return None
        samples = self._without_pulses(sides, step.duration_s, step.onset_s)
        if not step.pulses:
            return samples
        samples = samples.copy()
        for column, side in enumerate(SIDES):
            spans_s = [
                (pulse.onset_s, pulse.duration_s)
                for pulse in step.pulse_steps
                if side_of(pulse.label) == side
            ]
            samples[:, column] *= pulse_envelope(spans_s, len(samples), self._rate_hz)
        return samples

    def _without_pulses(
        self, sides: tuple[Side, ...], duration_s: float, start_s: float = 0
    ) -> FloatArray:
        """Return the steady sound in these ears. ``start_s`` is how far into any music it is."""
        if (sides, duration_s) in self._cache:
            return self._cache[sides, duration_s]
        left, right = (self._tones[side] if side in sides else None for side in SIDES)
        samples = stereo(left, right, duration_s, self._rate_hz, start_s=start_s)
        if not self._has_music:
            self._cache[sides, duration_s] = samples
        return samples
