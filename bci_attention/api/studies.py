"""`study`: the analyses of Souza (2018), and comparisons of groups and of response detectors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Final, Unpack

from bci_attention.analysis.detection.inputs import BatchRequest
from bci_attention.analysis.detection.request import DetectionRequest
from bci_attention.api.arguments import (
    FileArguments,
    Frequencies,
    StrPath,
    parse_choice,
    read_options,
)
from bci_attention.api.detection import parse_tested_frequencies
from bci_attention.api.evaluation import (
    Paths,
    Windows,
    evaluate_cohort,
    parse_resampling,
    parse_window_counts,
    prepare_paths,
    write_findings,
)
from bci_attention.decoding.registry import PUBLISHED_DECODERS
from bci_attention.errors import InputError
from bci_attention.evaluation.channel_selection.search import Resampling
from bci_attention.evaluation.cohort import CohortReader
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress
from bci_attention.messages import Message, Option
from bci_attention.session.observer import Observer
from bci_attention.studies.carriers import carriers_study
from bci_attention.studies.detectors.inputs import StudyPlan
from bci_attention.studies.detectors.run import DETECTION_STUDIES, run_detection_study
from bci_attention.studies.groups import groups_study
from bci_attention.studies.repetition import repetition_study
from bci_attention.studies.suitability import check_cued
from bci_attention.studies.weekly import weekly_study


@dataclass(frozen=True)
class _Defaults:
    decoder: str
    windows: str


_ATTENTION_STUDIES: Final = {
    "weekly": _Defaults("contralateral", "6"),
    "carriers": _Defaults("modular", "3-6"),
    "repetition": _Defaults("modular", "3"),
    "groups": _Defaults("modular", "6"),
}
"""The studies of cued attention. The first three have the thesis's classifier and windows."""
_RECORD_WINDOWS: Final = 32
"""The windows in one record of a detection study, by default."""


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
    """Run one of the published studies, or compare groups of participants or response detectors.

    Parameters
    ----------
    name : {"weekly", "carriers", "repetition", "groups", "detectors", "sequential"}
        The first four ask whether the hit rate of cued attention depends on the week, on the
        carrier pair, on the rest and repetition, or on a column of participants.tsv. The last two
        compare detectors of a steady-state response, and rules for a sequential test.
    paths : path-like, mne.io.Raw, or a sequence of them
        BIDS folders or recordings, as for `compare`.
    column : str, optional
        For ``"groups"`` only, the column of participants.tsv. By default it is ``"group"``.
    frequencies_hz, start_s, stop_s, trials : optional
        For ``"detectors"`` and ``"sequential"`` only, what to test, as for `detect`.
    decoder : {"contralateral", "modular"}, optional
        The classifier. By default it is contralateral for ``"weekly"``, and modular for
        ``"repetition"`` and ``"groups"``. The other studies take none.
    windows : int, str or sequence of int, optional
        The windows a trial: by default 6 for ``"weekly"`` and ``"groups"``, and 3 for
        ``"repetition"``. Only ``"carriers"`` takes several, by default ``"3-6"``. For a study of
        detection it is the windows in one record, 32 by default.
    channels : str or sequence of str, optional
        The electrodes to use, or to search among. By default each study chooses its own.
    folds : int, default 5
        The folds of the held-out hit rates of ``"carriers"`` and ``"repetition"``.
    shuffles : int, default 1000
        The shuffles of the labels in their permutation tests, at least 20.
    seed : int, default 0
        Fixes the folds, the shuffles and whatever is simulated.
    paradigm, overrides, out, scheduler, observer, progress : optional
        As for `compare`. The studies of detection take no ``scheduler``.
    **file
        How to read the recordings: the file arguments of `inspect`.

    Returns
    -------
    Findings
        The study's tables, and sentences that say what they do and do not show.

    Raises
    ------
    InputError
        If an argument does not apply to the study, or the recordings cannot answer its question.
        The error then names the studies that suit them.
    """
    name = parse_choice("The study", name, [*_ATTENTION_STUDIES, *DETECTION_STUDIES])
    if column is not None and name != "groups":
        raise InputError(Message("{} goes with the study groups.", Option.COLUMN), "Leave it out.")
    options = read_options(file, paradigm=paradigm, overrides=overrides, channels=channels)

    if name in _ATTENTION_STUDIES:
        if any(value is not None for value in (frequencies_hz, start_s, stop_s, trials)):
            unused = Message.joined(", ", (Option.FREQUENCIES, Option.START, Option.STOP))
            raise InputError(
                Message("The study {} takes no {} or {}.", name, unused, Option.TRIALS)
            )
        evaluate = _attention_study(
            name,
            _choose_decoder(name, decoder),
            _choose_window_counts(name, windows),
            parse_resampling(folds, shuffles, seed),
            (column or "group").strip().lower(),
        )
        return evaluate_cohort(evaluate, paths, options, out, scheduler, observer, progress)

    if decoder or scheduler:
        raise InputError(
            Message("The study {} takes no {} or {}.", name, Option.DECODER, Option.SCHEDULER),
            "Leave it out.",
        )
    event = None if trials is None else str(trials)
    request = BatchRequest(
        parse_tested_frequencies(frequencies_hz),
        partial(DetectionRequest, start_s=start_s, stop_s=stop_s, event=event, seed=seed),
    )
    request.check()
    plan = StudyPlan(seed=seed, windows=max(parse_window_counts(windows or _RECORD_WINDOWS)))
    observer = observer or Observer()
    inputs = prepare_paths(paths, out, observer)
    findings = run_detection_study(name, inputs, options, request, plan, observer.note, progress)
    return write_findings(findings, out)


def _choose_decoder(study_name: str, decoder: str | None) -> str:
    if decoder is not None and study_name == "carriers":
        raise InputError(
            "The study carriers always uses both classifiers.",
            Message("Leave out {}.", Option.DECODER),
        )
    default = _ATTENTION_STUDIES[study_name].decoder
    return parse_choice(Option.DECODER, decoder or default, PUBLISHED_DECODERS)


def _choose_window_counts(study_name: str, windows: Windows | None) -> tuple[int, ...]:
    default = _ATTENTION_STUDIES[study_name].windows
    counts = parse_window_counts(default if windows is None else windows)
    if len(counts) > 1 and study_name != "carriers":
        raise InputError(
            f"The study {study_name} takes one window count.",
            Message("Give {} one number.", Option.WINDOWS),
        )
    return counts


def _attention_study(
    name: str, decoder: str, window_counts: tuple[int, ...], resampling: Resampling, column: str
) -> Callable[[CohortReader], Findings]:
    """Return a study of cued attention as a function of the recordings alone."""
    n_windows = window_counts[0]
    studies: dict[str, Callable[[CohortReader], Findings]] = {
        "weekly": lambda reader: weekly_study(reader, decoder, n_windows),
        "carriers": lambda reader: carriers_study(reader, window_counts, resampling),
        "repetition": lambda reader: repetition_study(reader, decoder, n_windows, resampling),
        "groups": lambda reader: groups_study(reader, column, decoder, n_windows),
    }

    def evaluate(reader: CohortReader) -> Findings:
        check_cued(name, reader.paradigms())
        return studies[name](reader)

    return evaluate
