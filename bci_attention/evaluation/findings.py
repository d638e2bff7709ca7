"""What a comparison, search or study gives."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bci_attention.messages import SIGNIFICANCE_LEVEL, format_p


@dataclass(frozen=True, eq=False)
class Findings:
    """Tidy tables, and sentences that say what they do and do not show.

    ``tables``, ``sentences``, ``simulated``, ``notes``, ``report`` and ``to_dict`` are public.
    """

    kind: str
    title: str
    sentences: tuple[str, ...]
    tables: Mapping[str, pd.DataFrame]
    summary: Mapping[str, Any] = field(default_factory=dict)
    listeners: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    report: Path | None = None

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
            "tables": {
                name: json.loads(table.to_json(orient="records", double_precision=15))
                for name, table in self.tables.items()
            },
            "notes": list(self.notes),
            "report": str(self.report) if self.report else None,
        }


def difference(between: str, test: str, p_value: float) -> str:
    """Return whether a difference was shown, and what a negative result does not mean."""
    evidence = f"({test}, {format_p(p_value)})"
    if p_value < SIGNIFICANCE_LEVEL:
        return f"The hit rate differs {between} {evidence}."
    return f"No difference {between} was shown {evidence}, which does not show that there is none."


def against_chance(low: float, chance: float) -> str:
    """Return what an interval's lower end says of whether attention was read at all."""
    if low > chance:
        return "That is above chance."
    return (
        "That is not shown to be above chance, so these data do not show that attention was read."
    )
