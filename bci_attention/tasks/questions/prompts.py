"""The voice that the listener hears: a familiar one where it was recorded, else synthetic."""

import re
import unicodedata
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.devices.voice import speak
from bci_attention.errors import InputError
from bci_attention.io.audio import read_audio
from bci_attention.messages import listed
from bci_attention.protocol.events import SIDES, WORDS, Side, Word
from bci_attention.protocol.phrases import PHRASES, check_language
from bci_attention.stimuli.speech import prepare_speech
from bci_attention.stimuli.tones import rms_of_unit_tone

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
                "voice would draw attention to itself.",
                "Record both, or neither.",
            )
        self._recorded = {name: self._read(name, path) for name, path in files.items()}
        lengths = [self._recorded[word].size for word in WORDS if word in files]
        if lengths and max(lengths) > _UNEQUAL * min(lengths):
            raise InputError(
                f"In {folder}, one of the words yes and no lasts over twice as long as the "
                "other, and would draw attention to itself.",
                "Record them at the same pace.",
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
                f"{MAX_WORD_S:g} s.",
                "Record the one word alone, in a quiet room.",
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
            f"The voice folder {folder} cannot be read: {error.strerror}.", "Check the path."
        ) from error
    files: dict[str, Path] = {}
    for path in paths:
        if path.suffix.lower() in _READABLE and (name := _plain(path.stem)):
            if name in files:
                raise InputError(
                    f"In {folder}, {files[name].name} and {path.name} are recordings of the same "
                    "words.",
                    "Remove one.",
                )
            files[name] = path
    for path in paths:
        if path.suffix.lower() in _UNREADABLE and _plain(path.stem) not in files:
            raise InputError(
                f"{path} is in a format that cannot be read.",
                "Convert it to WAV, FLAC, OGG or MP3.",
            )
    if not files:
        raise InputError(
            f"The voice folder {folder} holds no WAV, FLAC, OGG or MP3 file.",
            "Put recordings in it, such as yes.wav and no.wav.",
        )
    return files


_RMS: Final = 0.1
"""Of the voice as it is prepared. Its peaks reach eight times this."""
_BELOW_TONES: Final = 0.5
_BETWEEN_WORDS_S: Final = 0.2
_BETWEEN_PHRASES_S: Final = 0.5


class Prompts:
    """Speaks 6 dB below the tones' level, in each ear."""

    def __init__(self, language: str, folder: Path | None, rate_hz: int) -> None:
        self.rate_hz = rate_hz
        self._voice = Voice(language, folder, rate_hz, _RMS)
        self.notes = self._voice.notes
        self.words: dict[Word, FloatArray] = {word: self._voice.phrase(word) for word in WORDS}
        self._gains = np.ones(2, dtype=np.float32)

    def match_level(self, amplitudes: tuple[float, float], depth: float) -> None:
        """Take the level from the tones' peaks. Speech is held below clipping."""
        gains = np.array(amplitudes) * rms_of_unit_tone(depth) * _BELOW_TONES / _RMS
        self._gains = (gains / max(gains.max(), 1)).astype(np.float32)

    def phrases(self, *keys: str) -> FloatArray:
        """Return some of the fixed phrases, in both ears."""
        pause = np.zeros(round(_BETWEEN_PHRASES_S * self.rate_hz), dtype=np.float32)
        parts = [part for key in keys for part in (pause, self._voice.phrase(key))]
        return np.outer(np.concatenate(parts[1:]), self._gains)

    def question(self, text: str) -> FloatArray:
        """Return a question in both ears, or a prompt in place of one that the carer spoke."""
        samples = self._voice.say(text) if text else np.zeros(0)
        return np.outer(samples, self._gains) if samples.size else self.phrases("answer-now")

    def cue(self, yes_side: Side) -> FloatArray:
        """Return one word in the left ear, then the other in the right.

        The order of the ears, and when each word ends, never change, so that neither can draw
        attention to yes.
        """
        slot = max(samples.size for samples in self.words.values())
        step = slot + round(_BETWEEN_WORDS_S * self.rate_hz)
        samples = np.zeros((step + slot, 2), dtype=np.float32)
        for ear, side in enumerate(SIDES):
            word = self.words["yes" if side == yes_side else "no"]
            samples[ear * step + slot - word.size : ear * step + slot, ear] = word
        return samples * self._gains
