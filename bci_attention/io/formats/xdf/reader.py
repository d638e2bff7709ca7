"""XDF recordings, as LabRecorder and our own journal write them.

One stream is read as the EEG. The marker streams are synchronised with it, and their markers are
placed among its samples.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.base import (
    BOUNDARY,
    MAX_MARKERS,
    Channel,
    FileContents,
    Marker,
    ReadHints,
    make_channel,
)
from bci_attention.io.formats.file_access import (
    TemporaryFolder,
    block_reader,
    check_channel_count,
    cut_off_warning,
    decompress_gzip,
    first_bytes,
)
from bci_attention.io.formats.xdf.clocks import (
    find_backward_jumps,
    place_markers,
    remove_backward_jumps,
)
from bci_attention.io.formats.xdf.streams import (
    MarkerStream,
    StreamInfo,
    StreamTimes,
    index_file,
    load_streams,
)
from bci_attention.messages import Message, Option, listed

_FORMAT: Final = "XDF"
_GZIP_MAGIC: Final = b"\x1f\x8b"
_JOURNAL_LOG_NAME: Final = "bci-attention log"
"""This stream of our own journals holds text that is not markers."""
_MARKER_TYPE: Final = re.compile(r"(?i)marker|event|trigger|stim")


def read_xdf_file(path: Path, hints: ReadHints) -> FileContents:
    """Open a file's EEG stream, with the markers of its other streams. It may be gzipped."""
    if first_bytes(path, len(_GZIP_MAGIC)) != _GZIP_MAGIC:
        return _read(path, path, hints, is_whole=True)
    folder = TemporaryFolder()
    source = folder.path / "unpacked.xdf"
    return _read(path, source, hints, is_whole=decompress_gzip(path, source))


def _read(path: Path, source: Path, hints: ReadHints, *, is_whole: bool) -> FileContents:
    index = index_file(path, source)
    stream = _choose_eeg_stream(path, index.streams, hints.variable)
    check_channel_count(path, stream.channel_count)
    eeg = StreamTimes(stream)
    others = [other for other in index.streams if other is not stream]
    marker_streams = [MarkerStream(other) for other in others if _holds_markers(other)]
    samples, is_damaged = load_streams(source, index, eeg, marker_streams)
    stamps_s, resets = eeg.synchronise()
    if not samples.count or not np.isfinite(stamps_s).all():
        raise InputError(f'{path} is damaged: "{stream.name}" cannot be read.', "Copy it again.")

    warnings = []
    if index.is_cut_off or not is_whole or not stream.has_footer:
        warnings.append(cut_off_warning(samples.count, stream.rate_hz))
    if is_damaged or len(index.intact_ranges) > 1:
        warnings.append("The file is damaged. Samples and markers in the damaged part are lost.")
    used_streams = []
    for one in marker_streams:
        if len(one.codes) * one.stream.channel_count > MAX_MARKERS:
            warnings.append(
                f'"{one.stream.name}" was passed over, as it has more than {MAX_MARKERS:,} markers.'
            )
        elif one.codes:
            used_streams.append(one)

    rate_hz = stream.rate_hz or (samples.count / (float(np.ptp(stamps_s)) or 1))
    jumps = find_backward_jumps(stamps_s)
    markers = _markers(used_streams, eeg, stamps_s, jumps, rate_hz)
    remove_backward_jumps(stamps_s, jumps, rate_hz)
    markers += [Marker(BOUNDARY, float(at), source=stream.name) for at in {*resets, *jumps}]

    regular = [other for other in index.streams if other.is_numeric and other.rate_hz]
    is_guess = not hints.variable and (len(regular) > 1 or not _is_eeg(stream))
    assumed = Message(
        'The stream "{}" was read as the EEG. {} chooses another.', stream.name, Option.VARIABLE
    )
    return FileContents(
        _FORMAT,
        _channels(stream),
        samples.count,
        block_reader(path, _FORMAT, samples.read, stream.channel_count),
        stream.rate_hz or None,
        tuple(sorted(markers, key=lambda marker: marker.sample)),
        stamps_s,
        trusts_stamps=True,
        assumed=(assumed,) if is_guess else (),
        warnings=tuple(warnings),
    )


def _is_eeg(stream: StreamInfo) -> bool:
    return stream.content_type.lower() == "eeg"


def _holds_markers(stream: StreamInfo) -> bool:
    if not stream.count or stream.name == _JOURNAL_LOG_NAME:
        return False
    has_marker_type = bool(_MARKER_TYPE.search(stream.content_type))
    return has_marker_type or not stream.is_numeric or not stream.rate_hz


def _choose_eeg_stream(path: Path, streams: Sequence[StreamInfo], wanted: str | None) -> StreamInfo:
    """Return the stream with the wanted name or number, or else the only one that can be EEG."""
    usable = [stream for stream in streams if stream.is_numeric and stream.count]
    if wanted:
        found = (
            [stream for stream in usable if stream.name == wanted]
            or [stream for stream in usable if stream.name.casefold() == wanted.casefold()]
            or [stream for stream in usable if str(stream.number) == wanted]
        )
    elif any(map(_is_eeg, streams)):  # If that is empty, an accelerometer must not stand in for it.
        found = [stream for stream in usable if _is_eeg(stream)]
    else:
        regular = [stream for stream in usable if stream.rate_hz]
        found = [stream for stream in regular if not _MARKER_TYPE.search(stream.content_type)]
    if len(found) == 1:
        return found[0]
    remedy: str = Message("Choose one by name or number with {}.", Option.VARIABLE)
    if found:
        raise InputError(
            f"{path} has several streams that could be the EEG: {listed(found)}.", remedy
        )
    if not usable:
        remedy = "Check that the amplifier's stream was recorded, and that the file is whole."
    missing = f"stream of numbers called {wanted}" if wanted else "EEG stream with samples"
    present = f"Its streams are {listed(streams)}" if streams else "It has no streams"
    raise InputError(f"{path} has no {missing}. {present}.", remedy)


def _channels(stream: StreamInfo) -> tuple[Channel, ...]:
    entries = stream.header.findall("desc/channels/channel")
    if len(entries) != stream.channel_count:
        return tuple(Channel(f"Channel {row + 1}") for row in range(stream.channel_count))
    return tuple(
        make_channel(
            (entry.findtext("label") or entry.findtext("name") or "").strip() or f"Channel {row}",
            entry.findtext("unit", ""),
            entry.findtext("type", ""),
        )
        for row, entry in enumerate(entries, 1)
    )


def _markers(
    streams: Sequence[MarkerStream],
    eeg: StreamTimes,
    stamps_s: FloatArray,
    jumps: list[int],
    rate_hz: float,
) -> list[Marker]:
    """Return the markers of all streams, placed among the EEG's samples."""
    if not streams:
        return []
    times_s = np.concatenate([one.synchronise()[0] for one in streams])
    written_near = eeg.count_before(np.concatenate([one.byte_positions() for one in streams]))
    placed = place_markers(stamps_s, jumps, rate_hz, times_s, written_near)
    samples = iter(placed.round(3).tolist())
    markers = []
    for one in streams:
        name = one.stream.name
        sources = [name, *(f"{name} {channel.label}" for channel in _channels(one.stream)[1:])]
        for codes, sample in zip(one.codes, samples, strict=False):
            markers += [
                Marker(code, sample, source=source)
                for code, source in zip(codes, sources, strict=True)
                if code.strip()
            ]
    return markers
