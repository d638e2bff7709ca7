"""Turning what goes wrong with a binary file into a message."""

import gzip
import re
import tempfile
import warnings
import weakref
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.base import MAX_CHANNELS, MAX_MARKERS, Contents, Read

_BLOCK_VALUES: Final = 2_000_000
_POINTERS: Final = {
    b"version https://git-lfs": "is a Git LFS pointer, not the data. Fetch it with `git lfs pull`",
    b"/annex/objects/": "is a git-annex pointer, not the data. Fetch it with `datalad get`",
}


def first_bytes(path: Path, count: int = 256) -> bytes:
    """Return the start of a file. Refuse one that is absent, empty or only stands for the data."""
    if path.is_symlink() and not path.exists():
        target = path.readlink()
        remedy = "Fetch it with `datalad get`" if "annex" in target.parts else "Mend the link"
        raise InputError(f"{path} is a broken link to {target}.", f"{remedy}.")
    if not path.exists():
        raise InputError(f"{path} does not exist.", "Check the path.")
    if not path.is_file():
        raise InputError(f"{path} is not a file.", "Give the recording itself.")
    with path.open("rb") as file:
        start = file.read(max(count, 256))
    if not start:
        raise InputError(f"{path} is empty.", "Copy it again from where it was recorded.")
    for mark, message in _POINTERS.items():
        if mark in start[:80]:
            raise InputError(f"{path} {message}.")
    return start[:count]


def companion(path: Path, named: str, suffixes: Sequence[str]) -> tuple[Path | None, list[str]]:
    """Find the file that a header names, in any letter case, and say if another was taken.

    One with the header's own stem comes first: after a set is renamed, the old name may have
    passed to another recording.
    """
    named = named.replace("\\", "/")
    name = Path(named).name
    own = [path.stem + suffix for suffix in (Path(name).suffix, *suffixes) if suffix]
    beside = {entry.name: entry for entry in sorted(path.parent.iterdir()) if entry != path}
    beside = {key.casefold(): entry for key, entry in beside.items()} | beside
    for wanted in (*own, name):
        if found := beside.get(wanted) or beside.get(wanted.casefold()):
            if not name or found.name.casefold() == name.casefold():
                return found, []
            return found, [f"{found.name} was read, as {name} seems to have been renamed to it."]
    elsewhere = path.parent / named
    return (elsewhere if named and elsewhere.is_file() else None), []


@contextmanager
def reading(path: Path, kind: str) -> Iterator[list[warnings.WarningMessage]]:
    """Collect a library's warnings, and refuse the file if it fails."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{error.filename or path} may not be read.", "Ask for access.") from error
    except Exception as error:  # Libraries raise whatever a damaged file leads them to.
        if needed := re.search(r"module (\w+) is needed", str(error)):
            raise InputError(
                f"{path} is {kind}, which MNE reads with the package {needed[1]}.",
                "Install that, or export the recording as EDF.",
            ) from error
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind} ({reason}). It may be damaged, cut off or not what "
            "its ending says.",
            "Copy or export it again.",
        ) from error


def guarded(path: Path, kind: str, read: Read, width: int, sources: Sequence[Path] = ()) -> Read:
    """Return a reader that works in small blocks, and fails with a message.

    ``sources`` are watched, because some libraries read zeros past the end of a file.
    """
    sizes = {source.absolute(): source.stat().st_size for source in sources}
    step = max(1, _BLOCK_VALUES // width)

    def read_blocks(rows: Sequence[int], start: int, stop: int) -> FloatArray:
        samples = np.empty((len(rows), stop - start))
        with reading(path, kind):
            for source, size in sizes.items():
                if not source.exists() or source.stat().st_size < size:
                    raise InputError(
                        f"{source} was cut short or removed while it was being read.",
                        "Restore it, and try again.",
                    )
            for first in range(start, stop if len(rows) else start, step):
                last = min(first + step, stop)
                samples[:, first - start : last - start] = read(rows, first, last)
        return samples

    return read_blocks


def check_width(path: Path, channel_count: int) -> None:
    """Refuse more channels than we take."""
    if channel_count > MAX_CHANNELS:
        raise InputError(
            f"{path} has {channel_count:,} channels, and the limit is {MAX_CHANNELS:,}.",
            "Export only the channels that you need.",
        )


def checked(path: Path, contents: Contents) -> Contents:
    """Return contents that hold samples and are within the limits."""
    check_width(path, len(contents.channels))
    if not contents.count or not contents.channels:
        raise InputError(f"{path} holds no samples.", "Copy it again from where it was recorded.")
    if len(contents.markers) > MAX_MARKERS:
        raise InputError(
            f"{path} has {len(contents.markers):,} markers, and the limit is {MAX_MARKERS:,}.",
            "Export it with only the markers that you need.",
        )
    return contents


def cut_off(count: int, rate_hz: float | None) -> str:
    """Return the warning for a file that ends early."""
    length = f"{count / rate_hz:,.1f} s" if rate_hz else f"{count:,} samples"
    return f"The file is cut off. It was read as far as it goes, which is {length}."


class Scratch:
    """A temporary folder, which goes when this does."""

    def __init__(self) -> None:
        folder = tempfile.TemporaryDirectory(prefix="bci-attention-", ignore_cleanup_errors=True)
        weakref.finalize(self, folder.cleanup)
        self.path = Path(folder.name)


def unpack(path: Path, target: Path) -> bool:
    """Write out as much of a gzip file as is sound, and return whether that is all of it."""
    with gzip.open(path) as packed, target.open("wb") as file:
        try:
            while block := packed.read1(1 << 20):
                file.write(block)
        except EOFError:
            return False
        except (zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path} is a damaged gzip file.", "Copy it again.") from error
    return True


_IN_MEMORY_BYTES: Final = 32_000_000


class Spool:
    """Holds float32. The file goes when the spool does."""

    def __init__(self, channel_count: int) -> None:
        self.count = 0
        self._width = channel_count
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, samples: FloatArray) -> None:
        """Add samples, by time and channel."""
        self._file.seek(4 * self._width * self.count)
        with np.errstate(over="ignore"):
            self._file.write(np.ascontiguousarray(samples, dtype=np.float32).tobytes())
        self.count += len(samples)

    def read(self, rows: Sequence[int], start: int, stop: int) -> FloatArray:
        """Return samples by row and time."""
        self._file.seek(4 * self._width * start)
        data = self._file.read(4 * self._width * (stop - start))
        return np.frombuffer(data, np.float32).reshape(-1, self._width).T[list(rows)]
