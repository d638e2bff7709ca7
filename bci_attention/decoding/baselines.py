"""What the field's trained decoders are given of a trial.

Each feature is taken relative to the person's calibration, which needs no labels and lets
one person's decoder serve another.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.tangentspace import tangent_space
from pyriemann.spatialfilters import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.decoding.coherence import coherence_change
from bci_attention.decoding.trial import Segment, Trial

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


@dataclass(frozen=True)
class Trained:
    """An unfitted scikit-learn classifier, and the array that it takes of each trial."""

    estimator: Any
    inputs: Callable[[SpectralFeatures], FloatArray]

    def stack(self, features: Sequence[SpectralFeatures]) -> FloatArray:
        """Return the classifier's ``X``."""
        return np.array([self.inputs(one) for one in features])


def _lda() -> Any:
    # Learned priors would lean against the side of whichever trial was left out.
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=[0.5, 0.5])


def _csp(modulator: int) -> Any:
    band = FunctionTransformer(np.take, kw_args={"indices": modulator, "axis": 1})
    return make_pipeline(band, CSP(nfilter=2))


BASELINES: Final = {
    "bandpower-lda": Trained(_lda(), lambda features: features.power.ravel()),
    "cca": Trained(_lda(), lambda features: features.correlation),
    "csp-lda": Trained(
        make_pipeline(make_union(_csp(0), _csp(1)), _lda()), lambda features: features.covariance
    ),
    "riemann": Trained(
        LogisticRegression(class_weight="balanced", max_iter=1000),
        lambda features: features.tangent.ravel(),
    ),
}


def on_plain_features(estimator: Any) -> Trained:
    """Return a user's classifier, on a row of power, coherence and correlation for each trial."""
    return Trained(
        estimator,
        lambda one: np.concatenate([one.power.ravel(), one.coherence.ravel(), one.correlation]),
    )
