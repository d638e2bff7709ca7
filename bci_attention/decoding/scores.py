"""Scoring a decoder: its hit rate, the exact binomial test, and information transfer rates."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import log2
from typing import Final

from scipy.special import betainc, betaincinv

from bci_attention.protocol.events import Side

USABLE_HIT_RATE: Final = 0.7
"""The usual floor for usable communication."""
_TAIL: Final = 0.025
"""The probability on each side of a 95% confidence interval."""


@dataclass(frozen=True)
class Score:
    """How one decoder did on the cued trials.

    Attributes
    ----------
    trials : int
        The number of cued trials.
    hits : int
        Those in which it chose the cued ear.
    undecided : int
        Those in which it chose neither ear. They count as misses.
    hit_rate : float
        Hits over trials, from 0 to 1.
    interval : tuple of float
        The exact (Clopper-Pearson) 95% confidence interval of the hit rate.
    chance : float
        The hit rate of always choosing the ear that was cued more often.
    p_value : float
        The one-sided binomial probability of at least so many hits at that chance rate.
    itr : float
        Wolpaw's information transfer rate, in bits a minute of the listening that was analysed.
    itr_overall : float
        The same in bits a minute of all the time that passed: cue, silence, listening and rest.
    """

    trials: int
    hits: int
    undecided: int
    hit_rate: float
    interval: tuple[float, float]
    chance: float
    p_value: float
    itr: float
    itr_overall: float


def information_transfer_rate(hit_rate: float, seconds: float, n_classes: int = 2) -> float:
    """Return Wolpaw's information transfer rate (ITR).

    For hit rate P and N classes, a decision carries
    ``log₂N + P log₂P + (1 - P) log₂((1 - P) / (N - 1))`` bits.

    Parameters
    ----------
    hit_rate : float
        From 0 to 1.
    seconds : float
        The time that one decision takes.
    n_classes : int
        How many classes there are to choose from.

    Returns
    -------
    float
        Bits a minute, and 0 at or below chance.
    """
    if hit_rate <= 1 / n_classes:
        return 0.0
    bits = log2(n_classes) + hit_rate * log2(hit_rate)
    if hit_rate < 1:
        bits += (1 - hit_rate) * log2((1 - hit_rate) / (n_classes - 1))
    return 60 * bits / seconds


def chance_rate(sides: Collection[Side]) -> float:
    """Return the hit rate of always choosing the ear that was cued more often."""
    return max(Counter(sides).values()) / len(sides)


# scipy.stats has the next two, but importing it takes longer than analysing a session does.
def binomial_p_value(hits: int, trials: int, chance: float) -> float:
    """Return the probability of at least so many hits, if each has the probability ``chance``."""
    if hits == 0:
        return 1.0
    return float(betainc(hits, trials - hits + 1, chance))


def clopper_pearson_interval(hits: int, trials: int) -> tuple[float, float]:
    """Return the exact 95% confidence interval of a hit rate, from the beta quantiles."""
    misses = trials - hits
    low = betaincinv(hits, misses + 1, _TAIL) if hits else 0.0
    high = betaincinv(hits + 1, misses, 1 - _TAIL) if misses else 1.0
    return float(low), float(high)


def score(
    sides: Sequence[Side], decisions: Sequence[Side | None], listening_s: float, overall_s: float
) -> Score:
    """Score one decoder's decisions on one or more cued trials.

    Parameters
    ----------
    sides : sequence of {"left", "right"}
        Each trial's cued ear.
    decisions : sequence of {"left", "right"} or None
        Each trial's decision, which is ``None`` where it is undecided.
    listening_s : float
        The mean time of listening that was analysed in a trial.
    overall_s : float
        The mean time that a trial took in all.

    Returns
    -------
    Score
    """
    trials = len(sides)
    hits = sum(side == decision for side, decision in zip(sides, decisions, strict=True))
    chance = chance_rate(sides)
    return Score(
        trials=trials,
        hits=hits,
        undecided=decisions.count(None),
        hit_rate=hits / trials,
        interval=clopper_pearson_interval(hits, trials),
        chance=chance,
        p_value=binomial_p_value(hits, trials, chance),
        itr=information_transfer_rate(hits / trials, listening_s),
        itr_overall=information_transfer_rate(hits / trials, overall_s),
    )
