"""Finding a recording's events, and giving them our names.

A lab may keep its events in a table beside the recording, in the file's own markers or on a
trigger channel. `EventFinder` chooses among these, and places each event at a sample of the
recording. `name_events` then maps the lab's codes to our names, such as ``listen/left``.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Final

import numpy as np

from bci_attention.eeg.electrodes import pick_channels
from bci_attention.eeg.events import describe_codes, find_triggers, match_labels
from bci_attention.eeg.gaps import GapMap
from bci_attention.eeg.recording import SAMPLE_DECIMALS, Event, LazyRecording
from bci_attention.errors import InputError
from bci_attention.io.channels import ChannelInfo
from bci_attention.io.event_tables import read_event_list
from bci_attention.io.formats.base import FileContents, Marker
from bci_attention.io.options import BAD_EVENT, FileOptions
from bci_attention.io.sidecars import find_sidecar
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.events import is_known_event

_TABLE_ENDINGS: Final = ("_events.tsv", "_events.csv", "-eve.fif", "_eve.fif", "-eve.txt", ".eve")
"""How a file of events beside a recording may be named, in order of preference."""
_RECORDING_ENDING: Final = re.compile(r"(?i)([-_](raw|eeg))?\.\w+(\.gz)?$")
_BRAINVISION_TYPE: Final = re.compile(r"(?i)^(comment|stimulus|response|event|marker)/")
_RATE_TOLERANCE: Final = 0.1
"""The fraction by which the rate in a table may differ from the recording's."""
_SAME_EVENT_S: Final = 0.05
"""An annotation and a trigger may mark one event, up to this far apart."""


@dataclass(frozen=True, eq=False)
class EventFinder:
    """Collects the events of one recording.

    Attributes
    ----------
    path : Path
        The recording.
    contents : Contents
        What its reader found, including the markers.
    raw : StoredRecording
        The file's own numbers, before units are converted or lost samples are filled in.
    channels : sequence of Described
        The name and the role of each row of ``raw``.
    filling : Filling
        Maps the file's samples to the recording's, in which lost samples are filled in.
    sample_at : callable
        Maps a time in seconds, as a user reads it off the file, to the recording's sample.
    warn : callable
        Takes each warning.
    """

    path: Path
    contents: FileContents
    raw: LazyRecording
    channels: Sequence[ChannelInfo]
    filling: GapMap
    sample_at: Callable[[float], float]
    warn: Callable[[str], None]

    def find(self, source: str | None, *, ours: bool) -> tuple[list[Event], list[str]]:
        """Return the recording's events, under the lab's own codes.

        A table, or a source that the user names, replaces all of the file's markers except those
        that mark bad samples.

        Parameters
        ----------
        source : str or None
            A file of events, or the name of a channel, column or stream. With None, a table
            beside the recording is used, or else all markers and trigger channels.
        ours : bool
            Whether one of our sessions saved the recording, so that its table is complete and
            the file's bad marks are not added to it.

        Returns
        -------
        events : list of Event
            In no particular order.
        sources : list of str
            The names of the table, channels, columns or streams that they came from.
        """
        markers = self.contents.markers
        table = self._find_table(source)
        bad_marks = [] if ours else [event for event in self._as_events(markers) if event.is_bad]
        if table:
            return [*self._table_events(table), *bad_marks], [table.name]
        if source:
            chosen = [marker for marker in markers if marker.source.casefold() == source.casefold()]
            if not chosen:
                chosen = self._trigger_markers(self._channel_row(source), required=True)
            events = [event for event in self._as_events(chosen) if not event.is_bad]
            return [*events, *bad_marks], [source]
        found = list(markers)
        for row, channel in enumerate(self.channels):
            if channel.role == "trigger":
                found += self._trigger_markers(row, required=False)
        sources = (
            marker.source for marker in found if not marker.code.lower().startswith(BAD_EVENT)
        )
        return self._as_events(found), list(dict.fromkeys(sources))

    def _find_table(self, source: str | None) -> Path | None:
        if source:
            return Path(source) if Path(source).is_file() else None
        if table := find_sidecar(self.path, "events.tsv"):
            return table
        if any(_standard_label(marker.code) for marker in self.contents.markers):
            return None
        for stem in (self.path.stem, _RECORDING_ENDING.sub("", self.path.name)):
            for ending in _TABLE_ENDINGS:
                if (table := self.path.with_name(stem + ending)).is_file():
                    return table
        return None

    def _channel_row(self, source: str) -> int:
        names = [channel.name for channel in self.channels]
        try:
            return pick_channels(names, [source], "", Option.EVENTS)[0]
        except InputError as error:
            known = {marker.source for marker in self.contents.markers}
            known |= {
                channel.name for channel in self.channels if channel.role in ("trigger", "other")
            }
            alternatives = f", or choose {listed(sorted(known), 'or')}" if known else ""
            raise InputError(
                Message(
                    "{} is neither a file nor a channel or column of {}.",
                    Option.EVENTS.set_to(source),
                    self.path,
                ),
                f"Check the path{alternatives}.",
            ) from error

    def _trigger_markers(self, row: int, *, required: bool) -> list[Marker]:
        """Return a channel's codes. One that holds a signal is an error only if ``required``."""
        name, triggers = self.channels[row].name, find_triggers(self.raw, row)
        if triggers is not None:
            return [Marker(code, sample, source=name) for sample, code in triggers]
        error = InputError(
            f"{name} changes too often to hold event codes.",
            Message("Name another with {}.", Option.EVENTS),
        )
        if required:
            raise error.with_context(f"In {self.path}, ")
        self.warn(error.message)
        return []

    def _recording_sample(self, file_sample: float) -> float:
        return round(float(self.filling.place(np.array(file_sample))), SAMPLE_DECIMALS)

    def _as_events(self, markers: Sequence[Marker]) -> list[Event]:
        rate_hz = self.raw.rate_hz
        return [
            Event(marker.code, self._recording_sample(marker.sample), marker.duration_s, rate_hz)
            for marker in markers
        ]

    def _table_events(self, table: Path) -> list[Event]:
        file_rate_hz = self.raw.rate_hz
        events = []
        for row in read_event_list(table, self.contents.first_sample):
            to_sample = self._recording_sample if row.in_samples else self.sample_at
            sample = round(to_sample(row.onset), SAMPLE_DECIMALS)
            events.append(Event(row.code, sample, row.duration_s, row.rate_hz or file_rate_hz))
        self._check_rate(table, events)
        self._check_onsets(table, events)
        return events

    def _check_rate(self, table: Path, events: Sequence[Event]) -> None:
        file_rate_hz = self.raw.rate_hz
        # One event's rate can be far out, where a stalled stream came in a burst.
        median_hz = median([event.rate_hz for event in events] or [file_rate_hz])
        if abs(median_hz / file_rate_hz - 1) > _RATE_TOLERANCE:
            raise InputError(
                f"In {table}, rate_hz is {median_hz:g} but the recording has {file_rate_hz:g} Hz.",
                "If it was resampled, delete that column.",
            )

    def _check_onsets(self, table: Path, events: Sequence[Event]) -> None:
        """Warn of events over a second past the end, and refuse a table of little else."""
        file_rate_hz = self.raw.rate_hz
        n_samples = self.raw.count + self.filling.total
        n_late = sum(event.sample > n_samples + file_rate_hz for event in events)
        if not n_late:
            return
        error = InputError(
            f"{n_late} of the {len(events)} events in {table.name} begin after the recording's "
            f"end at {n_samples / file_rate_hz:.0f} s.",
            "Check that the table is this recording's, and that its times are seconds; otherwise "
            "call the column onset_ms or sample.",
        )
        n_in_time = len(events) - n_late
        if n_in_time == 0 or (n_in_time == 1 and len(events) > 2):
            raise error.with_context(f"For {self.path.name}, ")
        self.warn(error.message)


def name_events(
    events: Sequence[Event], options: FileOptions, source: str, warn: Callable[[str], None]
) -> list[Event]:
    """Apply the user's names to events, and standardise the spelling of ours.

    Parameters
    ----------
    events : sequence of Event
        The events under the lab's own codes.
    options : FileOptions
        Its ``event_names`` maps codes to our names.
    source : str
        The file's name, for messages.
    warn : callable
        Takes each warning.

    Returns
    -------
    list of Event
        In order of onset. Where codes are mapped, two marks of one event become one.

    Raises
    ------
    InputError
        If a code is given two names, or is not in the recording.
    """
    names = _names_by_label(events, options, source, warn)
    named = []
    last_samples: dict[str, float] = {}
    for event in sorted(events, key=lambda event: event.sample):
        description = _without_marker_type(event.label)
        label = names.get(event.label) or _standard_label(event.label)
        if label == BAD_EVENT:
            label = f"BAD_{event.label}"
        elif label and names:
            if event.sample - last_samples.get(label, -np.inf) < _SAME_EVENT_S * event.rate_hz:
                continue
            last_samples[label] = event.sample
        elif description.lower().startswith(BAD_EVENT):
            label = description
        named.append(replace(event, label=label or event.label))
    return named


def _names_by_label(
    events: Sequence[Event], options: FileOptions, source: str, warn: Callable[[str], None]
) -> dict[str, str]:
    """Return the user's name for each label that one of their codes stands for."""
    labels = {event.label for event in events}
    names: dict[str, str] = {}
    missing = []
    for code, name in options.event_names.items():
        matches = match_labels(labels, code, source)
        if not matches:
            missing.append(repr(code))
        for label in matches:
            first_name = names.setdefault(label, name)
            if first_name != name:
                raise InputError(
                    Message(
                        "{} calls {!r} both {} and {}.", Option.EVENT_NAMES, label, first_name, name
                    ),
                    "Keep one.",
                )
    if missing:
        error = InputError(
            f"has no event {listed(missing, 'or')}.", describe_codes(events), Option.EVENT_NAMES
        )
        if not (options.in_batch and names):
            raise error.with_context(f"{source} ")
        warn(error.with_context("It ").message)
    return names


def _standard_label(code: str) -> str | None:
    """Return our name for a code that is a spelling of one, such as ``Listen_Left``."""
    label = re.sub(r"\s*/\s*", "/", _without_marker_type(code)).lower()
    with_slash = re.sub(r"[\s_-]+", "/", label, count=1)
    return next(filter(is_known_event, (label, with_slash)), None)


def _without_marker_type(code: str) -> str:
    """Remove the type that precedes a BrainVision marker's description, such as ``Comment/``."""
    return _BRAINVISION_TYPE.sub("", code).strip()
