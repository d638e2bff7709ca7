"""Text files as people and spreadsheets save them."""

import codecs
import csv
import io
import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Final

from bci_attention.errors import InputError
from bci_attention.messages import listed

MISSING: Final = "n/a"
MAX_TABLE_ROWS: Final = 200_000
_MAX_TABLE_CELLS: Final = 5_000_000
_MAX_TABLE_BYTES: Final = 20_000_000
_MAX_TITLE_LINES: Final = 100
_MAX_HEADER_CHARACTERS: Final = 100_000
_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_FOREIGN: Final = re.compile(
    r"(?!(.)\1{3})[¡-ÿ]{4,}"  # Cyrillic, Greek, Hebrew, Arabic, Chinese or Korean
    r"|(?<!\w)[À-ÿ]{2,} [À-ÿ]{2,}(?!\w)"  # The same, in short words
    r"|(?:[\u0192\u201a]\S){2,}"  # Japanese
    r"|[a-z][³¹¿¾£¥][a-z]"  # Central European
    r"|Ã[¡-¿]|Â[°µ]"  # UTF-8 with a stray byte
)
"""What other code pages look like when they are read as Windows-1252."""
_SPACED_CELL: Final = re.compile(r'"[^"]*"|\S+(?: [(\[][^\s()\[\]]{1,12}[)\]])?')
"""A quoted phrase, or a word with any unit that follows it in brackets."""


def read_text(path: Path, max_bytes: int) -> str:
    """Return UTF-8, UTF-16 or Windows-1252 text, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.", "Check the path.") from error
    if len(data) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes:,} bytes. Is it the right file?")
    return decode(data, wide_encoding(data), path).rstrip("\x1a")


def wide_encoding(head: bytes) -> str | None:
    """Return the kind of UTF-16 or UTF-32 that a file starts in, if it does."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if b"\0" in head[:4]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return None


def decode(data: bytes, encoding: str | None, path: Path) -> str:
    """Return text with plain line ends. With no ``encoding`` it is UTF-8 or Windows-1252."""
    for name in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        if name == "cp1252" and (garbled := _FOREIGN.search(text)):
            raise InputError(
                f"{path} is in a code page that would be misread: it shows {garbled[0][:20]!r}.",
                "Save it as UTF-8 text.",
            )
        return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{path} is not a text file, or is in an unknown code page.", "Save it as UTF-8."
    )


def split_cells(line: str, separator: str) -> list[str]:
    """Return a line's cells, trimmed and unquoted. A space stands for any run of blanks."""
    if separator == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            return [cell.strip() for cell in cells]
    return [cell.strip() for cell in line.split(separator)]


def read_table(path: Path, key: str | Sequence[str]) -> tuple[list[str], list[dict[str, str]]]:
    """Return a table's column names as typed, and its rows by lower-case column name.

    The header is the first line with the column ``key``, or one of several, in any letter case.
    It shows the separator: a tab, semicolon, comma or bar, or else spaces.
    """
    keys = [name.lower() for name in ([key] if isinstance(key, str) else key)]
    lines = read_text(path, _MAX_TABLE_BYTES).split("\n")
    header = _find_header(lines, keys)
    if not header:
        raise InputError(
            f"{path} has no column {listed(keys, 'or')}.", "Add it to the header line."
        )
    number, separator, names = header
    body = lines[number + 1 :]
    rows: Iterable[list[str]]
    if separator == " ":
        rows = _spaced_rows(path, body, len(names))
    else:
        rows = csv.reader(io.StringIO("\n".join(body)), delimiter=separator, strict=True)
    try:
        return [name for name in names if name], _records(path, names, rows)
    except csv.Error as error:
        raise InputError(
            f"{path} is not a table: {error}.", "Check its quotation marks."
        ) from error


def _find_header(lines: list[str], keys: list[str]) -> tuple[int, str, list[str]] | None:
    top = [(at, line) for at, line in enumerate(lines[:_MAX_TITLE_LINES]) if line.strip()]
    spaced = None
    for (number, line), (_, below) in pairwise([*top, (0, "")]):
        for separator in "\t;,| ":
            names = split_cells(line[:_MAX_HEADER_CHARACTERS], separator)
            if set(keys).isdisjoint(map(str.lower, names)):
                continue
            if separator != " ":
                return number, separator, names
            # A title's words may include the key, so the lowest line that fits is the header.
            fits = len(split_cells(below, " ")) > 1 and not re.search(r"[\t;|]", below)
            if fits and not re.search(r"[\t;,|]|(?<!\S)-?\d[\d.]*(?!\S)", line):
                spaced = number, separator, names
    return spaced


def _spaced_rows(path: Path, lines: list[str], width: int) -> Iterator[list[str]]:
    for line in lines:
        cells = split_cells(line, " ")
        if cells and len(cells) != width:
            raise InputError(
                f"In {path}, the row {line.strip()[:40]!r} has {len(cells)} values for {width} "
                "columns.",
                "Put commas or tabs between the columns.",
            )
        yield cells


def _records(path: Path, names: list[str], rows: Iterable[list[str]]) -> list[dict[str, str]]:
    keys = [name.lower() for name in names]
    if twice := next((key for key, count in Counter(keys).items() if key and count > 1), None):
        raise InputError(f"{path} has two columns called {twice}.", "Rename one.")
    named = [(at, key) for at, key in enumerate(keys) if key]
    most = min(MAX_TABLE_ROWS, _MAX_TABLE_CELLS // len(named))
    records: list[dict[str, str]] = []
    for row in rows:
        cells = [cell.strip() for cell in row]
        if not any(cells):
            continue
        if any(cell for at, cell in enumerate(cells) if at >= len(keys) or not keys[at]):
            raise InputError(
                f"In {path}, the row that starts {cells[0]!r} has a value with no column name.",
                "Name the column in the header line, or remove the value.",
            )
        if len(records) == most:
            raise InputError(f"{path} is over the limit of {most:,} rows. Is it the right file?")
        records.append({key: "".join(cells[at : at + 1]) or MISSING for at, key in named})
    return records


def format_table(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """Return tab-separated text, from rows by lower-case column name."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([row.get(column.lower(), MISSING) for column in columns] for row in rows)
    return text.getvalue()


def as_text(text: str) -> str:
    """Return a user's text so that a spreadsheet will not take it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def check_new(path: Path) -> None:
    """Refuse a path that is taken."""
    if os.path.lexists(path):
        raise InputError(
            f"{path} exists already, and nothing is overwritten.", "Choose another name."
        )


def write_new(path: Path, text: str) -> None:
    """Write a UTF-8 file that does not exist yet."""
    check_new(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8", newline="\n") as file:
        file.write(text)


def replace_text(path: Path, text: str) -> None:
    """Swap in a new version of a file, so that a crash leaves the old one or the new."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        draft = Path(folder, path.name)
        write_new(draft, text)
        draft.replace(path)
