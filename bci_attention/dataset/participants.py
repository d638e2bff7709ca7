"""Pseudonyms and participants.tsv."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Final

from bci_attention.dataset.disk import write_whole
from bci_attention.errors import InputError
from bci_attention.io.text import MISSING, format_table, read_table
from bci_attention.messages import listed

_ID: Final = "participant_id"
_ID_HEADERS: Final = (
    _ID,
    "participant id",
    "participant",
    "subject_id",
    "subject id",
    "subject",
    "id",
)
"""What people call that column. Where a table has several, the earliest here is taken."""
COLUMNS: Final = {
    "age": {"Description": "Age at the first session", "Units": "year"},
    "sex": {"Description": "Sex", "Levels": {"F": "female", "M": "male", "O": "other"}},
    "handedness": {
        "Description": "Handedness",
        "Levels": {"L": "left", "R": "right", "A": "ambidextrous"},
    },
    "group": {"Description": "The group that the researcher put the participant in"},
}
_MAX_AGE: Final = 120
_BIDS_MAX_AGE: Final = 89


@dataclass(frozen=True)
class Participant:
    """A pseudonym, with what is known of the person by column of participants.tsv."""

    label: str
    details: dict[str, str]


def describe_participant(
    pseudonym: str,
    age: int | None = None,
    sex: str | None = None,
    handedness: str | None = None,
    group: str | None = None,
) -> Participant:
    """Check what was typed of a participant."""
    label = _label(str(pseudonym))
    if not re.fullmatch(r"[A-Za-z0-9]{1,32}", label):
        raise InputError(
            f"{pseudonym!r} cannot be a participant's ID.",
            "Use a pseudonym of up to 32 plain letters and digits, such as 01.",
        )
    details = {}
    if age is not None:
        if not 0 <= age <= _MAX_AGE:
            raise InputError(f"An age of {age} is not possible.", "Give it in whole years.")
        details["age"] = str(min(age, _BIDS_MAX_AGE))  # BIDS caps ages, for privacy.
    if sex is not None:
        details["sex"] = _level("sex", sex, ("female", "male", "other"))
    if handedness is not None:
        details["handedness"] = _level("handedness", handedness, ("left", "right", "ambidextrous"))
    if group is not None:
        details["group"] = group = group.strip()
        # A spreadsheet would run a cell that starts with a sign.
        if not (group[:1].isalnum() and group.isprintable() and len(group) <= 100):
            raise InputError(
                f"{group!r:.60} cannot be a group.",
                "Use one line of up to 100 characters that starts with a letter or digit.",
            )
    return Participant(label, details)


def _label(participant_id: str) -> str:
    return re.sub(r"(?i)^sub-", "", participant_id.strip())


def _unpadded(label: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", label.lower())


def _level(column: str, typed: str, levels: tuple[str, ...]) -> str:
    if not any(typed.strip().lower() in (level, level[0]) for level in levels):
        raise InputError(f"--{column} cannot be {typed!r}.", f"Use {listed(levels, 'or')}.")
    return typed.strip()[0].upper()


def _read_roster(path: Path) -> tuple[list[str], list[dict[str, str]]]:
    with suppress(InputError):  # First alone, as a title above it may hold one of the other words.
        return read_table(path, _ID)
    return read_table(path, _ID_HEADERS)


class Roster:
    """A data folder's participants.tsv. Columns and rows that the user added are kept."""

    def __init__(self, root: Path) -> None:
        self._path = root / "participants.tsv"
        self._columns = [_ID, *COLUMNS]
        self._rows: list[dict[str, str]] = []
        header = _ID
        if self._path.exists() and self._path.stat().st_size:
            typed, self._rows = _read_roster(self._path)
            header = next(name for name in _ID_HEADERS if name in map(str.lower, typed))
            for row in self._rows:
                row[_ID] = row.pop(header)
            spelt = [name.lower() if name.lower() in self._columns else name for name in typed]
            self._columns = [_ID, *(name for name in spelt if name.lower() != header)]
        self._is_renamed = header != _ID
        self._as_read = format_table(self._columns, self._rows)
        counts = Counter(label.lower() for label in self.labels)
        if twice := [label for label, count in counts.items() if count > 1 and label != MISSING]:
            raise InputError(f"{self._path} lists {twice[0]} twice.", "Keep one row.")

    @property
    def labels(self) -> list[str]:
        """The pseudonyms, in the order of enrolment."""
        return [_label(row[_ID]) for row in self._rows]

    def _row(self, label: str) -> dict[str, str] | None:
        return next((row for row in self._rows if _label(row[_ID]).lower() == label.lower()), None)

    def details(self, label: str) -> dict[str, str]:
        """Return what the table says of a participant, by lower-case column."""
        return {key: value for key, value in (self._row(label) or {}).items() if key != _ID}

    def spelling(self, label: str) -> str:
        """Return the pseudonym as first enrolled: letter case does not make a new person."""
        row = self._row(label)
        return _label(row[_ID]) if row else label

    def number(self, label: str) -> int:
        """Return the number that an ID ends in, or else its turn among IDs without one."""
        if digits := re.search(r"\d+$", label):
            return int(digits[0])
        unnumbered = [known.lower() for known in self.labels if not known[-1:].isdigit()]
        return [*unnumbered, label.lower()].index(label.lower()) + 1

    def check(self, participant: Participant) -> None:
        """Refuse details that differ from those on file."""
        row = self._row(participant.label) or {}
        twins = [known for known in self.labels if _unpadded(known) == _unpadded(participant.label)]
        if twins and not row:
            raise InputError(
                f"{self._path} has participant {twins[0]}, and {participant.label} would be a "
                "new person.",
                f"Use {twins[0]}, or another number.",
            )
        for column, value in participant.details.items():
            known = row.get(column, MISSING)
            comparable = known[:1] if column in ("sex", "handedness") else known
            if column == "age":
                comparable = re.sub(r"[.,]\d*$", "", known)
            if known.lower() != MISSING and comparable.lower() != value.lower():
                raise InputError(
                    f"{self._path} gives {column} {known} for {participant.label}, not {value}.",
                    f"Check the ID, leave out --{column}, or correct the file.",
                )

    def enrol(self, participant: Participant) -> None:
        """Add a participant, or fill in details that were missing."""
        row = self._row(participant.label)
        known = row or {}
        new = {
            column: value
            for column, value in participant.details.items()
            if known.get(column, MISSING).lower() == MISSING
        }
        if row is None:
            self._rows.append({_ID: f"sub-{participant.label}", **new})
        elif new or self._is_renamed:
            row |= new
        else:
            return
        self._columns += [column for column in new if column not in self._columns]
        self._keep_original()
        for listed_row in self._rows:
            if listed_row[_ID] != MISSING:
                listed_row[_ID] = f"sub-{_label(listed_row[_ID])}"
        write_whole(self._path, format_table(self._columns, self._rows).encode())

    def _keep_original(self) -> None:
        """Copy aside a table that someone else saved: its code page or title would be lost."""
        if not self._path.exists():
            return
        original = self._path.read_bytes()
        if original != self._as_read.encode():
            digest = sha256(original).hexdigest()[:8]
            copy = self._path.parent / "sourcedata" / f"participants-as-typed-{digest}.tsv"
            write_whole(copy, original)
