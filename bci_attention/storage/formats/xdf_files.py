"""XDF, as LabRecorder and our own journal write it."""

import io
import logging
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, Final

import numpy as np
import pyxdf

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.errors import InputError, listed
from bci_attention.storage.formats.annotations import BOUNDARY
from bci_attention.storage.formats.channel_kinds import describe
from bci_attention.storage.formats.contents import MAX_MARKERS, Channel, Contents, Hints, Marker
from bci_attention.storage.formats.faults import (
    Scratch,
    check_width,
    checked,
    cut_off,
    first_bytes,
    guarded,
    reading,
    unpack,
)
from bci_attention.storage.formats.spool import Spool
from bci_attention.storage.formats.xdf_chunks import Stream, Survey, WholeChunks, survey_chunks
from bci_attention.storage.formats.xdf_clocks import (
    backward_jumps,
    close_jumps,
    place_markers,
    synchronise,
)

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
            f"{path} has several streams that could be the EEG: {listed(found)}. "
            "Choose one by name or number with --variable."
        )
    missing = f"stream of numbers called {wanted}" if wanted else "EEG stream with samples"
    remedy = (
        "Choose one by name or number with --variable"
        if usable
        else "Check that the amplifier's stream was recorded, and that the file is whole"
    )
    held = f"Its streams are {listed(streams)}" if streams else "It has no streams"
    raise InputError(f"{path} has no {missing}. {held}. {remedy}.")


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


class _Track:
    """One stream's stamps, and where in the file they lie."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self._stamps_s, self._ends, self._counts = array("d"), array("q"), array("q", [0])

    def add_stamps(self, stamps_s: FloatArray, end: int) -> None:
        self._stamps_s.frombytes(stamps_s.tobytes())
        self._ends.append(end)
        self._counts.append(len(self._stamps_s))

    def count_before(self, places: FloatArray | IntArray) -> IntArray:
        return np.asarray(self._counts)[np.searchsorted(self._ends, places, "right")]

    def places(self) -> IntArray:
        return np.repeat(self._ends, np.diff(self._counts))

    def synchronised(self) -> tuple[FloatArray, list[int]]:
        stamps_s = np.frombuffer(self._stamps_s)
        offsets = np.array(self.stream.offsets, dtype=float).reshape(-1, 3)
        offsets[:, 0] = self.count_before(offsets[:, 0])
        return stamps_s, synchronise(stamps_s, offsets)


class _MarkerTrack(_Track):
    """A regular stream of numbers has a marker wherever it changes to a code other than 0."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self.codes: list[list[str]] = []
        self._last = np.zeros((1, stream.width))

    def add(self, values: Any, stamps_s: FloatArray, end: int) -> None:
        if self.stream.is_numeric:
            if self.stream.rate_hz:
                both = np.vstack([self._last, np.nan_to_num(values)])
                self._last, is_new = both[-1:], (both[1:] != both[:-1]) & (both[1:] != 0)
                kept = is_new.any(axis=1)
                values, stamps_s = np.where(is_new, values, np.nan)[kept], stamps_s[kept]
            values = [["" if np.isnan(code) else f"{code:.10g}" for code in row] for row in values]
        if len(self.codes) <= MAX_MARKERS:
            self.codes += values
            self.add_stamps(stamps_s, end)


def _holds_markers(stream: Stream) -> bool:
    if not stream.count or stream.name == _JOURNAL_LOG:
        return False
    is_typed = bool(_MARKER_TYPE.search(stream.text("type")))
    return is_typed or not stream.is_numeric or not stream.rate_hz


@contextmanager
def _pyxdf_errors() -> Iterator[list[logging.LogRecord]]:
    logger, handler = logging.getLogger("pyxdf"), BufferingHandler(1 << 30)
    handler.setLevel(logging.ERROR)
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.propagate = propagate
        handler.buffer = []
        logger.removeHandler(handler)


def _load(
    source: Path, survey: Survey, eeg: _Track, tracks: Sequence[_MarkerTrack]
) -> tuple[Spool, bool]:
    """Fill the tracks. Return the EEG's samples, and whether pyxdf had to pass over damage."""
    spool = Spool(eeg.stream.width)
    others = {track.stream.identifier: track for track in tracks}
    nothing = np.empty(0)

    def keep(values: Any, stamps_s: FloatArray, header: Any, identifier: int) -> tuple[Any, ...]:
        try:
            if identifier in others:
                others[identifier].add(values, stamps_s, file.tell())
            else:
                spool.append(values)
                eeg.add_stamps(stamps_s, file.tell())
        except OSError as error:  # pyxdf would take a full disk for a damaged chunk.
            failures.append(error)
        return nothing, nothing, header

    failures: list[OSError] = []
    with (
        io.FileIO(source) as plain,
        io.BufferedReader(WholeChunks(plain, survey.spans)) as file,
        _pyxdf_errors() as errors,
    ):
        pyxdf.load_xdf(
            file,
            [eeg.stream.identifier, *others],
            on_chunk=keep,
            synchronize_clocks=False,
            dejitter_timestamps=False,
        )
    if failures:
        raise failures[0]
    return spool, bool(errors)


def _markers(
    tracks: Sequence[_MarkerTrack],
    eeg: _Track,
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
    eeg = _Track(stream)
    tracks = [_MarkerTrack(s) for s in survey.streams if s is not stream and _holds_markers(s)]
    spool, is_damaged = _load(source, survey, eeg, tracks)
    stamps_s, resets = eeg.synchronised()
    if not spool.count or not np.isfinite(stamps_s).all():
        raise InputError(f'{path} is damaged: "{stream.name}" cannot be read. Copy it again.')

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
    assumed = f'The stream "{stream.name}" was read as the EEG. --variable chooses another.'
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
