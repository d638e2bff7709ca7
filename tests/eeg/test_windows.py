import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal.windows import hann

from bci_attention.detection.coherence import magnitude_squared_coherence
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import (
    Windows,
    background_sigma,
    cut_windows,
    find_artefacts,
    hann_window,
)
from tests.lab.signals import LEFT_HZ, RIGHT_HZ, WINDOW_S


def cut(signal, rate_hz, sample=0.0, events=(), frequencies_hz=(LEFT_HZ, RIGHT_HZ)):
    recording = Recording(signal[np.newaxis], ("Cz",), rate_hz, events)
    event = Event("trial", sample, 6 * WINDOW_S, rate_hz)
    return cut_windows(recording, event, [0], WINDOW_S, frequencies_hz)


@given(st.floats(128, 2048), st.floats(0, 50), st.floats(-3, 3))
def test_amplitude_and_onset_phase_are_exact_at_any_rate_under_drift_and_mains(rate, start, phase):
    t = (np.arange(round(11 * rate)) - start) / rate
    signal = 0.35 * np.cos(2 * np.pi * RIGHT_HZ * t + phase)
    signal += 20_000 + 30 * t + 40 * np.sin(2 * np.pi * 50 * t)
    left, right = cut(signal, rate, start).coefficients[:, 0]
    np.testing.assert_allclose(right, np.full(6, 0.35 * np.exp(1j * phase)), atol=1e-6)
    np.testing.assert_allclose(left, 0, atol=1e-6)


def test_whole_cycles_give_the_fft_bin():
    noise = np.random.default_rng(0).normal(size=6 * 1024)
    bins = np.fft.rfft(noise.reshape(6, 1024))[:, [53, 67]].T / 512
    np.testing.assert_allclose(cut(noise, 601.5).coefficients[:, 0], bins, atol=0.004)


def test_trusting_a_label_of_600_hz_erases_the_coherence():
    signal = np.sin(2 * np.pi * RIGHT_HZ * np.arange(7000) / 601.5)
    true, labelled = (cut(signal, rate).coefficients[1, 0] for rate in (601.5, 600))
    assert magnitude_squared_coherence(true) == pytest.approx(1)
    assert magnitude_squared_coherence(labelled) < 0.01


def test_a_modulator_on_the_mains_frequency_is_still_measured():
    signal = np.cos(2 * np.pi * 50 * np.arange(7000) / 601.5)
    np.testing.assert_allclose(cut(signal, 601.5, frequencies_hz=[50]).coefficients, 1, atol=1e-9)


def test_only_windows_with_missing_or_marked_samples_are_broken():
    signal = np.random.default_rng(0).normal(size=5500)
    signal[1500] = np.nan
    windows = cut(signal, 601.5, events=(Event("BAD_x", 3100, 0.1, 601.5),))
    assert windows.broken.tolist() == [False, True, False, True, False, True]


@pytest.mark.parametrize("n_samples", [0, 1, 2, 255, 2048])
def test_the_hann_window_equals_scipy_s(n_samples):
    np.testing.assert_array_equal(hann_window(n_samples), hann(n_samples))


def windows_of(samples):
    return Windows(samples, np.zeros(0), np.zeros(len(samples), dtype=bool), np.zeros(len(samples)))


@pytest.mark.parametrize(
    ("beyond", "reason"),
    [
        (slice(100, 150), None),
        (slice(100, 151), "in a row"),
        (slice(0, 51), "in a row"),
        (slice(949, 1000), "in a row"),
        (slice(0, 200, 2), None),
        (slice(0, 202, 2), "over 10%"),
    ],
)
def test_the_limits_are_5_percent_in_a_row_and_10_in_all(beyond, reason):
    samples = np.full((2, 2, 1000), 2.99)
    samples[1, 1, beyond] = -3.01
    found = find_artefacts(windows_of(samples), np.ones(2), ["C3", "C4"])
    expected = [(1, ("C4",), True)] if reason else []
    assert [(item.window, item.channels, reason in item.reason) for item in found] == expected


def test_a_channel_that_goes_flat_rejects_the_window():
    samples = np.ones((1, 2, 100))
    samples[0, 0] = 0
    (rejection,) = find_artefacts(windows_of(samples), np.ones(2), ["C3", "C4"])
    assert (rejection.reason, rejection.channels) == ("flat signal", ("C3",))


def test_sigma_comes_from_the_quietest_20_seconds():
    samples = np.random.default_rng(0).normal(size=(20, 2, 1000)) * [[2], [7]]
    samples[:5] *= 10
    samples[15:] *= 10
    assert background_sigma(windows_of(samples), 2.0) == pytest.approx([2, 7], rel=0.03)
