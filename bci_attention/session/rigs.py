"""Putting devices together, for each source of EEG."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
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
from bci_attention.errors import DeviceError
from bci_attention.io.options import FileOptions
from bci_attention.protocol.schedule import Schedule
from bci_attention.session.plan import Plan
from bci_attention.session.runner import LEAD_IN_S, LEAD_OUT_S
from bci_attention.simulation.background import recorded_background, synthetic_background
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.simulation.presets import Preset
from bci_attention.tasks.attention import fit_to_recording, replayed

MAX_CONVERSATION_S: Final = 8 * 3600
_CONVERSATION_NOISE_S: Final = 1800
_CONVERSATION_RATE_HZ: Final = 250
_AUDIOMETRY_RATE_HZ: Final = 300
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
    available_s: float = MAX_CONVERSATION_S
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
    saved = read_recording(path, options, plan.paradigm.tested_hz)
    if plan.open_ended:
        schedule, skip_s = plan.schedule, 0.0
        notes = [f"{path.name} is replayed, so this EEG does not hear these questions."]
    else:
        schedule, skip_s, notes = fit_to_recording(saved, plan.paradigm, plan.schedule)
    notes[:0] = (f"{path.name}: {text}" for text in saved.notes)
    recording = saved.recording
    amplifier = ReplayAmplifier(
        path.name, recording.channels, recording.rate_hz, partial(replayed, recording), skip_s
    )
    clock, speaker, mark = _open_room(stack, room, notes, needs_sound=False)
    source = Source(
        kind="replay",
        name=path.name,
        declared_rate_hz=amplifier.rate_hz,
        listener=saved.provenance.source.listener if saved.provenance else None,
    )
    available_s = min(saved.recording.duration_s - LEAD_IN_S, MAX_CONVERSATION_S)
    return Setup(Rig(clock, speaker, amplifier, mark), source, schedule, notes, available_s)


def open_simulation(
    stack: ExitStack,
    plan: Plan,
    room: DeviceOptions,
    preset: Preset,
    background_path: Path | None,
    options: FileOptions | None = None,
) -> Setup:
    """Return a simulated listener, who keeps one head through all their sessions."""
    person = [plan.seed, crc32(plan.slot.participant.encode())]
    today = np.random.default_rng([*person, plan.slot.session, *range(1, plan.slot.part)])
    duration_s = LEAD_IN_S + plan.schedule[-1].end_s + LEAD_OUT_S
    name, notes = f"the simulated {preset.name} listener", list[str]()
    if background_path is None and plan.open_ended:
        background = synthetic_background(_CONVERSATION_NOISE_S, today, _CONVERSATION_RATE_HZ)
    elif background_path is None and plan.paradigm.is_audiometry:
        background = synthetic_background(duration_s, today, _AUDIOMETRY_RATE_HZ)
    elif background_path is None:
        background = synthetic_background(duration_s, today)
    else:
        saved = read_recording(background_path, options)
        notes += (f"{background_path.name}: {text}" for text in saved.units.warnings)
        stored = saved.recording
        rows = [row for row, name in enumerate(stored.channels) if name not in saved.aside]
        real = stored.read(0, _BACKGROUND_VALUES // len(stored.channels), rows)
        duration_s = 2 * real.duration_s if plan.open_ended else duration_s
        background = recorded_background(real, duration_s, today, str(background_path))
        name += f" on {background_path.name}"
        if plan.open_ended:
            notes.append(f"{background_path.name} is reused once it runs out.")
        elif real.duration_s < duration_s:
            risk = " Repeated noise adds false positives." * plan.paradigm.is_audiometry
            notes.append(
                f"{background_path.name} is shorter than the session, and is reused.{risk}"
            )

    clock, speaker, mark = _open_room(stack, room, notes, needs_sound=False)
    body, pulses = np.random.default_rng(person), bool(plan.paradigm.pulses.period_s)
    listener = SimulatedListener(
        preset,
        background,
        speaker.rate_hz,
        body,
        pulses=pulses,
        by_octaves=plan.paradigm.is_audiometry,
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
