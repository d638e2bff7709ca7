"""The hybrid decoder: three kinds of evidence, each weighed by how it has done, and added."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

from bci_attention.decoding.following import EvidenceClassifier, Verdict
from bci_attention.decoding.hybrid.alpha import Alpha
from bci_attention.decoding.hybrid.evoked import Evoked, Sample
from bci_attention.decoding.hybrid.model import Model, Record
from bci_attention.decoding.matched.decoder import MatchedFollower
from bci_attention.decoding.stretch import Stretch
from bci_attention.decoding.trial import Trial
from bci_attention.protocol.events import Side

# The share of its size that a score is hoped to reach, and how much size that hope is worth.
_EVOKED_HOPE: Final = (0.85, 50)
_ALPHA_HOPE: Final = (0.05, 300)
_REMEMBERED: Final = 40
"""The last rounds of an answer that are learned from."""


@dataclass(frozen=True, eq=False)
class _Scored:
    sample: Sample
    evoked: tuple[float, float]
    alpha: tuple[float, float]


class HybridFollower:
    """Learns from each cued trial after deciding it, and from the rounds of each answer."""

    def __init__(self, start: Model | None) -> None:
        self.trained: Model | None = None
        """The decoder as today's last cued trial left it."""
        self._matched = MatchedFollower()
        self._template = start.template if start else None
        self._records = (start.evoked, start.alpha) if start else (Record(), Record())
        self._today: tuple[Evoked, Alpha] | None = None
        self._recent: deque[_Scored | None] = deque(maxlen=_REMEMBERED)

    def follow(self, trial: Trial) -> Verdict:
        """Decide the next trial."""
        steady = self._matched.follow(trial).evidence or 0.0
        scored = self._score(trial.calibration.stretch, trial.listening.stretch)
        self._recent.append(scored)
        pulses = scored.evoked[0] * self._records[0].weight(*_EVOKED_HOPE) if scored else 0.0
        alpha = scored.alpha[0] * self._records[1].weight(*_ALPHA_HOPE) if scored else 0.0
        return Verdict.of(steady + pulses + alpha, steady=steady, pulses=pulses, alpha=alpha)

    def _score(self, calibration: Stretch | None, listening: Stretch | None) -> _Scored | None:
        if not (
            calibration and listening and calibration.steady.usable and listening.steady.usable
        ):
            return None
        if self._today is None:
            channels, slow = calibration.channels, calibration.slow
            self._today = Evoked(channels, slow, self._template), Alpha(channels, slow)
        evoked, alpha = self._today
        sample = evoked.measure(listening.slow)
        return _Scored(sample, evoked.score(sample), alpha.score(listening.slow))

    def tell(self, sides: Sequence[Side], *, cued: bool) -> None:
        """Take the sides of the last trials. An answer's flatter the record, so it takes none."""
        told = [
            (scored, 1 if side == "right" else -1)
            for scored, side in zip(reversed(self._recent), reversed(sides), strict=False)
            if scored
        ]
        self._recent.clear()
        if not (self._today and told):
            return
        evoked, _ = self._today
        evoked.learn([scored.sample for scored, _ in told], [sign for _, sign in told])
        for scored, sign in told if cued else ():
            self._records = (
                self._records[0].plus(sign * scored.evoked[0], scored.evoked[1]),
                self._records[1].plus(sign * scored.alpha[0], scored.alpha[1]),
            )
            self.trained = Model(evoked.template, *self._records)


class HybridClassifier(EvidenceClassifier):
    """Fuses steady-state, event-related and alpha evidence. ``start`` is what it knows already."""

    learns_from_cues = True

    def __init__(self, start: Model | None = None) -> None:
        self.start = start

    def follower(self) -> HybridFollower:
        """Return one that has seen nothing of today."""
        return HybridFollower(self.start)
