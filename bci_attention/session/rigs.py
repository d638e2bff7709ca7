"""Opening a session's devices for each source of EEG: an LSL stream, a replay or a simulation.

Each function returns a `Setup`, whose rig has the same interface whatever the source. The devices
are entered into the caller's `ExitStack`, which closes them.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from math import ceil, floor, nan
from pathlib import Path
from typing import Final
from zlib import crc32

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.dataset.provenance import Source
from bci_attention.dataset.recordings import read_recording
from bci_attention.devices.amplifier import LslAmplifier
from bci_attention.devices.lsl import LslClock, MarkerOutlet, load_lsl
from bci_attention.devices.protocols import Clock, Onset, Rig, Speaker
from bci_attention.devices.sound_system import list_outputs
from bci_attention.devices.speaker import PsychoPySpeaker
from bci_attention.devices.virtual import ReplayAmplifier, SilentSpeaker, VirtualClock
from bci_attention.eeg.recording import LazyRecording, Recording
from bci_attention.errors import DeviceError
from bci_attention.io.options import FileOptions
from bci_attention.messages import Message
from bci_attention.protocol.schedule import LEAD_IN_S, Schedule
from bci_attention.session.plan import Plan
from bci_attention.session.runner import LEAD_OUT_S
from bci_attention.simulation.background import recorded_background, synthetic_background
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.simulation.presets import Preset

MAX_OPEN_ENDED_S: Final = 8 * 3600
"""The longest that an open-ended session, such as a conversation, can last."""
_OPEN_ENDED_NOISE_S: Final = 1800
"""How much synthetic background is made for an open-ended session."""
_MAX_BACKGROUND_VALUES: Final = 40_000_000
"""The most samples, over all channels, that are read into memory from a real background."""


@dataclass(frozen=True)
class DeviceOptions:
    """The user's choice of devices.

    Attributes
    ----------
    fast : bool
        Whether to run in virtual time, with no sound and no waiting.
    device : str or None
        The sound device's name or a part of it, or ``None`` for the default.
    network : bool
        Whether LSL looks beyond this machine.
    """

    fast: bool = False
    device: str | None = None
    network: bool = False


@dataclass(frozen=True)
class Setup:
    """A session's open devices, and the steps to play on them.

    Attributes
    ----------
    rig : Rig
        The clock, the speaker, the amplifier and the marker stream.
    source : Source
        Where the EEG comes from, as it is saved.
    schedule : tuple of Step
        The steps. Those of a replay are fitted to its recording, and may differ from the plan's.
    notes : list of str
        Warnings from opening the devices.
    available_s : float
        How long an open-ended session can last.
    listener : SimulatedListener or None
        The simulated listener, if there is one.
    """

    rig: Rig
    source: Source
    schedule: Schedule
    notes: list[str]
    available_s: float = MAX_OPEN_ENDED_S
    listener: SimulatedListener | None = None


def _open_outputs(
    stack: ExitStack, devices: DeviceOptions, notes: list[str], *, needs_sound: bool
) -> tuple[Clock, Speaker, Callable[[str, float], None]]:
    """Return the clock, the speaker, and the function that sends out a marker."""
    if devices.fast:
        return VirtualClock(), SilentSpeaker(), lambda _label, _onset_s: None
    pylsl = load_lsl(network=devices.network)
    clock = LslClock(pylsl)
    markers = stack.enter_context(closing(MarkerOutlet(pylsl)))
    if not (needs_sound or devices.device or _has_sound_device()):
        notes.append("There is no sound device, so the session is silent.")
        return clock, SilentSpeaker(), markers.mark
    speaker = stack.enter_context(closing(PsychoPySpeaker(devices.device, clock.now)))
    speaker.settle()
    return clock, speaker, markers.mark


def _has_sound_device() -> bool:
    try:
        return bool(list_outputs())
    except DeviceError:
        return False


def open_stream(
    stack: ExitStack,
    plan: Plan,
    devices: DeviceOptions,
    name: str,
    labels: Sequence[str] | None,
    unit: str | None,
) -> Setup:
    """Open a real amplifier's LSL stream, and a real speaker.

    Parameters
    ----------
    stack : ExitStack
        Closes the devices.
    plan : Plan
        The session.
    devices : DeviceOptions
        The sound device, and how far LSL looks.
    name : str
        The stream's name.
    labels : sequence of str or None
        The channels' names, in place of those that the stream declares.
    unit : str or None
        The samples' unit, likewise.

    Returns
    -------
    Setup
    """
    pylsl = load_lsl(network=devices.network)
    amplifier = stack.enter_context(closing(LslAmplifier(pylsl, name, labels, unit)))
    notes = list(amplifier.notes)
    clock, speaker, mark = _open_outputs(stack, devices, notes, needs_sound=True)
    source = Source(
        kind="stream", name=amplifier.name, declared_rate_hz=amplifier.rate_hz, unit=amplifier.unit
    )
    return Setup(Rig(clock, speaker, amplifier, mark), source, plan.schedule, notes)


def open_replay(
    stack: ExitStack,
    plan: Plan,
    devices: DeviceOptions,
    path: Path,
    options: FileOptions,
) -> Setup:
    """Open a recording as the amplifier.

    Parameters
    ----------
    stack : ExitStack
        Closes the devices.
    plan : Plan
        The session. Its task fits the schedule to the recording.
    devices : DeviceOptions
        Whether to play in real time, and on which sound device.
    path : Path
        The recording.
    options : FileOptions
        How to read it.

    Returns
    -------
    Setup
    """
    saved = read_recording(path, options, plan.task.frequencies_hz)
    replay = plan.task.replay(saved, plan.schedule)
    notes = [*(Message("{}: {}", path.name, text) for text in saved.notes), *replay.notes]
    recording = saved.recording
    amplifier = ReplayAmplifier(
        path.name,
        recording.channels,
        recording.rate_hz,
        partial(_replayed_samples, recording),
        replay.skip_s,
    )
    clock, speaker, mark = _open_outputs(stack, devices, notes, needs_sound=False)
    source = Source(
        kind="replay",
        name=path.name,
        declared_rate_hz=amplifier.rate_hz,
        listener=saved.listener,
    )
    available_s = min(saved.recording.duration_s - LEAD_IN_S, MAX_OPEN_ENDED_S)
    return Setup(Rig(clock, speaker, amplifier, mark), source, replay.schedule, notes, available_s)


def _replayed_samples(recording: LazyRecording, start: int, stop: int) -> FloatArray:
    """Return samples as an amplifier would send them, with NaN where they are marked bad."""
    excerpt = recording.read(start, stop)
    for bad in (event for event in excerpt.events if event.is_bad):
        first = floor(bad.sample) - excerpt.first_sample
        last = max(ceil(bad.end_sample) - excerpt.first_sample, first + 1, 0)
        excerpt.samples_uv[:, max(first, 0) : last] = nan
    return excerpt.samples_uv


def open_simulation(
    stack: ExitStack,
    plan: Plan,
    devices: DeviceOptions,
    preset: Preset,
    background_path: Path | None,
    options: FileOptions | None = None,
) -> Setup:
    """Open a simulated listener as the amplifier.

    The listener's head is drawn from the seed and the participant's label, so it is the same in
    all their sessions. The background EEG is drawn afresh for each session and part.

    Parameters
    ----------
    stack : ExitStack
        Closes the devices.
    plan : Plan
        The session.
    devices : DeviceOptions
        Whether to play in real time, and on which sound device.
    preset : Preset
        How strongly the listener responds and attends.
    background_path : Path or None
        A real recording to add the responses to, or ``None`` for synthetic EEG.
    options : FileOptions, optional
        How to read that recording.

    Returns
    -------
    Setup
    """
    participant_seed = [plan.seed, crc32(plan.paths.participant.encode())]
    session_seed = [*participant_seed, plan.paths.session, *range(1, plan.paths.part)]
    rng = np.random.default_rng(session_seed)
    duration_s = LEAD_IN_S + plan.schedule[-1].end_s + LEAD_OUT_S
    name = f"the simulated {preset.name} listener"
    notes: list[str] = []
    settings = plan.task.simulation
    if background_path is None:
        noise_s = _OPEN_ENDED_NOISE_S if plan.task.open_ended else duration_s
        background = synthetic_background(noise_s, rng, settings.rate_hz)
    else:
        background, notes = _read_background(plan, background_path, options, duration_s, rng)
        name += f" on {background_path.name}"

    clock, speaker, mark = _open_outputs(stack, devices, notes, needs_sound=False)
    listener = SimulatedListener(
        preset,
        background,
        speaker.rate_hz,
        np.random.default_rng(participant_seed),
        pulses=bool(plan.paradigm.pulses.period_s),
        by_octaves=settings.by_octaves,
    )
    amplifier = ReplayAmplifier(name, background.channels, background.rate_hz, listener.eeg)
    audible_speaker = _SpeakerWithListener(
        speaker,
        lambda sound, at_s: listener.hear(sound, at_s - amplifier.origin_s),
        lambda: listener.cut_off(clock.now() - amplifier.origin_s),
    )
    source = Source(
        kind="simulation", name=name, declared_rate_hz=amplifier.rate_hz, listener=preset.name
    )
    rig = Rig(clock, audible_speaker, amplifier, mark)
    return Setup(rig, source, plan.schedule, notes, listener=listener)


def _read_background(
    plan: Plan, path: Path, options: FileOptions | None, duration_s: float, rng: np.random.Generator
) -> tuple[Recording, list[str]]:
    """Return real EEG that lasts for the session, and any warnings."""
    saved = read_recording(path, options)
    notes: list[str] = [Message("{}: {}", path.name, text) for text in saved.units.warnings]
    stored = saved.recording
    rows = [row for row, name in enumerate(stored.channels) if name not in saved.excluded_channels]
    real = stored.read(0, _MAX_BACKGROUND_VALUES // len(stored.channels), rows)
    if plan.task.open_ended:
        duration_s = 2 * real.duration_s
        notes.append(f"{path.name} is reused once it runs out.")
    elif real.duration_s < duration_s:
        reused = f"{path.name} is shorter than the session, and is reused."
        notes.append(f"{reused} {plan.task.simulation.reuse_warning}".strip())
    return recorded_background(real, duration_s, rng, str(path)), notes


class _SpeakerWithListener:
    """A speaker that also plays each sound to a simulated listener, at its real onset.

    ``hear`` is given the samples, followed by a little silence, and their onset. ``cut_off`` is
    called when the sound is stopped.
    """

    def __init__(
        self,
        speaker: Speaker,
        hear: Callable[[FloatArray, float], None],
        cut_off: Callable[[], None],
    ) -> None:
        self.name, self.rate_hz = speaker.name, speaker.rate_hz
        self._speaker, self._hear, self._cut_off = speaker, hear, cut_off

    def poll(self) -> None:
        self._speaker.poll()

    def stop(self) -> None:
        self._speaker.stop()
        self._cut_off()

    def restore(self, meanwhile: Callable[[], object]) -> None:
        self._speaker.restore(meanwhile)

    def play(self, samples: FloatArray, at_s: float) -> Onset:
        real_onset = self._speaker.play(samples, at_s)
        unheard = [np.pad(samples, ((0, self.rate_hz // 4), (0, 0)))]

        def onset() -> float | None:
            onset_s = real_onset()
            if onset_s is not None and unheard:
                self._hear(unheard.pop(), onset_s)
            return onset_s

        return onset
