"""The kinds of simulated listener that a user can choose from.

The typical and weak listeners have the attention effects reported for real people: about 20% of
the ASSR's amplitude in one interface study, and about 7% in Manting et al. (2020). Those that
attend to neither ear test whether a decoder finds answers where there are none.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

from bci_attention.errors import InputError
from bci_attention.messages import choices

OCTAVES_HZ: Final = (250, 500, 1000, 2000, 4000, 8000)
"""The centres of the bands at which hearing thresholds are given."""
_NORMAL_DB_SPL: Final = (25, 15, 15, 15, 15, 20)
_ALPHA_SHIFT: Final = 0.03
"""The typical listener's alpha lateralisation."""
_WEAK_EFFECT: Final = 0.07 / 0.2
"""The weak listener's attention effects, as a fraction of the typical listener's."""


@dataclass(frozen=True)
class Preset:
    """The parameters of one kind of listener.

    Attributes
    ----------
    name, summary : str
        What the user calls it, and how it is described to them.
    attended_gain, ignored_gain : float
        The ASSR to the attended and to the ignored ear, relative to that in the calibration.
    pulse_attention : float
        What attention adds to the ERPs, relative to the typical listener.
    alpha_shift : float
        The fraction by which posterior alpha rises on the attended side, and falls on the other.
    hears : bool
        False for a listener with no response at all.
    far_side_coherence : float or None
        If set, only the contralateral electrodes respond, with this MSC in the calibration.
    ear_gains : (float, float)
        The size of all responses to the left and to the right ear.
    drift : float
        The standard deviation of the log of each ear's slowly wandering gain.
    falls_asleep : bool
        Whether the listener dozes off as the session goes on.
    thresholds_db_spl : (sequence of float, sequence of float)
        The left and right hearing thresholds at `OCTAVES_HZ`. They matter only in audiometry,
        since no other sound is faint enough.
    """

    name: str
    summary: str
    attended_gain: float = 1.0
    ignored_gain: float = 1.0
    pulse_attention: float = 0.0
    alpha_shift: float = 0.0
    hears: bool = True
    far_side_coherence: float | None = None
    ear_gains: tuple[float, float] = (1.0, 1.0)
    drift: float = 0.0
    falls_asleep: bool = False
    thresholds_db_spl: tuple[Sequence[float], Sequence[float]] = (_NORMAL_DB_SPL, _NORMAL_DB_SPL)


PRESETS: Final = {
    preset.name: preset
    for preset in (
        Preset(
            "typical",
            "attention adds 20% to a 0.35 µV response",
            attended_gain=1.2,
            pulse_attention=1.0,
            alpha_shift=_ALPHA_SHIFT,
        ),
        Preset(
            "weak",
            "attention adds 7% to a 0.35 µV response",
            attended_gain=1.07,
            pulse_attention=_WEAK_EFFECT,
            alpha_shift=_WEAK_EFFECT * _ALPHA_SHIFT,
        ),
        Preset("absent", "responds to both tones, and attends to neither"),
        Preset(
            "lopsided", "attends to neither, and the left ear responds less", ear_gains=(0.4, 1)
        ),
        Preset("drifting", "attends to neither, and each ear's response wanders", drift=0.3),
        Preset("drowsy", "attends to neither, and falls asleep", falls_asleep=True),
        Preset(
            "impaired",
            "the right ear's thresholds are 15, 25, 45 and 70 dB SPL from 500 to 4,000 Hz",
            thresholds_db_spl=(_NORMAL_DB_SPL, (25, 15, 25, 45, 70, 80)),
        ),
        Preset("deaf", "no response at all", hears=False),
        Preset(
            "strong",
            "attention multiplies the response by ten, far more than in real people",
            attended_gain=10.0,
            ignored_gain=0.5,
            pulse_attention=3.0,
            far_side_coherence=0.35,
        ),
    )
}


def find_preset(name: str) -> Preset:
    """Return the preset of this name, in any letter case. Raise `InputError` if there is none."""
    if name.lower() not in PRESETS:
        raise InputError(f"There is no simulated listener {name}.", choices(name, PRESETS))
    return PRESETS[name.lower()]
