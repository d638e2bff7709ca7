"""The sound device and its level."""

from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.devices.sound_system import Output
from bci_attention.errors import InputError, listed
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.session.checks.checkup import Item
from bci_attention.session.sounds import make_sounds
from bci_attention.stimuli.level import amplitudes
from bci_attention.storage.levels import load_readings

_TEST_DB_SPL: Final = 70


def describe_device(output: Output, outputs: list[Output]) -> Item:
    """Name the device that a session would use, and the others."""
    text = f'"{output.label}" plays at {output.rate_hz} Hz.'
    if others := [f'"{other.name}"' for other in outputs if other != output]:
        text += f" --device also takes {listed(others, 'or')}."
    names = [one.name for one in outputs]
    figures = {"device": output.label, "rate_hz": output.rate_hz, "devices": names}
    return Item("sound", "ok", text, figures=figures)


def check_level(output: Output, paradigm: Paradigm, root: Path) -> Item:
    """Say whether there are meter readings, and whether the paradigm can be played with them."""
    try:
        readings = load_readings(root, output.label)
        make_sounds(paradigm, (), output.rate_hz, readings)
    except InputError as error:
        return Item.of_error("level", error)
    if readings is None:
        return Item(
            "level",
            "problem",
            f"It is not calibrated for this device in {root}, so it depends on the volume control.",
            f'With a sound level meter, run `bci-attention level --device "{output.name}" --data '
            f'"{root}"`. Without one, sessions still run: listen before the participant does.',
            {"calibrated": False},
        )
    text = (
        f"It is calibrated: the meter read {readings.left_db_spl:g} dB SPL on the left and "
        f"{readings.right_db_spl:g} on the right. That holds while the volume stays as it was."
    )
    return Item("level", "ok", text, figures={"calibrated": True})


def safe_peaks(device: str, root: Path) -> FloatArray:
    """Return each ear's peak for a test tone: 70 dB SPL at most, and under the uncalibrated one."""
    peaks = np.array(amplitudes(_TEST_DB_SPL, 0, None))
    if readings := load_readings(root, device):
        level_db_spl = min(_TEST_DB_SPL, readings.left_db_spl, readings.right_db_spl)
        peaks = np.minimum(peaks, amplitudes(level_db_spl, 0, readings))
    return peaks
