"""Text files as people and spreadsheets save them."""

import codecs
import csv
import io
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Final

from bci_attention.errors import InputError

MISSING: Final = "n/a"
_MAX_TABLE_BYTES: Final = 20_000_000
_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """Return UTF-8, UTF-16 or Windows-1252 text, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if len(data) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes:,} bytes. Is it the right file?")
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:4]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")


def read_table(path: Path, key: str) -> tuple[list[str], list[dict[str, str]]]:
    """Return a table's column names as typed, and its rows by lower-case column name.

    The header is the first line with the column ``key``, and shows the separator.
    """
    lines = read_text(path, _MAX_TABLE_BYTES).split("\n")
    try:
        for number, line in enumerate(lines[:100]):
            for separator in "\t;,|":
                names = [name.strip() for name in next(csv.reader([line], delimiter=separator), [])]
                if key in map(str.lower, names):
                    body = io.StringIO("\n".join(lines[number + 1 :]))
                    rows = csv.reader(body, delimiter=separator, strict=True)
                    return [name for name in names if name], _records(path, names, rows)
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}. Check its quotation marks.") from error
    raise InputError(f"{path} has no column {key}. Add it to the header line.")


def _records(path: Path, names: list[str], rows: Iterable[list[str]]) -> list[dict[str, str]]:
    keys = [name.lower() for name in names]
    if twice := next((key for key in keys if key and keys.count(key) > 1), None):
        raise InputError(f"{path} has two columns called {twice}. Rename one.")
    records = []
    for row in rows:
        cells = [cell.strip() for cell in row]
        if not any(cells):
            continue
        if any(cell for at, cell in enumerate(cells) if at >= len(keys) or not keys[at]):
            raise InputError(
                f"In {path}, the row that starts {cells[0]!r} has a value with no column name. "
                "Name the column in the header line, or remove the value."
            )
        cells += [""] * (len(keys) - len(cells))
        records.append(
            {key: cell or MISSING for key, cell in zip(keys, cells, strict=False) if key}
        )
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
        raise InputError(f"{path} exists already, and nothing is overwritten. Choose another name.")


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
