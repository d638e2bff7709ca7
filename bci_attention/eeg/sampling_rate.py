"""Choosing a recording's sampling rate, and checking it against timestamps and the mains.

An amplifier's true rate can differ from the one that it states. The amplifier of Souza (2018) is
sold as 600 Hz and runs at 601.5 Hz, which turns the phase of a 39 Hz response through a whole
cycle in 10 s and erases its coherence. Two measurements can reveal such an error: the samples'
timestamps, and the apparent frequency of the mains, whose true frequency is known.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Final, Literal

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import USABLE_BANDWIDTH
from bci_attention.eeg.windows import hann_window
from bci_attention.messages import Message, Option

AUTO: Final = "auto"
Rate = float | Literal["auto"]
"""A rate in hertz that the user gives, or a request to measure it."""

_CALIBRATION_S: Final = 30
_HARMFUL_CYCLES: Final = 0.25
"""A phase drift of a quarter of a cycle over a calibration costs a fifth of its coherence."""
_MAX_CLOCK_ERROR: Final = 0.005
"""The largest relative error that is put down to an amplifier's clock."""
_WARNING_Z: Final = 3
"""Standard errors by which an estimate must differ from the rate to cause a warning."""
_CORRECTION_Z: Final = 2
"""Standard errors by which an estimate must differ from the rate to replace it on request."""

MAINS_SEGMENT_S: Final = 8
"""The length of the segments to give to `MainsSpectrum`."""
_GRID_SD_HZ: Final = {50: 0.025, 60: 0.015}
"""The standard deviation allowed for a power grid's own mean frequency over some minutes."""
_MAX_DEVIATION: Final = 0.03
"""How far from 50 or 60 Hz the mains is looked for, as a fraction of that frequency."""
_USUAL_DEVIATION: Final = 0.012
_STRONG_PROMINENCE: Final = 20
"""Beyond the usual deviation, as where 256 Hz is taken for 250, a peak must be this prominent."""
_HARMONICS: Final = np.arange(1, 7)
_HARMONIC_MARGIN: Final = 0.006
"""A peak within this fraction of a tested frequency's harmonic may be a response, not mains."""
_FLANK_HZ: Final = (0.4, 1.2)
"""The distances from a peak between which its noise floor is measured."""
_ZERO_PADDING: Final = 4
_MAX_CHANNELS: Final = 16


@dataclass(frozen=True)
class RateEstimate:
    """A measurement of the sampling rate.

    Attributes
    ----------
    source : str
        What was measured, worded to follow "by", such as ``"its timestamps"``.
    rate_hz, error_hz : float
        The rate and its standard error. As text, the estimate shows two standard errors.
    synthetic : bool
        Whether it comes from timestamps so even that they may have been computed from the
        stated rate.
    """

    source: str
    rate_hz: float
    error_hz: float
    synthetic: bool = False

    def z_score(self, rate_hz: float) -> float:
        """Return the distance from the estimate to a rate, in standard errors."""
        return abs(self.rate_hz - rate_hz) / max(self.error_hz, 1e-7 * rate_hz)

    def __str__(self) -> str:
        decimals = 2 if self.error_hz >= 0.01 else 3
        return f"{self.rate_hz:.{decimals}f} ± {max(2 * self.error_hz, 0.001):.{decimals}f} Hz"


@dataclass(frozen=True)
class SamplingRate:
    """The sampling rate in use, and the measurements that it was checked against.

    Attributes
    ----------
    rate_hz : float
        The rate in use.
    source : str
        Where it comes from.
    error_hz : float or None
        Its standard error, if it was measured.
    stated_hz : float or None
        The rate that the file or stream states.
    estimates : tuple of Estimate
        The measurements.
    remarks : tuple of str
        What came of a request to measure the rate.
    warnings : tuple of (str, str)
        The cause and the remedy of each warning that the rate is wrong enough to do harm.
    """

    rate_hz: float
    source: str
    error_hz: float | None = None
    stated_hz: float | None = None
    estimates: tuple[RateEstimate, ...] = ()
    remarks: tuple[str, ...] = ()
    warnings: tuple[tuple[str, str], ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """The remarks and the warnings, as sentences for the user."""
        return (*self.remarks, *(Message.joined(" ", warning) for warning in self.warnings))


def nominal_rate(stamps: RateEstimate) -> float:
    """Return the timestamps' rate, as a round number if it is within their error of one."""
    for decimals in (0, 1):
        if stamps.z_score(round(stamps.rate_hz, decimals)) < _CORRECTION_Z:
            return round(stamps.rate_hz, decimals)
    return round(stamps.rate_hz, 6)


def choose_sampling_rate(
    usual: SamplingRate,
    wanted: Rate | None,
    stamps: RateEstimate | None,
    mains: RateEstimate | None,
    top_hz: float,
) -> SamplingRate:
    """Choose the sampling rate, and warn of each measurement that contradicts it.

    Parameters
    ----------
    usual : SamplingRate
        The rate to use unless the user asks for another.
    wanted : float, "auto" or None
        The user's own rate in hertz, or ``"auto"`` for the most precise measurement.
    stamps, mains : RateEstimate or None
        The rate by the timestamps and by the mains, where they could be measured.
    top_hz : float
        The highest frequency to be analysed, at which a wrong rate does the most harm.

    Returns
    -------
    SamplingRate
        The rate to use, with what the user should be told.
    """
    estimates = tuple(filter(None, (stamps, mains)))
    independent = list(estimates)
    if stamps and _repeats_stated_rate(stamps, usual.rate_hz, wanted, mains):
        independent.remove(stamps)
    best = min(independent, key=lambda estimate: estimate.error_hz, default=None)

    rate_hz, source, error_hz = usual.rate_hz, usual.source, usual.error_hz
    remarks: list[str] = []
    if isinstance(wanted, float | int):
        # Results save the source, so it is the same word from every front end.
        rate_hz, source, error_hz = float(wanted), Option.RATE.flag, None
    elif wanted and best is None:
        remarks.append(
            Message(
                "{} found no timestamps, and no mains line clear of the tested "
                "frequencies' multiples, so {:g} Hz stands unchecked. If you know better, "
                "give {}.",
                Option.RATE.set_to(AUTO),
                rate_hz,
                Option.RATE.set_to("HZ", python="HZ"),
            )
        )
    elif wanted and best and best.z_score(rate_hz) < _CORRECTION_Z:
        remarks.append(f"The rate stays {rate_hz:g} Hz: by {best.source} it is {best}.")
    elif wanted and best:
        remarks.append(f"The rate is {best} by {best.source}, in place of {rate_hz:g} Hz.")
        rate_hz, source, error_hz = round(best.rate_hz, 6), best.source, best.error_hz

    warnings = tuple(_rate_warnings(rate_hz, independent, best, top_hz)) if best else ()
    return SamplingRate(
        rate_hz, source, error_hz, usual.stated_hz, estimates, tuple(remarks), warnings
    )


def _repeats_stated_rate(
    stamps: RateEstimate, stated_hz: float, wanted: Rate | None, mains: RateEstimate | None
) -> bool:
    """Return whether timestamps seem to be computed from the stated rate, and so prove nothing."""
    if not (stamps.synthetic and stamps.z_score(stated_hz) < _WARNING_Z):
        return False
    # With no mains to go by, they still count against a given rate that no clock error explains.
    if mains is None and isinstance(wanted, float | int):
        return abs(wanted / stamps.rate_hz - 1) < _MAX_CLOCK_ERROR
    return True


def _rate_warnings(
    rate_hz: float, estimates: Sequence[RateEstimate], best: RateEstimate, top_hz: float
) -> Iterator[tuple[str, str]]:
    """Yield a cause and a remedy for each estimate that differs harmfully from the rate."""
    for estimate in estimates:
        if estimate is not best and estimate.z_score(best.rate_hz) < _WARNING_Z:
            continue
        relative_error = abs(estimate.rate_hz / rate_hz - 1)
        cycles = relative_error * top_hz * _CALIBRATION_S
        if not (estimate.z_score(rate_hz) > _WARNING_Z and cycles > _HARMFUL_CYCLES):
            continue
        cause = (
            f"It is read at {rate_hz:g} Hz, but by {estimate.source} the rate is {estimate}. That "
            f"{relative_error:.2%} turns a {top_hz:.0f} Hz response through {cycles:.1f} cycles in "
            f"{_CALIBRATION_S} s, which can erase it."
        )
        if estimate is best:
            remedy = Message("Correct it with {}.", Option.RATE.set_to(AUTO))
        else:
            typed = f"{estimate.rate_hz:.2f}"
            remedy = Message(
                "The surer witness is {}; to overrule it, give {}.",
                best.source,
                Option.RATE.set_to(typed, python=typed),
            )
        yield cause, remedy


def _fast_fft_length(length: int) -> int:
    """Return the first length from this one that has no prime factor above 5.

    `scipy.fft.next_fast_len` does the same, but importing it adds a tenth to `inspect`'s time.
    """
    powers = range(length.bit_length() + 1)
    odd_parts: list[int] = [3**threes * 5**fives for threes in powers for fives in powers]
    return min(odd << ((length - 1) // odd).bit_length() for odd in odd_parts)


class MainsSpectrum:
    """The power spectrum from 45 to 65 Hz, summed over segments, for locating the mains.

    Each channel of each segment is divided by its median power, so that all weigh the same.

    Parameters
    ----------
    length : int
        The number of samples in each segment.
    rate_hz : float
        The sampling rate that is to be checked.
    """

    def __init__(self, length: int, rate_hz: float) -> None:
        self._rate_hz, self._length = rate_hz, length
        self._n_fft = _fast_fft_length(_ZERO_PADDING * length)
        hz = np.fft.rfftfreq(self._n_fft, 1 / rate_hz)
        self._band = (hz > 45) & (hz < 65)
        self._hz = hz[self._band]
        self._power = np.zeros(self._hz.size)
        self._n_segments = 0

    def add(self, samples: FloatArray) -> None:
        """Add a segment of shape (n_channels, length). Flat or non-finite channels are skipped."""
        samples = samples[np.isfinite(samples).all(axis=1) & (np.ptp(samples, axis=1) > 0)]
        if not samples.size or not self._hz.size:
            return
        stride = ceil(len(samples) / _MAX_CHANNELS)
        differences = np.diff(samples[::stride].astype(float))
        spectra = np.fft.rfft(differences * hann_window(self._length - 1), self._n_fft)
        power = np.abs(spectra[:, self._band]) ** 2
        floor = np.maximum(np.median(power, axis=1), 1e-12 * power.max(axis=1) + 1e-300)
        self._power += (power / floor[:, np.newaxis]).mean(axis=0)
        self._n_segments += 1

    def estimate(self, tested_hz: Sequence[float]) -> RateEstimate | None:
        """Return the sampling rate at which the strongest peak would lie at 50 or 60 Hz.

        Parameters
        ----------
        tested_hz : sequence of float
            The stimulus frequencies. A peak at one of their harmonics may be a response.

        Returns
        -------
        RateEstimate or None
            None if no peak stands out, or if the strongest may be a response.
        """
        if not self._n_segments or self._length < 2 * self._rate_hz:
            return None
        power = self._power
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        lines = [
            (self._prominence(peak), peak, mains_hz)
            for mains_hz in _GRID_SD_HZ
            if mains_hz <= USABLE_BANDWIDTH * self._rate_hz
            for peak in peaks[np.abs(self._hz[peaks] / mains_hz - 1) < _MAX_DEVIATION]
        ]
        if not lines:
            return None
        # Only the strongest will do: the next is as likely one of its sidelobes.
        prominence, peak, mains_hz = max(lines)
        line_hz = self._interpolate_peak_hz(peak)
        threshold = max(4, 25 / np.sqrt(self._n_segments))
        if abs(line_hz / mains_hz - 1) > _USUAL_DEVIATION:
            threshold = max(threshold, _STRONG_PROMINENCE)
        if prominence <= threshold:
            return None
        if (np.abs(np.outer(tested_hz, _HARMONICS) / line_hz - 1) < _HARMONIC_MARGIN).any():
            return None
        peak_error_hz = self._rate_hz / self._length / np.sqrt(prominence * self._n_segments)
        rate_hz = self._rate_hz * mains_hz / line_hz
        error_hz = float(rate_hz * np.hypot(_GRID_SD_HZ[mains_hz], peak_error_hz) / mains_hz)
        return RateEstimate(f"the {mains_hz} Hz mains", rate_hz, error_hz)

    def _prominence(self, peak: int) -> float:
        """Return a peak's power over its higher flank's, so that a filter's edge scores low."""
        near_hz, far_hz = _FLANK_HZ
        offsets_hz = self._hz - self._hz[peak]
        flanks = [
            self._power[(side * offsets_hz > near_hz) & (side * offsets_hz < far_hz)]
            for side in (-1, 1)
        ]
        return float(self._power[peak] / max(np.median(flank) for flank in flanks if flank.size))

    def _interpolate_peak_hz(self, peak: int) -> float:
        """Locate a peak between bins, by a parabola through its log power."""
        below, top, above = np.log(self._power[peak - 1 : peak + 2])
        shift = 0.5 * (below - above) / (below - 2 * top + above)
        return float(self._hz[peak] + shift * self._rate_hz / self._n_fft)
