"""When an exam tests, and how many significant tests in a row end it."""

import re
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.errors import InputError

MOST_WINDOWS: Final = 10_000
_MOST_DEFAULT_TESTS: Final = 600
_DEFAULT_FIRST: Final = 3


@dataclass(frozen=True)
class Rule:
    """Test at ``first``, ``first + step``, … and ``last`` windows; stop after ``run`` in a row."""

    first: int
    step: int
    last: int
    run: int = 1

    def __post_init__(self) -> None:
        if not 2 <= self.first <= self.last <= MOST_WINDOWS:
            raise InputError(
                f"The rule {self} needs FIRST of 2 or more, and LAST from FIRST to "
                f"{MOST_WINDOWS:,} windows."
            )
        if not 1 <= self.step <= MOST_WINDOWS:
            raise InputError(f"The rule {self} needs STEP from 1 to {MOST_WINDOWS:,} windows.")
        if not 1 <= self.run <= self.looks.size:
            raise InputError(
                f"The rule {self} has {self.looks.size} tests, so RUN must be from 1 to that."
            )

    def __str__(self) -> str:
        return f"{self.first},{self.step},{self.last},{self.run}"

    @property
    def looks(self) -> IntArray:
        """The number of windows at each test."""
        return np.append(np.arange(self.first, self.last, self.step), self.last)

    def runs(self, p_values: FloatArray) -> FloatArray:
        """Return the largest p of each run of tests, from p-values by windows on the last axis.

        The runs end at ``looks[run - 1:]``, and one is significant if its largest p is.
        """
        tested = p_values[..., self.looks - 1]
        return np.asarray(sliding_window_view(tested, self.run, axis=-1).max(axis=-1))

    def windows_used(self, p_values: FloatArray, level: float) -> IntArray:
        """Return the window at which each exam finds a response, or 0 if it finds none."""
        significant = self.runs(p_values) < level
        return np.where(
            significant.any(axis=-1), self.looks[self.run - 1 + significant.argmax(axis=-1)], 0
        )


def default_rule(last: int, least: int = 2) -> Rule:
    """Return the rule for an exam of ``last`` windows, by a detector that needs ``least``."""
    first = min(max(_DEFAULT_FIRST, least, last // 50), last)
    return Rule(first, -(-last // _MOST_DEFAULT_TESTS), last)


def published_rule(last: int) -> Rule:
    """Return Zanotelli's rule: a test every 5 windows, and 3 significant ones in a row."""
    if last < 15:
        raise InputError(f"The published rule needs 15 windows, and there are {last}.")
    return Rule(5, 5, last - last % 5, 3)


def parse_rule(typed: str) -> Rule:
    """Read ``FIRST,STEP,LAST,RUN``."""
    parts = [part.strip() for part in typed.split(",")]
    if len(parts) != 4 or not all(re.fullmatch("[0-9]{1,9}", part) for part in parts):
        raise InputError(
            f"{typed[:40]!r} is not a rule. Give four whole numbers, FIRST,STEP,LAST,RUN, "
            "as in 9,5,49,1."
        )
    return Rule(*map(int, parts))
