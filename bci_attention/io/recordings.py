"""Reading a recording as a lab saved it: channels, unit, lost samples, clock and events."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.clock import AUTO, PIECE_S, Clock, MainsSpectrum, nominal_rate, settle_clock
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.losses import Filling, Timing, find_losses
from bci_attention.eeg.recording import StoredRecording
from bci_attention.eeg.timeline import Gap, gap_events
from bci_attention.errors import InputError
from bci_attention.io.channels import Described, Units, check_has_eeg, choose_units, name_channels
from bci_attention.io.events import EventFinder, name_events
from bci_attention.io.formats.base import MAX_CHANNELS, Channel, Contents, Hints
from bci_attention.io.options import MAX_RATE_HZ, MIN_RATE_HZ, FileOptions
from bci_attention.io.readers import open_file
from bci_attention.io.sidecars import sidecar_rate_hz
from bci_attention.messages import Message, Option

_LIVELY_SHARE: Final = 0.25
"""A channel that moves for less of the time than this counts as flat."""
_MOST_PIECES: Final = 32
_PIECE_VALUES: Final = 2_000_000
_MOST_VALUES: Final = 32_000_000


@dataclass(frozen=True, eq=False)
class RecordingFile:
    """A recording, with what its files say and what had to be assumed or mended."""

    path: Path
    recording: StoredRecording
    format: str
    channels: tuple[Described, ...]
    units: Units
    clock: Clock
    gaps: tuple[Gap, ...]
    event_sources: tuple[str, ...]
    typed_events: bool
    """Whether the user named a table of events."""
    file_rate_hz: float
    sample_at: Callable[[float], float]
    """Places a time that a user read off the file, before its rate or gaps were mended."""
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]

    def named(self, *roles: str) -> tuple[str, ...]:
        """Return the channels that have one of some roles."""
        return tuple(channel.name for channel in self.channels if channel.role in roles)

    @property
    def usable(self) -> tuple[str, ...]:
        """The good scalp electrodes or, where none has a standard name, all that may be EEG."""
        return tuple(filter(is_scalp, self.named("eeg"))) or self.named("eeg")

    @property
    def notes(self) -> list[str]:
        """All that the user should be told."""
        return [*self.warnings, *self.clock.notes, *(f"Assumed: {one}" for one in self.assumed)]


def read_file(
    path: Path,
    options: FileOptions,
    tested_hz: Sequence[float],
    *,
    ours: bool = False,
    from_amplifier: bool = True,
) -> RecordingFile:
    """Open a recording in any format, and settle its channels, unit, clock and events.

    Parameters
    ----------
    path : Path
        The recording.
    options : FileOptions
        What the user says of it.
    tested_hz : sequence of float
        The frequencies at which a response will be looked for. A line at one of them, or at a
        harmonic, is never taken for the mains when the clock is checked.
    ours : bool
        Whether one of our sessions saved it, so that its unit and events are known.
    from_amplifier : bool
        False for a simulated or replayed session, which has no clock that could be wrong.

    Returns
    -------
    RecordingFile
        The recording, with its samples still on disk.
    """
    typed_hz = None if isinstance(options.rate_hz, str) else options.rate_hz
    hints = Hints(options.variable, len(options.labels) if options.labels else None, typed_hz)
    contents = open_file(path, hints)
    _check_size(path, contents)
    timing = find_losses(contents.counter, contents.stamps_s)
    usual = _usual_clock(path, contents, timing, typed_hz)
    labels = tuple(channel.label for channel in contents.channels)
    raw = StoredRecording(contents.read, contents.count, labels, usual.rate_hz)
    warnings = [*contents.warnings, *_sidecar_warnings(path, contents)]

    trusted = not from_amplifier and options.rate_hz != AUTO
    contents = contents if ours else _without_ramps(contents, raw)
    spreads, mains = _survey(raw, contents.channels, 0 if trusted else _MOST_PIECES)
    flat = (spreads == 0) & (not trusted)
    channels = name_channels(path, contents.channels, options.labels, flat)
    check_has_eeg(path, channels)
    roles = [channel.role for channel in channels]
    units = choose_units(contents.channels, roles, spreads * (not ours), options.unit)
    clock = settle_clock(
        usual, options.rate_hz, timing.stamps, mains.estimate(tested_hz), max(tested_hz)
    )

    filling = Filling(timing.gaps)
    stamped_hz = timing.stamps.rate_hz if timing.stamps and contents.counter is None else None

    def sample_at(seconds: float) -> float:
        if stamped_hz:
            return seconds * (usual.rate_hz if usual.error_hz is not None else stamped_hz)
        return float(filling.place(np.array([seconds * usual.rate_hz]))[0])

    finder = EventFinder(path, contents, raw, channels, filling, sample_at, warnings.append)
    events, sources = finder.find(options.events, ours=ours)
    events += gap_events(timing.gaps, usual.rate_hz)
    recording = StoredRecording(
        _in_microvolts(contents.read, filling, units.scales),
        contents.count + filling.total,
        tuple(channel.name for channel in channels),
        usual.rate_hz,
        tuple(name_events(events, options, path.name, warnings.append)),
    )
    if timing.gaps:
        warnings.append(
            f"It breaks {len(timing.gaps)} time(s), and lost {filling.total / clock.rate_hz:.2f} s "
            "in all. Only the windows that this touches are rejected."
        )
    corrected = typed_hz or (options.rate_hz == AUTO and clock.rate_hz != usual.rate_hz)
    return RecordingFile(
        path=path,
        recording=recording.at_rate(clock.rate_hz) if corrected else recording,
        format=contents.format,
        channels=tuple(channels),
        units=units,
        clock=clock,
        gaps=tuple(timing.gaps),
        event_sources=tuple(sources),
        typed_events=bool(options.events and Path(options.events).is_file()),
        file_rate_hz=usual.rate_hz,
        sample_at=sample_at,
        assumed=(*contents.assumed, *units.assumed),
        warnings=(*warnings, *units.warnings),
    )


def _check_size(path: Path, contents: Contents) -> None:
    if not contents.count or not contents.channels:
        raise InputError(f"{path} holds no samples.", "Give the whole recording.")
    if len(contents.channels) > MAX_CHANNELS:
        raise InputError(
            f"{path} has {len(contents.channels):,} channels, and the limit is {MAX_CHANNELS:,}.",
            "Export the EEG channels alone.",
        )


def _usual_clock(path: Path, contents: Contents, timing: Timing, typed_hz: float | None) -> Clock:
    """Return the clock that the file itself counts by."""
    stated_hz, stamps = contents.rate_hz, timing.stamps
    if stamps and (contents.trusts_stamps or not stated_hz):
        clock = Clock(nominal_rate(stamps), stamps.source, stamps.error_hz, stated_hz)
    elif stated_hz:
        clock = Clock(stated_hz, "the file", None, stated_hz)
    elif typed_hz:
        return Clock(typed_hz, "--rate")
    else:
        why = "has timestamps that do not rise, and " * (contents.stamps_s is not None)
        raise InputError(
            f"{path} {why}does not state its sampling rate.",
            Message("Give it in Hz with {}.", Option.RATE),
        )
    if MIN_RATE_HZ <= clock.rate_hz <= MAX_RATE_HZ:
        return clock
    if typed_hz:
        return replace(clock, rate_hz=typed_hz, error_hz=None) if not stated_hz else clock
    raise InputError(
        f"{path} has {clock.rate_hz:.6g} samples a second, by {clock.source}, and EEG is read at "
        f"{MIN_RATE_HZ} to {MAX_RATE_HZ:,}.",
        Message("Give the raw recording or, if that is wrong, {}.", Option.RATE),
    )


def _sidecar_warnings(path: Path, contents: Contents) -> list[str]:
    beside_hz, stated_hz = sidecar_rate_hz(path), contents.rate_hz
    if not (beside_hz and stated_hz) or abs(beside_hz / stated_hz - 1) < 1e-4:
        return []
    return [
        Message(
            "It says {:g} Hz, and its sidecar {:g}. Settle that with {}.",
            stated_hz,
            beside_hz,
            Option.RATE,
        )
    ]


def _without_ramps(contents: Contents, raw: StoredRecording) -> Contents:
    """Take a channel that only rises, but for wrapping round, for a clock or a counter."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(
            raw.read(raw.count // 2, raw.count // 2 + round(2 * raw.rate_hz)).samples_uv
        )
    ramps = ((steps < 0).sum(axis=1) <= 3) & (2 * (steps > 0).sum(axis=1) > max(steps.shape[1], 60))
    channels = (
        replace(channel, kind="other") if ramp else channel
        for channel, ramp in zip(contents.channels, ramps, strict=True)
    )
    return replace(contents, channels=tuple(channels))


def _survey(
    raw: StoredRecording, channels: Sequence[Channel], most: int
) -> tuple[FloatArray, MainsSpectrum]:
    """Return each channel's usual swing within a second, and the mains, from a sample of it."""
    rows = [row for row, channel in enumerate(channels) if channel.kind == "eeg"]
    length = min(round(PIECE_S * raw.rate_hz), raw.count, _PIECE_VALUES // 16)
    pieces = min(most, raw.count // length, max(_MOST_VALUES // (length * len(channels)), 4))
    mains, second = MainsSpectrum(length, raw.rate_hz), min(round(raw.rate_hz), length)
    swings = [np.zeros((len(channels), 0))]
    for start in np.linspace(0, raw.count - length, pieces).astype(int).tolist():
        samples = raw.read(start, start + length).samples_uv
        mains.add(samples[rows])
        seconds = samples[:, : length // second * second].reshape(len(channels), -1, second)
        with np.errstate(invalid="ignore", over="ignore"):
            swings.append((seconds - seconds[..., :1]).std(axis=-1, dtype=float))
    lively = [row[np.isfinite(row) & (row > 0)] for row in np.hstack(swings)]
    least = _LIVELY_SHARE * max(row.size for row in lively)
    return np.array([np.median(row) if row.size > least else 0.0 for row in lively]), mains


def _in_microvolts(
    read: Callable[[Sequence[int], int, int], FloatArray], filling: Filling, scales: list[float]
) -> Callable[[Sequence[int], int, int], FloatArray]:
    def fetch(rows: Sequence[int], start: int, stop: int) -> FloatArray:
        if filling.total:
            sources = filling.sources(start, stop)
            samples = read(rows, int(sources[0]), int(sources[-1]) + 1)[:, sources - sources[0]]
        else:
            samples = read(rows, start, stop)
        return np.asarray(samples * np.array(scales)[list(rows), np.newaxis])

    return fetch
