"""Turning a journal into a BIDS session with BrainVision data."""

import json
import tempfile
from datetime import UTC
from pathlib import Path
from typing import Final

import mne
import mne_bids
import numpy as np
import pybv

from bci_attention.eeg.electrodes import standard_name
from bci_attention.eeg.recording import Recording
from bci_attention.storage.dataset import Slot
from bci_attention.storage.event_tables import COLUMNS, format_events
from bci_attention.storage.journal import JournalledSession
from bci_attention.storage.text import check_new, replace_text

SIDECAR_KEY: Final = "BCIAttention"


def write_session(slot: Slot, session: JournalledSession) -> None:
    """Write the session aside, then move it into the dataset whole."""
    recording, provenance = session.recording, session.provenance
    with tempfile.TemporaryDirectory(dir=slot.journal.parent, prefix=".") as name:
        staging = Path(name)
        raw = mne.io.read_raw_brainvision(_write_brainvision(staging, recording), verbose="error")
        others = [channel for channel in raw.ch_names if not standard_name(channel)]
        raw.set_channel_types(dict.fromkeys(others, "misc"), on_unit_change="ignore")
        raw.set_annotations(None)
        raw.set_meas_date(provenance.started.astimezone(UTC))
        path = mne_bids.BIDSPath(
            subject=slot.participant,
            session=f"{slot.session:02d}",
            task=slot.task,
            datatype="eeg",
            root=staging / "bids",
        )
        mne_bids.write_raw_bids(raw, path, verbose="error")

        written = staging / "bids" / slot.folder
        stem = written / "eeg" / slot.stem
        sidecar = json.loads(Path(f"{stem}_eeg.json").read_text(encoding="utf-8-sig"))
        sidecar |= {
            "SamplingFrequency": recording.rate_hz,
            "Manufacturer": "n/a",
            "TaskDescription": provenance.paradigm.description or provenance.paradigm_name,
            SIDECAR_KEY: provenance.model_dump(mode="json"),
        }
        for suffix, text in (
            ("eeg.json", json.dumps(sidecar, indent=2) + "\n"),
            ("events.json", json.dumps(COLUMNS, indent=2) + "\n"),
            ("events.tsv", format_events(recording, session.decisions)),
        ):
            replace_text(Path(f"{stem}_{suffix}"), text)
        target = slot.root / slot.folder
        check_new(target)
        target.parent.mkdir(exist_ok=True)
        written.rename(target)


def _write_brainvision(folder: Path, recording: Recording) -> Path:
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
        fname_base="session",
        folder_out=folder,
        events=markers or None,
        resolution=1.0,
    )
    return folder / "session.vhdr"
