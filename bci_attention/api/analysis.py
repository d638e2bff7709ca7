"""`analyze`: decoding and scoring saved recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from bci_attention.analysis.results import Results
from bci_attention.analysis.sessions import analyze_path
from bci_attention.api.arguments import (
    FileArguments,
    PathOrRaw,
    StrPath,
    parse_names,
    parse_path,
    read_options,
)
from bci_attention.api.recordings import recover_sessions
from bci_attention.dataset.exports import figure_folder, write_files
from bci_attention.io.text import check_path_unused, write_new
from bci_attention.session.observer import Observer


def analyze(
    path: PathOrRaw,
    *,
    paradigm: StrPath | None = None,
    overrides: Mapping[str, Any] | None = None,
    windows: int | None = None,
    channels: str | Sequence[str] | None = None,
    decoders: str | Sequence[str] | None = None,
    report: StrPath | None = None,
    observer: Observer | None = None,
    **file: Unpack[FileArguments],
) -> Results:
    """Decide and score the trials of a recording, or of all in a folder.

    With no other argument, a session of ours gets exactly the decisions, answers or thresholds
    that it got live. Any other recording is read with the published frequencies and windows.

    Parameters
    ----------
    path : path-like or mne.io.Raw
        A recording, or a folder with all that is below it. In a folder, a recording that cannot
        be used is named in a warning and left out. So are simulated and replayed sessions, if
        there are real ones. A Raw is read as it now is, without its file's sidecars, so it needs
        ``paradigm`` unless the published settings were used.
    paradigm : str or path-like, optional
        A shipped paradigm's name or a TOML file, to use in place of each recording's own.
    overrides : mapping, optional
        Paradigm settings to change, by dotted key, as in ``{"analysis.windows": 3}``.
    windows : int, optional
        How many clean windows of each trial to use. By default the paradigm says, usually 6.
    channels : str or sequence of str, optional
        The electrodes, derivations such as ``"T3-Cz"``, or a named set such as ``"thesis-3"``.
        By default they are the paradigm's.
    decoders : str or sequence of str, optional
        Registered names, or ``"module:Class"``. By default they are those that the sessions used,
        or else contralateral, modular and matched, or with pulses matched and hybrid.
    report : path-like, optional
        Where to write an HTML report. It must not exist yet. By default there is none. Its figures,
        as SVG, PDF and PNG, and its methods paragraph go into a new folder beside it, which for
        ``report.html`` is ``report_figures``.
    observer : Observer, optional
        Is given each warning. Nothing is printed otherwise.
    **file
        How to read the recordings: the file arguments of `inspect`.

    Returns
    -------
    Results
        The decisions, with scores that pool all the cued trials.

    Raises
    ------
    InputError
        If an argument cannot be used, or no recording can be analysed.
    """
    if report is not None:
        check_path_unused(Path(report))
    options = read_options(
        file, paradigm=paradigm, overrides=overrides, windows=windows, channels=channels
    )
    observer = observer or Observer()
    recordings = parse_path(path)
    recover_sessions(recordings, observer)
    results = analyze_path(recordings, options, parse_names(decoders), observer.note)
    if report is None:
        return results
    from bci_attention.reports.pages import export_report  # Matplotlib is slow to load.

    folder = figure_folder(Path(report))
    page, files = export_report(results, folder.name)
    write_new(Path(report), page)
    write_files(folder, files)
    return replace(results, report=Path(report))
