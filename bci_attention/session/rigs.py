"""Putting devices together, for each source of EEG."""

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
from bci_attention.eeg.recording import StoredRecording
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
_OPEN_ENDED_NOISE_S: Final = 1800
_BACKGROUND_VALUES: Final = 40_000_000


@dataclass(frozen=True)
class DeviceOptions:
    """Where a session is played. ``fast`` is silent, and does not wait."""

    fast: bool = False
    device: str | None = None
    network: bool = False


@dataclass(frozen=True)
class Setup:
    """Open devices, the steps to play on them, and what the user should know."""

    rig: Rig
    source: Source
    schedule: Schedule
    notes: list[str]
    available_s: float = MAX_OPEN_ENDED_S
    """How long a conversation can last."""
    listener: SimulatedListener | None = None


def _open_room(
    stack: ExitStack, room: DeviceOptions, notes: list[str], *, needs_sound: bool
) -> tuple[Clock, Speaker, Callable[[str, float], None]]:
    if room.fast:
        return VirtualClock(), SilentSpeaker(), lambda _label, _onset_s: None
    pylsl = load_lsl(network=room.network)
    clock = LslClock(pylsl)
    markers = stack.enter_context(closing(MarkerOutlet(pylsl)))
    if not (needs_sound or room.device or _has_sound()):
        notes.append("There is no sound device, so the session is silent.")
        return clock, SilentSpeaker(), markers.mark
    speaker = stack.enter_context(closing(PsychoPySpeaker(room.device, clock.now)))
    speaker.settle()
    return clock, speaker, markers.mark


def _has_sound() -> bool:
    try:
        return bool(list_outputs())
    except DeviceError:
        return False


def open_stream(
    stack: ExitStack,
    plan: Plan,
    room: DeviceOptions,
    name: str,
    labels: Sequence[str] | None,
    unit: str | None,
) -> Setup:
    """Return a real speaker and a real amplifier."""
    pylsl = load_lsl(network=room.network)
    amplifier = stack.enter_context(closing(LslAmplifier(pylsl, name, labels, unit)))
    notes = list(amplifier.notes)
    clock, speaker, mark = _open_room(stack, room, notes, needs_sound=True)
    source = Source(
        kind="stream", name=amplifier.name, declared_rate_hz=amplifier.rate_hz, unit=amplifier.unit
    )
    return Setup(Rig(clock, speaker, amplifier, mark), source, plan.schedule, notes)


def open_replay(
    stack: ExitStack,
    plan: Plan,
    room: DeviceOptions,
    path: Path,
    options: FileOptions,
) -> Setup:
    """Return a recording as the amplifier."""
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
    clock, speaker, mark = _open_room(stack, room, notes, needs_sound=False)
    source = Source(
        kind="replay",
        name=path.name,
        declared_rate_hz=amplifier.rate_hz,
        listener=saved.provenance.source.listener if saved.provenance else None,
    )
    available_s = min(saved.recording.duration_s - LEAD_IN_S, MAX_OPEN_ENDED_S)
    return Setup(Rig(clock, speaker, amplifier, mark), source, replay.schedule, notes, available_s)


def _replayed_samples(recording: StoredRecording, start: int, stop: int) -> FloatArray:
    """Return a stretch as an amplifier would send it, with no number where it is marked bad."""
    excerpt = recording.read(start, stop)
    for mark in (event for event in excerpt.events if event.is_bad):
        first = floor(mark.sample) - excerpt.first_sample
        last = max(ceil(mark.end_sample) - excerpt.first_sample, first + 1, 0)
        excerpt.samples_uv[:, max(first, 0) : last] = nan
    return excerpt.samples_uv


def open_simulation(
    stack: ExitStack,
    plan: Plan,
    room: DeviceOptions,
    preset: Preset,
    background_path: Path | None,
    options: FileOptions | None = None,
) -> Setup:
    """Return a simulated listener, who keeps one head through all their sessions."""
    person = [plan.seed, crc32(plan.paths.participant.encode())]
    today = np.random.default_rng([*person, plan.paths.session, *range(1, plan.paths.part)])
    duration_s = LEAD_IN_S + plan.schedule[-1].end_s + LEAD_OUT_S
    name, notes = f"the simulated {preset.name} listener", list[str]()
    settings, open_ended = plan.task.simulation, plan.task.open_ended
    if background_path is None:
        noise_s = _OPEN_ENDED_NOISE_S if open_ended else duration_s
        background = synthetic_background(noise_s, today, settings.rate_hz)
    else:
        saved = read_recording(background_path, options)
        notes += (Message("{}: {}", background_path.name, text) for text in saved.units.warnings)
        stored = saved.recording
        rows = [row for row, name in enumerate(stored.channels) if name not in saved.aside]
        real = stored.read(0, _BACKGROUND_VALUES // len(stored.channels), rows)
        duration_s = 2 * real.duration_s if open_ended else duration_s
        background = recorded_background(real, duration_s, today, str(background_path))
        name += f" on {background_path.name}"
        if open_ended:
            notes.append(f"{background_path.name} is reused once it runs out.")
        elif real.duration_s < duration_s:
            reused = f"{background_path.name} is shorter than the session, and is reused."
            notes.append(f"{reused} {settings.reuse_warning}".strip())

    clock, speaker, mark = _open_room(stack, room, notes, needs_sound=False)
    body, pulses = np.random.default_rng(person), bool(plan.paradigm.pulses.period_s)
    listener = SimulatedListener(
        preset,
        background,
        speaker.rate_hz,
        body,
        pulses=pulses,
        by_octaves=settings.by_octaves,
    )
    amplifier = ReplayAmplifier(name, background.channels, background.rate_hz, listener.eeg)
    heard = _Overheard(
        speaker,
        lambda sound, at_s: listener.hear(sound, at_s - amplifier.origin_s),
        lambda: listener.cut_off(clock.now() - amplifier.origin_s),
    )
    source = Source(
        kind="simulation", name=name, declared_rate_hz=amplifier.rate_hz, listener=preset.name
    )
    rig = Rig(clock, heard, amplifier, mark)
    return Setup(rig, source, plan.schedule, notes, listener=listener)


class _Overheard:
    """A speaker whose sounds reach a listener, at their real onsets, each followed by silence."""

    def __init__(
        self, speaker: Speaker, hear: Callable[[FloatArray, float], None], cut: Callable[[], None]
    ) -> None:
        self.name, self.rate_hz = speaker.name, speaker.rate_hz
        self._speaker, self._hear, self._cut = speaker, hear, cut

    def poll(self) -> None:
        self._speaker.poll()

    def stop(self) -> None:
        self._speaker.stop()
        self._cut()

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
