import tracemalloc

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multivariate import test_mvmean as hotelling_test

from bci_attention.detection.critical_values import Noise, exact_null, fit_noise, simulated_null
from bci_attention.detection.default import largest_root_p_value
from bci_attention.detection.detectors import DETECTORS, combine_harmonics
from bci_attention.errors import InputError

hotelling_test.__test__ = False
CORRELATION = 0.2 * np.eye(4) + 0.8


def draw(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def statistic(name, values):
    return DETECTORS[name].statistic(np.array(values, dtype=complex))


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
    simulated = simulated_null(DETECTORS[name], Noise.independent(channels), size)
    assert simulated.critical_value(0.05) == pytest.approx(published, rel=0.03)
    assert simulated.p_value(published) == pytest.approx(0.05, abs=0.004)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("csm", [[1, 5j], [2, 3]], [0.5, 1]),
        ("f", [[3, 1, 1j], [2j, 2, 0]], [9, 2]),
        ("multiple-f", [[3, 1, 1j], [2j, 2, 0]], 13 / 3),
        ("mean-f", [[3, 1, 1j], [2j, 2, 0]], 5.5),
        ("geometric-f", [[3, 1, 1j], [2j, 2, 0]], 18**0.5),
        ("multiple-csm", [[1, 1], [9j, -1j]], 0.5),
        ("mean-msc", [[1, 1j], [1, 3]], 0.65),
        ("geometric-msc", [[1, 1j], [1, 3]], 0.4**0.5),
        ("mean-csm", [[1, 1j], [1, 3]], 0.75),
        ("geometric-csm", [[1, 1j], [1, 3]], 0.5**0.5),
    ],
)
def test_statistics_follow_their_formulas(name, values, expected):
    assert statistic(name, values) == pytest.approx(expected)


@pytest.mark.parametrize("name", DETECTORS)
def test_a_batch_equals_its_records_and_silence_gives_zero(name):
    records = draw(2, 3, 4, 12)
    assert statistic(name, records)[1, 2] == pytest.approx(statistic(name, records[1, 2]))
    assert not statistic(name, np.zeros((4, 12))).any()


def test_multiple_msc_is_the_msc_on_one_channel_and_ignores_complex_mixing():
    windows = draw(5, 32) + 0.3
    assert statistic("multiple-msc", windows[:1]) == pytest.approx(statistic("msc", windows)[0])
    mixed = draw(5, 5, seed=1) @ windows
    assert statistic("multiple-msc", mixed) == pytest.approx(statistic("multiple-msc", windows))


def test_hotelling_agrees_with_statsmodels():
    windows = draw(3, 20) + 0.3
    theirs = hotelling_test(np.vstack([windows.real, windows.imag]).T)
    ours = statistic("hotelling", windows)
    assert ours == pytest.approx(theirs.t2)
    assert exact_null(DETECTORS["hotelling"], 3, 20).p_value(ours) == pytest.approx(theirs.pvalue)


def test_harmonics_are_combined_by_fisher_s_method():
    theirs = stats.combine_pvalues([0.2, 0.04, 0.1])
    assert combine_harmonics(np.array([0.2, 0.04, 0.1])) == pytest.approx(tuple(theirs))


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


def remembering(*shape, seed):
    values = np.linalg.cholesky(CORRELATION[:2, :2]) @ draw(*shape, seed=seed)
    for window in range(2, shape[-1]):
        values[..., window] += 0.3j * values[..., ::-1, window - 1] + 0.4 * values[..., window - 2]
    return values


@pytest.mark.parametrize("name", ["mean-msc", "multiple-msc", "hotelling", "multiple-f"])
def test_an_autoregression_finds_its_order_and_holds_the_level_when_windows_depend(name):
    detector, noise = DETECTORS[name], fit_noise("var", remembering(2, 4000, seed=1) + 3)
    assert (noise.order, fit_noise("var", draw(2, 500)).order) == (2, 0)
    records = remembering(3000, 2, 52, seed=2)[..., 20:]
    if detector.takes == "bins":
        noise = Noise(noise.mixing, noise.lags, noise.start, 32)
        records = np.fft.fft(records)[..., [0, *range(-8, 0), *range(1, 9)]]
    found, size = detector.statistic(records), records.shape[-1]
    rates = [
        np.mean(simulated_null(detector, one, size, records=10_000).p_value(found) < 0.05)
        for one in (noise, Noise.correlated(CORRELATION[:2, :2]))
    ]
    assert rates[0] == pytest.approx(0.05, abs=0.018)
    assert rates[1] > 0.15


@pytest.mark.parametrize("name", ["mean-msc", "geometric-csm", "mean-f", "hotelling"])
def test_records_that_share_a_draw_are_as_good_as_independent_ones(name):
    detector, noise = DETECTORS[name], Noise.correlated(CORRELATION)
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
    def critical(seed):
        null = simulated_null(DETECTORS["mean-msc"], Noise.independent(16), 100, seed=seed)
        return null.critical_value(0.05)

    tracemalloc.start()
    first, peak = critical(1), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert first == critical(1) != critical(2)
    assert peak < 10e6


@pytest.mark.parametrize(("channels", "tested", "rows"), [(2, 2, 4), (3, 5, 30), (6, 60, 240)])
def test_the_largest_root_s_p_values_are_uniform_in_noise(channels, tested, rows):
    roots = np.linalg.norm(np.linalg.qr(draw(500, rows, channels))[0][:, :tested], 2, (1, 2)) ** 2
    p_values = [largest_root_p_value(root, channels, tested, rows) for root in roots]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
