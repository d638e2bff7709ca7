"""Placing the steps that had begun when a journal broke off, as the session would have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import SAMPLE_DECIMALS, Event
from bci_attention.eeg.timeline import Gap, Timeline


@dataclass(frozen=True, eq=False)
class Tail:
    """The last raw stamps, from the received sample ``first``.

    ``offsets`` holds each clock offset, after the index of the first sample that it is for.
    """

    first: int
    stamps_s: FloatArray
    offsets: Sequence[tuple[int, float]]
    declared_rate_hz: float

    @property
    def stop(self) -> int:
        """How many samples were received in all."""
        return self.first + self.stamps_s.size

    def time_s(self, index: int) -> float:
        """Return this machine's time at a received sample, or at the nearest in the tail."""
        index = min(max(index, self.first), self.stop - 1)
        return float(self.stamps_s[index - self.first]) + self._offset_s(index)

    def _offset_s(self, index: int) -> float:
        return next((offset_s for at, offset_s in self.offsets[::-1] if at <= index), 0.0)

    def timeline(self, start: int) -> Timeline:
        """Return a timeline that began at a received sample."""
        timeline = Timeline(self.declared_rate_hz)
        edges = sorted({start, self.stop, *(at for at, _ in self.offsets if start < at)})
        for low, high in pairwise(edges):
            timeline.add(self.stamps_s[low - self.first : high - self.first], self._offset_s(low))
        return timeline


def _received_before(sample: float, gaps: Sequence[Gap]) -> int:
    index = ceil(sample)
    for gap in gaps:
        if gap.index < index:
            index = max(gap.index, index - gap.length)
    return index


def place_unfinished(
    tail: Tail, markers: Sequence[tuple[str, float]], finished: Sequence[Event], gaps: Sequence[Gap]
) -> tuple[list[Event], list[Gap]]:
    """Return an event for each marker after the finished steps, and all gaps, old and new.

    Each lasts until the next, or until the EEG ends.
    """
    after_s, placed = -np.inf, 0
    if finished:
        last = max(finished, key=lambda event: event.sample)
        after_s = tail.time_s(_received_before((last.sample + last.end_sample) / 2, gaps))
        placed = min(_received_before(last.end_sample + 1, gaps), tail.stop)
    end_s = tail.time_s(tail.stop)
    begun = [(label, onset_s) for label, onset_s in markers if after_s < onset_s < end_s]
    # From the last known gap on, so that none is found twice.
    start = min(max([tail.first, *(gap.index for gap in gaps)]), tail.stop - 1)
    timeline, shift = tail.timeline(start), start + sum(gap.length for gap in gaps)
    timeline.placed = max(placed - start, 0)
    events = []
    for (label, onset_s), (_, next_s) in pairwise([*begun, ("", end_s)]):
        if event := timeline.place(label, onset_s, max(next_s - onset_s, 0), force=True):
            events.append(replace(event, sample=round(event.sample + shift, SAMPLE_DECIMALS)))
    late = [replace(gap, index=gap.index + start) for gap in timeline.gaps]
    return events, [*gaps, *late]
