"""Whether each earphone is on its own ear."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.checks.results import Item
from bci_attention.dataset.meter_readings import load_readings
from bci_attention.devices.protocols import Speaker
from bci_attention.devices.sound_system import Output
from bci_attention.devices.voice import speak
from bci_attention.errors import DeviceError, InputError
from bci_attention.messages import Message, Option, choices, listed
from bci_attention.protocol.events import SIDES, Side
from bci_attention.session.task import Task
from bci_attention.stimuli.level import amplitudes
from bci_attention.stimuli.speech import prepare_speech
from bci_attention.stimuli.tones import rms_of_unit_tone

_TEST_DB_SPL: Final = 70


def describe_device(output: Output, outputs: list[Output]) -> Item:
    """Name the device that a session would use, and the others."""
    text = f'"{output.label}" plays at {output.rate_hz} Hz.'
    if others := [f'"{other.name}"' for other in outputs if other != output]:
        text += Message(" {} also takes {}.", Option.DEVICE, listed(others, "or"))
    names = [one.name for one in outputs]
    figures = {"device": output.label, "rate_hz": output.rate_hz, "devices": names}
    return Item("sound", "ok", text, figures=figures)


def check_level(output: Output, task: Task[Any, Any], root: Path) -> Item:
    """Say whether there are meter readings, and whether the paradigm can be played with them."""
    try:
        readings = load_readings(root, output.label)
        task.sounds((), output.rate_hz, readings)
    except InputError as error:
        return Item.of_error("level", error)
    if readings is None:
        return Item(
            "level",
            "problem",
            f"It is not calibrated for this device in {root}, so it depends on the volume control.",
            Message(
                'With a sound level meter, run `bci-attention level {} "{}" {} "{}"`. '
                "Without one, sessions still run: listen before the participant does.",
                Option.DEVICE,
                output.name,
                Option.DATA,
                root,
            ),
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


ANSWERS: Final = ("left", "right", "both", "neither", "again")
_NAMES: Final = {
    "en": {"left": "This is the left ear.", "right": "This is the right ear."},
    "pt": {"left": "Este é o ouvido esquerdo.", "right": "Este é o ouvido direito."},
}
_QUESTION: Final = {"en": "Which ear hears this?", "pt": "Qual ouvido escuta isto?"}
"""It names no side, so that the words cannot lead the answer."""
_AHEAD_S: Final = 0.5
_AFTER_S: Final = 0.3
_PATIENCE_S: Final = 5


def name_side(speaker: Speaker, side: Side, language: str, root: Path) -> None:
    """Say in one ear which it is. The speaker must be on ``time.perf_counter``'s clock."""
    _say(speaker, _NAMES[language][side], side, language, root)


def _say(speaker: Speaker, text: str, side: Side, language: str, root: Path) -> None:
    rate_hz = speaker.rate_hz
    speech = prepare_speech(speak(text, language, rate_hz), rate_hz, rms_of_unit_tone(0))
    gains = safe_peaks(speaker.name, root) * [ear == side for ear in SIDES]
    at_s = time.perf_counter() + _AHEAD_S
    onset = speaker.play(np.outer(speech, gains).astype(np.float32), at_s)
    while (began_s := onset()) is None:
        if time.perf_counter() > at_s + _PATIENCE_S:
            raise DeviceError(f'Sound device "{speaker.name}" is not playing.', "Check its plug.")
        time.sleep(0.02)
    time.sleep(max(began_s + speech.size / rate_hz + _AFTER_S - time.perf_counter(), 0))


def check_ears(speaker: Speaker, ask: Callable[[], str] | None, language: str, root: Path) -> Item:
    """Speak in each ear, in random order, and ask which heard. With no one to ask, name each."""
    if ask is None:
        for side in SIDES:
            name_side(speaker, side, language, root)
        text = "A voice named the left ear and then the right, but nobody was asked where it was."
        return Item("ears", "skipped", text, "If it named the wrong ears, swap the earphones.")
    heard: dict[Side, str] = {}
    for ear in np.random.default_rng().permutation(2):
        side, answer = SIDES[ear], "again"
        while answer == "again":
            _say(speaker, _QUESTION[language], side, language, root)
            answer = ask()
        if answer not in ANSWERS:
            raise InputError(f"The ears' test cannot take {answer!r}.", choices(answer, ANSWERS))
        heard[side] = answer
    return _judge(heard["left"], heard["right"])


def _judge(left: str, right: str) -> Item:
    """Take where the sound for each side was heard."""
    figures = {"heard": {"left": left, "right": right}}
    if (left, right) == SIDES:
        return Item("ears", "ok", "Each ear heard its own side.", figures=figures)
    if (right, left) == SIDES:
        text = "Left and right are swapped, which would spoil the decisions."
        remedy = "Swap the earphones, or their plugs, and check again."
    elif left == right == "neither":
        text = "Nothing was heard."
        remedy = Message(
            "Check the plug, the volume and mute, and that {} names the earphones.", Option.DEVICE
        )
    elif "neither" in (left, right):
        text = f"The sound for the {'left' if left == 'neither' else 'right'} ear was not heard."
        remedy = "Push the plug fully in, centre the balance, or try other earphones."
    else:
        text = "The two sides are mixed, as in mono."
        remedy = (
            "Turn off the system's mono audio and spatial sound, push the plug fully in, and use "
            "stereo earphones."
        )
    return Item("ears", "problem", text, remedy, figures)
