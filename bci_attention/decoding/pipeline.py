"""The one path from events to decisions, live and offline."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.communication.answers import Answerer
from bci_attention.decoding.base import EvidenceClassifier
from bci_attention.decoding.calibration_check import Response, find_responses
from bci_attention.decoding.coherence import attention_index
from bci_attention.decoding.features import EpochFeatures, extract_epoch_features
from bci_attention.decoding.registry import Decoder, follower_of
from bci_attention.decoding.trial import LEAST_WINDOWS, Screening, Segment, Trial, is_clean, screen
from bci_attention.eeg.electrodes import is_scalp, pick, polar_positions, site
from bci_attention.eeg.montage import Montage
from bci_attention.eeg.recording import USABLE_BANDWIDTH, Event, Recording
from bci_attention.eeg.windows import Windows, background_sigma, cut_windows
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.events import CALIBRATION, OPEN_TRIAL, TRIALS, Side, side_of
from bci_attention.protocol.paradigm import PUBLISHED_CHANNELS, Analysis, Paradigm


def choose_rows(
    settings: Analysis,
    channels: Sequence[str],
    bad_channels: Collection[str],
    source: str,
    *,
    needs_index: bool,
) -> tuple[list[int], list[int]]:
    """Return the rows of each. Unless told otherwise, spatial decoders take every good one.

    Where no decoder needs the index, a headset may lack the published electrodes.
    """
    if settings.filter_channels:
        filter_rows = pick(channels, settings.filter_channels, source)
    else:
        scalp = [row for row, name in enumerate(channels) if is_scalp(name)]
        filter_rows = [row for row in scalp if channels[row] not in bad_channels] or scalp
    lacking = set(map(site, PUBLISHED_CHANNELS)) - set(map(site, channels))
    if not needs_index and settings.channels == PUBLISHED_CHANNELS and lacking and filter_rows:
        return filter_rows, filter_rows
    return pick(channels, settings.channels, source), filter_rows


@dataclass(frozen=True)
class Outcome:
    """What one trial came to. With too few clean windows it has no indices, and a ``reason``."""

    number: int
    listening: Screening
    calibration: Screening
    decisions: Mapping[str, Side | None]
    index: tuple[float, float] | None = None
    corrected_index: tuple[float, float] | None = None
    reason: str | None = None
    evidence: Mapping[str, float] = field(default_factory=dict)
    """Log odds of right over left, by ``decoder`` or ``decoder/part``."""

    @property
    def side(self) -> Side | None:
        """The cued ear, where it is known."""
        return side_of(self.listening.event.label)


@dataclass(frozen=True, eq=False)
class _Baseline:
    sigma_uv: FloatArray
    screening: Screening
    segment: Segment


class OnlinePipeline:
    """Takes a session's events in order, and decides each trial and question as soon as it can.

    A trial is compared with the latest calibration before it, or else with the first after it.
    Questions are answered by the last of the decoders that gives evidence. ``unscreened`` keeps
    what such decoders read, even where none is named.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        decoders: Mapping[str, Decoder],
        channels: Sequence[str],
        rate_hz: float,
        source: str,
        *,
        bad_channels: Collection[str] = (),
        unscreened: bool = False,
        trials_before: int = 0,
    ) -> None:
        spatial = {n: one for n, one in decoders.items() if isinstance(one, EvidenceClassifier)}
        needs_index = len(spatial) < len(decoders) or not decoders
        settings = paradigm.analysis
        wanted = (*settings.channels, *settings.filter_channels)
        if not needs_index and settings.channels == PUBLISHED_CHANNELS:
            wanted = settings.filter_channels
        self.montage = Montage(channels, settings.reference, wanted, source, aside=bad_channels)
        channels = self.montage.channels
        self._rows, filter_rows = choose_rows(
            settings, channels, bad_channels, source, needs_index=needs_index
        )
        self._filter_rows = filter_rows if spatial or unscreened else []
        self.channels = tuple(channels[row] for row in self._rows)
        self.filter_channels = tuple(channels[row] for row in self._filter_rows)
        self.outcomes: list[Outcome] = []
        self.heard: dict[int, Trial] = {}
        """The trials that the last event settled, by their outcomes' numbers."""
        self.responses: tuple[Response, ...] = ()
        self.notes: list[str] = []
        self.window_s = paradigm.analysis.window_s
        self.followers = {name: follower_of(name, one) for name, one in decoders.items()}
        answering = list(spatial)[-1] if spatial else ""
        self.answerer = Answerer(paradigm, self.followers.get(answering))
        self._reads_pulses = bool(answering) and spatial[answering].learns_from_cues
        self._paradigm, self._trials_before = paradigm, trials_before
        self._modulators_hz = paradigm.modulators_hz
        self._alive: set[str] = set()
        self._baseline: _Baseline | None = None
        self._waiting: list[tuple[Event, Windows, EpochFeatures | None]] = []
        if max(self._modulators_hz) >= USABLE_BANDWIDTH * rate_hz:
            raise InputError(
                f"{source} has {rate_hz:g} samples a second, too few for a modulator at "
                f"{max(self._modulators_hz):.2f} Hz.",
                "Record faster, or lower the modulator.",
            )
        weights = polar_positions(self.channels).real
        if needs_index and not (weights.min() < 0 < weights.max()):
            self.notes.append(
                Message(
                    "The attention index compares the two sides of the head, but the "
                    "electrodes in use ({}) do not cover both. Add some with {}.",
                    listed(self.channels),
                    Option.CHANNELS,
                )
            )

    def add(self, recording: Recording, event: Event) -> list[Outcome]:
        """Take a finished event, and return the trials that can now be decided."""
        self.heard = {}
        if event.label == OPEN_TRIAL and self.answerer.expects_a_round and self._baseline:
            self._weigh_round(self.montage.of(recording), event, self._baseline.segment)
            return []
        self.answerer.add(event, self.responses)
        if event.label != CALIBRATION and event.label not in TRIALS:
            return []
        recording = self.montage.of(recording)
        windows = cut_windows(recording, event, self._rows, self.window_s, self._modulators_hz)
        if event.label == CALIBRATION:
            self._calibrate(recording, event, windows)
        else:
            stretch = self._stretch(recording, event, self._paradigm.analysis.windows)
            self._waiting.append((event, windows, stretch))
        before = len(self.outcomes)
        while self._baseline and self._waiting:
            self.outcomes.append(self._decide(*self._waiting.pop(0), self._baseline))
        return self.outcomes[before:]

    def clean(self, outcome: Outcome) -> Trial | None:
        """Return the trial of an outcome that was just settled, if it has enough clean windows."""
        return self.heard[outcome.number] if outcome.index else None

    def _stretch(self, recording: Recording, event: Event, windows: int) -> EpochFeatures | None:
        if not self._filter_rows:
            return None
        event = replace(event, duration_s=min(event.duration_s, windows * self.window_s))
        part = recording.of_event(event, self._filter_rows)
        stretch = extract_epoch_features(part, event, self._paradigm)
        alive = {part.channels[row] for row in np.flatnonzero(stretch.steady.alive.any(axis=0))}
        if alive and (died := [name for name in part.channels if name in self._alive - alive]):
            onset_s = event.sample / event.rate_hz
            self.notes.append(f"{listed(died)} went flat at {onset_s:.0f} s. Check the contact.")
        self._alive = alive or self._alive
        return stretch

    def _weigh_round(self, recording: Recording, event: Event, calibration: Segment) -> None:
        stretch = self._stretch(recording, event, self._paradigm.ask.windows)
        empty = (calibration.coefficients[..., :0], calibration.samples_uv[:0])
        listening = Segment(*empty, event.rate_hz, stretch)
        trial = Trial(listening, calibration, self.channels, self._modulators_hz)
        self.answerer.add_round(event, trial)

    def _calibrate(self, recording: Recording, event: Event, windows: Windows) -> None:
        sigma_uv = background_sigma(windows, self.window_s)
        wanted = self._paradigm.analysis.calibration_windows
        screening, segment = screen(event, windows, sigma_uv, self.channels, wanted)
        stretch = self._stretch(recording, event, windows.broken.size)
        self._baseline = _Baseline(sigma_uv, screening, replace(segment, stretch=stretch))
        if stretch:
            part = recording.of_event(event, self._filter_rows)
            self.responses = find_responses(
                part, event, stretch, self._paradigm, pulses=self._reads_pulses
            )
        flat = [self.channels[row] for row in np.flatnonzero(sigma_uv == 0)]
        if len(screening.kept) < LEAST_WINDOWS:
            self.notes.append(
                "The calibration has fewer than two clean windows, so its trials have no index. "
                "Check the electrodes, and that the recording holds the whole calibration."
            )
        elif flat:
            self.notes.append(
                Message(
                    "No signal on {} in the calibration. Trials are decided without it, "
                    "which can favour one ear. Check the contact, or choose others with {}.",
                    listed(flat),
                    Option.CHANNELS,
                )
            )

    def _decide(
        self, event: Event, windows: Windows, stretch: EpochFeatures | None, baseline: _Baseline
    ) -> Outcome:
        wanted = self._paradigm.analysis.windows
        screening, segment = screen(event, windows, baseline.sigma_uv, self.channels, wanted)
        number = self._trials_before + len(self.outcomes) + 1
        listening = replace(segment, stretch=stretch)
        trial = Trial(listening, baseline.segment, self.channels, self._modulators_hz)
        self.heard[number] = trial
        decisions, evidence = {}, {}
        for name, follower in self.followers.items():
            verdict = follower.follow(trial)
            decisions[name] = verdict.side
            if verdict.evidence is not None:
                evidence[name] = verdict.evidence
                evidence |= {f"{name}/{part}": value for part, value in verdict.parts.items()}
            if side := side_of(event.label):
                follower.tell([side], cued=True)
        outcome = Outcome(number, screening, baseline.screening, decisions, evidence=evidence)
        if not is_clean(trial):
            name = "calibration" if len(baseline.screening.kept) < LEAST_WINDOWS else "trial"
            return replace(outcome, reason=f"fewer than two clean windows in the {name}")
        index, corrected = (
            tuple(attention_index(trial, corrected=flag).tolist()) for flag in (False, True)
        )
        return replace(outcome, index=index, corrected_index=corrected)
