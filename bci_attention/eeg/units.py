"""Deciding what unit an amplifier's numbers are in."""

from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.messages import choices

MICROVOLTS_IN: Final = {"uV": 1.0, "V": 1e6, "mV": 1e3, "nV": 1e-3}
_PREFIXES: Final = {"": "V", "m": "mV", "u": "uV", "μ": "uV", "n": "nV"}
_WORDS: Final = {"": "V", "milli": "mV", "micro": "uV", "nano": "nV"}
_SPELLINGS: Final = {
    **{f"{prefix}v": unit for prefix, unit in _PREFIXES.items()},
    **{f"{word}volt{plural}": unit for word, unit in _WORDS.items() for plural in ("", "s")},
    "0": "V",
    "-3": "mV",
    "-6": "uV",
    "-9": "nV",  # MNE-LSL sends the power of ten.
}
# A thousandfold range, so that exactly one unit fits it.
_PLAUSIBLE_UV: Final = (0.7, 700)


def spelt_unit(text: str) -> str | None:
    """Return the usual symbol for a unit of voltage, in any spelling."""
    return _SPELLINGS.get(text.strip().casefold())


def known_unit(typed: str) -> str:
    """Return the usual symbol for a unit that the user typed."""
    unit = spelt_unit(typed)
    if unit is None:
        raise InputError(f"{typed!r} is not a unit of voltage.", choices(typed, MICROVOLTS_IN))
    return unit


def fit_unit(spread: float, unit: str | None) -> tuple[str, bool]:
    """Return the unit of EEG with this standard deviation, and whether it had to be assumed.

    A declared unit stands unless the signal would then be implausible.
    """
    low, high = _PLAUSIBLE_UV
    # Unsettled electrodes and mains can pass the range; only a gross error overrules a label.
    if unit and (not spread or low / 5 <= spread * MICROVOLTS_IN[unit] < high * 5):
        return unit, False
    fitting = (name for name, scale in MICROVOLTS_IN.items() if low <= spread * scale < high)
    return next(fitting, unit or "uV"), True


def infer_unit(samples: FloatArray, declared: str) -> tuple[str, bool]:
    """Return ``fit_unit`` of samples by channel and time. Their offsets are ignored."""
    spreads = samples.astype(float).std(axis=1)
    spreads = spreads[np.isfinite(spreads) & (spreads > 0)]
    return fit_unit(float(np.median(spreads)) if spreads.size else 0.0, spelt_unit(declared))
