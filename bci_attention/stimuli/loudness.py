"""Loudness processing: ramps, peak limiting, RMS normalisation and the trimming of speech.

Speech and music arrive at any level, with pauses and stray peaks. They are brought to a known
RMS with a bounded crest factor, so that their level is calibrated and no peak can hurt.
"""

from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray

MAX_SPEECH_CREST: Final = 8
"""The highest peak of prepared speech, as a multiple of its RMS."""
_FRAME_S: Final = 0.01
"""The stretch over which power is measured."""
_ACTIVE_POWER_RATIO: Final = 10 ** (-20 / 10)
_KNEE: Final = 0.6
"""The fraction of the limiter's ceiling at which compression begins."""

_RAMP_S: Final = 0.005
_MARGIN_FRAMES: Final = 3
"""How much is kept on either side of trimmed speech."""
_MIN_SOUND_FRAMES: Final = 5
"""A sound shorter than this is a click, such as that of the recorder's button."""
_MAX_GAP_FRAMES: Final = 15
"""The burst that ends "hot" is as short as a click, but comes this soon after the vowel."""


def fade_out(n_samples: int) -> FloatArray:
    """Return a raised cosine that falls from 1 to 0."""
    return np.asarray(0.5 + 0.5 * np.cos(np.linspace(0, np.pi, n_samples)))


def soft_limit(samples: FloatArray, ceiling: float) -> FloatArray:
    """Compress peaks smoothly to within ±ceiling. Samples under 0.6 of it are unchanged."""
    knee, headroom = _KNEE * ceiling, (1 - _KNEE) * ceiling
    limited = samples.copy()
    over = np.abs(samples) > knee
    peaks = samples[over]
    limited[over] = np.sign(peaks) * (knee + headroom * np.tanh((np.abs(peaks) - knee) / headroom))
    return limited


def _frame_powers(samples: FloatArray, frame: int) -> FloatArray:
    """Return the mean square of each run of ``frame`` samples, and of any shorter last run."""
    starts = np.arange(0, samples.size, frame)
    return np.asarray(np.add.reduceat(samples**2, starts) / np.diff(starts, append=samples.size))


def _active_frames(powers: FloatArray) -> BoolArray:
    """Return which frames lie within 20 dB of the 90th percentile, which a bang cannot move."""
    sounding = powers > powers.max() * 1e-9
    loud = np.percentile(powers[sounding], 90) if sounding.any() else 0
    return np.asarray(sounding & (powers >= loud * _ACTIVE_POWER_RATIO))


def normalise_rms(samples: FloatArray, rate_hz: float, max_crest: float) -> FloatArray:
    """Scale a sound so that its active parts have an RMS of 1, and limit its peaks.

    Parameters
    ----------
    samples : ndarray, shape (n_samples,)
        Mono sound at any level. Pauses do not count towards its RMS.
    rate_hz : float
        Its sampling rate.
    max_crest : float
        The highest peak allowed, as a multiple of the RMS.

    Returns
    -------
    ndarray, shape (n_samples,)
        The scaled sound. Silence stays silent.
    """
    peak = np.abs(samples).max(initial=0)
    if peak == 0:
        return samples.copy()
    scaled = samples / peak
    frame = max(1, round(_FRAME_S * rate_hz))
    powers = _frame_powers(scaled, frame)
    active = _active_frames(powers)
    # Limiting takes power away, so the gain is raised until it makes up for that.
    for _ in range(12):
        scaled /= np.sqrt(powers[active].mean())
        limited = soft_limit(scaled, max_crest)
        powers = _frame_powers(limited, frame)
        if powers[active].mean() > 0.995:
            break
    return limited


def prepare_speech(samples: FloatArray, rate_hz: float, rms: float) -> FloatArray:
    """Trim the silence from both ends of an utterance, set its level, and ramp its ends.

    Parameters
    ----------
    samples : ndarray, shape (n_samples,)
        Mono speech, recorded or synthetic.
    rate_hz : float
        Its sampling rate.
    rms : float
        The RMS that it is to have, not counting pauses. No peak exceeds eight times this.

    Returns
    -------
    ndarray of float32, shape (n_kept,)
        The speech. Silence gives no samples.
    """
    if not samples.any():
        return np.zeros(0, dtype=np.float32)
    trimmed = _trim_silence(samples.astype(np.float64), max(1, round(_FRAME_S * rate_hz)))
    # The small margin keeps peaks within the limit after rounding to float32.
    speech = rms * normalise_rms(trimmed, rate_hz, MAX_SPEECH_CREST * 0.999)
    ramp = fade_out(min(max(2, round(_RAMP_S * rate_hz)), speech.size))
    speech[: ramp.size] *= ramp[::-1]
    speech[speech.size - ramp.size :] *= ramp
    return speech.astype(np.float32)


def _trim_silence(samples: FloatArray, frame: int) -> FloatArray:
    powers = _frame_powers(samples, frame)
    loud = np.sort(powers)[-min(2 * _MIN_SOUND_FRAMES, powers.size)]
    audible = powers[powers > powers.max() * 1e-12]  # Recorders pad with zeros, below any hiss.
    noise_floor = np.percentile(audible, 10)
    # 6 dB above the hiss, but from 15 to 40 dB below the speech: there may be no pause at all.
    sounding = powers > np.clip(4 * noise_floor, loud * 1e-4, loud * 0.03)
    starts, stops = np.flatnonzero(np.diff(sounding, prepend=False, append=False)).reshape(-1, 2).T
    if (long := stops - starts >= _MIN_SOUND_FRAMES).any():
        near = (stops >= starts[long][0] - _MAX_GAP_FRAMES) & (
            starts <= stops[long][-1] + _MAX_GAP_FRAMES
        )
        starts, stops = starts[near], stops[near]
    first, last = max(0, starts[0] - _MARGIN_FRAMES), stops[-1] + _MARGIN_FRAMES
    return samples[first * frame : last * frame]
