"""The ``matched`` decoder: a noise-whitened matched filter for each ear's steady-state response.

At one ear's modulator, each window of event ``k`` is modelled as ``y = g_k a + noise``. An event
is the calibration or a trial, ``a`` is a complex spatial pattern that is fixed for the session,
and ``g_k`` is the event's complex gain. Attending to an ear is assumed to multiply the size of
that ear's gain. Nothing is learned from labels. After each trial:

1. `AssrNoise` updates the noise covariance, and reduces the trial to sufficient statistics.
2. `fit_patterns` refits the two patterns to the calibration and the latest trials.
3. `estimate_amplitudes` turns each event's complex gains into two real amplitudes.
4. `attention_log_odds` compares "left is raised" with "right is raised" for the last trial.

An axis of length 2 is the ear, left and then right. Along an axis of events, the calibration is
first and the trial that is being decided is last.
"""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Final

import numpy as np
from scipy.special import softmax

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.decoding.assr_noise import AssrNoise, AssrStatistics
from bci_attention.decoding.base import EvidenceDecoder, OnlineDecoder, Prediction
from bci_attention.decoding.features import AssrFeatures, extract_assr_features
from bci_attention.decoding.trial import Segment, Trial

_MEMORY_TRIALS: Final = 100
"""Older trials are dropped, which follows slow drift and bounds the work."""
_PATTERN_ITERATIONS: Final = 3
_EM_ITERATIONS: Final = 6
_EPSILON: Final = 1e-30

_ATTENTION_FACTORS: Final = np.array([1.03, 1.07, 1.13, 1.2, 1.3, 1.5, 2, 4, 10])
"""What attention may multiply a response by. Published values are 1.07 to 1.2."""
_ATTENTION_PRIOR: Final = np.array([1, 2, 3, 3, 2, 0.5, 0.1, 0.03, 0.01])
"""The prior weight of each of those factors."""
_NOISE_FACTORS: Final = np.array([1, 1.25, 1.6, 2.2])
"""What the true noise variance may be, over the one that the neighbouring bins show.

Without this, extra noise would pass for a large effect of attention.
"""
_NOISE_PRIOR: Final = np.array([4, 3, 1, 0.3])
"""The prior weight of each of those factors."""
_EAR_FLUCTUATION: Final = 0.04
"""The relative SD with which one ear's response varies between events, attention apart."""
_SHARED_FLUCTUATION: Final = 0.03
"""The same for both ears' responses together."""


def fit_patterns(
    precisions: ComplexArray, weighted_sums: ComplexArray, start: ComplexArray | None
) -> ComplexArray:
    """Fit each ear's spatial pattern by alternating least squares.

    The gains are estimated given the patterns, and then the patterns given the gains. Every event
    has a complex gain of its own, so a sound card that shifts onsets does no harm.

    Parameters
    ----------
    precisions : ndarray, shape (n_events, 2, n_channels, n_channels)
        Each event's `AssrStatistics.precision`.
    weighted_sums : ndarray, shape (n_events, 2, n_channels)
        Each event's `AssrStatistics.weighted_sum`.
    start : ndarray, shape (2, n_channels), or None
        The patterns to start from. ``None`` starts from the calibration's mean response.

    Returns
    -------
    ndarray, shape (2, n_channels)
        The patterns in µV, scaled so that the gains have a root mean square of about 1.
    """
    patterns = _solve(precisions[0], weighted_sums[0]) if start is None else start
    for _ in range(_PATTERN_ITERATIONS):
        gains, _ = _estimate_gains(precisions, weighted_sums, patterns)
        gains /= np.sqrt(np.mean(np.abs(gains) ** 2, axis=0)) + _EPSILON
        # In the subscripts, s is the event, e is the ear, and i and j are channels.
        precision = np.einsum("se,seij->eij", np.abs(gains) ** 2 + 1e-6, precisions)
        patterns = _solve(precision, np.einsum("se,sei->ei", gains.conj(), weighted_sums))
        patterns = _shrink_patterns(patterns, precision.real)
    return patterns


def _estimate_gains(
    precisions: ComplexArray, weighted_sums: ComplexArray, patterns: ComplexArray
) -> tuple[ComplexArray, FloatArray]:
    """Apply the matched filter, and return the gains and their variances, each (n_events, 2).

    With pattern ``a``, precision ``P`` and weighted sum ``b``, the gain is ``aᴴb / aᴴPa`` and its
    variance is ``1 / aᴴPa``.
    """
    filters = (precisions @ patterns[..., np.newaxis])[..., 0]
    variances = 1 / (np.sum(patterns.conj() * filters, axis=-1).real + _EPSILON)
    return np.sum(patterns.conj() * weighted_sums, axis=-1) * variances, variances


def _shrink_patterns(patterns: ComplexArray, precision: FloatArray) -> ComplexArray:
    """Denoise the patterns, on the assumption that the same few sources drive both ears'.

    Their real and imaginary parts make a matrix of 4 rows by ``n_channels``, which is whitened so
    that its errors have unit variance. Its singular values are shrunk as in Gavish and Donoho
    (2017), except that at least half of the first is always kept.
    """
    n_channels = patterns.shape[1]
    scales = np.sqrt(np.trace(precision, axis1=1, axis2=2))[:, np.newaxis]
    whitener = np.linalg.cholesky((precision / scales[..., np.newaxis] ** 2).mean(axis=0))
    whitened = np.sqrt(2) * scales * patterns @ whitener
    u, values, vt = np.linalg.svd(np.vstack([whitened.real, whitened.imag]), full_matrices=False)
    above_noise = np.maximum(values**2 - n_channels - 4, 0) ** 2 - 16 * n_channels
    shrunk = np.sqrt(np.maximum(above_noise, 0)) / (values + _EPSILON)
    shrunk[0] = max(shrunk[0], values[0] / 2)
    real, imaginary = np.split(u * shrunk @ vt, 2)
    return np.asarray(np.linalg.solve(whitener.T, (real + 1j * imaginary).T).T / scales / 2**0.5)


def _solve(matrices: ComplexArray, vectors: ComplexArray) -> ComplexArray:
    return np.asarray(np.linalg.solve(matrices, vectors[..., np.newaxis])[..., 0])


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """The size of each ear's response in each event, as a multiple of that ear's pattern.

    Attributes
    ----------
    values, variances : ndarray, shape (n_events, 2)
        The estimates, and their variances due to noise.
    """

    values: FloatArray
    variances: FloatArray


def estimate_amplitudes(
    precisions: ComplexArray, weighted_sums: ComplexArray, patterns: ComplexArray
) -> Amplitudes:
    """Project each event's complex gain onto its most likely phase.

    Where the events' phases agree, that is their common phase, and projecting onto it halves the
    noise. The more the phases jitter, the more each event's own phase counts. Following an
    event's own phase also follows its noise, and the bias that this adds is subtracted.

    Parameters
    ----------
    precisions, weighted_sums : ndarray
        As for `fit_patterns`.
    patterns : ndarray, shape (2, n_channels)
        What `fit_patterns` returned.

    Returns
    -------
    Amplitudes
    """
    gains, variances = _estimate_gains(precisions, weighted_sums, patterns)
    weights = 1 / variances / np.sum(1 / variances, axis=0)
    power = np.sum(weights * (np.abs(gains) ** 2 - variances), axis=0)
    power = np.maximum(power, variances.min(axis=0))
    mean_gain = np.sum(weights * gains, axis=0)
    aligned = gains * np.exp(-1j * np.angle(mean_gain))

    # The variance of the phase, from the power that lies across the common phase or against it.
    # The 4 is a heuristic weight. It makes a reversed gain count heavily, though it has no power
    # across the common phase.
    off_phase_power = aligned.imag**2 + 4 * np.minimum(aligned.real, 0) ** 2 - variances / 2
    jitter = np.maximum(np.sum(weights * off_phase_power, axis=0) / power, 0)
    # Also a heuristic. The power across the common phase levels off at 1/2 for random phases, so
    # this leaves a small jitter almost as it is, and makes one near 1/2 or above very large.
    jitter = jitter / np.maximum(1 - 2 * jitter, 1e-3)

    own_weight = jitter * power / (jitter * power + variances / 2)
    phases = np.angle(own_weight * aligned + (1 - own_weight) * np.sqrt(power))
    bias = own_weight * (2 - own_weight) * variances / (4 * np.sqrt(power))
    return Amplitudes((aligned * np.exp(-1j * phases)).real - bias, variances / 2)


def attention_log_odds(amplitudes: Amplitudes) -> float:
    """Return the log odds that the right ear, and not the left, was attended in the last event.

    The model is a Gaussian mixture. An event's two amplitudes are the ears' baselines, of which
    the attended one is multiplied by an attention factor. Neither ear is attended in the
    calibration, and either is equally likely in a trial. The covariance is the measurement noise
    plus the responses' own fluctuation, all multiplied by a noise factor.

    A hypothesis is one pair of attention factor and noise factor. Under each, the baselines are
    fitted by expectation-maximisation (EM). The hypotheses are then averaged, each weighted by its
    prior and its likelihood.

    Parameters
    ----------
    amplitudes : Amplitudes
        Those of the calibration, followed by those of one or more trials.

    Returns
    -------
    float
        The natural logarithm of the odds.
    """
    scale = np.average(amplitudes.values, axis=0, weights=1 / amplitudes.variances)
    scale = np.maximum(scale, np.sqrt(amplitudes.variances.min(axis=0)))
    values = amplitudes.values / scale
    variances = amplitudes.variances / scale**2 + (_EAR_FLUCTUATION * np.maximum(values, 1)) ** 2
    precisions = np.linalg.inv(variances[..., np.newaxis] * np.eye(2) + _SHARED_FLUCTUATION**2)
    flat_precisions = precisions.reshape(-1, 4)
    weighted = (precisions @ values[..., np.newaxis])[..., 0]
    squared_norms = np.sum(weighted * values, axis=1)

    # The three states are "left attended", "right attended" and "neither".
    attention, noise = (grid.ravel() for grid in np.meshgrid(_ATTENTION_FACTORS, _NOISE_FACTORS))
    factors = 1 + (attention - 1)[:, np.newaxis, np.newaxis] * np.eye(
        3, 2
    )  # Hypothesis, state, ear.
    factor_products = _flat_outer(factors)
    noise = noise[:, np.newaxis, np.newaxis]
    is_neither, is_calibration = np.arange(3) == 2, np.arange(len(values)) == 0
    log_state_prior = np.where(np.equal.outer(is_neither, is_calibration), 0, -np.inf)

    def log_likelihood(baselines: FloatArray) -> FloatArray:
        """Map baselines (n_hypotheses, 2) to log likelihoods (n_hypotheses, 3, n_events)."""
        means = baselines[:, np.newaxis] * factors
        distances = squared_norms - 2 * means @ weighted.T + _flat_outer(means) @ flat_precisions.T
        return np.asarray(log_state_prior - distances / (2 * noise) - np.log(noise))

    baselines = np.tile(np.maximum(values[0], 0), (attention.size, 1))
    for _ in range(_EM_ITERATIONS):
        responsibilities = softmax(log_likelihood(baselines), axis=1)
        matrices = (responsibilities @ flat_precisions * factor_products).sum(axis=1)
        vectors = (responsibilities @ weighted * factors).sum(axis=1)
        solution = np.linalg.solve(matrices.reshape(-1, 2, 2), vectors[..., np.newaxis])
        baselines = np.maximum(solution[..., 0], 0)

    fitted = log_likelihood(baselines)
    log_prior = np.log(np.outer(_NOISE_PRIOR, _ATTENTION_PRIOR).ravel())
    before_last = log_prior + np.logaddexp.reduce(fitted[..., :-1], axis=1).sum(axis=1)
    left, right = np.logaddexp.reduce(before_last[:, np.newaxis] + fitted[:, :2, -1], axis=0)
    return float(right - left)


def _flat_outer(pairs: FloatArray) -> FloatArray:
    """Return the outer product of each pair on the last axis with itself, as four values."""
    return (pairs[..., np.newaxis] * pairs[..., np.newaxis, :]).reshape(*pairs.shape[:-1], 4)


@dataclass(frozen=True, eq=False)
class _FilterState:
    """What the filter knows after a calibration and some trials. It is never changed."""

    noise: AssrNoise
    calibration: AssrStatistics
    trials: tuple[AssrStatistics, ...] = ()
    patterns: ComplexArray | None = None


# The hybrid decoder contains a matched filter. Where a session runs both decoders, they make the
# same calls one after the other, and remembering the last call does the work once.
@lru_cache(maxsize=1)
def _calibrate(calibration: AssrFeatures) -> _FilterState:
    noise = AssrNoise(calibration)
    return _FilterState(noise, noise.update(calibration))


@lru_cache(maxsize=1)
def _add_trial(state: _FilterState, trial: AssrFeatures) -> tuple[_FilterState, float]:
    """Return the state after one more trial, and that trial's log odds of right over left."""
    noise = copy(state.noise)
    trials = (*state.trials, noise.update(trial))[-_MEMORY_TRIALS:]
    events = (state.calibration, *trials)
    precisions = np.array([event.precision for event in events])
    weighted_sums = np.array([event.weighted_sum for event in events])
    patterns = fit_patterns(precisions, weighted_sums, state.patterns)
    log_odds = attention_log_odds(estimate_amplitudes(precisions, weighted_sums, patterns))
    return _FilterState(noise, state.calibration, trials, patterns), log_odds


def _assr_features(segment: Segment, trial: Trial) -> AssrFeatures:
    """Return a segment's precomputed features or, if it has none, extract them from its windows."""
    if segment.features:
        return segment.features.assr
    window_s = trial.calibration.samples_uv.shape[-1] / trial.calibration.rate_hz
    return extract_assr_features(
        segment.coefficients, segment.samples_uv, trial.modulators_hz, window_s
    )


class OnlineMatchedFilter(OnlineDecoder):
    """The matched filter in a session. It starts afresh at each new calibration."""

    def __init__(self) -> None:
        self._calibration_coefficients: ComplexArray | None = None
        self._state: _FilterState | None = None

    def predict(self, trial: Trial) -> Prediction:
        """Decide the next trial. If it or its calibration is flat, its evidence is zero."""
        calibration = _assr_features(trial.calibration, trial)
        known = self._calibration_coefficients
        if known is None or not np.array_equal(known, calibration.coefficients):
            self._calibration_coefficients = calibration.coefficients
            self._state = _calibrate(calibration) if calibration.usable else None
        listening = _assr_features(trial.listening, trial)
        if self._state is None or not listening.usable:
            return Prediction.from_evidence(0.0)
        self._state, log_odds = _add_trial(self._state, listening)
        return Prediction.from_evidence(log_odds)


class MatchedDecoder(EvidenceDecoder):
    """A noise-whitened matched filter for each ear's steady-state response.

    It learns the patterns and the noise from the calibration and the trials, without labels,
    and chooses the ear whose response has grown.
    """

    def online(self, name: str) -> OnlineDecoder:
        """Return the decoder at the start of a session."""
        return OnlineMatchedFilter()
