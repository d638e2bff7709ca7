"""The ``hybrid`` decoder, which adds the log odds from three kinds of evidence.

``steady``
    The steady-state responses, as the matched filter reads them.
``pulses``
    The event-related potentials (ERPs) to pulses and targets, as `ErpRegression` scores them.
    Where the recording marks its pulses, `TrfRegression` scores them too.
``alpha``
    The asymmetry of alpha power between the two sides of the head.

The three are taken to be independent. The matched filter gives log odds itself. The other two
give scores, and their fusion weights come from how they did on the earlier cued trials. Each of
those was scored before it was learned from, so no score is in-sample. A part that has nothing to
go on gives zero, with a note.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final, Self

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.decoding.base import EvidenceDecoder, OnlineDecoder, Prediction
from bci_attention.decoding.erp import ErpRegression, ErpStatistics, ErpTemplate
from bci_attention.decoding.erp_epochs import ERP_RATE_HZ, ErpEpoch
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.fusion import (
    NO_SCORE,
    ScoreStatistics,
    SlopePrior,
    TrialScore,
    combine_correlated,
)
from bci_attention.decoding.matched_filter import OnlineMatchedFilter
from bci_attention.decoding.trf import TrfRegression, TrfTrial
from bci_attention.decoding.trial import Trial
from bci_attention.eeg.electrodes import is_scalp, polar_positions
from bci_attention.errors import InputError
from bci_attention.messages import choices
from bci_attention.protocol.events import Side

PARTS: Final = ("steady", "pulses", "alpha")

_ALPHA_BAND_HZ: Final = (8, 13)
_ALPHA_SEGMENT_SAMPLES: Final = 3 * ERP_RATE_HZ
"""The calibration is cut into segments of 3 s, which start the history of asymmetries."""
_ALPHA_MIN_HISTORY: Final = 4
_ALPHA_MAX_HISTORY: Final = 100
_ALPHA_MAX_Z: Final = 3

_ERP_PRIOR: Final = SlopePrior(mean=0.85, precision=50)
_ALPHA_PRIOR: Final = SlopePrior(mean=0.05, precision=300)
_ERP_CORRELATION: Final = 0.5
"""The correlation that is assumed between the errors of the two regressions on the ERPs."""
_PROVEN_MIN_TRAINING_S: Final = 60

_MAX_CARRIED_S: Final = 600
"""What earlier sessions count for at most, so that today's trials can still change the template."""
_MAX_BORROWED_S: Final = 240
"""What other participants' templates count for at most."""
_MAX_UNLABELLED_TRIALS: Final = 40
"""An answer labels all its rounds at once. This many of the last are learned from."""


class AlphaAsymmetry:
    """Scores each trial's alpha asymmetry against the calibration's and the earlier trials'.

    The asymmetry is the mean log power from 8 to 13 Hz on the right of the head, less that on the
    left, over the electrodes from the ears back. More power on the right counts for the right ear.
    The asymmetry's variance is taken to be inversely proportional to the epoch's length.

    Parameters
    ----------
    channels : tuple of str
        The epochs' electrodes.
    calibration : ErpEpoch or None
        It gives the first asymmetries to compare with.
    """

    def __init__(self, channels: tuple[str, ...], calibration: ErpEpoch | None) -> None:
        # Positions are complex: the real part points to the right, and the imaginary part forward.
        # A channel with no known position is put at the vertex, and so on neither side.
        positions = polar_positions([name if is_scalp(name) else "Cz" for name in channels])
        is_posterior = positions.imag <= 0.01
        self._left = is_posterior & (positions.real < 0)
        self._right = is_posterior & (positions.real > 0)
        self._history: deque[tuple[float, float]] = deque(maxlen=_ALPHA_MAX_HISTORY)
        if calibration is None:
            return
        length = _ALPHA_SEGMENT_SAMPLES
        for start in range(0, calibration.usable.size - length + 1, length):
            segment = slice(start, start + length)
            self.score(ErpEpoch(calibration.samples_uv[:, segment], calibration.usable[segment]))

    @property
    def has_both_sides(self) -> bool:
        """Whether there is an electrode to compare on each side of the head."""
        return bool(self._left.any() and self._right.any())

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
            return NO_SCORE
        duration_s, history = epoch.usable.size / ERP_RATE_HZ, np.array(self._history)
        self._history.append((asymmetry, duration_s))
        if len(history) < _ALPHA_MIN_HISTORY:
            return NO_SCORE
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
    """A trial's scores, and what the two regressions need to learn from it."""

    statistics: ErpStatistics | None
    trf_trial: TrfTrial | None
    erp: TrialScore
    trf: TrialScore
    alpha: TrialScore


class _ErpModels:
    """What the hybrid decoder fits to the low-passed EEG of one session.

    The template and the alpha asymmetry need the electrodes' positions, and the TRF does not.
    """

    def __init__(
        self,
        channels: tuple[str, ...],
        calibration: ErpEpoch | None,
        first_trial: ErpEpoch,
        start: ErpTemplate | None,
    ) -> None:
        self.template: ErpRegression | None = None
        if all(map(is_scalp, channels)):
            self.template = ErpRegression(channels, calibration or first_trial, start)
        self.trf = TrfRegression(len(channels))
        self.asymmetry = AlphaAsymmetry(channels, calibration)

    def score(self, epoch: ErpEpoch) -> _ScoredTrial:
        statistics, erp = None, NO_SCORE
        if self.template:
            statistics = self.template.measure(epoch)
            erp = TrialScore(*self.template.score(statistics))
        # Sessions from before pulses were marked must be decided as they were live.
        trf_trial = self.trf.score(epoch) if epoch.pulses_are_marked else None
        trf = TrialScore(trf_trial.score, trf_trial.energy) if trf_trial else NO_SCORE
        return _ScoredTrial(statistics, trf_trial, erp, trf, self.asymmetry.score(epoch))

    def learn(self, trials: Sequence[_ScoredTrial], signs: Sequence[int]) -> None:
        if self.template:
            self.template.learn([trial.statistics for trial in trials if trial.statistics], signs)
        for trial, sign in zip(trials, signs, strict=True):
            if trial.trf_trial:
                self.trf.learn(trial.trf_trial, sign)


class OnlineHybrid(OnlineDecoder):
    """The hybrid decoder in a session. It learns from cued trials and from each answer's rounds.

    Only cued trials refresh ``learned_model``, the model that can be saved. What an answer's rounds
    teach is used at once, but reaches that model only if a cued trial follows. The TRF is not
    saved, and is learned anew in each session.
    """

    def __init__(self, start: HybridModel | None, parts: Sequence[str] = PARTS) -> None:
        self._parts = parts
        self._matched = OnlineMatchedFilter()
        self._starting_template = start.template if start else None
        self._erp_scores = start.erp if start else ScoreStatistics()
        self._alpha_scores = start.alpha if start else ScoreStatistics()
        self._trf_scores = ScoreStatistics()
        self._models: _ErpModels | None = None  # Made at the first usable trial.
        self._unlabelled: deque[_ScoredTrial | None] = deque(maxlen=_MAX_UNLABELLED_TRIALS)

    def predict(self, trial: Trial) -> Prediction:
        """Decide the next trial. The prediction's parts are the three kinds of evidence."""
        scored = self._score(trial)
        self._unlabelled.append(scored)
        lacking = self._parts_without_evidence(trial)
        self.notes = [
            f"The `{part}` part of `hybrid` drops out: {lacking[part]}."
            for part in self._parts
            if part in lacking
        ]
        in_use = set(self._parts) - lacking.keys()
        parts = dict.fromkeys(self._parts, 0.0)
        if "steady" in in_use:
            parts["steady"] = self._matched.predict(trial).evidence or 0.0
        if scored and "pulses" in in_use:
            parts["pulses"] = combine_correlated(
                self._erp_scores.evidence(scored.erp, _ERP_PRIOR),
                self._trf_scores.evidence(scored.trf, _ERP_PRIOR),
                _ERP_CORRELATION,
            )
        if scored and "alpha" in in_use:
            parts["alpha"] = self._alpha_scores.evidence(scored.alpha, _ALPHA_PRIOR).log_odds
        return Prediction.from_evidence(sum(parts.values()), **parts)

    def partial_fit(self, sides: Sequence[Side], *, cued: bool) -> None:
        """Update the ERP template and the TRF with the labels of the latest trials.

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
        if not (self._models and trials):
            return
        self._models.learn(trials, signs)
        if not cued:
            return
        for trial, sign in zip(trials, signs, strict=True):
            erp, trf, alpha = trial.erp, trial.trf, trial.alpha
            self._erp_scores = self._erp_scores.with_trial(sign * erp.score, erp.energy)
            self._trf_scores = self._trf_scores.with_trial(sign * trf.score, trf.energy)
            self._alpha_scores = self._alpha_scores.with_trial(sign * alpha.score, alpha.energy)
        if regression := self._models.template:
            template = regression.template
            self.learned_model = HybridModel(template, self._erp_scores, self._alpha_scores)

    def _score(self, trial: Trial) -> _ScoredTrial | None:
        """Score a trial's ERPs and alpha, if it has a usable epoch.

        Unless its pulses are marked, its calibration must have one too.
        """
        listening, calibration = trial.listening.features, trial.calibration.features
        epoch = listening.usable_erp if listening else None
        baseline = calibration.usable_erp if calibration else None
        if not (listening and epoch and (baseline or epoch.pulses_are_marked)):
            return None
        if self._models is None:
            self._models = _ErpModels(listening.channels, baseline, epoch, self._starting_template)
        return self._models.score(epoch)

    def _parts_without_evidence(self, trial: Trial) -> dict[str, str]:
        """Return each part that has nothing to go on in this trial, and the reason."""
        listening, calibration = trial.listening.features, trial.calibration.features
        lacking = {}
        if not (calibration or len(trial.calibration.samples_uv)):
            lacking["steady"] = "there are no tones with a calibration to compare them with"
        elif calibration and not calibration.has_tones:
            lacking["steady"] = "the calibration shows no steady-state response"
        if not (listening and listening.erp and listening.erp.pulses):
            lacking["pulses"] = "a trial has no pulses"
        if self._models and not self._models.asymmetry.has_both_sides:
            lacking["alpha"] = "it needs a named electrode on each side, from the ears back"
        return lacking


class HybridDecoder(EvidenceDecoder):
    """Fuses steady-state, event-related and alpha evidence.

    Parameters
    ----------
    start : HybridModel, optional
        What it learned in an earlier session, or from other participants.
    parts : sequence of {"steady", "pulses", "alpha"}
        The kinds of evidence to use.
    """

    inputs = Inputs.ASSR | Inputs.ERP
    supervised = True
    saves_model = True
    needs_tones = False

    def __init__(self, start: HybridModel | None = None, parts: Sequence[str] = PARTS) -> None:
        self.start = start
        self.parts = parts

    def online(self, name: str) -> OnlineDecoder:
        """Return the decoder at the start of a session."""
        parts = [self.parts] if isinstance(self.parts, str) else self.parts
        if unknown := [part for part in parts or ["(none)"] if part not in PARTS]:
            raise InputError(f"{name} has no part {unknown[0]}.", choices(str(unknown[0]), PARTS))
        return OnlineHybrid(self.start, parts)

    def is_cross_validated(self, *, marked_pulses: bool) -> bool:
        """Return true, except for sessions from before pulses were marked: their scores stand."""
        return marked_pulses

    def starting_from(self, model: HybridModel | None) -> Self:
        """Return the decoder that starts from a saved model."""
        return type(self)(model, self.parts)
