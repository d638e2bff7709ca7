"""Finding recordings, and the reader of each."""

import os
import re
from pathlib import Path
from typing import Final

from bci_attention.errors import InputError
from bci_attention.io.formats.base import Contents, Hints

_TABLES: Final = (".csv", ".tsv", ".txt")
_ARRAYS: Final = (".mat", ".npy", ".npz")
_XDF: Final = (".xdf", ".xdfz", ".xdf.gz")
_MNE: Final = (".vhdr", ".edf", ".bdf", ".gdf", ".set", ".fif", ".fif.gz", ".cnt")
_HEADERS: Final = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_NOT_RAW: Final = ("sourcedata", "derivatives", "code", "stimuli")
_NOT_EEG: Final = re.compile(
    r"[-_](eve|epo|ave|cov|fwd|inv|trans|ica|annot)\.fif(\.gz)?$"
    r"|^sub-.*_(ieeg|meg|nirs|motion|emg|physio|beh)\."
)
_LATER_PART: Final = re.compile(r"(?P<a>.*)(?:-\d+(?P<b>\.fif)|_split-0*(?!1_)\d+_(?P<c>.*\.fif))")


def open_file(path: Path, hints: Hints) -> Contents:
    """Return what a file holds. MNE gets any ending that we do not know."""
    if not os.path.lexists(path):
        raise InputError(f"{path} does not exist.", "Check the path.")
    name = path.name.lower()
    # Each reader loads its own libraries, of which a session needs few.
    if name.endswith(_TABLES):
        from bci_attention.io.formats.tables.reader import read_table_file

        return read_table_file(path, hints)
    if name.endswith(_ARRAYS):
        from bci_attention.io.formats.arrays.reader import read_array_file

        return read_array_file(path, hints)
    if name.endswith(_XDF):
        from bci_attention.io.formats.xdf.reader import read_xdf_file

        return read_xdf_file(path, hints)
    from bci_attention.io.formats.mne_formats import read_mne_file

    return read_mne_file(path, hints)


def identify(path: Path) -> tuple[Path, str]:
    """Return who a recording is of: its BIDS dataset and label, or else the file and its name."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 - a link's own name says whose it is
    for folder in path.parents[:3]:
        if folder.name.startswith("sub-") and path.name.startswith(f"{folder.name}_"):
            return folder.parent.resolve(), folder.name.removeprefix("sub-")
    return path.resolve(), path.stem


def find_recordings(path: Path) -> list[Path]:
    """Return a file itself, or the recordings anywhere below a folder."""
    if not os.path.lexists(path):
        raise InputError(f"{path} does not exist.", "Give a recording or a BIDS folder.")
    if not path.is_dir() or path.suffix.lower() == ".mff":
        return [_header_of(path)]
    found: list[Path] = []
    for folder, subfolders, files in os.walk(path):
        subfolders[:] = [name for name in subfolders if name[0] != "." and name not in _NOT_RAW]
        paths = (Path(folder, name) for name in files if name[0] != ".")
        found += (one for one in paths if _is_recording(one, files))
    if not found:
        raise InputError(f"{path} holds no EEG recording.", "Give a recording or a BIDS folder.")
    # A resumed session's later parts come after its first.
    return sorted(found, key=lambda one: one.with_name(one.name.replace("_eeg.", " eeg.")))


def _header_of(path: Path) -> Path:
    """Return the header that goes with a file of samples or markers, or else the file."""
    ending = _HEADERS.get(path.suffix.lower())
    twins = [path.with_suffix(spelt) for spelt in (ending, ending.upper())] if ending else []
    return next((twin for twin in twins if twin.exists()), path)


def _is_recording(path: Path, siblings: list[str]) -> bool:
    name = path.name.lower()
    if _NOT_EEG.search(name) or not name.endswith((*_TABLES, *_ARRAYS, *_XDF, *_MNE)):
        return False
    if part := _LATER_PART.fullmatch(path.name):  # MNE reads these through the first part.
        first = part["a"] + (part["b"] or f"_split-01_{part['c']}")
        return first not in siblings or not _continues(path.with_name(first), path)
    if not name.endswith(_TABLES):
        return True
    from bci_attention.io.formats.tables.reader import looks_like_recording

    return path.is_file() and looks_like_recording(path)


def _continues(first: Path, later: Path) -> bool:
    """Tell a split file from a numbered one: the first part ends with the second's name."""
    second = re.sub(r"-\d+\.fif$", "-1.fif", re.sub(r"_split-\d+_", "_split-02_", later.name))
    try:
        with first.open("rb") as file:
            file.seek(max(first.stat().st_size - 4096, 0))
            return os.fsencode(second) in file.read()
    except OSError:
        return False
