"""What a user asks of ``detect``."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import isfinite
from typing import Final

import numpy as np

from bci_attention.detection.critical_values import RECORDS, SOURCES
from bci_attention.detection.default import ALPHA_HZ, Finding
from bci_attention.detection.detectors import DETECTORS
from bci_attention.detection.measurement import Measurement
from bci_attention.eeg.windows import MAINS_HZ
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices, format_p, listed

DEFAULT: Final = "default"
NEIGHBOURS: Final = 16
_MOST_FREQUENCIES: Final = 500
_LEAST_HZ: Final = 0.5
_LEAST_EXCEEDING: Final = 10
"""How many simulated records must lie beyond a critical value for it to mean anything."""


@dataclass(frozen=True)
class DetectionRequest:
    """Times are seconds from the first sample or, with an ``event``, from each of its markers.

    Whatever is None is chosen to suit the rest.
    """

    frequencies_hz: tuple[float, ...]
    start_s: float | None = None
    stop_s: float | None = None
    event: str | None = None
    detector: str = DEFAULT
    critical: str | None = None
    order: int | None = None
    harmonics: int = 1
    """How many multiples of each frequency to combine, counting itself."""
    window_s: float | None = None
    neighbours: int | None = None
    resample: bool = False
    bipolar: bool = False
    alpha: float = 0.05
    records: int = RECORDS
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= len(self.frequencies_hz) <= _MOST_FREQUENCIES:
            raise InputError(
                Message("Give {} from 1 to {} times.", Option.FREQUENCIES, _MOST_FREQUENCIES)
            )
        for frequency_hz in self.frequencies_hz:
            _check("--frequency", frequency_hz, _LEAST_HZ, 100_000)
        _check("--order", self.order, 0, 20, whole=True)
        _check("--harmonics", self.harmonics, 1, 20, whole=True)
        _check("--window", self.window_s, 0.05, 60)
        _check("--neighbours", self.neighbours, 2, 1000, whole=True)
        _check("--alpha", self.alpha, 1e-9, 0.5)
        _check("--records", self.records, 100, 10_000_000, whole=True)
        _check("--seed", self.seed, 0, 2**64, whole=True)
        self._check_times()
        self._check_method()

    @property
    def source(self) -> str:
        """Where the p-value comes from."""
        if self.detector == DEFAULT:
            return "neighbouring frequencies"
        return self.critical or ("exact" if DETECTORS[self.detector].law else "cholesky-frequency")

    @property
    def tapered(self) -> bool:
        """Whether windows fade into each other. An F test joins them into one record instead."""
        if self.detector == DEFAULT:
            return True
        return DETECTORS[self.detector].takes == "windows" and not self.resample

    def _check_times(self) -> None:
        earliest_s = 0 if self.event is None else -3600
        _check("--start", self.start_s, earliest_s, 10_000_000)
        _check("--stop", self.stop_s, earliest_s, 10_000_000)
        if self.stop_s is not None and self.stop_s <= (self.start_s or 0):
            raise InputError(
                Message(
                    "{} {:g} is not after {} {:g}.",
                    Option.STOP,
                    self.stop_s,
                    Option.START,
                    self.start_s or 0,
                ),
                Message("Raise {}.", Option.STOP),
            )

    def _check_method(self) -> None:
        names = (DEFAULT, *DETECTORS)
        if self.detector not in names:
            remedy = choices(self.detector, names)
            raise InputError(Message("{} cannot be {!r}.", Option.DETECTOR, self.detector), remedy)
        if self.critical not in (None, *SOURCES):
            remedy = choices(str(self.critical), SOURCES)
            raise InputError(Message("{} cannot be {!r}.", Option.CRITICAL, self.critical), remedy)
        chosen = DETECTORS.get(self.detector)
        if self.critical and not chosen:
            raise InputError(
                Message(
                    "{} does not apply to the default detector, which measures the noise beside "
                    "the frequency.",
                    Option.CRITICAL,
                ),
                Message("Leave it out, or choose a {}.", Option.DETECTOR),
            )
        if self.critical == "exact" and chosen and not chosen.law:
            remedy = choices("", SOURCES[1:])
            raise InputError(
                Message("{} cannot be exact for {}.", Option.CRITICAL, self.detector), remedy
            )
        if self.order is not None and self.critical != "var":
            raise InputError(
                Message("{} is that of an autoregression.", Option.ORDER),
                Message("Add {} var.", Option.CRITICAL),
            )
        if self.neighbours is not None and not (chosen and chosen.takes == "bins"):
            remedy = choices("", (name for name, one in DETECTORS.items() if one.takes == "bins"))
            raise InputError(
                Message("{} needs an F test as its {}.", Option.NEIGHBOURS, Option.DETECTOR), remedy
            )
        if self.source in SOURCES[1:] and self.records * self.alpha < _LEAST_EXCEEDING:
            raise InputError(
                Message(
                    "{} {} is too few for {} {:g}.",
                    Option.RECORDS,
                    self.records,
                    Option.ALPHA,
                    self.alpha,
                ),
                Message(
                    "Give at least {:,.0f}, or raise {}.",
                    _LEAST_EXCEEDING / self.alpha,
                    Option.ALPHA,
                ),
            )


def _check(option: str, value: float | None, low: float, high: float, whole: bool = False) -> None:
    if value is None or (isfinite(value) and low <= value <= high and not (whole and value % 1)):
        return
    kind = "a whole number" if whole else "a number"
    raise InputError(f"{option} cannot be {value:g}.", f"Give {kind} from {low:,} to {high:,}.")


_NEAR_MAINS_HZ: Final = 0.3
_ALIASED_HARMONICS: Final = 5
_APART_CYCLES: Final = 0.7
"""Tones that differ by fewer cycles a window are not fitted apart."""


def on_mains(frequency_hz: float) -> str | None:
    """Name the mains line or harmonic that a frequency lies on, if any."""
    for mains_hz in MAINS_HZ:
        multiple = round(frequency_hz / mains_hz)
        if multiple and abs(frequency_hz - multiple * mains_hz) <= _NEAR_MAINS_HZ:
            return f"{'a harmonic of ' * (multiple > 1)}{mains_hz} Hz mains"
    return None


def request_notes(request: DetectionRequest, window_s: float) -> Iterator[str]:
    """Yield what holds for all the frequencies."""
    frequencies_hz = np.unique(request.frequencies_hz)
    if frequencies_hz.size < 2:
        return
    chance = 1 - (1 - request.alpha) ** frequencies_hz.size
    yield (
        f"Each of the {frequencies_hz.size} frequencies is tested at {100 * request.alpha:g}%. "
        f"With no response at all, one or more would be found {100 * chance:.2g}% of the time."
    )
    if (apart_hz := np.diff(frequencies_hz).min()) * window_s < _APART_CYCLES:
        yield (
            Message(
                "Windows of {:.3g} s hardly tell apart frequencies that differ by {:.3g} "
                "Hz, so a response at one may show at the other. Try a longer {}.",
                window_s,
                apart_hz,
                Option.WINDOW,
            )
        )


def frequency_notes(measured: Measurement, rate_hz: float, *, detected: bool) -> Iterator[str]:
    """Yield what else could lie at a frequency, and what had to be left out."""
    hz = measured.fit.frequency_hz
    if measured.dropped:
        yield f"Left out as flat, railed or lost for too long: {listed(measured.dropped)}."
    if line := on_mains(hz):
        yield f"{hz:g} Hz lies on {line}, which no test can tell from a response."
    elif detected and (line := _aliased(hz, rate_hz)):
        yield f"{hz:g} Hz is also where {line} falls when it is sampled at this rate."
    if detected and ALPHA_HZ[0] < hz < ALPHA_HZ[1]:
        yield f"{hz:g} Hz lies in the alpha band, whose rhythm can pass for a response."


def finding_notes(frequency_hz: float, finding: Finding) -> Iterator[str]:
    """Yield how a response that the default found differs from a locked one."""
    if finding.offset_hz:
        yield (
            Message(
                "The line tested at {:g} Hz is strongest at {:.3f} Hz, where its amplitude "
                "is given. The amplifier's clock may be off (see {}), or the line may be "
                "something else.",
                frequency_hz,
                frequency_hz + finding.offset_hz,
                Option.RATE,
            )
        )
    elif finding.runs[-1]:
        yield (
            f"At {frequency_hz:g} Hz the evidence is from power, not from one phase throughout, "
            "so no phase is given."
        )


def quiet_note(
    frequency_hz: float, p_value: float, seconds: float, request: DetectionRequest
) -> str:
    """Say that a line is there outside what was tested too."""
    tested = "stretch" if request.event is None else "trials"
    return (
        f"There is also a line at {frequency_hz:g} Hz in {seconds:.0f} s outside the tested "
        f"{tested} ({format_p(p_value)}). If the sound was off then, this is interference and not "
        "a response. If it was on, that is to be expected."
    )


def _aliased(frequency_hz: float, rate_hz: float) -> str | None:
    for multiple, mains_hz in product(range(1, _ALIASED_HARMONICS + 1), MAINS_HZ):
        line_hz = multiple * mains_hz
        if abs(abs(line_hz - rate_hz * round(line_hz / rate_hz)) - frequency_hz) <= _NEAR_MAINS_HZ:
            return f"the {line_hz} Hz harmonic of {mains_hz} Hz mains"
    return None
