"""EEG amplifiers on Lab Streaming Layer (LSL): finding a stream, and reading it.

A stream's description is not trusted. Labels can be missing, units can be wrong by a factor of
1,000 or more, and timestamps can be on another clock or step backwards. Each is checked, and the
user is told what was assumed. Functions take ``pylsl`` as `load_lsl` returns it.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import relabel, standard_name
from bci_attention.eeg.recording import MIN_RATE_HZ, Chunk
from bci_attention.eeg.units import MICROVOLTS_IN, check_unit, infer_unit
from bci_attention.errors import DeviceError
from bci_attention.messages import Message, Option, listed

_SEARCH_S: Final = 1.0
"""The length of one search for streams."""
_MAX_SEARCHES: Final = 6
_PROBE_S: Final = 1.0
"""How much of a new stream is read to check its unit and its clock."""
_TIMEOUT_S: Final = 5.0
_MAX_CHUNK_SAMPLES: Final = 4096
_OFFSET_INTERVAL_S: Final = 2.0
"""How often LSL is asked for the offset between the stream's clock and ours."""
_FOREIGN_CLOCK_S: Final = 2.0
"""Timestamps that are further than this from their arrival are not on LSL's clock."""
_MIN_STEP_BACK_S: Final = 0.1
"""Stamps made on arrival go back by less than this all the time."""
_MAX_STEP_WARNINGS: Final = 3


@dataclass(frozen=True)
class Stream:
    """What an LSL stream declares about itself.

    Attributes
    ----------
    name, host, type : str
        Its name, the machine that sends it, and its content type, such as ``"EEG"``.
    address : str
        The shortest of its `addresses` that tells it from the other streams found.
    channel_count : int
        The number of channels.
    rate_hz : float
        Its nominal sampling rate.
    """

    name: str
    address: str
    host: str
    type: str
    channel_count: int
    rate_hz: float

    @property
    def is_eeg(self) -> bool:
        """Whether its declared type is EEG."""
        return self.type.lower() == "eeg"


def addresses(info: Any) -> list[str]:
    """Return the three ways to name a stream: ``NAME``, ``NAME@HOST`` and ``NAME@ID``."""
    return [info.name(), f"{info.name()}@{info.hostname()}", f"{info.name()}@{info.uid()[:8]}"]


def list_streams(pylsl: Any) -> list[Stream]:
    """Search for a second, and return the streams found, with EEG streams first."""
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


def find_stream(pylsl: Any, name: str) -> Any:
    """Find the one stream that has this address, in any letter case.

    With an empty name, find the one stream whose type is EEG.

    Returns
    -------
    pylsl.StreamInfo
        The stream.

    Raises
    ------
    DeviceError
        If several streams match, or none does after several searches.
    """
    called = f"called {name}" if name else "of type EEG"
    for _ in range(_MAX_SEARCHES):
        streams = pylsl.resolve_streams(_SEARCH_S)
        if name:
            found = [info for info in streams if name.lower() in map(str.lower, addresses(info))]
        else:
            found = [info for info in streams if info.type().lower() == "eeg"]
        if len(found) == 1:
            return found[0]
        if found:
            options = [f"{addresses(info)[2]} (on {info.hostname()})" for info in found]
            raise DeviceError(
                f"{len(found)} LSL streams are {called}.",
                Message("Which one? Give {} as {}.", Option.STREAM, listed(options, "or")),
            )
    raise DeviceError(
        f"No LSL stream is {called}. Streams found: "
        f"{listed(sorted({info.name() for info in streams}))}.",
        Message(
            "Start the amplifier's LSL program, and add {} if it runs on another machine.",
            Option.NETWORK,
        ),
    )


def _same_source(info: Any, first_info: Any) -> bool:
    return bool(first_info.source_id() and info.source_id() == first_info.source_id())


def _channel_field(info: Any, field: str) -> list[str]:
    """Return one field, such as the label, of each channel in a stream's description."""
    values = []
    channel = info.desc().child("channels").first_child()
    for _ in range(info.channel_count()):
        values.append(channel.child_value(field))
        channel = channel.next_sibling()
    return values


class TimestampCorrector:
    """Corrects timestamps that step backwards, as when the sender's clock is set.

    After such a step, the delay from a sample's stamp to its arrival is taken to be as before.

    Attributes
    ----------
    steps_back : int
        The number of steps so far.
    """

    def __init__(self) -> None:
        self.steps_back = 0
        self._last_s = -np.inf
        self._min_age_s = np.inf
        self._correction_s = 0.0

    def correction_s(self, times_s: FloatArray, now_s: float) -> float:
        """Return what to add to the times of samples that have just arrived."""
        if not times_s.size:
            return self._correction_s
        new_steps = int(np.sum(np.diff(times_s, prepend=self._last_s) < -_MIN_STEP_BACK_S))
        self.steps_back += new_steps
        self._last_s = float(times_s[-1])
        age_s = now_s - self._last_s
        excess_s = age_s - self._min_age_s
        self._correction_s = excess_s if new_steps else min(self._correction_s, excess_s)
        if self._correction_s < _MIN_STEP_BACK_S / 2:
            self._correction_s, self._min_age_s = 0.0, min(self._min_age_s, age_s)
        return self._correction_s


class LslAmplifier:
    """An `Amplifier` that reads an LSL stream.

    On connecting, it reads a second of the stream to check its unit and its clock.

    Parameters
    ----------
    pylsl : module
        From `load_lsl`.
    name : str
        The stream's address, as for `find_stream`.
    labels : sequence of str or None
        The user's label for every channel, in place of the stream's own.
    unit : str or None
        The unit that the user gave, in place of the declared or inferred one.

    Attributes
    ----------
    unit : str
        The unit of the stream's electrodes. Channels with no standard name are not scaled.

    Raises
    ------
    DeviceError
        If the stream cannot be found, is not usable as EEG, or sends nothing.
    """

    def __init__(
        self, pylsl: Any, name: str, labels: Sequence[str] | None, unit: str | None
    ) -> None:
        typed_unit = check_unit(unit) if unit else None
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
        self._pylsl, self._lsl_errors = pylsl, (pylsl.util.TimeoutError, pylsl.util.LostError)
        self._first_info = found
        self._name_is_shared = name.lower() not in ("", found.name().lower())
        info = self._connect(found)
        self._labels = _channel_field(info, "label")
        self.channels = relabel(self._labels, labels, self.name)
        samples = self._probe()
        electrodes = np.array([standard_name(channel) is not None for channel in self.channels])
        declared = _channel_field(info, "unit")[int(electrodes.argmax())]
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
        self._uid, self._guard, self._offset_at_s = found.uid(), TimestampCorrector(), -np.inf
        try:
            info = self._inlet.info(_TIMEOUT_S)
            self._inlet.open_stream(_TIMEOUT_S)
            self._offset_s = float(self._inlet.time_correction(_TIMEOUT_S))
        except self._lsl_errors as error:
            raise DeviceError(
                f"LSL {self.name} was found but does not answer.",
                "Restart its program, and check the firewall.",
            ) from error
        return info

    def reconnect(self) -> None:
        """Connect again to the stream of the same name and host, if it was lost or restarted."""
        first_info = self._first_info
        found = [
            info
            for info in self._pylsl.resolve_streams(_SEARCH_S / 2)
            if (info.name(), info.hostname()) == (first_info.name(), first_info.hostname())
            # Another stream of that name may be another person's.
            and (
                not self._name_is_shared
                or info.uid() == first_info.uid()
                or _same_source(info, first_info)
            )
        ]
        if len(found) != 1 or found[0].uid() == self._uid:
            return
        try:
            info = self._connect(found[0])
            same = (_channel_field(info, "label"), info.nominal_srate()) == (
                self._labels,
                self.rate_hz,
            )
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
                samples, stamps_s = self._inlet.pull_chunk(0.0, _MAX_CHUNK_SAMPLES)
                stamped = np.isfinite(stamps_s)
                return samples[stamped].T, stamps_s[stamped]
        except self._lsl_errors:  # A lost stream is silence, which the session watches for.
            self._uid = None
        return np.empty((len(self.channels), 0)), np.empty(0)

    def _probe(self) -> FloatArray:
        """Return the first samples, and tell by their age whether they are on LSL's clock."""
        pylsl = self._pylsl
        chunks: list[FloatArray] = []
        age_s = np.inf
        deadline_s = pylsl.local_clock() + _TIMEOUT_S
        while sum(chunk.shape[1] for chunk in chunks) < _PROBE_S * self.rate_hz:
            if pylsl.local_clock() > deadline_s:
                raise DeviceError(
                    f"LSL {self.name} sends few samples or none.",
                    "Start acquisition in its program.",
                )
            time.sleep(0.005)
            samples, stamps_s = self._pull()
            if stamps_s.size:
                chunks.append(samples)
                age_s = min(age_s, pylsl.local_clock() - stamps_s[-1] - self._offset_s)
        self._shift_s = float(age_s) if abs(age_s) > _FOREIGN_CLOCK_S else 0.0
        if self._shift_s:
            self.notes.append(
                f"The timestamps of {self.name} are not on LSL's clock, so they were aligned by "
                "arrival. For exact onsets, set its program to use LSL time."
            )
        return np.hstack(chunks)

    def start(self, now_s: float) -> None:
        """Discard what was sent before the session."""
        del now_s
        self._inlet.flush()

    def read(self, now_s: float) -> Chunk:
        """Return new samples, in microvolts, with their raw timestamps."""
        if self._inlet and now_s - self._offset_at_s >= _OFFSET_INTERVAL_S:
            self._offset_at_s = now_s
            with suppress(*self._lsl_errors):
                self._offset_s = float(self._inlet.time_correction(0.0))
        samples, stamps_s = self._pull()
        samples_uv = (samples * self._scale).astype(np.float32)
        offset_s, steps_before = self._offset_s + self._shift_s, self._guard.steps_back
        offset_s += self._guard.correction_s(stamps_s + offset_s, self._pylsl.local_clock())
        if steps_before < self._guard.steps_back <= _MAX_STEP_WARNINGS:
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
