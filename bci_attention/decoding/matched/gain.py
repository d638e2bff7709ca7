"""From amplitudes to evidence: attention raises one ear's response over its own baseline."""

from typing import Final

import numpy as np
from scipy.special import softmax

from bci_attention.arrays import FloatArray
from bci_attention.decoding.matched.pattern import Amplitudes

# What attention may multiply a response by, and the odds of each. Published gains are 1.07 to 1.2.
_GAINS: Final = np.array([1.03, 1.07, 1.13, 1.2, 1.3, 1.5, 2, 4, 10])
_ODDS: Final = np.array([1, 2, 3, 3, 2, 0.5, 0.1, 0.03, 0.01])
_OWN_SWING: Final = 0.04
_SHARED_SWING: Final = 0.03
"""How much one response, and both together, vary from event to event for other reasons."""
_ROUNDS: Final = 6


def weigh_sides(amplitudes: Amplitudes) -> float:
    """Return the last event's log odds of right over left. The first is the calibration.

    The baselines are fitted by expectation-maximisation for each gain, and the gains are
    averaged by how well they fit.
    """
    size = np.average(amplitudes.values, axis=0, weights=1 / amplitudes.variances)
    size = np.maximum(size, np.sqrt(amplitudes.variances.min(axis=0)))
    values = amplitudes.values / size
    own = amplitudes.variances / size**2 + (_OWN_SWING * np.maximum(values, 1)) ** 2
    covariances = own[..., np.newaxis] * np.eye(2) + _SHARED_SWING**2
    precisions = np.linalg.inv(covariances)
    weighed = (precisions @ values[..., np.newaxis])[..., 0]

    # By gain, state (left, right, neither) and ear.
    factors = 1 + (_GAINS - 1)[:, np.newaxis, np.newaxis] * np.eye(3, 2)
    fitting = np.equal.outer(np.arange(3) == 2, np.arange(len(values)) == 0)
    barred = np.where(fitting, 0, -np.inf)
    baselines = np.tile(values[0], (_GAINS.size, 1))
    squares = factors[..., np.newaxis] * factors[..., np.newaxis, :]
    for _ in range(_ROUNDS):
        shares = softmax(_fit(baselines, factors, precisions, weighed) + barred, axis=1)
        matrices = ((shares @ precisions.reshape(-1, 4)).reshape(squares.shape) * squares).sum(1)
        vectors = (shares @ weighed * factors).sum(axis=1)
        baselines = np.maximum(np.linalg.solve(matrices, vectors[..., np.newaxis])[..., 0], 0)

    fits = _fit(baselines, factors, precisions, weighed)
    earlier = np.log(_ODDS) + np.logaddexp.reduce((fits + barred)[..., :-1], axis=1).sum(axis=1)
    left, right = np.logaddexp.reduce(earlier[:, np.newaxis] + fits[:, :2, -1], axis=0)
    return float(right - left)


def _fit(
    baselines: FloatArray, factors: FloatArray, precisions: FloatArray, weighed: FloatArray
) -> FloatArray:
    """Return the log likelihood by gain, state and event, less each event's constant."""
    means = baselines[:, np.newaxis] * factors
    squares = (means[..., np.newaxis] * means[..., np.newaxis, :]).reshape(*means.shape[:2], 4)
    return np.asarray(means @ weighed.T - 0.5 * squares @ precisions.reshape(-1, 4).T)
