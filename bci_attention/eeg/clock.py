"""Settling on a recording's sampling rate, from what it states and what it shows."""

from dataclasses import dataclass
from typing import Final, Literal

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
    rate_hz, source, error_hz, notes = usual.rate_hz, usual.source, usual.error_hz, []
    if isinstance(wanted, float | int):
        rate_hz, source, error_hz = float(wanted), "--rate", None
    elif wanted and best is None:
        notes.append(
            f"--rate auto found no timestamps, and no mains line clear of the tested frequencies' "
            f"multiples, so {rate_hz:g} Hz stands unchecked. If you know better, give --rate HZ."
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
                "Correct it with --rate auto."
                if one is best
                else f"The surer witness is {best.source if best else source}; to overrule it, "
                f"give --rate {one.rate_hz:.2f}."
            )
            cause = (
                f"It is read at {rate_hz:g} Hz, but by {one.source} the rate is {one}. That "
                f"{share:.2%} turns a {top_hz:.0f} Hz response through {cycles:.1f} cycles in "
                f"{_STRETCH_S} s, which can erase it."
            )
            doubts.append((cause, remedy))
    return Clock(rate_hz, source, error_hz, usual.stated_hz, estimates, tuple(notes), tuple(doubts))
