"""File access that the readers share: checks, companion files and temporary storage.

Whatever goes wrong with a file, in our code or in a library's, leaves here as an `InputError`
that names the file and a remedy.
"""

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
from bci_attention.io.formats.base import MAX_CHANNELS, MAX_MARKERS, FileContents, SampleReader

_BLOCK_VALUES: Final = 2_000_000
"""The most values that a library is asked for at once, which bounds the size of its copies."""
_CACHE_IN_MEMORY_BYTES: Final = 32_000_000
"""A larger `SampleCache` moves to a temporary file."""
_POINTER_FILES: Final = {
    b"version https://git-lfs": ("Git LFS", "git lfs pull"),
    b"/annex/objects/": ("git-annex", "datalad get"),
}
"""The text in a file that only stands for the data, with its system and the command to fetch it."""


def first_bytes(path: Path, count: int = 256) -> bytes:
    """Return the start of a file. Refuse one that is missing, empty or a pointer to the data."""
    if path.is_symlink() and not path.exists():
        target = path.readlink()
        remedy = "Fetch it with `datalad get`." if "annex" in target.parts else "Mend the link."
        raise InputError(f"{path} is a broken link to {target}.", remedy)
    if not path.exists():
        raise InputError(f"{path} does not exist.", "Check the path.")
    if not path.is_file():
        raise InputError(f"{path} is not a file.", "Give the recording itself.")
    with path.open("rb") as file:
        start = file.read(max(count, 256))
    if not start:
        raise InputError(f"{path} is empty.", "Copy it again from where it was recorded.")
    for signature, (system, command) in _POINTER_FILES.items():
        if signature in start[:80]:
            raise InputError(
                f"{path} is a {system} pointer, not the data.", f"Fetch it with `{command}`."
            )
    return start[:count]


def find_companion(
    path: Path, stated_name: str, endings: Sequence[str]
) -> tuple[Path | None, list[str]]:
    """Find the file that goes with another, in any letter case.

    A file with the same stem is preferred to the stated name. After a set of files is renamed,
    the old name may have passed to another recording.

    Parameters
    ----------
    path : Path
        The file that we have, which is usually a header.
    stated_name : str
        The name that it gives to its companion, or empty.
    endings : sequence of str
        The endings to try, besides that of the stated name.

    Returns
    -------
    companion : Path or None
        The file, if one was found.
    assumed : list of str
        A sentence for the user, if it is not the file that was named.
    """
    stated_name = stated_name.replace("\\", "/")
    name = Path(stated_name).name
    same_stem = [path.stem + ending for ending in (Path(name).suffix, *endings) if ending]
    siblings = {entry.name: entry for entry in sorted(path.parent.iterdir()) if entry != path}
    siblings = {key.casefold(): entry for key, entry in siblings.items()} | siblings
    for wanted in (*same_stem, name):
        if found := siblings.get(wanted) or siblings.get(wanted.casefold()):
            if not name or found.name.casefold() == name.casefold():
                return found, []
            return found, [f"{found.name} was read, as {name} seems to have been renamed to it."]
    elsewhere = path.parent / stated_name
    return (elsewhere if stated_name and elsewhere.is_file() else None), []


@contextmanager
def reading(path: Path, format_name: str) -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings raised while a file is read, and turn any failure into a message."""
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
                f"{path} is {format_name}, which MNE reads with the package {needed[1]}.",
                "Install that, or export the recording as EDF.",
            ) from error
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {format_name} ({reason}). It may be damaged, cut off or "
            "not what its ending says.",
            "Copy or export it again.",
        ) from error


def block_reader(
    path: Path,
    format_name: str,
    read: SampleReader,
    channel_count: int,
    sources: Sequence[Path] = (),
) -> SampleReader:
    """Wrap a function that reads samples, so that it works in blocks and fails with a message.

    Parameters
    ----------
    path : Path
        The recording, for messages.
    format_name : str
        Its format, for messages.
    read : SampleReader
        The function to wrap.
    channel_count : int
        How many values the library may load for each sample, whichever channels are asked for.
    sources : sequence of Path
        The files that hold the samples. Each read checks that they have not shrunk, because
        some libraries read zeros past the end of a file.
    """
    sizes = {source.absolute(): source.stat().st_size for source in sources}
    block_length = max(1, _BLOCK_VALUES // channel_count)

    def read_blocks(rows: Sequence[int], start: int, stop: int) -> FloatArray:
        samples = np.empty((len(rows), stop - start))
        with reading(path, format_name):
            for source, size in sizes.items():
                if not source.exists() or source.stat().st_size < size:
                    raise InputError(
                        f"{source} was cut short or removed while it was being read.",
                        "Restore it, and try again.",
                    )
            if len(rows):
                for first in range(start, stop, block_length):
                    last = min(first + block_length, stop)
                    samples[:, first - start : last - start] = read(rows, first, last)
        return samples

    return read_blocks


def check_channel_count(path: Path, channel_count: int) -> None:
    """Refuse a file with more than `MAX_CHANNELS`."""
    if channel_count > MAX_CHANNELS:
        raise InputError(
            f"{path} has {channel_count:,} channels, and the limit is {MAX_CHANNELS:,}.",
            "Export only the channels that you need.",
        )


def check_contents(path: Path, contents: FileContents) -> None:
    """Refuse a file that has no samples, or too many channels or markers."""
    check_channel_count(path, len(contents.channels))
    if not contents.count or not contents.channels:
        raise InputError(f"{path} holds no samples.", "Copy it again from where it was recorded.")
    if len(contents.markers) > MAX_MARKERS:
        raise InputError(
            f"{path} has {len(contents.markers):,} markers, and the limit is {MAX_MARKERS:,}.",
            "Export it with only the markers that you need.",
        )


def cut_off_warning(count: int, rate_hz: float | None) -> str:
    """Return the warning for a file that ends early, after ``count`` samples."""
    length = f"{count / rate_hz:,.1f} s" if rate_hz else f"{count:,} samples"
    return f"The file is cut off. It was read as far as it goes, which is {length}."


def decompress_gzip(path: Path, target: Path) -> bool:
    """Decompress a gzip file as far as it goes, and return whether it was complete."""
    with gzip.open(path) as compressed, target.open("wb") as file:
        try:
            while block := compressed.read1(1 << 20):
                file.write(block)
        except EOFError:
            return False
        except (zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path} is a damaged gzip file.", "Copy it again.") from error
    return True


class TemporaryFolder:
    """A temporary folder, which is deleted when this object is garbage collected."""

    def __init__(self) -> None:
        folder = tempfile.TemporaryDirectory(prefix="bci-attention-", ignore_cleanup_errors=True)
        weakref.finalize(self, folder.cleanup)
        self.path = Path(folder.name)


class SampleCache:
    """Samples kept as float32, for a format that can only be parsed from start to end.

    They are held in memory while they are few, and then in a temporary file that is deleted
    with this object.
    """

    def __init__(self, channel_count: int) -> None:
        self.count = 0
        self._channel_count = channel_count
        self._sample_bytes = np.dtype(np.float32).itemsize * channel_count
        self._file = tempfile.SpooledTemporaryFile(_CACHE_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, samples: FloatArray) -> None:
        """Add samples, shape (n_times, n_channels)."""
        self._file.seek(self._sample_bytes * self.count)
        with np.errstate(over="ignore"):
            self._file.write(np.ascontiguousarray(samples, dtype=np.float32).tobytes())
        self.count += len(samples)

    def read(self, rows: Sequence[int], start: int, stop: int) -> FloatArray:
        """Return samples, shape (len(rows), stop - start)."""
        self._file.seek(self._sample_bytes * start)
        data = self._file.read(self._sample_bytes * (stop - start))
        return np.frombuffer(data, np.float32).reshape(-1, self._channel_count).T[list(rows)]
