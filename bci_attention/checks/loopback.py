"""The loopback check of the sound's timing.

The sound output is wired into an EEG channel or a sound card's input. Short chirps, which the
messages call sweeps, are played and found again by cross-correlation. Their delays after the
markers give the latency and the jitter that a session's events would have.
"""

import time
from collections.abc import Callable, Sequence
from typing import Final, Protocol

import numpy as np
from scipy import signal

from bci_attention.arrays import FloatArray
from bci_attention.checks.results import CheckItem
from bci_attention.devices.protocols import Speaker, wait_for_onset
from bci_attention.eeg.quality import interpolate_missing
from bci_attention.eeg.recording import Chunk
from bci_attention.eeg.timeline import Timeline, fill_gaps
from bci_attention.messages import Message, Option

_N_CHIRPS: Final = 8
_MIN_FOUND_FRACTION: Final = 0.75
"""With fewer of the chirps found, the wiring is reported instead of the timing."""
_CHIRP_S: Final = 0.2
_CHIRP_START_HZ: Final = 20
_CHIRP_MAX_END_HZ: Final = 2000
_SCHEDULE_AHEAD_S: Final = 0.5
_POLL_S: Final = 0.005
_SEARCH_FROM_S: Final = -0.15
_SEARCH_TO_S: Final = 0.5
"""With `_SEARCH_FROM_S`, the range of delays in which a chirp is looked for."""
_MIN_PEAK_TO_MEDIAN: Final = 6
"""How far the cross-correlation's peak must stand out for a chirp to count as found."""
_MAX_DELAY_S: Final = 0.1
_MAX_JITTER_S: Final = 0.002
"""At 39 Hz this is 28° of phase, and costs a fifth of the power of a mean over trials."""


class LoopbackInput(Protocol):
    """Where the sound is recorded: an amplifier, or a sound card's input."""

    name: str
    rate_hz: float

    def read(self, now_s: float) -> Chunk:
        """Return the samples that have arrived."""


def make_chirp(rate_hz: float, input_rate_hz: float) -> FloatArray:
    """Return a linear chirp with a half-sine envelope.

    Parameters
    ----------
    rate_hz : float
        The sampling rate of the result.
    input_rate_hz : float
        The sampling rate of the input that will record it. The chirp rises high enough for a
        sound card to play, but stays below this input's Nyquist frequency.

    Returns
    -------
    ndarray, shape (n_times,)
        Samples from -1 to 1.
    """
    times_s = np.arange(0, _CHIRP_S, 1 / rate_hz)
    end_hz = min(0.35 * input_rate_hz, _CHIRP_MAX_END_HZ)
    tone = signal.chirp(times_s, _CHIRP_START_HZ, _CHIRP_S, end_hz)
    return np.asarray(tone * np.sin(np.pi * times_s / _CHIRP_S))


def play_chirps(
    speaker: Speaker,
    peaks: FloatArray,
    source: LoopbackInput,
    rows: slice,
    now: Callable[[], float],
) -> tuple[list[float], list[Chunk]]:
    """Play the chirps as a session plays its sounds, and record the input meanwhile.

    Parameters
    ----------
    speaker : Speaker
        The sound device.
    peaks : ndarray, shape (2,)
        The peak amplitude in the left and the right ear, as a fraction of full scale.
    source : LoopbackInput
        The input that the sound is wired into.
    rows : slice
        Which of its channels to keep.
    now : callable
        Returns the time in seconds, on the clock of both the speaker and the input.

    Returns
    -------
    onsets_s : list of float
        The onset that a session would have marked for each chirp.
    chunks : list of Chunk
        What those channels recorded.

    Raises
    ------
    DeviceError
        If a chirp does not start.
    """
    sound = np.outer(make_chirp(speaker.rate_hz, source.rate_hz), peaks).astype(np.float32)
    onsets_s: list[float] = []
    chunks: list[Chunk] = []

    def record(until_s: float) -> None:
        while now() < until_s:
            speaker.poll()
            chunk = source.read(now())
            if chunk.stamps_s.size:
                chunks.append(Chunk(chunk.samples_uv[rows], chunk.stamps_s, chunk.clock_offset_s))
            time.sleep(_POLL_S)

    for _ in range(_N_CHIRPS):
        at_s = now() + _SCHEDULE_AHEAD_S
        onset = speaker.play(sound, at_s)
        onset_s = wait_for_onset(speaker, onset, at_s, now, lambda: record(now() + 0.02))
        onsets_s.append(onset_s)
        record(onset_s + _CHIRP_S)
    record(now() + 2 * _SEARCH_TO_S)
    return onsets_s, chunks


def find_delays(onsets_s: Sequence[float], chunks: Sequence[Chunk], rate_hz: float) -> list[float]:
    """Find each chirp in the recording, and return its delay after its marked onset.

    Parameters
    ----------
    onsets_s : sequence of float
        The marked onsets, which are placed among the samples as a session places its events.
    chunks : sequence of Chunk
        The recording. The channel with the largest variance is taken to be the wired one.
    rate_hz : float
        The input's declared sampling rate.

    Returns
    -------
    list of float
        The delay of each chirp that was found, in seconds. It is negative if the sound was early.
    """
    timeline = Timeline(rate_hz)
    for chunk in chunks:
        timeline.add(chunk.stamps_s, chunk.clock_offset_s)
    length_s = _SEARCH_TO_S - _SEARCH_FROM_S + _CHIRP_S
    events = [
        timeline.place("sweep", onset_s + _SEARCH_FROM_S, length_s, force=True)
        for onset_s in onsets_s
    ]
    if not chunks:
        return []
    samples = np.hstack([chunk.samples_uv for chunk in chunks])
    samples = interpolate_missing(fill_gaps(samples, timeline.gaps))
    wired_channel = samples[samples.std(axis=1).argmax()]
    delays_s = []
    for event in filter(None, events):
        start = max(int(event.sample), 0)
        epoch = wired_channel[start : max(int(event.end_sample), 0)]
        lag = _find_lag(epoch, make_chirp(event.rate_hz, rate_hz))
        if lag is not None:
            delays_s.append((start + lag - event.sample) / event.rate_hz + _SEARCH_FROM_S)
    return delays_s


def _find_lag(epoch: FloatArray, chirp: FloatArray) -> float | None:
    """Return the sample at which the chirp starts in the epoch, or ``None`` if it is not there.

    This is the peak of the cross-correlation's envelope, which neither a reversed wire nor a
    filter's phase shift moves. A parabola through the peak gives the fraction of a sample.
    """
    if epoch.size < 2 * chirp.size or not np.ptp(epoch):
        return None
    envelope = np.abs(signal.correlate(signal.detrend(epoch), signal.hilbert(chirp), "valid"))
    peak = int(envelope.argmax())
    is_inside = 0 < peak < envelope.size - 1
    if not (is_inside and envelope[peak] > _MIN_PEAK_TO_MEDIAN * np.median(envelope)):
        return None
    before, top, after = envelope[peak - 1 : peak + 2]
    return float(peak + 0.5 * (before - after) / (before - 2 * top + after))


def check_delays(delays_s: Sequence[float], where: str) -> CheckItem:
    """Check the mean delay and the jitter against their limits. ``where`` names the input."""
    if len(delays_s) < _MIN_FOUND_FRACTION * _N_CHIRPS:
        return CheckItem(
            "loopback",
            "problem",
            f"Only {len(delays_s)} of {_N_CHIRPS} test sweeps came back on {where}.",
            "Check the cable and the volume. The input needs the sound itself, not a trigger.",
        )
    delay_s, jitter_s = float(np.mean(delays_s)), float(np.std(delays_s, ddof=1))
    text = (
        f"On {where}, the sound comes {abs(delay_s) * 1000:.1f} ms "
        f"{'after' if delay_s >= 0 else 'before'} its marker, with a jitter (SD) of "
        f"{jitter_s * 1000:.2f} ms over {len(delays_s)} sweeps. The input's own delay is included."
    )
    figures = {"delay_s": delay_s, "jitter_s": jitter_s, "sweeps": len(delays_s)}
    if jitter_s <= _MAX_JITTER_S and abs(delay_s) <= _MAX_DELAY_S:
        return CheckItem("loopback", "ok", text, figures=figures)
    remedy = Message(
        "Keep the delay under {:.0f} ms and the jitter under {:.0f} ms: use wired "
        "earphones, name the card itself with {}, turn off sound effects, and close "
        "other programs.",
        _MAX_DELAY_S * 1000,
        _MAX_JITTER_S * 1000,
        Option.DEVICE,
    )
    return CheckItem("loopback", "problem", text, remedy, figures)
