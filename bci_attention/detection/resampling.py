"""Resampling so that a window holds a prime number of cycles (Zanotelli)."""

from itertools import count
from math import ceil

import numpy as np
from scipy.interpolate import make_interp_spline

from bci_attention.arrays import FloatArray
from bci_attention.protocol.primes import is_prime


def prime_cycles(frequency_hz: float, rate_hz: float, length: int = 1024) -> tuple[int, float]:
    """Return the next prime up from a window's cycles, and the rate at which it holds so many."""
    prime = next(filter(is_prime, count(ceil(frequency_hz * length / rate_hz - 1e-6))))
    return prime, length * frequency_hz / prime


def resampled(samples: FloatArray, positions: FloatArray) -> FloatArray:
    """Return the values between samples, which lie on the last axis, by a quintic spline."""
    spline = make_interp_spline(np.arange(samples.shape[-1]), samples, k=5, axis=-1)
    return np.asarray(spline(np.minimum(positions, samples.shape[-1] - 1)))
