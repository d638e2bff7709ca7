"""From amplitudes to evidence: attention raises one ear's response over its own baseline."""

from typing import Final

import numpy as np
from scipy.special import softmax

from bci_attention.arrays import FloatArray
from bci_attention.decoding.matched.pattern import Amplitudes

# What attention may multiply a response by, and the odds of each. Published gains are 1.07 to 1.2.
_GAINS: Final = np.array([1.03, 1.07, 1.13, 1.2, 1.3, 1.5, 2, 4, 10])
_ODDS: Final = np.array([1, 2, 3, 3, 2, 0.5, 0.1, 0.03, 0.01])
# The same for noise beyond what the neighbouring bins show, which would pass for a large gain.
_LEVELS: Final = np.array([1, 1.25, 1.6, 2.2])
_LEVEL_ODDS: Final = np.array([4, 3, 1, 0.3])
_OWN_SWING: Final = 0.04
_SHARED_SWING: Final = 0.03
"""How much one response, and both together, vary from event to event for other reasons."""
_ROUNDS: Final = 6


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
    for _ in range(_ROUNDS):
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
