"""The default detector: up to three tests on whitened channels, which share the level.

Each asks how much of some mixture of channels' power lies where a response would be, against
how much lies at the nearest frequencies. Correlation between channels cancels in that share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Final

import numpy as np
from scipy.special import betaincc, betaln, roots_legendre, xlog1py, xlogy

from bci_attention.arrays import ComplexArray, FloatArray, IntArray
from bci_attention.detection.coherence import power
from bci_attention.detection.measurement import Measurement
from bci_attention.detection.neighbours import Split, evened
from bci_attention.detection.sequential.evidence import response_prior
from bci_attention.eeg.windows import MAINS_HZ

_NODES: Final = 160
_REACH_SIGMAS: Final = 30


def largest_root_p_value(root: float, channels: int, tested: int, rows: int) -> float:
    """Return the chance that some mixture of channels has this share of its power in given rows.

    ``tested`` of the ``rows`` are given. With one, this is the multiple MSC's Beta distribution.
    Otherwise the roots are a Jacobi ensemble, and none is so large with probability
    ``det(I - G)``, where G holds the inner products of its orthonormal polynomials from there up.
    """
    count, low, high = min(channels, tested), abs(channels - tested), rows - channels - tested
    if count < 1 or high < 0:
        return 1.0
    root = min(root, 1.0)
    if count == 1:
        return float(betaincc(low + 1, high + 1, root))
    edge = np.sin(np.arcsin(np.sqrt([channels / rows, tested / rows])).sum()) ** 2
    sigma = np.sqrt(edge * (1 - edge) / rows) + 1 / rows
    width = min(max(root, edge) + _REACH_SIGMAS * sigma, 1) - root
    nodes, weights = _quadrature()
    functions = _jacobi_functions(root + width * nodes, count, low, high)
    shares = np.linalg.eigvalsh(functions * (width * weights) @ functions.T)
    return float(-np.expm1(np.log1p(-np.clip(shares, 0, 1 - 1e-16)).sum()))


@cache
def _quadrature() -> tuple[FloatArray, FloatArray]:
    nodes, weights = roots_legendre(_NODES)
    return (nodes + 1) / 2, weights / 2


def _jacobi_functions(x: FloatArray, count: int, low: int, high: int) -> FloatArray:
    """Return the polynomials orthonormal under ``x^low (1 - x)^high``, times that weight's root.

    SciPy's own overflow at the exponents, in the thousands, that a long record brings.
    """
    n, both = np.arange(1.0, count), low + high
    sums = 2 * n + both
    centres = 0.5 + (low - high) / 2 * np.r_[1 / (both + 2), both / (sums * (sums + 2))]
    links = np.r_[0, np.sqrt(n * (n + low) * (n + high) * (n + both) / (sums**2 - 1)) / sums]
    density = xlogy(low, x) + xlog1py(high, -x) - betaln(low + 1, high + 1)
    functions = [np.zeros_like(x), np.exp(density / 2)]
    for k in range(count - 1):
        functions.append(
            ((x - centres[k]) * functions[-1] - links[k] * functions[-2]) / links[k + 1]
        )
    return np.array(functions[1:])


_CLOCK_ERRORS: Final = (1e-4, 3e-3)
"""The share by which a response may lie off its stated frequency: usually, and at worst."""
_SEARCHED_BINS: Final = 4
"""A wider search of a long record turns up the faint interference that most recordings hold."""
ALPHA_HZ: Final = (7.5, 12.5)
_ALPHA_PEAK_A_HZ: Final = 0.35
"""How far the alpha rhythm may stand above its neighbours, for each hertz out to them."""
_BUMP: Final = 0.05
"""How far any background may. Over hundreds of runs, less than this would be significant."""
_BROAD_BUMP: Final = 0.5
"""The same, against neighbours that are whole hertz away."""
_PIECE_S: Final = 4
_LOCKED_SHARE: Final = 0.7
_ROWS_A_CHANNEL: Final = 6
_ROWS_A_RUN: Final = 3
_LOCAL_ROWS: Final = 100
_TRY: Final = 0.9
"""What a try counts for, among tries half a bin apart."""


@dataclass(frozen=True, eq=False)
class Finding:
    """The test that spoke most for a response, and the p-value of them all together."""

    p_value: float
    statistic: float
    """The share of the power that lay at the frequency, in the best mixture of channels."""
    runs: IntArray
    """For each window, the run within which the phase was taken to hold."""
    offset_hz: float = 0.0


def find_response(measurement: Measurement) -> Finding:
    """Test for a response that is locked, slightly off its frequency, or of changing phase."""
    measurement = evened(measurement)
    trials = np.unique(measurement.trials, return_inverse=True)[1]
    pieces = _pieces(measurement, trials)
    others = [_in_runs(measurement, trials)] if trials[-1] else _off_frequency(measurement)
    if pieces[-1] > trials[-1]:
        others.append(_in_runs(measurement, pieces))
    locked = _in_runs(measurement, np.zeros_like(trials))
    shares = [_LOCKED_SHARE, *((1 - _LOCKED_SHARE) / len(others) for _ in others)]
    return _best([locked, *others], shares)


def line_p_value(measurement: Measurement) -> float:
    """Test for any line: one like a response, or interference that wanders by half a hertz."""
    each_window = np.arange(len(measurement.values))
    broad = _in_runs(evened(measurement), each_window, _BROAD_BUMP)
    return _best([find_response(measurement), broad]).p_value


def _best(findings: Sequence[Finding], shares: Sequence[float] = ()) -> Finding:
    """Return the best once each has paid for its share of the level, which is equal by default."""
    shares = shares or [1] * len(findings)
    p_values = [
        _any_of(sum(shares) / share, finding.p_value)
        for finding, share in zip(findings, shares, strict=True)
    ]
    return replace(findings[int(np.argmin(p_values))], p_value=min(p_values))


def _any_of(tries: float, p_value: float) -> float:
    """Return Šidák's chance that any of so many tries does as well."""
    return abs(float(np.expm1(tries * np.log1p(-p_value)))) if p_value < 1 else 1.0


def _views(measurement: Measurement, split: Split) -> list[ComplexArray]:
    """Return the mixtures to test: all, and the likeliest alone, where none dilutes it."""
    whitener = split.whitener()
    if whitener.shape[1] < 2:
        return [whitener]
    likely = np.linalg.svd(whitener.conj().T @ response_prior(measurement.channels))[0][:, :1]
    return [whitener, whitener @ likely]


def _in_runs(measurement: Measurement, runs: IntArray, bump: float = _BUMP) -> Finding:
    """Use the largest root: one scalp pattern, with a phase and size of its own in each run."""
    count, _, channels = measurement.values.shape
    wanted = max(_ROWS_A_CHANNEL * channels, _ROWS_A_RUN * runs[-1], min(count - 1, _LOCAL_ROWS))
    split = Split.of(measurement, runs, wanted).without_lines()
    excess = _excess(measurement, split) + bump * bool(runs[-1])
    findings = []
    for view in _views(measurement, split):
        white = split.tested @ view
        root = float(np.linalg.eigvalsh(white.conj().T @ white).max(initial=0))
        findings.append(Finding(_p_value(root, view.shape[1], split, excess), root, runs))
    return _best(findings)


def _off_frequency(measurement: Measurement) -> list[Finding]:
    """Try every half bin within the clock's error, if there is any, but not another tone's."""
    fit, span_s = measurement.fit, measurement.span_s
    room_hz = _room_hz(measurement, *MAINS_HZ) / 2
    usual_hz, worst_hz = (error * fit.frequency_hz for error in _CLOCK_ERRORS)
    reach_hz = min(max(usual_hz, _SEARCHED_BINS / span_s), worst_hz, room_hz, 0.3 / fit.window_s)
    offsets_hz = np.outer(np.arange(round(2 * reach_hz * span_s)) + 1, [-1, 1]).ravel() / span_s / 2
    if not offsets_hz.size:
        return []
    count, _, channels = measurement.values.shape
    runs = np.zeros(count, dtype=int)
    split = Split.of(measurement, runs, max(_ROWS_A_CHANNEL * channels, count - 1))
    bins = measurement.spectrum(offsets_hz).T
    findings = []
    for view in _views(measurement, split):
        shares = count * power(bins @ view).sum(axis=1)
        root, offset_hz = min(float(shares.max()), 1), float(offsets_hz[shares.argmax()])
        p_value = _p_value(root, view.shape[1], split, _excess(measurement, split))
        findings.append(Finding(_any_of(_TRY * shares.size, p_value), root, runs, offset_hz))
    return [_best(findings)]


def _p_value(root: float, rank: int, split: Split, excess: float) -> float:
    """Judge a root as if the tested rows had been scaled down by the excess allowed them."""
    lessened = root / (root + (1 - root) * (1 + excess))
    return largest_root_p_value(lessened, rank, len(split.tested), split.rows)


def _excess(measurement: Measurement, split: Split) -> float:
    in_alpha = ALPHA_HZ[0] < measurement.fit.frequency_hz < ALPHA_HZ[1]
    return _ALPHA_PEAK_A_HZ * min(split.reach_hz, 2) * in_alpha


def _room_hz(measurement: Measurement, *also_hz: float) -> float:
    lines_hz = np.array([*measurement.others_hz, *also_hz], dtype=float)
    return float(np.abs(lines_hz - measurement.fit.frequency_hz).min(initial=np.inf))


def _pieces(measurement: Measurement, trials: IntArray) -> IntArray:
    """Cut each trial into runs of a few seconds, but long enough to tell the tones apart."""
    piece_s = max(_PIECE_S, 2 / _room_hz(measurement), measurement.fit.window_s)
    sizes = np.bincount(trials)
    counts = np.maximum(np.round(sizes * measurement.fit.window_s / piece_s), 1).astype(int)
    places = np.arange(trials.size) - (np.cumsum(sizes) - sizes)[trials]
    return np.asarray(
        (np.cumsum(counts) - counts)[trials] + places * counts[trials] // sizes[trials]
    )
