import mne
import numpy as np
import pytest

from bci_attention import InputError
from bci_attention.eeg.quality import assess_quality, find_lines, spectrum

RATE_HZ = 250
TIMES_S = np.arange(4 * RATE_HZ) / RATE_HZ
NOISE = np.random.default_rng(0).normal(size=TIMES_S.size)
EEG = 30_000 + 8 * NOISE


def wave(rms_uv, hz, times_s=TIMES_S):
    return rms_uv * np.sqrt(2) * np.sin(2 * np.pi * hz * times_s)


def blinks(*times_s):
    return sum(300 * np.exp(-(((TIMES_S - at_s) / 0.1) ** 2)) for at_s in times_s)


CASES = {
    "big alpha": (EEG + wave(40, 10), "good"),
    "blinks": (EEG + blinks(0.6, 2, 3.3), "good"),
    "drift": (EEG + 2000 * TIMES_S, "good"),
    "a few NaN": (np.where(np.arange(EEG.size) % 100, EEG, np.nan), "good"),
    "only NaN": (EEG * np.nan, "flat"),
    "zeros": (EEG * 0, "flat"),
    "the last bit at an offset": (30_000 + 0.1 * (NOISE > 0), "flat"),
    "stuck at the limit": (EEG * 0 - 187_500, "railed"),
    "clipped": (np.clip(8 * NOISE + wave(900, 1), -1000, 1000), "railed"),
    "muscle": (EEG + 60 * NOISE, "noisy"),
    "a swinging lead": (EEG + wave(150, 3), "noisy"),
    "50 Hz": (EEG + wave(40, 50), "mains"),
    "60 Hz by a wrong clock": (EEG + wave(40, 59.7), "mains"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_fault_is_named_with_a_remedy_and_nothing_else_is(case):
    samples, status = CASES[case]
    (quality,) = assess_quality(samples[np.newaxis].astype(np.float32), RATE_HZ, ["Cz"])
    assert (quality.status, bool(quality.remedy)) == (status, status != "good")


def test_sizes_are_rms_and_the_spectrum_holds_the_power():
    samples = (30_000 + wave(10, 12) + wave(5, 60))[np.newaxis]
    (quality,) = assess_quality(samples, RATE_HZ, ["Cz"])
    assert (quality.rms_uv, quality.mains_uv) == pytest.approx((10, 5), rel=0.02)
    hz, density = spectrum(samples, RATE_HZ)
    assert hz[density.argmax()] == 12
    assert density.sum() * hz[1] == pytest.approx(10**2 + 5**2, rel=0.02)
    with pytest.raises(InputError, match="under a second"):
        assess_quality(samples[:, :100], RATE_HZ, ["Cz"])


def test_a_line_is_found_at_its_frequency_and_a_burst_is_no_line():
    times_s = np.arange(20 * RATE_HZ) / RATE_HZ
    noise = np.random.default_rng(1).normal(0, 5, times_s.size)
    noise[1000:1250] *= 50
    assert find_lines(noise[np.newaxis], RATE_HZ) == []
    (line,) = find_lines((noise + wave(1.5, 41.3, times_s))[np.newaxis], RATE_HZ)
    assert line.frequency_hz == pytest.approx(41.3, abs=0.13)


def test_resting_eeg_passes_and_only_the_known_line_is_found(shared_data):
    lines_hz = {}
    for path in (shared_data / "rest-256hz").glob("*.edf"):
        raw = mne.io.read_raw(path, verbose="error")
        samples = 1e6 * raw.get_data(range(19), 60 * 256, 80 * 256)
        qualities = assess_quality(samples[:, : 5 * 256], 256, raw.ch_names[:19])
        assert {quality.status for quality in qualities} == {"good"}, path
        found = [line.frequency_hz for line in find_lines(samples, 256)]
        if near := [hz for hz in found if 35 < hz < 42]:
            lines_hz[path.stem] = near
    assert lines_hz == {"H S14 EC": pytest.approx([38.75], abs=0.4)}
