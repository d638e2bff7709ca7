"""Many recordings, read one at a time, of which only each trial's features are kept."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd

from bci_attention.analysis.batch import Batch, Notes, ReadOptions
from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.dataset.provenance import Provenance
from bci_attention.decoding.base import Inputs
from bci_attention.decoding.coherence import coherence_change
from bci_attention.decoding.pipeline import OnlinePipeline, Outcome
from bci_attention.decoding.trial import with_windows
from bci_attention.eeg.electrodes import check_names, is_scalp, site
from bci_attention.eeg.montage import Montage
from bci_attention.eeg.recording import Event
from bci_attention.errors import InputError
from bci_attention.evaluation.parallel import Workers
from bci_attention.evaluation.splitters import Labels
from bci_attention.io.readers import identify
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.events import REST
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.tasks.registry import trial_task_of

Extractor = Callable[[OnlinePipeline, Outcome], Any]
"""Returns what a study keeps of one trial. It is given a recording's trials in order."""
_ALL_WINDOWS: Final = 3000
_LEAST_TRIALS: Final = 4


@dataclass(frozen=True, eq=False)
class Cohort:
    """A row of ``trials`` and an item of ``features`` for each cued trial, in time order."""

    trials: pd.DataFrame
    features: list[Any]
    channels: tuple[str, ...]
    people: dict[str, tuple[Path, str]]
    """Each participant's dataset or file, and their label in it."""
    listeners: tuple[str, ...]

    @cached_property
    def labels(self) -> Labels:
        """The trials' sides and origins, as numbers."""
        keys = (["participant"], ["participant", "session"], ["carriers", "rest_s"])
        codes = (self.trials.groupby(key, dropna=False).ngroup().to_numpy() for key in keys)
        return Labels((self.trials["side"] == "right").to_numpy(), *codes)

    def conditions(self, column: str, warn: Callable[[str], None]) -> dict[Any, BoolArray]:
        """Return the trials of each value of a column that has enough, and warn of the rest."""
        found, sizes = {}, {}
        for value, part in self.trials.groupby(column, dropna=False, sort=column == "rest_s"):
            if pd.isna(value) or not _enough(part):
                why = "is unknown" if pd.isna(value) else f"is {value}: too few, or all one side"
                warn(f"Left out: {len(part)} trial(s) whose {column} {why}.")
            else:
                found[value] = self.trials.index.isin(part.index)
                sizes[value] = part["participant"].nunique()
        if len(set(sizes.values())) > 1:
            each = listed(f"{count} with {column} {value}" for value, count in sizes.items())
            warn(f"The groups are unequal: {each}. Each is used whole.")
        return found


def _enough(trials: pd.DataFrame) -> bool:
    return len(trials) >= _LEAST_TRIALS and trials["side"].nunique() == 2


def changes_at(windows: Sequence[int], decider: OnlinePipeline, outcome: Outcome) -> FloatArray:
    """Return the coherence change by window count, modulator and channel.

    A trial with too few clean windows gets zeros, which every subset leaves undecided.
    """
    trial = decider.clean(outcome)
    if trial is None:
        return np.zeros((len(windows), 2, len(decider.channels)))
    return np.array([coherence_change(with_windows(trial, count)) for count in windows])


@dataclass(frozen=True, eq=False)
class _Session:
    path: Path
    provenance: Provenance | None
    rows: list[dict[str, Any]]
    features: list[Any]
    notes: list[str]


def _read(reading: ReadOptions, extract: Extractor, inputs: Inputs, path: Path) -> _Session:
    features = []

    def keep(decider: OnlinePipeline, outcome: Outcome) -> None:
        extracted = extract(decider, outcome)
        if outcome.side:
            features.append(extracted)

    saved, paradigm = reading.open(path)
    task = trial_task_of(saved, paradigm)
    analyzer = task.analyze(saved, {}, extra_inputs=inputs, on_trial=keep)
    played_as = saved.provenance.paradigm if saved.provenance else paradigm
    known = saved.provenance or reading.design
    cued = [t for t in analyzer.timed_outcomes(saved.recording) if t.outcome.side]
    rows = [
        {
            "trial": trial.outcome.number,
            "side": trial.outcome.side,
            "usable": trial.outcome.index is not None,
            "played": trial.played,
            "window_s": paradigm.analysis.window_s,
            "overall_s": trial.overall_s,
            "carriers": _carriers(played_as) if known else None,
            "rest_s": played_as.trials.rest_s if known else _rest_s(saved.recording.events),
        }
        for trial in cued
    ]
    return _Session(path, saved.provenance, rows, features, analyzer.notes)


def _carriers(paradigm: Paradigm) -> str:
    return f"{paradigm.left.carrier_hz:g}/{paradigm.right.carrier_hz:g} Hz"


def _rest_s(events: Sequence[Event]) -> float:
    rests_s = [event.duration_s for event in events if event.label == REST]
    return float(round(np.median(rests_s))) if rests_s else np.nan


class CohortReader:
    """The recordings that a study was pointed at. ``notes`` gathers its warnings."""

    def __init__(
        self,
        paths: Sequence[Path],
        reading: ReadOptions,
        workers: Workers,
        note: Callable[[str], None],
    ) -> None:
        self.workers = workers
        notes = Notes(note)
        self.notes, self.warn = notes.texts, notes.warn
        self._batch = Batch(paths, reading, self.warn)
        self._reading = self._batch.options

    @property
    def chosen_channels(self) -> list[str] | None:
        """The channels that the user named, if any."""
        if "analysis.channels" not in self._reading.overrides:
            return None
        return check_names(self._reading.paradigm_of(None).analysis.channels)

    @property
    def have_pulses(self) -> bool:
        """Whether every recording's paradigm has pulses."""
        paradigms = map(self._reading.paradigm_of, self._batch.provenances.values() or [None])
        return all(paradigm.pulses.period_s for paradigm in paradigms)

    def usual_channels(self) -> list[str]:
        """Return the user's channels, or else those that most of the recordings' paradigms name."""
        paradigms = map(self._reading.paradigm_of, self._batch.provenances.values() or [None])
        return check_names(Counter(p.analysis.channels for p in paradigms).most_common(1)[0][0])

    def shared_channels(self) -> list[str]:
        """Return the scalp channels that are in working order in every readable recording."""
        found = list(self._batch.attempt(self._scalp_channels))
        everywhere = set.intersection(*map(set, found))
        if lacking := {
            name for names in found for at, name in names.items() if at not in everywhere
        }:
            self.warn(
                f"Missing, flat or bad in some recordings, so not used: {listed(sorted(lacking))}."
            )
        if not everywhere:
            raise InputError("The recordings share no electrode.", "Study them apart.")
        return [name for at, name in found[0].items() if at in everywhere]

    def _scalp_channels(self, path: Path) -> dict[str, str]:
        """Return a recording's working scalp channels, by their standard names."""
        saved, paradigm = self._reading.open(path)
        reference, aside = paradigm.analysis.reference, saved.aside
        montage = Montage(saved.recording.channels, reference, (), path.name, aside=aside)
        names = [name for name in montage.channels if name not in aside and is_scalp(name)]
        if not names:
            raise InputError(
                f"{path} has no electrode with a standard name.",
                Message("Name them with {}.", Option.LABELS),
            )
        return {site(name): name for name in names}

    def load(
        self,
        channels: Sequence[str],
        windows: int | None,
        extract: Extractor,
        *,
        first_only: bool = False,
        inputs: Inputs = Inputs.CLEAN_WINDOWS,
    ) -> Cohort:
        """Read every recording, with up to ``windows`` clean windows a trial, or all."""
        overrides = {
            "analysis.channels": list(channels),
            "analysis.windows": windows or _ALL_WINDOWS,
        }
        reading = replace(self._reading, overrides={**self._reading.overrides, **overrides})

        def in_parallel(read: Callable[[Path], Any], paths: list[Path]) -> list[Any]:
            # A worker may be in another folder.
            return self.workers.map("reading", read, [path.absolute() for path in paths])

        sessions = list(self._batch.each(partial(_read, reading, extract, inputs), in_parallel))
        for text, count in Counter(text for s in sessions for text in s.notes).items():
            first = next(session.path.name for session in sessions if text in session.notes)
            more = f" and {count - 1} more" if count > 1 else ""
            self.warn(Message("{}{}: {}", first, more, text))
        cohort = _assemble(sessions, tuple(channels), first_only=first_only)
        trials = cohort.trials
        if not _enough(trials):
            raise InputError(
                f"There are {len(trials)} cued trials, and a study needs at least "
                f"{_LEAST_TRIALS}, with both sides among them.",
                "Add recordings, or use `analyze` for these.",
            )
        if windows and (played := trials["played"].max()) < windows:
            self.warn(f"The trials hold {played} windows, so any larger count means {played}.")
        if unusable := int((~trials["usable"]).sum()):
            self.warn(
                f"{unusable} trial(s) had too few clean windows. Only `matched` and `hybrid` "
                "decide those."
            )
        return cohort


def _assemble(sessions: list[_Session], channels: tuple[str, ...], *, first_only: bool) -> Cohort:
    by_person: dict[tuple[Path, str], list[_Session]] = {}
    for session in sessions:
        by_person.setdefault(identify(session.path), []).append(session)
    people: dict[str, tuple[Path, str]] = {}
    rows, features = [], []
    for (home, label), own in by_person.items():
        name = label if label not in people else f"{label} ({len(people) + 1})"
        people[name] = (home, label)
        numbers = _session_numbers(own)
        trials = [
            ({"participant": name, "session": number, **row}, feature)
            for number, session in sorted(zip(numbers, own, strict=True), key=lambda pair: pair[0])
            for row, feature in zip(session.rows, session.features, strict=True)
        ]
        for row, feature in trials[:1] if first_only else trials:
            rows.append(row)
            features.append(feature)
    listeners = {s.provenance.source.listener for s in sessions if s.provenance}
    return Cohort(
        pd.DataFrame(rows), features, channels, people, tuple(sorted(filter(None, listeners)))
    )


def _session_numbers(sessions: list[_Session]) -> list[int]:
    """Return the numbers in the files' ``ses-`` labels, or else their order."""
    found = [re.search(r"_ses-\D*(\d+)_", session.path.name) for session in sessions]
    numbers = [int(match[1]) for match in found if match]
    parts = [session.provenance.trials_before if session.provenance else 0 for session in sessions]
    distinct = len(set(zip(numbers, parts, strict=False))) == len(sessions)
    return numbers if distinct else list(range(1, len(sessions) + 1))
