"""From a session's events to its decisions: the one path, live and offline."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.decoding.base import Decoder
from bci_attention.decoding.calibration_check import ResponseTest, find_responses
from bci_attention.decoding.channel_choice import (
    choose_eeg_rows,
    choose_rows,
    montage_for_any_names,
)
from bci_attention.decoding.coherence import attention_index
from bci_attention.decoding.erp_epochs import PULSE_EPOCH_S, usable_share
from bci_attention.decoding.features import EpochFeatures, Inputs, extract_epoch_features
from bci_attention.decoding.trial import (
    MIN_CLEAN_WINDOWS,
    Screening,
    Segment,
    Trial,
    is_clean,
    screen,
)
from bci_attention.eeg.electrodes import (
    polar_positions,
)
from bci_attention.eeg.montage import Montage
from bci_attention.eeg.recording import USABLE_BANDWIDTH, Event, Recording
from bci_attention.eeg.windows import Windows, background_sigma, cut_windows
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.events import CALIBRATION, TRIALS, Side, side_of
from bci_attention.protocol.paradigm import PUBLISHED_CHANNELS, Paradigm

MOSTLY_LOST: Final = "most of its samples are lost or marked bad"
"""The reason that is given for such a trial, where there is no artefact rule."""
_MIN_USABLE_SHARE: Final = 0.5
_ON_ALL_ELECTRODES: Final = ~Inputs.CLEAN_WINDOWS
_OF_CALIBRATIONS: Final = Inputs.ASSR | Inputs.ERP


@dataclass(frozen=True)
class Outcome:
    """The decisions on one trial.

    Attributes
    ----------
    number : int
        The trial's number in its session, from 1.
    listening, calibration : Screening
        Which windows of the trial, and of its calibration, passed the artefact rule.
    decisions : mapping of str to {"left", "right"} or None
        Each decoder's decision, which is ``None`` where it is undecided.
    index, corrected_index : tuple of float or None
        The attention index at the left and the right modulator, as published and bias-corrected.
    reason : str or None
        Why there is no index or, without tones, little to decide from.
    evidence : mapping of str to float
        Log odds of right over left, by ``decoder`` or ``decoder/part``.
    """

    number: int
    listening: Screening
    calibration: Screening
    decisions: Mapping[str, Side | None]
    index: tuple[float, float] | None = None
    corrected_index: tuple[float, float] | None = None
    reason: str | None = None
    evidence: Mapping[str, float] = field(default_factory=dict)

    @property
    def side(self) -> Side | None:
        """The cued ear, where it is known."""
        return side_of(self.listening.event.label)


@dataclass(frozen=True, eq=False)
class _Calibration:
    """A calibration's clean windows, and the standard deviations that the artefact rule uses."""

    sigma_uv: FloatArray
    screening: Screening
    segment: Segment


class TrialPipeline(ABC):
    """Takes a session's events in order, and has the decoders decide each trial.

    Parameters
    ----------
    paradigm : Paradigm
        The modulators, the windows and the electrodes to use.
    decoders : mapping of str to Decoder
        The decoders to run, by name.
    montage : Montage
        Gives the channels that are analysed.
    filter_rows : sequence of int
        Those of them that the spatial filters read.
    inputs : Inputs
        What to compute for each trial.
    trials_before : int
        The trials in the earlier parts of a resumed session.

    Attributes
    ----------
    channels, filter_channels : tuple of str
        The electrodes of the attention index, and those of the spatial filters.
    eeg_channels : tuple of str
        Those that spatial filters would read, whether or not any decoder has one.
    decoders : dict of str to OnlineDecoder
        The decoders at work.
    outcomes : list of Outcome
        Every trial decided so far.
    latest_trials : dict of int to Trial
        The trials that the last event settled, by number.
    responses : tuple of Response
        What the latest calibration showed, if any decoder uses a spatial filter.
    notes : list of str
        Warnings, in the order in which they arose.
    tail_s : float
        How far after a trial the responses to its last pulses are followed.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        decoders: Mapping[str, Decoder],
        montage: Montage,
        filter_rows: Sequence[int],
        inputs: Inputs,
        trials_before: int,
    ) -> None:
        self._paradigm, self._inputs, self._trials_before = paradigm, inputs, trials_before
        self.montage = montage
        self._filter_rows = filter_rows if inputs & _ON_ALL_ELECTRODES else []
        self.eeg_channels = tuple(montage.channels[row] for row in filter_rows)
        self.channels: tuple[str, ...] = ()
        self.filter_channels = self.eeg_channels if self._filter_rows else ()
        self.decoders = {name: decoder.online(name) for name, decoder in decoders.items()}
        self.outcomes: list[Outcome] = []
        self.latest_trials: dict[int, Trial] = {}
        self.responses: tuple[ResponseTest, ...] = ()
        self.notes: list[str] = []
        self.window_s = paradigm.analysis.window_s
        self.tail_s = 0.0
        self._modulators_hz = paradigm.modulators_hz
        self._live_channels: set[str] = set()

    @abstractmethod
    def add(self, recording: Recording, event: Event) -> list[Outcome]:
        """Take a finished event, and return the trials that can now be decided.

        Parameters
        ----------
        recording : Recording
            EEG that covers the event, in µV. It is read only for a calibration or a trial.
        event : Event
            The event.

        Returns
        -------
        list of Outcome
            Usually one for a trial. A late calibration settles every trial that waited for it.
        """

    def clean_trial(self, outcome: Outcome) -> Trial | None:
        """Return the trial of an outcome that was just settled, if it has enough clean windows."""
        return self.latest_trials[outcome.number] if outcome.index else None

    def add_notes(self, texts: Iterable[str]) -> None:
        """Add those of some warnings that have not been given yet."""
        self.notes.extend(text for text in texts if text not in self.notes)

    def _features(self, recording: Recording, event: Event, n_windows: int) -> EpochFeatures | None:
        """Extract what the spatial filters read, and warn of any electrode that has gone flat."""
        if not self._filter_rows:
            return None
        allowed_s = n_windows * self.window_s
        # After a trial that is cut short comes more of that trial, which must not be used.
        tail_s = self.tail_s if event.duration_s <= allowed_s else 0.0
        event = replace(event, duration_s=min(event.duration_s, allowed_s))
        epoch = recording.of_event(event, self._filter_rows)
        inputs = self._inputs if event.label in TRIALS else self._inputs & _OF_CALIBRATIONS
        features = extract_epoch_features(epoch, event, self._paradigm, inputs, tail_s)
        live = {epoch.channels[row] for row in np.flatnonzero(features.live_channels)}
        gone_flat = [name for name in epoch.channels if name in self._live_channels - live]
        if live and gone_flat:
            onset_s = event.sample / event.rate_hz
            self.notes.append(
                f"{listed(gone_flat)} went flat at {onset_s:.0f} s. Check the contact."
            )
        self._live_channels = live or self._live_channels
        return features

    def _predict(self, trial: Trial, listening: Screening, calibration: Screening) -> Outcome:
        """Have every decoder decide the next trial, and only then give them its cued side."""
        number = self._trials_before + len(self.outcomes) + 1
        self.latest_trials[number] = trial
        decisions, evidence = {}, {}
        for name, decoder in self.decoders.items():
            prediction = decoder.predict(trial)
            self.add_notes(decoder.notes)
            decisions[name] = prediction.side
            if prediction.evidence is not None:
                evidence[name] = prediction.evidence
                evidence |= {f"{name}/{part}": value for part, value in prediction.parts.items()}
            if side := side_of(listening.event.label):
                decoder.partial_fit([side], cued=True)
        return Outcome(number, listening, calibration, decisions, evidence=evidence)


def inputs_of(decoders: Iterable[Decoder], extra: Inputs = Inputs.CLEAN_WINDOWS) -> Inputs:
    """Return all that some decoders read of a trial."""
    return reduce(or_, (decoder.inputs for decoder in decoders), extra)


class PulsePipeline(TrialPipeline):
    """Decides the trials of a recording that has pulses, but no tones or no calibration.

    Its trials have no windows and no attention index. The parameters are as for `OnlinePipeline`,
    and the electrodes need not have standard names.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        decoders: Mapping[str, Decoder],
        channels: Sequence[str],
        source: str,
        *,
        bad_channels: Collection[str] = (),
        extra_inputs: Inputs = Inputs.CLEAN_WINDOWS,
    ) -> None:
        settings = paradigm.analysis
        montage = montage_for_any_names(channels, settings, bad_channels, source)
        rows = choose_eeg_rows(settings, montage.channels, bad_channels, source)
        inputs = inputs_of(decoders.values(), extra_inputs) & ~Inputs.ASSR
        super().__init__(paradigm, decoders, montage, rows, inputs, trials_before=0)
        self._eeg_rows, self.tail_s = rows, PULSE_EPOCH_S

    def add(self, recording: Recording, event: Event) -> list[Outcome]:
        """Take a finished event, and return its outcome if it is a trial."""
        self.latest_trials = {}
        if event.label not in TRIALS:
            return []
        n_windows = self._paradigm.analysis.windows
        recording = self.montage.apply(recording)
        features = self._features(recording, event, n_windows)
        trial = Trial(
            Segment.without_windows(event.rate_hz, features),
            Segment.without_windows(event.rate_hz),
            (),
            self._modulators_hz,
        )
        unscreened = Screening(event, (), ())
        outcome = self._predict(trial, unscreened, unscreened)
        if usable_share(recording.of_event(event, self._eeg_rows), event) < _MIN_USABLE_SHARE:
            outcome = replace(outcome, reason=MOSTLY_LOST)
        self.outcomes.append(outcome)
        return self.outcomes[-1:]


class OnlinePipeline(TrialPipeline):
    """Decides each trial of a session with tones, as soon as it can.

    A trial is compared with the latest calibration before it, or else with the first after it.

    Parameters
    ----------
    paradigm : Paradigm
        The modulators, the windows and the electrodes to use.
    decoders : mapping of str to Decoder
        The decoders to run, by name.
    channels : sequence of str
        The recording's channels.
    rate_hz : float
        Its sampling rate.
    source : str
        What messages call the recording or the stream.
    bad_channels : collection of str
        Channels that are used only if the paradigm names them.
    extra_inputs : Inputs
        What to compute for each trial, besides what ``decoders`` read.
    trials_before : int
        The trials in the earlier parts of a resumed session.
    unknown_sounds : bool
        Whether the recording marks pulses that the paradigm does not have. The paradigm then does
        not describe its sounds, so tones are taken to have played only if the calibration shows a
        response, and no decision has to be made as soon as its trial ends.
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
        extra_inputs: Inputs = Inputs.CLEAN_WINDOWS,
        trials_before: int = 0,
        unknown_sounds: bool = False,
    ) -> None:
        each = [decoder.inputs for decoder in decoders.values()]
        needs_index = any(Inputs.CLEAN_WINDOWS in one for one in each or [extra_inputs])
        spatial = [one for one in each if Inputs.ASSR in one]
        # The calibration is tested for what the decoder that would answer questions reads.
        self._tests_pulses = bool(spatial) and Inputs.ERP in spatial[-1] and not unknown_sounds
        self._unknown_sounds = unknown_sounds

        settings = paradigm.analysis
        wanted = (*settings.channels, *settings.filter_channels)
        if not needs_index and settings.channels == PUBLISHED_CHANNELS:
            wanted = settings.filter_channels
        montage = Montage(channels, settings.reference, wanted, source, excluded=bad_channels)
        self._rows, filter_rows = choose_rows(
            settings, montage.channels, bad_channels, source, needs_index=needs_index
        )
        inputs = inputs_of(decoders.values(), extra_inputs)
        super().__init__(paradigm, decoders, montage, filter_rows, inputs, trials_before)
        self.channels = tuple(montage.channels[row] for row in self._rows)
        self.tail_s = PULSE_EPOCH_S if unknown_sounds else 0.0
        self._calibration: _Calibration | None = None
        self._waiting: list[tuple[Event, Windows, EpochFeatures | None]] = []

        if max(self._modulators_hz) >= USABLE_BANDWIDTH * rate_hz:
            raise InputError(
                f"{source} has {rate_hz:g} samples a second, too few for a modulator at "
                f"{max(self._modulators_hz):.2f} Hz.",
                "Record faster, or lower the modulator.",
            )
        index_weights = polar_positions(self.channels).real
        if needs_index and not (index_weights.min() < 0 < index_weights.max()):
            self.notes.append(
                Message(
                    "The attention index compares the two sides of the head, but the electrodes "
                    "in use ({}) do not cover both. Add some with {}.",
                    listed(self.channels),
                    Option.CHANNELS,
                )
            )

    def add(self, recording: Recording, event: Event) -> list[Outcome]:
        """Take a finished event, and return the trials that can now be decided."""
        self.latest_trials = {}
        if event.label != CALIBRATION and event.label not in TRIALS:
            return []
        recording = self.montage.apply(recording)
        windows = cut_windows(recording, event, self._rows, self.window_s, self._modulators_hz)
        if event.label == CALIBRATION:
            self._calibrate(recording, event, windows)
        else:
            features = self._features(recording, event, self._paradigm.analysis.windows)
            self._waiting.append((event, windows, features))
        before = len(self.outcomes)
        while self._calibration and self._waiting:
            self.outcomes.append(self._decide(*self._waiting.pop(0), self._calibration))
        return self.outcomes[before:]

    def unscreened_trial(self, recording: Recording, event: Event, n_windows: int) -> Trial | None:
        """Return an event's first windows as a trial for the spatial filters alone.

        The trial is not decided or counted here. Before any calibration there is none.
        """
        if self._calibration is None:
            return None
        features = self._features(self.montage.apply(recording), event, n_windows)
        listening = Segment.without_windows(event.rate_hz, features)
        return Trial(listening, self._calibration.segment, self.channels, self._modulators_hz)

    def _calibrate(self, recording: Recording, event: Event, windows: Windows) -> None:
        """Make this the calibration that trials are compared with, and test it for responses."""
        sigma_uv = background_sigma(windows, self.window_s)
        wanted = self._paradigm.analysis.calibration_windows
        screening, segment = screen(event, windows, sigma_uv, self.channels, wanted)
        features = self._features(recording, event, windows.broken.size)
        if features and Inputs.ASSR in self._inputs:
            epoch = recording.of_event(event, self._filter_rows)
            self.responses = find_responses(
                epoch, event, features, self._paradigm, pulses=self._tests_pulses
            )
            if self._unknown_sounds:
                features = replace(features, has_tones=any(test.found for test in self.responses))
        self._calibration = _Calibration(sigma_uv, screening, replace(segment, features=features))
        flat = [self.channels[row] for row in np.flatnonzero(sigma_uv == 0)]
        if len(screening.kept) < MIN_CLEAN_WINDOWS:
            self.notes.append(
                "The calibration has fewer than two clean windows, so its trials have no index. "
                "Check the electrodes, and that the recording holds the whole calibration."
            )
        elif flat:
            self.notes.append(
                Message(
                    "No signal on {} in the calibration. Trials are decided without it, which "
                    "can favour one ear. Check the contact, or choose others with {}.",
                    listed(flat),
                    Option.CHANNELS,
                )
            )

    def _decide(
        self,
        event: Event,
        windows: Windows,
        features: EpochFeatures | None,
        calibration: _Calibration,
    ) -> Outcome:
        """Screen a trial, have it decided, and add its attention index."""
        wanted = self._paradigm.analysis.windows
        screening, segment = screen(event, windows, calibration.sigma_uv, self.channels, wanted)
        listening = replace(segment, features=features)
        trial = Trial(listening, calibration.segment, self.channels, self._modulators_hz)
        outcome = self._predict(trial, screening, calibration.screening)
        if not is_clean(trial):
            where = (
                "calibration" if len(calibration.screening.kept) < MIN_CLEAN_WINDOWS else "trial"
            )
            return replace(outcome, reason=f"fewer than two clean windows in the {where}")
        index = tuple(attention_index(trial).tolist())
        corrected = tuple(attention_index(trial, corrected=True).tolist())
        return replace(outcome, index=index, corrected_index=corrected)
