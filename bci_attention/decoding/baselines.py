"""The field's usual supervised decoders, and the spectral features that they are given.

Each feature is taken relative to the participant's calibration, which needs no labels and lets
one participant's decoder serve another.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Final, Self

import numpy as np
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.tangentspace import tangent_space
from pyriemann.spatialfilters import CSP
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

from bci_attention.arrays import ComplexArray, FloatArray, LabelArray
from bci_attention.decoding.base import Decoder, OnlineDecoder, SupervisedOnline
from bci_attention.decoding.coherence import coherence_change
from bci_attention.decoding.trial import Segment, Trial
from bci_attention.protocol.events import Side

_NARROW_HZ: Final = 0.9
_WIDE_HZ: Final = 5.0
_SHRINKAGE: Final = 0.1
_FLOOR_UV2: Final = 1e-12


@dataclass(frozen=True, eq=False)
class SpectralFeatures:
    """One trial's features. The first axis of each is the modulator."""

    power: FloatArray
    """The log of the power beside the modulator, over the calibration's, by channel."""
    correlation: FloatArray
    """The canonical correlation with a sine and cosine at the modulator."""
    covariance: FloatArray
    """The covariance beside the modulator, whitened by the calibration's."""
    tangent: FloatArray
    """That covariance, in the tangent space at the calibration's."""
    coherence: FloatArray
    """The MSC less the calibration's, by channel."""


def _covariance(spectra: ComplexArray) -> FloatArray:
    """Return the mean over windows, from spectra by window, channel and bin."""
    return np.asarray((spectra @ spectra.conj().swapaxes(1, 2)).real.mean(axis=0))


def _bands(segment: Segment, centres_hz: tuple[float, float]) -> tuple[FloatArray, FloatArray]:
    """Return the covariances of a narrow and of a wide band about each modulator."""
    length = segment.samples_uv.shape[-1]
    spectra = np.fft.rfft(segment.samples_uv) * 2 / length
    step_hz = segment.rate_hz / length
    distances_hz = np.abs(np.subtract.outer(centres_hz, step_hz * np.arange(spectra.shape[-1])))
    narrow, wide = (
        np.array([_covariance(spectra[..., row <= max(reach, step_hz)]) for row in distances_hz])
        for reach in (_NARROW_HZ, _WIDE_HZ)
    )
    return narrow, wide


def _shrunk(covariances: FloatArray) -> FloatArray:
    """Make covariances invertible, whatever the reference and however few the windows."""
    size = covariances.shape[-1]
    mean = np.trace(covariances, axis1=1, axis2=2)[:, np.newaxis, np.newaxis] / size
    ridge = (_SHRINKAGE * mean + _FLOOR_UV2) * np.eye(size)
    return np.asarray((1 - _SHRINKAGE) * covariances + ridge)


def extract_spectral_features(trial: Trial) -> SpectralFeatures:
    """Return a trial's features."""
    narrow, wide = _bands(trial.listening, trial.modulators_hz)
    baseline, _ = _bands(trial.calibration, trial.modulators_hz)
    power, resting = (
        np.log(np.diagonal(part, axis1=1, axis2=2) + _FLOOR_UV2) for part in (narrow, baseline)
    )
    locked = trial.listening.coefficients.mean(axis=-1)
    explained = np.stack([locked.real, locked.imag], axis=-1)
    shares = explained.swapaxes(1, 2) @ np.linalg.pinv(wide, 1e-8, hermitian=True) @ explained
    whitener = invsqrtm(_shrunk(baseline))
    covariance = whitener @ _shrunk(narrow) @ whitener
    return SpectralFeatures(
        power=power - resting,
        correlation=np.sqrt(np.clip(np.linalg.eigvalsh(shares)[:, -1], 0, 1)),
        covariance=covariance,
        tangent=tangent_space(covariance, np.eye(len(trial.channels))),
        coherence=coherence_change(trial),
    )


class FeatureDecoder(Decoder):
    """A scikit-learn classifier on one array of spectral features for each trial.

    Its features are small and do not depend on other trials, so `compare` can keep them for a
    whole cohort and cross-validate the classifier on them.

    Parameters
    ----------
    estimator : sklearn.base.BaseEstimator
        An unfitted classifier.
    select : callable
        Picks the classifier's sample from a trial's `SpectralFeatures`.
    """

    supervised = True

    def __init__(self, estimator: Any, select: Callable[[SpectralFeatures], FloatArray]) -> None:
        self.estimator = estimator
        self.select = select

    def stack(self, features: Sequence[SpectralFeatures]) -> FloatArray:
        """Return the classifier's ``X``, of shape (n_trials, ...)."""
        return np.array([self.select(one) for one in features])

    def fit(self, X: Sequence[Trial], y: Sequence[Side] | None = None) -> Self:
        """Fit a copy of the classifier on trials and their attended sides."""
        samples = self.stack([extract_spectral_features(trial) for trial in X])
        self.estimator_ = clone(self.estimator).fit(samples, np.asarray(y))
        return self

    def predict(self, X: Sequence[Trial]) -> LabelArray:
        """Return ``left`` or ``right`` for each trial."""
        samples = self.stack([extract_spectral_features(trial) for trial in X])
        return np.asarray(self.estimator_.predict(samples))

    def online(self, name: str) -> OnlineDecoder:
        """Return the decoder at the start of a session. It keeps features, and not trials."""
        return SupervisedOnline(name, self.estimator, extract_spectral_features, self.stack)


def _lda() -> Any:
    # Learned priors would lean against the side of whichever trial was left out.
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=[0.5, 0.5])


def _csp(modulator: int) -> Any:
    band = FunctionTransformer(np.take, kw_args={"indices": modulator, "axis": 1})
    return make_pipeline(band, CSP(nfilter=2))


def bandpower_lda() -> FeatureDecoder:
    """Return shrinkage LDA on each channel's log power at the two modulators."""
    return FeatureDecoder(_lda(), lambda features: features.power.ravel())


def canonical_correlation_lda() -> FeatureDecoder:
    """Return shrinkage LDA on the canonical correlation with each modulator."""
    return FeatureDecoder(_lda(), lambda features: features.correlation)


def csp_lda() -> FeatureDecoder:
    """Return common spatial patterns in each modulator's band, followed by shrinkage LDA."""
    pipeline = make_pipeline(make_union(_csp(0), _csp(1)), _lda())
    return FeatureDecoder(pipeline, lambda features: features.covariance)


def tangent_space_regression() -> FeatureDecoder:
    """Return logistic regression on the two bands' covariances, in the tangent space."""
    regression = LogisticRegression(class_weight="balanced", max_iter=1000)
    return FeatureDecoder(regression, lambda features: features.tangent.ravel())


def on_plain_features(estimator: Any) -> FeatureDecoder:
    """Return a user's classifier, on a row of power, coherence and correlation for each trial."""
    return FeatureDecoder(
        estimator,
        lambda one: np.concatenate([one.power.ravel(), one.coherence.ravel(), one.correlation]),
    )
