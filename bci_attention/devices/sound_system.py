"""Loading PsychoPy's psychtoolbox back end, and choosing an output."""

import re
import shutil
import subprocess
import sys
import warnings
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from functools import cache
from io import StringIO
from typing import Any, Final

from bci_attention.errors import DeviceError, listed

_SERVER_DEVICES: Final = ("default", "pulse", "pipewire")
_WASAPI: Final = 13


@dataclass(frozen=True)
class Output:
    """A device with at least two channels."""

    index: int
    name: str
    rate_hz: int
    sink: str | None = None
    """Where a sound server sends it, if it is PulseAudio or PipeWire and not a card itself."""

    @property
    def label(self) -> str:
        """What meter readings are kept under, so that they never pass to another sink."""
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
        remedy = (
            "Install bci-attention under Python 3.11, which PsychoPy supports on every system."
            if isinstance(error, ModuleNotFoundError)
            else "On Debian or Ubuntu, install the packages libasound2 libasound2-plugins "
            "libjack-jackd2-0 libx11-6 libxext6 libudev1."
        )
        raise DeviceError(f"The sound system cannot be loaded: {error}. {remedy}") from error
    return psychtoolbox


def list_outputs() -> list[Output]:
    """Return the stereo outputs. On Windows only WASAPI keeps time well enough."""
    audio = load_psychtoolbox().audio
    try:
        with redirect_stdout(StringIO()):
            devices = audio.get_devices(_WASAPI if sys.platform == "win32" else None)
    except Exception:  # noqa: BLE001 - psychtoolbox raises a bare Exception when there is none
        return []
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
        return "unknown sink", None

    def ask(*words: str) -> str:
        return subprocess.run(  # noqa: S603
            [pactl, *words], capture_output=True, text=True, timeout=5, check=True
        ).stdout

    with suppress(subprocess.SubprocessError, OSError):
        sink = ask("get-default-sink").strip()
        if found := re.search(rf"\t{re.escape(sink)}\t.* (\d+)Hz", ask("list", "short", "sinks")):
            return sink, int(found[1])
    return "unknown sink", None


def choose_output(outputs: list[Output], name: str | None) -> Output:
    """Return the output with this name, or this part of a name; with none, the default."""
    if not outputs:
        raise DeviceError(
            "No stereo sound device was found. Plug in the earphones' sound card, or use "
            "--simulate or --replay, which need none."
        )
    wanted = "default" if name is None else name.casefold()
    matches = [output for output in outputs if output.name.casefold() == wanted]
    if not matches:
        matches = [out for out in outputs if name is None or wanted in out.name.casefold()]
    if len({output.name for output in matches}) == 1:
        return matches[0]
    cause = "There are several sound devices"
    if name is not None:
        cause = f"{'Several sound devices match' if matches else 'No sound device matches'} {name}"
    names = listed((f'"{output.name}"' for output in matches or outputs), "or")
    raise DeviceError(f"{cause}. Give --device as {names}.")
