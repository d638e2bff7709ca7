"""Reading and writing text files, in the forms that people and spreadsheets save them.

A file may be in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends. A table may have a
title above its header, and any of the usual delimiters. `find_delimiter` chooses the delimiter
for every kind of table: events, participants, questions and recordings.
"""

import codecs
import csv
import io
import os
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Final

from bci_attention.errors import InputError
from bci_attention.messages import listed

MISSING: Final = "n/a"
"""How BIDS writes a cell that has no value."""
DELIMITERS: Final = "\t;,| "
"""In the order in which they are tried. A space stands for any run of blanks."""
MAX_TABLE_ROWS: Final = 200_000
_MAX_TABLE_CELLS: Final = 5_000_000
_MAX_TABLE_BYTES: Final = 20_000_000
_MAX_TITLE_LINES: Final = 100
_MAX_HEADER_CHARACTERS: Final = 100_000
_END_OF_FILE: Final = "\x1a"
"""Ctrl-Z, with which some Windows programs end a text file."""
_BYTE_ORDER_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_OTHER_CODE_PAGE: Final = re.compile(
    r"(?!(.)\1{3})[¡-ÿ]{4,}"  # Cyrillic, Greek, Hebrew, Arabic, Chinese or Korean
    r"|(?<!\w)[À-ÿ]{2,} [À-ÿ]{2,}(?!\w)"  # The same, in short words
    r"|(?:[\u0192\u201a]\S){2,}"  # Japanese
    r"|[a-z][³¹¿¾£¥][a-z]"  # Central European
    r"|Ã[¡-¿]|Â[°µ]"  # UTF-8 with a stray byte
)
"""What other code pages look like when they are read as Windows-1252."""
_SPACED_CELL: Final = re.compile(r'"[^"]*"|\S+(?: [(\[][^\s()\[\]]{1,12}[)\]])?')
"""A quoted phrase, or a word with any unit that follows it in brackets."""
_DELIMITER_OR_NUMBER: Final = re.compile(r"[\t;,|]|(?<!\S)-?\d[\d.]*(?!\S)")
"""A header that is laid out with spaces has neither."""


class MissingColumnError(InputError):
    """No line of a table names the column by which its header is found."""


def read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text, with every line ended by a line feed alone."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise unreadable_file_error(path, error) from error
    if len(data) > max_bytes:
        raise InputError(
            f"{path} is over the limit of {max_bytes:,} bytes.", "Is it the right file?"
        )
    return decode(data, wide_encoding(data), path).rstrip(_END_OF_FILE)


def unreadable_file_error(path: Path, error: OSError) -> InputError:
    """Return the error for a file that the operating system would not open or read."""
    return InputError(f"{path} cannot be read: {error.strerror}.", "Check the path.")


def wide_encoding(first_bytes: bytes) -> str | None:
    """Return the codec of a file in UTF-16 or UTF-32, or None for any other file."""
    for mark, codec in _BYTE_ORDER_MARKS:
        if first_bytes.startswith(mark):
            return codec
    if b"\0" in first_bytes[:4]:
        return "utf-16-be" if first_bytes[0] == 0 else "utf-16-le"
    return None


def decode(data: bytes, encoding: str | None, path: Path) -> str:
    """Decode text, and end every line with a line feed alone.

    Parameters
    ----------
    data : bytes
        A file, or whole lines of one.
    encoding : str or None
        With None, UTF-8 is tried and then Windows-1252.
    path : Path
        The file, for error messages.

    Raises
    ------
    InputError
        If the data is binary, or in a code page that Windows-1252 would garble.
    """
    for codec in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(codec)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        if codec == "cp1252" and (garbled := _OTHER_CODE_PAGE.search(text)):
            raise InputError(
                f"{path} is in a code page that would be misread: it shows {garbled[0][:20]!r}.",
                "Save it as UTF-8 text.",
            )
        return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{path} is not a text file, or is in an unknown code page.", "Save it as UTF-8."
    )


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, trimmed and unquoted. A space stands for any run of blanks."""
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip() for cell in cells]
    return [cell.strip() for cell in line.split(delimiter)]


def find_delimiter(
    lines: Sequence[str],
    is_plausible: Callable[[list[str], str], bool],
    candidates: str = DELIMITERS,
    split: Callable[[str, str], list[str]] = split_cells,
) -> str | None:
    """Return the first delimiter that splits at least half of some lines into plausible cells.

    Counting characters cannot tell a delimiter from a decimal comma or from punctuation, so the
    caller says what it expects the cells to hold.

    Parameters
    ----------
    lines : sequence of str
        One line that may be a header, or some rows of data.
    is_plausible : callable
        Takes a line's cells and the delimiter that gave them.
    candidates : str
        The delimiters to try, in order.
    split : callable
        Takes a line and a delimiter, and returns the cells.

    Returns
    -------
    str or None
        None if no candidate fits, or if there are no lines.
    """
    for delimiter in candidates:
        n_plausible = sum(is_plausible(split(line, delimiter), delimiter) for line in lines)
        if lines and 2 * n_plausible >= len(lines):
            return delimiter
    return None


def read_table(path: Path, key: str | Sequence[str]) -> tuple[list[str], list[dict[str, str]]]:
    """Read a small table with a header, such as one of events or participants.

    Parameters
    ----------
    path : Path
        The file.
    key : str or sequence of str
        A column that the table must have, or several of which it must have one. The first line
        that names it, in any letter case, is the header, and shows which delimiter is used.

    Returns
    -------
    columns : list of str
        The names as they were typed.
    rows : list of dict
        Each row's cells by lower-case column name. An empty cell is `MISSING`.

    Raises
    ------
    MissingColumnError
        If no line names the key.
    InputError
        If the file cannot be read, or its rows do not fit its header.
    """
    keys = [name.lower() for name in ([key] if isinstance(key, str) else key)]
    lines = read_text(path, _MAX_TABLE_BYTES).split("\n")
    header = _find_header(lines, keys)
    if header is None:
        raise MissingColumnError(
            f"{path} has no column {listed(keys, 'or')}.", "Add it to the header line."
        )
    index, delimiter = header
    names = split_cells(lines[index][:_MAX_HEADER_CHARACTERS], delimiter)
    body = lines[index + 1 :]
    rows: Iterable[list[str]]
    if delimiter == " ":
        rows = _split_spaced_rows(path, body, len(names))
    else:
        rows = csv.reader(io.StringIO("\n".join(body)), delimiter=delimiter, strict=True)
    try:
        return [name for name in names if name], _rows_by_column(path, names, rows)
    except csv.Error as error:
        raise InputError(
            f"{path} is not a table: {error}.", "Check its quotation marks."
        ) from error


def _find_header(lines: list[str], keys: list[str]) -> tuple[int, str] | None:
    """Return the index of the header line, and its delimiter."""

    def names_a_key(cells: list[str], _delimiter: str) -> bool:
        return any(cell.lower() in keys for cell in cells)

    top = [(index, line) for index, line in enumerate(lines[:_MAX_TITLE_LINES]) if line.strip()]
    spaced_header = None
    for (index, line), (_, below) in pairwise([*top, (0, "")]):
        delimiter = find_delimiter([line[:_MAX_HEADER_CHARACTERS]], names_a_key)
        if delimiter is None:
            continue
        if delimiter != " ":
            return index, delimiter
        # A title's words may include the key, so the lowest line that fits is the header.
        has_spaced_row = len(split_cells(below, " ")) > 1 and not re.search(r"[\t;|]", below)
        if has_spaced_row and not _DELIMITER_OR_NUMBER.search(line):
            spaced_header = index, delimiter
    return spaced_header


def _split_spaced_rows(path: Path, lines: list[str], n_columns: int) -> Iterator[list[str]]:
    """Yield each row's cells. Spaces cannot show which cell is empty, so none may be."""
    for line in lines:
        cells = split_cells(line, " ")
        if cells and len(cells) != n_columns:
            raise InputError(
                f"In {path}, the row {line.strip()[:40]!r} has {len(cells)} values for "
                f"{n_columns} columns.",
                "Put commas or tabs between the columns.",
            )
        yield cells


def _rows_by_column(
    path: Path, names: list[str], rows: Iterable[list[str]]
) -> list[dict[str, str]]:
    keys = {column: name.lower() for column, name in enumerate(names) if name}
    if repeated := [key for key, count in Counter(keys.values()).items() if count > 1]:
        raise InputError(f"{path} has two columns called {repeated[0]}.", "Rename one.")
    max_rows = min(MAX_TABLE_ROWS, _MAX_TABLE_CELLS // len(keys))
    records: list[dict[str, str]] = []
    for row in rows:
        filled = {column: text for column, cell in enumerate(row) if (text := cell.strip())}
        if not filled:
            continue
        if not filled.keys() <= keys.keys():
            raise InputError(
                f"In {path}, the row that starts {row[0].strip()!r} has a value with no column "
                "name.",
                "Name the column in the header line, or remove the value.",
            )
        if len(records) == max_rows:
            raise InputError(
                f"{path} is over the limit of {max_rows:,} rows.", "Is it the right file?"
            )
        records.append({key: filled.get(column, MISSING) for column, key in keys.items()})
    return records


def format_table(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """Return a tab-separated table. Each row gives its cells by lower-case column name."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([row.get(column.lower(), MISSING) for column in columns] for row in rows)
    return text.getvalue()


def escape_formula(text: str) -> str:
    """Escape a user's text, so that a spreadsheet will not run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def check_path_unused(path: Path) -> None:
    """Raise `InputError` if a file, a folder or a link has this path already."""
    if os.path.lexists(path):
        raise InputError(
            f"{path} exists already, and nothing is overwritten.", "Choose another name."
        )


def write_new(path: Path, text: str) -> None:
    """Write a UTF-8 file that does not exist yet, and any folders above it."""
    check_path_unused(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8", newline="\n") as file:
        file.write(text)


def replace_text(path: Path, text: str) -> None:
    """Replace a file atomically, so that a crash leaves either the old version or the new."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        draft = Path(folder, path.name)
        write_new(draft, text)
        draft.replace(path)
