"""From the amplifier's chunks to the journal, and to an excerpt for each finished event."""

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.devices.protocols import Amplifier
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.timeline import Timeline, fill_gaps, gap_events
from bci_attention.protocol.schedule import Step
from bci_attention.storage.journal import Journal

_OVERLAP_S = 5
"""Kept from before an event's end, as a late sound overlaps the next."""


class Recorder:
    """Journals every sample, and keeps only the recent ones in memory."""

    def __init__(self, amplifier: Amplifier, journal: Journal) -> None:
        self.latest_s = -np.inf
        """The time of the newest sample."""
        self.timeline = Timeline(amplifier.rate_hz)
        self._amplifier = amplifier
        self._journal = journal
        self._recent: list[FloatArray] = []
        self._first = 0
        self._journalled_gaps = 0

    def pull(self, now_s: float) -> bool:
        """Record what has arrived, and return whether anything had."""
        chunk = self._amplifier.read(now_s)
        if not chunk.stamps_s.size:
            return False
        self._journal.add_chunk(chunk)
        self.timeline.add(chunk.stamps_s, chunk.clock_offset_s)
        self._recent.append(chunk.samples_uv)
        self.latest_s = float(chunk.stamps_s[-1]) + chunk.clock_offset_s
        return True

    def finish_event(
        self, step: Step, onset_s: float, *, force: bool
    ) -> tuple[Recording, Event] | None:
        """Return an event and an excerpt that holds it, or ``None`` until its samples are here."""
        event = self.timeline.place(step.label, onset_s, step.duration_s, force=force)
        if event is None:
            return None
        gaps, first = self.timeline.gaps, self._first
        for gap in gaps[self._journalled_gaps :]:
            self._journal.add_gap(gap)
        self._journalled_gaps = len(gaps)
        targets = [
            event.inner(target.label, target.onset_s, target.duration_s)
            for target in step.target_steps
            if target.end_s <= step.duration_s
        ]
        for placed in (event, *targets):
            self._journal.add_event(placed)

        samples = np.hstack(self._recent)
        excerpt = Recording(
            fill_gaps(samples, gaps, first),
            self._amplifier.channels,
            event.rate_hz,
            (*gap_events(gaps, event.rate_hz), *targets),
            first_sample=first + sum(gap.length for gap in gaps if gap.index <= first),
        )
        self._first = max(first, self.timeline.placed - round(_OVERLAP_S * event.rate_hz))
        self._recent = [samples[:, self._first - first :]]
        return excerpt, event
