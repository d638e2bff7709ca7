"""`compare` and `search`: evaluating decoders and electrode subsets on a cohort.

Each imports its own machinery when it is called. The comparison needs scikit-learn and pyRiemann,
the search needs Numba, and only a report needs Matplotlib.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Final, Unpack

from bci_attention.analysis.batch import ReadOptions
from bci_attention.api.arguments import (
    FileArguments,
    StrPath,
    check_range,
    parse_choice,
    parse_names,
    parse_paths,
    read_options,
)
from bci_attention.api.recordings import recover_sessions
from bci_attention.dataset.exports import check_empty, write_tables
from bci_attention.decoding.registry import BASELINE_DECODERS, PUBLISHED_DECODERS, make_decoders
from bci_attention.errors import InputError
from bci_attention.evaluation.cohort import CohortReader
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress, open_workers
from bci_attention.io.text import write_new
from bci_attention.messages import Message, Option
from bci_attention.protocol.schedule import check_seed
from bci_attention.session.observer import Observer

if TYPE_CHECKING:
    from bci_attention.evaluation.channel_selection.search import Resampling

Paths = StrPath | Sequence[StrPath]
Windows = int | str | Sequence[int]

_COMPARED_DECODERS: Final = (*PUBLISHED_DECODERS, "matched", *BASELINE_DECODERS)
_BEAM_WIDTHS: Final = {"exhaustive": None, "beam": 10, "greedy": 1}
"""How many subsets of each size a search method keeps. None is all of them."""
_FOLDS_RANGE: Final = (2, 1000)
_SPLITS_RANGE: Final = (1, 10_000)
_SHUFFLES_RANGE: Final = (20, 100_000)
"""With fewer than 20 shuffles, no p-value can be below 0.05."""
_WINDOWS_RANGE: Final = (2, 100)
_MAX_WINDOW_COUNTS: Final = 20


def compare(
    paths: Paths,
    *,
    windows: Windows = "2-6",
    channels: str | Sequence[str] | None = None,
    decoders: str | Sequence[str] | None = None,
    estimators: str | Sequence[str] | Mapping[str, Any] | None = None,
    folds: int = 5,
    paradigm: StrPath | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: StrPath | None = None,
    scheduler: str | None = None,
    observer: Observer | None = None,
    progress: Progress | None = None,
    **file: Unpack[FileArguments],
) -> Findings:
    """Score decoders on the same trials, within each participant and leaving one participant out.

    Parameters
    ----------
    paths : path-like or sequence of path-like
        BIDS folders or recordings. The sessions of one BIDS participant are one person, and any
        other file is a person of its own.
    windows : int, str or sequence of int, default "2-6"
        The numbers of windows a trial at which to score, as in ``6``, ``"3-6"`` or ``[3, 6]``.
    channels : str or sequence of str, optional
        The electrodes, as for `analyze`. By default they are those that most of the recordings'
        paradigms name.
    decoders : str or sequence of str, optional
        The decoders to compare. By default they are contralateral, modular, matched,
        bandpower-lda, cca, csp-lda and riemann, and also hybrid if every session has pulses.
    estimators : str, sequence of str or mapping, optional
        Further scikit-learn classifiers, as ``"module:Class"`` or as instances by name. Each gets
        a row for each trial: log power, then the change in MSC (each by modulator and electrode),
        then the two canonical correlations. Its labels are 0 for left and 1 for right.
    folds : int, default 5
        The stretches of time into which each participant's trials are cut.
    paradigm, overrides : optional
        As for `analyze`.
    out : path-like, optional
        A new or empty folder for the CSV tables and the report. By default nothing is written.
    scheduler : str, optional
        The address of a Dask cluster. By default the work is spread over this machine's cores.
    observer : Observer, optional
        Is given each warning. Nothing is printed otherwise.
    progress : callable, optional
        Is called with what is being done, the items done and their total.
    **file
        How to read the recordings: the file arguments of `inspect`.

    Returns
    -------
    Findings
        With the tables ``scores``, ``paired_tests`` and ``people``.

    Raises
    ------
    InputError
        If an argument cannot be used, an estimator fails, or there are too few trials to train on.
    """
    from bci_attention.decoding.baselines import on_plain_features
    from bci_attention.evaluation.compare import run_comparison

    window_counts = parse_window_counts(windows)
    check_range(Option.FOLDS, folds, *_FOLDS_RANGE)
    named = make_decoders(parse_names(decoders) or _COMPARED_DECODERS)
    added = {name: on_plain_features(one) for name, one in _load_estimators(estimators).items()}
    if clashes := added.keys() & named.keys():
        raise InputError(
            f"The estimator {min(clashes)} has a decoder's name.",
            "Give it another.",
            Option.ESTIMATORS,
        )

    def evaluate(reader: CohortReader) -> Findings:
        for_pulses = make_decoders(["hybrid"]) if not decoders and reader.have_pulses else {}
        compared = {**named, **for_pulses, **added}
        return run_comparison(reader, reader.usual_channels(), window_counts, compared, folds)

    options = read_options(file, paradigm=paradigm, overrides=overrides, channels=channels)
    return evaluate_cohort(evaluate, paths, options, out, scheduler, observer, progress)


def search(
    paths: Paths,
    *,
    decoder: str = "modular",
    windows: Windows = "3-6",
    channels: str | Sequence[str] | None = None,
    bipolar: bool = False,
    method: str = "exhaustive",
    first_trial: bool = False,
    folds: int = 5,
    splits: int = 100,
    shuffles: int = 1000,
    seed: int = 0,
    paradigm: StrPath | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: StrPath | None = None,
    scheduler: str | None = None,
    observer: Observer | None = None,
    progress: Progress | None = None,
    **file: Unpack[FileArguments],
) -> Findings:
    """Find the best electrode subset and window count for one of the published classifiers.

    The best of many subsets scores well even on noise. So the in-sample hit rate always comes
    with a held-out one, and with a permutation test on shuffled labels.

    Parameters
    ----------
    paths : path-like or sequence of path-like
        BIDS folders or recordings, as for `compare`.
    decoder : {"modular", "contralateral"}, default "modular"
        The classifier.
    windows : int, str or sequence of int, default "3-6"
        The numbers of windows a trial to search over, written as for `compare`.
    channels : str or sequence of str, optional
        The electrodes to choose among. By default they are all that every recording has.
    bipolar : bool, default False
        Whether to choose among every bipolar derivation of those electrodes.
    method : {"exhaustive", "beam", "greedy"}, default "exhaustive"
        Every subset can be tried for up to 20 channels off the midline. The beam search, of width
        10, and the greedy one grow subsets from more channels, and may miss the best.
    first_trial : bool, default False
        Whether to use only each participant's first trial.
    folds : int, default 5
        The folds of the held-out hit rate.
    splits : int, default 100
        The 80/20 splits that count how often each subset and electrode wins.
    shuffles : int, default 1000
        The shuffles of the labels, at least 20.
    seed : int, default 0
        Fixes the folds, splits and shuffles.
    paradigm, overrides, out, scheduler, observer, progress : optional
        As for `compare`.
    **file
        How to read the recordings: the file arguments of `inspect`.

    Returns
    -------
    Findings
        Its ``to_dict()`` also has ``in_sample``, ``held_out`` and ``shuffled``.

    Raises
    ------
    InputError
        If an argument cannot be used, there are too few trials, or there are too many subsets.
    """
    from bci_attention.evaluation.channel_selection.search import SearchPlan, run_search

    plan = SearchPlan(
        parse_choice(Option.DECODER, decoder, PUBLISHED_DECODERS),
        parse_window_counts(windows),
        _BEAM_WIDTHS[parse_choice(Option.METHOD, method, list(_BEAM_WIDTHS))],
        check_range(Option.SPLITS, splits, *_SPLITS_RANGE),
        parse_resampling(folds, shuffles, seed),
    )

    def evaluate(reader: CohortReader) -> Findings:
        return run_search(reader, plan, bipolar=bipolar, first_only=first_trial)

    options = read_options(file, paradigm=paradigm, overrides=overrides, channels=channels)
    return evaluate_cohort(evaluate, paths, options, out, scheduler, observer, progress)


def evaluate_cohort(
    evaluate: Callable[[CohortReader], Findings],
    paths: Paths,
    options: ReadOptions,
    out: StrPath | None,
    scheduler: str | None,
    observer: Observer | None,
    progress: Progress | None,
) -> Findings:
    """Start the workers, evaluate the recordings, and write the findings if there is an ``out``."""
    observer = observer or Observer()
    inputs = prepare_paths(paths, out, observer)
    with open_workers(scheduler, progress) as workers:
        reader = CohortReader(inputs, options, workers, observer.note)
        findings = evaluate(reader)
        return write_findings(replace(findings, notes=tuple(reader.notes)), out)


def prepare_paths(paths: Paths, out: StrPath | None, observer: Observer) -> list[Path]:
    """Check the output folder before any long work, and return the paths, ready to be read."""
    inputs = parse_paths(paths)
    if out is not None:
        check_empty(Path(out))
    for path in inputs:
        recover_sessions(path, observer)
    return inputs


def write_findings(findings: Findings, out: StrPath | None) -> Findings:
    """Write the tables and the report into any ``out``, and return the findings with its path."""
    if out is None:
        return findings
    from bci_attention.reports.pages import render_findings

    report = Path(out, "report.html")
    write_tables(Path(out), findings.tables, simulated=findings.simulated)
    write_new(report, render_findings(findings))
    return replace(findings, report=report)


def parse_resampling(folds: int, shuffles: int, seed: int) -> "Resampling":
    """Return the settings of the cross-validation and the permutation test, checked."""
    from bci_attention.evaluation.channel_selection.search import Resampling

    check_seed(seed)
    check_range(Option.FOLDS, folds, *_FOLDS_RANGE)
    check_range(Option.SHUFFLES, shuffles, *_SHUFFLES_RANGE)
    return Resampling(folds, shuffles, seed)


def parse_window_counts(windows: Windows) -> tuple[int, ...]:
    """Return the counts in ``6``, ``"3-6"``, ``"3,6"`` or ``[3, 6]``, in ascending order."""
    parts = [windows] if isinstance(windows, int | str) else windows
    counts: set[int] = set()
    for part in ",".join(map(str, parts)).split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not match:
            raise InputError(
                Message("{} cannot be {}.", Option.WINDOWS, windows), "Write it as 6, 3-6 or 3,6."
            )
        ends = [int(end) for end in match.groups() if end]
        for end in ends:
            check_range(Option.WINDOWS, end, *_WINDOWS_RANGE)
        counts.update(range(min(ends), max(ends) + 1))
    if len(counts) > _MAX_WINDOW_COUNTS:
        raise InputError(
            Message("{} names {} counts.", Option.WINDOWS, len(counts)),
            f"Keep to {_MAX_WINDOW_COUNTS}.",
        )
    return tuple(sorted(counts))


def _load_estimators(given: str | Sequence[str] | Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the user's scikit-learn classifiers by name."""
    if isinstance(given, Mapping):
        estimators = dict(given)
    else:
        estimators = {name: _import_estimator(name) for name in parse_names(given) or ()}
    for name, estimator in estimators.items():
        if not all(hasattr(estimator, method) for method in ("fit", "predict", "get_params")):
            raise InputError(
                f"{name} is not an estimator.", "Use a scikit-learn classifier.", Option.ESTIMATORS
            )
    return estimators


def _import_estimator(name: str) -> Any:
    try:
        return resolve_name(name)()
    except Exception as error:
        raise InputError(
            f"Estimator {name} cannot be loaded: {error}.",
            "Write it as module:Class, such as sklearn.svm:SVC.",
            Option.ESTIMATORS,
        ) from error
