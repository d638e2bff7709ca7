"""Our decoders with scikit-learn's base classes, as the package exports them.

The decoders themselves do not inherit from scikit-learn, because importing it takes longer than
analysing a whole session does.
"""

from sklearn.base import BaseEstimator, ClassifierMixin

from bci_attention.decoding.coherence import ContralateralDecoder, ModularDecoder
from bci_attention.decoding.matched_filter import MatchedDecoder


class ContralateralClassifier(ContralateralDecoder, ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Chooses the ear opposite the side of the head that coherence moved to (Souza 2018).

    Its samples are `Trial` objects. It learns nothing, since each trial brings its calibration.

    Parameters
    ----------
    corrected : bool
        Whether to use the bias-corrected attention index.
    """


class ModularClassifier(ModularDecoder, ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Chooses the ear whose modulator has the larger attention index, of either sign (Souza 2018).

    Its samples are `Trial` objects. It learns nothing, since each trial brings its calibration.

    Parameters
    ----------
    corrected : bool
        Whether to use the bias-corrected attention index.
    """


class MatchedClassifier(MatchedDecoder, ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A noise-whitened matched filter for each ear's steady-state response.

    Its samples are one session's `Trial` objects, in the order in which they were heard. It learns
    the responses' scalp patterns and the noise without labels, and chooses the ear whose response
    has grown since the calibration.
    """
