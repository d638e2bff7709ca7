"""Settling on a recording's sampling rate, from what it states and what it shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np
from scipy import fft
from scipy.signal.windows import hann

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import USABLE_BANDWIDTH
from bci_attention.messages import Message, Option

AUTO: Final = "auto"
Rate = float | Literal["auto"]

_STRETCH_S: Final = 30
_HARMFUL_CYCLES: Final = 0.25
"""A quarter of a cycle over a calibration costs a fifth of its coherence."""
_WORST_CLOCK: Final = 0.005
_WARNING_ERRORS: Final = 3
_CORRECTING_ERRORS: Final = 2


@dataclass(frozen=True)
class Estimate:
    """A measurement of the rate, with its standard error."""

    source: str
    rate_hz: float
    error_hz: float
    computed: bool = False
    """Whether it comes from times so even that they may be mere arithmetic on the stated rate."""

    def errors_from(self, rate_hz: float) -> float:
        """Return how many standard errors away a rate is."""
        return abs(self.rate_hz - rate_hz) / max(self.error_hz, 1e-7 * rate_hz)

    def __str__(self) -> str:
        decimals = 2 if self.error_hz >= 0.01 else 3
        return f"{self.rate_hz:.{decimals}f} ± {max(2 * self.error_hz, 0.001):.{decimals}f} Hz"


@dataclass(frozen=True)
class Clock:
    """The rate in use, where it comes from, and the measurements that it was checked against."""

    rate_hz: float
    source: str
    error_hz: float | None = None
    stated_hz: float | None = None
    estimates: tuple[Estimate, ...] = ()
    remarks: tuple[str, ...] = ()
    doubts: tuple[tuple[str, str], ...] = ()
    """Each reason to think the rate harmfully wrong, with its remedy."""

    @property
    def notes(self) -> tuple[str, ...]:
        """All that the user should be told."""
        return (*self.remarks, *map(" ".join, self.doubts))


def nominal_rate(stamps: Estimate) -> float:
    """Return the timestamps' rate, as a round number if they cannot tell it from one."""
    for decimals in (0, 1):
        if stamps.errors_from(round(stamps.rate_hz, decimals)) < _CORRECTING_ERRORS:
            return round(stamps.rate_hz, decimals)
    return round(stamps.rate_hz, 6)


def settle_clock(
    usual: Clock,
    wanted: Rate | None,
    stamps: Estimate | None,
    mains: Estimate | None,
    top_hz: float,
) -> Clock:
    """Return the clock to use. ``usual`` holds without ``wanted``; ``top_hz`` is analysed."""
    estimates = tuple(filter(None, (stamps, mains)))
    # Times that were worked out from the stated rate only repeat it.
    echo = stamps and stamps.computed and stamps.errors_from(usual.rate_hz) < _WARNING_ERRORS
    if stamps and not mains and isinstance(wanted, float | int):
        echo = echo and abs(wanted / stamps.rate_hz - 1) < _WORST_CLOCK
    witnesses = [one for one in estimates if not (echo and one is stamps)]
    best = min(witnesses, key=lambda one: one.error_hz, default=None)
    rate_hz, source, error_hz = usual.rate_hz, usual.source, usual.error_hz
    notes: list[str] = []
    if isinstance(wanted, float | int):
        rate_hz, source, error_hz = float(wanted), "--rate", None
    elif wanted and best is None:
        notes.append(
            Message(
                "{} auto found no timestamps, and no mains line clear of the tested "
                "frequencies' multiples, so {:g} Hz stands unchecked. If you know better, "
                "give {} HZ.",
                Option.RATE,
                rate_hz,
                Option.RATE,
            )
        )
    elif wanted and best and best.errors_from(rate_hz) < _CORRECTING_ERRORS:
        notes.append(f"The rate stays {rate_hz:g} Hz: by {best.source} it is {best}.")
    elif wanted and best:
        notes.append(f"The rate is {best} by {best.source}, in place of {rate_hz:g} Hz.")
        rate_hz, source, error_hz = round(best.rate_hz, 6), best.source, best.error_hz
    doubts = []
    for one in witnesses:
        if best and one is not best and one.errors_from(best.rate_hz) < _WARNING_ERRORS:
            continue
        share = abs(one.rate_hz / rate_hz - 1)
        cycles = share * top_hz * _STRETCH_S
        if one.errors_from(rate_hz) > _WARNING_ERRORS and cycles > _HARMFUL_CYCLES:
            remedy = (
                Message("Correct it with {} auto.", Option.RATE)
                if one is best
                else Message(
                    "The surer witness is {}; to overrule it, give {} {:.2f}.",
                    best.source if best else source,
                    Option.RATE,
                    one.rate_hz,
                )
            )
            cause = (
                f"It is read at {rate_hz:g} Hz, but by {one.source} the rate is {one}. That "
                f"{share:.2%} turns a {top_hz:.0f} Hz response through {cycles:.1f} cycles in "
                f"{_STRETCH_S} s, which can erase it."
            )
            doubts.append((cause, remedy))
    return Clock(rate_hz, source, error_hz, usual.stated_hz, estimates, tuple(notes), tuple(doubts))


PIECE_S: Final = 8
_WANDER_HZ: Final = {50: 0.025, 60: 0.015}
"""The standard deviation allowed for a grid's own mean frequency over some minutes."""
_NEAR: Final = 0.012
_FAR: Final = 0.03
_FAR_PROMINENCE: Final = 20
"""Far from its place, as where 256 is taken for 250, only a strong line passes for mains."""
_GUARD: Final = 0.006
_HARMONICS: Final = np.arange(1, 7)
_FLANK_HZ: Final = (0.4, 1.2)
_PADDING: Final = 4
_MOST_ROWS: Final = 16


class MainsSpectrum:
    """Adds up pieces of one length, each channel of each with an equal say."""

    def __init__(self, length: int, rate_hz: float) -> None:
        self._rate_hz, self._length = rate_hz, length
        self._size = fft.next_fast_len(_PADDING * length, real=True)
        hz = fft.rfftfreq(self._size, 1 / rate_hz)
        self._band = (hz > 45) & (hz < 65)
        self._hz = hz[self._band]
        self._power = np.zeros(self._hz.size)
        self._pieces = 0

    def add(self, samples: FloatArray) -> None:
        """Take a piece, by channel and time."""
        samples = samples[np.isfinite(samples).all(axis=1) & (np.ptp(samples, axis=1) > 0)]
        if not samples.size or not self._hz.size:
            return
        slopes = np.diff(samples[:: -(-len(samples) // _MOST_ROWS)].astype(float))
        power = np.abs(fft.rfft(slopes * hann(self._length - 1), self._size)[:, self._band]) ** 2
        floor = np.maximum(np.median(power, axis=1), 1e-12 * power.max(axis=1) + 1e-300)
        self._power += (power / floor[:, np.newaxis]).mean(axis=0)
        self._pieces += 1

    def estimate(self, tested_hz: Sequence[float]) -> Estimate | None:
        """Return the rate that a line implies, unless it could be a response or its harmonic."""
        if not self._pieces or self._length < 2 * self._rate_hz:
            return None
        power = self._power
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        lines = [
            (self._prominence(peak), peak, mains_hz)
            for mains_hz in _WANDER_HZ
            if mains_hz <= USABLE_BANDWIDTH * self._rate_hz
            for peak in peaks[np.abs(self._hz[peaks] / mains_hz - 1) < _FAR]
        ]
        if not lines:
            return None
        # Only the strongest will do: the next is as likely one of its sidelobes.
        prominence, peak, mains_hz = max(lines)
        line_hz = self._summit_hz(peak)
        far = abs(line_hz / mains_hz - 1) > _NEAR
        if prominence <= max(4, 25 / np.sqrt(self._pieces), far * _FAR_PROMINENCE):
            return None
        if (np.abs(np.outer(tested_hz, _HARMONICS) / line_hz - 1) < _GUARD).any():
            return None
        blur_hz = self._rate_hz / self._length / np.sqrt(prominence * self._pieces)
        rate_hz = self._rate_hz * mains_hz / line_hz
        error_hz = float(rate_hz * np.hypot(_WANDER_HZ[mains_hz], blur_hz) / mains_hz)
        return Estimate(f"the {mains_hz} Hz mains", rate_hz, error_hz)

    def _prominence(self, peak: int) -> float:
        """Compare with the higher flank, so that a filter's edge is no line."""
        near_hz, far_hz = _FLANK_HZ
        offsets_hz = self._hz - self._hz[peak]
        flanks = [
            self._power[(side * offsets_hz > near_hz) & (side * offsets_hz < far_hz)]
            for side in (-1, 1)
        ]
        return float(self._power[peak] / max(np.median(one) for one in flanks if one.size))

    def _summit_hz(self, peak: int) -> float:
        below, top, above = np.log(self._power[peak - 1 : peak + 2])
        shift = 0.5 * (below - above) / (below - 2 * top + above)
        return float(self._hz[peak] + shift * self._rate_hz / self._size)
