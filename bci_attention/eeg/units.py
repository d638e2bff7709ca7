"""Deciding what unit an amplifier's numbers are in."""

from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError, choices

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


def known_unit(typed: str) -> str:
    """Return the usual symbol for a unit that the user typed."""
    unit = _SPELLINGS.get(typed.strip().casefold())
    if unit is None:
        raise InputError(f"{typed!r} is not a unit of voltage. {choices(typed, MICROVOLTS_IN)}")
    return unit


def infer_unit(samples: FloatArray, declared: str) -> tuple[str, bool]:
    """Return the unit of these samples (channels by time), and whether it had to be assumed.

    The declared unit stands unless the signal would then be implausible for EEG.
    Offsets are ignored, as they reach millivolts in good recordings.
    """
    unit = _SPELLINGS.get(declared.strip().casefold())
    spreads = samples.astype(float).std(axis=1)
    spreads = spreads[np.isfinite(spreads) & (spreads > 0)]
    spread = float(np.median(spreads)) if spreads.size else 0.0
    low, high = _PLAUSIBLE_UV
    # Unsettled electrodes and mains can pass the range; only a gross error overrules a label.
    if unit and (not spread or low / 5 <= spread * MICROVOLTS_IN[unit] < high * 5):
        return unit, False
    fitting = (name for name, scale in MICROVOLTS_IN.items() if low <= spread * scale < high)
    return next(fitting, unit or "uV"), True
