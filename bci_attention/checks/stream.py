"""Checks of the LSL streams: that the EEG is there, its true sampling rate, and lost samples.

The rate is fitted to the stream's timestamps, and is compared with two estimates that do not
depend on them: the chunks' arrival times, and the frequency of the mains line.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Final

import numpy as np

from bci_attention.checks.eeg import Excerpt, describe_losses
from bci_attention.checks.results import CheckItem
from bci_attention.devices.amplifier import Stream
from bci_attention.devices.protocols import Amplifier
from bci_attention.eeg.gaps import find_gaps
from bci_attention.eeg.recording import Chunk, Recording
from bci_attention.eeg.sampling_rate import (
    MAINS_SEGMENT_S,
    MainsSpectrum,
    RateEstimate,
    SamplingRate,
    choose_sampling_rate,
)
from bci_attention.eeg.timeline import fill_gaps
from bci_attention.errors import DeviceError
from bci_attention.messages import Message, Option, listed
from bci_attention.session.observer import Observer

_MAX_SILENCE_S: Final = 2
"""A stream that sends nothing for this long has stopped."""
_POLL_S: Final = 0.005
_ARRIVAL_ERROR_S: Final = 0.005
"""The uncertainty of a chunk's arrival time."""
_MAINS_RELATIVE_ERROR: Final = 0.002
"""Over some seconds, the mains frequency may be 0.1 Hz off its nominal value."""
_MAX_FILLED_GAP_S: Final = 60
"""A longer gap in the timestamps is counted as a break, but is not filled in."""


@dataclass(frozen=True, eq=False)
class Arrival:
    """A chunk of EEG, and the time on the local LSL clock at which it was read."""

    chunk: Chunk
    time_s: float

    @property
    def latency_s(self) -> float:
        """The time from the last sample's timestamp to the chunk's arrival."""
        return float(self.time_s - self.chunk.stamps_s[-1] - self.chunk.clock_offset_s)


def describe_streams(streams: Sequence[Stream], wanted: str, *, network: bool) -> CheckItem:
    """List the LSL streams, and check that the EEG is among them.

    Parameters
    ----------
    streams : sequence of Stream
        The streams that were found.
    wanted : str
        The name of the EEG stream, or ``name@host``. If empty, any stream of type EEG will do.
    network : bool
        Whether the search covered the network, or only this machine.
    """
    if streams:
        text = "\n".join(map(_describe_stream, streams))
    else:
        text = f"No LSL stream is on {'the network' if network else 'this machine'}."
    figures = {"streams": [asdict(stream) for stream in streams]}
    if wanted:
        address = f"{wanted}@".lower()
        found = any(address.startswith(f"{stream.name}@".lower()) for stream in streams)
    else:
        found = any(stream.is_eeg for stream in streams)
    if found:
        return CheckItem("streams", "ok", text, figures=figures)

    remedies: list[str] = []
    if streams:
        text += f"\nNone is called {wanted}." if wanted else "\nNone is of type EEG."
        remedies.append(
            Message("Give {} one of these, or start the amplifier's LSL program.", Option.STREAM)
        )
    else:
        remedies.append("Start the amplifier's LSL program.")
    if network:
        remedies.append("Check that the firewall lets LSL through.")
    else:
        remedies.append(Message("Add {} if it runs on another machine.", Option.NETWORK))
    return CheckItem("streams", "problem", text, Message.joined(" ", remedies), figures)


def _describe_stream(stream: Stream) -> str:
    rate = f"{stream.rate_hz:g} Hz declared" if stream.rate_hz else "no regular rate"
    return (
        f'"{stream.address}" on {stream.host}: {stream.type or "no type"}, '
        f"{stream.channel_count} channel(s), {rate}."
    )


def read_stream(
    amplifier: Amplifier, now: Callable[[], float], duration_s: float, observer: Observer
) -> list[Arrival]:
    """Read a stream for a while, and return each chunk with its arrival time.

    Parameters
    ----------
    amplifier : Amplifier
        The stream, not yet started.
    now : callable
        Returns the time on the local LSL clock, in seconds.
    duration_s : float
        How long to read.
    observer : Observer
        Is given the EEG and the progress.

    Raises
    ------
    DeviceError
        If the stream falls silent.
    """
    arrivals: list[Arrival] = []
    start_s = last_chunk_s = now()
    amplifier.start(start_s)
    while (now_s := now()) < start_s + duration_s:
        chunk = amplifier.read(now_s)
        if chunk.stamps_s.size:
            last_chunk_s = now()
            arrivals.append(Arrival(chunk, last_chunk_s))
            observer.received(chunk.samples_uv, amplifier.channels, amplifier.rate_hz)
        elif now_s - last_chunk_s > _MAX_SILENCE_S:
            raise DeviceError(
                f"LSL {amplifier.name} fell silent after {last_chunk_s - start_s:.0f} s.",
                "Check the amplifier's battery and link, and that its program is still acquiring.",
            )
        observer.progress("EEG", now_s - start_s)
        time.sleep(_POLL_S)
    return arrivals


def measure_stream(
    amplifier: Amplifier, arrivals: Sequence[Arrival], tested_hz: Sequence[float]
) -> tuple[Excerpt, list[CheckItem]]:
    """Measure a stream's true sampling rate and its lost samples.

    Parameters
    ----------
    amplifier : Amplifier
        The stream that was read.
    arrivals : sequence of Arrival
        Its chunks, in order.
    tested_hz : sequence of float
        The frequencies that the paradigm tests. The highest sets how exact the rate must be.

    Returns
    -------
    excerpt : Excerpt
        The EEG at its true rate, with the gaps filled.
    items : list of Item
        The results for the stream, its rate and its losses.

    Raises
    ------
    DeviceError
        If there are under 2 s of samples, or their timestamps do not rise.
    """
    declared_hz = amplifier.rate_hz
    stamps_s = np.concatenate([arrival.chunk.stamps_s for arrival in arrivals])
    timing = find_gaps(None, stamps_s)
    by_stamps = timing.stamps
    if by_stamps is None or stamps_s.size < 2 * declared_hz:
        raise DeviceError(
            f"LSL {amplifier.name} sends few samples, or timestamps that do not rise.",
            "Set its program to stamp with LSL's clock, and restart it.",
        )
    received_uv = np.hstack([arrival.chunk.samples_uv for arrival in arrivals])
    gaps = [gap for gap in timing.gaps if gap.length < _MAX_FILLED_GAP_S * declared_hz]
    filled = Recording(fill_gaps(received_uv, gaps), amplifier.channels, by_stamps.rate_hz)

    by_arrivals = _rate_from_arrivals(arrivals, by_stamps.rate_hz)
    by_mains = _rate_from_mains(filled, tested_hz)
    independent = [estimate for estimate in (by_arrivals, by_mains) if estimate]
    rate_item, true_hz = _check_rate(declared_hz, by_stamps, independent, max(tested_hz))

    # A sample also counts as lost if it arrived with no value on most channels.
    is_blank = (~np.isfinite(received_uv)).mean(axis=0) > 0.5
    n_blank_runs = int(np.sum(np.diff(is_blank.astype(int), prepend=0) > 0))
    n_lost = sum(gap.length for gap in gaps) + int(is_blank.sum())
    losses_item = describe_losses(len(timing.gaps) + n_blank_runs, n_lost, filled.duration_s)

    watched = f"LSL {amplifier.name} was watched for {filled.duration_s:.0f} s."
    eeg_item = CheckItem("eeg", "ok", Message.joined(" ", (watched, *amplifier.notes)))
    excerpt = Excerpt(amplifier.name, Recording(filled.samples_uv, filled.channels, true_hz))
    return excerpt, [eeg_item, rate_item, losses_item]


def _rate_from_mains(recording: Recording, tested_hz: Sequence[float]) -> RateEstimate | None:
    """Estimate the sampling rate from where the mains line lies in the spectrum."""
    samples_uv = recording.samples_uv
    length = min(round(MAINS_SEGMENT_S * recording.rate_hz), samples_uv.shape[1])
    mains = MainsSpectrum(length, recording.rate_hz)
    for start in range(0, samples_uv.shape[1] - length + 1, length):
        mains.add(samples_uv[:, start : start + length])
    estimate = mains.estimate(tested_hz)
    if estimate is None:
        return None
    error_hz = max(estimate.error_hz, _MAINS_RELATIVE_ERROR * estimate.rate_hz)
    return replace(estimate, error_hz=error_hz)


def _rate_from_arrivals(arrivals: Sequence[Arrival], stamped_hz: float) -> RateEstimate | None:
    """Estimate the sampling rate from the drift in the chunks' latency.

    Timestamps that a program computes from a wrong rate drift steadily against the arrival times.
    The drift is measured between the promptest chunks of the first and the last quarter.
    """
    quarter = len(arrivals) // 4
    if not quarter:
        return None
    first = min(arrivals[:quarter], key=lambda arrival: arrival.latency_s)
    last = min(arrivals[-quarter:], key=lambda arrival: arrival.latency_s)
    span_s = last.time_s - first.time_s
    rate_hz = stamped_hz * (1 - (last.latency_s - first.latency_s) / span_s)
    return RateEstimate("its arrival", rate_hz, rate_hz * _ARRIVAL_ERROR_S / span_s)


def _check_rate(
    declared_hz: float, by_stamps: RateEstimate, independent: list[RateEstimate], highest_hz: float
) -> tuple[CheckItem, float]:
    """Return the result for the sampling rate, and the rate that is taken as true.

    Sessions use the timestamps' rate, so a wrong declared rate does no harm. It is a problem
    only if an independent estimate contradicts the timestamps.
    """
    estimates = (by_stamps, *independent)
    measured = listed(f"{estimate} by {estimate.source}" for estimate in estimates)
    text = f"It declares {declared_hz:g} Hz, and measures {measured}."
    figures = {
        "declared_hz": declared_hz,
        "used_hz": by_stamps.rate_hz,
        "measured": [
            {"source": estimate.source, "rate_hz": estimate.rate_hz, "error_hz": estimate.error_hz}
            for estimate in estimates
        ],
    }
    clock = SamplingRate(by_stamps.rate_hz, by_stamps.source)
    for estimate in independent:
        joint_error_hz = float(np.hypot(estimate.error_hz, by_stamps.error_hz))
        widened = replace(estimate, error_hz=joint_error_hz)
        if choose_sampling_rate(clock, None, None, widened, highest_hz).notes:
            text += " Sessions go by the timestamps, and this error can erase the response."
            remedy = Message(
                "Set the amplifier's program to stamp with LSL's clock, or to declare "
                "{:.2f} Hz. Analyse what is already recorded with {}.",
                estimate.rate_hz,
                Option.RATE.set_to("auto"),
            )
            return CheckItem("rate", "problem", text, remedy, figures), estimate.rate_hz
    text += " Sessions go by the timestamps."
    return CheckItem("rate", "ok", text, figures=figures), by_stamps.rate_hz
