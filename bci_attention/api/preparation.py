"""Preparing for a session: the shipped paradigms, their sound as a file, and the sound level."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Final

from bci_attention.api.arguments import DEFAULT_DATA, StrPath
from bci_attention.dataset.exports import write_sound
from bci_attention.dataset.meter_readings import save_readings
from bci_attention.dataset.paradigms import load_design, shipped_paradigms
from bci_attention.dataset.participants import ParticipantsTable, parse_participant
from bci_attention.devices.sound_system import choose_output, list_outputs
from bci_attention.devices.speaker import PsychoPySpeaker
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import Side
from bci_attention.protocol.schedule import check_seed, check_session
from bci_attention.stimuli.level import REFERENCE_TONE, MeterReadings
from bci_attention.stimuli.tones import stereo
from bci_attention.tasks.registry import task_for

_SOUND_RATE_RANGE_HZ: Final = (8000, 192_000)
_REFERENCE_TONE_S: Final = 120
"""Long enough to place a meter and read it."""
_START_DELAY_S: Final = 0.5
"""A sound is scheduled this far ahead, so that the device can start it on time."""


def paradigms() -> dict[str, Path]:
    """Return the shipped paradigms. Copy one's file to make your own.

    Returns
    -------
    dict of str to Path
        Each paradigm's TOML file, by the name that `run` takes.
    """
    return shipped_paradigms()


def render(
    paradigm: StrPath,
    out: StrPath,
    *,
    participant: str = "01",
    session: int = 1,
    seed: int = 0,
    condition: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    sound_rate_hz: int = 44_100,
    data: StrPath = DEFAULT_DATA,
) -> Path:
    """Write what a participant would hear to a WAV file, with a table of its events beside it.

    The level is the uncalibrated one.

    Parameters
    ----------
    paradigm : str or path-like
        A shipped paradigm's name, or a TOML file.
    out : path-like
        The WAV file to write. It must not exist yet.
    participant : str, default "01"
        Whose condition and order of trials to use.
    session : int, default 1
        Which of their sessions, from 1.
    seed : int, default 0
        Fixes the orders.
    condition, overrides : optional
        As for `run`.
    sound_rate_hz : int, default 44100
        The file's sampling rate, from 8,000 to 192,000 Hz.
    data : path-like, default "participants"
        The data folder. It is read only to number a participant whose pseudonym has no digits.

    Returns
    -------
    Path
        The table of events.

    Raises
    ------
    InputError
        If an argument cannot be used, or the file cannot be written.
    """
    low_hz, high_hz = _SOUND_RATE_RANGE_HZ
    if not low_hz <= sound_rate_hz <= high_hz:
        raise InputError(
            Message("{} cannot be {}.", Option.SOUND_RATE, sound_rate_hz),
            f"Use {low_hz} to {high_hz}.",
        )
    design = load_design(paradigm, overrides, condition)
    number = ParticipantsTable(Path(data)).number(parse_participant(participant).label)
    assigned, place = design.assign(number)
    check_seed(seed)
    check_session(session)
    task = task_for(assigned.paradigm)
    schedule = task.schedule(seed=seed, place=place, session=session)
    sounds = task.sounds(schedule, sound_rate_hz, None)
    return write_sound(Path(out), schedule, sounds.of, sound_rate_hz)


def set_level(
    left_db_spl: float,
    right_db_spl: float,
    *,
    device: str | None = None,
    data: StrPath = DEFAULT_DATA,
) -> str:
    """Store what a sound level meter read for `reference_tone` in each earphone.

    Later sessions in that data folder, on that device, play at the paradigm's level in dB SPL.
    Measure again whenever the volume control or the earphones change.

    Parameters
    ----------
    left_db_spl, right_db_spl : float
        The readings, in dB SPL.
    device : str, optional
        The sound device's name, or a unique part of it. Otherwise the default one is meant.
    data : path-like, default "participants"
        The data folder in which the readings are kept.

    Returns
    -------
    str
        The full name of the device.

    Raises
    ------
    InputError
        If a reading is implausible.
    DeviceError
        If there is no such device.
    """
    readings = MeterReadings(left_db_spl, right_db_spl)
    name = choose_output(list_outputs(), device).label
    save_readings(Path(data), name, readings)
    return name


@contextmanager
def reference_tone(side: Side, *, device: str | None = None) -> Iterator[None]:
    """Play the 1 kHz reference tone in one ear during a ``with`` block, for up to two minutes.

    Parameters
    ----------
    side : {"left", "right"}
        The ear.
    device : str, optional
        The sound device's name, or a unique part of it. Otherwise the default one is used.

    Raises
    ------
    DeviceError
        If the device cannot be opened.

    See Also
    --------
    set_level : Stores what the meter read.
    """
    with closing(PsychoPySpeaker(device, time.perf_counter)) as speaker:
        left, right = (REFERENCE_TONE, None) if side == "left" else (None, REFERENCE_TONE)
        samples = stereo(left, right, _REFERENCE_TONE_S, speaker.rate_hz)
        speaker.play(samples, time.perf_counter() + _START_DELAY_S)
        yield
