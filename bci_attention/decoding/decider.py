"""The one path from events to decisions, live and offline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.decoding.index import attention_index
from bci_attention.decoding.registry import Decoder, ask
from bci_attention.decoding.trial import Segment, Trial
from bci_attention.eeg.artefacts import Rejection, background_sigma, find_artefacts
from bci_attention.eeg.electrodes import pick
from bci_attention.eeg.positions import polar_positions
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import Windows, cut_windows
from bci_attention.errors import InputError, listed
from bci_attention.protocol.events import CALIBRATION, TRIALS, Side, side_of
from bci_attention.protocol.paradigm import Paradigm

LEAST_WINDOWS: Final = 2


@dataclass(frozen=True)
class Screening:
    """Which windows of an event were used, and which were rejected on the way to them."""

    event: Event
    kept: tuple[int, ...]
    rejections: tuple[Rejection, ...]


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

    @property
    def side(self) -> Side | None:
        """The cued ear, where it is known."""
        return side_of(self.listening.event.label)


@dataclass(frozen=True, eq=False)
class _Baseline:
    sigma_uv: FloatArray
    screening: Screening
    segment: Segment


def screen(
    event: Event, windows: Windows, sigma_uv: FloatArray, channels: Sequence[str], wanted: int
) -> tuple[Screening, Segment]:
    """Keep an event's first ``wanted`` clean windows, or as many as it has."""
    rejections = find_artefacts(windows, sigma_uv, channels)
    rejected = {rejection.window for rejection in rejections}
    kept = [number for number in range(windows.broken.size) if number not in rejected][:wanted]
    if len(kept) == wanted:
        rejections = [rejection for rejection in rejections if rejection.window < kept[-1]]
    segment = Segment(windows.coefficients[..., kept], windows.samples_uv[kept], event.rate_hz)
    return Screening(event, tuple(kept), tuple(rejections)), segment


class Decider:
    """Takes a session's events in order, and decides each trial as soon as it can.

    A trial is compared with the latest calibration before it, or else with the first after it.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        decoders: Mapping[str, Decoder],
        channels: Sequence[str],
        rate_hz: float,
        source: str,
    ) -> None:
        self._rows = pick(channels, paradigm.analysis.channels, source)
        self.channels = tuple(channels[row] for row in self._rows)
        self.outcomes: list[Outcome] = []
        self.trials: dict[int, Trial] = {}
        """Those with enough clean windows, by their outcome's number."""
        self.notes: list[str] = []
        self.window_s = paradigm.analysis.window_s
        self._settings = paradigm.analysis
        self._modulators_hz = paradigm.modulators_hz
        self._decoders = decoders
        self._baseline: _Baseline | None = None
        self._waiting: list[tuple[Event, Windows]] = []
        if max(self._modulators_hz) >= 0.48 * rate_hz:
            raise InputError(
                f"{source} has {rate_hz:g} samples a second, too few for a modulator at "
                f"{max(self._modulators_hz):.2f} Hz. Record faster, or lower the modulator."
            )
        weights = polar_positions(self.channels).real
        if not (weights.min() < 0 < weights.max()):
            self.notes.append(
                "The attention index compares the two sides of the head, but the electrodes in "
                f"use ({listed(self.channels)}) do not cover both. Add some with --channels."
            )

    def add(self, recording: Recording, event: Event) -> list[Outcome]:
        """Take a finished event, and return the trials that can now be decided."""
        if event.label != CALIBRATION and event.label not in TRIALS:
            return []
        windows = cut_windows(recording, event, self._rows, self.window_s, self._modulators_hz)
        if event.label == CALIBRATION:
            self._calibrate(event, windows)
        else:
            self._waiting.append((event, windows))
        before = len(self.outcomes)
        while self._baseline and self._waiting:
            self.outcomes.append(self._decide(*self._waiting.pop(0), self._baseline))
        return self.outcomes[before:]

    def _calibrate(self, event: Event, windows: Windows) -> None:
        sigma_uv = background_sigma(windows, self.window_s)
        wanted = self._settings.calibration_windows
        screening, segment = screen(event, windows, sigma_uv, self.channels, wanted)
        self._baseline = _Baseline(sigma_uv, screening, segment)
        flat = [self.channels[row] for row in np.flatnonzero(sigma_uv == 0)]
        if len(screening.kept) < LEAST_WINDOWS:
            self.notes.append(
                "The calibration has fewer than two clean windows, so its trials are undecided. "
                "Check the electrodes, and that the recording holds the whole calibration."
            )
        elif flat:
            self.notes.append(
                f"No signal on {listed(flat)} in the calibration. Trials are decided without it, "
                "which can favour one ear. Check the contact, or choose others with --channels."
            )

    def _decide(self, event: Event, windows: Windows, baseline: _Baseline) -> Outcome:
        wanted = self._settings.windows
        screening, segment = screen(event, windows, baseline.sigma_uv, self.channels, wanted)
        number = len(self.outcomes) + 1
        for part, name in ((baseline.screening, "calibration"), (screening, "trial")):
            if len(part.kept) < LEAST_WINDOWS:
                undecided = dict.fromkeys(self._decoders)
                reason = f"fewer than two clean windows in the {name}"
                return Outcome(number, screening, baseline.screening, undecided, reason=reason)

        trial = Trial(segment, baseline.segment, self.channels, self._modulators_hz)
        self.trials[number] = trial
        so_far = list(self.trials.values())
        decisions = {name: ask(name, one, so_far) for name, one in self._decoders.items()}
        index, corrected = (
            tuple(attention_index(trial, corrected=flag).tolist()) for flag in (False, True)
        )
        return Outcome(number, screening, baseline.screening, decisions, index, corrected)
