"""The exact distribution of Roy's largest root, for complex Gaussian noise."""

from functools import cache
from typing import Final

import numpy as np
from scipy.special import betaincc, betaln, roots_legendre, xlog1py, xlogy

from bci_attention.arrays import FloatArray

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
