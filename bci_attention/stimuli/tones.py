"""Modulated tones, noise and music."""

from dataclasses import dataclass, field
from typing import Final, Literal

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.stimuli.carriers import HALF_OCTAVE, looped, octave_of_noise, swinging_sine
from bci_attention.stimuli.loudness import soft_limit, to_unit_rms

RAMP_S: Final = 0.01
MAX_CREST: Final = 5
"""The peak of noise or a file before its envelope, as a multiple of its RMS."""
_SINE_RMS: Final = 0.5**0.5


@dataclass(frozen=True, eq=False)
class Tone:
    """One ear's sound.

    ``amplitude`` is the peak of the ``am`` kind, where 1 is full scale; every other kind has that
    tone's RMS. ``fm_depth`` is the frequency's swing from peak to peak, as a share of the carrier.
    ``source`` comes from ``prepare_source``, and equal tones share the very same array.
    """

    carrier_hz: float
    modulator_hz: float
    depth: float
    amplitude: float
    kind: Literal["am", "fm", "mixed", "noise", "file"] = "am"
    fm_depth: float = 0.2
    source: FloatArray | None = field(default=None, repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tone) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        numbers = self.carrier_hz, self.modulator_hz, self.depth, self.amplitude, self.fm_depth
        return *numbers, self.kind, id(self.source)


def rms_of_unit_tone(depth: float) -> float:
    """Return the root mean square of a tone whose peak is 1."""
    return float(np.sqrt(((1 - depth / 2) ** 2 + depth**2 / 8) / 2))


def fade_out(n_samples: int) -> FloatArray:
    """Return a raised cosine that falls from 1 to 0."""
    return np.asarray(0.5 + 0.5 * np.cos(np.linspace(0, np.pi, n_samples)))


def prepare_source(samples: FloatArray, rate_hz: float) -> FloatArray:
    """Return mono samples as a tone's source: an RMS of 1 while active, with peaks limited."""
    if samples.ndim != 1 or not samples.any() or not np.isfinite(samples).all():
        raise InputError("The sound file is silent, damaged or not mono. Choose another.")
    return to_unit_rms(samples.astype(np.float32, copy=False), rate_hz, MAX_CREST)


def synthesise(
    tone: Tone, duration_s: float, rate_hz: float, *, start_s: float = 0.0
) -> FloatArray:
    """Return ``A sin(2π fc t) [1 - a (cos(2π fm t) + 1) / 2]``, ramped so that it cannot click.

    Other kinds replace the sine, and ``fm`` also holds the envelope at its RMS. A ``file`` begins
    ``start_s`` into its source. An envelope that rises from zero by itself is ramped only at its
    end.
    """
    _check_band(tone, rate_hz)
    _check_peak(tone)
    radians = 2 * np.pi * np.arange(round(duration_s * rate_hz)) / rate_hz
    if tone.kind == "fm":
        envelope = np.full(radians.size, rms_of_unit_tone(tone.depth) / _SINE_RMS)
    else:
        envelope = 1 - 0.5 * tone.depth * (np.cos(tone.modulator_hz * radians) + 1)
    if tone.kind == "am":
        carrier = np.sin(tone.carrier_hz * radians)
    elif tone.kind == "noise":
        carrier = _noise(tone, envelope, rate_hz)
    elif tone.kind == "file":
        carrier = _excerpt(tone, start_s, radians.size, rate_hz)
    else:
        carrier = swinging_sine(
            tone.carrier_hz, tone.modulator_hz, tone.fm_depth, radians.size, rate_hz
        )
    wave: FloatArray = tone.amplitude * envelope * carrier
    ramp = fade_out(min(round(RAMP_S * rate_hz), wave.size))
    wave[wave.size - ramp.size :] *= ramp
    if tone.depth < 1 or tone.kind == "fm":
        wave[: ramp.size] *= ramp[::-1]
    return wave


def stereo(
    left: Tone | None,
    right: Tone | None,
    duration_s: float,
    rate_hz: float,
    *,
    start_s: float = 0.0,
) -> FloatArray:
    """Return samples by ear, left first. An ear with no tone is silent."""
    samples = np.zeros((round(duration_s * rate_hz), 2), dtype=np.float32)
    for ear, tone in enumerate((left, right)):
        if tone:
            samples[:, ear] = synthesise(tone, duration_s, rate_hz, start_s=start_s)
    return samples


def _noise(tone: Tone, envelope: FloatArray, rate_hz: float) -> FloatArray:
    noise = octave_of_noise(tone.carrier_hz, envelope.size, rate_hz)
    if energy := np.sum((envelope * noise) ** 2):
        noise *= np.sqrt(np.sum(envelope**2) / energy)
    return _SINE_RMS * soft_limit(noise, MAX_CREST)


def _excerpt(tone: Tone, start_s: float, n_samples: int, rate_hz: float) -> FloatArray:
    if tone.source is None or not tone.source.size:
        raise InputError("A sound of the kind file has no source. Name a sound file for it.")
    # Clipping does nothing to a prepared source, and keeps any other from hurting.
    samples = looped(tone.source, start_s, n_samples, rate_hz).clip(-MAX_CREST, MAX_CREST)
    return np.asarray(_SINE_RMS * samples)


def _check_band(tone: Tone, rate_hz: float) -> None:
    swung_hz = tone.carrier_hz * (1 + tone.fm_depth / 2)
    top_hz = {
        "am": tone.carrier_hz,
        "fm": swung_hz,
        "mixed": swung_hz + tone.modulator_hz,
        "noise": tone.carrier_hz * HALF_OCTAVE,
        "file": 0,
    }[tone.kind]
    if top_hz + tone.modulator_hz >= rate_hz / 2:
        raise InputError(
            f"A {tone.carrier_hz:g} Hz carrier cannot be played at {rate_hz:g} samples a second. "
            "Lower carrier_hz, or use a higher sound rate."
        )


def _check_peak(tone: Tone) -> None:
    # Judged by the highest peak possible, so that music cannot fail in the middle of a session.
    peak = abs(tone.amplitude)
    if tone.kind == "fm":
        peak *= rms_of_unit_tone(tone.depth) / _SINE_RMS
    elif tone.kind in ("noise", "file"):
        peak *= MAX_CREST * _SINE_RMS
    if peak > 1:
        raise InputError(
            f"At this level the {tone.kind} sound would clip. Lower sound.level_db_spl by "
            f"{np.ceil(20 * np.log10(peak)):g} dB, or raise the volume and run "
            "`bci-attention level` again."
        )
