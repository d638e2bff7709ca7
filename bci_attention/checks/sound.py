"""The checks of the sound: which device plays, its level, and which ear hears each side.

In the ears' test a voice speaks in one ear at a time, and whoever wears the earphones says where
they heard it. Swapped or mixed sides would spoil every decision, and nothing in the EEG shows it.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.checks.results import CheckItem
from bci_attention.dataset.meter_readings import load_readings
from bci_attention.devices.protocols import Speaker, wait_for_onset
from bci_attention.devices.sound_system import Output
from bci_attention.devices.voice import speak
from bci_attention.errors import InputError
from bci_attention.messages import Action, Mention, Message, Option, choices, listed
from bci_attention.protocol.events import SIDES, Side
from bci_attention.session.task import Task
from bci_attention.stimuli.level import amplitudes
from bci_attention.stimuli.loudness import prepare_speech
from bci_attention.stimuli.tones import rms_of_unit_tone

ANSWERS: Final = ("left", "right", "both", "neither", "again")
"""What can be answered in the ears' test: where the voice was heard, or a wish to hear it again."""
_TEST_DB_SPL: Final = 70
_SIDE_ANNOUNCEMENTS: Final = {
    "en": {"left": "This is the left ear.", "right": "This is the right ear."},
    "pt": {"left": "Este é o ouvido esquerdo.", "right": "Este é o ouvido direito."},
}
_WHICH_EAR: Final = {"en": "Which ear hears this?", "pt": "Qual ouvido escuta isto?"}
"""The question names no side, so that its words cannot lead the answer."""
_SCHEDULE_AHEAD_S: Final = 0.5
_POLL_S: Final = 0.02
_SILENCE_AFTER_S: Final = 0.3


def describe_device(output: Output, outputs: list[Output]) -> CheckItem:
    """Name the device that a session would use, and the others."""
    text = f'"{output.label}" plays at {output.rate_hz} Hz.'
    if others := [f'"{other.name}"' for other in outputs if other != output]:
        text = Message("{} {} also takes {}.", text, Option.DEVICE, listed(others, "or"))
    names = [one.name for one in outputs]
    figures = {"device": output.label, "rate_hz": output.rate_hz, "devices": names}
    return CheckItem("sound", "ok", text, figures=figures)


def check_level(output: Output, task: Task[Any, Any], root: Path) -> CheckItem:
    """Say whether there are meter readings, and whether the paradigm can be played with them."""
    try:
        readings = load_readings(root, output.label)
        task.sounds((), output.rate_hz, readings)
    except InputError as error:
        return CheckItem.from_error("level", error)
    if readings is None:
        return CheckItem(
            "level",
            "problem",
            f"It is not calibrated for this device in {root}, so it depends on the volume control.",
            Message(
                "With a sound level meter, run {}. Without one, sessions still run: listen before "
                "the participant does.",
                _mention_level_command(output.name, root),
            ),
            {"calibrated": False},
        )
    text = (
        f"It is calibrated: the meter read {readings.left_db_spl:g} dB SPL on the left and "
        f"{readings.right_db_spl:g} on the right. That holds while the volume stays as it was."
    )
    return CheckItem("level", "ok", text, figures={"calibrated": True})


def _mention_level_command(device: str, root: Path) -> Mention:
    """Name the whole command in one mention, so that a front end can replace all of it."""
    terminal = f'`bci-attention level {Option.DEVICE.flag} "{device}" {Option.DATA.flag} "{root}"`'
    python = f"`set_level(left_db_spl, right_db_spl, device={device!r}, data={str(root)!r})`"
    return Mention(Action.CALIBRATE_LEVEL, terminal, python)


def safe_peaks(device: str, root: Path) -> FloatArray:
    """Return the peak amplitude at which a test sound is safe to play.

    It is that of a nominal 70 dB SPL. Meter readings can only lower it.

    Parameters
    ----------
    device : str
        The sound device's name.
    root : Path
        The data folder, which holds any meter readings.

    Returns
    -------
    ndarray, shape (2,)
        The peak in the left and the right ear, where 1 is full scale.
    """
    peaks = np.array(amplitudes(_TEST_DB_SPL, 0, None))
    if readings := load_readings(root, device):
        level_db_spl = min(_TEST_DB_SPL, readings.left_db_spl, readings.right_db_spl)
        peaks = np.minimum(peaks, amplitudes(level_db_spl, 0, readings))
    return peaks


def check_ears(
    speaker: Speaker, ask: Callable[[], str] | None, language: str, root: Path
) -> CheckItem:
    """Speak in each ear, in random order, and ask where the voice was heard.

    Parameters
    ----------
    speaker : Speaker
        The sound device, on the clock of `time.perf_counter`.
    ask : callable or None
        Is called after each utterance, and returns one of `ANSWERS`. With nobody to ask, the
        voice names each ear instead, and the check counts as skipped.
    language : str
        The language of the voice.
    root : Path
        The data folder, whose meter readings can lower the level.

    Returns
    -------
    CheckItem

    Raises
    ------
    InputError
        If ``ask`` returns anything else.
    DeviceError
        If the speech does not start.
    """
    if ask is None:
        for side in SIDES:
            announce_side(speaker, side, language, root)
        text = "A voice named the left ear and then the right, but nobody was asked where it was."
        return CheckItem("ears", "skipped", text, "If it named the wrong ears, swap the earphones.")
    heard: dict[Side, str] = {}
    for ear in np.random.default_rng().permutation(2):
        side, answer = SIDES[ear], "again"
        while answer == "again":
            _say(speaker, _WHICH_EAR[language], side, language, root)
            answer = ask()
        if answer not in ANSWERS:
            raise InputError(f"The ears' test cannot take {answer!r}.", choices(answer, ANSWERS))
        heard[side] = answer
    return _diagnose_wiring(heard["left"], heard["right"])


def announce_side(speaker: Speaker, side: Side, language: str, root: Path) -> None:
    """Say in one ear which it is. The speaker must be on the clock of `time.perf_counter`."""
    _say(speaker, _SIDE_ANNOUNCEMENTS[language][side], side, language, root)


def _say(speaker: Speaker, text: str, side: Side, language: str, root: Path) -> None:
    """Speak in one ear, and return when the speech is over."""
    rate_hz = speaker.rate_hz
    speech = prepare_speech(speak(text, language, rate_hz), rate_hz, rms_of_unit_tone(0))
    gains = np.where([ear == side for ear in SIDES], safe_peaks(speaker.name, root), 0)
    at_s = time.perf_counter() + _SCHEDULE_AHEAD_S
    onset = speaker.play(np.outer(speech, gains).astype(np.float32), at_s)
    onset_s = wait_for_onset(speaker, onset, at_s, time.perf_counter, lambda: time.sleep(_POLL_S))
    end_s = onset_s + speech.size / rate_hz + _SILENCE_AFTER_S
    time.sleep(max(end_s - time.perf_counter(), 0))


def _diagnose_wiring(left: str, right: str) -> CheckItem:
    """Name any fault, given where the left and the right side's sounds were heard."""
    figures = {"heard": {"left": left, "right": right}}
    if (left, right) == SIDES:
        return CheckItem("ears", "ok", "Each ear heard its own side.", figures=figures)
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
    return CheckItem("ears", "problem", text, remedy, figures)
