import tracemalloc

import numpy as np
import pytest

from bci_attention.detection.measurement import measure, prime_cycles
from bci_attention.eeg.recording import Event, LazyRecording, Recording

RATE_HZ = 250.73
TIMES_S = np.arange(5300) / RATE_HZ
STRETCH = Event("", 10.3, 20, RATE_HZ)


def cosine(hz, size=1, phase=0):
    return size * np.cos(2 * np.pi * hz * (TIMES_S - STRETCH.sample / RATE_HZ) + phase)


def measured(samples, frequencies_hz=(40,), marks=(), events=(STRETCH,), **options):
    samples = np.atleast_2d(samples)
    stored = LazyRecording.of(Recording(samples, tuple("ABCD"[: len(samples)]), RATE_HZ, marks))
    return next(measure(stored, range(len(samples)), events, frequencies_hz, 1, **options))


@pytest.mark.parametrize(
    ("cycles", "prime", "rate_hz"),
    [
        (134, 137, 588.33),
        (138, 139, 597.18),
        (142, 149, 573.24),
        (146, 149, 589.39),
        (150, 151, 597.52),
        (154, 157, 590.01),
        (158, 163, 583.05),
        (162, 163, 597.81),
    ],
)
def test_prime_cycle_rates_are_the_published_ones(cycles, prime, rate_hz):
    found = prime_cycles(cycles * 601.5 / 1024, 601.5)
    assert found == (prime, pytest.approx(rate_hz, abs=0.01))


@pytest.mark.parametrize("options", [{}, {"tapered": True}, {"resample": True}])
def test_offset_drift_mains_and_a_near_tone_stay_out_of_every_window(options):
    unwanted = 5e4 + 100 * TIMES_S + cosine(50.05, 1000) + cosine(100.1, 100) + cosine(41.3, 5)
    windows = measured(unwanted + cosine(40, 0.5, 1), (40, 41.3), **options).windows
    assert windows == pytest.approx(np.full(windows.shape, 0.5 * np.exp(1j)), abs=0.03)


@pytest.mark.parametrize("tapered", [False, True])
def test_an_untested_line_whole_hertz_away_does_not_look_coherent(tapered):
    assert np.abs(measured(cosine(43, 100), (45,), tapered=tapered).windows).max() < 1e-3


def test_resampled_windows_hold_a_prime_number_of_cycles():
    assert measured(cosine(40), resample=True).fit.window_s * 40 == pytest.approx(41)


def test_each_trial_is_measured_at_its_own_rate_from_its_own_onset():
    events = [Event("", 0.5, 10, 250), Event("", 2600.25, 10, 251)]
    samples = np.zeros(5300)
    for event in events:
        at = np.arange(int(event.sample), 5300)
        samples[at] = np.cos(2 * np.pi * 40.3 * (at - event.sample) / event.rate_hz)
    assert measured(samples, (40.3,), events=events).windows == pytest.approx(
        np.ones((1, 20)), abs=1e-4
    )


def test_bins_are_the_whole_record_s_fourier_coefficients():
    samples = np.random.default_rng(0).normal(size=5300)
    offsets_hz = np.array([0, -1, 1, -2, 2, -3, 3]) / 20
    part = samples[10:5024] * np.exp(-2j * np.pi * np.outer(30 + offsets_hz, TIMES_S[:5014]))
    assert np.abs(measured(samples, (30,)).bins(6)[0]) == pytest.approx(
        2 * np.abs(part.mean(axis=1)), abs=0.006
    )


def test_another_tone_is_never_a_neighbour():
    bins = measured(cosine(40) + cosine(41.3, 50), (40, 41.3)).bins(80)
    assert np.abs(bins[0, 1:]).max() < 0.1


def test_an_artefact_rejects_only_its_window_and_a_dead_channel_is_dropped():
    samples = np.random.default_rng(0).normal(size=(4, 5300))
    samples[0, 600], samples[0, 1100:1200] = np.nan, 187_500
    samples[1, 3100:3200] *= 100
    samples[2], samples[3, 1000:] = 3.0, np.inf
    found = measured(samples, marks=(Event("BAD_move", 2100, 0.1, RATE_HZ),))
    assert (found.channels, found.dropped, found.rejected) == (("A", "B"), ("C", "D"), 4)
    assert set(range(20)) - set(found.times_s) == {2, 4, 8, 12}


def test_a_long_record_is_read_once_and_in_small_pieces():
    noise, asked = np.random.default_rng(0).standard_normal((16, 125_000), dtype=np.float32), []

    def fetch(rows, start, stop):
        asked.append(stop - start)
        return noise[list(rows), : stop - start]

    stored = LazyRecording(fetch, 2_400_000, tuple(map(str, range(16))), 2000)
    tracemalloc.start()
    found = next(measure(stored, range(16), [Event("", 0, 1200, 2000)], [40], 1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(found.values), sum(asked)) == (1200, stored.count)
    assert peak < 0.25 * 16 * stored.count * 8
