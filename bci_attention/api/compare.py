"""`compare`: scoring decoders, ours and the user's, on the same trials and folds.

scikit-learn and pyRiemann are slow to load, so they are imported when it is called.
"""

from collections.abc import Mapping, Sequence
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Final, Unpack

from bci_attention.api.arguments import (
    FileArguments,
    StrPath,
    check_range,
    parse_names,
    read_options,
)
from bci_attention.api.evaluation import (
    FOLDS_RANGE,
    Paths,
    Windows,
    evaluate_cohort,
    parse_window_counts,
)
from bci_attention.decoding.registry import BASELINE_DECODERS, PUBLISHED_DECODERS, make_decoders
from bci_attention.errors import InputError
from bci_attention.evaluation.cohort import CohortReader
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress
from bci_attention.messages import Option
from bci_attention.session.observer import Observer

if TYPE_CHECKING:
    pass

_COMPARED_DECODERS: Final = (*PUBLISHED_DECODERS, "matched", *BASELINE_DECODERS)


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
    check_range(Option.FOLDS, folds, *FOLDS_RANGE)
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
