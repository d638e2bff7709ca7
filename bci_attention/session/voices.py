"""The voice that the listener hears: a familiar one where it was recorded, else synthetic."""

import re
import unicodedata
from pathlib import Path
from typing import Final

from bci_attention.arrays import FloatArray
from bci_attention.devices.voice import speak
from bci_attention.errors import InputError, listed
from bci_attention.protocol.events import WORDS
from bci_attention.protocol.phrases import PHRASES, check_language
from bci_attention.stimuli.speech import prepare_speech
from bci_attention.storage.audio import read_audio

MAX_WORD_S: Final = 1.5
MAX_RECORDING_S: Final = 60
_UNEQUAL: Final = 2
_READABLE: Final = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff")
_UNREADABLE: Final = (".m4a", ".aac", ".wma", ".amr", ".3gp", ".webm")
"""What phones record. Passing over them would leave the user wondering."""


class Voice:
    """Mono speech at one level, ready to play.

    A file in ``folder`` that is named after a phrase's key, or after a text, is played for it.
    All are read at once, so that a bad one is found before the session and not during it.
    """

    def __init__(self, language: str, folder: Path | None, rate_hz: int, rms: float) -> None:
        self._language, self._rate_hz, self._rms = check_language(language), rate_hz, rms
        files = {} if folder is None else _find_files(folder)
        for word in WORDS:  # sim.wav serves for yes.wav.
            if word not in files and (own := _plain(PHRASES[self._language][word])) in files:
                files[word] = files.pop(own)
        if sum(word in files for word in WORDS) == 1:
            has, lacks = WORDS if "yes" in files else WORDS[::-1]
            raise InputError(
                f"{folder} has {files[has].name} but no {lacks}.wav, and one word in a familiar "
                "voice would draw attention to itself. Record both, or neither."
            )
        self._recorded = {name: self._read(name, path) for name, path in files.items()}
        lengths = [self._recorded[word].size for word in WORDS if word in files]
        if lengths and max(lengths) > _UNEQUAL * min(lengths):
            raise InputError(
                f"In {folder}, one of the words yes and no lasts over twice as long as the other, "
                "and would draw attention to itself. Record them at the same pace."
            )
        texts = PHRASES[self._language]
        synthetic = [key for key in texts if _plain(key) not in files]
        self._phrases = {
            key: self._synthesise(text) if key in synthetic else self._recorded[_plain(key)]
            for key, text in texts.items()
        }
        self.notes: list[str] = []
        if folder is not None and synthetic:
            self.notes.append(
                f"{folder} has no recording of {listed(synthetic, 'or')}, "
                "so the synthetic voice stands in."
            )

    def phrase(self, key: str) -> FloatArray:
        """Return one of the fixed phrases."""
        return self._phrases[key].copy()

    def say(self, text: str) -> FloatArray:
        """Return any text, which gives no samples if nothing in it can be spoken."""
        recorded = self._recorded.get(_plain(text))
        return self._synthesise(text) if recorded is None else recorded.copy()

    def _synthesise(self, text: str) -> FloatArray:
        return prepare_speech(speak(text, self._language, self._rate_hz), self._rate_hz, self._rms)

    def _read(self, name: str, path: Path) -> FloatArray:
        samples = read_audio(path, self._rate_hz, MAX_RECORDING_S)
        speech = prepare_speech(samples, self._rate_hz, self._rms)
        if name in WORDS and (duration_s := speech.size / self._rate_hz) > MAX_WORD_S:
            raise InputError(
                f"{path} lasts {duration_s:.2f} s without its silence, and the limit is "
                f"{MAX_WORD_S:g} s. Record the one word alone, in a quiet room."
            )
        return speech


def _plain(text: str) -> str:
    """Drop case, accents, spaces and punctuation, but keep 1.5 apart from 15."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(
        part if part.isalpha() else f"<{part}>" for part in re.findall(r"\d+|[^\W\d_]+", letters)
    )


def _find_files(folder: Path) -> dict[str, Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(
            f"The voice folder {folder} cannot be read: {error.strerror}. Check the path."
        ) from error
    files: dict[str, Path] = {}
    for path in paths:
        if path.suffix.lower() in _READABLE and (name := _plain(path.stem)):
            if name in files:
                raise InputError(
                    f"In {folder}, {files[name].name} and {path.name} are recordings of the same "
                    "words. Remove one."
                )
            files[name] = path
    for path in paths:
        if path.suffix.lower() in _UNREADABLE and _plain(path.stem) not in files:
            raise InputError(
                f"{path} is in a format that cannot be read. Convert it to WAV, FLAC, OGG or MP3."
            )
    if not files:
        raise InputError(
            f"The voice folder {folder} holds no WAV, FLAC, OGG or MP3 file. "
            "Put recordings in it, such as yes.wav and no.wav."
        )
    return files
