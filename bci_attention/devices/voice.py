"""Synthetic speech, from eSpeak NG.

Each utterance has a process of its own, since eSpeak carries state from one to the next,
is not safe in threads, prints, and can call ``exit``, which would end a recording.
"""

import subprocess
import sys
import unicodedata
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import DeviceError
from bci_attention.protocol.phrases import check_language

WORDS_PER_MINUTE: Final = 140
"""eSpeak's own pace is 175."""
_VOICES: Final = {"en": "en-us", "pt": "pt-br"}
_PROGRAM: Final = Path(__file__).with_name("espeak.py")
_TIMEOUT_S: Final = 30


def speak(text: str, language: str, rate_hz: int) -> FloatArray:
    """Synthesise speech. The same text always gives the same samples.

    Parameters
    ----------
    text : str
        What to say. Markup is read out as text.
    language : {"en", "pt"}
        The language of the voice.
    rate_hz : int
        The sampling rate wanted.

    Returns
    -------
    ndarray of float32, shape (n_samples,)
        Mono speech within full scale. It is empty if the text has no letter or digit.

    Raises
    ------
    DeviceError
        If eSpeak NG cannot be run.
    """
    from scipy.signal import resample_poly  # Slow to load, and only questions are spoken.

    voice = _VOICES[check_language(language)]
    # eSpeak takes some control characters as commands, and spells out a detached accent.
    plain = "".join(
        character if character.isprintable() else " "
        for character in unicodedata.normalize("NFC", text)
        if unicodedata.category(character) != "Cf"
    )
    if not any(map(str.isalnum, plain)):
        return np.zeros(0, dtype=np.float32)
    output = np.frombuffer(_run_espeak(" ".join(plain.split()), voice), dtype=np.int16)
    espeak_rate_hz, samples = int(output[0]), output[1:] / 2**15
    if not samples.any():
        return np.zeros(0, dtype=np.float32)
    resampled = resample_poly(samples, rate_hz, espeak_rate_hz)
    return np.asarray(resampled / max(1, np.abs(resampled).max()), dtype=np.float32)


def _run_espeak(text: str, voice: str) -> bytes:
    try:
        import espeakng_loader

        library, data = espeakng_loader.get_library_path(), espeakng_loader.get_data_path()
        finished = subprocess.run(  # noqa: S603 - the user's text goes in as data
            [sys.executable, "-I", "-S", _PROGRAM, library, voice, str(WORDS_PER_MINUTE)],
            input=text.encode(),
            cwd=data,
            capture_output=True,
            timeout=_TIMEOUT_S,
            start_new_session=True,  # Ctrl-C is for the session to handle.
            check=False,
        )
    except subprocess.TimeoutExpired as error:
        raise _failure(f"it took over {_TIMEOUT_S} s") from error
    except (ImportError, OSError, RuntimeError) as error:
        raise _failure(str(error)) from error
    if finished.returncode or not finished.stdout:
        error_lines = finished.stderr.decode(errors="replace").strip().splitlines()
        raise _failure(error_lines[-1] if error_lines else f"it ended with {finished.returncode}")
    return finished.stdout


def _failure(reason: str) -> DeviceError:
    return DeviceError(
        f"The synthetic voice, eSpeak NG, cannot speak: {reason.rstrip('.')}.",
        "Install it afresh with `pip install --force-reinstall espeakng-loader`.",
    )
