"""The options of `detect`: their checks, and the warnings that follow from them alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite
from typing import Final

import numpy as np

from bci_attention.detection.detectors import (
    DEFAULT,
    DETECTORS,
    RECORDS,
    SIMULATED_SOURCES,
    SOURCES,
)
from bci_attention.errors import InputError
from bci_attention.messages import Mention, Message, Option, choices

_MAX_FREQUENCIES: Final = 500
_MIN_FREQUENCY_HZ: Final = 0.5
_MIN_RECORDS_EXCEEDING: Final = 10
"""How many simulated records must lie beyond a critical value for it to mean anything."""
_MIN_SEPARATION_CYCLES: Final = 0.7
"""Frequencies that differ by fewer cycles a window are not fitted apart."""


@dataclass(frozen=True)
class DetectionRequest:
    """What to test in a recording, and how. Whatever is None is chosen to suit the rest.

    Attributes
    ----------
    frequencies_hz : tuple of float
    start_s, stop_s : float or None
        The times to test between, from the first sample or, with an ``event``, from each marker.
    event : str or None
        The name or code of the events whose trials are tested together.
    detector : str
        ``"default"``, or the name of a published detector.
    critical : str or None
        The source of a published detector's critical value.
    order : int or None
        The order of the autoregression, for the ``var`` source.
    harmonics : int
        How many multiples of each frequency to combine, counting itself.
    window_s : float or None
    neighbours : int or None
        The number of neighbouring bins, for an F test.
    resample : bool
        Whether to resample each window to a prime number of cycles.
    bipolar : bool
        Whether to test every bipolar derivation of the electrodes.
    alpha : float
        The false-positive rate at each frequency.
    records : int
        How many records to simulate for a critical value.
    seed : int

    Raises
    ------
    InputError
        If an option is out of range, or does not go with another.
    """

    frequencies_hz: tuple[float, ...]
    start_s: float | None = None
    stop_s: float | None = None
    event: str | None = None
    detector: str = DEFAULT
    critical: str | None = None
    order: int | None = None
    harmonics: int = 1
    window_s: float | None = None
    neighbours: int | None = None
    resample: bool = False
    bipolar: bool = False
    alpha: float = 0.05
    records: int = RECORDS
    seed: int = 0

    def __post_init__(self) -> None:
        self._check_ranges()
        self._check_times()
        self._check_names()
        self._check_combinations()

    @property
    def critical_source(self) -> str:
        """Where the p-value comes from, whether it was asked for or not."""
        if self.detector == DEFAULT:
            return "neighbouring frequencies"
        if self.critical:
            return self.critical
        return "exact" if DETECTORS[self.detector].null_distribution else "cholesky-frequency"

    @property
    def tapered(self) -> bool:
        """Whether windows fade into each other. An F test joins them into one record instead."""
        if self.detector == DEFAULT:
            return True
        return DETECTORS[self.detector].takes == "windows" and not self.resample

    def _check_ranges(self) -> None:
        if not 1 <= len(self.frequencies_hz) <= _MAX_FREQUENCIES:
            raise InputError(
                Message("Give {} from 1 to {} times.", Option.FREQUENCIES, _MAX_FREQUENCIES)
            )
        for frequency_hz in self.frequencies_hz:
            _check_range(Option.FREQUENCIES, frequency_hz, _MIN_FREQUENCY_HZ, 100_000)
        _check_range(Option.ORDER, self.order, 0, 20, whole=True)
        _check_range(Option.HARMONICS, self.harmonics, 1, 20, whole=True)
        _check_range(Option.WINDOW, self.window_s, 0.05, 60)
        _check_range(Option.NEIGHBOURS, self.neighbours, 2, 1000, whole=True)
        _check_range(Option.ALPHA, self.alpha, 1e-9, 0.5)
        _check_range(Option.RECORDS, self.records, 100, 10_000_000, whole=True)
        _check_range(Option.SEED, self.seed, 0, 2**64, whole=True)

    def _check_times(self) -> None:
        earliest_s = 0 if self.event is None else -3600
        _check_range(Option.START, self.start_s, earliest_s, 10_000_000)
        _check_range(Option.STOP, self.stop_s, earliest_s, 10_000_000)
        start_s = self.start_s or 0
        if self.stop_s is not None and self.stop_s <= start_s:
            raise InputError(
                Message(
                    "{} is not after {}.",
                    _set_to_number(Option.STOP, self.stop_s),
                    _set_to_number(Option.START, start_s),
                ),
                Message("Raise {}.", Option.STOP),
            )

    def _check_names(self) -> None:
        detectors = (DEFAULT, *DETECTORS)
        if self.detector not in detectors:
            raise InputError(
                Message("{} cannot be {!r}.", Option.DETECTOR, self.detector),
                choices(self.detector, detectors),
            )
        if self.critical not in (None, *SOURCES):
            raise InputError(
                Message("{} cannot be {!r}.", Option.CRITICAL, self.critical),
                choices(str(self.critical), SOURCES),
            )

    def _check_combinations(self) -> None:
        published = DETECTORS.get(self.detector)
        if self.critical and not published:
            raise InputError(
                Message(
                    "{} does not apply to the default detector, which measures the noise beside "
                    "the frequency.",
                    Option.CRITICAL,
                ),
                Message("Leave it out, or choose a {}.", Option.DETECTOR),
            )
        if self.critical == "exact" and published and not published.null_distribution:
            raise InputError(
                Message("{} cannot be exact for {}.", Option.CRITICAL, self.detector),
                choices("", SIMULATED_SOURCES),
            )
        if self.order is not None and self.critical != "var":
            raise InputError(
                Message("{} is that of an autoregression.", Option.ORDER),
                Message("Add {}.", Option.CRITICAL.set_to("var")),
            )
        f_tests = [name for name, detector in DETECTORS.items() if detector.takes == "bins"]
        if self.neighbours is not None and self.detector not in f_tests:
            raise InputError(
                Message("{} needs an F test as its {}.", Option.NEIGHBOURS, Option.DETECTOR),
                choices("", f_tests),
            )
        simulated = self.critical_source in SIMULATED_SOURCES
        if simulated and self.records * self.alpha < _MIN_RECORDS_EXCEEDING:
            raise InputError(
                Message(
                    "{} is too few for {}.",
                    Option.RECORDS.set_to(self.records),
                    _set_to_number(Option.ALPHA, self.alpha),
                ),
                Message(
                    "Give at least {:,.0f}, or raise {}.",
                    _MIN_RECORDS_EXCEEDING / self.alpha,
                    Option.ALPHA,
                ),
            )


def _check_range(
    option: Option, value: float | None, low: float, high: float, *, whole: bool = False
) -> None:
    if value is None:
        return
    if not (isfinite(value) and low <= value <= high) or (whole and value % 1):
        kind = "a whole number" if whole else "a number"
        raise InputError(
            Message("{} cannot be {:g}.", option, value), f"Give {kind} from {low:,} to {high:,}."
        )


def _set_to_number(option: Option, value: float) -> Mention:
    return option.set_to(f"{value:g}", python=f"{value:g}")


def multiple_frequency_warnings(request: DetectionRequest, window_s: float) -> Iterator[str]:
    """Warn that several frequencies mean more false positives, and that close ones may mix."""
    frequencies_hz = np.unique(request.frequencies_hz)
    if frequencies_hz.size < 2:
        return
    familywise_rate = 1 - (1 - request.alpha) ** frequencies_hz.size
    yield (
        f"Each of the {frequencies_hz.size} frequencies is tested at {100 * request.alpha:g}%. "
        f"With no response at all, one or more would be found {100 * familywise_rate:.2g}% of the "
        "time."
    )
    separation_hz = np.diff(frequencies_hz).min()
    if separation_hz * window_s < _MIN_SEPARATION_CYCLES:
        yield Message(
            "Windows of {:.3g} s hardly tell apart frequencies that differ by {:.3g} Hz, so a "
            "response at one may show at the other. Try a longer {}.",
            window_s,
            separation_hz,
            Option.WINDOW,
        )
