"""What a file's words for a channel's unit and type mean."""

import re
from typing import Final

from bci_attention.storage.formats.contents import Channel, Kind

# The last two spellings of micro are UTF-8 and Shift JIS that were read as Latin-1.
_VOLTS: Final = {
    "uV": "(u|\u00b5|\u03bc|micro|\u00e2\u00b5|\u00ee\u00bc|\x83\u00ea)",
    "mV": "(m|milli)",
    "nV": "(n|nano)",
    "V": "",
}
_NO_UNIT: Final = re.compile(
    r"|n/?a|none|unknown|[-?]+|a\.?u\.?|adc|raw|counts?|bits?|lsb|normali[sz]ed|.v"
)
_EEG: Final = re.compile(r"|eeg.*|exg|ref(erence)?|signal|electrode|data|unknown|n/a|\d+")
_TRIGGER: Final = re.compile(r"stim.*|trig.*|markers?|events?|status")


def describe(label: str, unit: str, stated_type: str = "", *, bad: bool = False) -> Channel:
    """Return a channel, which is EEG unless its type or its unit says otherwise."""
    unit, stated_type = unit.strip(), stated_type.strip().lower()
    if _TRIGGER.fullmatch(stated_type):
        return Channel(label, "", "trigger", bad)
    kind: Kind = "eeg" if _EEG.fullmatch(stated_type) else "other"
    for name, prefix in _VOLTS.items():
        if re.fullmatch(rf"{prefix}[ -]?v(olts?)?", unit.lower()):
            return Channel(label, name, kind, bad)
    if _NO_UNIT.fullmatch(unit.lower()):
        return Channel(label, "", kind, bad)
    return Channel(label, unit, kind if stated_type.startswith("eeg") else "other", bad)
