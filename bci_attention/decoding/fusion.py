"""Turning scores into log odds by how they did on earlier cued trials, and combining them."""

from dataclasses import dataclass
from math import sqrt
from typing import Final, NamedTuple, Self

_VARIANCE_PRIOR_TRIALS: Final = 10
"""The prior that scores have their nominal variance counts for this many trials."""
_PROVEN_MIN_TRIALS: Final = 10
_PROVEN_Z: Final = 1.645
"""The one-sided 5% point of the normal distribution."""


@dataclass(frozen=True)
class SlopePrior:
    """A Gaussian prior on the slope in `ScoreStatistics`.

    Attributes
    ----------
    mean : float
        The slope that is expected before any trial.
    precision : float
        The prior's weight, as the total energy of the trials that would count for as much.
    """

    mean: float
    precision: float


class TrialScore(NamedTuple):
    """One kind of evidence's score for a trial, positive for right, and its nominal variance."""

    score: float
    energy: float


NO_SCORE: Final = TrialScore(0.0, 0.0)


class Evidence(NamedTuple):
    """A trial's log odds of right over left, and the d-prime that such a trial is expected to have.

    Here d-prime is the mean of the score towards the attended side, over its standard deviation.
    """

    log_odds: float
    d_prime: float


@dataclass(frozen=True)
class ScoreStatistics:
    """How one kind of evidence has done on cued trials, from which its fusion weight follows.

    A trial's score is signed so that it is positive towards the attended side. It is modelled as
    normal, with mean ``slope · energy`` and variance ``dispersion · energy``. Both the slope and
    the dispersion would be 1 for an exact template, and both are estimated from these sums.

    Attributes
    ----------
    n_trials : int
        The trials that had any energy.
    score_sum : float
        The sum of their signed scores.
    energy_sum : float
        The sum of their energies.
    square_sum : float
        The sum of ``score² / energy``.
    """

    n_trials: int = 0
    score_sum: float = 0.0
    energy_sum: float = 0.0
    square_sum: float = 0.0

    def with_trial(self, signed_score: float, energy: float) -> Self:
        """Return the statistics with one more trial."""
        if energy <= 0:
            return self
        return type(self)(
            self.n_trials + 1,
            self.score_sum + signed_score,
            self.energy_sum + energy,
            self.square_sum + signed_score**2 / energy,
        )

    def evidence(self, trial: TrialScore, prior: SlopePrior) -> Evidence:
        """Turn a score into log odds, with the fusion weight ``2 · slope / dispersion``.

        The slope is never negative, so evidence that has pointed the wrong way is dropped and not
        reversed.
        """
        slope = (self.score_sum + prior.mean * prior.precision) / (
            self.energy_sum + prior.precision
        )
        slope = max(slope, 0)
        residual = self.square_sum - 2 * slope * self.score_sum + slope**2 * self.energy_sum
        dispersion = (residual + _VARIANCE_PRIOR_TRIALS) / (self.n_trials + _VARIANCE_PRIOR_TRIALS)
        d_prime = slope * sqrt(max(trial.energy, 0) / dispersion)
        return Evidence(trial.score * 2 * slope / dispersion, d_prime)

    @property
    def proven(self) -> bool:
        """Whether the scores point the right way more than chance would, at the 5% level."""
        standard_error = sqrt(self.energy_sum * self.square_sum / max(self.n_trials, 1))
        return self.n_trials >= _PROVEN_MIN_TRIALS and self.score_sum > _PROVEN_Z * standard_error


def combine_correlated(first: Evidence, second: Evidence, correlation: float) -> float:
    """Return the log odds from two scores of the same EEG, whose errors are correlated.

    This is the linear discriminant of the two, except that neither gets a negative weight. So a
    score whose d-prime is under ``correlation`` times the other's is not used.
    """
    weaker, stronger = sorted((first, second), key=lambda evidence: evidence.d_prime)
    if weaker.d_prime <= correlation * stronger.d_prime:
        return stronger.log_odds
    ratio = weaker.d_prime / stronger.d_prime
    total = (1 - correlation * ratio) * stronger.log_odds
    total += (1 - correlation / ratio) * weaker.log_odds
    return total / (1 - correlation**2)
