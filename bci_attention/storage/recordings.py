"""Finding and reading recordings: ours, muse-lsl's, and any file that MNE reads."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Final

import mne
import numpy as np

from bci_attention.eeg.electrodes import relabel
from bci_attention.eeg.recording import MIN_RATE_HZ, Event, Recording
from bci_attention.errors import InputError
from bci_attention.protocol.events import EVENT_NAMES
from bci_attention.storage.bids import SIDECAR_KEY
from bci_attention.storage.event_tables import make_event, read_events
from bci_attention.storage.muse import is_muse, read_muse, read_muse_channels
from bci_attention.storage.provenance import Provenance, parse_provenance
from bci_attention.storage.text import read_table, read_text

MAX_RATE_HZ: Final = 100_000
_SUFFIXES: Final = (".vhdr", ".edf", ".bdf", ".gdf", ".set", ".fif", ".fif.gz", ".cnt")
_NOT_RAW: Final = ("sourcedata", "derivatives", "code", "stimuli")
_BRAINVISION_TYPE: Final = re.compile(r"(?i)^(comment|stimulus|response|event|marker)/")


@dataclass(frozen=True, eq=False)
class SavedRecording:
    """A recording with what its files say about it. ``bad_channels`` were marked by the user."""

    path: Path
    recording: Recording
    provenance: Provenance | None
    bad_channels: tuple[str, ...]


def identify(path: Path) -> tuple[Path, str]:
    """Return who a recording is of: its BIDS dataset and label, or else the file and its name."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 - a link's own name says whose it is
    for folder in path.parents[:3]:
        if folder.name.startswith("sub-") and path.name.startswith(f"{folder.name}_"):
            return folder.parent.resolve(), folder.name.removeprefix("sub-")
    return path.resolve(), path.stem


def find_recordings(path: Path) -> list[Path]:
    """Return a file itself, or the recordings anywhere below a folder."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a recording or a BIDS folder.")
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        return [path.with_suffix(".vhdr")]
    if not path.is_dir() or path.suffix.lower() == ".mff":
        return [path]
    found: list[Path] = []
    for folder, subfolders, files in os.walk(path):
        subfolders[:] = [name for name in subfolders if name[0] != "." and name not in _NOT_RAW]
        found += filter(_is_recording, (Path(folder, name) for name in files if name[0] != "."))
    if not found:
        raise InputError(f"{path} holds no EEG recording. Give a recording or a BIDS folder.")
    return sorted(found)


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def _is_recording(path: Path) -> bool:
    if _is_csv(path):
        return path.is_file() and is_muse(path)
    return path.name.lower().endswith(_SUFFIXES) and not path.name.endswith("-eve.fif")


def _sidecar(path: Path, suffix: str) -> Path | None:
    stem, found, _ = path.name.rpartition("_eeg.")
    sidecar = path.with_name(f"{stem}_{suffix}")
    return sidecar if found and sidecar.is_file() else None


def read_provenance(path: Path) -> Provenance | None:
    """Return how a recording was made, if we made it."""
    sidecar = _sidecar(path, "eeg.json")
    if sidecar is None:
        return None
    try:
        content = json.loads(read_text(sidecar, 10_000_000))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{sidecar} is not valid JSON: {error}. Restore the file.") from error
    if not isinstance(content, dict) or SIDECAR_KEY not in content:
        return None
    return parse_provenance(content[SIDECAR_KEY], str(sidecar))


def _open(path: Path, *, with_samples: bool) -> tuple[Any, Any]:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        raw = mne.io.read_raw(path, verbose="error")
        return raw, raw.get_data(verbose="error") if with_samples else None
    except Exception as error:  # MNE's readers raise whatever a damaged file leads them to.
        reason = " ".join(str(error).split())[:200].rstrip(".") or "it is not what its ending says"
        raise InputError(
            f"{path} cannot be read as EEG: {reason}. Give a whole file in a format that MNE "
            "reads, such as EDF, BDF, FIF, EEGLAB or BrainVision (.vhdr)."
        ) from error


def read_channels(path: Path, labels: Sequence[str] | None = None) -> tuple[str, ...]:
    """Return a recording's tidy channel names, without reading its samples."""
    if _is_csv(path):
        return relabel(read_muse_channels(path), labels, str(path))
    return relabel(_open(path, with_samples=False)[0].ch_names, labels, str(path))


def _read_file(path: Path) -> tuple[Recording, set[str]]:
    """Return a recording with the file's own names and events, and its bad channels."""
    if _is_csv(path):
        return read_muse(path), set()
    raw, samples = _open(path, with_samples=True)
    rate_hz = round(float(raw.info["sfreq"]), 6)
    events = tuple(_annotations(raw, rate_hz))
    samples *= 1e6
    recording = Recording(samples.astype(np.float32), tuple(raw.ch_names), rate_hz, events)
    return recording, set(raw.info["bads"])


def read_recording(
    path: Path, *, labels: Sequence[str] | None = None, rate_hz: float | None = None
) -> SavedRecording:
    """Read a recording, with tidy names. A BIDS event table replaces the file's own events."""
    own, bad = _read_file(path)
    file_rate_hz = own.rate_hz
    if not MIN_RATE_HZ * 0.98 <= (file_rate_hz if rate_hz is None else rate_hz) <= MAX_RATE_HZ:
        raise InputError(
            f"{path} cannot be used at {file_rate_hz if rate_hz is None else rate_hz:g} samples "
            f"a second. The rate must lie between {MIN_RATE_HZ} and {MAX_RATE_HZ:,} Hz."
        )
    table = _sidecar(path, "events.tsv")
    events = read_events(table, file_rate_hz) if table else list(own.events)
    events = sorted(map(_with_our_name, events), key=lambda event: event.sample)
    channels = relabel(own.channels, labels, str(path))
    recording = replace(own, channels=channels, events=tuple(events))

    if table := _sidecar(path, "channels.tsv"):
        rows = read_table(table, "name")[1]
        bad |= {row["name"] for row in rows if row.get("status", "").lower() == "bad"}
    return SavedRecording(
        path,
        recording.at_rate(rate_hz) if rate_hz else recording,
        read_provenance(path),
        tuple(name for name, label in zip(channels, own.channels, strict=True) if label in bad),
    )


def _annotations(raw: Any, rate_hz: float) -> list[Event]:
    # Annotations count from the start of acquisition, which a cropped file no longer holds.
    return [
        make_event(mark["description"], mark["onset"] - raw.first_time, mark["duration"], rate_hz)
        for mark in raw.annotations
    ]


def _with_our_name(event: Event) -> Event:
    plain = replace(event, label=_BRAINVISION_TYPE.sub("", event.label).strip())
    if plain.label.lower() in EVENT_NAMES:
        return replace(plain, label=plain.label.lower())
    return plain if plain.is_bad else event
