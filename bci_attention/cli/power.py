"""The command that plans an experiment: ``power``."""

from typing import Annotated

from typer import Option, echo

import bci_attention
from bci_attention.cli import parameters as shared
from bci_attention.cli.output import print_json


def _rate(text: str) -> object:
    return Option(metavar="RATE", help=text)


def power(
    hit_rate: Annotated[str, _rate("The mean of people's true hit rates.")] = "70%",
    difference: Annotated[
        str | None, _rate("What a second decoder, condition or group adds, such as 10%.")
    ] = None,
    between: Annotated[
        bool, Option("--between", help="The difference is between two groups of people.")
    ] = False,
    participants: Annotated[
        int | None,
        Option("--participants", "--people", metavar="N", help="Give the power of so many people."),
    ] = None,
    trials: Annotated[int, Option(metavar="N", help="Trials a person, in each condition.")] = 14,
    spread: Annotated[str, _rate("The standard deviation of people's hit rates.")] = "10%",
    difference_spread: Annotated[
        str | None, _rate("That of the difference within people; by default --spread.")
    ] = None,
    above: Annotated[str | None, _rate("Beat this hit rate, in place of chance.")] = None,
    comparisons: Annotated[
        int, Option(metavar="N", help="Differences that Holm's correction will cover.")
    ] = 1,
    target: Annotated[str, _rate("The power that is wanted.")] = "80%",
    simulations: Annotated[int, Option(metavar="N", help="Cohorts of each size.")] = 2000,
    seed: Annotated[int, Option(help="Fixes the simulated cohorts.")] = 0,
    as_json: shared.Json = False,
) -> None:
    """Simulate how many people and trials are needed to show a hit rate, or a difference."""
    typed = {
        "hit_rate": hit_rate,
        "difference": difference,
        "spread": spread,
        "difference_spread": difference_spread,
        "above": above,
        "target": target,
    }
    rates = {
        name: rate
        for name, text in typed.items()
        if (rate := shared.parse_fraction(f"--{name.replace('_', '-')}", text)) is not None
    }
    findings = bci_attention.power(
        between=between,
        participants=participants,
        trials=trials,
        comparisons=comparisons,
        simulations=simulations,
        seed=seed,
        **rates,
    )
    if as_json:
        print_json(findings.to_dict())
    else:
        echo("\n".join(findings.sentences))
