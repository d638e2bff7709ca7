"""The LSL streams, and the true rate and lost samples of the one with the EEG."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Final

import numpy as np

from bci_attention.checks.eeg import Excerpt, describe_losses
from bci_attention.checks.results import Item
from bci_attention.devices.amplifier import Stream
from bci_attention.devices.protocols import Amplifier
from bci_attention.eeg.clock import PIECE_S, Clock, Estimate, MainsSpectrum, settle_clock
from bci_attention.eeg.losses import find_losses
from bci_attention.eeg.recording import Chunk, Recording
from bci_attention.eeg.timeline import fill_gaps
from bci_attention.errors import DeviceError
from bci_attention.messages import Message, Option, listed
from bci_attention.session.observer import Observer

_SILENCE_S: Final = 2
_ARRIVAL_ERROR_S: Final = 0.005
_GRID_ERROR: Final = 0.002
"""Over some seconds, a grid may be 0.1 Hz off."""
_LONGEST_GAP_S: Final = 60


@dataclass(frozen=True, eq=False)
class Arrival:
    """A chunk, and when it was read."""

    chunk: Chunk
    time_s: float

    @property
    def age_s(self) -> float:
        """How old its last sample was by then."""
        return float(self.time_s - self.chunk.stamps_s[-1] - self.chunk.clock_offset_s)


def describe_streams(streams: Sequence[Stream], wanted: str, *, network: bool) -> Item:
    """List the streams. It is a problem unless ``wanted``, or else one of EEG, is among them."""
    lines = [
        f'"{one.address}" on {one.host}: {one.type or "no type"}, {one.channel_count} channel(s), '
        + (f"{one.rate_hz:g} Hz declared." if one.rate_hz else "no regular rate.")
        for one in streams
    ]
    text = (
        "\n".join(lines) or f"No LSL stream is on {'the network' if network else 'this machine'}."
    )
    figures = {"streams": [asdict(one) for one in streams]}
    if wanted:
        found = any(f"{wanted}@".lower().startswith(f"{one.name}@".lower()) for one in streams)
    else:
        found = any(one.is_eeg for one in streams)
    if found:
        return Item("streams", "ok", text, figures=figures)
    if streams:
        text += f"\nNone is {f'called {wanted}' if wanted else 'of type EEG'}."
    remedies = [
        Message("Give {} one of these, or start", Option.STREAM) if streams else "Start",
        "the amplifier's LSL program.",
        "Check that the firewall lets LSL through."
        if network
        else Message("Add {} if it runs on another machine.", Option.NETWORK),
    ]
    return Item("streams", "problem", text, " ".join(remedies), figures)


def watch(
    amplifier: Amplifier, now: Callable[[], float], duration_s: float, observer: Observer
) -> list[Arrival]:
    """Return what arrives in this time, or until the stream falls silent."""
    arrivals: list[Arrival] = []
    began_s = heard_s = now()
    amplifier.start(began_s)
    while (now_s := now()) < began_s + duration_s:
        chunk = amplifier.read(now_s)
        if chunk.stamps_s.size:
            heard_s = now()
            arrivals.append(Arrival(chunk, heard_s))
            observer.received(chunk.samples_uv, amplifier.channels, amplifier.rate_hz)
        elif now_s - heard_s > _SILENCE_S:
            raise DeviceError(
                f"LSL {amplifier.name} fell silent after {heard_s - began_s:.0f} s.",
                "Check the amplifier's battery and link, and that its program is still acquiring.",
            )
        observer.progress("EEG", now_s - began_s)
        time.sleep(0.005)
    return arrivals


def measure(
    amplifier: Amplifier, arrivals: Sequence[Arrival], tested_hz: Sequence[float]
) -> tuple[Excerpt, list[Item]]:
    """Return the EEG with its gaps filled, and what it shows of its rate and losses."""
    declared_hz = amplifier.rate_hz
    stamps_s = np.concatenate([one.chunk.stamps_s for one in arrivals])
    timing = find_losses(None, stamps_s)
    stamps = timing.stamps
    if stamps is None or stamps_s.size < 2 * declared_hz:
        raise DeviceError(
            f"LSL {amplifier.name} sends few samples, or timestamps that do not rise.",
            "Set its program to stamp with LSL's clock, and restart it.",
        )
    received = np.hstack([one.chunk.samples_uv for one in arrivals])
    gaps = [gap for gap in timing.gaps if gap.length < _LONGEST_GAP_S * declared_hz]
    filled = Recording(fill_gaps(received, gaps), amplifier.channels, stamps.rate_hz)
    witnesses = [_by_arrival(arrivals, stamps.rate_hz), _by_mains(filled, tested_hz)]
    rate, true_hz = _judge_rate(declared_hz, stamps, list(filter(None, witnesses)), max(tested_hz))

    blank = (~np.isfinite(received)).mean(axis=0) > 0.5
    blanks = int(np.sum(np.diff(blank.astype(int), prepend=0) > 0))
    lost = sum(gap.length for gap in gaps) + int(blank.sum())
    text = f"LSL {amplifier.name} was watched for {filled.duration_s:.0f} s."
    return Excerpt(amplifier.name, Recording(filled.samples_uv, filled.channels, true_hz)), [
        Item("eeg", "ok", " ".join((text, *amplifier.notes))),
        rate,
        describe_losses(len(timing.gaps) + blanks, lost, filled.duration_s),
    ]


def _by_mains(recording: Recording, tested_hz: Sequence[float]) -> Estimate | None:
    samples = recording.samples_uv
    length = min(round(PIECE_S * recording.rate_hz), samples.shape[1])
    mains = MainsSpectrum(length, recording.rate_hz)
    for start in range(0, samples.shape[1] - length + 1, length):
        mains.add(samples[:, start : start + length])
    found = mains.estimate(tested_hz)
    return found and replace(found, error_hz=max(found.error_hz, _GRID_ERROR * found.rate_hz))


def _by_arrival(arrivals: Sequence[Arrival], stamped_hz: float) -> Estimate | None:
    """Stamps that are made up from a wrong rate grow steadily older, or younger, on arrival."""
    quarter = len(arrivals) // 4
    if not quarter:
        return None
    first, last = (
        min(part, key=lambda one: one.age_s) for part in (arrivals[:quarter], arrivals[-quarter:])
    )
    span_s = last.time_s - first.time_s
    rate_hz = stamped_hz * (1 - (last.age_s - first.age_s) / span_s)
    return Estimate("its arrival", rate_hz, rate_hz * _ARRIVAL_ERROR_S / span_s)


def _judge_rate(
    declared_hz: float, stamps: Estimate, witnesses: list[Estimate], top_hz: float
) -> tuple[Item, float]:
    """Sessions go by the timestamps, so only a witness against those is a problem."""
    estimates = (stamps, *witnesses)
    by = listed(f"{one} by {one.source}" for one in estimates)
    text = f"It declares {declared_hz:g} Hz, and measures {by}."
    figures = {
        "declared_hz": declared_hz,
        "used_hz": stamps.rate_hz,
        "measured": [
            {"source": one.source, "rate_hz": one.rate_hz, "error_hz": one.error_hz}
            for one in estimates
        ],
    }
    for one in witnesses:
        doubt = replace(one, error_hz=float(np.hypot(one.error_hz, stamps.error_hz)))
        if settle_clock(Clock(stamps.rate_hz, stamps.source), None, None, doubt, top_hz).notes:
            text += " Sessions go by the timestamps, and this error can erase the response."
            remedy = Message(
                "Set the amplifier's program to stamp with LSL's clock, or to declare "
                "{:.2f} Hz. Analyse what is already recorded with {} auto.",
                one.rate_hz,
                Option.RATE,
            )
            return Item("rate", "problem", text, remedy, figures), one.rate_hz
    return Item("rate", "ok", f"{text} Sessions go by the timestamps.", "", figures), stamps.rate_hz
