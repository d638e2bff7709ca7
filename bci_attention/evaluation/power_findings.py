"""The tables and sentences of `power`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final

import pandas as pd

from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.power import MAX_PEOPLE, MAX_TRIALS, PowerSimulation
from bci_attention.messages import listed

_TRIAL_FACTORS: Final = (0.5, 1, 2, 4)
"""The trade between people and trials is shown at these multiples of the planned trials."""


@dataclass(frozen=True, eq=False)
class _SimulatedFindings(Findings):
    """Findings for which hits were simulated, and no listener."""

    @property
    def simulated(self) -> bool:
        return True


@dataclass(frozen=True)
class PowerWording:
    """How the sentences describe a question.

    Attributes
    ----------
    assumptions : str
        A sentence on the simulated people.
    test : str
        The test, as it follows "were given".
    people, per : str
        What follows a count of people, and what follows "14 trials".
    has_effect : bool
        Whether there is anything to show. If not, the power is a rate of false positives.
    """

    assumptions: str
    test: str
    people: str = "people"
    per: str = "each"
    has_effect: bool = True


def power_findings(
    simulation: PowerSimulation,
    wording: PowerWording,
    people: int | None,
    trials: int,
    target: float,
    settings: Mapping[str, Any],
) -> Findings:
    """Find a design's power, and the sizes that reach a target.

    Parameters
    ----------
    simulation : PowerSimulation
        The question, and how it is simulated.
    wording : PowerWording
        How to describe it.
    people : int or None
        The planned number of people, if there is one.
    trials : int
        The planned number of trials a person.
    target : float
        The power that is wanted.
    settings : mapping
        What was assumed, for the JSON.

    Returns
    -------
    Findings
        The tables ``design``, ``people_needed`` and ``trials_needed``, each with the columns
        ``people``, ``trials``, ``reached``, ``power`` and ``error``. The first and last are empty
        without ``people``, and the last two without an effect. A size that does not reach the
        target is the largest that was tried.
    """
    designs: dict[str, list[tuple[int, int]]] = {
        name: [] for name in ("design", "people_needed", "trials_needed")
    }
    if wording.has_effect:
        counts = sorted({min(max(round(trials * by), 1), MAX_TRIALS) for by in _TRIAL_FACTORS})
        designs["people_needed"] = [
            (simulation.people_needed(count, target) or MAX_PEOPLE, count) for count in counts
        ]
    if people:
        designs["design"] = [(people, trials)]
    if people and wording.has_effect:
        designs["trials_needed"] = [
            (people, simulation.trials_needed(people, target) or MAX_TRIALS)
        ]
    tables = {name: _table(simulation, sizes, target) for name, sizes in designs.items()}
    method = (
        f"Power was estimated from {simulation.n_simulations:,} simulated cohorts of each size "
        f"(seed {simulation.seed}), which were given {wording.test}."
    )
    sentences = (
        f"These figures are simulated. {wording.assumptions}",
        *(_design_sentence(row, wording) for row in tables["design"].itertuples()),
        *_people_sentences(tables["people_needed"], wording, trials, target),
        *(_trials_sentence(row, wording, target) for row in tables["trials_needed"].itertuples()),
        f"{method} A power near {target:.0%} has a Monte Carlo standard error of "
        f"{100 * simulation.error(target):.1f} points.",
    )
    planned = tables["people_needed"][tables["people_needed"]["trials"] == trials]
    summary = {
        "settings": dict(settings),
        "power": simulation.power(people, trials) if people else None,
        "people_needed": _size_that_reached(planned, "people"),
        "trials_needed": _size_that_reached(tables["trials_needed"], "trials"),
    }
    methods = (wording.assumptions, method)
    return _SimulatedFindings(
        "power", "Power", sentences, tables, summary, analysis_methods=methods
    )


def _table(
    simulation: PowerSimulation, sizes: list[tuple[int, int]], target: float
) -> pd.DataFrame:
    powers = [simulation.power(*size) for size in sizes]
    rows = [
        (*size, power >= target, power, simulation.error(power))
        for size, power in zip(sizes, powers, strict=True)
    ]
    return pd.DataFrame(rows, columns=["people", "trials", "reached", "power", "error"])


def _size_that_reached(table: pd.DataFrame, column: str) -> int | None:
    return int(table[column].iloc[0]) if table["reached"].any() else None


def _who(people: int, wording: PowerWording) -> str:
    return f"{people} {wording.people}" if people > 1 else "one person"


def _trials(count: int, wording: PowerWording) -> str:
    return f"{count} trials {wording.per}" if count > 1 else f"one trial {wording.per}"


def _design_sentence(row: Any, wording: PowerWording) -> str:
    measure = "the power is" if wording.has_effect else "the test shows an effect in"
    sentence = (
        f"With {_who(row.people, wording)} and {_trials(row.trials, wording)}, {measure} "
        f"{row.power:.1%} (standard error {100 * row.error:.1f} points)."
    )
    if row.people == 1:
        sentence += " One person's test speaks of their own hit rate, and not of people's."
    return sentence


def _people_sentences(
    table: pd.DataFrame, wording: PowerWording, trials: int, target: float
) -> list[str]:
    if table.empty:
        return ["There is then no effect to show, so no number of people or trials is enough."]
    (planned,) = table[table["trials"] == trials].itertuples()
    if planned.reached:
        answer = f"For {target:.0%} power with {_trials(trials, wording)}, you need "
        answer += f"{_who(planned.people, wording)} (power {planned.power:.0%})."
    else:
        answer = (
            f"No size up to {_who(MAX_PEOPLE, wording)} gives {target:.0%} power with "
            f"{_trials(trials, wording)}: that many give {planned.power:.0%}."
        )
    others = table[table["trials"] != trials]
    sizes = (row.people if row.reached else f"over {MAX_PEOPLE}" for row in others.itertuples())
    trade = (
        f"With {listed(others['trials'], 'or')} trials {wording.per}, you need "
        f"{listed(sizes, 'or')} {wording.people}."
    )
    return [answer, trade]


def _trials_sentence(row: Any, wording: PowerWording, target: float) -> str:
    who = _who(row.people, wording)
    if row.reached:
        return (
            f"For {target:.0%} power with {who}, you need {_trials(row.trials, wording)} "
            f"(power {row.power:.0%})."
        )
    return (
        f"No number of trials up to {MAX_TRIALS:,} gives {target:.0%} power with {who}: that many "
        f"give {row.power:.0%}."
    )
