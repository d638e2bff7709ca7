"""When each sample of a sound card's endless output is heard."""

from collections import deque
from statistics import median
from typing import Final

_READ_EVERY_S: Final = 0.05
_STEADY_FOR_S: Final = 4.0
_STEADY_WITHIN_S: Final = 0.00025
_UNDERRUN_S: Final = 0.015
_UNDERRUN_READINGS: Final = 5


class CardClock:
    """The median of the driver's recent claims.

    A card's samples run evenly, but a sound server only estimates their times, and its
    estimate can swing by 10 ms for some seconds after it starts or is held up.
    """

    def __init__(self, rate_hz: float, memory_s: float) -> None:
        self._rate_hz = rate_hz
        self._memory_s = memory_s
        self._readings: deque[tuple[float, float]] = deque()

    def add(self, sample: float, time_s: float) -> bool:
        """Take the driver's claim that a sample is heard at a time. Return whether it slipped."""
        played_s = sample / self._rate_hz
        if self._readings and played_s - self._readings[-1][0] < _READ_EVERY_S:
            return False
        self._readings.append((played_s, time_s - played_s))
        self.forget(self._memory_s)
        # After an underrun the sound really is later, and the old readings are wrong.
        latest = [origin_s for _, origin_s in self._readings][-_UNDERRUN_READINGS:]
        usual_s = self._origin_s()
        if slipped := all(abs(origin_s - usual_s) > _UNDERRUN_S for origin_s in latest):
            self.forget(_READ_EVERY_S)
        return slipped

    def forget(self, age_s: float = _STEADY_FOR_S) -> None:
        """Drop readings older than this."""
        while self._readings[-1][0] - self._readings[0][0] > age_s:
            self._readings.popleft()

    @property
    def steady(self) -> bool:
        """Whether the claims of the last four seconds agree."""
        since_s = self._readings[-1][0] - _STEADY_FOR_S
        recent = [origin_s for played_s, origin_s in self._readings if played_s >= since_s]
        return self._readings[0][0] <= since_s and max(recent) - min(recent) < _STEADY_WITHIN_S

    def _origin_s(self) -> float:
        return median(origin_s for _, origin_s in self._readings)

    def time_of(self, sample: int) -> float:
        """Return when a sample is heard."""
        return self._origin_s() + sample / self._rate_hz

    def sample_at(self, time_s: float) -> int:
        """Return the sample that is heard at a time."""
        return round((time_s - self._origin_s()) * self._rate_hz)
