"""Taking in the user's `mne.io.Raw` objects: what each is called, whose it is, and if it is real.

Those three things are all that is learnt from the file that a Raw was read from.
"""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

from bci_attention.dataset.provenance import Source, read_provenance
from bci_attention.errors import InputError
from bci_attention.io.raw_path import RawPath, RawSnapshot, files_of, shallow_copy
from bci_attention.io.readers import bids_participant, header_of

_UNKNOWN_IDS: Final = ("", "0", "x", "n/a")
"""Values of ``his_id`` that name nobody. MNE anonymises it to 0, and EDF writes X."""
_NO_DATASET: Final = Path(os.devnull)


def as_paths(recordings: Sequence[Any]) -> list[Path]:
    """Return a list of paths and Raws as paths.

    Parameters
    ----------
    recordings : sequence of Path or mne.io.Raw

    Returns
    -------
    list of Path
        In the same order, with a `RawPath` for each Raw. It has the name of the Raw's file, or else
        its place in the list, as in ``Raw 2``. If another recording may have that name, it has
        both. A Raw that is given twice has one path.
    """
    paths = [one for one in recordings if isinstance(one, Path)]
    raws: dict[int, tuple[str, Any]] = {}
    for number, one in enumerate(recordings, start=1):
        if not isinstance(one, Path):
            raws.setdefault(id(one), (f"Raw {number}", one))
    files = {key: _first_file(raw) for key, (_, raw) in raws.items()}
    names = Counter(one.name for one in (*paths, *files.values()) if one)

    def path_of(place: str, raw: Any, file: Path | None) -> RawPath:
        if file is None:
            name = place
        elif names[file.name] > 1 or any(file.is_relative_to(path.resolve()) for path in paths):
            name = f"{file.name} ({place})"
        else:
            name = file.name
        sources = _sessions_sources(raw)
        snapshot = RawSnapshot(
            shallow_copy(raw),
            _identify(raw, file, place),
            listener=next((source.listener for source in sources if source.listener), None),
            is_real=all(source.kind == "stream" for source in sources),
        )
        return RawPath.of(name, snapshot)

    taken = {key: path_of(place, raw, files[key]) for key, (place, raw) in raws.items()}
    return [taken.get(id(one), one) for one in recordings]


def _first_file(raw: Any) -> Path | None:
    """Return the file that the user opened. For BrainVision, MNE names that of the samples."""
    files = files_of(raw)
    if not files:
        return None
    with suppress(InputError):
        return header_of(files[0])
    return files[0]


def _identify(raw: Any, file: Path | None, place: str) -> tuple[Path, str]:
    """Return whose a Raw is: by its file in BIDS, or by its ``his_id``, or else nobody else's."""
    if file and (participant := bids_participant(file)):
        return participant
    his_id = str((raw.info["subject_info"] or {}).get("his_id") or "").strip()
    if his_id.lower() not in _UNKNOWN_IDS:
        return _NO_DATASET, his_id.removeprefix("sub-")
    return _NO_DATASET / place, file.stem if file else place


def _sessions_sources(raw: Any) -> list[Source]:
    """Return where the EEG came from, for each of a Raw's files that a session of ours saved."""
    sources = []
    for file in dict.fromkeys(files_of(raw)):
        with suppress(InputError):  # The Raw does not need its sidecar, which may be damaged.
            if provenance := read_provenance(file):
                sources.append(provenance.source)
    return sources
