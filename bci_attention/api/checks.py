"""`check`: testing the sound, the EEG and the data folder before a session."""

import platform
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Final, Unpack

from bci_attention.api.arguments import (
    DEFAULT_DATA,
    FileArguments,
    PathOrRaw,
    StrPath,
    file_options,
    merge_overrides,
    parse_names,
)
from bci_attention.api.eeg_source import EegSource, find_one_recording
from bci_attention.checks.checklist import Checklist
from bci_attention.checks.eeg import read_excerpt, simulate_excerpt
from bci_attention.checks.results import Checkup
from bci_attention.checks.sound import announce_side
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.provenance import installed_versions
from bci_attention.decoding.registry import make_decoders
from bci_attention.devices.speaker import PsychoPySpeaker
from bci_attention.eeg.electrodes import check_electrodes
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices
from bci_attention.protocol.events import SIDES, Side
from bci_attention.protocol.phrases import check_language
from bci_attention.session.observer import Observer
from bci_attention.session.rigs import DeviceOptions
from bci_attention.tasks.registry import task_for

_EEG_DURATION_RANGE_S: Final = (5, 120)
"""The shortest and the longest time for which the EEG can be checked."""
_SOUND_LEFT_OUT: Final = Message(
    "It is left out with {} or {}. Add {} or {}.",
    Option.SIMULATE,
    Option.REPLAY,
    Option.DEVICE,
    Option.EARS,
)
_NO_LOOPBACK: Final = Message(
    "Wire the sound back, and give {} or {}, to time it.", Option.LOOPBACK, Option.LOOPBACK_INPUT
)


def check(
    *,
    paradigm: StrPath = "repetition",
    stream: str | None = None,
    simulate: bool = False,
    replay: PathOrRaw | None = None,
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

    A device's fault is an item of the result. Only bad input raises an error.

    Parameters
    ----------
    paradigm : str or path-like, default "repetition"
        The paradigm whose electrodes, modulators and level are to be checked.
    stream, simulate, replay : optional
        The source of EEG, as for `run`. If none is given, the only EEG stream on LSL is used.
        With ``simulate`` or ``replay`` the sound is left out, unless ``device``, ``ears`` or
        ``loopback_input`` is given.
    seconds : float, default 20
        How much EEG to check, from 5 to 120 s.
    device : str, optional
        The sound device's name, or a unique part of it. Otherwise the default one is used.
    network : bool, default False
        Whether LSL reaches the lab's network, and not only this machine.
    data : path-like, default "participants"
        The data folder, which holds the meter readings and must have room for a session.
    ears : bool or callable, default False
        If true, a voice names each ear in that ear. A function is called after each utterance,
        and returns where it was heard: ``"left"``, ``"right"``, ``"both"``, ``"neither"`` or
        ``"again"``.
    language : {"en", "pt"}, default "en"
        The language of that voice.
    calibrate : callable, optional
        Is called if the device has no meter readings, and may store some with `set_level`.
    loopback : str, optional
        A channel of the live stream into which the sound is wired, to measure delay and jitter.
    loopback_input : str, optional
        A sound card's input into which the sound is wired, to time the sound alone.
    condition, overrides, channels, decoders : optional
        The settings of the session to come, as for `run`.
    observer : Observer, optional
        Is told what is under way. Nothing is printed otherwise.
    **file
        The file arguments, as for `run`.

    Returns
    -------
    Checkup
        An item for each topic, with a remedy for each problem, and the installed versions.

    Raises
    ------
    InputError
        If an argument cannot be used, or does not go with the source of EEG.
    """
    live = not simulate and replay is None
    shortest_s, longest_s = _EEG_DURATION_RANGE_S
    if not shortest_s <= seconds <= longest_s:
        raise InputError(
            Message("{} cannot be {:g}.", Option.SECONDS, seconds),
            f"Use {shortest_s} to {longest_s}.",
        )
    if loopback and not live:
        raise InputError(
            Message("{} names a channel of a live stream.", Option.LOOPBACK),
            Message("Give {} with it.", Option.STREAM),
        )
    if live and stream is None:
        stream = ""  # The only stream of type EEG.
    devices = DeviceOptions(fast=False, device=device, network=network)
    source = EegSource(stream, simulate, replay, devices, file_options(file))
    design = load_design(paradigm, merge_overrides(overrides, file, channels=channels), condition)
    language = check_language(language)
    first_paradigm = design.conditions[0].paradigm
    check_electrodes(first_paradigm.analysis.channels)
    task = task_for(first_paradigm)
    session_decoders = make_decoders(parse_names(decoders) or task.decoder_names(None, None))
    checks = Checklist(task, Path(data), observer or Observer())
    # A file is read before any sound is played, so that a bad one is refused at once.
    offline_eeg = None
    if replay is not None:
        offline_eeg = read_excerpt(find_one_recording(replay), source.file, task, seconds)
    elif simulate:
        offline_eeg = simulate_excerpt(seconds)

    if live or device or ears or loopback_input:
        checks.sound(device, calibrate)
        checks.ears(ears, language)
    else:
        checks.skip("sound", _SOUND_LEFT_OUT)
    if offline_eeg:
        checks.excerpt, items = offline_eeg
        checks.items += items
    else:
        checks.stream(stream or "", source.file, seconds, loopback, network=network)
    checks.electrodes(session_decoders)
    if loopback_input:
        checks.sound_input(loopback_input)
    if live and not any(item.topic == "loopback" for item in checks.items):
        reason = "There is no stream to time the sound on." if loopback else _NO_LOOPBACK
        checks.skip("loopback", reason)
    checks.folder()
    return Checkup(tuple(checks.items), {**installed_versions(), "system": platform.platform()})


def play_side(
    side: Side, *, device: str | None = None, language: str = "en", data: StrPath = DEFAULT_DATA
) -> None:
    """Say "left" or "right" in that ear, for the console's earphone check, and wait for the end.

    Meter readings in ``data`` can only make the voice softer.
    """
    if side not in SIDES:
        raise InputError(f"There is no side {side!r}.", choices(side, SIDES))
    language = check_language(language)
    with closing(PsychoPySpeaker(device, time.perf_counter)) as speaker:
        announce_side(speaker, side, language, Path(data))
