"""Where a session or a check gets its EEG: a live stream, a simulated listener or a replay."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from bci_attention.api.arguments import PathOrRaw, parse_path
from bci_attention.errors import InputError
from bci_attention.io.options import FileOptions
from bci_attention.io.readers import find_recordings
from bci_attention.messages import Message, Option
from bci_attention.session.plan import Plan
from bci_attention.session.rigs import (
    DeviceOptions,
    Setup,
    open_replay,
    open_simulation,
    open_stream,
)
from bci_attention.simulation.presets import find_preset


@dataclass(frozen=True)
class EegSource:
    """The options that choose the EEG and the devices, checked against each other.

    Attributes
    ----------
    stream : str or None
        The name of an LSL stream. An empty name means the only stream of type EEG.
    simulate : bool
        Whether the EEG comes from a simulated listener.
    replay : path-like, mne.io.Raw or None
        A recording that stands in for the amplifier.
    devices : DeviceOptions
        The sound device, and whether the session runs in real time.
    file : FileOptions
        How to read the stream, the replay or the background.
    listener : str or None
        The simulated listener's preset, ``"typical"`` by default.
    background : path-like, mne.io.Raw or None
        Real EEG to which the simulated responses are added.

    Raises
    ------
    InputError
        Unless there is exactly one source, and every other option applies to it.
    """

    stream: str | None
    simulate: bool
    replay: PathOrRaw | None
    devices: DeviceOptions
    file: FileOptions
    listener: str | None = None
    background: PathOrRaw | None = None

    def __post_init__(self) -> None:
        if isinstance(self.simulate, str):
            raise InputError(
                "simulate is True or False.", f"Write listener={self.simulate!r}.", Option.SIMULATE
            )
        self._check_options_apply(self._chosen_source())

    def open(self, stack: ExitStack, plan: Plan) -> Setup:
        """Open the devices, which the stack will close."""
        devices, file = self.devices, self.file
        if self.stream is not None:
            return open_stream(stack, plan, devices, self.stream, file.labels, file.unit)
        if self.replay is not None:
            return open_replay(stack, plan, devices, find_one_recording(self.replay), file)
        background = None if self.background is None else find_one_recording(self.background)
        preset = find_preset(self.listener or "typical")
        return open_simulation(stack, plan, devices, preset, background, file)

    def _chosen_source(self) -> Option:
        is_given = {
            Option.STREAM: self.stream is not None,
            Option.SIMULATE: self.simulate,
            Option.REPLAY: self.replay is not None,
        }
        sources = [option for option, given in is_given.items() if given]
        if len(sources) != 1:
            raise InputError(
                "A session needs one source of EEG.",
                Message(
                    "Give {}, {} or {}.",
                    Option.STREAM.set_to("NAME", python="..."),
                    Option.SIMULATE,
                    Option.REPLAY.set_to("FILE", python="..."),
                ),
            )
        return sources[0]

    def _check_options_apply(self, source: Option) -> None:
        in_use = {source}
        if self.background is not None:
            in_use.add(Option.BACKGROUND)
        files = (Option.REPLAY, Option.BACKGROUND)
        # Each option, its value if it was given, and the options of which it needs one.
        requirements = (
            (Option.FAST, self.devices.fast or None, (Option.SIMULATE, Option.REPLAY)),
            (Option.LABELS, self.file.labels, (Option.STREAM, *files)),
            (Option.UNIT, self.file.unit, (Option.STREAM, *files)),
            (Option.RATE, self.file.rate_hz, files),
            (Option.VARIABLE, self.file.variable, files),
            (Option.EVENTS, self.file.events, (Option.REPLAY,)),
            (Option.EVENT_NAMES, self.file.event_names or None, (Option.REPLAY,)),
            (Option.LISTENER, self.listener, (Option.SIMULATE,)),
            (Option.BACKGROUND, self.background, (Option.SIMULATE,)),
        )
        for option, value, needed in requirements:
            if value is not None and in_use.isdisjoint(needed):
                raise InputError(
                    Message(
                        "{} goes with {}, not {}.", option, Message.joined(" or ", needed), source
                    ),
                    "Leave it out.",
                )


def find_one_recording(path: PathOrRaw) -> Path:
    """Return the recording at or below a path, and refuse a folder that holds several."""
    found = find_recordings(parse_path(path))
    if len(found) > 1:
        raise InputError(f"{path} holds {len(found)} recordings.", f"Name one, such as {found[0]}.")
    return found[0]
