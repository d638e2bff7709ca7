"""What a file's words for a channel's unit and type mean."""

import re
from typing import Final

from bci_attention.eeg.units import spelt_unit
from bci_attention.storage.formats.contents import Channel, Kind

# The micro sign in UTF-8, and mu in UTF-8 and Shift JIS, when they are read as Latin-1.
_GARBLED_MICRO: Final = re.compile("\xc2\xb5|\xce\xbc|\x83\xca")
_NO_UNIT: Final = re.compile(
    r"|n/?a|none|unknown|[-?]+|a\.?u\.?|adc|raw|counts?|bits?|lsb|normali[sz]ed|.v|microvolt.*"
)
_EEG: Final = re.compile(r"|eeg.*|exg|ref(erence)?|signal|electrode|data|unknown|n/a|\d+")
_TRIGGER: Final = re.compile(r"stim.*|trig.*|markers?|events?|status")


def describe(label: str, unit: str, stated_type: str = "", *, bad: bool = False) -> Channel:
    """Return a channel, which is EEG unless its type or its unit says otherwise."""
    unit, stated_type = unit.strip(), stated_type.strip().lower()
    if _TRIGGER.fullmatch(stated_type):
        return Channel(label, "", "trigger", bad)
    kind: Kind = "eeg" if _EEG.fullmatch(stated_type) else "other"
    if symbol := spelt_unit(_GARBLED_MICRO.sub("u", unit)):
        return Channel(label, symbol, kind, bad)
    if _NO_UNIT.fullmatch(unit.lower()):
        return Channel(label, "", kind, bad)
    return Channel(label, unit, kind if stated_type.startswith("eeg") else "other", bad)
