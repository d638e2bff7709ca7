"""Moving a modulator to a prime number of cycles in a window."""

from math import isqrt


def is_prime(number: int) -> bool:
    """Return whether a whole number is prime."""
    return number > 1 and all(number % divisor for divisor in range(2, isqrt(number) + 1))


def nearest_prime_frequency(frequency_hz: float, window_s: float) -> float:
    """Return the nearest frequency with a prime number of cycles in a window.

    Two such frequencies share no low harmonic. A tie goes to the lower prime.
    """
    cycles = frequency_hz * window_s
    # Bertrand's postulate puts a prime below twice any number.
    candidates = sorted(range(2, 2 * int(cycles) + 3), key=lambda count: abs(count - cycles))
    return next(filter(is_prime, candidates)) / window_s
