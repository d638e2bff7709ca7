"""Reading a cohort's recordings into one table of cued trials, with features for each.

Each worker reads one recording at a time and keeps only its trials' features, so that a cohort's
EEG never has to fit in memory.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd

from bci_attention.analysis.batch import Batch, Notes, ReadOptions, distinct_names
from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.dataset.provenance import Provenance, simulated_listener
from bci_attention.decoding.coherence import coherence_change
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.pipeline import Outcome, TrialPipeline
from bci_attention.decoding.trial import with_windows
from bci_attention.eeg.electrodes import check_electrodes, is_scalp, modern_name
from bci_attention.eeg.montage import Montage
from bci_attention.errors import InputError
from bci_attention.evaluation.parallel import Workers
from bci_attention.evaluation.session_trials import (
    CohortRecording,
    Extractor,
    SessionTrials,
    Stimuli,
    read_features,
    read_session,
    stimuli_of,
)
from bci_attention.evaluation.splitters import TrialLabels
from bci_attention.io.readers import bids_session_number, identify_participant
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.paradigm import MAX_WINDOWS, Paradigm

_MIN_TRIALS: Final = 4
"""The fewest cued trials that can be studied: enough for two of each side."""


@dataclass(frozen=True, eq=False)
class Cohort:
    """The cued trials of many participants, each participant's in time order.

    Attributes
    ----------
    trials : DataFrame
        A row for each trial, with the columns ``participant``, ``session``, ``trial``, ``side``,
        ``usable`` (whether it has enough clean windows), ``played`` (its number of windows),
        ``played_s``, ``window_s``, ``overall_s`` (from its cue to the next), ``rate_hz``,
        ``carriers``, ``rest_s`` and its ``outcome``, which holds no EEG.
    features : list, length n_trials
        What the extractor returned for each trial.
    channels : tuple of str
        The electrodes that were analysed.
    people : dict of str to (Path, str)
        Each participant's dataset or file, and their label in it.
    listeners : tuple of str
        The presets of any simulated listeners.
    recordings : dict of str to list of CohortRecording
        Each participant's recordings, in the order of their trials.
    """

    trials: pd.DataFrame
    features: list[Any]
    channels: tuple[str, ...]
    people: dict[str, tuple[Path, str]]
    listeners: tuple[str, ...]
    recordings: dict[str, list[CohortRecording]] = field(default_factory=dict)

    @cached_property
    def labels(self) -> TrialLabels:
        """Each trial's side, participant, session and condition, as numbers."""
        keys = (["participant"], ["participant", "session"], ["carriers", "rest_s"])
        codes = (self.trials.groupby(key, dropna=False).ngroup().to_numpy() for key in keys)
        return TrialLabels((self.trials["side"] == "right").to_numpy(), *codes)

    def conditions(self, column: str, warn: Callable[[str], None]) -> dict[Any, BoolArray]:
        """Split the trials by the value of a column.

        A value with too few trials, or with only one side, is left out with a warning.

        Returns
        -------
        dict of value to ndarray of bool, shape (n_trials,)
            Which trials have each value.
        """
        masks, sizes = {}, {}
        for value, part in self.trials.groupby(column, dropna=False, sort=column == "rest_s"):
            if pd.isna(value) or not _has_enough_trials(part):
                why = "is unknown" if pd.isna(value) else f"is {value}: too few, or all one side"
                warn(f"Left out: {len(part)} trial(s) whose {column} {why}.")
            else:
                masks[value] = self.trials.index.isin(part.index)
                sizes[value] = part["participant"].nunique()
        if len(set(sizes.values())) > 1:
            each = listed(f"{count} with {column} {value}" for value, count in sizes.items())
            warn(f"The groups are unequal: {each}. Each is used whole.")
        return masks


def _has_enough_trials(trials: pd.DataFrame) -> bool:
    return len(trials) >= _MIN_TRIALS and trials["side"].nunique() == 2


def coherence_changes(
    windows: Sequence[int], pipeline: TrialPipeline, outcome: Outcome
) -> FloatArray:
    """Return a trial's change in MSC from its calibration, at each window count.

    Parameters
    ----------
    windows : sequence of int
        The numbers of clean windows to use.
    pipeline : TrialPipeline
        The pipeline that has just analysed the trial.
    outcome : Outcome
        The trial's outcome.

    Returns
    -------
    ndarray, shape (n_window_counts, n_modulators, n_channels)
        A trial with too few clean windows gets zeros, which every subset leaves undecided.
    """
    trial = pipeline.clean_trial(outcome)
    if trial is None:
        return np.zeros((len(windows), 2, len(pipeline.channels)))
    return np.array([coherence_change(with_windows(trial, count)) for count in windows])


class CohortReader:
    """Reads the recordings that a study was pointed at.

    Parameters
    ----------
    paths : sequence of Path
        Recordings, or folders of them.
    options : ReadOptions
        How to read them.
    workers : Workers
        Where to run the reading, and the study's own work.
    note : callable
        Is given each warning.

    Attributes
    ----------
    warn : callable
        Shows a warning, and keeps it for the findings.
    notes : list of str
        The warnings so far.
    cohort : Cohort or None
        The trials that were loaded last.
    max_windows : int or None
        The most clean windows that were kept of each of them. None is all.
    filter_channels : list of tuple of str
        Each set of electrodes that spatial filters have read.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        options: ReadOptions,
        workers: Workers,
        note: Callable[[str], None],
    ) -> None:
        self.workers = workers
        notes = Notes(note)
        self.notes, self.warn = notes.texts, notes.warn
        self._batch = Batch(paths, options, self.warn)
        self._options = self._batch.options
        self.cohort: Cohort | None = None
        self.max_windows: int | None = None
        self.filter_channels: list[tuple[str, ...]] = []

    @property
    def chosen_channels(self) -> list[str] | None:
        """The channels that the user named, if any."""
        if "analysis.channels" not in self._options.overrides:
            return None
        return check_electrodes(self._options.paradigm_of(None).analysis.channels)

    def stimuli(self) -> Stimuli:
        """Return what the readable recordings all have to decode."""
        each = list(self._batch.attempt(partial(stimuli_of, self._options), self._in_parallel))
        return Stimuli(
            pulses=all(one.pulses for one in each),
            marked_pulses=all(one.marked_pulses for one in each),
            unknown_sounds=any(one.unknown_sounds for one in each),
            no_tones=next((one.no_tones for one in each if one.no_tones), None),
        )

    def usual_channels(self) -> list[str]:
        """Return the user's channels, or else those that most of the recordings' paradigms name."""
        counts = Counter(paradigm.analysis.channels for paradigm in self.paradigms())
        return check_electrodes(counts.most_common(1)[0][0])

    @property
    def provenances(self) -> list[Provenance | None]:
        """How each usable recording was made, where one of our sessions made it."""
        return list(self._batch.provenances.values())

    def paradigms(self) -> list[Paradigm]:
        """Return the settings that each usable recording is read with."""
        provenances = self._batch.provenances.values() or [None]
        return [self._options.paradigm_of(provenance) for provenance in provenances]

    def shared_channels(self) -> list[str]:
        """Return the scalp channels that are in working order in every readable recording."""
        by_recording = list(self._batch.attempt(self._scalp_channels))
        shared = set.intersection(*map(set, by_recording))
        lacking = {
            name
            for channels in by_recording
            for electrode, name in channels.items()
            if electrode not in shared
        }
        if lacking:
            self.warn(
                f"Missing, flat or bad in some recordings, so not used: {listed(sorted(lacking))}."
            )
        if not shared:
            raise InputError("The recordings share no electrode.", "Study them apart.")
        return [name for electrode, name in by_recording[0].items() if electrode in shared]

    def _scalp_channels(self, path: Path) -> dict[str, str]:
        """Return a recording's working scalp channels, by their standard names."""
        saved, paradigm = self._options.open(path)
        reference, excluded = paradigm.analysis.reference, saved.excluded_channels
        montage = Montage(saved.recording.channels, reference, (), path.name, excluded=excluded)
        names = [name for name in montage.channels if name not in excluded and is_scalp(name)]
        if not names:
            raise InputError(
                f"{path} has no electrode with a standard name.",
                Message("Name them with {}.", Option.LABELS),
            )
        return {modern_name(name): name for name in names}

    def load(
        self,
        channels: Sequence[str],
        windows: int | None,
        extract: Extractor,
        *,
        first_only: bool = False,
        inputs: Inputs = Inputs.CLEAN_WINDOWS,
        with_evoked: bool = False,
    ) -> Cohort:
        """Read every recording, and extract the features of its cued trials.

        Parameters
        ----------
        channels : sequence of str
            The electrodes to analyse. An artefact on any of them rejects a window.
        windows : int or None
            The most clean windows to keep of each trial. None keeps all.
        extract : Extractor
            Returns a trial's features. It is sent to the workers, so it must be picklable.
        first_only : bool
            Whether to keep only each participant's first trial.
        inputs : Inputs
            What the trials must hold for ``extract``.
        with_evoked : bool
            Whether to average the responses to any pulses.

        Returns
        -------
        Cohort
            The trials. A recording that cannot be used is named in a warning and left out.

        Raises
        ------
        InputError
            If there are too few cued trials, or all have the same side.
        """
        options = self._options_for(channels, windows)
        read = partial(read_session, options, extract, inputs, with_evoked)
        sessions = list(self._batch.each(read, self._in_parallel))
        self._warn_once_each(sessions)
        cohort = _assemble_cohort(sessions, tuple(channels), first_only=first_only)
        trials = cohort.trials
        if not _has_enough_trials(trials):
            raise InputError(
                f"There are {len(trials)} cued trials, and a study needs at least "
                f"{_MIN_TRIALS}, with both sides among them.",
                "Add recordings, or use `analyze` for these.",
            )
        if windows and (played := trials["played"].max()) < windows:
            self.warn(f"The trials hold {played} windows, so any larger count means {played}.")
        if Inputs.CLEAN_WINDOWS in inputs and (unusable := int((~trials["usable"]).sum())):
            self.warn(
                f"{unusable} trial(s) had too few clean windows, and are not trained on. The "
                "decoders that use the artefact rule leave them undecided."
            )
        self.cohort, self.max_windows = cohort, windows
        self.filter_channels += (session.filter_channels for session in sessions)
        return cohort

    def feature_reader(
        self, channels: Sequence[str], windows: int | None, extract: Extractor, inputs: Inputs
    ) -> Callable[[Path], list[Any]]:
        """Return a picklable function that reads one recording as `load` does, for its features."""
        return partial(read_features, self._options_for(channels, windows), extract, inputs)

    def _options_for(self, channels: Sequence[str], windows: int | None) -> ReadOptions:
        overrides = {
            "analysis.channels": list(channels),
            "analysis.windows": windows or MAX_WINDOWS,
        }
        return replace(self._options, overrides={**self._options.overrides, **overrides})

    def _in_parallel(self, read: Callable[[Path], Any], paths: list[Path]) -> list[Any]:
        # A worker may be in another folder.
        return self.workers.map("reading", read, [path.absolute() for path in paths])

    def _warn_once_each(self, sessions: Sequence[SessionTrials]) -> None:
        """Give each of the sessions' warnings once, with the first recording that has it."""
        counts = Counter(text for session in sessions for text in session.notes)
        for text, count in counts.items():
            first = next(
                session.recording.path.name for session in sessions if text in session.notes
            )
            more = f" and {count - 1} more" if count > 1 else ""
            self.warn(Message("{}{}: {}", first, more, text))


def _assemble_cohort(
    sessions: list[SessionTrials], channels: tuple[str, ...], *, first_only: bool
) -> Cohort:
    by_participant: dict[tuple[Path, str], list[SessionTrials]] = {}
    for session in sessions:
        by_participant.setdefault(identify_participant(session.recording.path), []).append(session)
    people = {name: person for person, name in distinct_names(by_participant).items()}
    rows, features, recordings = [], [], {}
    for name, person in people.items():
        own_sessions = by_participant[person]
        numbered = zip(_session_numbers(own_sessions), own_sessions, strict=True)
        in_order = sorted(numbered, key=lambda pair: pair[0])
        if any(session.rows for session in own_sessions):
            recordings[name] = [session.recording for _, session in in_order if session.rows]
        trials = [
            ({"participant": name, "session": number, **row}, feature)
            for number, session in in_order
            for row, feature in zip(session.rows, session.features, strict=True)
        ]
        for row, feature in trials[:1] if first_only else trials:
            rows.append(row)
            features.append(feature)
    presets = {simulated_listener(one.recording.path, one.provenance) for one in sessions}
    listeners = tuple(sorted(filter(None, presets)))
    return Cohort(pd.DataFrame(rows), features, channels, people, listeners, recordings)


def _session_numbers(sessions: list[SessionTrials]) -> list[int]:
    """Return the numbers in the files' ``ses-`` labels, or else their order."""
    labelled = (bids_session_number(session.recording.path) for session in sessions)
    numbers = [number for number in labelled if number is not None]
    # The parts of a resumed session share its number, and differ in their first trial.
    parts = [session.provenance.trials_before if session.provenance else 0 for session in sessions]
    distinct = len(set(zip(numbers, parts, strict=False))) == len(sessions)
    return numbers if distinct else list(range(1, len(sessions) + 1))
