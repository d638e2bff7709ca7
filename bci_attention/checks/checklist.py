"""The set-up checks in turn: sound, level, ears, EEG stream, loopback, electrodes and data folder.

Each check adds items to one list. A device that fails becomes an item too, and stops only the
checks that need it, so that the operator learns of every problem at once.
"""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Final

from bci_attention.checks import loopback, stream
from bci_attention.checks.eeg import Excerpt, assess_electrodes, check_montage, describe_electrodes
from bci_attention.checks.interference import check_interference
from bci_attention.checks.results import CheckItem, record_failure
from bci_attention.checks.sound import check_ears, check_level, describe_device, safe_peaks
from bci_attention.dataset.disk import nearest_existing
from bci_attention.dataset.journal import session_bytes
from bci_attention.dataset.meter_readings import load_readings
from bci_attention.decoding.base import Decoder
from bci_attention.devices.amplifier import LslAmplifier, list_streams
from bci_attention.devices.lsl import LslClock, load_lsl
from bci_attention.devices.sound_system import Output, SoundInput, choose_output, list_outputs
from bci_attention.devices.speaker import PsychoPySpeaker
from bci_attention.eeg.electrodes import pick_channels
from bci_attention.errors import InputError
from bci_attention.io.options import FileOptions
from bci_attention.messages import Message, Option
from bci_attention.session.observer import Observer
from bci_attention.session.task import Task

_USUAL_CHANNELS: Final = 32
_USUAL_RATE_HZ: Final = 500
"""With `_USUAL_CHANNELS`, the amplifier that a session's size is estimated for, if none is seen."""


@dataclass
class Checklist:
    """The checks of one set-up. Each method makes some, and keeps what the later ones need.

    Attributes
    ----------
    task : Task
        The task that the set-up is for.
    root : Path
        The data folder.
    observer : Observer
        Is told what is about to be played or recorded.
    items : list of CheckItem
        The results so far.
    output : Output or None
        The sound device, once `sound` has found it.
    excerpt : Excerpt or None
        The EEG, once `stream` has recorded it. The caller sets it for a file or a simulation.
    """

    task: Task[Any, Any]
    root: Path
    observer: Observer
    items: list[CheckItem] = field(default_factory=list)
    output: Output | None = None
    excerpt: Excerpt | None = None

    def skip(self, topic: str, text: str) -> None:
        """Say why something was not checked."""
        self.items.append(CheckItem(topic, "skipped", text))

    def sound(self, device: str | None, calibrate: Callable[[], object] | None) -> None:
        """Check the device and its level. ``calibrate`` is called if it has no meter readings."""
        with record_failure(self.items, "sound"):
            outputs = list_outputs()
            self.output = choose_output(outputs, device)
            self.items.append(describe_device(self.output, outputs))
        if self.output is None:
            return
        with record_failure(self.items, "level"):
            if calibrate and self._can_play() and not load_readings(self.root, self.output.label):
                calibrate()
            self.items.append(check_level(self.output, self.task, self.root))

    def ears(self, wanted: bool | Callable[[], str], language: str) -> None:
        """Speak in each ear, if ``wanted``. If it is a function, it says where each was heard."""
        if self.output and not wanted:
            self.skip("ears", Message("Add {} for a spoken left and right test.", Option.EARS))
        elif wanted and (output := self._output_or_skip("ears")):
            ask = wanted if callable(wanted) else None
            self.observer.ready("A voice will speak in one ear, then in the other.", 0.0)
            with (
                record_failure(self.items, "ears"),
                closing(PsychoPySpeaker(output.name, time.perf_counter)) as speaker,
            ):
                self.items.append(check_ears(speaker, ask, language, self.root))

    def stream(
        self,
        name: str,
        file: FileOptions,
        duration_s: float,
        loopback_channel: str | None,
        *,
        network: bool,
    ) -> None:
        """Record the EEG stream in silence, and then time the sound on any loopback channel.

        Parameters
        ----------
        name : str
            The LSL stream's name, or an empty string for the only EEG stream.
        file : FileOptions
            Gives the channels' labels and their unit, where the stream's own are wrong.
        duration_s : float
            How long to record.
        loopback_channel : str or None
            The channel that the sound is wired into, if there is one.
        network : bool
            Whether to look for streams on other machines too.
        """
        with record_failure(self.items, "streams"), ExitStack() as stack:
            pylsl = load_lsl(network=network)
            found = stream.describe_streams(list_streams(pylsl), name, network=network)
            self.items.append(found)
            if found.status != "ok":
                return
            amplifier = LslAmplifier(pylsl, name, file.labels, file.unit)
            stack.enter_context(closing(amplifier))
            now, channels = LslClock(pylsl).now, amplifier.channels
            wired = [loopback_channel] if loopback_channel else []
            rows = pick_channels(channels, wired, amplifier.name, Option.LOOPBACK)
            self.observer.told(f"Watching {amplifier.name} for {duration_s:g} s. Keep still.")
            with record_failure(self.items, "eeg"):
                arrivals = stream.read_stream(amplifier, now, duration_s, self.observer)
                excerpt, items = stream.measure_stream(
                    amplifier, arrivals, self.task.frequencies_hz
                )
                self.excerpt = replace(excerpt, not_eeg=tuple(channels[row] for row in rows))
                self.items += items
            for row in rows:
                input_name = f"channel {channels[row]}"
                self._time_sound(lambda _: amplifier, slice(row, row + 1), now, input_name)

    def sound_input(self, name: str) -> None:
        """Time the sound on a sound card's input."""
        with ExitStack() as stack:

            def open_input(rate_hz: int) -> SoundInput:
                return stack.enter_context(closing(SoundInput(name, rate_hz, time.perf_counter)))

            self._time_sound(open_input, slice(None), time.perf_counter)

    def _time_sound(
        self,
        open_input: Callable[[int], loopback.LoopbackInput],
        rows: slice,
        now: Callable[[], float],
        input_name: str | None = None,
    ) -> None:
        """Play chirps, and find them on these rows of an input.

        ``open_input`` is given the speaker's sampling rate, which a sound card's input shares.
        """
        if not (output := self._output_or_skip("loopback")):
            return
        self.observer.told("Timing the sound with eight short sweeps.")
        with (
            record_failure(self.items, "loopback"),
            closing(PsychoPySpeaker(output.name, now)) as speaker,
        ):
            source = open_input(speaker.rate_hz)
            speaker.settle()
            peaks = safe_peaks(speaker.name, self.root)
            onsets_s, chunks = loopback.play_chirps(speaker, peaks, source, rows, now)
            delays_s = loopback.find_delays(onsets_s, chunks, source.rate_hz)
            self.items.append(loopback.check_delays(delays_s, input_name or source.name))

    def electrodes(self, decoders: Mapping[str, Decoder]) -> None:
        """Check the excerpt's montage, electrodes and interference."""
        if self.excerpt is None:
            self.skip("electrodes", "There is no EEG to judge them, or interference, by.")
            return
        with record_failure(self.items, "montage"):
            self.items.append(check_montage(self.excerpt, self.task, decoders))
        qualities = []
        with record_failure(self.items, "electrodes"):
            qualities = assess_electrodes(self.excerpt)
            self.items += describe_electrodes(qualities)
        with record_failure(self.items, "interference"):
            self.items.append(check_interference(self.excerpt, qualities, self.task))

    def folder(self) -> None:
        """Check that a session of this EEG, or else of a usual amplifier's, could be saved."""
        eeg = self.excerpt.recording if self.excerpt else None
        n_channels = len(eeg.channels) if eeg else _USUAL_CHANNELS
        rate_hz = eeg.rate_hz if eeg else _USUAL_RATE_HZ
        duration_s = self.task.schedule(seed=0, place=0, session=1)[-1].end_s
        with record_failure(self.items, "data"):
            needed_bytes = session_bytes(n_channels, rate_hz, duration_s)
            self.items.append(check_folder(self.root, needed_bytes))

    def _can_play(self) -> bool:
        """Return whether there is a device and a safe level. Damaged meter readings give none."""
        if self.output is None:
            return False
        try:
            load_readings(self.root, self.output.label)
        except InputError:
            return False
        return True

    def _output_or_skip(self, topic: str) -> Output | None:
        if self._can_play():
            return self.output
        self.skip(topic, "Nothing can be played until the sound is put right.")
        return None


def check_folder(root: Path, needed_bytes: int) -> CheckItem:
    """Say whether a session of this size could be saved in a folder, without writing anything."""
    folder, nearest = root.absolute(), nearest_existing(root)
    if not nearest.path.is_dir():
        remedy = Message("Choose another with {}.", Option.DATA)
        return CheckItem("data", "problem", f"{nearest.path} is not a folder.", remedy)
    if not os.access(nearest.path, os.W_OK | os.X_OK):
        remedy = Message("Choose another with {}, or change its permissions.", Option.DATA)
        return CheckItem("data", "problem", f"{nearest.path} cannot be written to.", remedy)
    free_bytes = nearest.free_bytes
    figures = {"free_bytes": free_bytes, "needed_bytes": needed_bytes}
    free = f"{free_bytes / 1e9:,.1f} GB" if free_bytes >= 1e9 else f"{free_bytes / 1e6:.0f} MB"
    space = f"{free} is free, and a session needs about {needed_bytes / 1e6:,.0f} MB."
    if free_bytes < needed_bytes:
        remedy = Message("Choose another with {}, or make room.", Option.DATA)
        return CheckItem("data", "problem", f"In {folder}, {space}", remedy, figures)
    action = "written to" if nearest.path == folder else "made"
    return CheckItem("data", "ok", f"{folder} can be {action}. {space}", figures=figures)
