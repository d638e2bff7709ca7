import numpy as np
import pytest
import soundfile

from bci_attention.errors import InputError
from bci_attention.protocol.phrases import LANGUAGES, PHRASES
from bci_attention.tasks.questions.prompts import Voice

RATE = 16_000


def record(path, pitch_hz=300, duration_s=0.5):
    tone = 0.3 * np.sin(2 * np.pi * pitch_hz * np.arange(duration_s * RATE) / RATE)
    soundfile.write(path, np.pad(tone, RATE), RATE)


def pitch(samples):
    return np.abs(np.fft.rfft(samples, RATE)).argmax()


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_synthetic_voice_has_every_phrase_and_short_answer_words(language):
    voice = Voice(language, None, RATE, 0.02)
    assert all(0.02 < np.abs(voice.phrase(key)).max() <= 0.16 for key in PHRASES[language])
    assert all(0.2 < voice.phrase(word).size / RATE < 0.8 for word in ("yes", "no"))
    assert voice.say("?").size == 0
    assert voice.notes == []


def test_recordings_are_matched_whatever_their_case_accents_and_punctuation(tmp_path):
    names = ["YES.wav", "no.flac", "Answer-Yes.MP3", "voce esta com dor.wav", "is it 15.wav"]
    for number, name in enumerate(names):
        record(tmp_path / name, 3000 + 100 * number)
    (tmp_path / "._YES.wav").write_text("a Mac's metadata")
    (tmp_path / "no.m4a").write_text("the original, since converted")
    voice = Voice("pt", tmp_path, RATE, 0.02)
    assert [pitch(voice.phrase(key)) for key in ("yes", "no", "answer-yes")] == [3000, 3100, 3200]
    assert pitch(voice.say("Você está com dor?")) == 3300
    assert pitch(voice.say("Is it 15?")) == 3400
    assert pitch(voice.say("Is it 1.5?")) != 3400
    (note,) = voice.notes
    assert "answer-no" in note
    assert "answer-yes" not in note


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "holds no WAV"),
        ({"no.wav": 0.5}, r"but no yes\.wav"),
        ({"yes.wav": 2, "no.wav": 0.5}, r"limit is 1\.5 s"),
        ({"goodbye.wav": 61}, "limit is 60 s"),
        ({"pause.wav": 1, "Pause.flac": 1}, "Remove one"),
    ],
)
def test_a_bad_folder_is_refused_before_the_session(files, cause, tmp_path):
    for name, duration_s in files.items():
        record(tmp_path / name, duration_s=duration_s)
    with pytest.raises(InputError, match=cause):
        Voice("en", tmp_path, RATE, 0.02)


def test_a_missing_folder_and_a_phones_format_are_named(tmp_path):
    with pytest.raises(InputError, match="Check the path"):
        Voice("en", tmp_path / "absent", RATE, 0.02)
    (tmp_path / "yes.m4a").write_text("not read")
    with pytest.raises(InputError, match=r"yes\.m4a .* Convert it"):
        Voice("en", tmp_path, RATE, 0.02)
