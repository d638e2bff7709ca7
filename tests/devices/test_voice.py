import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import espeakng_loader
import numpy as np
import pytest

from bci_attention.devices.voice import speak
from bci_attention.errors import DeviceError

RATE = 22_050


def test_speech_is_slow_mono_within_full_scale_and_prints_nothing(capfd):
    text = "Would you like the window in your room to be open?"
    low, high = speak(text, "en", 16_000), speak(text, "en", 48_000)
    assert (high.ndim, high.dtype) == (1, np.float32)
    assert 0.1 < np.abs(high).max() <= 1
    assert high.size == pytest.approx(3 * low.size, abs=3)
    assert 3 < 13 / (high.size / 48_000) < 5.2  # Syllables a second; conversation has 5 to 6.
    assert capfd.readouterr() == ("", "")


def test_the_same_text_gives_the_same_samples_from_any_thread():
    with ThreadPoolExecutor(4) as pool:
        sounds = list(
            pool.map(lambda language: speak("Sim, 22.", language, RATE), ["en", "pt"] * 2)
        )
    assert np.array_equal(sounds[0], sounds[2])
    assert np.array_equal(sounds[1], sounds[3])
    assert not np.array_equal(sounds[0], sounds[1])


@pytest.mark.parametrize("text", ["", " \n", "?!...", "\0\x01", "\ud800"])
def test_text_with_no_words_gives_no_samples(text):
    assert speak(text, "en", RATE).size == 0


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("tea\0or\x0150S\nwater", "tea or 50S water"), ("na\u0303o", "não"), ("s\u00adim", "sim")],
)
def test_invisible_characters_neither_command_nor_cut_off(typed, meant):
    assert np.array_equal(speak(typed, "pt", RATE), speak(meant, "pt", RATE))


def test_markup_is_read_as_text():
    assert speak('tea <break time="20s"/> now', "en", RATE).size < 10 * RATE
    # As phonemes this is "hello"; as text it is spelt out.
    assert speak("[[h@l'oU]]", "en", RATE).size > 1.5 * speak("hello", "en", RATE).size


def test_it_speaks_when_installed_under_a_long_path_with_accents(tmp_path, monkeypatch):
    expected = speak("Yes.", "en", RATE)
    home = tmp_path / ("Área de trabalho " * 6).strip() / ("long" * 25)
    shutil.copytree(espeakng_loader.__path__[0], home)
    monkeypatch.setattr(espeakng_loader, "__file__", str(home / "__init__.py"))
    assert np.array_equal(speak("Yes.", "en", RATE), expected)


@pytest.mark.parametrize("lost", ["package", "get_library_path", "get_data_path"])
def test_a_broken_installation_names_the_remedy(lost, tmp_path, monkeypatch):
    if lost == "package":
        monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    else:
        monkeypatch.setattr(espeakng_loader, lost, lambda: str(tmp_path))
    with pytest.raises(DeviceError, match="reinstall espeakng-loader"):
        speak("Yes.", "en", RATE)
