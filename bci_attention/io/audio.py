"""Recorded voices and music, from the user's sound files."""

from pathlib import Path
from typing import Final

import numpy as np
import soundfile
from scipy.signal import resample_poly

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError

_RATES_HZ: Final = (4000, 384_000)
_SILENT_PEAK: Final = 1e-4
"""Three steps of a 16-bit file, so that dither alone counts as silence."""
_BLOCK: Final = 2**16


def read_audio(path: Path, rate_hz: int, max_s: float) -> FloatArray:
    """Return a sound file as mono samples at this rate, with no offset."""
    frames, own_rate_hz = _read_frames(path, max_s)
    if not frames.size:
        raise InputError(f"{path} holds no sound.", "Record it again.")
    # Written so that NaN fails too. Some programs store floats on an integer's scale.
    if not -(2.0**32) <= frames.min() <= frames.max() <= 2.0**32:
        raise InputError(f"{path} holds samples that are not usable numbers.", "Export it again.")
    frames -= frames.mean(axis=0, dtype=np.float64)
    mono = _mix(frames)
    if np.abs(mono).max() < _SILENT_PEAK:
        raise InputError(f"{path} is silent.", "Check the microphone, and record it again.")
    return np.asarray(resample_poly(mono, rate_hz, own_rate_hz), dtype=np.float32)


def _read_frames(path: Path, max_s: float) -> tuple[FloatArray, int]:
    try:
        # Given a descriptor and no name, soundfile goes by the content and not by the ending.
        with path.open("rb") as file, soundfile.SoundFile(file.fileno(), closefd=False) as sound:
            low, high = _RATES_HZ
            if not low <= sound.samplerate <= high:
                raise InputError(
                    f"{path} has {sound.samplerate:,} samples a second.", "Export it at 48,000."
                )
            if (duration_s := sound.frames / sound.samplerate) > max_s:
                raise InputError(
                    f"{path} lasts {duration_s:,.1f} s, and the limit is {max_s:g} s.",
                    "Cut it shorter.",
                )
            return sound.read(sound.frames, dtype="float32", always_2d=True), sound.samplerate
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.", "Check the path.") from error
    except soundfile.SoundFileError as error:
        raise InputError(
            f"{path} is damaged, or not a kind of sound file that can be read.",
            "Export it as WAV, FLAC, OGG or MP3.",
        ) from error


def _mix(frames: FloatArray) -> FloatArray:
    """Average the channels, turning over any that would cancel the loudest."""
    products = np.zeros((frames.shape[1],) * 2)
    for start in range(0, len(frames), _BLOCK):
        block = frames[start : start + _BLOCK].astype(np.float64)
        products += block.T @ block
    signs = np.where(products[products.diagonal().argmax()] < 0, -1, 1)
    return np.asarray(frames @ (signs / signs.size).astype(np.float32))
