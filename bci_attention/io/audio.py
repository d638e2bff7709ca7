"""Reading the user's sound files, such as recorded voices and music, as mono stimuli."""

from pathlib import Path
from typing import Final

import numpy as np
import soundfile

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.text import unreadable_file_error

_MIN_RATE_HZ: Final = 4000
_MAX_RATE_HZ: Final = 384_000
_MAX_AMPLITUDE: Final = 2.0**32
"""Some programs store floats on an integer's scale."""
_SILENT_PEAK: Final = 1e-4
"""Three steps of a 16-bit file, so that dither alone counts as silence."""
_BLOCK_FRAMES: Final = 2**16
"""How many frames are held in double precision at once."""


def read_audio(path: Path, rate_hz: int, max_s: float) -> FloatArray:
    """Read a sound file, remove its DC offset, mix it to mono and resample it.

    Parameters
    ----------
    path : Path
        A file that libsndfile reads, such as WAV, FLAC, OGG or MP3.
    rate_hz : int
        The sampling rate of the result.
    max_s : float
        The longest duration that is accepted.

    Returns
    -------
    ndarray of float32, shape (n_times,)
        The samples, on the file's own scale, which is usually from -1 to 1.

    Raises
    ------
    InputError
        If the file is damaged, empty, silent or too long.
    """
    # scipy.signal takes a second to import, and only sessions that play a file need it.
    from scipy.signal import resample_poly

    frames, file_rate_hz = _read_frames(path, max_s)
    if not frames.size:
        raise InputError(f"{path} holds no sound.", "Record it again.")
    # Written so that NaN fails too.
    if not -_MAX_AMPLITUDE <= frames.min() <= frames.max() <= _MAX_AMPLITUDE:
        raise InputError(f"{path} holds samples that are not usable numbers.", "Export it again.")
    frames -= frames.mean(axis=0, dtype=np.float64)
    mono = _mix_to_mono(frames)
    if np.abs(mono).max() < _SILENT_PEAK:
        raise InputError(f"{path} is silent.", "Check the microphone, and record it again.")
    return np.asarray(resample_poly(mono, rate_hz, file_rate_hz), dtype=np.float32)


def _read_frames(path: Path, max_s: float) -> tuple[FloatArray, int]:
    """Return the samples, of shape (n_frames, n_channels), and their rate in Hz."""
    try:
        # Given a descriptor and no name, soundfile goes by the content and not by the ending.
        with path.open("rb") as file, soundfile.SoundFile(file.fileno(), closefd=False) as sound:
            if not _MIN_RATE_HZ <= sound.samplerate <= _MAX_RATE_HZ:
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
        raise unreadable_file_error(path, error) from error
    except soundfile.SoundFileError as error:
        raise InputError(
            f"{path} is damaged, or not a kind of sound file that can be read.",
            "Export it as WAV, FLAC, OGG or MP3.",
        ) from error


def _mix_to_mono(frames: FloatArray) -> FloatArray:
    """Average the channels, after inverting any that would cancel the loudest."""
    n_frames, n_channels = frames.shape
    products = np.zeros((n_channels, n_channels))
    for start in range(0, n_frames, _BLOCK_FRAMES):
        block = frames[start : start + _BLOCK_FRAMES].astype(np.float64)
        products += block.T @ block
    loudest = products.diagonal().argmax()
    signs = np.where(products[loudest] < 0, -1, 1)
    return np.asarray(frames @ (signs / n_channels).astype(np.float32))
