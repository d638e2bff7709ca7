"""All the checks in turn. One that fails does not stop the others."""

import os
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Final

from bci_attention.checks import eeg as electrodes
from bci_attention.checks import loopback, sound, stream
from bci_attention.checks.eeg import Excerpt
from bci_attention.checks.interference import check_interference
from bci_attention.checks.results import Item, guarded
from bci_attention.checks.sound import check_ears
from bci_attention.dataset.journal import session_bytes
from bci_attention.dataset.meter_readings import load_readings
from bci_attention.decoding.base import Decoder
from bci_attention.devices.amplifier import LslAmplifier, list_streams
from bci_attention.devices.lsl import LslClock, load_lsl
from bci_attention.devices.sound_system import Output, SoundInput, choose_output, list_outputs
from bci_attention.devices.speaker import PsychoPySpeaker
from bci_attention.eeg.electrodes import find_rows
from bci_attention.errors import InputError
from bci_attention.io.options import FileOptions
from bci_attention.messages import Message, Option
from bci_attention.session.observer import Observer
from bci_attention.session.task import Task


def check_folder(root: Path, needed_bytes: int) -> Item:
    """Say whether a session could be saved, without writing anything."""
    place = root.absolute()
    nearest = next(path for path in (place, *place.parents) if os.path.lexists(path))
    other = Message("Choose another with {}", Option.DATA)
    if not nearest.is_dir():
        return Item("data", "problem", f"{nearest} is not a folder.", f"{other}.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        remedy = f"{other}, or change its permissions."
        return Item("data", "problem", f"{nearest} cannot be written to.", remedy)
    free_bytes = shutil.disk_usage(nearest).free
    figures = {"free_bytes": free_bytes, "needed_bytes": needed_bytes}
    free = f"{free_bytes / 1e9:,.1f} GB" if free_bytes >= 1e9 else f"{free_bytes / 1e6:.0f} MB"
    space = f"{free} is free, and a session needs about {needed_bytes / 1e6:,.0f} MB."
    if free_bytes < needed_bytes:
        return Item("data", "problem", f"In {place}, {space}", f"{other}, or make room.", figures)
    done = "written to" if nearest == place else "made"
    return Item("data", "ok", f"{place} can be {done}. {space}", figures=figures)


_USUAL_CHANNELS: Final = 32
_USUAL_RATE_HZ: Final = 500


@dataclass
class Round:
    """Gathers ``items``. Each check leaves what the later ones need."""

    task: Task[Any, Any]
    root: Path
    observer: Observer
    items: list[Item] = field(default_factory=list)
    output: Output | None = None
    excerpt: Excerpt | None = None

    def skip(self, topic: str, text: str) -> None:
        """Say why something was not checked."""
        self.items.append(Item(topic, "skipped", text))

    def sound(self, device: str | None, calibrate: Callable[[], object] | None) -> None:
        """Find the device and its level. ``calibrate`` is called if it has no meter readings."""
        with guarded(self.items, "sound"):
            outputs = list_outputs()
            self.output = choose_output(outputs, device)
            self.items.append(sound.describe_device(self.output, outputs))
        if self.output is None:
            return
        with guarded(self.items, "level"):
            if calibrate and self._can_play() and not load_readings(self.root, self.output.label):
                calibrate()
            self.items.append(sound.check_level(self.output, self.task, self.root))

    def _can_play(self) -> bool:
        """With damaged meter readings, no level is known to be safe."""
        try:
            load_readings(self.root, self.output.label if self.output else "")
        except InputError:
            return False
        return self.output is not None

    def _output_for(self, topic: str) -> Output | None:
        if self._can_play():
            return self.output
        self.skip(topic, "Nothing can be played until the sound is put right.")
        return None

    def ears(self, wanted: bool | Callable[[], str], language: str) -> None:
        """Speak in each ear, if wanted. A function is asked where the voice was heard."""
        if self.output and not wanted:
            self.skip("ears", Message("Add {} for a spoken left and right test.", Option.EARS))
        elif wanted and (output := self._output_for("ears")):
            ask = wanted if callable(wanted) else None
            self.observer.ready("A voice will speak in one ear, then in the other.", 0.0)
            with (
                guarded(self.items, "ears"),
                closing(PsychoPySpeaker(output.name, time.perf_counter)) as speaker,
            ):
                self.items.append(check_ears(speaker, ask, language, self.root))

    def stream(
        self, name: str, file: FileOptions, duration_s: float, wired: str | None, *, network: bool
    ) -> None:
        """Watch the EEG stream in silence, then time the sound on its ``wired`` channel."""
        with guarded(self.items, "streams"), ExitStack() as stack:
            pylsl = load_lsl(network=network)
            found = stream.describe_streams(list_streams(pylsl), name, network=network)
            self.items.append(found)
            if found.status != "ok":
                return
            amplifier = LslAmplifier(pylsl, name, file.labels, file.unit)
            stack.enter_context(closing(amplifier))
            now, channels = LslClock(pylsl).now, amplifier.channels
            rows = find_rows(channels, [wired] if wired else [], amplifier.name, "--loopback")
            self.observer.told(f"Watching {amplifier.name} for {duration_s:g} s. Keep still.")
            with guarded(self.items, "eeg"):
                arrivals = stream.watch(amplifier, now, duration_s, self.observer)
                excerpt, items = stream.measure(amplifier, arrivals, self.task.frequencies_hz)
                self.excerpt = replace(excerpt, not_eeg=tuple(channels[row] for row in rows))
                self.items += items
            for row in rows:
                where = f"channel {channels[row]}"
                self._time_sound(lambda _: amplifier, slice(row, row + 1), now, where)

    def sound_input(self, name: str) -> None:
        """Time the sound on a sound card's input."""
        with ExitStack() as stack:

            def listen(rate_hz: int) -> SoundInput:
                return stack.enter_context(closing(SoundInput(name, rate_hz, time.perf_counter)))

            self._time_sound(listen, slice(None), time.perf_counter)

    def _time_sound(
        self,
        listen: Callable[[int], loopback.Input],
        rows: slice,
        now: Callable[[], float],
        where: str | None = None,
    ) -> None:
        if not (output := self._output_for("loopback")):
            return
        self.observer.told("Timing the sound with eight short sweeps.")
        with guarded(self.items, "loopback"), closing(PsychoPySpeaker(output.name, now)) as speaker:
            source = listen(speaker.rate_hz)
            speaker.settle()
            peaks = sound.safe_peaks(speaker.name, self.root)
            onsets_s, chunks = loopback.play_sweeps(speaker, peaks, source, rows, now)
            delays_s = loopback.find_delays(onsets_s, chunks, source.rate_hz)
            self.items.append(loopback.judge_delays(delays_s, where or source.name))

    def electrodes(self, decoders: Mapping[str, Decoder]) -> None:
        """Judge the excerpt's montage, electrodes and interference."""
        if self.excerpt is None:
            self.skip("electrodes", "There is no EEG to judge them, or interference, by.")
            return
        with guarded(self.items, "montage"):
            self.items.append(electrodes.check_montage(self.excerpt, self.task, decoders))
        qualities = []
        with guarded(self.items, "electrodes"):
            qualities = electrodes.assess_electrodes(self.excerpt)
            self.items += electrodes.describe_electrodes(qualities)
        with guarded(self.items, "interference"):
            self.items.append(check_interference(self.excerpt, qualities, self.task))

    def folder(self) -> None:
        """See that a session of this EEG, or else of a usual amplifier's, could be saved."""
        eeg = self.excerpt.recording if self.excerpt else None
        count = len(eeg.channels) if eeg else _USUAL_CHANNELS
        rate_hz = eeg.rate_hz if eeg else _USUAL_RATE_HZ
        duration_s = self.task.schedule(seed=0, place=0, session=1)[-1].end_s
        with guarded(self.items, "data"):
            self.items.append(check_folder(self.root, session_bytes(count, rate_hz, duration_s)))
