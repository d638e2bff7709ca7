"""Describing recordings for `inspect`: what was understood of each, and what was assumed."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci_attention.analysis.batch import Batch, ReadOptions
from bci_attention.dataset.recordings import SavedRecording, describe_sampling_rate
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.montage import Montage


@dataclass(frozen=True)
class Inspection:
    """What `inspect` returns.

    Attributes
    ----------
    recordings : tuple of dict
        The format, sampling rate, unit, channels, events, assumptions and warnings of each
        recording that opened, as in the JSON. Times are in seconds.
    failures : tuple of str
        Why each of the others did not open.
    """

    recordings: tuple[dict[str, Any], ...]
    failures: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        return {"recordings": list(self.recordings), "failures": list(self.failures)}


def inspect_path(path: Path, options: ReadOptions, warn: Callable[[str], None]) -> Inspection:
    """Describe a recording, or each in a folder, whether it is real or simulated."""
    batch = Batch([path], options, warn, pooled=False)

    def open_and_describe(file: Path) -> dict[str, Any]:
        saved, paradigm = batch.options.open(file)
        reference = paradigm.analysis.reference
        # A reference that the recording lacks is refused here, as any analysis would refuse it.
        Montage(
            saved.recording.channels, reference, (), file.name, excluded=saved.excluded_channels
        )
        return _describe(saved) | {"reference": list(reference)}

    recordings = tuple(batch.each(open_and_describe))
    return Inspection(recordings, tuple(failure.message for failure in batch.failures))


def _describe(saved: SavedRecording) -> dict[str, Any]:
    recording = saved.recording
    event_counts = Counter(event.label for event in recording.events)
    first_events = {event.label: event for event in reversed(recording.events)}
    return {
        "path": str(saved.path),
        "format": saved.format,
        "simulated": bool(saved.listener),
        "duration": recording.duration_s,
        "samples": recording.count,
        **describe_sampling_rate(saved),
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
                "first_onset": first_events[label].sample / recording.rate_hz,
            }
            for label, count in sorted(event_counts.items())
        ],
        "gaps": len(saved.gaps),
        "lost_samples": sum(gap.length for gap in saved.gaps),
        "assumed": list(saved.assumed),
        "warnings": [*saved.warnings, *saved.clock.notes],
    }
