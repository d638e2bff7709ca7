"""Analysis of variance and Tukey's comparisons, with p-values by permutation.

Hit rates of a few trials take a few values, and crowd against 100%, so the F and studentized range
distributions do not hold for them. Their p-values are kept as ``p_published``, since the studies
that we repeat used them.
"""

from itertools import combinations
from math import factorial, prod
from typing import Final, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.decoding.scores import LEAST_P_VALUE
from bci_attention.evaluation.permutations import (
    count_arrangements,
    group_sums,
    null_distribution,
    permutation_p_value,
    share_at_least,
)

_NO_VARIANCE: Final = 1e-12
"""A sum of squares below this is rounding error."""
_LEAST_TUKEY_P: Final = 1e-10
"""SciPy integrates the studentized range numerically, and cannot tell a smaller tail from 0."""


class Anova(NamedTuple):
    """F, its p-value by permutation, and its p-value from the F distribution.

    ``f`` and ``p_published`` are NaN if no variance is left once the groups are fitted.
    """

    f: float
    p_value: float
    p_published: float


def anova(values: ArrayLike, groups: ArrayLike, blocks: ArrayLike | None = None) -> Anova:
    """Test whether the mean differs between groups.

    Parameters
    ----------
    values, groups : array-like, shape (n_observations,)
        Each observation, and its group.
    blocks : array-like, shape (n_observations,), optional
        Whose each observation is, if each person is their own control. A person has at most one
        observation in a group, and need not have one in every group.
    """
    labels = _codes(groups)
    block_codes = np.zeros_like(labels) if blocks is None else _codes(blocks)
    n_groups = labels.max() + 1
    counts = pd.crosstab(block_codes, labels).to_numpy()
    block_sizes = counts.sum(axis=1)
    observations = np.asarray(values, float)
    centred = observations - (np.bincount(block_codes, observations) / block_sizes)[block_codes]
    # The normal equations of the groups' effects once the blocks are fitted. Exchanging labels
    # within blocks leaves them as they are.
    information = np.diag(counts.sum(axis=0)) - counts.T @ (counts / block_sizes[:, np.newaxis])
    inverse = np.linalg.pinv(information, _NO_VARIANCE**0.5, hermitian=True)

    def explained(arranged: IntArray) -> FloatArray:
        sums = group_sums(centred, arranged, n_groups)
        return np.asarray(np.sum(sums @ inverse * sums, axis=1))

    p_value = permutation_p_value(explained, labels, block_codes)
    (between,) = explained(labels[np.newaxis])
    residual = centred @ centred - between
    dof = round(np.trace(inverse @ information))
    residual_dof = labels.size - block_sizes.size - dof
    if min(dof, residual_dof) < 1 or residual < _NO_VARIANCE:
        return Anova(np.nan, p_value, np.nan)
    f = float(between / dof / (residual / residual_dof))
    return Anova(f, p_value, max(float(stats.f.sf(f, dof, residual_dof)), LEAST_P_VALUE))


def least_p_value(groups: ArrayLike, blocks: ArrayLike | None = None) -> float:
    """Return the least p-value that a permutation test between these groups can give.

    It holds whatever the values, and for ranks too. Exchanging the names of groups of one size
    changes nothing, so that many arrangements tie with the observed one. With blocks that lack
    some groups, the figure is that of complete ones, and approximate.
    """
    labels = _codes(groups)
    if blocks is None:
        groups_of_each_size = np.bincount(np.bincount(labels))
        return prod(map(factorial, groups_of_each_size.tolist())) / count_arrangements(labels)
    block_codes = _codes(blocks)
    return factorial(np.bincount(block_codes).max()) / count_arrangements(labels, block_codes)


def tukey(values: ArrayLike, groups: ArrayLike, blocks: ArrayLike | None = None) -> pd.DataFrame:
    """Compare each pair of groups, allowing for the number of pairs.

    Parameters
    ----------
    values, groups, blocks : array-like, shape (n_observations,)
        As for `anova`. Every group needs two observations.

    Returns
    -------
    DataFrame
        A row for each pair: a ``group``, the earlier one that it is set ``against``, and the
        ``difference`` of their means. ``p_value`` is the share of rearrangements whose largest
        studentized difference is as large as this pair's. ``low``, ``high`` and ``p_published``
        are Tukey and Kramer's, which ignore any blocks, and are NaN if no group's values vary.
    """
    observations = np.asarray(values, float)
    names, labels = np.unique(np.asarray(groups), return_inverse=True)
    sizes, dof = np.bincount(labels), labels.size - names.size
    earlier, later = np.array(list(combinations(range(names.size), 2))).T

    def differences_and_errors(arranged: IntArray) -> tuple[FloatArray, FloatArray]:
        means = group_sums(observations, arranged, names.size) / sizes
        within = np.maximum(observations @ observations - means**2 @ sizes, _NO_VARIANCE)
        errors = np.sqrt(np.outer(within / dof, (1 / sizes[earlier] + 1 / sizes[later]) / 2))
        return np.round(means[:, later] - means[:, earlier], 12), errors

    def largest_range(arranged: IntArray) -> FloatArray:
        differences, errors = differences_and_errors(arranged)
        return np.asarray(np.max(np.abs(differences) / errors, axis=1))

    null = null_distribution(largest_range, labels, None if blocks is None else _codes(blocks))
    (difference,), (error,) = differences_and_errors(labels[np.newaxis])
    ranges = np.abs(difference) / error
    margin = p_published = np.full(ranges.size, np.nan)
    if any(np.var(observations[labels == label]) > _NO_VARIANCE for label in range(names.size)):
        published = stats.studentized_range(names.size, dof)
        margin = published.ppf(0.95) * error
        p_published = np.maximum(published.sf(ranges), _LEAST_TUKEY_P)
    return pd.DataFrame(
        {
            "group": names[later],
            "against": names[earlier],
            "difference": difference,
            "low": difference - margin,
            "high": difference + margin,
            "p_value": [share_at_least(null, one) for one in ranges],
            "p_published": p_published,
        }
    )


def _codes(names: ArrayLike) -> IntArray:
    return np.unique(np.asarray(names), return_inverse=True)[1]
