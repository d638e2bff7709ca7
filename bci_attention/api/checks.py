"""Checking the set-up before a session."""

import platform
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Final, Unpack

from bci_attention.api.arguments import (
    DEFAULT_DATA,
    EegSource,
    FileArguments,
    StrPath,
    file_options,
    merge_overrides,
    names,
    one_recording,
)
from bci_attention.checks.checklist import Round
from bci_attention.checks.eeg import read_excerpt, simulate_excerpt
from bci_attention.checks.results import Checkup
from bci_attention.checks.sound import name_side
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.provenance import installed_versions
from bci_attention.decoding.registry import make_decoders
from bci_attention.devices.speaker import PsychoPySpeaker
from bci_attention.eeg.electrodes import check_names
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices
from bci_attention.protocol.events import SIDES, Side
from bci_attention.protocol.phrases import check_language
from bci_attention.session.observer import Observer
from bci_attention.session.rigs import DeviceOptions
from bci_attention.tasks.registry import task_for

_SECONDS: Final = (5, 120)


def check(
    *,
    paradigm: StrPath = "repetition",
    stream: str | None = None,
    simulate: bool = False,
    replay: StrPath | None = None,
    seconds: float = 20,
    device: str | None = None,
    network: bool = False,
    data: StrPath = DEFAULT_DATA,
    ears: bool | Callable[[], str] = False,
    language: str = "en",
    calibrate: Callable[[], object] | None = None,
    loopback: str | None = None,
    loopback_input: str | None = None,
    condition: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    channels: str | Sequence[str] | None = None,
    decoders: str | Sequence[str] | None = None,
    observer: Observer | None = None,
    **file: Unpack[FileArguments],
) -> Checkup:
    """Check the sound, the EEG and the data folder. Nothing is written.

    The arguments are the options of ``bci-attention check``. With ``ears=True`` a voice names
    each ear. As a function, ``ears`` is called after each utterance, and returns where it was
    heard: left, right, both, neither or again. ``calibrate`` is called if the device has no
    meter readings, and may store some. A device's fault is an item; only bad input raises.
    """
    live = not simulate and replay is None
    if not _SECONDS[0] <= seconds <= _SECONDS[1]:
        raise InputError(
            Message("{} cannot be {:g}.", Option.SECONDS, seconds),
            f"Use {_SECONDS[0]} to {_SECONDS[1]}.",
        )
    if loopback and not live:
        raise InputError(
            Message("{} names a channel of a live stream.", Option.LOOPBACK),
            Message("Give {} with it.", Option.STREAM),
        )
    stream, room = (stream or "") if live else stream, DeviceOptions(False, device, network)
    source = EegSource(stream, simulate, replay, room, file_options(file), None, None)
    design = load_design(paradigm, merge_overrides(overrides, None, channels, file), condition)
    settings, language = design.conditions[0].paradigm, check_language(language)
    check_names(settings.analysis.channels)
    task = task_for(settings)
    chosen = make_decoders(names(decoders) or task.decoder_names(None, None))
    checks = Round(task, Path(data), observer or Observer())
    offline = None
    if replay is not None:
        offline = read_excerpt(one_recording(replay), source.file, task, seconds)
    elif simulate:
        offline = simulate_excerpt(seconds)

    if live or device or ears or loopback_input:
        checks.sound(device, calibrate)
        checks.ears(ears, language)
    else:
        checks.skip(
            "sound",
            Message(
                "It is left out with {} or {}. Add {} or {}.",
                Option.SIMULATE,
                Option.REPLAY,
                Option.DEVICE,
                Option.EARS,
            ),
        )
    if offline:
        checks.excerpt, items = offline
        checks.items += items
    else:
        checks.stream(stream or "", source.file, seconds, loopback, network=network)
    checks.electrodes(chosen)
    if loopback_input:
        checks.sound_input(loopback_input)
    if live and not any(item.topic == "loopback" for item in checks.items):
        wire = Message(
            "Wire the sound back, and give {} or {}, to time it.",
            Option.LOOPBACK,
            Option.LOOPBACK_INPUT,
        )
        checks.skip("loopback", "There is no stream to time the sound on." if loopback else wire)
    checks.folder()
    return Checkup(tuple(checks.items), {**installed_versions(), "system": platform.platform()})


def play_side(
    side: Side, *, device: str | None = None, language: str = "en", data: StrPath = DEFAULT_DATA
) -> None:
    """Say in one ear which it is, and return when that is over.

    Meter readings in ``data`` can only make it softer.
    """
    if side not in SIDES:
        raise InputError(f"There is no side {side!r}.", choices(side, SIDES))
    language = check_language(language)
    with closing(PsychoPySpeaker(device, time.perf_counter)) as speaker:
        name_side(speaker, side, language, Path(data))
