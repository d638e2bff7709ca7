"""From the options that say where the EEG comes from to open devices."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from bci_attention.api.options import StrPath
from bci_attention.errors import InputError
from bci_attention.session.plan import Plan
from bci_attention.session.rigs import Room, Setup, open_replay, open_simulation, open_stream
from bci_attention.simulation.presets import find_preset
from bci_attention.storage.discovery import find_recordings
from bci_attention.storage.file_options import FileOptions


@dataclass(frozen=True)
class EegSource:
    """The options, checked against each other. An empty ``stream`` is the only one of EEG."""

    stream: str | None
    simulate: bool
    replay: StrPath | None
    room: Room
    file: FileOptions
    listener: str | None
    background: StrPath | None

    def __post_init__(self) -> None:
        if isinstance(self.simulate, str):
            raise InputError(f"simulate is True or False. Write listener={self.simulate!r}.")
        given = {
            "--stream": self.stream,
            "--simulate": self.simulate or None,
            "--replay": self.replay,
        }
        sources = [option for option, value in given.items() if value is not None]
        if len(sources) != 1:
            raise InputError(
                "A session needs one source of EEG. "
                "Give --stream NAME, --simulate or --replay FILE."
            )
        files = ("--replay", "--background")
        used = {*sources, *["--background"] * (self.background is not None)}
        dependent = {
            ("--fast", "--simulate", "--replay"): self.room.fast or None,
            ("--labels", "--stream", *files): self.file.labels,
            ("--unit", "--stream", *files): self.file.unit,
            ("--rate", *files): self.file.rate_hz,
            ("--variable", *files): self.file.variable,
            ("--events", "--replay"): self.file.events,
            ("--event", "--replay"): self.file.event_names or None,
            ("--listener", "--simulate"): self.listener,
            ("--background", "--simulate"): self.background,
        }
        for (option, *suited), value in dependent.items():
            if value is not None and not used & set(suited):
                raise InputError(
                    f"{option} goes with {' or '.join(suited)}, not {sources[0]}. Leave it out."
                )

    def open(self, stack: ExitStack, plan: Plan) -> Setup:
        """Open the devices, which the stack will close."""
        room, file = self.room, self.file
        if self.stream is not None:
            return open_stream(stack, plan, room, self.stream, file.labels, file.unit)
        if self.replay is not None:
            return open_replay(stack, plan, room, one_recording(self.replay), file)
        real = None if self.background is None else one_recording(self.background)
        return open_simulation(
            stack, plan, room, find_preset(self.listener or "typical"), real, file
        )


def one_recording(path: StrPath) -> Path:
    """Return the one recording at or below a path."""
    found = find_recordings(Path(path))
    if len(found) > 1:
        raise InputError(f"{path} holds {len(found)} recordings. Name one, such as {found[0]}.")
    return found[0]
