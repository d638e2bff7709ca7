"""An `mne.io.Raw` in the place of a path.

Everything that works through recordings names, compares and pickles them by their paths. `RawPath`
lets a Raw travel the same way, until its reader opens it. This module does not import MNE.
"""

import os
import pickle
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final, Self
from uuid import UUID, uuid4
from weakref import WeakValueDictionary
from zlib import crc32

import numpy as np

if TYPE_CHECKING:
    _ConcretePath = Path
else:
    _ConcretePath = type(Path())  # Before Python 3.12, Path itself cannot be subclassed.

_NO_FOLDER: Final = Path(os.path.abspath(os.devnull))  # noqa: PTH100 - it is no link
"""A place in which no file can lie."""
_FINGERPRINT_TIMES: Final = 64


@dataclass(frozen=True, eq=False)
class RawSnapshot:
    """A Raw as it was when the user gave it to us.

    Attributes
    ----------
    raw : mne.io.Raw or None
        From `shallow_copy`, so a later crop, pick or annotation of the user's does not reach it.
        It is ``None`` in a result.
    participant : tuple of (Path, str)
        Whose recording it is, as `identify_participant` returns it.
    listener : str or None
        The simulated listener's preset, if the Raw was read from a simulated session.
    is_real : bool
        False if it was read from a simulated or replayed session.
    """

    raw: Any
    participant: tuple[Path, str]
    listener: str | None
    is_real: bool
    _fingerprint: bytes = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_fingerprint", _fingerprint(self.raw))

    @property
    def has_changed(self) -> bool:
        """Whether the shared samples were changed in place, as a filter or a reference does."""
        return _fingerprint(self.raw) != self._fingerprint


class RawPath(_ConcretePath):
    """The path of a recording that is in memory. Make one with `RawPath.of`.

    It prints as its name, and equals only itself and its pickled copies. It lies in no folder, so
    no sidecar, table of events or data folder is ever found beside it.
    """

    snapshot: RawSnapshot
    _key: UUID

    @classmethod
    def of(cls, name: str, snapshot: RawSnapshot, key: UUID | None = None) -> Self:
        """Return a new path to a Raw. ``key`` is that of the path of which it is a copy."""
        path = cls(name)
        path.snapshot, path._key = snapshot, key or uuid4()
        _IN_THIS_PROCESS[path._key] = path
        return path

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RawPath) and other._key == self._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # The samples go as bytes, because joblib would write a large array to a temporary file.
        pickled = pickle.dumps(self.snapshot, pickle.HIGHEST_PROTOCOL)
        return _unpickle, (self.name, pickled, self._key)

    def __fspath__(self) -> str:
        return str(_NO_FOLDER / self.name)

    def absolute(self) -> Self:
        """Return this path, which means the same in any working directory."""
        return self

    def resolve(self, strict: bool = False) -> Self:  # noqa: ARG002 - as in Path
        """Return this path, which is no link."""
        return self

    def with_name(self, name: str) -> Any:
        """Return the path of a neighbour, which cannot exist."""
        return _NO_FOLDER / name

    @property
    def parent(self) -> Any:
        """A folder that cannot exist."""
        return _NO_FOLDER

    @property
    def parents(self) -> Sequence[Any]:
        """No folders."""
        return ()


_IN_THIS_PROCESS: Final[WeakValueDictionary[UUID, RawPath]] = WeakValueDictionary()


def _unpickle(name: str, pickled: bytes, key: UUID) -> RawPath:
    """Return the original if it is here, so that workers' results hold no copy of its samples."""
    original = _IN_THIS_PROCESS.get(key)
    if original is not None and not original.snapshot.has_changed:
        return original
    return RawPath.of(name, pickle.loads(pickled), key)  # noqa: S301 - part of the outer pickle


def without_samples(path: Path) -> Path:
    """Return a path for results to keep. A Raw's cannot be opened, and lets its memory be freed."""
    if not isinstance(path, RawPath):
        return path
    return RawPath.of(path.name, replace(path.snapshot, raw=None))


def full_name(path: Path) -> str:
    """Return a path as text. A Raw's has a checksum, as each call may have its own ``Raw 1``."""
    if not isinstance(path, RawPath):
        return str(path)
    raw = path.snapshot.raw
    origin = repr((files_of(raw), raw.first_samp, raw.last_samp, raw.ch_names))
    return f"{path} #{crc32(os.fsencode(origin) + _fingerprint(raw)):08x}"


def shallow_copy(raw: Any) -> Any:
    """Return a Raw with its own ``info`` and annotations, and a read-only view of the samples."""
    # MNE has no public way to copy all but the samples. Its memo tells `deepcopy` what to share.
    shared: dict[int, Any] = {id(extras): extras for extras in raw._raw_extras}
    if arguments := getattr(raw, "_init_kwargs", None):  # Those of a RawArray hold its samples too.
        shared[id(arguments)] = {}
    if raw.preload:
        # A plain array, since a Raw that holds a memory map deletes its file when it is collected.
        samples = shared[id(raw._data)] = raw._data.view(np.ndarray)
        samples.flags.writeable = False
    return deepcopy(raw, shared)


def files_of(raw: Any) -> list[Path]:
    """Return the files that a Raw was read from, which may no longer exist."""
    return [Path(name) for name in raw.filenames if isinstance(name, str | os.PathLike)]


def _fingerprint(raw: Any) -> bytes:
    """Return evenly spaced samples of each channel, if they are in memory."""
    if raw is None or not raw.preload:
        return b""
    return bytes(raw._data[:, :: max(raw._data.shape[1] // _FINGERPRINT_TIMES, 1)].tobytes())
