"""The noise's spatial covariance at each modulator, window by window."""

from collections import deque
from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.special import softmax

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.decoding.base import EvidenceDecoder, OnlineDecoder, Prediction
from bci_attention.decoding.features import AssrFeatures, extract_assr_features
from bci_attention.decoding.trial import Segment, Trial
from bci_attention.eeg.windows import regularised

_MEMORY_WINDOWS: Final = 200
_TRUST: Final = 30
"""How many samples a channel the session's covariance counts for, against a window's own."""
_NEAR_BINS: Final = 8
_LINE_MARGIN: Final = 1.5
_MISSING: Final = 1e8


@dataclass(frozen=True, eq=False)
class Weighed:
    """An event's windows, each weighed by the inverse of its noise, and summed."""

    precision: ComplexArray
    """By modulator, channel and channel."""
    response: ComplexArray
    """By modulator and channel."""


def _products(vectors: ComplexArray) -> ComplexArray:
    return np.asarray(vectors @ vectors.conj().swapaxes(-1, -2))


def _whitened_power(covariance: FloatArray, neighbours: ComplexArray) -> FloatArray:
    """Return the power by modulator, window and bin, where 1 is what the covariance expects."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))[:, np.newaxis]
    return np.asarray(np.mean(np.abs(whitener @ neighbours) ** 2, axis=2) + 1e-12)


class Noise:
    """Learns from every event that it weighs. The modulators' own bins never enter the noise."""

    def __init__(self, calibration: AssrFeatures) -> None:
        neighbours = calibration.neighbours.astype(complex)
        self._covariance = regularised(
            _products(neighbours).real.mean(axis=1) / neighbours.shape[3]
        )
        self._windows = 0.0
        self._scatter: ComplexArray = np.zeros(1, dtype=complex)
        self._scatter_windows = 0.0

    def weigh(self, steady: AssrFeatures) -> Weighed:
        """Return an event's sums. A noisy window or electrode counts for less, a dead one for 0."""
        neighbours = steady.neighbours.astype(complex)
        _, count, size, bins = neighbours.shape
        for _ in range(1 if self._windows else 3):
            power = _whitened_power(self._covariance, neighbours)
            # A line or a slope would otherwise set the covariance of the whole band.
            tilt = power.mean(axis=1, keepdims=True) if count > 1 else np.ones((2, 1, bins))
            tilt = np.maximum(tilt / np.median(tilt[..., :_NEAR_BINS], axis=-1, keepdims=True), 1)
            own = _products(neighbours / np.sqrt(tilt)[:, :, np.newaxis]).real / bins
            level = (power / tilt).mean(axis=-1)
            weights = 1 / np.maximum(level, 1)
            total = np.einsum("ew,ewij->eij", weights, own) + self._windows * self._covariance
            self._covariance = regularised(total / (count + self._windows))
        self._windows = min(self._windows + count, _MEMORY_WINDOWS)

        share = 2 * bins / (2 * bins + _TRUST * size)
        expected = self._covariance[:, np.newaxis]
        covariances = (1 - share) * expected + share * own
        covariances = covariances + self._lines(steady, weights)[:, np.newaxis]
        scale = np.trace(self._covariance, axis1=1, axis2=2).mean()
        covariances += _MISSING * scale * ~steady.alive[..., np.newaxis] * np.eye(size)
        precisions = np.linalg.inv(covariances)
        response = np.einsum("ewij,ejw->ei", precisions, steady.coefficients)
        return Weighed(precisions.sum(axis=1), response)

    def _lines(self, steady: AssrFeatures, weights: FloatArray) -> ComplexArray:
        """Return the covariance of what beats against a modulator, beyond the band's noise."""
        _, size, count = steady.coefficients.shape
        weights = weights[:, np.newaxis]
        mean = np.average(steady.coefficients, 2, np.broadcast_to(weights, (2, size, count)))
        kept = min(1, _MEMORY_WINDOWS / max(self._scatter_windows, 1))
        residuals = (steady.coefficients - mean[..., np.newaxis]) * np.sqrt(weights)
        self._scatter = kept * self._scatter + _products(residuals)
        self._scatter_windows = kept * self._scatter_windows + count - 1
        seen = max(self._scatter_windows, 1)
        colour = np.linalg.cholesky(self._covariance)
        whitener = np.linalg.inv(colour)
        values, vectors = np.linalg.eigh(whitener @ self._scatter @ whitener.swapaxes(1, 2) / seen)
        # Noise alone stays below the Marchenko-Pastur edge.
        excess = np.where(values > _LINE_MARGIN * (1 + np.sqrt(size / seen)) ** 2, values - 1, 0)
        return _products(colour @ vectors * np.sqrt(excess)[:, np.newaxis])


_PATTERN_ITERATIONS: Final = 3
_TINY: Final = 1e-30


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """By event and modulator, on a scale of each modulator's own."""

    values: FloatArray
    variances: FloatArray


def fit_patterns(
    precisions: ComplexArray, responses: ComplexArray, start: ComplexArray | None
) -> ComplexArray:
    """Return the patterns by modulator and channel, from ``Weighed`` sums stacked by event.

    Every event has a complex gain of its own, so a sound card that shifts onsets does no harm.
    """
    patterns = _solve(precisions[0], responses[0]) if start is None else start
    for _ in range(_PATTERN_ITERATIONS):
        gains, _ = _gains(precisions, responses, patterns)
        gains /= np.sqrt(np.mean(np.abs(gains) ** 2, axis=0)) + _TINY
        precision = np.einsum("se,seij->eij", np.abs(gains) ** 2 + 1e-6, precisions)
        patterns = _solve(precision, np.einsum("se,sei->ei", gains.conj(), responses))
        patterns = _denoised(patterns, precision.real)
    return patterns


def measure_amplitudes(
    precisions: ComplexArray, responses: ComplexArray, patterns: ComplexArray
) -> Amplitudes:
    """Return each event's gain along its likely phase, less what choosing that phase adds.

    Where the events' phases agree, that is their common phase, which halves the noise. The more
    they wander, the more each event's own phase counts.
    """
    gains, variances = _gains(precisions, responses, patterns)
    weights = 1 / variances / np.sum(1 / variances, axis=0)
    power = np.sum(weights * (np.abs(gains) ** 2 - variances), axis=0)
    power = np.maximum(power, variances.min(axis=0))
    common = np.sum(weights * gains, axis=0)
    along = gains * np.exp(-1j * np.angle(common))
    # The wander's variance, from the power that lies across the common phase or against it.
    astray = along.imag**2 + 4 * np.minimum(along.real, 0) ** 2 - variances / 2
    wander = np.maximum(np.sum(weights * astray, axis=0) / power, 0)
    wander = wander / np.maximum(1 - 2 * wander, 1e-3)
    own = wander * power / (wander * power + variances / 2)
    phases = np.angle(own * along + (1 - own) * np.sqrt(power))
    bias = own * (2 - own) * variances / (4 * np.sqrt(power))
    return Amplitudes((along * np.exp(-1j * phases)).real - bias, variances / 2)


def _solve(matrices: ComplexArray, vectors: ComplexArray) -> ComplexArray:
    return np.asarray(np.linalg.solve(matrices, vectors[..., np.newaxis])[..., 0])


def _gains(
    precisions: ComplexArray, responses: ComplexArray, patterns: ComplexArray
) -> tuple[ComplexArray, FloatArray]:
    weighed = (precisions @ patterns[..., np.newaxis])[..., 0]
    variances = 1 / (np.sum(patterns.conj() * weighed, axis=-1).real + _TINY)
    return np.sum(patterns.conj() * responses, axis=-1) * variances, variances


def _denoised(patterns: ComplexArray, precision: FloatArray) -> ComplexArray:
    """Keep what the two ears' real and imaginary parts share, as the same few sources drive all.

    The singular values are shrunk as in Gavish and Donoho (2017). The first is always kept.
    """
    size = patterns.shape[1]
    weights = np.sqrt(np.trace(precision, axis1=1, axis2=2))[:, np.newaxis]
    whitener = np.linalg.cholesky((precision / weights[..., np.newaxis] ** 2).mean(axis=0))
    scaled = np.sqrt(2) * weights * patterns @ whitener
    left, values, right = np.linalg.svd(np.vstack([scaled.real, scaled.imag]), full_matrices=False)
    above = np.maximum(values**2 - size - 4, 0) ** 2 - 16 * size
    shrunk = np.sqrt(np.maximum(above, 0)) / (values + _TINY)
    shrunk[0] = max(shrunk[0], values[0] / 2)
    real, imaginary = np.split(left * shrunk @ right, 2)
    return np.asarray(np.linalg.solve(whitener.T, (real + 1j * imaginary).T).T / weights / 2**0.5)


# What attention may multiply a response by, and the odds of each. Published gains are 1.07 to 1.2.
_GAINS: Final = np.array([1.03, 1.07, 1.13, 1.2, 1.3, 1.5, 2, 4, 10])
_ODDS: Final = np.array([1, 2, 3, 3, 2, 0.5, 0.1, 0.03, 0.01])
# The same for noise beyond what the neighbouring bins show, which would pass for a large gain.
_LEVELS: Final = np.array([1, 1.25, 1.6, 2.2])
_LEVEL_ODDS: Final = np.array([4, 3, 1, 0.3])
_OWN_SWING: Final = 0.04
_SHARED_SWING: Final = 0.03
"""How much one response, and both together, vary from event to event for other reasons."""
_EM_ITERATIONS: Final = 6


def weigh_sides(amplitudes: Amplitudes) -> float:
    """Return the last event's log odds of right over left. The first is the calibration.

    The baselines are fitted by expectation-maximisation for each gain and noise level, and
    those are averaged by how well they fit.
    """
    size = np.average(amplitudes.values, axis=0, weights=1 / amplitudes.variances)
    size = np.maximum(size, np.sqrt(amplitudes.variances.min(axis=0)))
    values = amplitudes.values / size
    own = amplitudes.variances / size**2 + (_OWN_SWING * np.maximum(values, 1)) ** 2
    precisions = np.linalg.inv(own[..., np.newaxis] * np.eye(2) + _SHARED_SWING**2)
    weighed = (precisions @ values[..., np.newaxis])[..., 0]
    energies = np.sum(weighed * values, axis=1)

    # By hypothesis (a gain and a noise level), state (left, right, neither) and ear.
    gains, levels = (grid.ravel() for grid in np.meshgrid(_GAINS, _LEVELS))
    factors = 1 + (gains - 1)[:, np.newaxis, np.newaxis] * np.eye(3, 2)
    squares = _outer(factors)
    levels = levels[:, np.newaxis, np.newaxis]
    barred = np.where(np.equal.outer(np.arange(3) == 2, np.arange(len(values)) == 0), 0, -np.inf)

    def fit(baselines: FloatArray) -> FloatArray:
        """Return the log likelihood by hypothesis, state and event."""
        means = baselines[:, np.newaxis] * factors
        misfit = energies - 2 * means @ weighed.T + _outer(means) @ precisions.reshape(-1, 4).T
        return np.asarray(barred - misfit / (2 * levels) - np.log(levels))

    baselines = np.tile(np.maximum(values[0], 0), (gains.size, 1))
    for _ in range(_EM_ITERATIONS):
        shares = softmax(fit(baselines), axis=1)
        matrices = (shares @ precisions.reshape(-1, 4) * squares).sum(axis=1).reshape(-1, 2, 2)
        vectors = (shares @ weighed * factors).sum(axis=1)
        baselines = np.maximum(np.linalg.solve(matrices, vectors[..., np.newaxis])[..., 0], 0)

    fits = fit(baselines)
    odds = np.log(np.outer(_LEVEL_ODDS, _ODDS).ravel())
    earlier = odds + np.logaddexp.reduce(fits[..., :-1], axis=1).sum(axis=1)
    left, right = np.logaddexp.reduce(earlier[:, np.newaxis] + fits[:, :2, -1], axis=0)
    return float(right - left)


def _outer(pairs: FloatArray) -> FloatArray:
    """Return the four products of each pair on the last axis."""
    return (pairs[..., np.newaxis] * pairs[..., np.newaxis, :]).reshape(*pairs.shape[:-1], 4)


_MEMORY: Final = 100
"""Trials remembered. Older ones are dropped, which follows slow drift and bounds the work."""


class MatchedFilter:
    """Starts from a calibration."""

    def __init__(self, calibration: AssrFeatures) -> None:
        self._noise = Noise(calibration)
        self._calibration = self._noise.weigh(calibration)
        self._trials: deque[Weighed] = deque(maxlen=_MEMORY)
        self._patterns: ComplexArray | None = None

    def add(self, trial: AssrFeatures) -> float:
        """Return a trial's log odds of right over left."""
        self._trials.append(self._noise.weigh(trial))
        events = [self._calibration, *self._trials]
        precisions = np.array([event.precision for event in events])
        responses = np.array([event.response for event in events])
        self._patterns = fit_patterns(precisions, responses, self._patterns)
        return weigh_sides(measure_amplitudes(precisions, responses, self._patterns))


def _steady(segment: Segment, trial: Trial) -> AssrFeatures:
    if segment.features:
        return segment.features.assr
    window_s = trial.calibration.samples_uv.shape[-1] / trial.calibration.rate_hz
    return extract_assr_features(
        segment.coefficients, segment.samples_uv, trial.modulators_hz, window_s
    )


class OnlineMatchedFilter(OnlineDecoder):
    """Starts afresh at each new calibration, and never uses a side."""

    def __init__(self) -> None:
        self._calibration: ComplexArray | None = None
        self._filter: MatchedFilter | None = None

    def predict(self, trial: Trial) -> Prediction:
        """Decide the next trial."""
        steady = _steady(trial.calibration, trial)
        if self._calibration is None or not np.array_equal(self._calibration, steady.coefficients):
            self._calibration = steady.coefficients
            self._filter = MatchedFilter(steady) if steady.usable else None
        steady = _steady(trial.listening, trial)
        return Prediction.from_evidence(
            self._filter.add(steady) if self._filter and steady.usable else 0.0
        )


class MatchedDecoder(EvidenceDecoder):
    """A noise-whitened matched filter for each ear's steady-state response.

    It learns the patterns and the noise from the calibration and the trials, without labels,
    and chooses the ear whose response has grown.
    """

    def online(self, name: str) -> OnlineDecoder:
        """Return the decoder at the start of a session."""
        return OnlineMatchedFilter()
