"""Converting a session's journal to BIDS, with the EEG in BrainVision format.

MNE-BIDS is not used for this, because it misreads any path with ``.ds``, ``.dat`` or ``.eeg`` in
it.
"""

import errno
import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final

import numpy as np
import pybv

from bci_attention.dataset.disk import free_bytes, fsync_path, write_atomically
from bci_attention.dataset.journal import recording_bytes
from bci_attention.dataset.journal_reader import JournalledSession
from bci_attention.dataset.layout import STAGED_SESSION, SessionPaths
from bci_attention.dataset.provenance import SIDECAR_KEY
from bci_attention.eeg.electrodes import standard_name
from bci_attention.eeg.recording import Event
from bci_attention.io.text import MISSING, format_table, read_table, write_new

_EVENT_COLUMNS: Final = {
    "trial_type": {
        "Description": "calibration; cue/left, cue/right or cue/both; listen/left or "
        "listen/right, by the ear to attend to; rest; pulse/left or pulse/right, a pulse; "
        "target/left or target/right, a long pulse. "
        "In a conversation: speech/instruction, speech/question, speech/feedback; and "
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
"""The content of ``events.json``: the columns of ``events.tsv`` after onset and duration."""
_MAX_SAMPLE_UV: Final = np.float32(1e36)
"""A sample of larger magnitude, or an infinite one, is saved as NaN."""


def write_session(paths: SessionPaths, session: JournalledSession) -> None:
    """Write a session's recording and sidecars into the dataset.

    The files are written in a hidden folder beside the journal, flushed, and only then moved into
    place, so that a crash never leaves half a session in the dataset.

    Parameters
    ----------
    paths : SessionPaths
        Where the files go. The caller must hold the session's lock.
    session : JournalledSession
        The journal, as it was read back.

    Raises
    ------
    OSError
        If the disk is too full, or cannot be written to.
    """
    needed = recording_bytes(len(session.channels), session.sample_count)
    if free_bytes(paths.journal.parent) < needed:  # Filling the disk would stop other sessions.
        raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)} for {needed / 1e6:,.1f} MB")
    scan = {
        "filename": f"eeg/{paths.recording.name}",
        "acq_time": session.provenance.started.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    }
    target = paths.root / paths.folder
    scans_name = f"{'_'.join(paths.folder.parts)}_scans.tsv"
    with tempfile.TemporaryDirectory(dir=paths.journal.parent, prefix=".") as staging:
        staged = Path(staging, STAGED_SESSION)
        for suffix, text in _sidecars(paths, session).items():
            write_new(staged / "eeg" / f"{paths.stem}_{suffix}", text)
        write_new(staged / scans_name, format_table(list(scan), [scan]))
        _write_brainvision(staged / "eeg" / paths.recording.name, session)
        for path in (*staged.rglob("*"), staged):
            fsync_path(path)
        if target.exists():
            _add_scan(target / scans_name, scan)
            _move_part(staged / "eeg", paths.recording)
        else:
            target.parent.mkdir(exist_ok=True)
            staged.rename(target)


def _add_scan(path: Path, scan: dict[str, str]) -> None:
    """Add a recording to a session's ``scans.tsv``, unless it is listed already."""
    columns, rows = read_table(path, "filename") if path.exists() else ([*scan], [])
    if all(row["filename"] != scan["filename"] for row in rows):
        write_atomically(path, format_table(columns, [*rows, scan]).encode())


def _move_part(staged: Path, header: Path) -> None:
    """Move a later part's files into its session. The header marks it as saved, so it goes last."""
    header.parent.mkdir(exist_ok=True)
    for path in sorted(staged.iterdir(), key=lambda path: path.name == header.name):
        if not header.with_name(path.name).exists():
            path.rename(header.with_name(path.name))


def _sidecars(paths: SessionPaths, session: JournalledSession) -> dict[str, str]:
    """Return the text of each sidecar file, by the suffix of its name."""
    provenance = session.provenance
    channels = [
        {"name": name, "type": "EEG", "units": "µV", "status": "good"}
        if standard_name(name)
        else {"name": name, "type": "MISC", "status": "good"}
        for name in session.channels
    ]
    n_electrodes = sum(channel["type"] == "EEG" for channel in channels)
    sidecar = {
        "TaskName": paths.task_label,
        "TaskDescription": provenance.paradigm.description or provenance.paradigm_name,
        "SamplingFrequency": session.rate_hz,
        "RecordingDuration": session.sample_count / session.rate_hz,
        "RecordingType": "continuous",
        "EEGChannelCount": n_electrodes,
        "MISCChannelCount": len(channels) - n_electrodes,
        **dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), MISSING),
        SIDECAR_KEY: provenance.model_dump(mode="json"),
    }
    return {
        "eeg.json": json.dumps(sidecar, indent=2) + "\n",
        "channels.tsv": format_table(["name", "type", "units", "status"], channels),
        "events.json": json.dumps(_EVENT_COLUMNS, indent=2) + "\n",
        "events.tsv": _format_events(session.events, session.rate_hz, session.decisions),
    }


def _format_events(
    events: Sequence[Event], rate_hz: float, decisions: Mapping[float, Mapping[str, str | None]]
) -> str:
    """Return ``events.tsv``. ``decisions`` holds the live decisions, by an event's first sample."""
    rows = []
    for event in events:
        sides = decisions.get(event.sample, {})
        decided = " ".join(f"{name}={side or 'undecided'}" for name, side in sides.items())
        rows.append(
            {
                "onset": round(event.sample / rate_hz, 9),
                "duration": event.duration_s,
                "trial_type": event.label,
                "rate_hz": event.rate_hz,
                "decisions": decided or MISSING,
            }
        )
    return format_table(["onset", "duration", *_EVENT_COLUMNS], rows)


def _write_brainvision(header: Path, session: JournalledSession) -> None:
    """Write the recording as float32 at a resolution of 1 µV, which keeps the journal's values.

    pybv needs all the samples in memory. It therefore writes a recording of one sample, for the
    sake of its headers, and the markers and the samples are then streamed into its files.
    """
    pybv.write_brainvision(
        data=np.zeros((len(session.channels), 1)),
        sfreq=session.rate_hz,
        ch_names=list(session.channels),
        fname_base=header.stem,
        folder_out=header.parent,
        resolution=1.0,
    )
    n_samples = session.sample_count
    with header.with_suffix(".vmrk").open("a", encoding="utf-8") as markers:
        for number, event in enumerate(session.events, start=1):
            start = min(max(round(event.sample), 0), n_samples - 1)
            duration = min(max(round(event.end_sample) - start, 1), n_samples - start)
            markers.write(f"Mk{number}=Comment,{event.label},{start + 1},{duration},0\n")
    with header.with_suffix(".eeg").open("wb") as samples:
        for block in session.blocks():
            usable = np.where(np.abs(block) <= _MAX_SAMPLE_UV, block, np.nan)
            samples.write(usable.astype("<f4", copy=False).tobytes())
