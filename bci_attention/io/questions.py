"""Reading a list of yes-or-no questions, typed by a carer or saved from a spreadsheet.

Each line holds one question. A control question is followed by its known answer, in English or
Portuguese, either in brackets or in a second cell. The list may have a title, a header and ``#``
comments.

Questions are read aloud, so a known answer must not be left in the text, and a question must not
be dropped as a title. Where a line is in doubt, all of it is the question.
"""

import csv
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from bci_attention.errors import InputError
from bci_attention.io.text import find_delimiter, read_text
from bci_attention.protocol.events import Word

MAX_QUESTIONS: Final = 1000
MAX_CHARACTERS: Final = 300
"""The longest question."""
_MAX_BYTES: Final = 2_000_000
_MAX_CELL_LINES: Final = 10
"""How many lines one quoted cell may span."""
_DELIMITERS: Final = "\t;,"
_SENTENCE_ENDS: Final = ("?", ".", "!")
_ANSWERS: Final[dict[str, Word]] = {
    "yes": "yes",
    "sim": "yes",
    "no": "no",
    "não": "no",
    "nao": "no",
}
_ANY_ANSWER: Final = "|".join(_ANSWERS)

_QUESTION_COLUMN: Final = re.compile(r"(questions?|perguntas?|quest(ão|ões)):?")
_ANSWER_COLUMN: Final = re.compile(
    r"((expected|known|correct) )?answers?|expected|respostas?( \w+)?"
)
_TITLE: Final = re.compile(r"(?i):$|^(\S+ ){0,2}(questions|perguntas|questões)( (for|para)\b|$)")
_QUOTED: Final = re.compile(r'"((?:[^"]|"")*)"')

_ANSWER_IN_BRACKETS: Final = re.compile(r"(?P<text>.*?)\s*\[\s*(?P<answer>\w+)\s*\]")
_ANSWER_IN_LAST_CELL: Final = re.compile(
    r"(?P<text>.*?)(?P<gap> *[\t;,][\s;,]*)(?P<answer>[^\t;,]+)"
)
_ANSWER_AFTER_QUESTION_MARK: Final = re.compile(rf"(?i)(?P<text>.*\?) +(?P<answer>{_ANY_ANSWER})")
_STARTS_WITH_ANSWER: Final = re.compile(rf'(?i)"?({_ANY_ANSWER})"?($|\t|[;,]\S)')
_ENDS_IN_ANSWER: Final = re.compile(rf"(?i)\b({_ANY_ANSWER})\W*$")
_ENDS_IN_OFFERED_ANSWER: Final = re.compile(rf"(?i)[?.!,;:]\W*({_ANY_ANSWER})[\])]?$")
"""What precedes the last answer in a line that offers both, such as ``In pain? yes,no``."""
_GARBLED_ACCENT: Final = re.compile("Ã[¡-¿]")
"""An accented letter in UTF-8, read as Windows-1252."""


@dataclass(frozen=True)
class Question:
    """A question to ask.

    Attributes
    ----------
    text : str
        The words that are read aloud.
    expected : {"yes", "no"} or None
        The known answer, if this is a control question.
    """

    text: str
    expected: Word | None = None


def read_questions(path: Path) -> list[Question]:
    """Return a file's questions, without its title, header and comments.

    Raises
    ------
    InputError
        If the file has no question or too many, or if a line cannot be used.
    """
    rows = list(_numbered_rows(_normalize(read_text(path, _MAX_BYTES))))
    rows = rows[_count_titles_above_header([row for _, row in rows]) :]
    rows = rows[_count_titles_without_header([row for _, row in rows]) :]
    questions: list[Question] = []
    header = None
    for line_number, row in rows:
        if new_header := _parse_header(row):
            header = new_header
            continue
        try:
            questions.append(_parse_row(row, header) if header else parse_question(row))
        except InputError as error:
            raise error.with_context(f"{path}, line {line_number}: ") from error
        if len(questions) > MAX_QUESTIONS:
            raise InputError(
                f"{path}, line {line_number}: The list passes the limit of {MAX_QUESTIONS:,} "
                "questions.",
                "Split it into several files.",
            )
    if not questions:
        raise InputError(f"{path} holds no question.", "Write one on each line.")
    return questions


def parse_question(line: str) -> Question:
    """Return one line's question, with any known answer that follows it.

    Raises
    ------
    InputError
        If the question is empty, too long or garbled, or its answer is neither yes nor no.
    """
    line = _strip_empty_cells(_normalize(line))
    if _STARTS_WITH_ANSWER.match(line):
        raise InputError("An answer stands where the question goes.", "Put the question first.")
    # The patterns are slow on a huge line. Quoting at most doubles a question's length.
    if len(line) >= 3 * MAX_CHARACTERS:
        return _checked_question(line, "")
    return _checked_question(*_split_off_answer(line))


def _split_off_answer(line: str) -> tuple[str, str]:
    """Return the text and what stands as its answer. In doubt, the whole line is the text."""
    line = _unquote(line)
    parts = (
        _ANSWER_IN_BRACKETS.fullmatch(line)
        or _ANSWER_IN_LAST_CELL.fullmatch(line)
        or _ANSWER_AFTER_QUESTION_MARK.fullmatch(line)
    )
    if not parts:
        return line, ""
    text, answer = _unquote(parts["text"]), _unquote(parts["answer"]).strip("[]")
    gap = parts.groupdict().get("gap", "")
    text_is_complete = text != parts["text"] or text.endswith(_SENTENCE_ENDS)
    # A spreadsheet puts no space after its delimiter, and a writer does.
    answer_is_cell = "\t" in gap or not gap.endswith(" ")
    if answer.lower() in _ANSWERS:
        if (text_is_complete or answer_is_cell) and not _ENDS_IN_OFFERED_ANSWER.search(text):
            return text, answer
    elif (text_is_complete or not gap) and answer_is_cell and not answer.endswith(_SENTENCE_ENDS):
        return text, answer  # To be refused: a mistyped answer must not be read aloud.
    return line, ""


def _checked_question(text: str, answer: str) -> Question:
    text = " ".join(text.split())
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"The question has {len(text):,} characters, and the limit is {MAX_CHARACTERS}.",
            "Shorten it.",
        )
    if not any(map(str.isalnum, text)):
        raise InputError("The question has no words.", "Write it out, or remove it.")
    if any(unicodedata.category(character) == "Cc" for character in text):
        raise InputError(
            "The question holds a control code, as an arrow key types.",
            "Type it again, and correct it with Backspace alone.",
        )
    if _GARBLED_ACCENT.search(text):
        raise InputError(f"The accents in {text!r} are garbled.", "Retype them, and save as UTF-8.")
    if answer and answer.lower() not in _ANSWERS:
        raise InputError(
            f"{answer[:40]!r} stands where the known answer goes.", "Write yes or no, or remove it."
        )
    return Question(text, _ANSWERS.get(answer.lower()))


@dataclass(frozen=True)
class _Header:
    """The layout of the rows below a header. Columns are counted from 0."""

    delimiter: str
    n_columns: int
    question_column: int
    answer_column: int | None


def _parse_header(row: str) -> _Header | None:
    """Return the layout that a row declares, or None if it is not a header."""
    if row.startswith("# "):  # A comment. Without the space, "#" may head a column of numbers.
        return None
    delimiter = find_delimiter([row], _is_header, _DELIMITERS, split=_split_names)
    if delimiter is None:
        return None
    names = _split_names(row, delimiter)
    answers = _matching_columns(_ANSWER_COLUMN, names)
    return _Header(
        delimiter,
        n_columns=max(column for column, name in enumerate(names) if name) + 1,
        question_column=_matching_columns(_QUESTION_COLUMN, names)[0],
        answer_column=answers[0] if answers else None,
    )


def _split_names(row: str, delimiter: str) -> list[str]:
    """Split at every delimiter, even within quotes, since a whole header may be one quoted cell."""
    return [name.strip(' "').lower() for name in row.split(delimiter)]


def _is_header(names: list[str], _delimiter: str) -> bool:
    """Return whether names include the questions, and either the answers or nothing else."""
    questions = _matching_columns(_QUESTION_COLUMN, names)
    if not questions:
        return False
    return len(questions) == sum(map(bool, names)) or any(map(_ANSWER_COLUMN.fullmatch, names))


def _matching_columns(pattern: re.Pattern[str], names: list[str]) -> list[int]:
    return [column for column, name in enumerate(names) if pattern.fullmatch(name)]


def _parse_row(row: str, header: _Header) -> Question:
    if header.answer_column is None:
        return parse_question(row)
    try:
        cells = next(csv.reader([row], delimiter=header.delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"The row cannot be read: {error}.", "Retype it.") from error
    cells = [cell.strip() for cell in cells] + [""] * header.n_columns
    text, answer = cells[header.question_column], cells[header.answer_column]
    has_extra_cells = any(cells[header.n_columns :])
    # Typed under a plain header, a question's own commas are not quoted.
    is_plain_header = header.n_columns == 2 and header.question_column == 0
    if is_plain_header and (has_extra_cells or answer.lower() not in _ANSWERS):
        typed = parse_question(row)
        if typed.expected or not answer or typed.text.endswith(_SENTENCE_ENDS):
            return typed
    if has_extra_cells:
        raise InputError("The row has more cells than the header.", "Put its question in quotes.")
    return _checked_question(text, answer) if answer else parse_question(text)


def _numbered_rows(text: str) -> Iterator[tuple[int, str]]:
    """Yield each row that is neither blank nor a comment, with the number of its first line."""
    lines = text.split("\n")
    start = 0
    while start < len(lines):
        stop = _end_of_row(lines, start)
        row = " ".join(lines[start:stop])
        content = row.strip().lstrip(' \t;,"')
        is_comment = content.startswith(("#", "sep=")) and not _parse_header(row)
        if content.strip() and not is_comment:
            yield start + 1, row
        start = stop


def _end_of_row(lines: list[str], start: int) -> int:
    """Return the index after a row's last line. A quoted cell may span several lines."""
    first = lines[start]
    if first.count('"') % 2 and re.search(r'(^|[\t;,])"', first) and not first.startswith("#"):
        for index in range(start + 1, min(start + _MAX_CELL_LINES, len(lines))):
            if lines[index].count('"') % 2:
                closes_cell = re.search(r'"([\t;,]|$)', lines[index])
                return index + 1 if closes_cell else start + 1
    return start + 1


def _count_titles_above_header(rows: list[str]) -> int:
    """Return how many rows lie above the header, or 0 if any of them may be a question."""
    for index, row in enumerate(rows):
        if _parse_header(row):
            return index
        if _may_be_question(row):
            break
    return 0


def _count_titles_without_header(rows: list[str]) -> int:
    """Return how many titles head a list with no header. One that is in doubt is a question."""
    count = next((index for index, row in enumerate(rows) if _may_be_question(row)), 0)
    above, below = rows[:count], rows[count:]
    if count >= len(below) or not all("?" in row for row in below):
        return 0
    for row in above:
        title = _unquote(_strip_empty_cells(row))
        looks_like_title = _TITLE.search(title[:MAX_CHARACTERS])
        if not looks_like_title or title.endswith(_SENTENCE_ENDS) or _parse_header(row):
            return 0
    return count


def _may_be_question(row: str) -> bool:
    return "?" in row or bool(_ENDS_IN_ANSWER.search(row[-MAX_CHARACTERS:]))


def _normalize(text: str) -> str:
    """Compose accents, drop zero-width characters and make no-break spaces plain."""
    return re.sub("[\ufeff\u200b]", "", unicodedata.normalize("NFC", text)).replace("\xa0", " ")


def _strip_empty_cells(row: str) -> str:
    """Remove the empty cells with which a spreadsheet pads a row."""
    return re.sub(r'(?<![^\t;,])""(?![^\t;,])(?=[\t;,"]{0,200}$)', "", row).strip(" \n\t;,")


def _unquote(cell: str) -> str:
    quoted = _QUOTED.fullmatch(cell.strip())
    return (quoted[1].replace('""', '"') if quoted else cell).strip()
