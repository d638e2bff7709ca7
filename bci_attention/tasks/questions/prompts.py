"""The speech of a conversation: instructions, questions, the words of each round, and feedback.

A familiar voice is played wherever the user has recorded one, and a synthetic voice otherwise.
The participant answers by attending to the ear that said "yes" or "no", so nothing about either
word's voice, length or timing may draw attention by itself.
"""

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
from bci_attention.stimuli.loudness import prepare_speech
from bci_attention.stimuli.tones import rms_of_unit_tone

MAX_WORD_S: Final = 1.5
"""The longest recording of "yes" or "no", without the silence at its ends."""
MAX_RECORDING_S: Final = 60
_MAX_WORD_LENGTH_RATIO: Final = 2
_READABLE_SUFFIXES: Final = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff")
_UNREADABLE_SUFFIXES: Final = (".m4a", ".aac", ".wma", ".amr", ".3gp", ".webm")
"""Phones record these. They are refused, since the user would not know why they went unplayed."""

_SPEECH_RMS: Final = 0.1
"""The RMS at which speech is prepared, where 1 is full scale. Its peaks reach eight times this."""
_SPEECH_TO_TONE_RMS: Final = 0.5
"""Speech is played 6 dB below the tones."""
_BETWEEN_WORDS_S: Final = 0.2
_BETWEEN_PHRASES_S: Final = 0.5


class Prompts:
    """The stereo speech of a conversation, at a level that follows the tones' in each ear.

    Parameters
    ----------
    language : str
        The language of the fixed phrases and of the synthetic voice.
    folder : Path or None
        A folder of recordings, as for `Voice`.
    rate_hz : int
        The sound device's sampling rate.

    Attributes
    ----------
    words : dict of {"yes", "no"} to ndarray, shape (n_samples,)
        The two answer words, in mono.
    notes : list of str
        Warnings about the recordings.
    """

    def __init__(self, language: str, folder: Path | None, rate_hz: int) -> None:
        self.rate_hz = rate_hz
        self._voice = Voice(language, folder, rate_hz, _SPEECH_RMS)
        self.notes = self._voice.notes
        self.words: dict[Word, FloatArray] = {word: self._voice.phrase(word) for word in WORDS}
        self._gains = np.ones(2, dtype=np.float32)

    def match_level(self, amplitudes: tuple[float, float], depth: float) -> None:
        """Set the level from the tones' peaks and modulation depth, but keep it below clipping."""
        gains = np.array(amplitudes) * rms_of_unit_tone(depth) * _SPEECH_TO_TONE_RMS / _SPEECH_RMS
        self._gains = (gains / max(gains.max(), 1)).astype(np.float32)

    def phrases(self, *keys: str) -> FloatArray:
        """Return fixed phrases one after another, in both ears, in shape (n_samples, 2)."""
        silence = np.zeros(round(_BETWEEN_PHRASES_S * self.rate_hz), dtype=np.float32)
        parts = [part for key in keys for part in (silence, self._voice.phrase(key))]
        return np.outer(np.concatenate(parts[1:]), self._gains)

    def question(self, text: str) -> FloatArray:
        """Return a question in both ears, in shape (n_samples, 2).

        A question that the operator spoke aloud has no text, and gets a prompt to answer now.
        """
        samples = self._voice.say(text) if text else np.zeros(0)
        return np.outer(samples, self._gains) if samples.size else self.phrases("answer-now")

    def cue(self, yes_side: Side) -> FloatArray:
        """Return one word in the left ear and then the other in the right, in shape (n_samples, 2).

        The order of the ears, and the time at which each word ends, never change, so that
        neither can draw attention to "yes".
        """
        n_longest = max(samples.size for samples in self.words.values())
        n_between = round(_BETWEEN_WORDS_S * self.rate_hz)
        ends = (n_longest, n_longest + n_between + n_longest)
        samples = np.zeros((ends[-1], 2), dtype=np.float32)
        for column, (side, end) in enumerate(zip(SIDES, ends, strict=True)):
            word = self.words["yes" if side == yes_side else "no"]
            samples[end - word.size : end, column] = word
        return samples * self._gains


class Voice:
    """Mono speech at one level, from the user's recordings or else from the synthesiser.

    Every recording is read at once, so that a bad one is found before the session starts.

    Parameters
    ----------
    language : str
        The language of the fixed phrases and of the synthetic voice.
    folder : Path or None
        A folder of recordings. A file that is named after a phrase's key, or after the text of
        a question, is played for it.
    rate_hz : int
        The sampling rate of the speech.
    rms : float
        Its RMS while it is active, where 1 is full scale.

    Attributes
    ----------
    notes : list of str
        A warning, if the folder lacks some of the fixed phrases.

    Raises
    ------
    InputError
        If the folder or a recording cannot be used, or its "yes" and "no" do not match.
    """

    def __init__(self, language: str, folder: Path | None, rate_hz: int, rms: float) -> None:
        self._language, self._rate_hz, self._rms = check_language(language), rate_hz, rms
        self._recorded = {} if folder is None else self._read_folder(folder)
        self._phrases: dict[str, FloatArray] = {}
        unrecorded = []
        for key, text in PHRASES[self._language].items():
            if _normalise(key) in self._recorded:
                self._phrases[key] = self._recorded[_normalise(key)]
            else:
                self._phrases[key] = self._synthesise(text)
                unrecorded.append(key)
        self.notes: list[str] = []
        if folder is not None and unrecorded:
            self.notes.append(
                f"{folder} has no recording of {listed(unrecorded, 'or')}, "
                "so the synthetic voice stands in."
            )

    def phrase(self, key: str) -> FloatArray:
        """Return one of the fixed phrases, in shape (n_samples,)."""
        return self._phrases[key].copy()

    def say(self, text: str) -> FloatArray:
        """Return any text, in shape (n_samples,). It is empty if nothing in it can be spoken."""
        recorded = self._recorded.get(_normalise(text))
        return self._synthesise(text) if recorded is None else recorded.copy()

    def _synthesise(self, text: str) -> FloatArray:
        return prepare_speech(speak(text, self._language, self._rate_hz), self._rate_hz, self._rms)

    def _read_folder(self, folder: Path) -> dict[str, FloatArray]:
        """Return a folder's recordings by their normalised names."""
        files = _find_recordings(folder)
        for word in WORDS:  # In Portuguese, sim.wav serves for yes.wav.
            translated = _normalise(PHRASES[self._language][word])
            if word not in files and translated in files:
                files[word] = files.pop(translated)
        if ("yes" in files) != ("no" in files):
            present, missing = ("yes", "no") if "yes" in files else ("no", "yes")
            raise InputError(
                f"{folder} has {files[present].name} but no {missing}.wav, and one word in a "
                "familiar voice would draw attention to itself.",
                "Record both, or neither.",
            )
        recorded = {name: self._read_file(name, path) for name, path in files.items()}
        lengths = [recorded[word].size for word in WORDS if word in recorded]
        if lengths and max(lengths) > _MAX_WORD_LENGTH_RATIO * min(lengths):
            raise InputError(
                f"In {folder}, one of the words yes and no lasts over twice as long as the "
                "other, and would draw attention to itself.",
                "Record them at the same pace.",
            )
        return recorded

    def _read_file(self, name: str, path: Path) -> FloatArray:
        samples = read_audio(path, self._rate_hz, MAX_RECORDING_S)
        speech = prepare_speech(samples, self._rate_hz, self._rms)
        duration_s = speech.size / self._rate_hz
        if name in WORDS and duration_s > MAX_WORD_S:
            raise InputError(
                f"{path} lasts {duration_s:.2f} s without its silence, and the limit is "
                f"{MAX_WORD_S:g} s.",
                "Record the one word alone, in a quiet room.",
            )
        return speech


def _normalise(text: str) -> str:
    """Drop letter case, accents, spaces and punctuation, but keep 1.5 apart from 15."""
    decomposed = unicodedata.normalize("NFKD", text).casefold()
    numbers_and_words = re.findall(r"\d+|[^\W\d_]+", decomposed)
    return "".join(part if part.isalpha() else f"<{part}>" for part in numbers_and_words)


def _find_recordings(folder: Path) -> dict[str, Path]:
    """Return a folder's sound files by their normalised names."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(
            f"The voice folder {folder} cannot be read: {error.strerror}.", "Check the path."
        ) from error
    files: dict[str, Path] = {}
    for path in paths:
        if path.suffix.lower() in _READABLE_SUFFIXES and (name := _normalise(path.stem)):
            if name in files:
                raise InputError(
                    f"In {folder}, {files[name].name} and {path.name} are recordings of the same "
                    "words.",
                    "Remove one.",
                )
            files[name] = path
    for path in paths:
        if path.suffix.lower() in _UNREADABLE_SUFFIXES and _normalise(path.stem) not in files:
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
