"""A recording's events: from wherever the lab kept them, under our names where they have any."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Final

import numpy as np

from bci_attention.eeg.electrodes import find_rows
from bci_attention.eeg.events import find_triggers, labels_called, list_codes
from bci_attention.eeg.losses import Filling
from bci_attention.eeg.recording import SAMPLE_DECIMALS, Event, StoredRecording
from bci_attention.errors import InputError
from bci_attention.io.channels import Described
from bci_attention.io.event_tables import read_event_list
from bci_attention.io.formats.base import Contents, Marker
from bci_attention.io.options import BAD, FileOptions
from bci_attention.io.sidecars import find_sidecar
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.events import is_ours

_BRAINVISION_TYPE: Final = re.compile(r"(?i)^(comment|stimulus|response|event|marker)/")
_SAME_EVENT_S: Final = 0.05


@dataclass(frozen=True, eq=False)
class EventFinder:
    """``raw`` has the file's own numbers, and ``sample_at`` places a time that a user gives."""

    path: Path
    contents: Contents
    raw: StoredRecording
    channels: Sequence[Described]
    filling: Filling
    sample_at: Callable[[float], float]
    warn: Callable[[str], None]

    def find(self, wanted: str | None, *, ours: bool) -> tuple[list[Event], list[str]]:
        """Return the events and their sources. A list replaces all but the file's BAD marks."""
        markers = self.contents.markers
        table = self._table(wanted)
        spoiled = [] if ours else [one for one in self._placed(markers) if one.is_bad]
        if table:
            return [*self._listed(table), *spoiled], [table.name]
        if wanted:
            chosen = [one for one in markers if one.source.casefold() == wanted.casefold()]
            chosen = chosen or self._triggers(self._row(wanted), named=True)
            return [*(e for e in self._placed(chosen) if not e.is_bad), *spoiled], [wanted]
        found = list(markers)
        for row, channel in enumerate(self.channels):
            if channel.role == "trigger":
                found += self._triggers(row, named=False)
        sources = (one.source for one in found if not one.code.lower().startswith(BAD))
        return self._placed(found), list(dict.fromkeys(sources))

    def _table(self, wanted: str | None) -> Path | None:
        if wanted:
            return Path(wanted) if Path(wanted).is_file() else None
        if table := find_sidecar(self.path, "events.tsv"):
            return table
        if any(_our_name(marker.code) for marker in self.contents.markers):
            return None
        stem = re.sub(r"(?i)([-_](raw|eeg))?\.\w+(\.gz)?$", "", self.path.name)
        endings = ("_events.tsv", "_events.csv", "-eve.fif", "_eve.fif", "-eve.txt", ".eve")
        beside = (
            self.path.with_name(start + end) for start in (self.path.stem, stem) for end in endings
        )
        return next((other for other in beside if other.is_file()), None)

    def _row(self, wanted: str) -> int:
        names = [channel.name for channel in self.channels]
        try:
            return find_rows(names, [wanted], "", "")[0]
        except InputError as error:
            known = {marker.source for marker in self.contents.markers}
            known |= {one.name for one in self.channels if one.role in ("trigger", "other")}
            others = f", or choose {listed(sorted(known), 'or')}" * bool(known)
            raise InputError(
                Message(
                    "{} {} is neither a file nor a channel or column of {}.",
                    Option.EVENTS,
                    wanted,
                    self.path,
                ),
                f"Check the path{others}.",
            ) from error

    def _triggers(self, row: int, *, named: bool) -> list[Marker]:
        name, found = self.channels[row].name, find_triggers(self.raw, row)
        if found is None:
            text = Message(
                "{} changes too often to hold event codes. Name another with {}.",
                name,
                Option.EVENTS,
            )
            if named:
                raise InputError(f"In {self.path}, {text}")
            self.warn(text)
        return [Marker(code, sample, source=name) for sample, code in found or ()]

    def _place(self, sample: float) -> float:
        return round(float(self.filling.place(np.array(sample))), SAMPLE_DECIMALS)

    def _placed(self, markers: Sequence[Marker]) -> list[Event]:
        rate_hz = self.raw.rate_hz
        return [Event(m.code, self._place(m.sample), m.duration_s, rate_hz) for m in markers]

    def _listed(self, table: Path) -> list[Event]:
        file_rate_hz, events = self.raw.rate_hz, []
        for one in read_event_list(table, self.contents.first_sample):
            place = self._place if one.in_samples else self.sample_at
            sample = round(place(one.onset), SAMPLE_DECIMALS)
            events.append(Event(one.code, sample, one.duration_s, one.rate_hz or file_rate_hz))
        # One event's rate can be far out, where a stalled stream came in a burst.
        usual_hz = median([event.rate_hz for event in events] or [file_rate_hz])
        if abs(usual_hz / file_rate_hz - 1) > 0.1:
            raise InputError(
                f"In {table}, rate_hz is {usual_hz:g} but the recording has {file_rate_hz:g} Hz. "
                "If it was resampled, delete that column."
            )
        count = self.raw.count + self.filling.total
        if late := [event for event in events if event.sample > count + file_rate_hz]:
            text = (
                f"{len(late)} of the {len(events)} events in {table.name} begin after the "
                f"recording's end at {count / file_rate_hz:.0f} s. Check that the table is this "
                "recording's, and that its times are seconds; otherwise call the column "
                "onset_ms or sample."
            )
            if (len(late) >= len(events) - 1 and len(events) > 2) or len(late) == len(events):
                raise InputError(f"For {self.path.name}, {text}")
            self.warn(text)
        return events


def _our_name(code: str) -> str | None:
    plain = re.sub(r"\s*/\s*", "/", _BRAINVISION_TYPE.sub("", code).strip()).lower()
    return next(filter(is_ours, (plain, re.sub(r"[\s_-]+", "/", plain, count=1))), None)


def _mapping(
    events: Sequence[Event], options: FileOptions, source: str, warn: Callable[[str], None]
) -> dict[str, str]:
    labels = {event.label for event in events}
    names: dict[str, str] = {}
    lacking = []
    for code, name in options.event_names.items():
        found = labels_called(labels, code, source)
        lacking += [repr(code)] * (not found)
        for label in found:
            if names.setdefault(label, name) != name:
                raise InputError(
                    Message(
                        "{} calls {!r} both {} and {}.",
                        Option.EVENT_NAMES,
                        label,
                        names[label],
                        name,
                    ),
                    "Keep one.",
                )
    if lacking:
        text = f"has no event {listed(lacking, 'or')}. {list_codes(events)}"
        if not (options.one_of_many and names):
            raise InputError(f"{source} {text}")
        warn(f"It {text}")
    return names


def name_events(
    events: Sequence[Event], options: FileOptions, source: str, warn: Callable[[str], None]
) -> list[Event]:
    """Return the events in order, with the user's mapping applied and our names tidied."""
    names = _mapping(events, options, source, warn)
    named, latest = [], dict[str, float]()
    for event in sorted(events, key=lambda event: event.sample):
        plain = _BRAINVISION_TYPE.sub("", event.label).strip()
        label = names.get(event.label) or _our_name(event.label)
        if label == BAD:
            label = f"BAD_{event.label}"
        elif label and names:
            # An annotation and a trigger may mark one event, a few samples apart.
            if event.sample - latest.get(label, -np.inf) < _SAME_EVENT_S * event.rate_hz:
                continue
            latest[label] = event.sample
        elif plain.lower().startswith(BAD):
            label = plain
        named.append(replace(event, label=label or event.label))
    return named
