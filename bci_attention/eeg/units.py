"""Units of voltage: their spellings, and inferring one from the size of the EEG.

Files and streams often declare no unit, or one that is wrong by a factor of 1,000 or more.
"""

from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.messages import choices

MICROVOLTS_IN: Final = {"uV": 1.0, "V": 1e6, "mV": 1e3, "nV": 1e-3}
"""The number of microvolts in each unit, by its symbol."""
_PREFIXES: Final = {"": "V", "m": "mV", "u": "uV", "μ": "uV", "n": "nV"}
_WORDS: Final = {"": "V", "milli": "mV", "micro": "uV", "nano": "nV"}
_SPELLINGS: Final = {
    **{f"{prefix}v": unit for prefix, unit in _PREFIXES.items()},
    **{f"{word}volt{plural}": unit for word, unit in _WORDS.items() for plural in ("", "s")},
    # MNE-LSL sends the power of ten.
    "0": "V",
    "-3": "mV",
    "-6": "uV",
    "-9": "nV",
}
_PLAUSIBLE_SD_UV: Final = (0.7, 700)
"""The standard deviation of EEG. The range is a thousandfold, so that exactly one unit fits."""


def parse_unit(text: str) -> str | None:
    """Return the symbol for a unit of voltage in any spelling, or None for any other text."""
    return _SPELLINGS.get(text.strip().casefold())


def check_unit(typed: str) -> str:
    """Return the symbol for a unit that the user typed. Raise `InputError` if it is none."""
    unit = parse_unit(typed)
    if unit is None:
        raise InputError(f"{typed!r} is not a unit of voltage.", choices(typed, MICROVOLTS_IN))
    return unit


def choose_unit(spread: float, unit: str | None) -> tuple[str, bool]:
    """Choose the unit in which a signal has the size of EEG.

    Parameters
    ----------
    spread : float
        The signal's standard deviation, in its own unit, or 0 if that is unknown.
    unit : str or None
        The symbol of the declared unit, which stands unless the signal would be implausible.

    Returns
    -------
    unit : str
        A key of `MICROVOLTS_IN`.
    assumed : bool
        Whether it is a guess, of which the user should be told.
    """
    low, high = _PLAUSIBLE_SD_UV
    # Unsettled electrodes and mains can pass the range; only a gross error overrules a label.
    if unit and (not spread or low / 5 <= spread * MICROVOLTS_IN[unit] < high * 5):
        return unit, False
    fitting = (name for name, scale in MICROVOLTS_IN.items() if low <= spread * scale < high)
    return next(fitting, unit or "uV"), True


def infer_unit(samples: FloatArray, declared: str) -> tuple[str, bool]:
    """Choose the unit of samples of shape (n_channels, n_times), by their median channel's SD."""
    deviations = samples.astype(float).std(axis=1)
    deviations = deviations[np.isfinite(deviations) & (deviations > 0)]
    return choose_unit(
        float(np.median(deviations)) if deviations.size else 0.0, parse_unit(declared)
    )
