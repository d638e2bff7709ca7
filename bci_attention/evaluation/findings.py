"""The result of a comparison, search or study, and the sentences that several of them share."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bci_attention.messages import SIGNIFICANCE_LEVEL, format_p


@dataclass(frozen=True, eq=False)
class Findings:
    """The tables of a comparison, search or study, and what they do and do not show.

    ``tables``, ``sentences``, ``methods``, ``simulated``, ``notes``, ``report`` and ``to_dict`` are
    public.

    Attributes
    ----------
    kind : str
        ``"compare"``, ``"search"`` or the study's name. It selects the report's figures.
    title : str
        The report's heading.
    sentences : tuple of str
        The conclusions, in words.
    tables : mapping of str to DataFrame
        Tidy tables, each under the name of its CSV file.
    summary : mapping
        Headline values, which `to_dict` puts at the top level.
    listeners : tuple of str
        The simulated listeners among the recordings. It is empty if all are real.
    notes : tuple of str
        The warnings that were given on the way.
    report : Path or None
        The HTML report, if one was written.
    analysis_methods : tuple of str
        What the analysis says of its own settings and tests, for the methods paragraph.
    methods : str
        A paragraph for a paper, with the data, settings, exclusions and software versions.
    chance : float or None
        The level of chance over all the cued trials, for a figure whose table has none of its own.
    """

    kind: str
    title: str
    sentences: tuple[str, ...]
    tables: Mapping[str, pd.DataFrame]
    summary: Mapping[str, Any] = field(default_factory=dict)
    listeners: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    report: Path | None = None
    analysis_methods: tuple[str, ...] = ()
    methods: str = ""
    chance: float | None = None

    @property
    def simulated(self) -> bool:
        """Whether any of the responses were simulated."""
        return bool(self.listeners)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        return {
            "simulated": self.simulated,
            **self.summary,
            "sentences": list(self.sentences),
            "methods": self.methods,
            "tables": {
                name: json.loads(table.to_json(orient="records", double_precision=15))
                for name, table in self.tables.items()
            },
            "notes": list(self.notes),
            "report": str(self.report) if self.report else None,
        }


def difference_sentence(between: str, test: str, p_value: float) -> str:
    """Say whether a test showed a difference in hit rate.

    Parameters
    ----------
    between : str
        What was compared, such as ``"between weeks"``.
    test : str
        The name of the test.
    p_value : float
        Its result.
    """
    evidence = f"({test}, {format_p(p_value)})"
    if p_value < SIGNIFICANCE_LEVEL:
        return f"The hit rate differs {between} {evidence}."
    return f"No difference {between} was shown {evidence}, which does not show that there is none."


def chance_sentence(low: float, chance: float) -> str:
    """Say whether a hit rate is above chance, given the lower end of its confidence interval."""
    if low > chance:
        return "That is above chance."
    return (
        "That is not shown to be above chance, so these data do not show that attention was read."
    )
