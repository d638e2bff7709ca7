"""`inspect`, and the recovery of interrupted sessions that comes before any reading.

Every command that reads a recording imports this module. The tasks, decoders and reports are slow
to load, so it imports them only when there is a session to report on.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from bci_attention.analysis.batch import ReadOptions
from bci_attention.analysis.inspection import Inspection, inspect_path
from bci_attention.api.arguments import FileArguments, PathOrRaw, parse_path, read_options
from bci_attention.dataset.layout import SessionPaths, session_paths_of
from bci_attention.dataset.recovery import recover
from bci_attention.errors import InputError
from bci_attention.io.text import write_new
from bci_attention.session.observer import Observer

if TYPE_CHECKING:
    from bci_attention.analysis.results import Results


def inspect(
    path: PathOrRaw, *, observer: Observer | None = None, **file: Unpack[FileArguments]
) -> Inspection:
    """Return what was understood of a recording, or of each in a folder, and what was assumed.

    Parameters
    ----------
    path : path-like or mne.io.Raw
        A recording in any format that we read, or a folder with all that is below it. A Raw is
        read as it now is, as if it had been saved as FIF. It is neither changed nor copied.
    observer : Observer, optional
        Is given each warning. Nothing is printed otherwise.
    **file
        The file arguments, which are described next. Every function that takes a recording takes
        them. Each is None by default, which leaves the matter to the file.

    Other Parameters
    ----------------
    labels : str or sequence of str
        Names in order, for all channels or for those that hold EEG. Here and in every other list
        of names, text with commas will do.
    rate_hz : float or "auto"
        The true sampling rate, from 64 to 100,000 Hz. ``"auto"`` finds it from the mains line or
        the timestamps.
    unit : {"V", "mV", "uV", "nV"}
        The unit of the file's numbers. Otherwise an implausible one is replaced, with a warning.
    variable : str
        The MATLAB or NumPy array, or the XDF stream, that holds the EEG.
    events : path-like or str
        A table of events, an MNE events file, or the name of one channel or column.
    event_names : mapping or sequence of str
        Our name, or ``"bad"``, for each of the lab's event codes, as in ``{2: "listen/left"}`` or
        ``["2=listen/left"]``.
    reference : str or sequence of str
        The electrodes to whose mean the EEG is re-referenced, or ``"average"``.
    modulators_hz : str or sequence of float
        The exact left and right modulators, in Hz.

    Returns
    -------
    Inspection
        Each recording's rate, unit, channels and events, and why any others did not open.

    Raises
    ------
    InputError
        If an argument cannot be used, or no recording can be read.
    TypeError
        If a keyword is not one of the file arguments.
    """
    options = read_options(file)
    observer = observer or Observer()
    recordings = parse_path(path)
    recover_sessions(recordings, observer)
    return inspect_path(recordings, options, observer.note)


def recover_sessions(path: Path, observer: Observer) -> None:
    """Save as BIDS each session in a data folder that was killed, and write its report.

    A session that holds too little to analyse is still saved, without a report.
    """
    for recording in recover(path, observer.note):
        if paths := session_paths_of(recording):
            from bci_attention.analysis.sessions import analyze_path

            with suppress(InputError, OSError):
                results = analyze_path(paths.recording, ReadOptions({}), None, lambda _: None)
                write_session_report(paths, results)


def write_session_report(paths: SessionPaths, results: "Results") -> "Results":
    """Write a session's report and any transcript, and return the results with their paths."""
    from bci_attention.dataset.exports import write_transcript
    from bci_attention.reports.pages import render_report

    results = replace(results, report=paths.report)
    if results.answers:
        write_transcript(paths.transcript, results.answers, simulated=results.simulated)
        results = replace(results, transcript=paths.transcript)
    write_new(paths.report, render_report(results))
    return results
