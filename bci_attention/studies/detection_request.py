"""What a user asks of ``detect``."""

from dataclasses import dataclass
from math import isfinite
from typing import Final

from bci_attention.detection.critical import RECORDS, SOURCES
from bci_attention.detection.detectors import DETECTORS
from bci_attention.errors import InputError, choices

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
            raise InputError(f"Give --frequency from 1 to {_MOST_FREQUENCIES} times.")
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
                f"--stop {self.stop_s:g} is not after --start {self.start_s or 0:g}. Raise --stop."
            )

    def _check_method(self) -> None:
        names = (DEFAULT, *DETECTORS)
        if self.detector not in names:
            remedy = choices(self.detector, names)
            raise InputError(f"--detector cannot be {self.detector!r}. {remedy}")
        if self.critical not in (None, *SOURCES):
            remedy = choices(str(self.critical), SOURCES)
            raise InputError(f"--critical cannot be {self.critical!r}. {remedy}")
        chosen = DETECTORS.get(self.detector)
        if self.critical and not chosen:
            raise InputError(
                "--critical does not apply to the default detector, which measures the noise "
                "beside the frequency. Leave it out, or choose a --detector."
            )
        if self.critical == "exact" and chosen and not chosen.law:
            remedy = choices("", SOURCES[1:])
            raise InputError(f"--critical cannot be exact for {self.detector}. {remedy}")
        if self.order is not None and self.critical != "var":
            raise InputError("--order is that of an autoregression. Add --critical var.")
        if self.neighbours is not None and not (chosen and chosen.takes == "bins"):
            remedy = choices("", (name for name, one in DETECTORS.items() if one.takes == "bins"))
            raise InputError(f"--neighbours needs an F test as its --detector. {remedy}")
        if self.source in SOURCES[1:] and self.records * self.alpha < _LEAST_EXCEEDING:
            raise InputError(
                f"--records {self.records} is too few for --alpha {self.alpha:g}. "
                f"Give at least {_LEAST_EXCEEDING / self.alpha:,.0f}, or raise --alpha."
            )


def _check(option: str, value: float | None, low: float, high: float, whole: bool = False) -> None:
    if value is None or (isfinite(value) and low <= value <= high and not (whole and value % 1)):
        return
    kind = "a whole number" if whole else "a number"
    raise InputError(f"{option} cannot be {value:g}. Give {kind} from {low:,} to {high:,}.")
