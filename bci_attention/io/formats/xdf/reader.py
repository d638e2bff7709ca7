"""XDF, as LabRecorder and our own journal write it."""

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
    Contents,
    Hints,
    Marker,
    describe,
)
from bci_attention.io.formats.file_access import (
    Scratch,
    check_width,
    checked,
    cut_off,
    first_bytes,
    guarded,
    reading,
    unpack,
)
from bci_attention.io.formats.xdf.chunks import Stream, survey_chunks
from bci_attention.io.formats.xdf.streams import (
    MarkerTrack,
    Track,
    backward_jumps,
    close_jumps,
    load_tracks,
    place_markers,
)
from bci_attention.messages import Message, Option, listed

_KIND: Final = "XDF"
_JOURNAL_LOG: Final = "bci-attention log"
_MARKER_TYPE: Final = re.compile(r"(?i)marker|event|trigger|stim")


def _choose(path: Path, streams: Sequence[Stream], wanted: str | None) -> Stream:
    usable = [stream for stream in streams if stream.is_numeric and stream.count]
    if wanted:
        found = (
            [stream for stream in usable if stream.name == wanted]
            or [stream for stream in usable if stream.name.casefold() == wanted.casefold()]
            or [stream for stream in usable if str(stream.number) == wanted]
        )
    else:
        found = [stream for stream in usable if stream.text("type").lower() == "eeg"]
        # Where the EEG stream is empty, an accelerometer must not stand in for it.
        if not any(stream.text("type").lower() == "eeg" for stream in streams):
            regular = [stream for stream in usable if stream.rate_hz]
            found = [stream for stream in regular if not _MARKER_TYPE.search(stream.text("type"))]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{path} has several streams that could be the EEG: {listed(found)}.",
            Message("Choose one by name or number with {}.", Option.VARIABLE),
        )
    missing = f"stream of numbers called {wanted}" if wanted else "EEG stream with samples"
    remedy = (
        Message("Choose one by name or number with {}", Option.VARIABLE)
        if usable
        else "Check that the amplifier's stream was recorded, and that the file is whole"
    )
    held = f"Its streams are {listed(streams)}" if streams else "It has no streams"
    raise InputError(f"{path} has no {missing}. {held}.", f"{remedy}.")


def _channels(stream: Stream) -> tuple[Channel, ...]:
    entries = stream.header.findall("desc/channels/channel")
    if len(entries) != stream.width:
        return tuple(Channel(f"Channel {row + 1}") for row in range(stream.width))
    return tuple(
        describe(
            (entry.findtext("label") or entry.findtext("name") or "").strip() or f"Channel {row}",
            entry.findtext("unit", ""),
            entry.findtext("type", ""),
        )
        for row, entry in enumerate(entries, 1)
    )


def _holds_markers(stream: Stream) -> bool:
    if not stream.count or stream.name == _JOURNAL_LOG:
        return False
    is_typed = bool(_MARKER_TYPE.search(stream.text("type")))
    return is_typed or not stream.is_numeric or not stream.rate_hz


def _markers(
    tracks: Sequence[MarkerTrack],
    eeg: Track,
    stamps_s: FloatArray,
    jumps: list[int],
    rate_hz: float,
) -> list[Marker]:
    if not tracks:
        return []
    times_s = np.concatenate([track.synchronised()[0] for track in tracks])
    near = eeg.count_before(np.concatenate([track.places() for track in tracks]))
    samples = iter(place_markers(stamps_s, jumps, rate_hz, times_s, near).round(3).tolist())
    markers = []
    for track in tracks:
        name = track.stream.name
        sources = [name, *(f"{name} {channel.label}" for channel in _channels(track.stream)[1:])]
        for codes, sample in zip(track.codes, samples, strict=False):
            markers += [
                Marker(code, sample, source=source)
                for code, source in zip(codes, sources, strict=True)
                if code.strip()
            ]
    return markers


def _read(path: Path, source: Path, hints: Hints, *, is_whole: bool) -> Contents:
    survey = survey_chunks(path, source)
    stream = _choose(path, survey.streams, hints.variable)
    check_width(path, stream.width)
    eeg = Track(stream)
    tracks = [MarkerTrack(s) for s in survey.streams if s is not stream and _holds_markers(s)]
    spool, is_damaged = load_tracks(source, survey, eeg, tracks)
    stamps_s, resets = eeg.synchronised()
    if not spool.count or not np.isfinite(stamps_s).all():
        raise InputError(f'{path} is damaged: "{stream.name}" cannot be read.', "Copy it again.")

    warnings = []
    if survey.is_cut_off or not is_whole or not stream.is_closed:
        warnings.append(cut_off(spool.count, stream.rate_hz))
    if is_damaged or len(survey.spans) > 1:
        warnings.append("The file is damaged. Samples and markers in the damaged part are lost.")
    busy = [track for track in tracks if len(track.codes) * track.stream.width > MAX_MARKERS]
    warnings += [
        f'"{track.stream.name}" was passed over, as it has more than {MAX_MARKERS:,} markers.'
        for track in busy
    ]
    tracks = [track for track in tracks if track.codes and track not in busy]
    rate_hz = stream.rate_hz or (spool.count / (float(np.ptp(stamps_s)) or 1))
    jumps = backward_jumps(stamps_s)
    markers = _markers(tracks, eeg, stamps_s, jumps, rate_hz)
    close_jumps(stamps_s, jumps, rate_hz)
    markers += [Marker(BOUNDARY, float(at), source=stream.name) for at in {*resets, *jumps}]
    rivals = [other for other in survey.streams if other.is_numeric and other.rate_hz]
    is_guess = not hints.variable and (len(rivals) > 1 or stream.text("type").lower() != "eeg")
    assumed = Message(
        'The stream "{}" was read as the EEG. {} chooses another.', stream.name, Option.VARIABLE
    )
    return Contents(
        _KIND,
        _channels(stream),
        spool.count,
        guarded(path, _KIND, spool.read, stream.width),
        stream.rate_hz or None,
        tuple(sorted(markers, key=lambda marker: marker.sample)),
        stamps_s,
        trusts_stamps=True,
        assumed=(assumed,) if is_guess else (),
        warnings=tuple(warnings),
    )


def read_xdf_file(path: Path, hints: Hints) -> Contents:
    """Open a file's EEG stream, with the markers of its other streams."""
    with reading(path, _KIND):
        if first_bytes(path, 2) != b"\x1f\x8b":
            return checked(path, _read(path, path, hints, is_whole=True))
        scratch = Scratch()
        source = scratch.path / "unpacked.xdf"
        return checked(path, _read(path, source, hints, is_whole=unpack(path, source)))
