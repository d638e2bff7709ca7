"""`power`: how many people and trials an experiment needs."""

from math import floor, sqrt
from numbers import Integral, Real
from typing import Final

from bci_attention.api.arguments import check_range
from bci_attention.errors import InputError
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.power import (
    MAX_PEOPLE,
    MAX_TRIALS,
    AboveChance,
    GroupDifference,
    PairedDifference,
    Population,
    PowerSimulation,
    Question,
    correlation_for,
    difference_spread,
)
from bci_attention.evaluation.power_findings import PowerWording, power_findings
from bci_attention.messages import SIGNIFICANCE_LEVEL, Message, Option
from bci_attention.protocol.schedule import check_seed

_SIMULATIONS_RANGE: Final = (100, 100_000)
_MAX_COMPARISONS: Final = 400
"""With more, the corrected level is below the least p-value of a sampled permutation test."""


def power(
    *,
    hit_rate: float = 0.7,
    difference: float | None = None,
    between: bool = False,
    participants: int | None = None,
    trials: int = 14,
    spread: float = 0.1,
    difference_spread: float | None = None,
    above: float | None = None,
    comparisons: int = 1,
    target: float = 0.8,
    simulations: int = 2000,
    seed: int = 0,
) -> Findings:
    """Find how many people and trials are needed to show a hit rate, or a difference in it.

    Cohorts of people who differ are simulated, and given the tests of `analyze`, `compare` and
    `study`. All rates are fractions.

    Parameters
    ----------
    hit_rate : float, default 0.7
        The mean of people's true hit rates. An undecided trial is a miss.
    difference : float, optional
        What a second decoder, condition or group adds to that mean. With it the question is
        whether the two differ. Without it, it is whether the hit rate is above chance.
    between : bool, default False
        Whether the difference is between two groups, and not within the same people.
    participants : int, optional
        The planned number of people, in each group if there are two. With it you also get that
        design's power, and the trials that so many people need.
    trials : int, default 14
        The planned number of trials a person, in each condition.
    spread : float, default 0.1
        The standard deviation of people's true hit rates.
    difference_spread : float, optional
        The standard deviation of the difference within people. By default it is ``spread``, and it
        can be about twice that at most.
    above : float, optional
        A hit rate to beat in place of chance, such as the 0.7 that communication needs.
    comparisons : int, default 1
        How many differences Holm's correction will cover. The level is divided by it.
    target : float, default 0.8
        The power that is wanted.
    simulations : int, default 2000
        The cohorts that are simulated of each size.
    seed : int, default 0
        Fixes the cohorts.

    Returns
    -------
    Findings
        The tables ``design``, ``people_needed`` and ``trials_needed``, and sentences.

    Raises
    ------
    InputError
        If a value is out of range, or does not apply to the question.
    """
    _check_count(Option.SEED, seed)
    check_seed(seed)
    check_range(Option.TRIALS, _check_count(Option.TRIALS, trials), 1, MAX_TRIALS)
    for option, count, low, high in (
        (Option.COMPARISONS, comparisons, 1, _MAX_COMPARISONS),
        (Option.SIMULATIONS, simulations, *_SIMULATIONS_RANGE),
    ):
        check_range(option, _check_count(option, count), low, high)
    if participants is not None:
        _check_count(Option.PARTICIPANTS, participants)
        check_range(Option.PARTICIPANTS, participants, 2 if between else 1, MAX_PEOPLE)
    _check_fraction(Option.HIT_RATE, hit_rate, 0.01, 0.99)
    _check_fraction(Option.TARGET, target, 0.1, 0.99)
    first = _population(hit_rate, spread)

    if difference is None:
        _refuse_unused(
            Message("goes with {}", Option.DIFFERENCE),
            {
                Option.BETWEEN: between,
                Option.DIFFERENCE_SPREAD: difference_spread is not None,
                Option.COMPARISONS: comparisons > 1,
            },
        )
        question, wording = _above_chance(first, above)
    else:
        unused = Message("does not go with {}", Option.DIFFERENCE)
        _refuse_unused(unused, {Option.ABOVE: above is not None})
        _check_fraction(Option.DIFFERENCE, difference, 0.01 - hit_rate, 0.99 - hit_rate)
        second = _population(hit_rate + difference, spread)
        alpha = SIGNIFICANCE_LEVEL / comparisons
        if between:
            unused = Message("does not go with {}", Option.BETWEEN)
            _refuse_unused(unused, {Option.DIFFERENCE_SPREAD: difference_spread is not None})
            question, wording = _between_groups(first, second, alpha)
        else:
            difference_spread = spread if difference_spread is None else difference_spread
            question, wording = _within_people(first, second, difference_spread, alpha)

    settings = {
        "hit_rate": hit_rate,
        "difference": difference,
        "between": between,
        "participants": participants,
        "trials": trials,
        "spread": spread,
        "difference_spread": difference_spread,
        "above": above,
        "comparisons": comparisons,
        "target": target,
        "simulations": simulations,
        "seed": seed,
    }
    simulation = PowerSimulation(question, simulations, seed)
    return power_findings(simulation, wording, participants, trials, target, settings)


def _check_count(option: Option, value: int) -> int:
    if not isinstance(value, Integral):
        raise InputError(Message("{} cannot be {!r}.", option, value), "Give one whole number.")
    return int(value)


def _check_fraction(option: Option, value: float, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low - 1e-9 <= float(value) <= high + 1e-9):
        raise InputError(
            Message("{} cannot be {!r}.", option, value), f"Use {low:.4g} to {high:.4g}."
        )


def _refuse_unused(why: Message, is_given: dict[Option, bool]) -> None:
    for option in filter(is_given.__getitem__, is_given):
        raise InputError(Message("{} {}.", option, why), "Leave it out.")


def _population(mean: float, spread: float) -> Population:
    """Return people with this mean and spread, which must fit between 0 and 1."""
    _check_fraction(Option.SPREAD, spread, 0, 0.49)
    widest = floor(99 * sqrt(mean * (1 - mean))) / 100
    if spread > widest:
        raise InputError(
            Message(
                "Hit rates that average {:g} cannot have {}.", mean, Option.SPREAD.set_to(spread)
            ),
            f"Use at most {widest:g}.",
        )
    return Population(mean, spread)


def _points(fraction: float) -> str:
    return f"{100 * fraction:.3g} points"


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.3g}%"


def _above_chance(people: Population, above: float | None) -> tuple[Question, PowerWording]:
    if above is not None:
        _check_fraction(Option.ABOVE, above, 0.5, 0.99)
    question = AboveChance(people, above or 0.5)
    bar = _percent(above) if above else "chance"
    return question, PowerWording(
        f"People's true hit rates were taken to average {_percent(people.mean)}, with a standard "
        f"deviation of {_points(people.spread)}.",
        f"the test of analyze and compare: whether the 95% interval lies above {bar}",
        has_effect=people.mean > question.floor,
    )


def _two_means(first: Population, second: Population) -> str:
    return (
        f"were taken to average {_percent(first.mean)} and {_percent(second.mean)}, each with a "
        f"standard deviation of {_points(first.spread)}"
    )


def _between_groups(
    first: Population, second: Population, alpha: float
) -> tuple[Question, PowerWording]:
    return GroupDifference(first, second, alpha), PowerWording(
        f"The true hit rates of two groups {_two_means(first, second)}.",
        f"the test of the study groups: Mann-Whitney, two-sided at {_percent(alpha)}",
        people="people in each group",
        has_effect=first.mean != second.mean,
    )


def _within_people(
    first: Population, second: Population, spread: float, alpha: float
) -> tuple[Question, PowerWording]:
    _check_fraction(Option.DIFFERENCE_SPREAD, spread, 0, 1)
    widest = difference_spread(first, second, -1)
    if spread > widest + 1e-3:
        raise InputError(
            Message(
                "With {}, a difference cannot have {}.",
                Option.SPREAD.set_to(first.spread),
                Option.DIFFERENCE_SPREAD.set_to(spread),
            ),
            Message("Use at most {:.3f}, or raise {}.", widest, Option.SPREAD),
            Option.DIFFERENCE_SPREAD,
        )
    correlation = correlation_for(first, second, spread)
    # Two distributions of unlike shape cannot differ by quite the same amount in everyone.
    actual = round(difference_spread(first, second, correlation), 3)
    return PairedDifference(first, second, correlation, alpha), PowerWording(
        f"People's true hit rates with two decoders or conditions {_two_means(first, second)}, and "
        f"of {_points(actual)} in their difference.",
        "the test of compare: Wilcoxon over people, or McNemar for one person, two-sided at "
        f"{_percent(alpha)}",
        per="a condition",
        has_effect=first.mean != second.mean,
    )
