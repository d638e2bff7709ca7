"""Turning any lab's file into a recording that can be analysed.

A format's reader reports only what the file states. Here that is checked and corrected in the same
way for every format: lost samples are found and filled, the channels are named and classified, the
unit and the sampling rate are checked against the signal, and the events are given our names.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.gaps import GapMap, Timing, find_gaps
from bci_attention.eeg.recording import LazyRecording
from bci_attention.eeg.sampling_rate import (
    AUTO,
    MAINS_SEGMENT_S,
    MainsSpectrum,
    SamplingRate,
    choose_sampling_rate,
    nominal_rate,
)
from bci_attention.eeg.timeline import Gap, gap_events
from bci_attention.errors import InputError
from bci_attention.io.channels import ChannelInfo, Units, choose_units, classify_channels
from bci_attention.io.events import EventFinder, name_events
from bci_attention.io.formats.base import Channel, FileContents, ReadHints, SampleReader
from bci_attention.io.options import MAX_RATE_HZ, MIN_RATE_HZ, FileOptions
from bci_attention.io.raw_path import without_samples
from bci_attention.io.readers import open_file
from bci_attention.io.sidecars import sidecar_rate_hz
from bci_attention.messages import Message, Option

_MIN_ACTIVE_SHARE: Final = 0.25
"""A channel is flat if it varies for no more than this share of the time that others do."""
_MIN_EXCERPTS: Final = 4
_MAX_EXCERPTS: Final = 32
_MAX_EXCERPT_SAMPLES: Final = 125_000
_MAX_MEASURED_VALUES: Final = 32_000_000
"""These bound how much is read to check the unit and the clock, however long the file is."""
_RATE_TOLERANCE: Final = 1e-4
"""The relative difference below which a file and its sidecar agree on the sampling rate."""


@dataclass(frozen=True, eq=False)
class RecordingFile:
    """An open recording, with what its files state and what had to be assumed or corrected.

    Attributes
    ----------
    path : Path
        The file, or the name of a Raw.
    recording : StoredRecording
        The samples in microvolts, with the gaps filled, and the events.
    format : str
        The name of the file's format.
    channels : tuple of ChannelInfo
        Each channel's name and role.
    units : Units
        How the file's numbers were converted to microvolts.
    clock : Clock
        The sampling rate in use, and what it was checked against.
    gaps : tuple of Gap
        Where samples were lost.
    event_sources : tuple of str
        Where the events were found.
    has_event_table : bool
        Whether the user named a table of events.
    file_rate_hz : float
        The sampling rate that the file itself counts by.
    sample_at : callable
        Converts a time in seconds that a user read off the file, before its rate or its gaps
        were corrected, to a sample of ``recording``.
    assumed, warnings : tuple of str
        A sentence for each guess, and for each fault that was found.
    """

    path: Path
    recording: LazyRecording
    format: str
    channels: tuple[ChannelInfo, ...]
    units: Units
    clock: SamplingRate
    gaps: tuple[Gap, ...]
    event_sources: tuple[str, ...]
    has_event_table: bool
    file_rate_hz: float
    sample_at: Callable[[float], float]
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]

    def channels_with_role(self, *roles: str) -> tuple[str, ...]:
        """Return the names of the channels that have any of the given roles."""
        return tuple(channel.name for channel in self.channels if channel.role in roles)

    @property
    def default_channels(self) -> tuple[str, ...]:
        """The good scalp electrodes or, where none has a standard name, all that may be EEG."""
        return tuple(filter(is_scalp, self.channels_with_role("eeg"))) or self.channels_with_role(
            "eeg"
        )

    @property
    def notes(self) -> list[str]:
        """The warnings, the notes on the clock and the assumptions, for the user."""
        assumed = (Message("Assumed: {}", guess) for guess in self.assumed)
        return [*self.warnings, *self.clock.notes, *assumed]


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
        The options that the user gave for reading it.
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
    user_hz = None if isinstance(options.rate_hz, str) else options.rate_hz
    label_count = len(options.labels) if options.labels else None
    contents = open_file(path, ReadHints(options.variable, label_count, user_hz))
    timing = find_gaps(contents.counter, contents.stamps_s)
    file_clock = _file_clock(path, contents, timing, user_hz)
    labels = tuple(channel.label for channel in contents.channels)
    raw = LazyRecording(contents.read, contents.count, labels, file_clock.rate_hz)
    warnings = [*contents.warnings, *_sidecar_warnings(path, contents)]

    if not ours:
        contents = _exclude_counters(contents, raw)
    is_measured = from_amplifier or options.rate_hz == AUTO
    spreads, mains = _measure_excerpts(raw, contents.channels, _MAX_EXCERPTS if is_measured else 0)
    is_flat = (spreads == 0) & is_measured
    channels = classify_channels(path, contents.channels, options.labels, is_flat)
    if ours:  # Our own files state their unit truly, so the signal's size may not overrule it.
        spreads = np.zeros_like(spreads)
    roles = [channel.role for channel in channels]
    units = choose_units(contents.channels, roles, spreads, options.unit)
    clock = choose_sampling_rate(
        file_clock, options.rate_hz, timing.stamps, mains.estimate(tested_hz), max(tested_hz)
    )

    filling = GapMap(timing.gaps)
    stamped_hz = timing.stamps.rate_hz if timing.stamps and contents.counter is None else None

    def sample_at(seconds: float) -> float:
        if stamped_hz:
            return seconds * (file_clock.rate_hz if file_clock.error_hz is not None else stamped_hz)
        return float(filling.place(np.array([seconds * file_clock.rate_hz]))[0])

    finder = EventFinder(path, contents, raw, channels, filling, sample_at, warnings.append)
    events, sources = finder.find(options.events, ours=ours)
    events += gap_events(timing.gaps, file_clock.rate_hz)
    recording = LazyRecording(
        _microvolt_reader(contents.read, filling, units.scales),
        contents.count + filling.total,
        tuple(channel.name for channel in channels),
        file_clock.rate_hz,
        tuple(name_events(events, options, path.name, warnings.append)),
    )
    if timing.gaps:
        warnings.append(
            f"It breaks {len(timing.gaps)} time(s), and lost {filling.total / clock.rate_hz:.2f} s "
            "in all. Only the windows that this touches are rejected."
        )
    is_rate_corrected = user_hz or (options.rate_hz == AUTO and clock.rate_hz != file_clock.rate_hz)
    return RecordingFile(
        path=without_samples(path),
        recording=recording.at_rate(clock.rate_hz) if is_rate_corrected else recording,
        format=contents.format,
        channels=tuple(channels),
        units=units,
        clock=clock,
        gaps=tuple(timing.gaps),
        event_sources=tuple(sources),
        has_event_table=bool(options.events and Path(options.events).is_file()),
        file_rate_hz=file_clock.rate_hz,
        sample_at=sample_at,
        assumed=(*contents.assumed, *units.assumed),
        warnings=(*warnings, *units.warnings),
    )


def _file_clock(
    path: Path, contents: FileContents, timing: Timing, user_hz: float | None
) -> SamplingRate:
    """Return the sampling rate that the file itself counts by, before any correction."""
    stated_hz, stamps = contents.rate_hz, timing.stamps
    if stamps and (contents.trusts_stamps or not stated_hz):
        clock = SamplingRate(nominal_rate(stamps), stamps.source, stamps.error_hz, stated_hz)
    elif stated_hz:
        clock = SamplingRate(stated_hz, "the file", None, stated_hz)
    elif user_hz:
        return SamplingRate(user_hz, Message("{}", Option.RATE))
    else:
        problem = "does not state its sampling rate"
        if contents.stamps_s is not None:
            problem = f"has timestamps that do not rise, and {problem}"
        raise InputError(f"{path} {problem}.", Message("Give it in Hz with {}.", Option.RATE))
    if MIN_RATE_HZ <= clock.rate_hz <= MAX_RATE_HZ:
        return clock
    if user_hz:
        return clock if stated_hz else replace(clock, rate_hz=user_hz, error_hz=None)
    raise InputError(
        f"{path} has {clock.rate_hz:.6g} samples a second, by {clock.source}, and EEG is read at "
        f"{MIN_RATE_HZ} to {MAX_RATE_HZ:,}.",
        Message("Give the raw recording or, if that is wrong, {}.", Option.RATE),
    )


def _sidecar_warnings(path: Path, contents: FileContents) -> list[str]:
    sidecar_hz, stated_hz = sidecar_rate_hz(path), contents.rate_hz
    if not (sidecar_hz and stated_hz) or abs(sidecar_hz / stated_hz - 1) < _RATE_TOLERANCE:
        return []
    template = "It says {:g} Hz, and its sidecar {:g}. Settle that with {}."
    return [Message(template, stated_hz, sidecar_hz, Option.RATE)]


def _exclude_counters(contents: FileContents, raw: LazyRecording) -> FileContents:
    """Mark as not EEG each channel that only rises or wraps round, as a clock or counter does."""
    middle = raw.count // 2
    with np.errstate(invalid="ignore"):
        steps = np.diff(raw.read(middle, middle + round(2 * raw.rate_hz)).samples_uv)
    seldom_falls = (steps < 0).sum(axis=1) <= 3
    mostly_rises = 2 * (steps > 0).sum(axis=1) > max(steps.shape[1], 60)
    channels = (
        replace(channel, kind="other") if is_counter else channel
        for channel, is_counter in zip(contents.channels, seldom_falls & mostly_rises, strict=True)
    )
    return replace(contents, channels=tuple(channels))


def _measure_excerpts(
    raw: LazyRecording, channels: Sequence[Channel], max_excerpts: int
) -> tuple[FloatArray, MainsSpectrum]:
    """Measure the signal's size and the mains in evenly spaced excerpts of a recording.

    Returns
    -------
    spreads : ndarray, shape (n_channels,)
        Each channel's median standard deviation within a second, in the file's own numbers.
        It is 0 for a flat channel.
    mains : MainsSpectrum
        The EEG's spectrum around the mains frequencies.
    """
    eeg_rows = [row for row, channel in enumerate(channels) if channel.kind == "eeg"]
    length = min(round(MAINS_SEGMENT_S * raw.rate_hz), raw.count, _MAX_EXCERPT_SAMPLES)
    affordable = max(_MAX_MEASURED_VALUES // (length * len(channels)), _MIN_EXCERPTS)
    excerpt_count = min(max_excerpts, raw.count // length, affordable)
    mains, second = MainsSpectrum(length, raw.rate_hz), min(round(raw.rate_hz), length)
    deviations = [np.zeros((len(channels), 0))]
    for start in np.linspace(0, raw.count - length, excerpt_count).astype(int).tolist():
        samples = raw.read(start, start + length).samples_uv
        mains.add(samples[eeg_rows])
        seconds = samples[:, : length // second * second].reshape(len(channels), -1, second)
        with np.errstate(invalid="ignore", over="ignore"):
            deviations.append((seconds - seconds[..., :1]).std(axis=-1, dtype=float))
    active = [row[np.isfinite(row) & (row > 0)] for row in np.hstack(deviations)]
    flat_up_to = _MIN_ACTIVE_SHARE * max(row.size for row in active)
    return np.array([np.median(row) if row.size > flat_up_to else 0.0 for row in active]), mains


def _microvolt_reader(read: SampleReader, filling: GapMap, scales: list[float]) -> SampleReader:
    """Wrap a file's reader so that it fills the gaps and returns microvolts."""

    def read_uv(rows: Sequence[int], start: int, stop: int) -> FloatArray:
        if filling.total:
            sources = filling.sources(start, stop)
            samples = read(rows, int(sources[0]), int(sources[-1]) + 1)[:, sources - sources[0]]
        else:
            samples = read(rows, start, stop)
        return np.asarray(samples * np.array(scales)[list(rows), np.newaxis])

    return read_uv
