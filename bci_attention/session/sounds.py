"""The sound of each step."""

from bci_attention.arrays import FloatArray
from bci_attention.protocol.events import Side, sounding_ears
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import Schedule, Step
from bci_attention.stimuli.level import MeterReadings, amplitudes
from bci_attention.stimuli.tones import Tone, stereo


class Sounds:
    """Synthesises every distinct sound up front, so that none holds up the session."""

    def __init__(
        self, paradigm: Paradigm, schedule: Schedule, rate_hz: int, readings: MeterReadings | None
    ) -> None:
        depth = paradigm.sound.depth
        self.amplitudes = amplitudes(paradigm.sound.level_db_spl, depth, readings)
        carriers_hz = (paradigm.left.carrier_hz, paradigm.right.carrier_hz)
        left, right = (
            Tone(carrier_hz, modulator_hz, depth, amplitude)
            for carrier_hz, modulator_hz, amplitude in zip(
                carriers_hz, paradigm.modulators_hz, self.amplitudes, strict=True
            )
        )
        self._samples = {
            (sides, duration_s): stereo(
                left if "left" in sides else None,
                right if "right" in sides else None,
                duration_s,
                rate_hz,
            )
            for sides, duration_s in set(map(_key, schedule))
            if sides
        }

    def of(self, step: Step) -> FloatArray | None:
        """Return a step's samples, by time and ear, or ``None`` for a rest."""
        return self._samples.get(_key(step))


def _key(step: Step) -> tuple[tuple[Side, ...], float]:
    return sounding_ears(step.label), step.duration_s
