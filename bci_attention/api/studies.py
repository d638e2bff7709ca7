"""Comparisons, searches and studies of many recordings."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Final, Unpack

from bci_attention.analysis.batch import ReadOptions
from bci_attention.analysis.detection.request import DetectionRequest
from bci_attention.api.arguments import FileArguments, StrPath, make_reading, names
from bci_attention.api.recordings import Frequencies, frequencies_or_own, recover_sessions
from bci_attention.dataset.exports import check_empty, write_tables
from bci_attention.decoding.baselines import FeatureDecoder, on_plain_features
from bci_attention.decoding.registry import BASELINE_DECODERS, PUBLISHED_DECODERS, make_decoders
from bci_attention.errors import InputError
from bci_attention.evaluation.channel_selection.search import Resampling, SearchPlan, run_search
from bci_attention.evaluation.cohort import CohortReader
from bci_attention.evaluation.compare import run_comparison
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress, open_workers
from bci_attention.io.text import write_new
from bci_attention.messages import Message, Option, choices
from bci_attention.protocol.schedule import check_seed
from bci_attention.reports.pages import render_findings
from bci_attention.session.observer import Observer
from bci_attention.studies.carriers import carriers_study
from bci_attention.studies.detectors.records import StudyPlan
from bci_attention.studies.detectors.run import DETECTION_STUDIES, study_detection
from bci_attention.studies.groups import groups_study
from bci_attention.studies.repetition import repetition_study
from bci_attention.studies.weekly import weekly_study

Paths = StrPath | Sequence[StrPath]
Windows = int | str | Sequence[int]
_BEAM_WIDTHS: Final = {"exhaustive": None, "beam": 10, "greedy": 1}
_MAX_WINDOWS: Final = 100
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
    """Score decoders on the same trials, within each person and leaving one person out.

    ``decoders`` replaces the default seven. ``estimators`` adds scikit-learn classifiers, as
    ``module:Class`` or as instances by name. With ``out``, tables and a report go in that folder.
    """
    counts = _window_counts(windows)
    _within("--folds", folds, 2, 1000)
    chosen = make_decoders(names(decoders) or [*PUBLISHED_DECODERS, "matched", *BASELINE_DECODERS])
    own = _estimators(estimators)
    if clash := own.keys() & chosen.keys():
        raise InputError(f"The estimator {min(clash)} has a decoder's name.", "Give it another.")

    def work(sources: CohortReader) -> Findings:
        for_pulses = make_decoders(["hybrid"]) if not decoders and sources.have_pulses else {}
        compared = {**chosen, **for_pulses, **own}
        return run_comparison(sources, sources.usual_channels(), counts, compared, folds)

    reading = make_reading(paradigm, overrides, None, channels, file)
    return _carry_out(work, paths, reading, out, scheduler, observer, progress)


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
    """Find the best electrodes and window count: in-sample, held-out and on shuffled labels.

    With ``out``, tables and a report go in that folder.
    """
    plan = SearchPlan(
        _one_of("--decoder", decoder, PUBLISHED_DECODERS),
        _window_counts(windows),
        _BEAM_WIDTHS[_one_of("--method", method, list(_BEAM_WIDTHS))],
        _within("--splits", splits, 1, 10_000),
        _resampling(folds, shuffles, seed),
    )

    def work(sources: CohortReader) -> Findings:
        return run_search(sources, plan, bipolar=bipolar, first_only=first_trial)

    reading = make_reading(paradigm, overrides, None, channels, file)
    return _carry_out(work, paths, reading, out, scheduler, observer, progress)


def study(
    name: str,
    paths: Paths,
    *,
    column: str | None = None,
    frequencies_hz: Frequencies | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    trials: str | int | None = None,
    decoder: str | None = None,
    windows: Windows | None = None,
    channels: str | Sequence[str] | None = None,
    folds: int = 5,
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
    """Run weekly, carriers, repetition or groups; or, of detection, detectors or sequential.

    ``decoder`` and ``windows`` default to the thesis's for that study. ``column`` is the column
    of participants.tsv for ``groups``. ``frequencies_hz`` to ``trials`` are as in ``detect``.
    With ``out``, tables and a report go in that folder.
    """
    usual = {
        "weekly": ("contralateral", "6"),
        "carriers": ("modular", "3-6"),
        "repetition": ("modular", "3"),
        "groups": ("modular", "6"),
    }
    name = _one_of("The study", name, [*usual, *DETECTION_STUDIES])
    if column is not None and name != "groups":
        raise InputError(Message("{} goes with the study groups.", Option.COLUMN), "Leave it out.")
    reading = make_reading(paradigm, overrides, None, channels, file)
    if name in DETECTION_STUDIES:
        if decoder or scheduler:
            raise InputError(
                Message("The study {} takes no {} or {}.", name, Option.DECODER, Option.SCHEDULER),
                "Leave it out.",
            )
        code = None if trials is None else str(trials)
        request = DetectionRequest(
            frequencies_or_own(frequencies_hz), start_s, stop_s, code, seed=seed
        )
        plan = StudyPlan(seed=seed, windows=_window_counts(windows or 32)[-1])
        observer = observer or Observer()
        places = _places(paths, out, observer)
        return _written(
            study_detection(name, places, reading, request, plan, observer.note, progress), out
        )
    if any(given is not None for given in (frequencies_hz, start_s, stop_s, trials)):
        raise InputError(
            Message(
                "The study {} takes no {}, {}, {} or {}.",
                name,
                Option.FREQUENCIES,
                Option.START,
                Option.STOP,
                Option.TRIALS,
            )
        )
    if decoder is not None and name == "carriers":
        raise InputError(
            "The study carriers always uses both classifiers.",
            Message("Leave out {}.", Option.DECODER),
        )
    chosen = _one_of("--decoder", decoder or usual[name][0], PUBLISHED_DECODERS)
    counts = _window_counts(usual[name][1] if windows is None else windows)
    if len(counts) > 1 and name != "carriers":
        raise InputError(
            f"The study {name} takes one window count.",
            Message("Give {} one number.", Option.WINDOWS),
        )
    checks = _resampling(folds, shuffles, seed)
    works: dict[str, Callable[[CohortReader], Findings]] = {
        "weekly": lambda sources: weekly_study(sources, chosen, counts[0]),
        "carriers": lambda sources: carriers_study(sources, counts, checks),
        "repetition": lambda sources: repetition_study(sources, chosen, counts[0], checks),
        "groups": lambda sources: groups_study(
            sources, (column or "group").strip().lower(), chosen, counts[0]
        ),
    }
    return _carry_out(works[name], paths, reading, out, scheduler, observer, progress)


def _carry_out(
    work: Callable[[CohortReader], Findings],
    paths: Paths,
    reading: ReadOptions,
    out: StrPath | None,
    scheduler: str | None,
    observer: Observer | None,
    progress: Progress | None,
) -> Findings:
    observer = observer or Observer()
    places = _places(paths, out, observer)
    with open_workers(scheduler, progress) as workers:
        sources = CohortReader(places, reading, workers, observer.note)
        return _written(replace(work(sources), notes=tuple(sources.notes)), out)


def _places(paths: Paths, out: StrPath | None, observer: Observer) -> list[Path]:
    places = [Path(path) for path in ([paths] if isinstance(paths, str | PathLike) else paths)]
    if not places:
        raise InputError("No path was given.", "Give recordings or BIDS folders.")
    if out is not None:
        check_empty(Path(out))
    for place in places:
        recover_sessions(place, observer)
    return places


def _written(findings: Findings, out: StrPath | None) -> Findings:
    if out is None:
        return findings
    report = Path(out, "report.html")
    write_tables(Path(out), findings.tables, simulated=findings.simulated)
    write_new(report, render_findings(findings))
    return replace(findings, report=report)


def _one_of(what: str, typed: str, known: Sequence[str]) -> str:
    if typed.lower() not in known:
        raise InputError(f"{what} cannot be {typed}.", choices(typed, known))
    return typed.lower()


def _within(option: str, value: int, least: int, most: int) -> int:
    if not least <= value <= most:
        raise InputError(f"{option} cannot be {value}.", f"Use {least} to {most:,}.")
    return value


def _resampling(folds: int, shuffles: int, seed: int) -> Resampling:
    check_seed(seed)
    # Under 20 shuffles no p-value can be below 0.05.
    return Resampling(
        _within("--folds", folds, 2, 1000), _within("--shuffles", shuffles, 20, 100_000), seed
    )


def _window_counts(windows: Windows) -> tuple[int, ...]:
    """Return the counts in ``6``, ``"3-6"``, ``"3,6"`` or ``[3, 6]``."""
    parts = [windows] if isinstance(windows, int | str) else windows
    counts: set[int] = set()
    for part in ",".join(map(str, parts)).split(","):
        found = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not found:
            raise InputError(
                Message("{} cannot be {}.", Option.WINDOWS, windows), "Write it as 6, 3-6 or 3,6."
            )
        ends = [_within("--windows", int(end), 2, _MAX_WINDOWS) for end in found.groups() if end]
        counts.update(range(min(ends), max(ends) + 1))
    if len(counts) > _MAX_WINDOW_COUNTS:
        raise InputError(
            Message("{} names {} counts.", Option.WINDOWS, len(counts)),
            f"Keep to {_MAX_WINDOW_COUNTS}.",
        )
    return tuple(sorted(counts))


def _estimators(given: str | Sequence[str] | Mapping[str, Any] | None) -> dict[str, FeatureDecoder]:
    estimators = dict(given) if isinstance(given, Mapping) else {}
    for name in [] if isinstance(given, Mapping) else names(given) or []:
        try:
            estimators[name] = resolve_name(name)()
        except Exception as error:
            raise InputError(
                f"Estimator {name} cannot be loaded: {error}.",
                "Write it as module:Class, such as sklearn.svm:SVC.",
            ) from error
    for name, estimator in estimators.items():
        if not all(hasattr(estimator, method) for method in ("fit", "predict", "get_params")):
            raise InputError(f"{name} is not an estimator.", "Use a scikit-learn classifier.")
    return {name: on_plain_features(estimator) for name, estimator in estimators.items()}
