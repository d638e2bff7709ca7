"""The field's usual trained decoders, and users' estimators beside them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from pyriemann.spatialfilters import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

from bci_attention.arrays import FloatArray
from bci_attention.decoding.features import Features


@dataclass(frozen=True)
class Trained:
    """An unfitted scikit-learn classifier, and the array that it takes of each trial."""

    estimator: Any
    inputs: Callable[[Features], FloatArray]

    def stack(self, features: Sequence[Features]) -> FloatArray:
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
