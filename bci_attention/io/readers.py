"""The table of file formats, and finding and opening recordings by it.

To add a format, write a module with a function ``read(path, hints)`` that returns
`FileContents`, and add a `Reader` to `READERS`. The module is imported only when a file of its
format is met, because each format has libraries of its own, and most are slow to import.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Final

from bci_attention.errors import InputError
from bci_attention.io.formats.base import FileContents, ReadHints
from bci_attention.io.formats.file_access import (
    check_contents,
    find_companion,
    first_bytes,
    reading,
)
from bci_attention.io.raw_path import RawPath

_SKIPPED_FOLDERS: Final = ("sourcedata", "derivatives", "code", "stimuli")
"""The folders of a BIDS dataset that hold no raw recordings."""
_OTHER_BIDS_MODALITY: Final = re.compile(r"^sub-.*_(ieeg|meg|nirs|motion|emg|physio|beh)\.")


@dataclass(frozen=True)
class Reader:
    """How to recognise and read one file format.

    Attributes
    ----------
    name : str
        The format's name, for the message about a file that cannot be read.
    endings : tuple of str
        The endings of its file names, in lower case. The longest match in `READERS` wins.
    read : str
        The function that takes a path and `ReadHints` and returns `FileContents`, written as
        ``"module:function"``.
    is_recording : str, optional
        A function, written likewise, that takes a path and returns whether it is a recording.
        Give one if other kinds of file share the endings.
    companions : tuple of str
        The endings of the files that go with a header. Opening one of them opens the header,
        which has the same stem and the first of ``endings``.
    is_searched_for : bool
        Whether a search of a folder looks for this format. If not, the user must name the file.
    is_folder : bool
        Whether one recording is a whole folder.
    """

    name: str
    endings: tuple[str, ...]
    read: str
    is_recording: str | None = None
    companions: tuple[str, ...] = ()
    is_searched_for: bool = True
    is_folder: bool = False

    def accepts(self, path: Path) -> bool:
        """Return whether a file with one of the endings is a recording."""
        if self.is_recording is None:
            return True
        if path.exists() and not path.is_file():  # Looking into a named pipe would wait for ever.
            return False
        return bool(resolve_name(self.is_recording)(path))


_FORMATS: Final = "bci_attention.io.formats"
_READ_ARRAYS: Final = f"{_FORMATS}.arrays.reader:read_array_file"
_READ_BRAINVISION: Final = f"{_FORMATS}.brainvision:read_brainvision"
_READ_EDF: Final = f"{_FORMATS}.edf:read_edf"
_READ_FIF: Final = f"{_FORMATS}.mne_formats:read_fif"
_READ_WITH_MNE: Final = f"{_FORMATS}.mne_formats:read_with_mne"

READERS: Final = [
    Reader("BrainVision", (".vhdr",), _READ_BRAINVISION, companions=(".eeg", ".vmrk")),
    Reader("BrainVision", (".ahdr",), _READ_BRAINVISION, is_searched_for=False),
    Reader("EDF", (".edf",), _READ_EDF),
    Reader("BDF", (".bdf",), _READ_EDF),
    Reader("GDF", (".gdf",), _READ_EDF),
    Reader("XDF", (".xdf", ".xdfz", ".xdf.gz"), f"{_FORMATS}.xdf.reader:read_xdf_file"),
    Reader("EEGLAB", (".set",), f"{_FORMATS}.arrays.reader:read_set_file", companions=(".fdt",)),
    Reader("MATLAB", (".mat",), _READ_ARRAYS),
    Reader("NumPy", (".npy", ".npz"), _READ_ARRAYS),
    Reader(
        "a table",
        (".csv", ".tsv", ".txt"),
        f"{_FORMATS}.tables.reader:read_table_file",
        is_recording=f"{_FORMATS}.tables.reader:looks_like_recording",
    ),
    Reader(
        "FIF",
        (".fif", ".fif.gz"),
        _READ_FIF,
        is_recording=f"{_FORMATS}.mne_formats:is_fif_recording",
    ),
    Reader("FIF", (".gz",), _READ_FIF, is_searched_for=False),
    Reader("CNT", (".cnt",), _READ_WITH_MNE),
    Reader(
        "EGI", (".mff",), f"{_FORMATS}.mne_formats:read_egi", is_searched_for=False, is_folder=True
    ),
    Reader(
        "EEG",
        (".eeg",),
        _READ_WITH_MNE,
        is_recording=f"{_FORMATS}.mne_formats:is_nihon_kohden",
        is_searched_for=False,
    ),
]
"""Every format that we know. A file with any other ending is offered to MNE."""
_RAW_READER: Final = Reader("an MNE Raw", (), f"{_FORMATS}.mne_formats:read_raw_object")


def open_file(path: Path, hints: ReadHints) -> FileContents:
    """Open a recording with the reader of its format.

    Parameters
    ----------
    path : Path
        The recording, any file of a format that has several, or a `RawPath`.
    hints : ReadHints
        What the user said of the file's layout.

    Returns
    -------
    FileContents
        What the file states, uncorrected. The samples stay on disk.

    Raises
    ------
    InputError
        If the file is missing, damaged, empty or over the limits.
    """
    path, reader = _choose_reader(path)
    read = resolve_name(reader.read)
    with reading(path, reader.name):
        contents: FileContents = read(path, hints)
    check_contents(path, contents)
    return contents


def find_recordings(path: Path) -> list[Path]:
    """Return the one recording that a path names, or all those below a folder, in order."""
    if isinstance(path, RawPath):
        return [path]
    if not os.path.lexists(path):
        raise InputError(f"{path} does not exist.", "Give a recording or a BIDS folder.")
    reader = _reader_of(path)
    if not path.is_dir() or (reader and reader.is_folder):
        return [header_of(path)]
    found: list[Path] = []
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = [
            name for name in subfolders if not name.startswith(".") and name not in _SKIPPED_FOLDERS
        ]
        files = (Path(folder, name) for name in names if not name.startswith("."))
        found += filter(_is_recording, files)
    if not found:
        raise InputError(f"{path} holds no EEG recording.", "Give a recording or a BIDS folder.")
    # A space sorts first, so a resumed session's later parts come after its first.
    return sorted(found, key=lambda file: file.with_name(file.name.replace("_eeg.", " eeg.")))


def identify_participant(path: Path) -> tuple[Path, str]:
    """Return whose recording a file is.

    That is its BIDS dataset and participant label or, outside BIDS, the file and its stem.
    """
    if isinstance(path, RawPath):
        return path.snapshot.participant
    return bids_participant(path) or (path.resolve(), path.stem)


def bids_session_number(path: Path) -> int | None:
    """Return the number in a file's ``ses-`` label, if its name has one."""
    found = re.search(r"_ses-\D*(\d+)_", path.name)
    return int(found[1]) if found else None


def bids_participant(path: Path) -> tuple[Path, str] | None:
    """Return a file's BIDS dataset and participant label, if it lies in a dataset."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 - a link's own name says whose it is
    for folder in path.parents[:3]:
        if folder.name.startswith("sub-") and path.name.startswith(f"{folder.name}_"):
            return folder.parent.resolve(), folder.name.removeprefix("sub-")
    return None


def _choose_reader(path: Path) -> tuple[Path, Reader]:
    """Return the path to open, which for a format of several files is the header, and how."""
    if isinstance(path, RawPath):
        return path, _RAW_READER
    if not os.path.lexists(path):
        raise InputError(f"{path} does not exist.", "Check the path.")
    path = header_of(path)
    _refuse_lone_companion(path)
    return path, _reader_of(path) or Reader(path.suffix[1:].upper() or "EEG", (), _READ_WITH_MNE)


def _reader_of(path: Path) -> Reader | None:
    """Return the reader with the longest ending that matches a file's name."""
    name = path.name.lower()
    matches = {
        len(ending): reader
        for reader in READERS
        for ending in reader.endings
        if name.endswith(ending)
    }
    return matches[max(matches)] if matches else None


def _is_recording(path: Path) -> bool:
    reader = _reader_of(path)
    if reader is None or not reader.is_searched_for:
        return False
    return not _OTHER_BIDS_MODALITY.search(path.name.lower()) and reader.accepts(path)


def _header_ending(path: Path) -> str | None:
    """Return the ending of the header that a file needs, if it is a companion of one."""
    ending = path.suffix.lower()
    return next((reader.endings[0] for reader in READERS if ending in reader.companions), None)


def header_of(path: Path) -> Path:
    """Return the header beside a file of samples or markers, or else the file itself."""
    ending = _header_ending(path)
    if ending is None:
        return path
    with reading(path, "EEG"):
        header, _ = find_companion(path, "", [ending])
    return header or path


def _refuse_lone_companion(path: Path) -> None:
    """Refuse a file that needs a header, unless it is a whole recording in another format."""
    ending = _header_ending(path)
    if ending is None:
        return
    reader = _reader_of(path)
    with reading(path, "EEG"):
        first_bytes(path)
        if reader and reader.accepts(path):
            return
    raise InputError(
        f"{path} cannot be read without its header, {path.stem}{ending}.",
        "Put that file in the same folder.",
    )
