"""Analysing saved sessions, one recording in memory at a time."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from bci_attention.analysis.batch import Batch, Notes, ReadOptions
from bci_attention.analysis.results import Results
from bci_attention.dataset.provenance import Provenance
from bci_attention.decoding.registry import is_registered, make_decoders
from bci_attention.eeg.electrodes import modern_name
from bci_attention.messages import Message, Option, listed
from bci_attention.session.task import Analyzer, TaskResult
from bci_attention.tasks.attention import default_decoders
from bci_attention.tasks.registry import task_of_recording
from bci_attention.tasks.trials import TrialResult


def analyze_path(
    path: Path, options: ReadOptions, decoders: Sequence[str] | None, note: Callable[[str], None]
) -> Results:
    """Analyse a recording, or each in a folder, with the task that it belongs to.

    Parameters
    ----------
    path : Path
        A recording or a folder. In a folder, a recording that fails is named and left out.
    options : ReadOptions
        How to read the recordings.
    decoders : sequence of str or None
        The decoders to run. By default they are those that the sessions used.
    note : callable
        Is given each warning.

    Returns
    -------
    Results
        A part for each recording that could be analysed.

    Raises
    ------
    InputError
        If a decoder is unknown, or no recording can be analysed.
    """
    notes = Notes(note)
    defaults = default_decoders(options.paradigm_of(None))  # This also checks the settings.
    batch = Batch([path], options, notes.warn)
    names = decoders or _decoders_used(batch.provenances.values(), notes.warn)
    make_decoders(names)  # A wrong name is the user's fault, and not each recording's.

    def analyze(file: Path) -> TaskResult:
        nonlocal names
        saved, paradigm = batch.options.open_trials(file)
        task = task_of_recording(saved, paradigm)
        if not names and saved.provenance:  # None of the decoders that it used is registered.
            names = defaults
        chosen = names or task.default_decoders(saved)
        analyzer: Analyzer = task.analyze(saved, make_decoders(chosen))
        names = chosen  # The scores are pooled, so the first recording settles them for all.
        return analyzer.result(saved)

    parts = list(batch.each(analyze))
    sessions = [part for part in parts if isinstance(part, TrialResult)]
    others = [part for part in parts if not isinstance(part, TrialResult)]
    for part in (*sessions, *others):
        provenance = part.provenance
        replay_notes = provenance.notes if provenance and provenance.source.kind == "replay" else ()
        for text in (*replay_notes, *part.notes):
            batch.warn_of(part.path, text)
    _warn_of_pooling(sessions, options, notes.warn)
    return Results((*others, *sessions), tuple(notes.texts))


def _warn_of_pooling(
    sessions: Sequence[TrialResult], options: ReadOptions, warn: Callable[[str], None]
) -> None:
    """Warn if unlike sessions are pooled, or if no trial has the windows that were asked for."""
    if differences := _differences(sessions):
        warn(
            f"The scores pool sessions with different {listed(differences)}. "
            "Analyse them apart too."
        )
    n_played = max(
        (trial.played_windows for session in sessions for trial in session.trials), default=0
    )
    n_wanted = options.overrides.get("analysis.windows", 0)
    if 0 < n_played < n_wanted:
        warn(f"The trials hold {n_played} windows, so {n_wanted} could not be used.")


def _differences(sessions: Sequence[TrialResult]) -> list[str]:
    """Return what differs between sessions whose scores are pooled."""
    settings: dict[str, set[object]] = {
        "listeners": {session.listener for session in sessions},
        "modulators": {session.paradigm.modulators_hz for session in sessions},
        "electrodes": {
            frozenset(map(modern_name, session.decoded_channels)) for session in sessions
        },
        "window counts": {session.paradigm.analysis.windows for session in sessions},
    }
    return [name for name, values in settings.items() if len(values) > 1]


def _decoders_used(
    provenances: Iterable[Provenance | None], warn: Callable[[str], None]
) -> list[str]:
    """Return the registered decoders that the sessions used.

    Any others are only named in a warning, since a data file must not choose code to import.
    """
    used = dict.fromkeys(name for item in provenances if item for name in item.decoders)
    if unknown := [name for name in used if not is_registered(name)]:
        warn(
            Message(
                "To repeat the decisions of {}, name each with {}.",
                listed(unknown),
                Option.DECODERS,
            )
        )
    return [name for name in used if is_registered(name)]
