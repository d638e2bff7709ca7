import numpy as np
import pytest
import soundfile

from bci_attention.errors import InputError
from bci_attention.io.audio import read_audio


def sine(rate):
    return 0.2 * np.sin(2 * np.pi * 440 * np.arange(rate) / rate)


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3"])
def test_each_format_keeps_its_pitch_length_and_power_at_a_new_rate(suffix, tmp_path):
    path = tmp_path / f"canção.{suffix}"
    soundfile.write(path, sine(44_100), 44_100)
    samples = read_audio(path, 48_000, 2)
    assert (samples.shape, samples.dtype) == ((48_000,), np.float32)
    assert np.abs(np.fft.rfft(samples)).argmax() == 440
    assert samples.std() == pytest.approx(0.2 / np.sqrt(2), rel=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_stereo_in_either_phase_becomes_mono_with_no_offset(sign, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.c_[sine(8000), sign * sine(8000)] + 0.3, 8000)
    samples = read_audio(tmp_path / "a.wav", 8000, 2)
    assert np.abs(samples) == pytest.approx(np.abs(sine(8000)), abs=1e-4)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.zeros(0), "no sound"),
        (np.full(800, 0.3), "silent"),
        (np.array([0.1, np.nan]), "not usable numbers"),
        (np.array([0.1, np.inf]), "not usable numbers"),
        (np.tile(sine(8000), 3), r"lasts 3\.0 s, and the limit is 2 s"),
    ],
)
def test_unusable_sound_is_refused_with_its_cause(samples, cause, tmp_path):
    soundfile.write(tmp_path / "a.wav", samples, 8000, "FLOAT")
    with pytest.raises(InputError, match=cause):
        read_audio(tmp_path / "a.wav", 48_000, 2)


@pytest.mark.parametrize("name", ["a.wav", "a.mp3", "a.raw"])
def test_what_is_not_sound_is_refused_quietly(name, tmp_path, capfd):
    with pytest.raises(InputError, match="Check the path"):
        read_audio(tmp_path / name, 48_000, 2)
    for content in (b"", b"Are you in pain?" * 100):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match="Export it as WAV"):
            read_audio(tmp_path / name, 48_000, 2)
    assert capfd.readouterr() == ("", "")
