"""`compare`: scoring decoders, ours and the user's, on the same trials and folds.

scikit-learn and pyRiemann are slow to load, so they are imported when it is called.
"""

import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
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
from bci_attention.decoding.base import Decoder
from bci_attention.decoding.registry import (
    BASELINE_DECODERS,
    PUBLISHED_DECODERS,
    PULSE_BASELINES,
    make_decoders,
)
from bci_attention.errors import InputError
from bci_attention.evaluation.cohort import CohortReader
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress
from bci_attention.evaluation.session_trials import Stimuli
from bci_attention.messages import Message, Option, choices
from bci_attention.session.observer import Observer

if TYPE_CHECKING:
    from bci_attention.evaluation.comparison_scores import Contrast

Estimators = str | Sequence[str] | Mapping[str, Any]

_USUAL_WINDOWS: Final = "2-6"
_COMPARED_DECODERS: Final = (*PUBLISHED_DECODERS, "matched", *BASELINE_DECODERS)


def compare(
    paths: Paths,
    *,
    windows: Windows | None = None,
    channels: str | Sequence[str] | None = None,
    decoders: str | Sequence[str] | None = None,
    estimators: Estimators | None = None,
    pipelines: Estimators | None = None,
    pulse_pipelines: Estimators | None = None,
    contrast: str | Sequence[str] | None = None,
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
    paths : path-like, mne.io.Raw, or a sequence of them
        BIDS folders or recordings. The sessions of one BIDS participant are one person, and any
        other file is a person of its own.
    windows : int, str or sequence of int, optional
        The numbers of windows a trial at which to score, as in ``6``, ``"3-6"`` or ``[3, 6]``. By
        default they are 2 to 6, and another lab's trials that mark their pulses are used whole.
    channels : str or sequence of str, optional
        The electrodes, as for `analyze`. By default they are those that most of the recordings'
        paradigms name.
    decoders : str or sequence of str, optional
        The decoders to compare. By default they are contralateral, modular, matched,
        bandpower-lda, cca, csp-lda and riemann. If every recording has pulses, hybrid is added,
        and if they are marked, pulse-lda and pulse-xdawn. With no tones, only those three are used.
    estimators : str, sequence of str or mapping, optional
        Further scikit-learn classifiers, as ``"module:Class"`` or as instances by name. Each gets
        a row for each trial: log power, then the change in MSC (each by modulator and electrode),
        then the two canonical correlations. Its labels are 0 for left and 1 for right.
    pipelines : str, sequence of str or mapping, optional
        Further classifiers, as instances by name or as ``"module:object"``. Each is fitted on an
        array of shape (n_trials, n_channels, n_times), unfiltered and in µV, with labels of 0 for
        left and 1 for right.
    pulse_pipelines : str, sequence of str or mapping, optional
        Likewise for an array of shape (n_pulses, n_channels, 51): the 0.8 s after each pulse, from
        0.5 to 16 Hz, sampled at 64 Hz. Its labels are 1 for attended and 0 for ignored. The scores
        of a trial's pulses are added up into a decision.
    contrast : str or sequence of str, optional
        Two decoders whose difference is tested without correction, within participants and at the
        most windows, as in ``"hybrid,pulse-lda"``. A third item, ``"between"``, tests it with one
        participant left out.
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
        With the tables ``scores``, ``paired_tests`` and ``people``; ``contrast`` if one was given;
        and ``responses`` if there are pulses. A pipeline that fails is left out of them, and its
        error is in ``notes`` and under ``failures`` in ``to_dict()``.

    Raises
    ------
    InputError
        If an argument cannot be used, one of ``estimators`` fails, every decoder fails, or there
        are too few trials to train on.
    """
    from bci_attention.decoding.baselines import on_plain_features
    from bci_attention.decoding.epoch_classifiers import PulseDecoder, TrialDecoder
    from bci_attention.evaluation.compare import ComparisonPlan, run_comparison

    window_counts = parse_window_counts(_USUAL_WINDOWS if windows is None else windows)
    check_range(Option.FOLDS, folds, *FOLDS_RANGE)
    named = make_decoders(parse_names(decoders) or ())
    added: dict[str, Decoder] = {}
    for option, given, as_decoder in (
        (Option.ESTIMATORS, estimators, on_plain_features),
        (Option.PIPELINES, pipelines, TrialDecoder),
        (Option.PULSE_PIPELINES, pulse_pipelines, PulseDecoder),
    ):
        loaded = _load_estimators(option, given)
        _check_names_unused(loaded, [*(named or _COMPARED_DECODERS), *added], option)
        if option is not Option.ESTIMATORS:  # Those may have such a name, and take its place.
            _check_names_unused(loaded, named or ("hybrid", *PULSE_BASELINES), option)
        added |= {name: as_decoder(estimator) for name, estimator in loaded.items()}

    def evaluate(reader: CohortReader) -> Findings:
        stimuli = reader.stimuli()
        compared = {**(named or make_decoders(_default_decoders(stimuli))), **added}
        counts = None if windows is None and stimuli.unknown_sounds else window_counts
        plan = ComparisonPlan(compared, counts, folds, _parse_contrast(contrast, list(compared)))
        return run_comparison(reader, stimuli, plan)

    options = read_options(file, paradigm=paradigm, overrides=overrides, channels=channels)
    return evaluate_cohort(evaluate, paths, options, out, scheduler, observer, progress)


def _default_decoders(stimuli: Stimuli) -> list[str]:
    names = [] if stimuli.unknown_sounds or stimuli.no_tones else list(_COMPARED_DECODERS)
    if stimuli.pulses or not names:
        names.append("hybrid")
    if stimuli.marked_pulses:
        names += PULSE_BASELINES
    return names


def _parse_contrast(given: str | Sequence[str] | None, names: list[str]) -> "Contrast | None":
    from bci_attention.evaluation.comparison_scores import BETWEEN, WITHIN, Contrast

    if given is None:
        return None
    parts = parse_names(given) or [] if isinstance(given, str) else list(given)
    schemes = {"within": WITHIN, "between": BETWEEN}
    scheme = str(parts[2]).lower() if len(parts) > 2 else "within"
    pair = [part if part in names else str(part).lower() for part in parts[:2]]
    if len(parts) > 3 or len(set(pair)) != 2 or scheme not in schemes:
        raise InputError(
            Message("{} cannot be {}.", Option.CONTRAST, given),
            "Name two decoders, as in hybrid,pulse-lda. Add ,between to leave one person out.",
        )
    if unknown := [name for name in pair if name not in names]:
        raise InputError(
            Message("{} names {}, which is not compared.", Option.CONTRAST, unknown[0]),
            choices(unknown[0], names),
        )
    return Contrast(pair[0], pair[1], schemes[scheme])


def _check_names_unused(names: Iterable[str], used: Collection[str], option: Option) -> None:
    if clashes := [name for name in names if name in used]:
        raise InputError(
            f"The estimator {clashes[0]} has a decoder's name.", "Give it another.", option
        )


def _load_estimators(option: Option, given: Estimators | None) -> dict[str, Any]:
    """Return the user's classifiers by name."""
    if isinstance(given, Mapping):
        sources = {str(name): source for name, source in given.items()}
    elif hasattr(given, "fit") or any(hasattr(item, "fit") for item in given or ()):
        raise InputError(
            Message("{} needs a name for each estimator.", option), 'Give {"name": estimator}.'
        )
    else:
        sources = {name: name for name in parse_names(given) or ()}
    estimators = {name: _make_estimator(option, name, source) for name, source in sources.items()}
    methods = ("fit", "predict", "get_params") if option is Option.ESTIMATORS else ("fit",)
    for name, estimator in estimators.items():
        if not all(hasattr(estimator, method) for method in methods):
            raise InputError(
                f"{name} is not an estimator.", "Use a scikit-learn classifier.", option
            )
    return estimators


def _make_estimator(option: Option, name: str, source: Any) -> Any:
    """Return an estimator, given as itself, as a class or function, or by its ``module:object``."""
    try:
        found = _import_object(source) if isinstance(source, str) else source
        is_factory = isinstance(found, type) or (callable(found) and not hasattr(found, "fit"))
        return found() if is_factory else found
    except Exception as error:
        raise InputError(
            f"Estimator {name} cannot be loaded: {error}.",
            "Write it as module:Class or module:object, such as sklearn.svm:SVC. The module must "
            "be installed, or in the working folder.",
            option,
        ) from error


def _import_object(name: str) -> Any:
    """Import ``module:object``. An installed command does not look in the working folder itself."""
    module, folder = name.partition(":")[0].partition(".")[0], Path.cwd()
    is_here = (folder / f"{module}.py").is_file() or (folder / module / "__init__.py").is_file()
    if is_here and str(folder) not in sys.path:
        sys.path.append(str(folder))  # It stays, since workers import the module too.
    return resolve_name(name)
