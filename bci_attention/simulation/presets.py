"""The kinds of simulated listener."""

from dataclasses import dataclass
from typing import Final

from bci_attention.errors import InputError, choices


@dataclass(frozen=True)
class Preset:
    """How a listener responds. Gains multiply the response to an ear in the calibration."""

    name: str
    summary: str
    attended_gain: float = 1.0
    ignored_gain: float = 1.0
    fz_peak_uv: float = 0.35
    far_side_coherence: float | None = None
    """If set, the far side of the head alone responds, with this MSC in the calibration."""


PRESETS: Final = {
    preset.name: preset
    for preset in (
        Preset("typical", "attention adds 20% to a 0.35 µV response", attended_gain=1.2),
        Preset("weak", "attention adds 7% to a 0.35 µV response", attended_gain=1.07),
        Preset("absent", "responds to both tones, and attends to neither"),
        Preset("deaf", "no response at all", fz_peak_uv=0.0),
        Preset(
            "strong",
            "attention multiplies the response by ten, far more than in real people",
            attended_gain=10.0,
            ignored_gain=0.5,
            far_side_coherence=0.35,
        ),
    )
}


def find_preset(name: str) -> Preset:
    """Return the preset of this name."""
    if name.lower() not in PRESETS:
        raise InputError(f"There is no simulated listener {name}. {choices(name, PRESETS)}")
    return PRESETS[name.lower()]
