"""Turning a journal into a BIDS session with BrainVision data."""

import json
import tempfile
from pathlib import Path
from typing import Final

import numpy as np
import pybv

from bci_attention.eeg.electrodes import standard_name
from bci_attention.eeg.recording import Recording
from bci_attention.storage.dataset import Slot
from bci_attention.storage.event_tables import COLUMNS, format_events
from bci_attention.storage.journal import JournalledSession
from bci_attention.storage.text import MISSING, check_new, format_table, write_new

SIDECAR_KEY: Final = "BCIAttention"


def write_session(slot: Slot, session: JournalledSession) -> None:
    """Write the session aside, then move it into the dataset whole.

    MNE-BIDS is not used to write: it misreads any path with ``.ds``, ``.dat`` or ``.eeg`` in it.
    """
    recording, provenance = session.recording, session.provenance
    channels = [
        {"name": name, "type": "EEG", "units": "µV", "status": "good"}
        if standard_name(name)
        else {"name": name, "type": "MISC", "status": "good"}
        for name in recording.channels
    ]
    electrodes = sum(channel["type"] == "EEG" for channel in channels)
    sidecar = {
        "TaskName": slot.task_label,
        "TaskDescription": provenance.paradigm.description or provenance.paradigm_name,
        "SamplingFrequency": recording.rate_hz,
        "RecordingDuration": recording.duration_s,
        "RecordingType": "continuous",
        "EEGChannelCount": electrodes,
        "MISCChannelCount": len(channels) - electrodes,
        **dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), MISSING),
        SIDECAR_KEY: provenance.model_dump(mode="json"),
    }
    scan = {
        "filename": f"eeg/{slot.recording.name}",
        "acq_time": provenance.started.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    }
    with tempfile.TemporaryDirectory(dir=slot.journal.parent, prefix=".") as staging:
        written = Path(staging, "session")
        for suffix, text in (
            ("eeg.json", json.dumps(sidecar, indent=2) + "\n"),
            ("channels.tsv", format_table(["name", "type", "units", "status"], channels)),
            ("events.json", json.dumps(COLUMNS, indent=2) + "\n"),
            ("events.tsv", format_events(recording, session.decisions)),
        ):
            write_new(written / "eeg" / f"{slot.stem}_{suffix}", text)
        scans = written / f"{'_'.join(slot.folder.parts)}_scans.tsv"
        write_new(scans, format_table(list(scan), [scan]))
        _write_brainvision(written / "eeg", slot.recording.stem, recording)
        target = slot.root / slot.folder
        if slot.part > 1 and target.exists():
            for path in (written / "eeg").iterdir():
                path.rename(target / "eeg" / path.name)
            with (target / scans.name).open("a") as table:
                table.write(scans.read_text().partition("\n")[2])
            return
        check_new(target)
        target.parent.mkdir(exist_ok=True)
        written.rename(target)


def _write_brainvision(folder: Path, name: str, recording: Recording) -> None:
    """Write float32 at a resolution of 1 µV, which gives back the journal's very numbers."""
    count = recording.samples_uv.shape[1]
    markers = []
    for event in recording.events:
        start = min(max(round(event.sample), 0), count - 1)
        duration = min(max(round(event.end_sample) - start, 1), count - start)
        markers.append(
            {"onset": start, "duration": duration, "description": event.label, "type": "Comment"}
        )
    volts = recording.samples_uv.astype(float) * 1e-6
    volts[~(np.abs(volts) < 1e30)] = np.nan
    pybv.write_brainvision(
        data=volts,
        sfreq=recording.rate_hz,
        ch_names=list(recording.channels),
        fname_base=name,
        folder_out=folder,
        events=markers or None,
        resolution=1.0,
    )
