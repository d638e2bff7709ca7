"""Synthesis of the modulated sounds that evoke an auditory steady-state response (ASSR).

The basic stimulus is the amplitude-modulated (AM) tone of Souza (2018). Its carrier can be
replaced by a frequency-modulated (FM) tone, a band of noise or a sound file, at the same RMS.
Audiometry sums several AM tones (Zanotelli 2011), and the hybrid paradigm pulses the level to
evoke event-related potentials as well.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final, Literal

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.messages import Action, Message
from bci_attention.stimuli.loudness import fade_out, normalise_rms, soft_limit

RAMP_S: Final = 0.01
"""The length of the onset and offset ramps, which prevent clicks."""
MAX_CREST: Final = 5
"""The peak of noise or a file before its envelope, as a multiple of its RMS."""
GAIN_BETWEEN_PULSES: Final = 1 / 3
_CROSS_FADE_S: Final = 0.05
"""The overlap of a looped file's end with its beginning."""
_HALF_OCTAVE: Final = 2**0.5
_SINE_RMS: Final = 0.5**0.5


@dataclass(frozen=True, eq=False)
class Tone:
    """The sound for one ear.

    Attributes
    ----------
    carrier_hz, modulator_hz : float
        The carrier (the centre of the band, for noise) and the modulation frequency.
    depth : float
        The depth of amplitude modulation, from 0 to 1.
    amplitude : float
        The peak of the ``am`` kind, where 1 is full scale. Every other kind has that tone's RMS.
    kind : {"am", "fm", "mixed", "noise", "file"}
        A sine with AM, with FM or with both; an octave of noise with AM; or a file with AM.
    fm_depth : float
        The peak-to-peak frequency deviation, as a fraction of the carrier.
    source : ndarray, shape (n_samples,), or None
        The file's samples, from `prepare_source`. Equal tones share the very same array.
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
    """Return the RMS of an AM tone with this modulation depth and a peak of 1."""
    return float(np.sqrt(((1 - depth / 2) ** 2 + depth**2 / 8) / 2))


def prepare_source(samples: FloatArray, rate_hz: float) -> FloatArray:
    """Normalise a sound file's mono samples for use as `Tone.source`.

    The result has an RMS of 1 while it is active, and no peak above `MAX_CREST`.

    Raises
    ------
    InputError
        If the samples are silent, not finite or not mono.
    """
    if samples.ndim != 1 or not samples.any() or not np.isfinite(samples).all():
        raise InputError("The sound file is silent, damaged or not mono.", "Choose another.")
    return normalise_rms(samples.astype(np.float32, copy=False), rate_hz, MAX_CREST)


def stereo(
    left: Tone | None,
    right: Tone | None,
    duration_s: float,
    rate_hz: float,
    *,
    start_s: float = 0.0,
) -> FloatArray:
    """Return float32 samples of shape (n_samples, 2), left first. An ear with no tone is silent."""
    samples = np.zeros((round(duration_s * rate_hz), 2), dtype=np.float32)
    for ear, tone in enumerate((left, right)):
        if tone:
            samples[:, ear] = synthesise(tone, duration_s, rate_hz, start_s=start_s)
    return samples


def synthesise(
    tone: Tone, duration_s: float, rate_hz: float, *, start_s: float = 0.0
) -> FloatArray:
    """Synthesise ``A sin(2π fc t) [1 - a (cos(2π fm t) + 1) / 2]`` (Souza 2018).

    Kinds other than ``am`` replace the sine, and ``fm`` also holds the envelope at its RMS. The
    end is ramped, and so is the start unless the envelope rises from zero by itself.

    Parameters
    ----------
    tone : Tone
        The sound.
    duration_s, rate_hz : float
        Its duration and sampling rate.
    start_s : float
        How far into its source a ``file`` begins.

    Returns
    -------
    ndarray, shape (n_samples,)
        The samples.

    Raises
    ------
    InputError
        If the sound would alias or clip.
    """
    _check_aliasing(tone, rate_hz)
    _check_clipping(tone)
    radians = 2 * np.pi * np.arange(round(duration_s * rate_hz)) / rate_hz
    if tone.kind == "fm":
        envelope = np.full(radians.size, rms_of_unit_tone(tone.depth) / _SINE_RMS)
    else:
        envelope = 1 - 0.5 * tone.depth * (np.cos(tone.modulator_hz * radians) + 1)
    if tone.kind == "am":
        carrier = np.sin(tone.carrier_hz * radians)
    elif tone.kind == "noise":
        carrier = _noise_carrier(tone, envelope, rate_hz)
    elif tone.kind == "file":
        carrier = _file_carrier(tone, start_s, radians.size, rate_hz)
    else:
        carrier = _fm_carrier(
            tone.carrier_hz, tone.modulator_hz, tone.fm_depth, radians.size, rate_hz
        )
    wave: FloatArray = tone.amplitude * envelope * carrier
    ramp = fade_out(min(round(RAMP_S * rate_hz), wave.size))
    wave[wave.size - ramp.size :] *= ramp
    if tone.depth < 1 or tone.kind == "fm":
        wave[: ramp.size] *= ramp[::-1]
    return wave


def _check_aliasing(tone: Tone, rate_hz: float) -> None:
    highest_fm_hz = tone.carrier_hz * (1 + tone.fm_depth / 2)
    top_hz = {
        "am": tone.carrier_hz,
        "fm": highest_fm_hz,
        "mixed": highest_fm_hz + tone.modulator_hz,
        "noise": tone.carrier_hz * _HALF_OCTAVE,
        "file": 0,
    }[tone.kind]
    if top_hz + tone.modulator_hz >= rate_hz / 2:
        raise InputError(
            f"A {tone.carrier_hz:g} Hz carrier cannot be played at {rate_hz:g} samples a second.",
            "Lower carrier_hz, or use a higher sound rate.",
        )


def _check_clipping(tone: Tone) -> None:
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


def _fm_carrier(
    carrier_hz: float, modulator_hz: float, fm_depth: float, n_samples: int, rate_hz: float
) -> FloatArray:
    """Return a sine whose frequency is ``fc [1 - d cos(2π fm t) / 2]``, lowest at the onset."""
    times_s = np.arange(n_samples) / rate_hz
    cycles = carrier_hz * times_s * (1 - fm_depth / 2 * np.sinc(2 * modulator_hz * times_s))
    return np.asarray(np.sin(2 * np.pi * cycles))


def _noise_carrier(tone: Tone, envelope: FloatArray, rate_hz: float) -> FloatArray:
    """Return noise that has the power of a unit sine once the envelope is applied."""
    noise = _octave_band_noise(tone.carrier_hz, envelope.size, rate_hz)
    if energy := np.sum((envelope * noise) ** 2):
        noise *= np.sqrt(np.sum(envelope**2) / energy)
    return _SINE_RMS * soft_limit(noise, MAX_CREST)


def _octave_band_noise(centre_hz: float, n_samples: int, rate_hz: float) -> FloatArray:
    """Return a flat band of noise at no particular level, seeded by its centre."""
    from scipy import fft  # Only noise needs it, and analysis imports this module.

    # A second at least, so that even a short sound's band holds many frequencies.
    size = fft.next_fast_len(max(n_samples, round(rate_hz)), real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / rate_hz)
    band = (frequencies_hz >= centre_hz / _HALF_OCTAVE) & (
        frequencies_hz <= centre_hz * _HALF_OCTAVE
    )
    generator = np.random.default_rng(round(1000 * centre_hz))
    spectrum = np.zeros(band.size, dtype=complex)
    spectrum[band] = np.exp(2j * np.pi * generator.random(band.sum()))
    return np.asarray(fft.irfft(spectrum, size)[:n_samples])


def _file_carrier(tone: Tone, start_s: float, n_samples: int, rate_hz: float) -> FloatArray:
    if tone.source is None or not tone.source.size:
        raise InputError("A sound of the kind file has no source.", "Name a sound file for it.")
    # Clipping does nothing to a prepared source, and keeps any other from hurting.
    samples = _loop(tone.source, start_s, n_samples, rate_hz).clip(-MAX_CREST, MAX_CREST)
    return np.asarray(_SINE_RMS * samples)


def _loop(source: FloatArray, start_s: float, n_samples: int, rate_hz: float) -> FloatArray:
    """Return a stretch of a source that cross-fades into its beginning whenever it runs out."""
    start = round(start_s * rate_hz)
    if 0 <= start <= source.size - n_samples:
        return source[start : start + n_samples].astype(np.float64)
    overlap = min(round(_CROSS_FADE_S * rate_hz), source.size // 4)
    period = source.size - overlap
    laps, positions = np.divmod(start + np.arange(n_samples), period)
    samples: FloatArray = source[positions].astype(np.float64)
    seam = (laps != 0) & (positions < overlap)
    # The two gains add up to 1, so that no seam has a higher peak than the source.
    ending_gain = 0.5 + 0.5 * np.cos(np.pi * positions[seam] / max(overlap, 1))
    samples[seam] += ending_gain * (source[period + positions[seam]] - samples[seam])
    return samples


def multi_tone(
    tones: Iterable[tuple[float, float]], duration_s: float, rate_hz: float
) -> FloatArray:
    """Sum several AM tones, each ``sin(2π fc t) (sin(2π fm t) + 1) / 2`` (Zanotelli 2011).

    Parameters
    ----------
    tones : iterable of (float, float)
        The carrier and the modulator of each tone, in hertz.
    duration_s, rate_hz : float
        The duration and the sampling rate.

    Returns
    -------
    ndarray, shape (n_samples,)
        The sum, ramped at both ends. Each tone in it has a peak of 1.

    Raises
    ------
    InputError
        If a tone would alias.
    """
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


def pulse_envelope(
    spans_s: Iterable[tuple[float, float]], count: int, rate_hz: float
) -> FloatArray:
    """Return the envelope that turns a steady sound into a train of pulses.

    Parameters
    ----------
    spans_s : iterable of (float, float)
        The onset and the width of each pulse. The width includes its ramps.
    count : int
        The number of samples.
    rate_hz : float
        The sampling rate.

    Returns
    -------
    ndarray of float32, shape (count,)
        The gain, which is 1 during a pulse and `GAIN_BETWEEN_PULSES` otherwise.
    """
    gain = np.full(count, GAIN_BETWEEN_PULSES, dtype=np.float32)
    fall = GAIN_BETWEEN_PULSES + (1 - GAIN_BETWEEN_PULSES) * fade_out(round(RAMP_S * rate_hz))
    for onset_s, width_s in spans_s:
        flat = np.ones(round(width_s * rate_hz) - 2 * fall.size)
        part = gain[round(onset_s * rate_hz) :][: flat.size + 2 * fall.size]
        part[:] = np.concatenate([fall[::-1], flat, fall])[: part.size]
    return gain
