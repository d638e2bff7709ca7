"""Whole exams simulated with no response, at a cost that does not grow with the channels."""

from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Final

import numpy as np
from scipy.special import betaincc, betainccinv

from bci_attention.arrays import FloatArray
from bci_attention.detection.sequential.rule import Rule

_STEPS: Final = 12_000_000
_LEAST_EXAMS: Final = 5_000
_MOST_EXAMS: Final = 100_000
_LOG_P: Final = np.linspace(0, -30, 121)


def coherence_p(
    coherence: FloatArray, rank: FloatArray | int, samples: FloatArray | int
) -> FloatArray:
    """Return the p of a multiple MSC whose scatter has so many samples; 1 if they are too few."""
    spare = np.subtract(samples, rank)
    p_values = betaincc(np.maximum(rank, 1), np.maximum(spare, 1), np.clip(coherence, 0, 1))
    return np.where((spare > 0) & np.greater(rank, 0), p_values, 1.0)


def null_coherences(
    rank: int, borrowed: int, last: int, exams: int, rng: np.random.Generator
) -> Iterator[tuple[int, FloatArray]]:
    """Yield each count of windows that can be tested, and every exam's multiple MSC at it.

    ``borrowed`` samples of noise are in the scatter S from the start. Mixing the channels
    changes nothing, so S can be taken as the identity, and the sum v to lie on the first axis.
    ``vᴴ S⁻¹ v`` is then a Markov chain, with four random numbers a window.
    """
    start = max(rank - borrowed, 0)
    energy = start * (rng.beta(rank, 1e-9 + start + borrowed - rank, exams) if borrowed else 1.0)
    for count in range(start, last):
        scale = rng.standard_gamma(count + borrowed - rank + 1, exams)
        real, imaginary = rng.standard_normal((2, exams)) / np.sqrt(2 * scale)
        size = real**2 + imaginary**2 + rng.standard_gamma(rank - 1, exams) / scale
        along = np.sqrt(energy) * real
        overlap = (along + size) ** 2 + energy * imaginary**2
        energy = np.maximum(energy + 2 * along + size - overlap / (1 + size), 0)
        yield count + 1, energy / (count + 1)


@lru_cache(maxsize=64)
def null_levels(rule: Rule, rank: int, borrowed: int, seed: int) -> FloatArray:
    """Return, in order, the level of each test at which each simulated exam would just detect."""
    exams = int(np.clip(_STEPS // rule.last, _LEAST_EXAMS, _MOST_EXAMS))
    looks = set(rule.looks.tolist())
    recent: deque[FloatArray] = deque(maxlen=rule.run)
    best = np.zeros(exams)
    for count, coherence in null_coherences(
        rank, borrowed, rule.last, exams, np.random.default_rng(seed)
    ):
        if count in looks:
            # On this scale log p is nearly straight, so a table is as good as the exact function.
            table = betainccinv(rank, count + borrowed - rank, np.exp(_LOG_P))
            with np.errstate(divide="ignore"):
                knots, values = (-np.log1p(-np.minimum(x, 1 - 1e-15)) for x in (table, coherence))
            recent.append(np.interp(values, knots, _LOG_P).astype(np.float32))
            if len(recent) == rule.run:
                best = np.minimum(best, np.max(recent, axis=0))
    levels = np.exp(np.sort(best))
    levels.flags.writeable = False
    return levels
