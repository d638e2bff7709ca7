"""Speech, made ready to play."""

from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.stimuli.loudness import FRAME_S, frame_powers, to_unit_rms
from bci_attention.stimuli.tones import fade_out

MAX_CREST: Final = 8
_RAMP_S: Final = 0.005
_MARGIN_FRAMES: Final = 3
_LEAST_FRAMES: Final = 5
"""A sound shorter than this is a click, such as that of the recorder's button."""
_REACH_FRAMES: Final = 15
"""The burst that ends "hot" is as short as a click, but comes this soon after the vowel."""


def prepare_speech(samples: FloatArray, rate_hz: float, rms: float) -> FloatArray:
    """Return mono speech without the silence at its ends, at this RMS while it is active.

    No peak passes eight times the RMS, and both ends are ramped. Silence gives no samples.
    """
    if not samples.any():
        return np.zeros(0, dtype=np.float32)
    trimmed = _trim(samples.astype(np.float64), max(1, round(FRAME_S * rate_hz)))
    # The hair's breadth keeps the promise through rounding to float32.
    speech = rms * to_unit_rms(trimmed, rate_hz, MAX_CREST * 0.999)
    ramp = fade_out(min(max(2, round(_RAMP_S * rate_hz)), speech.size))
    speech[: ramp.size] *= ramp[::-1]
    speech[speech.size - ramp.size :] *= ramp
    return speech.astype(np.float32)


def _trim(samples: FloatArray, frame: int) -> FloatArray:
    powers = frame_powers(samples, frame)
    loud = np.sort(powers)[-min(2 * _LEAST_FRAMES, powers.size)]
    audible = powers[powers > powers.max() * 1e-12]  # Recorders pad with zeros, below any hiss.
    hiss = np.percentile(audible, 10)
    # 6 dB above the hiss, but from 15 to 40 dB below the speech: there may be no pause at all.
    sounding = powers > np.clip(4 * hiss, loud * 1e-4, loud * 0.03)
    starts, stops = np.flatnonzero(np.diff(sounding, prepend=False, append=False)).reshape(-1, 2).T
    if (long := stops - starts >= _LEAST_FRAMES).any():
        near = (stops >= starts[long][0] - _REACH_FRAMES) & (
            starts <= stops[long][-1] + _REACH_FRAMES
        )
        starts, stops = starts[near], stops[near]
    first, last = max(0, starts[0] - _MARGIN_FRAMES), stops[-1] + _MARGIN_FRAMES
    return samples[first * frame : last * frame]
