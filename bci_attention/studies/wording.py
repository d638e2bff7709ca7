"""Phrases that several findings share."""

from typing import Final

LEVEL: Final = 0.05


def format_p(p_value: float) -> str:
    """Return a p-value as a paper would print it."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def rate_with_interval(rate: float, low: float, high: float) -> str:
    """Return a hit rate and its interval."""
    return f"{rate:.0%} (95% interval {low:.0%} to {high:.0%})"


def difference(between: str, test: str, p_value: float) -> str:
    """Return whether a difference was shown, and what a negative result does not mean."""
    evidence = f"({test}, {format_p(p_value)})"
    if p_value < LEVEL:
        return f"The hit rate differs {between} {evidence}."
    return f"No difference {between} was shown {evidence}, which does not show that there is none."


def against_chance(low: float, chance: float) -> str:
    """Return what an interval's lower end says of whether attention was read at all."""
    if low > chance:
        return "That is above chance."
    return (
        "That is not shown to be above chance, so these data do not show that attention was read."
    )
