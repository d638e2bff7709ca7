"""Whether each earphone is on its own ear."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.devices.protocols import Speaker
from bci_attention.devices.voice import speak
from bci_attention.errors import DeviceError, InputError, choices
from bci_attention.protocol.events import SIDES, Side
from bci_attention.session.checks.checkup import Item
from bci_attention.session.checks.sound import safe_peaks
from bci_attention.stimuli.speech import prepare_speech
from bci_attention.stimuli.tones import rms_of_unit_tone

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
            raise DeviceError(f'Sound device "{speaker.name}" is not playing. Check its plug.')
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
            raise InputError(f"The ears' test cannot take {answer!r}. {choices(answer, ANSWERS)}")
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
        remedy = "Check the plug, the volume and mute, and that --device names the earphones."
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
