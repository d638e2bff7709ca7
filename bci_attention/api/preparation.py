"""Sound outside a session: as a file, and for the level meter."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Final

from bci_attention.api.arguments import DEFAULT_DATA, StrPath
from bci_attention.dataset.exports import write_sound
from bci_attention.dataset.meter_readings import save_readings
from bci_attention.dataset.paradigms import load_design, shipped_paradigms
from bci_attention.dataset.participants import Roster, describe_participant
from bci_attention.devices.sound_system import choose_output, list_outputs
from bci_attention.devices.speaker import PsychoPySpeaker
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import Side
from bci_attention.protocol.schedule import check_seed, check_session
from bci_attention.stimuli.level import REFERENCE_TONE, MeterReadings
from bci_attention.stimuli.tones import stereo
from bci_attention.tasks.registry import task_for


def paradigms() -> dict[str, Path]:
    """Return each shipped paradigm's file, by name. Copy one to make your own."""
    return shipped_paradigms()


_SOUND_RATES_HZ: Final = (8000, 192_000)
_REFERENCE_S: Final = 120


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
    """Write what a participant would hear to a WAV file, and return its event table's path.

    The level is the uncalibrated one. ``data`` is read only to number an ID without digits.
    """
    low, high = _SOUND_RATES_HZ
    if not low <= sound_rate_hz <= high:
        raise InputError(
            Message("{} cannot be {}.", Option.SOUND_RATE, sound_rate_hz), f"Use {low} to {high}."
        )
    design = load_design(paradigm, overrides, condition)
    number = Roster(Path(data)).number(describe_participant(participant).label)
    chosen, place = design.assign(number)
    check_seed(seed)
    check_session(session)
    task = task_for(chosen.paradigm)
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
    """Store what a meter read for the reference tone in each ear, and return the device's name.

    Later sessions in ``data`` on that device play at the paradigm's level in dB SPL.
    """
    readings = MeterReadings(left_db_spl, right_db_spl)
    name = choose_output(list_outputs(), device).label
    save_readings(Path(data), name, readings)
    return name


@contextmanager
def reference_tone(side: Side, *, device: str | None = None) -> Iterator[None]:
    """Play the 1 kHz reference tone in one ear while the block runs, for up to two minutes."""
    with closing(PsychoPySpeaker(device, time.perf_counter)) as speaker:
        left, right = (REFERENCE_TONE, None) if side == "left" else (None, REFERENCE_TONE)
        speaker.play(stereo(left, right, _REFERENCE_S, speaker.rate_hz), time.perf_counter() + 0.5)
        yield
