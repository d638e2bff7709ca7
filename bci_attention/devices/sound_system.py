"""The computer's sound system: loading PsychoPy's psychtoolbox back end, and choosing devices.

Playback is in `speaker`. The sound input here serves the set-up check that records our own output.
"""

import ctypes
import re
import shutil
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from functools import cache
from io import StringIO
from typing import Any, Final

import numpy as np

from bci_attention.eeg.recording import Chunk
from bci_attention.errors import DeviceError
from bci_attention.messages import Message, Option, listed

_SERVER_DEVICES: Final = ("default", "pulse", "pipewire")
"""The ALSA devices that lead to a sound server, and not to a card."""
_UNKNOWN_SINK: Final = "unknown sink"
_WASAPI: Final = 13
"""PortAudio's number for the only Windows interface that keeps time well enough."""
_LINUX_LIBRARIES: Final = {
    "libasound.so.2": ("libasound2", "alsa-lib"),
    "libjack.so.0": ("libjack-jackd2-0", "jack-audio-connection-kit"),
    "libX11.so.6": ("libx11-6", "libX11"),
    "libXext.so.6": ("libxext6", "libXext"),
    "libudev.so.1": ("libudev1", "systemd-libs"),
}
"""The libraries that psychtoolbox needs on Linux, with their Debian and Fedora packages."""

_CAPTURE_MODE: Final = 2
_INPUT_LATENCY_S: Final = 0.05
_INPUT_BUFFER_S: Final = 60


@dataclass(frozen=True)
class Output:
    """A sound output with at least two channels.

    Attributes
    ----------
    index : int
        Its number in psychtoolbox's list of devices.
    name : str
        Its name in that list.
    rate_hz : int
        The sampling rate at which it plays without resampling.
    sink : str or None
        Where the sound goes, if the device is a sound server (PulseAudio or PipeWire).
    """

    index: int
    name: str
    rate_hz: int
    sink: str | None = None

    @property
    def label(self) -> str:
        """The name that meter readings are saved under, so that no other sink inherits them."""
        return f"{self.name} ({self.sink})" if self.sink else self.name


@cache
def load_psychtoolbox() -> Any:
    """Return the psychtoolbox package, set up for PsychoPy to play through."""
    try:
        with warnings.catch_warnings(), redirect_stdout(StringIO()):
            warnings.simplefilter("ignore")
            import psychtoolbox
            import psychtoolbox.audio

            psychtoolbox.audio.verbosity(0)
            # Otherwise it suspends PulseAudio, and a killed process would leave it so.
            psychtoolbox.PsychPortAudio("EngineTunables", [], [], [], 0)
            import psychopy.sound.backend_ptb
            from psychopy.hardware.speaker import SpeakerDevice

            SpeakerDevice.backend = "ptb"
            psychopy.logging.console.setLevel(psychopy.logging.CRITICAL)
            psychtoolbox.audio.verbosity(0)
    except (ImportError, OSError) as error:
        raise _load_error(error) from error
    return psychtoolbox


def _load_error(error: Exception) -> DeviceError:
    reason, remedy = str(error), "Install bci-attention afresh."
    if isinstance(error, ModuleNotFoundError):
        remedy = "Install bci-attention under Python 3.11, which PsychoPy supports on every system."
    elif sys.platform == "linux":
        # The loader names only the first library that it misses.
        missing = [library for library in _LINUX_LIBRARIES if not _can_load(library)]
        if missing:
            packages = [_LINUX_LIBRARIES[library] for library in missing]
            debian, fedora = map(" ".join, zip(*packages, strict=True))
            reason = f"it lacks {listed(missing)}"
            remedy = (
                f"Run `apt install {debian}` (Debian, Ubuntu) or `dnf install {fedora}` (Fedora)."
            )
    return DeviceError(f"The sound system cannot be loaded: {reason}.", remedy)


def _can_load(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _list_devices() -> list[dict[str, Any]]:
    audio = load_psychtoolbox().audio
    try:
        with redirect_stdout(StringIO()):
            return list(audio.get_devices(_WASAPI if sys.platform == "win32" else None))
    except Exception:  # noqa: BLE001 - psychtoolbox raises a bare Exception when there is none
        return []


def clock_offset_s(now: Callable[[], float]) -> float:
    """Return what to add to psychtoolbox's time to get ``now``'s. It drifts, so do not keep it."""
    readings = [(now(), load_psychtoolbox().GetSecs(), now()) for _ in range(3)]
    before, theirs, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return float((before + after) / 2 - theirs)


def list_outputs() -> list[Output]:
    """Return the stereo outputs."""
    devices = _list_devices()
    sink, sink_rate_hz = _default_sink()
    outputs = []
    for device in devices:
        if device["NrOutputChannels"] < 2:
            continue
        index, name = int(device["DeviceIndex"]), device["DeviceName"]
        rate_hz = int(device["DefaultSampleRate"])
        if name in _SERVER_DEVICES:
            outputs.append(Output(index, name, sink_rate_hz or rate_hz, sink))
        else:
            outputs.append(Output(index, name, rate_hz))
    return outputs


def _default_sink() -> tuple[str, int | None]:
    """Ask a sound server for its sink and rate: through ALSA it claims 44,100 Hz and resamples."""
    pactl = shutil.which("pactl")
    if pactl is None:
        return _UNKNOWN_SINK, None

    def ask(*words: str) -> str:
        return subprocess.run(  # noqa: S603
            [pactl, *words], capture_output=True, text=True, timeout=5, check=True
        ).stdout

    with suppress(subprocess.SubprocessError, OSError):
        sink = ask("get-default-sink").strip()
        if found := re.search(rf"\t{re.escape(sink)}\t.* (\d+)Hz", ask("list", "short", "sinks")):
            return sink, int(found[1])
    return _UNKNOWN_SINK, None


def choose_output(outputs: list[Output], name: str | None) -> Output:
    """Choose an output by its name, or by a part of its name that no other has.

    With no name, choose the system's default output, or the only one.

    Raises
    ------
    DeviceError
        If there is no such output, or there are several.
    """
    if not outputs and _default_sink()[0] != _UNKNOWN_SINK:
        raise DeviceError(
            "A sound server is running, but ALSA has no way to it.",
            "Run `apt install libasound2-plugins` (Debian, Ubuntu) or `dnf install "
            "pipewire-alsa` (Fedora).",
        )
    if not outputs:
        raise DeviceError(
            "No stereo sound device was found.",
            Message(
                "Plug in the earphones' sound card, or use {} or {}, which need none.",
                Option.SIMULATE,
                Option.REPLAY,
            ),
        )
    wanted = "default" if name is None else name.casefold()
    matches = [output for output in outputs if output.name.casefold() == wanted]
    if not matches:
        matches = [out for out in outputs if name is None or wanted in out.name.casefold()]
    if len({output.name for output in matches}) == 1:
        return matches[0]
    if name is None:
        cause = "There are several sound devices."
    elif matches:
        cause = f"Several sound devices match {name}."
    else:
        cause = f"No sound device matches {name}."
    names = listed((f'"{output.name}"' for output in matches or outputs), "or")
    raise DeviceError(cause, Message("Give {} as {}.", Option.DEVICE, names))


def choose_input(name: str) -> tuple[int, str, int]:
    """Find an input by all or part of its name. Return its index, name and channels (1 or 2)."""
    inputs = {
        device["DeviceName"]: device for device in _list_devices() if device["NrInputChannels"]
    }
    exact = [full_name for full_name in inputs if full_name.casefold() == name.casefold()]
    matches = exact or [
        full_name for full_name in inputs if name.casefold() in full_name.casefold()
    ]
    if len(matches) != 1:
        names = listed((f'"{full_name}"' for full_name in matches or inputs), "or")
        remedy = (
            Message("Give {} as {}.", Option.LOOPBACK_INPUT, names)
            if inputs
            else "Plug in a card that has one."
        )
        raise DeviceError(f"{len(matches) or 'No'} sound inputs match {name}.", remedy)
    device = inputs[matches[0]]
    return int(device["DeviceIndex"]), matches[0], min(int(device["NrInputChannels"]), 2)


class SoundInput:
    """A sound input, which records from the moment that it is made.

    Parameters
    ----------
    name : str
        The input's name, or a part of it.
    rate_hz : int
        The sampling rate to record at.
    now : callable
        The clock to which the driver's timestamps are converted.
    """

    def __init__(self, name: str, rate_hz: int, now: Callable[[], float]) -> None:
        self._ptb, self._now = load_psychtoolbox(), now
        index, full_name, self._n_channels = choose_input(name)
        self.name, self.rate_hz = f'input "{full_name}"', float(rate_hz)
        try:
            self._stream = self._ptb.audio.Stream(
                device_id=index,
                mode=_CAPTURE_MODE,
                latency_class=1,
                freq=rate_hz,
                channels=self._n_channels,
                suggested_latency=_INPUT_LATENCY_S,
            )
            self._stream.get_audio_data(secs_allocate=_INPUT_BUFFER_S)
            self._stream.start(repetitions=0)
        except Exception as error:
            raise DeviceError(
                f"Sound {self.name} cannot be opened at {rate_hz} Hz: {error}.",
                "Close other programs that use it, and allow this one to record.",
            ) from error

    def read(self, now_s: float) -> Chunk:
        """Return the new samples, where 1 is full scale."""
        del now_s
        samples, first, _, began_s = self._stream.get_audio_data()
        samples = np.reshape(samples, (-1, self._n_channels)).T
        stamps_s = (first + np.arange(samples.shape[1])) / self.rate_hz
        return Chunk(samples, stamps_s, began_s + clock_offset_s(self._now))

    def close(self) -> None:
        """Release the device."""
        with suppress(Exception):  # It may have been unplugged.
            self._stream.close()
