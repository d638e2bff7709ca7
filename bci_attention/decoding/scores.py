"""Hit rate, its uncertainty, and information transfer rates."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import log2
from typing import Final

from scipy.stats import binomtest

from bci_attention.protocol.events import Side

USABLE_HIT_RATE: Final = 0.7


@dataclass(frozen=True)
class Score:
    """How one decoder did on the cued trials. An undecided trial counts as a miss."""

    trials: int
    hits: int
    undecided: int
    hit_rate: float
    interval: tuple[float, float]
    """The exact (Clopper-Pearson) 95% interval of the hit rate."""
    chance: float
    """What always naming the more often cued ear would score."""
    p_value: float
    """The one-sided binomial probability of so many hits by chance."""
    itr: float
    """Bits a minute of the listening that was analysed."""
    itr_overall: float
    """Bits a minute of the time that passed: cue, silence, all listening, and rest."""


def information_transfer_rate(hit_rate: float, seconds: float, n_classes: int = 2) -> float:
    """Return Wolpaw's bits a minute, for ``seconds`` a decision; 0 at or below chance."""
    if hit_rate <= 1 / n_classes:
        return 0.0
    bits = log2(n_classes) + hit_rate * log2(hit_rate)
    if hit_rate < 1:
        bits += (1 - hit_rate) * log2((1 - hit_rate) / (n_classes - 1))
    return 60 * bits / seconds


def chance_rate(sides: Collection[Side]) -> float:
    """Return what always naming the more often cued ear would score."""
    return max(Counter(sides).values()) / len(sides)


def score(
    sides: Sequence[Side], decisions: Sequence[Side | None], listening_s: float, overall_s: float
) -> Score:
    """Score one or more decisions, each of which took these times on average."""
    trials = len(sides)
    hits = sum(side == decision for side, decision in zip(sides, decisions, strict=True))
    chance = chance_rate(sides)
    interval = binomtest(hits, trials).proportion_ci()
    return Score(
        trials=trials,
        hits=hits,
        undecided=decisions.count(None),
        hit_rate=hits / trials,
        interval=(float(interval.low), float(interval.high)),
        chance=chance,
        p_value=float(binomtest(hits, trials, chance, alternative="greater").pvalue),
        itr=information_transfer_rate(hits / trials, listening_s),
        itr_overall=information_transfer_rate(hits / trials, overall_s),
    )
