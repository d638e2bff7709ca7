"""The events in a column of codes."""

import unicodedata
from itertools import pairwise
from typing import Final

import numpy as np

from bci_attention.storage.formats.contents import Marker
from bci_attention.storage.formats.tables.body import TextArray
from bci_attention.storage.formats.tables.cells import ABSENT, is_number

_SPARSE: Final = 0.1


class Codes:
    """Follows one column. An event starts on the row where a code appears or changes."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.event_count = 0
        self._starts: list[int] = []
        self._codes: list[str] = []
        self._rows = 0

    def add(self, cells: TextArray) -> None:
        """Take the next rows."""
        for row in [0, *np.flatnonzero(cells[1:] != cells[:-1]) + 1]:
            code = as_code(cells[row])
            if not self._codes or code != self._codes[-1]:
                self._starts.append(self._rows + int(row))
                self._codes.append(code)
                self.event_count += bool(code)
        self._rows += len(cells)

    @property
    def is_sparse(self) -> bool:
        """Whether few rows hold a code."""
        return sum(length for _, _, length in self._runs()) <= _SPARSE * self._rows

    def markers(self, rate_hz: float | None) -> list[Marker]:
        """Return the events. One that is held over several rows lasts as long, given a rate."""
        return [
            Marker(code, start, length / rate_hz if rate_hz and length > 1 else 0.0, self.source)
            for code, start, length in self._runs()
        ]

    def _runs(self) -> list[tuple[str, int, int]]:
        runs = zip(self._codes, pairwise([*self._starts, self._rows]), strict=True)
        return [(code, start, stop - start) for code, (start, stop) in runs if code]


def as_code(cell: str) -> str:
    """Return a cell's code, with a number in its shortest form. No event gives an empty one."""
    cell = cell.strip()
    if is_number(cell):
        number = float(cell.replace(",", "."))
        return f"{number:.15g}" if number else ""
    return "" if cell in ABSENT else unicodedata.normalize("NFC", cell)
