"""Participants: their pseudonyms and details, and the BIDS table ``participants.tsv``.

Researchers edit that table by hand and in spreadsheets. Their columns and rows are kept when a
participant is enrolled, and a detail that is on file is never overwritten.
"""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Final

from bci_attention.dataset.disk import write_atomically
from bci_attention.errors import InputError
from bci_attention.io.text import MISSING, format_table, read_table
from bci_attention.messages import Message, Option, listed

PARTICIPANT_COLUMNS: Final = {
    "age": {"Description": "Age at the first session", "Units": "year"},
    "sex": {"Description": "Sex", "Levels": {"F": "female", "M": "male", "O": "other"}},
    "handedness": {
        "Description": "Handedness",
        "Levels": {"L": "left", "R": "right", "A": "ambidextrous"},
    },
    "group": {"Description": "The group that the researcher put the participant in"},
}
"""The details that we record, as ``participants.json`` describes them."""
_ID_COLUMN: Final = "participant_id"
_ID_COLUMN_NAMES: Final = (
    _ID_COLUMN,
    "participant id",
    "participant",
    "subject_id",
    "subject id",
    "subject",
    "id",
)
"""What people call that column. Where a table has several, the earliest here is taken."""
_MAX_AGE_YEARS: Final = 120
_MAX_STORED_AGE_YEARS: Final = 89
"""BIDS caps ages, for privacy."""


@dataclass(frozen=True)
class Participant:
    """A person who takes part in sessions.

    Attributes
    ----------
    label : str
        The pseudonym, without ``sub-``.
    details : dict of str to str
        What is known of them, by column of ``participants.tsv``.
    """

    label: str
    details: dict[str, str]


def parse_participant(
    pseudonym: str,
    age: int | None = None,
    sex: str | None = None,
    handedness: str | None = None,
    group: str | None = None,
) -> Participant:
    """Check a participant's details as they were typed, and put them in BIDS's form.

    Parameters
    ----------
    pseudonym : str
        Up to 32 letters and digits, with or without ``sub-``.
    age : int, optional
        In years. An age over 89 is stored as 89.
    sex, handedness : str, optional
        A whole word, such as ``"female"`` or ``"left"``, or its first letter.
    group : str, optional
        One line of up to 100 characters.

    Raises
    ------
    InputError
        If a value cannot be stored.
    """
    label = _without_prefix(str(pseudonym))
    if not re.fullmatch(r"[A-Za-z0-9]{1,32}", label):
        raise InputError(
            f"{pseudonym!r} cannot be a participant's ID.",
            "Use a pseudonym of up to 32 plain letters and digits, such as 01.",
            Option.PARTICIPANT,
        )
    details = {}
    if age is not None:
        if not 0 <= age <= _MAX_AGE_YEARS:
            raise InputError(f"An age of {age} is not possible.", "Give it in whole years.")
        details["age"] = str(min(age, _MAX_STORED_AGE_YEARS))
    if sex is not None:
        details["sex"] = _level_code("sex", sex, ("female", "male", "other"))
    if handedness is not None:
        levels = ("left", "right", "ambidextrous")
        details["handedness"] = _level_code("handedness", handedness, levels)
    if group is not None:
        group = group.strip()
        # A spreadsheet would run a cell that starts with a sign.
        if not (group[:1].isalnum() and group.isprintable() and len(group) <= 100):
            raise InputError(
                f"{group!r:.60} cannot be a group.",
                "Use one line of up to 100 characters that starts with a letter or digit.",
            )
        details["group"] = group
    return Participant(label, details)


class ParticipantsTable:
    """A data folder's ``participants.tsv``, which need not exist yet.

    Pseudonyms are matched in any letter case.

    Parameters
    ----------
    root : Path
        The data folder.

    Raises
    ------
    InputError
        If the table cannot be read, or lists someone twice.
    """

    def __init__(self, root: Path) -> None:
        self._path = root / "participants.tsv"
        self._columns = [_ID_COLUMN, *PARTICIPANT_COLUMNS]
        self._rows: list[dict[str, str]] = []
        id_column = _ID_COLUMN
        if self._path.exists() and self._path.stat().st_size:
            names, self._rows = _read_participants(self._path)
            id_column = next(name for name in _ID_COLUMN_NAMES if name in map(str.lower, names))
            for row in self._rows:
                row[_ID_COLUMN] = row.pop(id_column)
            # Our columns take BIDS's lower case, and the user's keep their own.
            names = [name.lower() if name.lower() in self._columns else name for name in names]
            self._columns = [_ID_COLUMN, *(name for name in names if name.lower() != id_column)]
        self._id_column_is_renamed = id_column != _ID_COLUMN
        self._text_as_read = format_table(self._columns, self._rows)
        for label, count in Counter(label.lower() for label in self.labels).items():
            if count > 1 and label != MISSING:
                raise InputError(f"{self._path} lists {label} twice.", "Keep one row.")

    @property
    def labels(self) -> list[str]:
        """The pseudonyms, in the order of enrolment."""
        return [_without_prefix(row[_ID_COLUMN]) for row in self._rows]

    def details(self, label: str) -> dict[str, str]:
        """Return what the table says of a participant, by lower-case column name."""
        row = self._find_row(label) or {}
        return {column: value for column, value in row.items() if column != _ID_COLUMN}

    def enrolled_label(self, label: str) -> str:
        """Return a pseudonym in the letter case in which it was enrolled, or as it is if new."""
        row = self._find_row(label)
        return _without_prefix(row[_ID_COLUMN]) if row else label

    def number(self, label: str) -> int:
        """Return the number by which a participant is assigned to a condition.

        It is the number that the pseudonym ends in. Pseudonyms that end in a letter are numbered
        from 1, in their order of enrolment.
        """
        if digits := re.search(r"\d+$", label):
            return int(digits[0])
        unnumbered = [known.lower() for known in self.labels if not known[-1:].isdigit()]
        return [*unnumbered, label.lower()].index(label.lower()) + 1

    def check(self, participant: Participant) -> None:
        """Check a participant against the table.

        Raises
        ------
        InputError
            If a detail differs from the one on file, or if a new pseudonym differs from an
            enrolled one only by leading zeros.
        """
        label = participant.label
        row = self._find_row(label) or {}
        similar = [known for known in self.labels if _unpadded(known) == _unpadded(label)]
        if similar and not row:
            raise InputError(
                f"{self._path} has participant {similar[0]}, and {label} would be a new person.",
                f"Use {similar[0]}, or another number.",
                Option.PARTICIPANT,
            )
        for column, value in participant.details.items():
            on_file = row.get(column, MISSING)
            if on_file.lower() != MISSING and not _agrees(column, on_file, value):
                raise InputError(
                    f"{self._path} gives {column} {on_file} for {label}, not {value}.",
                    Message(
                        "Check the ID, leave out {}, or correct the file.", Option[column.upper()]
                    ),
                )

    def enrol(self, participant: Participant) -> None:
        """Add a participant or fill in their missing details, and save the table."""
        row = self._find_row(participant.label)
        on_file = row or {}
        new_details = {
            column: value
            for column, value in participant.details.items()
            if on_file.get(column, MISSING).lower() == MISSING
        }
        if row is None:
            self._rows.append({_ID_COLUMN: f"sub-{participant.label}", **new_details})
        elif new_details or self._id_column_is_renamed:
            row |= new_details
        else:
            return
        self._columns += [column for column in new_details if column not in self._columns]
        self._save()

    def _find_row(self, label: str) -> dict[str, str] | None:
        for row in self._rows:
            if _without_prefix(row[_ID_COLUMN]).lower() == label.lower():
                return row
        return None

    def _save(self) -> None:
        self._back_up_original()
        for row in self._rows:
            if row[_ID_COLUMN] != MISSING:
                row[_ID_COLUMN] = f"sub-{_without_prefix(row[_ID_COLUMN])}"
        write_atomically(self._path, format_table(self._columns, self._rows).encode())

    def _back_up_original(self) -> None:
        """Copy a table that someone else saved, since its code page or title would be lost."""
        if not self._path.exists():
            return
        original = self._path.read_bytes()
        if original != self._text_as_read.encode():
            digest = sha256(original).hexdigest()[:8]
            copy = self._path.parent / "sourcedata" / f"participants-as-typed-{digest}.tsv"
            write_atomically(copy, original)


def _read_participants(path: Path) -> tuple[list[str], list[dict[str, str]]]:
    # BIDS's name is tried alone first, as a title above the header may hold one of the others.
    with suppress(InputError):
        return read_table(path, _ID_COLUMN)
    return read_table(path, _ID_COLUMN_NAMES)


def _without_prefix(participant_id: str) -> str:
    return re.sub(r"(?i)^sub-", "", participant_id.strip())


def _unpadded(label: str) -> str:
    """Return a pseudonym in lower case and without leading zeros, so that P01 equals p1."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", label.lower())


def _level_code(column: str, typed: str, levels: tuple[str, ...]) -> str:
    """Return the capital letter by which BIDS stores one of a column's levels."""
    if not any(typed.strip().lower() in (level, level[0]) for level in levels):
        raise InputError(
            Message("{} cannot be {!r}.", Option[column.upper()], typed),
            f"Use {listed(levels, 'or')}.",
        )
    return typed.strip()[0].upper()


def _agrees(column: str, on_file: str, value: str) -> bool:
    """Compare a detail with a cell, which may spell a level out or give an age with decimals."""
    if column in ("sex", "handedness"):
        on_file = on_file[:1]
    elif column == "age":
        on_file = re.sub(r"[.,]\d*$", "", on_file)
    return on_file.lower() == value.lower()
