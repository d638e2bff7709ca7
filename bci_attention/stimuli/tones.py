"""Modulated tones, noise and music."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final, Literal

import numpy as np
from scipy import fft

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.messages import Action, Message
from bci_attention.stimuli.loudness import soft_limit, to_unit_rms

HALF_OCTAVE: Final = 2**0.5
_CROSS_FADE_S: Final = 0.05


def swinging_sine(
    carrier_hz: float, modulator_hz: float, fm_depth: float, n_samples: int, rate_hz: float
) -> FloatArray:
    """Return a sine whose frequency is ``fc [1 - d cos(2π fm t) / 2]``, lowest at the onset."""
    times_s = np.arange(n_samples) / rate_hz
    cycles = carrier_hz * times_s * (1 - fm_depth / 2 * np.sinc(2 * modulator_hz * times_s))
    return np.asarray(np.sin(2 * np.pi * cycles))


def octave_of_noise(centre_hz: float, n_samples: int, rate_hz: float) -> FloatArray:
    """Return a flat band of noise at no particular level, seeded by its centre."""
    # A second at least, so that even a short sound's band holds many frequencies.
    size = fft.next_fast_len(max(n_samples, round(rate_hz)), real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / rate_hz)
    band = (frequencies_hz >= centre_hz / HALF_OCTAVE) & (frequencies_hz <= centre_hz * HALF_OCTAVE)
    generator = np.random.default_rng(round(1000 * centre_hz))
    spectrum = np.zeros(band.size, dtype=complex)
    spectrum[band] = np.exp(2j * np.pi * generator.random(band.sum()))
    return np.asarray(fft.irfft(spectrum, size)[:n_samples])


def looped(source: FloatArray, start_s: float, n_samples: int, rate_hz: float) -> FloatArray:
    """Return a stretch of a source that fades into its own beginning whenever it runs out."""
    start = round(start_s * rate_hz)
    if 0 <= start <= source.size - n_samples:
        return source[start : start + n_samples].astype(np.float64)
    overlap = min(round(_CROSS_FADE_S * rate_hz), source.size // 4)
    period = source.size - overlap
    laps, places = np.divmod(start + np.arange(n_samples), period)
    samples: FloatArray = source[places].astype(np.float64)
    seam = (laps != 0) & (places < overlap)
    # The two gains add up to 1, so that no seam has a higher peak than the source.
    old_share = 0.5 + 0.5 * np.cos(np.pi * places[seam] / max(overlap, 1))
    samples[seam] += old_share * (source[period + places[seam]] - samples[seam])
    return samples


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
        raise InputError("The sound file is silent, damaged or not mono.", "Choose another.")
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
        raise InputError("A sound of the kind file has no source.", "Name a sound file for it.")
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
            f"A {tone.carrier_hz:g} Hz carrier cannot be played at {rate_hz:g} samples a second.",
            "Lower carrier_hz, or use a higher sound rate.",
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
            f"At this level the {tone.kind} sound would clip.",
            Message(
                "Lower sound.level_db_spl by {:g} dB, or raise the volume and run {} again.",
                np.ceil(20 * np.log10(peak)),
                Action.CALIBRATE_LEVEL,
            ),
        )


def chord(tones: Iterable[tuple[float, float]], duration_s: float, rate_hz: float) -> FloatArray:
    """Return the sum of ``sin(2π fc t) (sin(2π fm t) + 1) / 2`` over pairs of fc and fm, ramped."""
    radians = 2 * np.pi * np.arange(round(duration_s * rate_hz)) / rate_hz
    wave = np.zeros(radians.size)
    for carrier_hz, modulator_hz in tones:
        if carrier_hz + modulator_hz >= rate_hz / 2:
            raise InputError(
                f"A {carrier_hz:g} Hz carrier cannot be played at {rate_hz:g} samples a second.",
                "Lower audiometry.carriers_hz, or use a higher sound rate.",
            )
        wave += np.sin(carrier_hz * radians) * (np.sin(modulator_hz * radians) + 1) / 2
    ramp = fade_out(min(round(RAMP_S * rate_hz), wave.size))
    wave[wave.size - ramp.size :] *= ramp
    wave[: ramp.size] *= ramp[::-1]
    return wave


BETWEEN: Final = 1 / 3


def swell_gain(spans_s: Iterable[tuple[float, float]], count: int, rate_hz: float) -> FloatArray:
    """Return ``count`` gains, from each pulse's onset and width."""
    gain = np.full(count, BETWEEN, dtype=np.float32)
    fall = BETWEEN + (1 - BETWEEN) * fade_out(round(RAMP_S * rate_hz))
    for onset_s, width_s in spans_s:
        flat = np.ones(round(width_s * rate_hz) - 2 * fall.size)
        part = gain[round(onset_s * rate_hz) :][: flat.size + 2 * fall.size]
        part[:] = np.concatenate([fall[::-1], flat, fall])[: part.size]
    return gain
