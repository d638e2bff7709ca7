"""A carer's list of questions, typed or saved from a spreadsheet."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from bci_attention.errors import InputError
from bci_attention.io.text import read_text
from bci_attention.protocol.events import Word

MAX_QUESTIONS: Final = 1000
MAX_CHARACTERS: Final = 300
_MAX_BYTES: Final = 2_000_000
_MAX_CELL_LINES: Final = 10
_ANSWERS: Final[dict[str, Word]] = {
    "yes": "yes",
    "sim": "yes",
    "no": "no",
    "não": "no",
    "nao": "no",
}
_QUESTION_COLUMN: Final = re.compile(r"(questions?|perguntas?|quest(ão|ões)):?")
_ANSWER_COLUMN: Final = re.compile(
    r"((expected|known|correct) )?answers?|expected|respostas?( \w+)?"
)
_SEPARATORS: Final = "\t;,"
_QUOTED: Final = re.compile(r'"((?:[^"]|"")*)"')
_BRACKETED: Final = re.compile(r"(?P<text>.*?)\s*\[\s*(?P<answer>\w+)\s*\]")
_LAST_CELL: Final = re.compile(r"(?P<text>.*?)(?P<gap> *[\t;,][\s;,]*)(?P<answer>[^\t;,]+)")
_AFTER_MARK: Final = re.compile(rf"(?i)(?P<text>.*\?) +(?P<answer>{'|'.join(_ANSWERS)})")
_ANSWER_FIRST: Final = re.compile(rf'(?i)"?({"|".join(_ANSWERS)})"?($|\t|[;,]\S)')
_GARBLED: Final = re.compile("Ã[¡-¿]")
"""An accented letter in UTF-8, read as Windows-1252."""
_ENDS_IN_ANSWER: Final = re.compile(rf"(?i)\b({'|'.join(_ANSWERS)})\W*$")
_TITLE: Final = re.compile(r"(?i):$|^(\S+ ){0,2}(questions|perguntas|questões)( (for|para)\b|$)")
_SENTENCE_ENDS: Final = ("?", ".", "!")


@dataclass(frozen=True)
class Question:
    """What to ask. A control question has an ``expected`` answer."""

    text: str
    expected: Word | None = None


def parse_question(line: str) -> Question:
    """Return one line's question, with any answer that follows in brackets or a second cell."""
    line = _without_empty_cells(_tidy(line))
    if _ANSWER_FIRST.match(line):
        raise InputError("An answer stands where the question goes.", "Put the question first.")
    # The patterns are slow on a huge line. Quoting at most doubles a question's length.
    text, answer = _split(line) if len(line) < 3 * MAX_CHARACTERS else (line, "")
    return _question(text, answer)


def read_questions(path: Path) -> list[Question]:
    """Return a file's questions, one a line, without its title, header and ``#`` comments."""
    rows = list(_rows(_tidy(read_text(path, _MAX_BYTES))))
    questions: list[Question] = []
    columns = None
    rows = rows[_count_titles([row for _, row in rows]) :]
    for number, row in rows[_count_bare_titles(rows) :]:
        if header := _Columns.of(row):
            columns = header
            continue
        try:
            questions.append(columns.read(row) if columns else parse_question(row))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from error
        if len(questions) > MAX_QUESTIONS:
            raise InputError(
                f"{path}, line {number}: The list passes the limit of {MAX_QUESTIONS:,} questions.",
                "Split it into several files.",
            )
    if not questions:
        raise InputError(f"{path} holds no question.", "Write one on each line.")
    return questions


@dataclass(frozen=True)
class _Columns:
    """What a header row says of the rows below it."""

    separator: str
    count: int
    question: int
    answer: int | None

    @classmethod
    def of(cls, row: str) -> "_Columns | None":
        for separator in _SEPARATORS:
            names = [name.strip(' "').lower() for name in row.split(separator)]
            question = [at for at, name in enumerate(names) if _QUESTION_COLUMN.fullmatch(name)]
            answer = [at for at, name in enumerate(names) if _ANSWER_COLUMN.fullmatch(name)]
            named = [at for at, name in enumerate(names) if name]
            if question and (answer or named == question) and not row.startswith("# "):
                return cls(separator, named[-1] + 1, question[0], answer[0] if answer else None)
        return None

    def read(self, row: str) -> Question:
        if self.answer is None:
            return parse_question(row)
        try:
            cells = next(csv.reader([row], delimiter=self.separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"The row cannot be read: {error}.", "Retype it.") from error
        cells = [cell.strip() for cell in cells] + [""] * self.count
        text, answer, spills = cells[self.question], cells[self.answer], any(cells[self.count :])
        # Typed under a plain header, a question's own commas are not quoted.
        if (self.count, self.question) == (2, 0) and (spills or answer.lower() not in _ANSWERS):
            typed = parse_question(row)
            if typed.expected or not answer or typed.text.endswith(_SENTENCE_ENDS):
                return typed
        if spills:
            raise InputError(
                "The row has more cells than the header.", "Put its question in quotes."
            )
        return _question(text, answer) if answer else parse_question(text)


def _tidy(text: str) -> str:
    return re.sub("[\ufeff\u200b]", "", unicodedata.normalize("NFC", text)).replace("\xa0", " ")


def _without_empty_cells(row: str) -> str:
    return re.sub(r'(?<![^\t;,])""(?![^\t;,])(?=[\t;,"]{0,200}$)', "", row).strip(" \n\t;,")


def _rows(text: str) -> Iterator[tuple[int, str]]:
    """Yield the rows that say something, by line number. A quoted cell may span lines."""
    lines = text.split("\n")
    end = 0
    for start, row in enumerate(lines):
        if start < end:
            continue
        if row.count('"') % 2 and re.search(r'(^|[\t;,])"', row) and not row.startswith("#"):
            for stop, line in enumerate(lines[start + 1 : start + _MAX_CELL_LINES], start + 2):
                if line.count('"') % 2:
                    if re.search(r'"([\t;,]|$)', line):
                        row, end = " ".join(lines[start:stop]), stop
                    break
        content = row.strip().lstrip(' \t;,"')
        is_remark = content.startswith(("#", "sep=")) and not _Columns.of(row)
        if content.strip() and not is_remark:
            yield start + 1, row


def _count_titles(rows: list[str]) -> int:
    """Return how many rows lie above the header, unless any of them may be a question."""
    for at, row in enumerate(rows):
        if _Columns.of(row):
            return at
        if _may_be_question(row):
            break
    return 0


def _may_be_question(row: str) -> bool:
    return "?" in row or bool(_ENDS_IN_ANSWER.search(row[-MAX_CHARACTERS:]))


def _count_bare_titles(rows: list[tuple[int, str]]) -> int:
    """Return how many titles head a list with no header. One that is in doubt is a question."""
    count = next((at for at, (_, row) in enumerate(rows) if _may_be_question(row)), 0)
    titles = [_unquote(_without_empty_cells(row)) for _, row in rows[:count]]
    below = [row for _, row in rows[count:]]
    if count >= len(below) or not all("?" in row for row in below):
        return 0
    if any(title.endswith(_SENTENCE_ENDS) for title in titles):
        return 0
    if any(_Columns.of(row) for _, row in rows[:count]):
        return 0
    return count * all(_TITLE.search(title[:MAX_CHARACTERS]) for title in titles)


def _unquote(cell: str) -> str:
    quoted = _QUOTED.fullmatch(cell.strip())
    return (quoted[1].replace('""', '"') if quoted else cell).strip()


def _split(line: str) -> tuple[str, str]:
    """Return the text and what stands as its answer. In doubt, the whole line is the text."""
    line = _unquote(line)
    parts = _BRACKETED.fullmatch(line) or _LAST_CELL.fullmatch(line) or _AFTER_MARK.fullmatch(line)
    if not parts:
        return line, ""
    text, answer = _unquote(parts["text"]), _unquote(parts["answer"]).strip("[]")
    gap = parts.groupdict().get("gap", "")
    closed = text != parts["text"] or text.endswith(_SENTENCE_ENDS)
    # A spreadsheet puts no space after its separator, and a writer does.
    as_cell = "\t" in gap or not gap.endswith(" ")
    if answer.lower() in _ANSWERS:
        offers_both = re.search(rf"(?i)[?.!,;:]\W*({'|'.join(_ANSWERS)})[\])]?$", text)
        if (closed or as_cell) and not offers_both:
            return text, answer
    elif (closed or not gap) and as_cell and not answer.endswith(_SENTENCE_ENDS):
        return text, answer  # To be refused: a mistyped answer must not be read aloud.
    return line, ""


def _question(text: str, answer: str) -> Question:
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
    if _GARBLED.search(text):
        raise InputError(f"The accents in {text!r} are garbled.", "Retype them, and save as UTF-8.")
    if answer and answer.lower() not in _ANSWERS:
        raise InputError(
            f"{answer[:40]!r} stands where the known answer goes.", "Write yes or no, or remove it."
        )
    return Question(text, _ANSWERS.get(answer.lower()))
