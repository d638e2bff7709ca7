"""Turning a journal into a BIDS session with BrainVision data."""

import errno
import json
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final

import numpy as np
import pybv

from bci_attention.dataset.disk import flush, free_bytes, write_whole
from bci_attention.dataset.journal import recording_bytes
from bci_attention.dataset.journal_reader import JournalledSession
from bci_attention.dataset.layout import SessionPaths
from bci_attention.dataset.provenance import SIDECAR_KEY
from bci_attention.eeg.electrodes import standard_name
from bci_attention.eeg.recording import Event
from bci_attention.io.text import MISSING, format_table, read_table, write_new

COLUMNS: Final = {
    "trial_type": {
        "Description": "calibration; cue/left, cue/right or cue/both; listen/left or "
        "listen/right, by the ear to attend to; rest; target/left or target/right, a "
        "long pulse. In a conversation: speech/instruction, speech/question, speech/feedback; and "
        "each round's cue/yes-left or cue/yes-right, then listen/open. "
        "In an audiometry: tones/LEVEL, one sweep at that many dB. "
        "stopped/ marks a step that was cut short, "
        "and BAD_gap samples that were lost and filled in."
    },
    "rate_hz": {
        "Description": "The amplifier's rate, as fitted from its timestamps when the event ended",
        "Units": "Hz",
    },
    "decisions": {"Description": "What each decoder answered during the session"},
}


def format_events(
    events: Sequence[Event], rate_hz: float, decisions: Mapping[float, Mapping[str, str | None]]
) -> str:
    """Return a recording's events as a table, with the live decisions by first sample."""
    rows = [
        {
            "onset": round(event.sample / rate_hz, 9),
            "duration": event.duration_s,
            "trial_type": event.label,
            "rate_hz": event.rate_hz,
            "decisions": " ".join(
                f"{name}={side or 'undecided'}"
                for name, side in decisions.get(event.sample, {}).items()
            )
            or MISSING,
        }
        for event in events
    ]
    return format_table(["onset", "duration", *COLUMNS], rows)


_STAGED: Final = "session"
_LARGEST_UV: Final = np.float32(1e36)


def write_session(slot: SessionPaths, session: JournalledSession) -> None:
    """Write the session aside, then move it into the dataset. The caller holds its lock.

    MNE-BIDS is not used to write: it misreads any path with ``.ds``, ``.dat`` or ``.eeg`` in it.
    """
    needed = recording_bytes(len(session.channels), session.sample_count)
    if free_bytes(slot.journal.parent) < needed:  # Trying would starve any other session.
        raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)} for {needed / 1e6:,.1f} MB")
    scan = {
        "filename": f"eeg/{slot.recording.name}",
        "acq_time": session.provenance.started.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    }
    target, scans = slot.root / slot.folder, f"{'_'.join(slot.folder.parts)}_scans.tsv"
    with tempfile.TemporaryDirectory(dir=slot.journal.parent, prefix=".") as staging:
        written = Path(staging, _STAGED)
        for suffix, text in _sidecars(slot, session).items():
            write_new(written / "eeg" / f"{slot.stem}_{suffix}", text)
        write_new(written / scans, format_table(list(scan), [scan]))
        _write_brainvision(written / "eeg" / slot.recording.name, session)
        for path in (*written.rglob("*"), written):
            flush(path)
        if target.exists():
            _add_scan(target / scans, scan)
            _move_beside(written / "eeg", slot.recording)
        else:
            target.parent.mkdir(exist_ok=True)
            written.rename(target)


def staging_folders(folder: Path) -> list[Path]:
    """Return where sessions are being written beside a journal, or were when a process died."""
    hidden = [path for path in folder.iterdir() if re.fullmatch(r"\.\w{8}", path.name)]
    return [
        path
        for path in hidden
        if path.is_dir() and all(inside.name == _STAGED for inside in path.iterdir())
    ]


def _add_scan(path: Path, scan: dict[str, str]) -> None:
    columns, rows = read_table(path, "filename") if path.exists() else ([*scan], [])
    if all(row["filename"] != scan["filename"] for row in rows):
        write_whole(path, format_table(columns, [*rows, scan]).encode())


def _move_beside(written: Path, header: Path) -> None:
    """Add a later part to its session. The header goes last: with it, the part counts as saved."""
    header.parent.mkdir(exist_ok=True)
    for path in sorted(written.iterdir(), key=lambda path: path.name == header.name):
        if not header.with_name(path.name).exists():
            path.rename(header.with_name(path.name))


def _sidecars(slot: SessionPaths, session: JournalledSession) -> dict[str, str]:
    provenance = session.provenance
    channels = [
        {"name": name, "type": "EEG", "units": "µV", "status": "good"}
        if standard_name(name)
        else {"name": name, "type": "MISC", "status": "good"}
        for name in session.channels
    ]
    electrodes = sum(channel["type"] == "EEG" for channel in channels)
    sidecar = {
        "TaskName": slot.task_label,
        "TaskDescription": provenance.paradigm.description or provenance.paradigm_name,
        "SamplingFrequency": session.rate_hz,
        "RecordingDuration": session.sample_count / session.rate_hz,
        "RecordingType": "continuous",
        "EEGChannelCount": electrodes,
        "MISCChannelCount": len(channels) - electrodes,
        **dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), MISSING),
        SIDECAR_KEY: provenance.model_dump(mode="json"),
    }
    return {
        "eeg.json": json.dumps(sidecar, indent=2) + "\n",
        "channels.tsv": format_table(["name", "type", "units", "status"], channels),
        "events.json": json.dumps(COLUMNS, indent=2) + "\n",
        "events.tsv": format_events(session.events, session.rate_hz, session.decisions),
    }


def _write_brainvision(header: Path, session: JournalledSession) -> None:
    """Write float32 at a resolution of 1 µV, which gives back the journal's very numbers.

    pybv wants all samples in memory, so it writes the headers, for a recording of one sample.
    """
    pybv.write_brainvision(
        data=np.zeros((len(session.channels), 1)),
        sfreq=session.rate_hz,
        ch_names=list(session.channels),
        fname_base=header.stem,
        folder_out=header.parent,
        resolution=1.0,
    )
    count = session.sample_count
    with header.with_suffix(".vmrk").open("a", encoding="utf-8") as markers:
        for number, event in enumerate(session.events, start=1):
            start = min(max(round(event.sample), 0), count - 1)
            duration = min(max(round(event.end_sample) - start, 1), count - start)
            markers.write(f"Mk{number}=Comment,{event.label},{start + 1},{duration},0\n")
    with header.with_suffix(".eeg").open("wb") as samples:
        for block in session.blocks():
            usable = np.where(np.abs(block) <= _LARGEST_UV, block, np.nan)
            samples.write(usable.astype("<f4", copy=False).tobytes())
