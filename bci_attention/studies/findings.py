"""What a comparison, search or study gives."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd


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
