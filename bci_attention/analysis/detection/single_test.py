"""Whether one recording has a response at each of some frequencies."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, islice
from math import ceil
from typing import Final, Self

import numpy as np
from scipy.linalg import qr
from scipy.stats import chi2

from bci_attention.analysis.detection import request as say
from bci_attention.analysis.detection.inputs import chosen_events, quiet_events, window_length_s
from bci_attention.analysis.detection.request import DEFAULT, NEIGHBOURS, DetectionRequest
from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.coherence import independent_series
from bci_attention.detection.critical_values import (
    Null,
    check_size,
    exact_null,
    fit_noise,
    simulated_null,
)
from bci_attention.detection.default import Finding, find_response, line_p_value
from bci_attention.detection.detectors import DETECTORS, Detector, combine_harmonics
from bci_attention.detection.measurement import STEPS, Measurement, measure
from bci_attention.detection.neighbours import estimate
from bci_attention.eeg.recording import Event, StoredRecording
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option

_MOST_SIMULATED: Final = 10**10
"""Values for one frequency: a few minutes' work."""


@dataclass(frozen=True, eq=False)
class Montage:
    """The channels that are reported, each a row of weights on those that were measured."""

    names: tuple[str, ...]
    weights: FloatArray

    @classmethod
    def of(cls, channels: tuple[str, ...], *, bipolar: bool) -> Self:
        """Return the channels themselves, or every pair, beginning with the first's."""
        own = np.eye(len(channels))
        if not bipolar:
            return cls(channels, own)
        pairs = list(combinations(range(len(channels)), 2))
        names = tuple(f"{channels[first]}-{channels[second]}" for first, second in pairs)
        return cls(names, np.array([own[first] - own[second] for first, second in pairs]))


@dataclass(frozen=True, eq=False)
class Tested:
    """A single-channel detector has a value for each channel, and any other has one."""

    statistics: FloatArray
    p_values: FloatArray
    critical_values: FloatArray | None = None
    finding: Finding | None = None
    notes: tuple[str, ...] = ()


@dataclass
class Tester:
    """Applies a request's detector, and remembers the simulations that can be used again."""

    request: DetectionRequest
    _independent: dict[tuple[int, int], Null] = field(default_factory=dict)

    def __call__(self, measurement: Measurement) -> Tested:
        """Test a measurement that has some windows."""
        montage = Montage.of(measurement.channels, bipolar=self.request.bipolar)
        if self.request.detector != DEFAULT:
            return self._published(DETECTORS[self.request.detector], measurement, montage.weights)
        if self.request.bipolar:
            # The first electrode's derivations span all the others.
            count = len(measurement.channels) - 1
            measurement = measurement.mixed(montage.weights[:count], montage.names[:count])
        finding = find_response(measurement)
        return Tested(np.array([finding.statistic]), np.array([finding.p_value]), finding=finding)

    def _published(self, detector: Detector, measured: Measurement, weights: FloatArray) -> Tested:
        if detector.windows_a_channel:
            weights = _independent_rows(detector, measured, weights)
        values = weights @ self._values(detector, measured)
        check_size(detector, len(weights), values.shape[1])
        parts = weights[:, np.newaxis] if detector.single_channel else weights[np.newaxis]
        source = self.request.source
        # Only an autoregression can tell one lone channel from another.
        own = source == "var" or not detector.single_channel
        nulls = [
            self._null(detector, measured, part, values.shape[1], len(parts) if own else 1)
            for part in (parts if own else parts[:1])
        ]
        statistics, level = (
            np.atleast_1d(detector.statistic(values)),
            self.request.alpha / len(parts),
        )
        shares = np.split(statistics, len(nulls))
        p_values = [null.p_value(share) for null, share in zip(nulls, shares, strict=True)]
        critical = np.resize([null.critical_value(level) for null in nulls], statistics.size)
        if not np.isfinite(critical).all():
            raise InputError(
                Message(
                    "{} {} is too few for {} channels tested one by one.",
                    Option.RECORDS,
                    self.request.records,
                    len(parts),
                ),
                Message("Raise it, or use fewer {}.", Option.CHANNELS),
            )
        notes = self._notes(detector, parts.shape[1], len(measured.values))
        return Tested(statistics, np.concatenate(p_values), critical, notes=notes)

    def _values(self, detector: Detector, measured: Measurement) -> ComplexArray:
        if detector.takes == "windows":
            return measured.windows
        neighbours = self.request.neighbours or NEIGHBOURS
        bins = measured.bins(neighbours)
        if bins.shape[1] <= neighbours:
            raise InputError(
                f"{measured.span_s:.3g} s has only {bins.shape[1] - 1} usable bins beside "
                f"{measured.fit.frequency_hz:g} Hz.",
                Message("Give fewer {}, or a longer stretch.", Option.NEIGHBOURS),
            )
        return bins

    def _null(
        self, detector: Detector, measured: Measurement, weights: FloatArray, size: int, times: int
    ) -> Null:
        request, channels = self.request, len(weights)
        if request.source == "exact":
            return exact_null(detector, channels, size)
        if (channels, size) in self._independent:
            return self._independent[channels, size]
        # Only an autoregression needs a new draw for every record.
        length = max(size, len(measured.values)) if request.source == "var" else size // 8 + 1
        if (most := _MOST_SIMULATED // (times * channels * length)) < request.records:
            raise InputError(
                f"Simulating {request.records:,} records of this size would take too long.",
                Message(
                    "Give {} {} or fewer, fewer {}, or a longer {}.",
                    Option.RECORDS,
                    most,
                    Option.CHANNELS,
                    Option.WINDOW,
                ),
            )
        correlation = None
        if measured.covariance is not None:
            covariance = weights @ measured.covariance @ weights.T
            sizes = np.sqrt(np.maximum(np.diag(covariance), 1e-30))
            correlation = covariance / np.outer(sizes, sizes)
        windows = weights @ measured.windows
        if request.source != "independent":
            _check_fit(request, *windows.shape)
        noise = fit_noise(request.source, windows, correlation=correlation, order=request.order)
        null = simulated_null(detector, noise, size, records=request.records, seed=request.seed)
        if request.source == "independent":
            self._independent[channels, size] = null
        return null

    def _notes(self, detector: Detector, channels: int, windows: int) -> tuple[str, ...]:
        source, order = self.request.source, self.request.order or 0
        if detector.assumes_independence and channels > 1 and source in ("exact", "independent"):
            return (
                Message(
                    "The {} critical value of {} assumes independent channels. EEG "
                    "channels are correlated, so false positives will be above the level. "
                    "{} cholesky-frequency allows for that.",
                    source,
                    detector.name,
                    Option.CRITICAL,
                ),
            )
        if order and windows < 2 * (order + 1) * channels:
            return (
                Message(
                    "An autoregression of order {} fits so few windows too closely, so "
                    "false positives may be far above the level. Leave out {} to have it "
                    "chosen.",
                    order,
                    Option.ORDER,
                ),
            )
        return ()


def _independent_rows(detector: Detector, measured: Measurement, weights: FloatArray) -> FloatArray:
    """Return as many of the montage's channels as have anything of their own."""
    weights = weights[: len(measured.channels)]
    # The neighbours show the rank even where the windows are fewer than the channels.
    series = weights @ measured.values[:, :3].reshape(-1, len(measured.channels)).T
    rank = len(independent_series(series))
    check_size(detector, rank, len(measured.values))
    return np.asarray(weights[np.sort(qr(series.T, mode="r", pivoting=True)[1][:rank])])


def _check_fit(request: DetectionRequest, channels: int, windows: int) -> None:
    if windows < (least := (request.order or 0) + 2):
        raise InputError(
            Message(
                "{} {} needs at least {} windows, and there are {}.",
                Option.CRITICAL,
                request.source,
                least,
                windows,
            ),
            Message("Give a shorter {}, or a longer stretch.", Option.WINDOW),
        )
    if (request.order or 0) * channels > 2000:
        raise InputError(
            Message("{} {} is too high for {} channels.", Option.ORDER, request.order, channels),
            Message("Lower it, or use fewer {}.", Option.CHANNELS),
        )


_QUIET_LEVEL: Final = 0.01
_MOST_BIPOLAR: Final = 64


@dataclass(frozen=True)
class ChannelResult:
    """The last four are a single-channel detector's. Only ``p_value`` is not corrected."""

    channel: str
    amplitude_uv: float
    phase_deg: float | None
    noise_uv: float
    statistic: float | None = None
    critical_value: float | None = None
    p_value: float | None = None
    detected: bool | None = None


@dataclass(frozen=True)
class FrequencyResult:
    """``detected`` is true exactly when ``p_value`` is at most the level."""

    frequency_hz: float
    detected: bool
    p_value: float
    statistic: float
    critical_value: float | None
    detector: str
    critical_source: str
    harmonics_hz: tuple[float, ...]
    """Those that were combined. The counts and sizes below are the first one's."""
    window_s: float
    windows: int
    rejected_windows: int
    trials: int
    rejected_trials: int
    seconds: float
    rejected_seconds: float
    best: ChannelResult
    channels: tuple[ChannelResult, ...]


@dataclass(frozen=True)
class Detections:
    """A result for each frequency, in the order asked, and what to tell the user besides."""

    results: tuple[FrequencyResult, ...]
    notes: tuple[str, ...]


def detect_responses(
    recording: StoredRecording,
    rows: Sequence[int],
    request: DetectionRequest,
    source_name: str,
    *,
    file_rate_hz: float,
    sample_at: Callable[[float], float] | None = None,
) -> Detections:
    """Test each frequency. The request's times are on the clock that the file states.

    ``sample_at`` places a stretch's times in a recording whose gaps have been filled.
    """
    events = chosen_events(recording, request, source_name, file_rate_hz, sample_at)
    window_s = window_length_s(events, request, source_name)
    rows = _electrodes(recording, rows, source_name) if request.bipolar else rows
    families = [
        _harmonics(hz, request, recording.rate_hz / 2 - 1 / window_s, source_name)
        for hz in dict.fromkeys(request.frequencies_hz)
    ]
    all_hz = [hz for family in families for hz in family]
    trial_windows = max(np.median([event.duration_s for event in events]) / window_s, 1)
    measurements = measure(
        recording,
        rows,
        events,
        all_hz,
        window_s,
        resample=request.resample,
        tapered=request.tapered,
        steps=STEPS + ceil((request.neighbours or 0) / trial_windows),
        covariance=request.source == "cholesky-time",
    )
    tester, results, notes = Tester(request), [], list(say.request_notes(request, window_s))
    for family in families:
        measured = [
            _checked(one, request, source_name) for one in islice(measurements, len(family))
        ]
        measured = _on_shared_channels(measured)
        tested = [tester(one) for one in measured]
        results.append(result := _result(request, len(events), measured, tested))
        notes += tested[0].notes
        notes += say.frequency_notes(measured[0], recording.rate_hz, detected=result.detected)
        if len(family) < request.harmonics:
            notes.append(f"Harmonics of {family[0]:g} Hz that lie on mains are left out.")
        if result.detected and tested[0].finding:
            notes += say.finding_notes(family[0], tested[0].finding)
    if results[0].best.p_value is not None and len(results[0].channels) > 1:
        notes.append("Each channel is tested alone, and decisions are corrected for their number.")
    found = {result.frequency_hz: result.detected for result in results}
    notes += quiet_notes(recording, rows, events, window_s, request, found)
    return Detections(tuple(results), tuple(dict.fromkeys(notes)))


def _electrodes(recording: StoredRecording, rows: Sequence[int], source_name: str) -> list[int]:
    plain = [row for row in rows if "-" not in recording.channels[row]]
    if not 2 <= len(plain) <= _MOST_BIPOLAR:
        raise InputError(
            Message(
                "{} needs from 2 to {} electrodes that are not derivations, and {} of {} are "
                "chosen. Change {}, or leave it out.",
                Option.BIPOLAR,
                _MOST_BIPOLAR,
                len(plain),
                source_name,
                Option.CHANNELS,
            )
        )
    return plain


def _harmonics(
    hz: float, request: DetectionRequest, most_hz: float, source_name: str
) -> list[float]:
    if hz * request.harmonics > most_hz:
        remedy = (
            Message("a lower {}", Option.FREQUENCIES)
            if hz > most_hz
            else Message("fewer {}", Option.HARMONICS)
        )
        raise InputError(
            f"{source_name} is sampled too slowly for {hz * request.harmonics:g} Hz: the most is "
            f"{most_hz:.4g} Hz.",
            f"Give {remedy}.",
        )
    higher_hz = (hz * multiple for multiple in range(2, request.harmonics + 1))
    return [hz, *(one for one in higher_hz if not say.on_mains(one))]


def _checked(measured: Measurement, request: DetectionRequest, source_name: str) -> Measurement:
    if len(measured.channels) < 1 + request.bipolar or not measured.values.size:
        raise InputError(
            f"The chosen part of {source_name} has no whole window that is not flat, railed, "
            "lost or marked bad.",
            Message(
                "Choose other {}, another stretch or a shorter {}.", Option.CHANNELS, Option.WINDOW
            ),
        )
    if len(measured.values) * len(measured.fit.steps) < 3:
        raise InputError(
            f"The chosen part of {source_name} is too short to measure the noise beside "
            f"{measured.fit.frequency_hz:g} Hz.",
            "Choose a longer stretch.",
        )
    return measured


def _on_shared_channels(measured: Sequence[Measurement]) -> list[Measurement]:
    shared = set.intersection(*(set(one.channels) for one in measured))
    return [
        one.of_channels([at for at, name in enumerate(one.channels) if name in shared])
        for one in measured
    ]


def _combined(tested: Sequence[Tested], alpha: float) -> Tested:
    if len(tested) == 1:
        return tested[0]
    statistics, p_values = combine_harmonics(np.stack([one.p_values for one in tested], axis=-1))
    critical = chi2.isf(alpha / p_values.size, 2 * len(tested))
    return Tested(statistics, p_values, np.full(p_values.size, critical), tested[0].finding)


def _result(
    request: DetectionRequest,
    trials: int,
    measured: Sequence[Measurement],
    tested: Sequence[Tested],
) -> FrequencyResult:
    first, whole = measured[0], _combined(tested, request.alpha)
    corrected = np.minimum(whole.p_values * whole.p_values.size, 1)
    least = int(np.argmin(whole.p_values))
    detected = bool(corrected[least] <= request.alpha)
    montage = Montage.of(first.channels, bipolar=request.bipolar)
    shape = (whole.finding.runs, whole.finding.offset_hz) if detected and whole.finding else ()
    sizes = estimate(first, montage.weights, *shape)
    alone = request.detector != DEFAULT and DETECTORS[request.detector].single_channel
    channels = tuple(
        ChannelResult(
            name,
            float(sizes.amplitudes_uv[at]),
            _item(sizes.phases_deg, at),
            float(sizes.noises_uv[at]),
            _item(whole.statistics, at) if alone else None,
            _item(whole.critical_values, at) if alone else None,
            _item(whole.p_values, at) if alone else None,
            bool(corrected[at] <= request.alpha) if alone else None,
        )
        for at, name in enumerate(montage.names)
    )
    clearest = int(np.argmax(sizes.amplitudes_uv / np.maximum(sizes.noises_uv, 1e-30)))
    window_s, used = first.fit.window_s, np.unique(first.trials).size
    return FrequencyResult(
        frequency_hz=first.fit.frequency_hz,
        detected=detected,
        p_value=float(corrected[least]),
        statistic=float(whole.statistics[least]),
        critical_value=_item(whole.critical_values, least),
        detector=request.detector,
        critical_source=request.source,
        harmonics_hz=tuple(one.fit.frequency_hz for one in measured),
        window_s=window_s,
        windows=len(first.values),
        rejected_windows=first.rejected,
        trials=used,
        rejected_trials=trials - used,
        seconds=len(first.values) * window_s,
        rejected_seconds=first.rejected * window_s,
        best=channels[least if alone else clearest],
        channels=channels,
    )


def _item(values: FloatArray | None, at: int) -> float | None:
    return None if values is None else float(values[at])


def quiet_notes(
    recording: StoredRecording,
    rows: Sequence[int],
    events: Sequence[Event],
    window_s: float,
    request: DetectionRequest,
    found: Mapping[float, bool],
) -> Iterator[str]:
    """Look for a line in what was not tested, at each frequency that was found."""
    if not any(found.values()):
        return
    if not (quiet := quiet_events(recording, events, window_s)):
        yield "No part of the recording is left untested, so interference could not be looked for."
        return
    measurements = measure(recording, rows, quiet, list(found), window_s, tapered=True)
    for (hz, detected), measured in zip(found.items(), measurements, strict=True):
        if not (detected and measured.values.size):
            continue
        if (p_value := line_p_value(measured)) < _QUIET_LEVEL:
            seconds = len(measured.values) * window_s
            yield say.quiet_note(hz, p_value, seconds, request)
