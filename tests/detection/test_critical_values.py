import tracemalloc

import numpy as np
import pytest

from bci_attention.detection.critical_values import (
    NoiseModel,
    exact_null,
    fit_noise,
    simulated_null,
)
from bci_attention.detection.detectors import DETECTORS
from bci_attention.errors import InputError

CORRELATION = 0.2 * np.eye(4) + 0.8


def draw(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    ("name", "channels", "size", "published"),
    [
        ("msc", 1, 3, 0.77639),
        ("msc", 1, 20, 0.14587),
        ("csm", 1, 20, 0.14979),
        ("multiple-csm", 4, 20, 0.14979),
        ("f", 1, 17, 3.2945),
        ("multiple-msc", 5, 32, 0.27137),
        ("multiple-f", 2, 17, 2.5153),
        ("multiple-f", 4, 17, 2.0115),
        ("multiple-f", 6, 17, 1.8029),
        ("multiple-f", 8, 17, 1.6831),
    ],
)
def test_critical_values_are_the_published_ones(name, channels, size, published):
    exact = exact_null(DETECTORS[name], channels, size)
    assert exact.critical_value(0.05) == pytest.approx(published, rel=4e-5)
    simulated = simulated_null(DETECTORS[name], NoiseModel.independent(channels), size)
    assert simulated.critical_value(0.05) == pytest.approx(published, rel=0.03)
    assert simulated.p_value(published) == pytest.approx(0.05, abs=0.004)


def test_too_few_windows_for_the_channels_are_refused():
    with pytest.raises(InputError, match="at least 6 windows"):
        exact_null(DETECTORS["multiple-msc"], 5, 5)


@pytest.mark.parametrize(
    "name", [name for name in DETECTORS if DETECTORS[name].assumes_independence]
)
def test_correlation_raises_false_positives_until_cholesky_allows_for_it(name):
    detector, mixing = DETECTORS[name], np.linalg.cholesky(CORRELATION)
    found = detector.statistic(mixing @ draw(3000, 4, 17))
    rates = {}
    for source in ("independent", "cholesky-time", "cholesky-frequency"):
        noise = fit_noise(source, mixing @ draw(4, 2000, seed=1) + 5, correlation=CORRELATION)
        rates[source] = np.mean(
            simulated_null(detector, noise, 17, records=20_000).p_value(found) < 0.05
        )
    assert rates.pop("independent") > 0.08
    assert list(rates.values()) == pytest.approx([0.05, 0.05], abs=0.013)


def autoregressive_noise(*shape, seed):
    values = np.linalg.cholesky(CORRELATION[:2, :2]) @ draw(*shape, seed=seed)
    for window in range(2, shape[-1]):
        values[..., window] += 0.3j * values[..., ::-1, window - 1] + 0.4 * values[..., window - 2]
    return values


@pytest.mark.parametrize("name", ["mean-msc", "multiple-msc", "hotelling", "multiple-f"])
def test_an_autoregression_finds_its_order_and_holds_the_level_when_windows_depend(name):
    detector, noise = DETECTORS[name], fit_noise("var", autoregressive_noise(2, 4000, seed=1) + 3)
    assert (noise.order, fit_noise("var", draw(2, 500)).order) == (2, 0)
    records = autoregressive_noise(3000, 2, 52, seed=2)[..., 20:]
    if detector.takes == "bins":
        noise = NoiseModel(noise.mixing, noise.lags, noise.start, 32)
        records = np.fft.fft(records)[..., [0, *range(-8, 0), *range(1, 9)]]
    found, size = detector.statistic(records), records.shape[-1]
    rates = [
        np.mean(simulated_null(detector, one, size, records=10_000).p_value(found) < 0.05)
        for one in (noise, NoiseModel.correlated(CORRELATION[:2, :2]))
    ]
    assert rates[0] == pytest.approx(0.05, abs=0.018)
    assert rates[1] > 0.15


@pytest.mark.parametrize("name", ["mean-msc", "geometric-csm", "mean-f", "hotelling"])
def test_variants_that_share_a_draw_are_as_good_as_independent_ones(name):
    detector, noise = DETECTORS[name], NoiseModel.correlated(CORRELATION)
    critical = np.quantile(
        detector.statistic(noise.draw(np.random.default_rng(0), 20_000, 20)), 0.95
    )
    p_values = [
        simulated_null(detector, noise, 20, records=1000, seed=s).p_value(critical)
        for s in range(60)
    ]
    assert np.mean(p_values) == pytest.approx(0.05, abs=0.006)
    assert np.std(p_values) < 1.3 * np.sqrt(0.05 * 0.95 / 1000)


def test_simulation_is_seeded_and_never_holds_all_its_records():
    def critical(seed, records=2000):
        noise = NoiseModel.independent(16)
        null = simulated_null(DETECTORS["mean-msc"], noise, 100, records=records, seed=seed)
        return null.critical_value(0.05)

    tracemalloc.start()
    critical(1, records=100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert critical(1) == critical(1) != critical(2)
    assert peak < 10e6
