"""From the amplifier's chunks to the journal, and to an excerpt for each finished event."""

from collections import deque

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.dataset.journal import Journal
from bci_attention.devices.protocols import Amplifier
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.timeline import Timeline, fill_gaps, gap_events
from bci_attention.protocol.paradigm import MAX_SOUND_S
from bci_attention.protocol.schedule import Step
from bci_attention.session.observer import Observer

_OVERLAP_S = 5
"""Kept from before an event's end, as a late sound overlaps the next."""
_KEPT_S = MAX_SOUND_S + 30
"""No sound is longer, so older samples belong to a wait, which nothing analyses."""


class Recorder:
    """Journals every sample, and keeps only the recent ones in memory."""

    def __init__(
        self, amplifier: Amplifier, journal: Journal, observer: Observer | None = None
    ) -> None:
        self.latest_s = -np.inf
        """The time of the newest sample."""
        self.received = 0
        """How many samples have come."""
        self.timeline = Timeline(amplifier.rate_hz)
        self._amplifier = amplifier
        self._journal = journal
        self._observer = observer or Observer()
        self._recent: deque[FloatArray] = deque()
        self._first = 0
        self._journalled_gaps = 0

    def pull(self, now_s: float) -> bool:
        """Record what has arrived, and return whether anything had."""
        chunk = self._amplifier.read(now_s)
        if not chunk.stamps_s.size:
            return False
        self.timeline.add(chunk.stamps_s, chunk.clock_offset_s)
        self._recent.append(chunk.samples_uv)
        self.latest_s = float(chunk.stamps_s[-1]) + chunk.clock_offset_s
        self.received += chunk.stamps_s.size
        oldest = self.received - _KEPT_S * self._amplifier.rate_hz
        while self._first + self._recent[0].shape[1] < oldest:
            self._first += self._recent.popleft().shape[1]
        self._journal.add_chunk(chunk)  # Last, as it may raise, and the timeline must keep in step.
        self._observer.received(chunk.samples_uv, self._amplifier.channels, self._amplifier.rate_hz)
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
        for placed in (*targets, event):  # A journal that is cut has no trial without them.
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
        self._recent = deque([samples[:, self._first - first :].copy()])
        return excerpt, event
