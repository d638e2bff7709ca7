"""The sound's delay and jitter, where it is wired back into an input."""

import time
from collections.abc import Callable, Sequence
from typing import Final, Protocol

import numpy as np
from scipy import signal

from bci_attention.arrays import FloatArray
from bci_attention.checks.results import Item
from bci_attention.devices.protocols import Speaker
from bci_attention.eeg.quality import bridged
from bci_attention.eeg.recording import Chunk
from bci_attention.eeg.timeline import Timeline, fill_gaps
from bci_attention.errors import DeviceError
from bci_attention.messages import Message, Option

_SWEEPS: Final = 8
_SWEEP_S: Final = 0.2
_LOW_HZ: Final = 20
_HIGH_HZ: Final = 2000
_AHEAD_S: Final = 0.5
_EARLIEST_S: Final = -0.15
_LATEST_S: Final = 0.5
_PATIENCE_S: Final = 5
_LEAST_PROMINENCE: Final = 6
_MOST_DELAY_S: Final = 0.1
_MOST_JITTER_S: Final = 0.002
"""At 39 Hz this is 28° of phase, and costs a fifth of the power of a mean over trials."""


class Input(Protocol):
    """An amplifier, or a sound card's input."""

    name: str
    rate_hz: float

    def read(self, now_s: float) -> Chunk:
        """Return the samples that have arrived."""


def sweep(rate_hz: float, input_rate_hz: float) -> FloatArray:
    """Return a rising tone that is high enough for a sound card and low enough for the input."""
    times_s = np.arange(0, _SWEEP_S, 1 / rate_hz)
    tone = signal.chirp(times_s, _LOW_HZ, _SWEEP_S, min(0.35 * input_rate_hz, _HIGH_HZ))
    return np.asarray(tone * np.sin(np.pi * times_s / _SWEEP_S))


def play_sweeps(
    speaker: Speaker, peaks: FloatArray, source: Input, rows: slice, now: Callable[[], float]
) -> tuple[list[float], list[Chunk]]:
    """Play as a session does. Return the onsets that it would mark, and what these rows got."""
    sound = np.outer(sweep(speaker.rate_hz, source.rate_hz), peaks).astype(np.float32)
    onsets_s: list[float] = []
    chunks: list[Chunk] = []

    def record(until_s: float) -> None:
        while now() < until_s:
            speaker.poll()
            chunk = source.read(now())
            if chunk.stamps_s.size:
                chunks.append(Chunk(chunk.samples_uv[rows], chunk.stamps_s, chunk.clock_offset_s))
            time.sleep(0.005)

    for _ in range(_SWEEPS):
        at_s = now() + _AHEAD_S
        onset = speaker.play(sound, at_s)
        while (onset_s := onset()) is None:
            if now() > at_s + _PATIENCE_S:
                raise DeviceError(
                    f'Sound device "{speaker.name}" is not playing.', "Check its plug."
                )
            record(now() + 0.02)
        onsets_s.append(onset_s)
        record(onset_s + _SWEEP_S)
    record(now() + 2 * _LATEST_S)
    return onsets_s, chunks


def find_delays(onsets_s: Sequence[float], chunks: Sequence[Chunk], rate_hz: float) -> list[float]:
    """Return how long after its place among the samples each sweep that was found came."""
    timeline = Timeline(rate_hz)
    for chunk in chunks:
        timeline.add(chunk.stamps_s, chunk.clock_offset_s)
    length_s = _LATEST_S - _EARLIEST_S + _SWEEP_S
    events = [
        timeline.place("sweep", at_s + _EARLIEST_S, length_s, force=True) for at_s in onsets_s
    ]
    delays_s = []
    if chunks:
        rows = bridged(fill_gaps(np.hstack([one.samples_uv for one in chunks]), timeline.gaps))
        wired = rows[rows.std(axis=1).argmax()]
    for event in filter(None, events):
        start = max(int(event.sample), 0)
        piece = wired[start : max(int(event.end_sample), 0)]
        if (lag := _lag(piece, sweep(event.rate_hz, rate_hz))) is not None:
            delays_s.append((start + lag - event.sample) / event.rate_hz + _EARLIEST_S)
    return delays_s


def _lag(piece: FloatArray, wanted: FloatArray) -> float | None:
    """Go by the match's envelope, which neither a reversed wire nor a filter's phase moves."""
    if piece.size < 2 * wanted.size or not np.ptp(piece):
        return None
    match = np.abs(signal.correlate(signal.detrend(piece), signal.hilbert(wanted), "valid"))
    peak = int(match.argmax())
    if not (0 < peak < match.size - 1 and match[peak] > _LEAST_PROMINENCE * np.median(match)):
        return None
    below, top, above = match[peak - 1 : peak + 2]
    return float(peak + 0.5 * (below - above) / (below - 2 * top + above))


def judge_delays(delays_s: Sequence[float], where: str) -> Item:
    """Say whether the sound comes when its marker says."""
    if len(delays_s) < 0.75 * _SWEEPS:
        return Item(
            "loopback",
            "problem",
            f"Only {len(delays_s)} of {_SWEEPS} test sweeps came back on {where}.",
            "Check the cable and the volume. The input needs the sound itself, not a trigger.",
        )
    delay_s, jitter_s = float(np.mean(delays_s)), float(np.std(delays_s, ddof=1))
    text = (
        f"On {where}, the sound comes {abs(delay_s) * 1000:.1f} ms "
        f"{'after' if delay_s >= 0 else 'before'} its marker, with a jitter (SD) of "
        f"{jitter_s * 1000:.2f} ms over {len(delays_s)} sweeps. The input's own delay is included."
    )
    figures = {"delay_s": delay_s, "jitter_s": jitter_s, "sweeps": len(delays_s)}
    if jitter_s <= _MOST_JITTER_S and abs(delay_s) <= _MOST_DELAY_S:
        return Item("loopback", "ok", text, figures=figures)
    remedy = Message(
        "Keep the delay under {:.0f} ms and the jitter under {:.0f} ms: use wired "
        "earphones, name the card itself with {}, turn off sound effects, and close "
        "other programs.",
        _MOST_DELAY_S * 1000,
        _MOST_JITTER_S * 1000,
        Option.DEVICE,
    )
    return Item("loopback", "problem", text, remedy, figures)
