"""The ``hybrid`` decoder, which adds the log odds from three kinds of evidence.

``steady``
    The steady-state responses, as the matched filter reads them.
``pulses``
    The event-related potentials (ERPs) to pulses and targets, as `ErpRegression` scores them.
``alpha``
    The asymmetry of alpha power between the two sides of the head.

The three are taken to be independent. The matched filter gives log odds itself. The other two
give scores, and their fusion weights come from how they did on the earlier cued trials. Each of
those was scored before it was learned from, so no score is in-sample.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Final, NamedTuple, Self

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.decoding.base import EvidenceDecoder, Inputs, OnlineDecoder, Prediction
from bci_attention.decoding.erp import ErpRegression, ErpStatistics, ErpTemplate
from bci_attention.decoding.features import ERP_RATE_HZ, EpochFeatures, ErpEpoch
from bci_attention.decoding.matched_filter import OnlineMatchedFilter
from bci_attention.decoding.trial import Trial
from bci_attention.eeg.electrodes import polar_positions
from bci_attention.protocol.events import Side

_ALPHA_BAND_HZ: Final = (8, 13)
_ALPHA_SEGMENT_SAMPLES: Final = 3 * ERP_RATE_HZ
"""The calibration is cut into segments of 3 s, which start the history of asymmetries."""
_ALPHA_MIN_HISTORY: Final = 4
_ALPHA_MAX_HISTORY: Final = 100
_ALPHA_MAX_Z: Final = 3

_VARIANCE_PRIOR_TRIALS: Final = 10
"""The prior that scores have their nominal variance counts for this many trials."""
_PROVEN_MIN_TRIALS: Final = 10
_PROVEN_MIN_TRAINING_S: Final = 60
_PROVEN_Z: Final = 1.645
"""The one-sided 5% point of the normal distribution."""

_MAX_CARRIED_S: Final = 600
"""What earlier sessions count for at most, so that today's trials can still change the template."""
_MAX_BORROWED_S: Final = 240
"""What other participants' templates count for at most."""
_MAX_UNLABELLED_TRIALS: Final = 40
"""An answer labels all its rounds at once. This many of the last are learned from."""


@dataclass(frozen=True)
class SlopePrior:
    """A Gaussian prior on the slope in `ScoreStatistics`.

    Attributes
    ----------
    mean : float
        The slope that is expected before any trial.
    precision : float
        The prior's weight, as the total energy of the trials that would count for as much.
    """

    mean: float
    precision: float


_ERP_PRIOR: Final = SlopePrior(mean=0.85, precision=50)
_ALPHA_PRIOR: Final = SlopePrior(mean=0.05, precision=300)


class TrialScore(NamedTuple):
    """One kind of evidence's score for a trial, positive for right, and its nominal variance."""

    score: float
    energy: float


@dataclass(frozen=True)
class ScoreStatistics:
    """How one kind of evidence has done on cued trials, from which its fusion weight follows.

    A trial's score is signed so that it is positive towards the attended side. It is modelled as
    normal, with mean ``slope · energy`` and variance ``dispersion · energy``. Both the slope and
    the dispersion would be 1 for an exact template, and both are estimated from these sums.

    Attributes
    ----------
    n_trials : int
        The trials that had any energy.
    score_sum : float
        The sum of their signed scores.
    energy_sum : float
        The sum of their energies.
    square_sum : float
        The sum of ``score² / energy``.
    """

    n_trials: int = 0
    score_sum: float = 0.0
    energy_sum: float = 0.0
    square_sum: float = 0.0

    def with_trial(self, signed_score: float, energy: float) -> Self:
        """Return the statistics with one more trial."""
        if energy <= 0:
            return self
        return type(self)(
            self.n_trials + 1,
            self.score_sum + signed_score,
            self.energy_sum + energy,
            self.square_sum + signed_score**2 / energy,
        )

    def fusion_weight(self, prior: SlopePrior) -> float:
        """Return ``2 · slope / dispersion``, the factor that turns a score into log odds.

        The slope is never negative, so evidence that has pointed the wrong way is dropped and not
        reversed.
        """
        slope = (self.score_sum + prior.mean * prior.precision) / (
            self.energy_sum + prior.precision
        )
        slope = max(slope, 0)
        residual = self.square_sum - 2 * slope * self.score_sum + slope**2 * self.energy_sum
        n_trials = self.n_trials + _VARIANCE_PRIOR_TRIALS
        return 2 * slope * n_trials / (residual + _VARIANCE_PRIOR_TRIALS)

    @property
    def proven(self) -> bool:
        """Whether the scores point the right way more than chance would, at the 5% level."""
        standard_error = sqrt(self.energy_sum * self.square_sum / max(self.n_trials, 1))
        return self.n_trials >= _PROVEN_MIN_TRIALS and self.score_sum > _PROVEN_Z * standard_error


class AlphaAsymmetry:
    """Scores each trial's alpha asymmetry against the calibration's and the earlier trials'.

    The asymmetry is the mean log power from 8 to 13 Hz on the right of the head, less that on the
    left, over the electrodes from the ears back. More power on the right counts for the right ear.
    The asymmetry's variance is taken to be inversely proportional to the epoch's length.

    Parameters
    ----------
    channels : tuple of str
        The epochs' electrodes.
    calibration : ErpEpoch
        It gives the first asymmetries to compare with.
    """

    def __init__(self, channels: tuple[str, ...], calibration: ErpEpoch) -> None:
        # Positions are complex: the real part points to the right, and the imaginary part forward.
        positions = polar_positions(channels)
        is_posterior = positions.imag <= 0.01
        self._left = is_posterior & (positions.real < 0)
        self._right = is_posterior & (positions.real > 0)
        self._history: deque[tuple[float, float]] = deque(maxlen=_ALPHA_MAX_HISTORY)
        length = _ALPHA_SEGMENT_SAMPLES
        for start in range(0, calibration.usable.size - length + 1, length):
            segment = slice(start, start + length)
            self.score(ErpEpoch(calibration.samples_uv[:, segment], calibration.usable[segment]))

    def score(self, epoch: ErpEpoch) -> TrialScore:
        """Score an epoch, and add it to the history.

        Returns
        -------
        TrialScore
            The energy is the epoch's length in seconds, and the score is the asymmetry's clipped
            z-score times the root of that. Both are zero if the epoch has a gap, if one side of
            the head has no signal, or if the history is too short.
        """
        asymmetry = self._asymmetry(epoch.samples_uv) if epoch.usable.all() else None
        if asymmetry is None:
            return TrialScore(0.0, 0.0)
        duration_s, history = epoch.usable.size / ERP_RATE_HZ, np.array(self._history)
        self._history.append((asymmetry, duration_s))
        if len(history) < _ALPHA_MIN_HISTORY:
            return TrialScore(0.0, 0.0)
        asymmetries, durations_s = history.T
        mean = np.average(asymmetries, weights=durations_s)
        variance = np.sum((asymmetries - mean) ** 2 * durations_s) / (len(history) - 1) + 1e-12
        z = np.clip(
            (asymmetry - mean) * np.sqrt(duration_s / variance), -_ALPHA_MAX_Z, _ALPHA_MAX_Z
        )
        return TrialScore(float(z * np.sqrt(duration_s)), duration_s)

    def _asymmetry(self, samples_uv: FloatArray) -> float | None:
        low_hz, high_hz = _ALPHA_BAND_HZ
        bins_hz = np.fft.rfftfreq(samples_uv.shape[1], 1 / ERP_RATE_HZ)
        band = np.fft.rfft(samples_uv)[:, (bins_hz >= low_hz) & (bins_hz <= high_hz)]
        power = np.sum(np.abs(band) ** 2, axis=1)
        left, right = power[self._left & (power > 0)], power[self._right & (power > 0)]
        if not (left.size and right.size):
            return None
        return float(np.log(right).mean() - np.log(left).mean())


@dataclass(frozen=True, eq=False)
class HybridModel:
    """All that is kept from one session to the next. The noise is learned anew each time.

    Attributes
    ----------
    template : ErpTemplate
        The effect of attention on the ERPs.
    erp, alpha : ScoreStatistics
        How those two kinds of evidence have done on cued trials.
    """

    template: ErpTemplate
    erp: ScoreStatistics
    alpha: ScoreStatistics

    @property
    def proven(self) -> bool:
        """Whether it has had enough training, and its ERP scores were better than chance."""
        return self.template.training_s >= _PROVEN_MIN_TRAINING_S and self.erp.proven

    def for_next_session(self) -> Self:
        """Return the model with the weight of its template capped."""
        training_s = min(self.template.training_s, _MAX_CARRIED_S)
        return replace(self, template=replace(self.template, training_s=training_s))


def average_models(models: Sequence[HybridModel]) -> HybridModel:
    """Make a starting model for a new participant from those of others.

    Parameters
    ----------
    models : sequence of HybridModel
        One or more, on any electrodes.

    Returns
    -------
    HybridModel
        The mean template, on all their electrodes. It counts for half of their training time, up
        to a limit. Its score statistics are empty, so the fusion weights start at their priors.
    """
    templates = [model.template for model in models]
    channels = tuple(dict.fromkeys(name for template in templates for name in template.channels))
    mean_uv = np.mean([template.interpolate(channels) for template in templates], axis=0)
    training_s = min(sum(template.training_s for template in templates) / 2, _MAX_BORROWED_S)
    mean = ErpTemplate(channels, mean_uv, training_s)
    return HybridModel(mean, ScoreStatistics(), ScoreStatistics())


@dataclass(frozen=True, eq=False)
class _ScoredTrial:
    statistics: ErpStatistics
    erp: TrialScore
    alpha: TrialScore


class OnlineHybrid(OnlineDecoder):
    """The hybrid decoder in a session. It learns from cued trials and from each answer's rounds.

    Only cued trials refresh ``learned_model``, the model that can be saved. What an answer's rounds
    teach is used at once, but reaches that model only if a cued trial follows.
    """

    def __init__(self, start: HybridModel | None) -> None:
        self._matched = OnlineMatchedFilter()
        self._starting_template = start.template if start else None
        self._erp_scores = start.erp if start else ScoreStatistics()
        self._alpha_scores = start.alpha if start else ScoreStatistics()
        # These two are made from the first usable calibration.
        self._regression: ErpRegression | None = None
        self._asymmetry: AlphaAsymmetry | None = None
        self._unlabelled: deque[_ScoredTrial | None] = deque(maxlen=_MAX_UNLABELLED_TRIALS)

    def predict(self, trial: Trial) -> Prediction:
        """Decide the next trial. The prediction's parts are the three kinds of evidence."""
        assr = self._matched.predict(trial).evidence or 0.0
        scored = self._score(trial.calibration.features, trial.listening.features)
        self._unlabelled.append(scored)
        erp = alpha = 0.0
        if scored:
            erp = scored.erp.score * self._erp_scores.fusion_weight(_ERP_PRIOR)
            alpha = scored.alpha.score * self._alpha_scores.fusion_weight(_ALPHA_PRIOR)
        return Prediction.from_evidence(assr + erp + alpha, steady=assr, pulses=erp, alpha=alpha)

    def partial_fit(self, sides: Sequence[Side], *, cued: bool) -> None:
        """Update the ERP template with the labels of the latest trials.

        Only cued trials also update the fusion weights and refresh ``learned_model``. Labels that
        were inferred from an answer agree with the decoder by construction, and would overstate
        its accuracy.
        """
        trials, signs = [], []
        for trial, side in zip(reversed(self._unlabelled), reversed(sides), strict=False):
            if trial:
                trials.append(trial)
                signs.append(1 if side == "right" else -1)
        self._unlabelled.clear()
        if not (self._regression and trials):
            return
        self._regression.learn([trial.statistics for trial in trials], signs)
        if not cued:
            return
        for trial, sign in zip(trials, signs, strict=True):
            erp, alpha = trial.erp, trial.alpha
            self._erp_scores = self._erp_scores.with_trial(sign * erp.score, erp.energy)
            self._alpha_scores = self._alpha_scores.with_trial(sign * alpha.score, alpha.energy)
        template = self._regression.template
        self.learned_model = HybridModel(template, self._erp_scores, self._alpha_scores)

    def _score(
        self, calibration: EpochFeatures | None, listening: EpochFeatures | None
    ) -> _ScoredTrial | None:
        """Score a trial's ERPs and alpha, unless it or its calibration has no usable epoch."""
        if not (calibration and calibration.erp and calibration.assr.usable):
            return None
        if not (listening and listening.erp and listening.assr.usable):
            return None
        if self._regression is None or self._asymmetry is None:
            channels = calibration.channels
            self._regression = ErpRegression(channels, calibration.erp, self._starting_template)
            self._asymmetry = AlphaAsymmetry(channels, calibration.erp)
        statistics = self._regression.measure(listening.erp)
        erp = TrialScore(*self._regression.score(statistics))
        return _ScoredTrial(statistics, erp, self._asymmetry.score(listening.erp))


class HybridDecoder(EvidenceDecoder):
    """Fuses steady-state, event-related and alpha evidence.

    Parameters
    ----------
    start : HybridModel, optional
        What it learned in an earlier session, or from other participants.
    """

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
