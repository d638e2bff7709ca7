"""The hybrid decoder: three kinds of evidence, each weighed by how it has done, and added."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from typing import Final, Self

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.decoding.base import EvidenceDecoder, Inputs, OnlineDecoder, Prediction
from bci_attention.decoding.erp import ErpRegression, ErpTemplate, TrialStatistics
from bci_attention.decoding.features import RATE_HZ, EpochFeatures, ErpEpoch
from bci_attention.decoding.matched_filter import OnlineMatchedFilter
from bci_attention.decoding.trial import Trial
from bci_attention.eeg.electrodes import polar_positions
from bci_attention.protocol.events import Side

_BAND_HZ: Final = (8, 13)
_PIECE: Final = 3 * RATE_HZ
_MEMORY: Final = 100
_LEAST: Final = 4
_LIMIT: Final = 3


class AlphaAsymmetry:
    """Judges each trial's asymmetry against the calibration's and the earlier trials'."""

    def __init__(self, channels: tuple[str, ...], calibration: ErpEpoch) -> None:
        places = polar_positions(channels)
        self._sides = np.sign(places.real) * (places.imag <= 0.01)
        self._past: deque[tuple[float, float]] = deque(maxlen=_MEMORY)
        for start in range(0, calibration.usable.size - _PIECE + 1, _PIECE):
            piece = slice(start, start + _PIECE)
            self.score(ErpEpoch(calibration.samples_uv[:, piece], calibration.usable[piece]))

    def _asymmetry(self, samples: FloatArray) -> float | None:
        hz = np.fft.rfftfreq(samples.shape[1], 1 / RATE_HZ)
        band = np.fft.rfft(samples)[:, (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])]
        power = np.sum(np.abs(band) ** 2, axis=1)
        left, right = (power[(self._sides == side) & (power > 0)] for side in (-1, 1))
        return float(np.log(right).mean() - np.log(left).mean()) if left.size * right.size else None

    def score(self, slow: ErpEpoch) -> tuple[float, float]:
        """Return a score whose variance is the trial's seconds, and those seconds."""
        asymmetry = self._asymmetry(slow.samples_uv) if slow.usable.all() else None
        if asymmetry is None:
            return 0.0, 0.0
        seconds, past = slow.usable.size / RATE_HZ, np.array(self._past)
        self._past.append((asymmetry, seconds))
        if len(past) < _LEAST:
            return 0.0, 0.0
        usual = np.average(past[:, 0], weights=past[:, 1])
        variance = np.sum((past[:, 0] - usual) ** 2 * past[:, 1]) / (len(past) - 1) + 1e-12
        standard = np.clip((asymmetry - usual) * np.sqrt(seconds / variance), -_LIMIT, _LIMIT)
        return float(standard * np.sqrt(seconds)), seconds


_MOST_SECONDS: Final = 600
"""What earlier days count for at most, so that today can still change the decoder."""
_MOST_BORROWED_S: Final = 240
_LEAST_SECONDS: Final = 60
_LEAST_TRIALS: Final = 10
_SURE: Final = 1.645


@dataclass(frozen=True)
class ScoreStatistics:
    """How one kind of evidence did on cued trials, each scored before it was learned from.

    A trial's score should be its ``size`` towards the attended side, with that variance.
    """

    trials: int = 0
    towards: float = 0.0
    size: float = 0.0
    squares: float = 0.0
    """The sum of each squared score over its size."""

    def plus(self, towards: float, size: float) -> Self:
        """Return the record with one more trial."""
        if size <= 0:
            return self
        return type(self)(
            self.trials + 1,
            self.towards + towards,
            self.size + size,
            self.squares + towards**2 / size,
        )

    def weight(self, hoped: float, firmness: float) -> float:
        """Return what turns a score into log odds.

        Scores are hoped to reach a share of their size, a hope worth ``firmness`` of size.
        Evidence that points the wrong way is dropped, never turned round.
        """
        share = max((self.towards + hoped * firmness) / (self.size + firmness), 0)
        misses = self.squares - 2 * share * self.towards + share**2 * self.size
        return 2 * share * (self.trials + _LEAST_TRIALS) / (misses + _LEAST_TRIALS)

    @property
    def proven(self) -> bool:
        """Whether it pointed the right way more than chance would, at the 5% level."""
        spread = sqrt(self.size * self.squares / max(self.trials, 1))
        return self.trials >= _LEAST_TRIALS and self.towards > _SURE * spread


@dataclass(frozen=True, eq=False)
class HybridModel:
    """All that is kept from one day to the next. The noise is learned anew each time."""

    template: ErpTemplate
    evoked: ScoreStatistics
    alpha: ScoreStatistics

    @property
    def proven(self) -> bool:
        """Whether it has had enough practice, and read the pulses better than chance in it."""
        return self.template.seconds >= _LEAST_SECONDS and self.evoked.proven

    def carried_over(self) -> Self:
        """Return it as another day's starting point."""
        template = self.template
        capped = ErpTemplate(
            template.channels, template.bumps_uv, min(template.seconds, _MOST_SECONDS)
        )
        return type(self)(capped, self.evoked, self.alpha)


def average_models(models: Sequence[HybridModel]) -> HybridModel:
    """Return the mean of other people's decoders, on all their electrodes, with a blank record."""
    templates = [model.template for model in models]
    channels = tuple(dict.fromkeys(name for one in templates for name in one.channels))
    mean_uv = np.mean([one.on(channels) for one in templates], axis=0)
    seconds = min(sum(one.seconds for one in templates) / 2, _MOST_BORROWED_S)
    return HybridModel(
        ErpTemplate(channels, mean_uv, seconds), ScoreStatistics(), ScoreStatistics()
    )


# The share of its size that a score is hoped to reach, and how much size that hope is worth.
_EVOKED_HOPE: Final = (0.85, 50)
_ALPHA_HOPE: Final = (0.05, 300)
_REMEMBERED: Final = 40
"""The last rounds of an answer that are learned from."""


@dataclass(frozen=True, eq=False)
class _Scored:
    sample: TrialStatistics
    evoked: tuple[float, float]
    alpha: tuple[float, float]


class OnlineHybrid(OnlineDecoder):
    """Learns from each cued trial after deciding it, and from the rounds of each answer."""

    def __init__(self, start: HybridModel | None) -> None:
        self._matched = OnlineMatchedFilter()
        self._template = start.template if start else None
        self._records = (
            (start.evoked, start.alpha) if start else (ScoreStatistics(), ScoreStatistics())
        )
        self._today: tuple[ErpRegression, AlphaAsymmetry] | None = None
        self._recent: deque[_Scored | None] = deque(maxlen=_REMEMBERED)

    def predict(self, trial: Trial) -> Prediction:
        """Decide the next trial."""
        steady = self._matched.predict(trial).evidence or 0.0
        scored = self._score(trial.calibration.features, trial.listening.features)
        self._recent.append(scored)
        pulses = scored.evoked[0] * self._records[0].weight(*_EVOKED_HOPE) if scored else 0.0
        alpha = scored.alpha[0] * self._records[1].weight(*_ALPHA_HOPE) if scored else 0.0
        return Prediction.from_evidence(
            steady + pulses + alpha, steady=steady, pulses=pulses, alpha=alpha
        )

    def _score(
        self, calibration: EpochFeatures | None, listening: EpochFeatures | None
    ) -> _Scored | None:
        if not (calibration and calibration.erp and calibration.assr.usable):
            return None
        if not (listening and listening.erp and listening.assr.usable):
            return None
        if self._today is None:
            channels, slow = calibration.channels, calibration.erp
            self._today = (
                ErpRegression(channels, slow, self._template),
                AlphaAsymmetry(channels, slow),
            )
        evoked, alpha = self._today
        sample = evoked.measure(listening.erp)
        return _Scored(sample, evoked.score(sample), alpha.score(listening.erp))

    def partial_fit(self, sides: Sequence[Side], *, cued: bool) -> None:
        """Update the ERP template with the labels of the latest trials.

        Only cued trials also update the fusion weights. Labels that were inferred from an answer
        agree with the decoder by construction, and would overstate its accuracy.
        """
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
            self.learned_model = HybridModel(evoked.template, *self._records)


class HybridDecoder(EvidenceDecoder):
    """Fuses steady-state, event-related and alpha evidence. ``start`` is what it knows already."""

    inputs = Inputs.ASSR | Inputs.ERP
    supervised = True
    saves_model = True

    def __init__(self, start: HybridModel | None = None) -> None:
        self.start = start

    def online(self, name: str) -> OnlineDecoder:
        """Return the decoder at the start of a session."""
        return OnlineHybrid(self.start)

    def starting_from(self, model: HybridModel | None) -> Self:
        """Return the decoder that starts from a saved model."""
        return type(self)(model)
