"""Any amplifier that has an LSL stream."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import relabel, standard_name
from bci_attention.eeg.recording import MIN_RATE_HZ, Chunk
from bci_attention.eeg.units import MICROVOLTS_IN, infer_unit, known_unit
from bci_attention.errors import DeviceError
from bci_attention.messages import Message, Option, listed

_STEP_S: Final = 0.1
"""Stamps made on arrival go back by less than this all the time."""


class StampGuard:
    """After a step back, samples are taken to be as young on arrival as they were before it."""

    def __init__(self) -> None:
        self.steps_back = 0
        self._last_s = -np.inf
        self._least_age_s = np.inf
        self._correction_s = 0.0

    def correction_s(self, times_s: FloatArray, now_s: float) -> float:
        """Return what to add to the times of samples that have just arrived."""
        if not times_s.size:
            return self._correction_s
        back = int(np.sum(np.diff(times_s, prepend=self._last_s) < -_STEP_S))
        self.steps_back += back
        self._last_s = float(times_s[-1])
        age_s = now_s - self._last_s
        excess_s = age_s - self._least_age_s
        self._correction_s = excess_s if back else min(self._correction_s, excess_s)
        if self._correction_s < _STEP_S / 2:
            self._correction_s, self._least_age_s = 0.0, min(self._least_age_s, age_s)
        return self._correction_s


_SEARCH_S: Final = 1.0
_SEARCHES: Final = 6
_PROBE_S: Final = 1.0
_TIMEOUT_S: Final = 5.0
_OFFSET_EVERY_S: Final = 2.0
_FOREIGN_CLOCK_S: Final = 2.0
_PULL: Final = 4096
_MOST_NOTES: Final = 3


def addresses(info: Any) -> list[str]:
    """Return the three ways to name a stream."""
    return [info.name(), f"{info.name()}@{info.hostname()}", f"{info.name()}@{info.uid()[:8]}"]


def find_stream(pylsl: Any, name: str) -> Any:
    """Return the one stream called ``NAME``, ``NAME@HOST`` or ``NAME@ID``, in any letter case.

    With no name, return the one stream whose type is EEG.
    """
    called = f"called {name}" if name else "of type EEG"
    for _ in range(_SEARCHES):
        streams = pylsl.resolve_streams(_SEARCH_S)
        found = [info for info in streams if name.lower() in map(str.lower, addresses(info))]
        if not name:
            found = [info for info in streams if info.type().lower() == "eeg"]
        if len(found) == 1:
            return found[0]
        if found:
            options = [f"{addresses(info)[2]} (on {info.hostname()})" for info in found]
            raise DeviceError(
                Message(
                    "{} LSL streams are {}. Which one? Give {} as {}.",
                    len(found),
                    called,
                    Option.STREAM,
                    listed(options, "or"),
                )
            )
    raise DeviceError(
        f"No LSL stream is {called}. Streams found: "
        f"{listed(sorted({info.name() for info in streams}))}.",
        Message(
            "Start the amplifier's LSL program, and add {} if it runs on another machine.",
            Option.NETWORK,
        ),
    )


def _same_source(info: Any, origin: Any) -> bool:
    return bool(origin.source_id() and info.source_id() == origin.source_id())


def _described(info: Any, field: str) -> list[str]:
    values = []
    channel = info.desc().child("channels").first_child()
    for _ in range(info.channel_count()):
        values.append(channel.child_value(field))
        channel = channel.next_sibling()
    return values


class LslAmplifier:
    """Connects, then watches a second of the stream to check its unit and clock."""

    def __init__(
        self, pylsl: Any, name: str, labels: Sequence[str] | None, unit: str | None
    ) -> None:
        typed_unit = known_unit(unit) if unit else None
        found = find_stream(pylsl, name)
        self.name = f"stream {found.name()}"
        self.rate_hz = float(found.nominal_srate())
        self.notes: list[str] = []
        if self.rate_hz < MIN_RATE_HZ or found.channel_format() == pylsl.cf_string:
            raise DeviceError(
                f"LSL {self.name} declares {self.rate_hz:g} samples a second, and EEG needs "
                f"numbers at {MIN_RATE_HZ} or more.",
                "Choose the EEG stream, or raise its rate.",
            )
        self._pylsl, self._errors = pylsl, (pylsl.util.TimeoutError, pylsl.util.LostError)
        self._origin = found
        self._has_twins = name.lower() not in ("", found.name().lower())
        info = self._connect(found)
        self._labels = _described(info, "label")
        self.channels = relabel(self._labels, labels, self.name)
        samples = self._probe()
        electrodes = np.array([standard_name(channel) is not None for channel in self.channels])
        declared = _described(info, "unit")[int(electrodes.argmax())]
        self.unit, assumed = infer_unit(samples[electrodes], declared)
        if typed_unit:
            self.unit = typed_unit
        elif assumed:
            self.notes.append(
                Message(
                    "The unit of {} is {}; by the size of the signal it was taken to be "
                    "{}. Set it with {}.",
                    self.name,
                    repr(declared) if declared else "not given",
                    self.unit,
                    Option.UNIT,
                )
            )
        self._scale = np.where(electrodes, MICROVOLTS_IN[self.unit], 1.0)[:, np.newaxis]

    def _connect(self, found: Any) -> Any:
        """Open an inlet, and return the stream's whole description."""
        # liblsl's own recovery would hide a restart, after which the clock may be another.
        self._inlet = self._pylsl.StreamInlet(found, recover=False, as_numpy=True)
        self._uid, self._guard, self._offset_at_s = found.uid(), StampGuard(), -np.inf
        try:
            info = self._inlet.info(_TIMEOUT_S)
            self._inlet.open_stream(_TIMEOUT_S)
            self._offset_s = float(self._inlet.time_correction(_TIMEOUT_S))
        except self._errors as error:
            raise DeviceError(
                f"LSL {self.name} was found but does not answer. "
                "Restart its program, and check the firewall."
            ) from error
        return info

    def reconnect(self) -> None:
        """Take up the stream of that name and host again, if it was lost or has restarted."""
        origin = self._origin
        found = [
            info
            for info in self._pylsl.resolve_streams(_SEARCH_S / 2)
            if (info.name(), info.hostname()) == (origin.name(), origin.hostname())
            # Another stream of that name may be another person's.
            and (not self._has_twins or info.uid() == origin.uid() or _same_source(info, origin))
        ]
        if len(found) != 1 or found[0].uid() == self._uid:
            return
        try:
            info = self._connect(found[0])
            same = (_described(info, "label"), info.nominal_srate()) == (self._labels, self.rate_hz)
            if same:
                self._probe()
                return
        except DeviceError:
            self._uid, self._inlet = None, None
            return
        self._inlet = None
        raise DeviceError(
            f"LSL {self.name} came back with other channels or another rate.",
            "Set it as it was, and start again to go on.",
        )

    def _pull(self) -> tuple[FloatArray, FloatArray]:
        try:
            if self._inlet:
                samples, stamps_s = self._inlet.pull_chunk(0.0, _PULL)
                stamped = np.isfinite(stamps_s)
                return samples[stamped].T, stamps_s[stamped]
        except self._errors:  # A lost stream is silence, which the session watches for.
            self._uid = None
        return np.empty((len(self.channels), 0)), np.empty(0)

    def _probe(self) -> FloatArray:
        """Return the first samples, and see by their age whether they are on LSL's clock."""
        pylsl = self._pylsl
        pieces: list[FloatArray] = []
        age_s = np.inf
        deadline_s = pylsl.local_clock() + _TIMEOUT_S
        while sum(piece.shape[1] for piece in pieces) < _PROBE_S * self.rate_hz:
            if pylsl.local_clock() > deadline_s:
                raise DeviceError(
                    f"LSL {self.name} sends few samples or none.",
                    "Start acquisition in its program.",
                )
            time.sleep(0.005)
            samples, stamps_s = self._pull()
            if stamps_s.size:
                pieces.append(samples)
                age_s = min(age_s, pylsl.local_clock() - stamps_s[-1] - self._offset_s)
        self._shift_s = float(age_s) if abs(age_s) > _FOREIGN_CLOCK_S else 0.0
        if self._shift_s:
            self.notes.append(
                f"The timestamps of {self.name} are not on LSL's clock, so they were aligned by "
                "arrival. For exact onsets, set its program to use LSL time."
            )
        return np.hstack(pieces)

    def start(self, now_s: float) -> None:
        """Discard what was sent before the session."""
        del now_s
        self._inlet.flush()

    def read(self, now_s: float) -> Chunk:
        """Return new samples, in microvolts, with their raw timestamps."""
        if self._inlet and now_s - self._offset_at_s >= _OFFSET_EVERY_S:
            self._offset_at_s = now_s
            with suppress(*self._errors):
                self._offset_s = float(self._inlet.time_correction(0.0))
        samples, stamps_s = self._pull()
        samples_uv = (samples * self._scale).astype(np.float32)
        offset_s, known = self._offset_s + self._shift_s, self._guard.steps_back
        offset_s += self._guard.correction_s(stamps_s + offset_s, self._pylsl.local_clock())
        if known < self._guard.steps_back <= _MOST_NOTES:
            self.notes.append(
                f"The timestamps of {self.name} went backwards ({self._guard.steps_back} time(s) "
                "so far). The samples after that are aligned by arrival."
            )
        return Chunk(samples_uv, stamps_s, offset_s)

    def close(self) -> None:
        """Disconnect."""
        if self._inlet:
            self._inlet.close_stream()
        self._inlet = None


@dataclass(frozen=True)
class Stream:
    """What a stream declares. ``address`` is the shortest ``--stream`` that picks it alone."""

    name: str
    address: str
    host: str
    type: str
    channel_count: int
    rate_hz: float

    @property
    def is_eeg(self) -> bool:
        """Whether it says that it is EEG."""
        return self.type.lower() == "eeg"


def list_streams(pylsl: Any) -> list[Stream]:
    """Look for a second, and return the streams found, those of EEG first."""
    found = pylsl.resolve_streams(_SEARCH_S)
    taken = [address.lower() for info in found for address in addresses(info)]
    streams = [
        Stream(
            info.name(),
            min(addresses(info), key=lambda address: taken.count(address.lower())),
            info.hostname(),
            info.type(),
            int(info.channel_count()),
            float(info.nominal_srate()),
        )
        for info in found
    ]
    return sorted(streams, key=lambda stream: (not stream.is_eeg, stream.address))
