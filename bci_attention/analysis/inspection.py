"""What was understood of recordings, and what was assumed."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci_attention.analysis.batch import ReadOptions, report_failures
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.eeg.clock import Estimate
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.montage import Montage
from bci_attention.errors import InputError
from bci_attention.io.readers import find_recordings


@dataclass(frozen=True)
class Inspection:
    """``recordings`` describes each file that opened; ``failures`` says why the others did not."""

    recordings: tuple[dict[str, Any], ...]
    failures: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        return {"recordings": list(self.recordings), "failures": list(self.failures)}


def inspect_path(path: Path, reading: ReadOptions, warn: Callable[[str], None]) -> Inspection:
    """Open a recording, or each in a folder."""
    files = find_recordings(path)
    reading = reading.for_many(len(files), warn)
    recordings, failures = [], []
    for file in files:
        try:
            saved, paradigm = reading.open(file)
            reference = paradigm.analysis.reference
            Montage(saved.recording.channels, reference, (), file.name, aside=saved.aside)
            recordings.append(_describe(saved) | {"reference": list(reference)})
        except InputError as error:
            failures.append(error)
    report_failures(failures, warn, used=len(recordings))
    return Inspection(tuple(recordings), tuple(map(str, failures)))


def _estimate(one: Estimate) -> dict[str, Any]:
    return {"source": one.source, "rate_hz": one.rate_hz, "uncertainty_hz": 2 * one.error_hz}


def describe_clock(saved: SavedRecording) -> dict[str, Any]:
    """Return the rate in use, where it comes from, and its checks. Uncertainties are 95%."""
    clock = saved.clock
    return {
        "rate_hz": clock.rate_hz,
        "rate_uncertainty_hz": None if clock.error_hz is None else 2 * clock.error_hz,
        "rate_source": clock.source,
        "stated_rate_hz": clock.stated_hz,
        "rate_checks": [_estimate(one) for one in clock.estimates],
    }


def _describe(saved: SavedRecording) -> dict[str, Any]:
    recording = saved.recording
    counts = Counter(event.label for event in recording.events)
    firsts = {event.label: event for event in reversed(recording.events)}
    return {
        "path": str(saved.path),
        "format": saved.format,
        "simulated": bool(saved.provenance and saved.provenance.source.listener),
        "duration": recording.duration_s,
        "samples": recording.count,
        **describe_clock(saved),
        "unit": saved.units.unit,
        "spread_uv": saved.units.spread_uv,
        "channels": [
            {"name": one.name, "label": one.label, "role": one.role, "placed": is_scalp(one.name)}
            for one in saved.channels
        ],
        "event_sources": list(saved.event_sources),
        "events": [
            {
                "name": label,
                "count": count,
                "first_onset": firsts[label].sample / recording.rate_hz,
            }
            for label, count in sorted(counts.items())
        ],
        "gaps": len(saved.gaps),
        "lost_samples": sum(gap.length for gap in saved.gaps),
        "assumed": list(saved.assumed),
        "warnings": [*saved.warnings, *saved.clock.notes],
    }
