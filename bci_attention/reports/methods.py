"""The methods paragraph: the data, settings, exclusions and versions, to be pasted into a paper.

It states only what is known. The sound comes from a session's own record of what it played, and
never from the paradigm that a recording is read with, whose settings may be mere defaults.
"""

import platform
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Final

from bci_attention.analysis.results import Results
from bci_attention.dataset.provenance import Provenance
from bci_attention.decoding.erp_epochs import PULSE_BAND_HZ, PULSE_EPOCH_S
from bci_attention.decoding.pipeline import Outcome
from bci_attention.decoding.scores import CHANCE_METHOD
from bci_attention.decoding.trial import Screening
from bci_attention.io.readers import identify_participant
from bci_attention.messages import listed
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.reports.sentences import describe_sound
from bci_attention.tasks.audiometry import Audiogram

if TYPE_CHECKING:
    from bci_attention.evaluation.cohort import Cohort, CohortReader
    from bci_attention.evaluation.findings import Findings

_SESSION_PACKAGES: Final = ("NumPy", "SciPy", "MNE", "scikit-learn", "pyRiemann")
_STUDY_PACKAGES: Final = (*_SESSION_PACKAGES, "pandas", "statsmodels", "Numba")
_MAX_LISTED: Final = 10
"""The most exclusions of one kind that are spelt out. The report's notes have them all."""
_ARTEFACT_RULE: Final = (
    "A window was rejected if, on any of its electrodes, more than 5% of its samples in a row or "
    "10% in all lay beyond 3 standard deviations of the quietest 20 s of the calibration, or if "
    "it was flat, lacked samples or was marked bad (Souza, 2018)."
)
_PULSE_BASELINES: Final = {
    "pulse-lda": "by linear discriminant analysis with Ledoit-Wolf shrinkage",
    "pulse-xdawn": "by logistic regression on xDAWN covariances in the Riemannian tangent space",
}
_FAILURE_NOTE: Final = re.compile(r"^Left out: (?!\d+ trial)|(?<=\S)(?= cannot be used\. )")
"""Marks a warning that a whole recording could not be analysed."""
_EXCLUSION_NOTE: Final = re.compile(r"left out|not used|set aside|only the first", re.IGNORECASE)
_FOLDERS: Final = re.compile(
    r"(?<![^\s'])(?:(?:\w:)?[/\\](?:(?!\(')[^,:])*|[^\s']+)[/\\](?=[^/\\\s]+\.\w)"
)
"""The folders before a file's name, which a paper has no use for. Absolute ones may hold spaces."""


@dataclass(frozen=True, eq=False)
class _Trials:
    """The trials of an analysis, and the settings that they were read with.

    ``max_windows`` holds each limit on a trial's clean windows, and is empty if there was none.
    """

    by_session: Sequence[Sequence[Outcome]]
    paradigms: Sequence[Paradigm]
    rates_hz: Collection[float]
    channels: Collection[tuple[str, ...]]
    filter_channels: Collection[tuple[str, ...]]
    max_windows: Collection[int]

    @property
    def outcomes(self) -> list[Outcome]:
        return [outcome for session in self.by_session for outcome in session]


def is_screened(outcome: Outcome) -> bool:
    """Return whether a trial had a calibration, and so was cut into windows and screened."""
    calibration = outcome.calibration
    return bool(calibration.kept or calibration.rejections)


def session_methods(results: Results) -> str:
    """Return the methods paragraph of one or more sessions, of any task."""
    sessions, provenances = results.sessions, [part.provenance for part in results.parts]
    trials = _Trials(
        [[trial.outcome for trial in session.trials] for session in sessions],
        [session.paradigm for session in sessions],
        [session.rate_hz for session in sessions],
        [session.channels for session in sessions],
        [session.filter_channels for session in sessions],
        [session.paradigm.analysis.windows for session in sessions],
    )
    people = [identify_participant(part.path) for part in results.parts]
    # The parts of a resumed session share its number.
    visits = {
        (person, part.session or part.path)
        for person, part in zip(people, results.parts, strict=True)
    }
    sentences = [
        _describe_sample(len(set(people)), len(visits), trials.outcomes),
        *_describe_origin(results.listeners, provenances),
        *_describe_timing(trials.outcomes, provenances),
        *_describe_eeg(trials),
        *_describe_decoders(name for outcome in trials.outcomes for name in outcome.decisions),
        *_describe_pulse_decoders(name for one in trials.outcomes for name in one.decisions),
        *([CHANCE_METHOD] if results.scores else []),
        *_describe_other_tasks(results),
        *_describe_rejections(trials),
        *_describe_exclusions(results.notes, provenances),
        *_describe_software(_SESSION_PACKAGES, provenances),
    ]
    return " ".join(sentences)


def cohort_methods(findings: "Findings", cohort: "Cohort", reader: "CohortReader") -> str:
    """Return the methods paragraph of an analysis of the cohort that a reader loaded last."""
    by_session = defaultdict(list)
    for row in cohort.trials.itertuples():
        by_session[row.participant, row.session].append(row.outcome)
    trials = _Trials(
        list(by_session.values()),
        reader.paradigms(),
        cohort.trials["rate_hz"].tolist(),
        [cohort.channels],
        reader.filter_channels,
        [reader.max_windows] if reader.max_windows else [],
    )
    scores = next((table for table in findings.tables.values() if "decoder" in table), None)
    decoders = [] if scores is None else [name for name in scores["decoder"] if name != "both"]
    # What the analysis says itself is not said twice.
    own = " ".join(findings.analysis_methods)
    sentences = [
        _describe_sample(cohort.trials["participant"].nunique(), len(by_session), trials.outcomes),
        *_describe_origin(findings.listeners, reader.provenances),
        *_describe_timing(trials.outcomes, reader.provenances),
        *_describe_eeg(trials),
        *([] if all(str(name) in own for name in decoders) else _describe_decoders(decoders)),
        *_describe_pulse_decoders(decoders),
        *findings.analysis_methods,
        *([] if "undecided" in own.lower() else [CHANCE_METHOD]),
        *_describe_rejections(trials),
        *_describe_exclusions(findings.notes, reader.provenances),
        *_describe_software(_STUDY_PACKAGES, reader.provenances),
    ]
    return " ".join(sentences)


def recordings_methods(findings: "Findings") -> str:
    """Return the methods paragraph of a study that has recordings, but no cued trials."""
    recordings = findings.summary.get("recordings", ())
    sentences = [
        *([f"The data were {_count(len(recordings), 'recording')}."] if recordings else []),
        *_describe_origin(findings.listeners, ()),
        *findings.analysis_methods,
        *_describe_exclusions(findings.notes, ()),
        *_describe_software(_STUDY_PACKAGES, ()),
    ]
    return " ".join(sentences)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def _either(texts: Iterable[object]) -> str:
    """Join the distinct values of a setting that may differ between recordings."""
    return " or ".join(dict.fromkeys(map(str, texts)))


def _span(values: Collection[float], decimals: int = 1) -> str:
    """Return a number, or the range of several."""
    low, high = (f"{round(end(values), decimals):g}" for end in (min, max))
    return low if low == high else f"{low} to {high}"


def _describe_sample(n_people: int, n_sessions: int, outcomes: Sequence[Outcome]) -> str:
    text = f"The data were {_count(n_sessions, 'session')} of {_count(n_people, 'participant')}"
    sides = Counter(outcome.side for outcome in outcomes)
    trials = []
    if n_cued := sides["left"] + sides["right"]:
        trials.append(
            f"{_count(n_cued, 'cued trial')} ({sides['left']} left, {sides['right']} right)"
        )
    if sides[None]:
        trials.append(f"{_count(sides[None], 'trial')} without a cue")
    if not trials:
        return f"{text}."
    durations_s = [outcome.listening.event.duration_s for outcome in outcomes]
    return f"{text}, with {listed(trials)} of {_span(durations_s)} s each."


def _describe_origin(
    listeners: Sequence[str], provenances: Sequence[Provenance | None]
) -> Iterator[str]:
    """Say whether the responses were simulated or replayed, and what our own sessions played."""
    if listeners:
        yield (
            f"The responses were simulated with the software's {listed(listeners)} listener, "
            "and were not recorded from people."
        )
    own = [one for one in provenances if one and one.source.kind != "replay"]
    if n_replayed := sum(one is not None for one in provenances) - len(own):
        yield f"In {_count(n_replayed, 'session')} the EEG was replayed from an earlier recording."
    sounds: dict[str, Counter[str]] = defaultdict(Counter)
    for one in own:
        content, playing = _describe_played(one)
        sounds[playing][content] += 1
    for playing, contents in sounds.items():
        each = (
            content if count == len(provenances) else f"in {_count(count, 'recording')}, {content}"
            for content, count in contents.items()
        )
        yield f"The sound ({'; '.join(each)}) was {playing}."


def _describe_timing(
    outcomes: Sequence[Outcome], provenances: Sequence[Provenance | None]
) -> Iterator[str]:
    """Give the course of a cued trial, if our own sessions played them all."""
    own = [one.paradigm for one in provenances if one and one.source.kind != "replay"]
    cued = [one.trials for one in own if not one.audiometry.levels_db_spl]
    if cued and len(own) == len(provenances) and any(outcome.side for outcome in outcomes):
        yield (
            f"A cued trial began with a cue of {_span([one.cue_s for one in cued])} s and "
            f"{_span([one.silence_s for one in cued])} s of silence, and was followed by "
            f"{_span([one.rest_s for one in cued])} s of rest."
        )


def _describe_played(provenance: Provenance) -> tuple[str, str]:
    """Return what a session played, and how that was modulated and how loud it was."""
    paradigm, playback = provenance.paradigm, provenance.sound
    is_calibrated = playback.level_db_spl is not None
    modulated = f"modulated at {listed(f'{hz:.2f}' for hz in playback.modulators_hz)} Hz"
    if levels_db := paradigm.audiometry.levels_db_spl:
        carriers = listed(f"{hz:g}" for hz in paradigm.audiometry.carriers_hz)
        levels = listed(f"{db:g}" for db in levels_db)
        unit = "dB SPL" if is_calibrated else "dB (uncalibrated)"
        playing = f"{modulated}, with each tone at {levels} {unit}"
        return f"simultaneous tones of {carriers} Hz", playing
    level = playback.level if is_calibrated else "an uncalibrated level"
    return describe_sound(paradigm), f"{modulated}, left and right, and played at {level}"


def _describe_electrodes(sets: Iterable[tuple[str, ...]]) -> str:
    return _either(f"{_count(len(one), 'electrode')} ({', '.join(one)})" for one in sets if one)


def _describe_reference(reference: Sequence[str]) -> str:
    if not reference:
        return "kept its recorded reference"
    if [name.lower() for name in reference] == ["average"]:
        return "was re-referenced to the average"
    return f"was re-referenced to {'the mean of ' if len(reference) > 1 else ''}{listed(reference)}"


def _describe_limit(limits: Collection[int], screenings: Sequence[Screening]) -> str:
    """Say how many clean windows were used, which is fewer than allowed if no event had so many."""
    most_kept = max(len(screening.kept) for screening in screenings)
    if not limits:
        return "all the"
    return f"up to {_span([min(limit, most_kept) or limit for limit in limits])}"


def _describe_eeg(trials: _Trials) -> Iterator[str]:
    """Give the sampling rate, the reference, the electrodes, the windows and the artefact rule."""
    outcomes, settings = trials.outcomes, [paradigm.analysis for paradigm in trials.paradigms]
    if not trials.rates_hz:
        return
    reference = _either(_describe_reference(one.reference) for one in settings)
    yield f"The EEG was sampled at {_span(trials.rates_hz)} Hz and {reference}."
    electrodes = _describe_electrodes(trials.channels)
    filtered = _describe_electrodes(trials.filter_channels)
    screened = [outcome for outcome in outcomes if is_screened(outcome)]
    if not screened:
        if filtered or electrodes:
            yield f"It was analysed on {filtered or electrodes}."
        return
    modulators = _either("{:.2f} and {:.2f}".format(*one.modulators_hz) for one in trials.paradigms)
    per_trial = _describe_limit(trials.max_windows, [one.listening for one in screened])
    per_calibration = _describe_limit(
        [one.calibration_windows for one in settings], [one.calibration for one in screened]
    )
    yield (
        f"Steady-state responses were measured at {modulators} Hz on {electrodes}, in consecutive "
        f"windows of {_span([one.window_s for one in settings], 3)} s, using {per_trial} clean "
        f"windows of each trial and {per_calibration} of the calibration."
    )
    yield _ARTEFACT_RULE
    if filtered:
        yield (f"The decoders with a spatial filter read {filtered}, and did not apply that rule.")


def _describe_decoders(names: Iterable[str]) -> Iterator[str]:
    if distinct := list(dict.fromkeys(names)):
        subject = "The decoder was" if len(distinct) == 1 else "The decoders were"
        yield f"{subject} {listed(distinct)}."


def _describe_pulse_decoders(names: Iterable[str]) -> Iterator[str]:
    used = set(names)
    if baselines := [f"{name}, {text}" for name, text in _PULSE_BASELINES.items() if name in used]:
        yield (
            f"The {PULSE_EPOCH_S:g} s after each pulse were filtered from {PULSE_BAND_HZ[0]:g} to "
            f"{PULSE_BAND_HZ[1]:g} Hz and classified as attended or ignored "
            f"({'; '.join(baselines)}), and the scores were summed over each trial."
        )


def _describe_other_tasks(results: Results) -> Iterator[str]:
    """Say how any questions were answered, and how any audiometry was tested."""
    if asked := [session.paradigm for session in results.sessions if session.answers]:
        rates = _span([100 * one.ask.error_rate for one in asked], 4)
        yield (
            f"The participant{'s were' if len(results.parts) > 1 else ' was'} asked "
            f"{_count(len(results.answers), 'yes/no question')}, in rounds of "
            f"{_span([one.round_s for one in asked])} s for up to "
            f"{_span([one.ask.time_limit_s for one in asked])} s each, with chance answers bounded "
            f"at {rates}%; any cued trials were practice."
        )
    if audiograms := [part for part in results.parts if isinstance(part, Audiogram)]:
        electrodes = _describe_electrodes(one.channels for one in audiograms)
        tests = _either(one.test for one in audiograms)
        yield f"Each tone was tested sequentially at each level ({tests}), on {electrodes}."
        if rates_hz := [
            one.provenance.source.declared_rate_hz for one in audiograms if one.provenance
        ]:
            yield f"The audiometry's EEG had a nominal sampling rate of {_span(rates_hz)} Hz."


def _describe_rejections(trials: _Trials) -> Iterator[str]:
    """Count the rejected windows by their reason, and the trials that were left with too few."""
    reasons: Counter[str] = Counter()
    n_kept = n_unusable = 0
    for session in trials.by_session:
        screened = [outcome for outcome in session if is_screened(outcome)]
        calibrations = dict.fromkeys(outcome.calibration for outcome in screened)
        for screening in filter(None, (*calibrations, *(one.listening for one in screened))):
            n_kept += len(screening.kept)
            reasons.update(rejection.reason for rejection in screening.rejections)
        n_unusable += sum(outcome.index is None for outcome in screened)
    if reasons:
        each = "; ".join(f"{reason}: {count:,}" for reason, count in reasons.most_common())
        yield (
            f"Of {_count(n_kept + reasons.total(), 'window')} examined in trials and calibrations, "
            f"{reasons.total():,} {'was' if reasons.total() == 1 else 'were'} rejected ({each})."
        )
    elif n_kept:
        yield "No window was rejected."
    if n_unusable:
        yield (
            f"In {_count(n_unusable, 'trial')} there were too few clean windows, so the decoders "
            "that use that rule gave no decision."
        )


def _describe_exclusions(
    notes: Sequence[str], provenances: Sequence[Provenance | None]
) -> Iterator[str]:
    """Say what was left out and why, in the words of the warnings but without their remedies."""
    failures, others = [], []
    for note in dict.fromkeys(notes):
        if _FAILURE_NOTE.search(note):
            failures.append(note.removeprefix("Left out: ").replace(" cannot be used. ", ": "))
        elif _EXCLUSION_NOTE.search(note):
            others.append(note)
    if failures:
        verb = "was" if len(failures) == 1 else "were"
        yield (
            f"A further {_count(len(failures), 'recording')} could not be analysed and {verb} "
            f"excluded ({_quote_causes(failures)})."
        )
    if others:
        yield f"These exclusions were logged: {_quote_causes(others)}."
    if not (failures or others):
        yield "No recording was excluded."
    if n_stopped := sum(bool(one and one.stopped) for one in provenances):
        yield f"Recording ended early in {_count(n_stopped, 'session')}."


def _quote_causes(notes: Sequence[str]) -> str:
    """Quote the first sentence of each warning."""
    causes = [re.split(r"\.(?:\s+(?=[A-Z])|$)", note)[0] for note in notes[:_MAX_LISTED]]
    quoted = [f"“{_FOLDERS.sub('', ' '.join(cause.split()))}”" for cause in causes]
    if len(notes) > _MAX_LISTED:
        quoted.append(f"and {len(notes) - _MAX_LISTED} more")
    return "; ".join(quoted)


def _describe_software(
    packages: Sequence[str], provenances: Sequence[Provenance | None]
) -> Iterator[str]:
    """Give the versions that recorded any live sessions, and those that are running now."""
    live = [one.versions for one in provenances if one and one.source.kind == "stream"]
    recorders = [
        f"{name} {numbers}"
        for name in ("bci-attention", "PsychoPy", "pylsl")
        if (numbers := _either(one[name.lower()] for one in live if name.lower() in one))
    ]
    if recorders:
        yield f"Sessions were run with {listed(recorders)}."
    libraries = [f"Python {platform.python_version()}", *_installed(packages)]
    product = next(_installed(["bci-attention"]), "bci-attention")
    yield f"The analysis used {product}, with {listed(libraries)}."


def _installed(packages: Iterable[str]) -> Iterator[str]:
    for package in packages:
        with suppress(PackageNotFoundError):
            yield f"{package} {version(package)}"
