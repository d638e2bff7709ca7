"""An event as the spatial decoders read it: unscreened, as they weigh artefacts themselves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from bci_attention.decoding.slow import Slow, cut_slow
from bci_attention.decoding.steady import Steady, measure_steady
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import cut_windows
from bci_attention.protocol.events import TARGETS, side_of
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.pulses import Pulse, list_pulses

_SAME_PULSE_S = 0.05


@dataclass(frozen=True, eq=False)
class Stretch:
    """``steady`` holds the windows that have all their samples."""

    channels: tuple[str, ...]
    window_s: float
    steady: Steady
    slow: Slow

    def first(self, count: int) -> Self:
        """Return its first windows."""
        steady, slow = self.steady.first(count), self.slow.first(count * self.window_s)
        return replace(self, steady=steady, slow=slow)


def targets_in(events: Sequence[Event], event: Event, pulses: Sequence[Pulse]) -> tuple[Pulse, ...]:
    """Return the pulses of an event that the recording marks as targets."""
    marks = [
        (side_of(mark.label), (mark.sample - event.sample) / event.rate_hz)
        for mark in events
        if mark.label in TARGETS and event.sample <= mark.sample < event.end_sample
    ]
    return tuple(
        pulse
        for pulse in pulses
        if any(side == pulse.side and abs(at - pulse.onset_s) < _SAME_PULSE_S for side, at in marks)
    )


def measure_stretch(part: Recording, event: Event, paradigm: Paradigm) -> Stretch:
    """Reduce an event's own samples."""
    rows, window_s = range(len(part.channels)), paradigm.analysis.window_s
    windows = cut_windows(part, event, rows, window_s, paradigm.modulators_hz)
    whole = ~windows.broken
    steady = measure_steady(
        windows.coefficients[..., whole],
        windows.samples_uv[whole],
        paradigm.modulators_hz,
        window_s,
    )
    pulses = tuple(list_pulses(paradigm.pulses, event.label, event.duration_s))
    slow = cut_slow(part, event, rows)
    slow = replace(slow, pulses=pulses, targets=targets_in(part.events, event, pulses))
    return Stretch(part.channels, window_s, steady, slow)
