"""The matched filter over a session: it takes trials in order, and learns from each."""

from collections import deque
from collections.abc import Sequence
from typing import Final

import numpy as np

from bci_attention.arrays import ComplexArray
from bci_attention.decoding.following import EvidenceClassifier, Follower, Verdict
from bci_attention.decoding.matched.gain import weigh_sides
from bci_attention.decoding.matched.noise import Noise, Weighed
from bci_attention.decoding.matched.pattern import fit_patterns, measure_amplitudes
from bci_attention.decoding.steady import Steady, measure_steady
from bci_attention.decoding.trial import Segment, Trial
from bci_attention.protocol.events import Side

_MEMORY: Final = 100
"""Trials remembered. Older ones are dropped, which follows slow drift and bounds the work."""


class MatchedFilter:
    """Starts from a calibration."""

    def __init__(self, calibration: Steady) -> None:
        self._noise = Noise(calibration)
        self._calibration = self._noise.weigh(calibration)
        self._trials: deque[Weighed] = deque(maxlen=_MEMORY)
        self._patterns: ComplexArray | None = None

    def add(self, trial: Steady) -> float:
        """Return a trial's log odds of right over left."""
        self._trials.append(self._noise.weigh(trial))
        events = [self._calibration, *self._trials]
        precisions = np.array([event.precision for event in events])
        responses = np.array([event.response for event in events])
        self._patterns = fit_patterns(precisions, responses, self._patterns)
        return weigh_sides(measure_amplitudes(precisions, responses, self._patterns))


def _steady(segment: Segment, trial: Trial) -> Steady:
    if segment.stretch:
        return segment.stretch.steady
    window_s = trial.calibration.samples_uv.shape[-1] / trial.calibration.rate_hz
    return measure_steady(segment.coefficients, segment.samples_uv, trial.modulators_hz, window_s)


class MatchedFollower:
    """Starts afresh at each new calibration, and never uses a side."""

    def __init__(self) -> None:
        self._calibration: ComplexArray | None = None
        self._filter: MatchedFilter | None = None

    def follow(self, trial: Trial) -> Verdict:
        """Decide the next trial."""
        steady = _steady(trial.calibration, trial)
        if self._calibration is None or not np.array_equal(self._calibration, steady.coefficients):
            self._calibration = steady.coefficients
            self._filter = MatchedFilter(steady) if steady.usable else None
        steady = _steady(trial.listening, trial)
        return Verdict.of(self._filter.add(steady) if self._filter and steady.usable else 0.0)

    def tell(self, sides: Sequence[Side], *, cued: bool) -> None:
        """Ignore the sides."""


class MatchedClassifier(EvidenceClassifier):
    """A noise-whitened matched filter for each ear's steady-state response.

    It learns the patterns and the noise from the calibration and the trials, without labels,
    and chooses the ear whose response has grown.
    """

    def follower(self) -> Follower:
        """Return one that has seen nothing of today."""
        return MatchedFollower()
