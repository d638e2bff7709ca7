"""The field's usual supervised decoders, and the spectral features that they are given.

They are band power with linear discriminant analysis (LDA), canonical correlation analysis (CCA),
common spatial patterns (CSP), and logistic regression in the Riemannian tangent space. Power and
covariances are taken relative to the participant's calibration, which needs no labels and lets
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

_NARROW_HALF_WIDTH_HZ: Final = 0.9
"""Power and covariances are taken within this distance of a modulator."""
_WIDE_HALF_WIDTH_HZ: Final = 5.0
"""The CCA is of the EEG within this distance of a modulator."""
_SHRINKAGE: Final = 0.1
"""How far a covariance is shrunk towards a multiple of the identity."""
_FLOOR_UV2: Final = 1e-12
"""This keeps the power of a flat channel above zero."""


@dataclass(frozen=True, eq=False)
class SpectralFeatures:
    """One trial's features. The first axis of each is the modulator, left and then right.

    Attributes
    ----------
    power : ndarray, shape (2, n_channels)
        The natural logarithm of the narrow band's power over the calibration's.
    correlation : ndarray, shape (2,)
        The first canonical correlation between the wide band and a sine and cosine at the
        modulator.
    covariance : ndarray, shape (2, n_channels, n_channels)
        The narrow band's covariance, whitened by the calibration's.
    tangent : ndarray, shape (2, n_channels * (n_channels + 1) / 2)
        That covariance in the tangent space at the identity, which is the whitened calibration.
    coherence : ndarray, shape (2, n_channels)
        The magnitude-squared coherence, less the calibration's.
    """

    power: FloatArray
    correlation: FloatArray
    covariance: FloatArray
    tangent: FloatArray
    coherence: FloatArray


def extract_spectral_features(trial: Trial) -> SpectralFeatures:
    """Compute a trial's features, from its clean windows and those of its calibration."""
    narrow, wide = _band_covariances(trial.listening, trial.modulators_hz)
    calibration, _ = _band_covariances(trial.calibration, trial.modulators_hz)
    whitener = invsqrtm(_shrink(calibration))
    covariance = whitener @ _shrink(narrow) @ whitener
    return SpectralFeatures(
        power=_log_power(narrow) - _log_power(calibration),
        correlation=_canonical_correlation(trial.listening.coefficients, wide),
        covariance=covariance,
        tangent=tangent_space(covariance, np.eye(len(trial.channels))),
        coherence=coherence_change(trial),
    )


def _band_covariances(
    segment: Segment, modulators_hz: tuple[float, float]
) -> tuple[FloatArray, FloatArray]:
    """Return the narrow and the wide band's covariances, each (2, n_channels, n_channels)."""
    n_times = segment.samples_uv.shape[-1]
    spectra = np.fft.rfft(segment.samples_uv) * 2 / n_times
    resolution_hz = segment.rate_hz / n_times
    bins_hz = resolution_hz * np.arange(spectra.shape[-1])
    distances_hz = np.abs(np.subtract.outer(modulators_hz, bins_hz))

    def within(half_width_hz: float) -> FloatArray:
        bands = distances_hz <= max(half_width_hz, resolution_hz)
        return np.array([_mean_covariance(spectra[..., band]) for band in bands])

    return within(_NARROW_HALF_WIDTH_HZ), within(_WIDE_HALF_WIDTH_HZ)


def _mean_covariance(spectra: ComplexArray) -> FloatArray:
    """Return the mean over windows, from spectra of shape (n_windows, n_channels, n_bins)."""
    return np.asarray((spectra @ spectra.conj().swapaxes(1, 2)).real.mean(axis=0))


def _log_power(covariances: FloatArray) -> FloatArray:
    return np.asarray(np.log(np.diagonal(covariances, axis1=1, axis2=2) + _FLOOR_UV2))


def _shrink(covariances: FloatArray) -> FloatArray:
    """Make covariances invertible, whatever the reference and however few the windows."""
    n_channels = covariances.shape[-1]
    mean_variance = np.trace(covariances, axis1=1, axis2=2)[:, np.newaxis, np.newaxis] / n_channels
    ridge = (_SHRINKAGE * mean_variance + _FLOOR_UV2) * np.eye(n_channels)
    return np.asarray((1 - _SHRINKAGE) * covariances + ridge)


def _canonical_correlation(coefficients: ComplexArray, covariances: FloatArray) -> FloatArray:
    """Return the first canonical correlation with a sine and a cosine at each modulator.

    The mean Fourier coefficient is the EEG's cross-covariance with those two, so the squared
    canonical correlations are the eigenvalues of a 2 by 2 matrix.
    """
    mean = coefficients.mean(axis=-1)
    cross = np.stack([mean.real, mean.imag], axis=-1)
    explained = cross.swapaxes(1, 2) @ np.linalg.pinv(covariances, 1e-8, hermitian=True) @ cross
    return np.asarray(np.sqrt(np.clip(np.linalg.eigvalsh(explained)[:, -1], 0, 1)))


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
