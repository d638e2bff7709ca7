"""A single test of one recording, for a steady-state response at each of some frequencies.

Each frequency and its harmonics are measured over all the chosen EEG, tested, and combined into
one result. Warnings then say what else could lie at the frequency: mains, the alpha rhythm, or a
line that is also there outside the tested part.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice, product
from math import ceil
from typing import TYPE_CHECKING, Final

import numpy as np
from scipy.special import chdtri

from bci_attention.analysis.detection.inputs import quiet_epochs, select_epochs, window_length_s
from bci_attention.analysis.detection.request import DetectionRequest, multiple_frequency_warnings
from bci_attention.arrays import FloatArray
from bci_attention.detection.default import (
    ALPHA_BAND_HZ,
    DefaultResult,
    find_response,
    line_p_value,
)
from bci_attention.detection.detectors import DEFAULT, DETECTORS, combine_harmonics
from bci_attention.detection.measurement import WINDOW_BINS, Measurement, measure
from bci_attention.detection.neighbours import estimate_amplitudes
from bci_attention.eeg.recording import Event, LazyRecording
from bci_attention.eeg.windows import MAINS_HZ
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, format_p, listed

if TYPE_CHECKING:
    from bci_attention.analysis.detection.published_tests import PublishedTest

_MAX_BIPOLAR_ELECTRODES: Final = 64
"""They make 2,016 derivations."""
_INTERFERENCE_ALPHA: Final = 0.01
"""The significance level for a line outside the tested part of the recording."""
_MAINS_TOLERANCE_HZ: Final = 0.3
"""A frequency this close to mains, or to a harmonic or an alias of it, lies on it."""
_ALIASED_HARMONICS: Final = 5
"""Aliases of mains are looked for up to this multiple of its frequency."""


@dataclass(frozen=True)
class ChannelResult:
    """One channel at one frequency. The fields are keys of the JSON.

    Attributes
    ----------
    channel : str
    amplitude_uv, phase_deg, noise_uv : float
        As in `neighbours.Amplitudes`. The phase is None if it does not hold throughout.
    statistic, critical_value, p_value, detected
        The channel's own test, if the detector is a single-channel one. The critical value and
        the decision are corrected for the number of channels, and the p-value is not.
    """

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
    """The test of one frequency. The fields are keys of the JSON.

    ``detected`` is true exactly when ``p_value`` is at most the level. ``harmonics_hz`` are the
    frequencies that were combined; the counts and the amplitudes are those of the first. ``best``
    is the channel with the least p-value or, if the channels were tested together, with the
    highest ratio of amplitude to noise.
    """

    frequency_hz: float
    detected: bool
    p_value: float
    statistic: float
    critical_value: float | None
    detector: str
    critical_source: str
    harmonics_hz: tuple[float, ...]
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
class SingleTestResults:
    """A result for each frequency, in the order asked, and the warnings for the user."""

    results: tuple[FrequencyResult, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What any detector gives for one frequency.

    The arrays have shape (n_tests,): a value for each channel from a single-channel detector, and
    one value from any other. The default detector has no critical value, but adds its own result.
    """

    statistics: FloatArray
    p_values: FloatArray
    critical_values: FloatArray | None = None
    default_result: DefaultResult | None = None
    warnings: tuple[str, ...] = ()


class Tester:
    """Applies a request's detector to one measurement after another."""

    def __init__(self, request: DetectionRequest) -> None:
        self.request = request

    def __call__(self, measurement: Measurement) -> Outcome:
        """Test a measurement that has at least one window."""
        names, montage = _montage(measurement.channels, bipolar=self.request.bipolar)
        if self.request.detector != DEFAULT:
            test = self._published_test(measurement, montage)
            return Outcome(
                test.statistics, test.p_values, test.critical_values, None, test.warnings
            )
        if self.request.bipolar:
            # The first electrode's derivations span all the others.
            rank = len(measurement.channels) - 1
            measurement = measurement.of_derivations(montage[:rank], names[:rank])
        result = find_response(measurement)
        return Outcome(np.array([result.statistic]), np.array([result.p_value]), None, result)

    @cached_property
    def _published_test(self) -> "PublishedTest":
        # The default detector starts sooner without the code for critical values.
        from bci_attention.analysis.detection.published_tests import PublishedTest

        return PublishedTest(self.request)


def detect_responses(
    recording: LazyRecording,
    rows: Sequence[int],
    request: DetectionRequest,
    source_name: str,
    *,
    file_rate_hz: float,
    sample_at: Callable[[float], float] | None = None,
) -> SingleTestResults:
    """Test each frequency once, on all the EEG that the request chooses.

    Parameters
    ----------
    recording : StoredRecording
    rows : sequence of int
        The indices of the channels to test.
    request : DetectionRequest
    source_name : str
        The file's name, for messages.
    file_rate_hz : float
        The sampling rate that the file states. The request's times are on that clock.
    sample_at : callable, optional
        Gives the sample at a time in seconds, in a recording whose gaps have been filled.

    Raises
    ------
    InputError
        If the recording cannot be tested as asked.
    """
    events = select_epochs(recording, request, source_name, file_rate_hz, sample_at)
    window_s = window_length_s(events, request, source_name)
    if request.bipolar:
        rows = _rows_for_bipolar(recording, rows, source_name)
    highest_hz = recording.rate_hz / 2 - 1 / window_s
    harmonic_series = [
        _harmonics_hz(hz, request.harmonics, highest_hz, source_name)
        for hz in dict.fromkeys(request.frequencies_hz)
    ]
    windows_per_trial = max(np.median([event.duration_s for event in events]) / window_s, 1)
    all_measurements = measure(
        recording,
        rows,
        events,
        [hz for harmonics_hz in harmonic_series for hz in harmonics_hz],
        window_s,
        resample=request.resample,
        tapered=request.tapered,
        max_bins=WINDOW_BINS + ceil((request.neighbours or 0) / windows_per_trial),
        covariance=request.critical_source == "cholesky-time",
    )

    tester, results = Tester(request), []
    warnings = list(multiple_frequency_warnings(request, window_s))
    for harmonics_hz in harmonic_series:
        measurements = list(islice(all_measurements, len(harmonics_hz)))
        for measurement in measurements:
            _check_testable(measurement, request, source_name)
        measurements = _on_shared_channels(measurements)
        outcomes = [tester(measurement) for measurement in measurements]
        outcome = _combine(outcomes, request.alpha)
        result = _frequency_result(request, len(events), measurements, outcome)
        results.append(result)
        warnings += outcomes[0].warnings
        warnings += _frequency_warnings(measurements[0], recording.rate_hz, result.detected)
        if len(harmonics_hz) < request.harmonics:
            warnings.append(f"Harmonics of {harmonics_hz[0]:g} Hz that lie on mains are left out.")
        if result.detected and outcome.default_result:
            warnings += _not_locked_warnings(harmonics_hz[0], outcome.default_result)

    if _tests_each_channel(request) and len(results[0].channels) > 1:
        warnings.append(
            "Each channel is tested alone, and decisions are corrected for their number."
        )
    detected = {result.frequency_hz: result.detected for result in results}
    warnings += interference_warnings(recording, rows, events, window_s, request, detected)
    return SingleTestResults(tuple(results), tuple(dict.fromkeys(warnings)))


def _rows_for_bipolar(recording: LazyRecording, rows: Sequence[int], source_name: str) -> list[int]:
    """Return the rows that are single electrodes, from which derivations can be made."""
    electrodes = [row for row in rows if "-" not in recording.channels[row]]
    if not 2 <= len(electrodes) <= _MAX_BIPOLAR_ELECTRODES:
        raise InputError(
            Message(
                "{} needs from 2 to {} electrodes that are not derivations, and {} of {} are "
                "chosen.",
                Option.BIPOLAR,
                _MAX_BIPOLAR_ELECTRODES,
                len(electrodes),
                source_name,
            ),
            Message("Change {}, or leave it out.", Option.CHANNELS),
        )
    return electrodes


def _montage(channels: tuple[str, ...], *, bipolar: bool) -> tuple[tuple[str, ...], FloatArray]:
    """Return the reported channels' names, and their weights of shape (n_reported, n_channels).

    They are the channels themselves or every pair, beginning with the first channel's pairs.
    """
    identity = np.eye(len(channels))
    if not bipolar:
        return channels, identity
    pairs = list(combinations(range(len(channels)), 2))
    names = tuple(f"{channels[first]}-{channels[second]}" for first, second in pairs)
    return names, np.array([identity[first] - identity[second] for first, second in pairs])


def _harmonics_hz(hz: float, n_harmonics: int, highest_hz: float, source_name: str) -> list[float]:
    """Return a frequency, and those of its harmonics that do not lie on mains."""
    if hz * n_harmonics > highest_hz:
        if hz > highest_hz:
            remedy = Message("Give a lower {}.", Option.FREQUENCIES)
        else:
            remedy = Message("Give fewer {}.", Option.HARMONICS)
        raise InputError(
            f"{source_name} is sampled too slowly for {hz * n_harmonics:g} Hz: the most is "
            f"{highest_hz:.4g} Hz.",
            remedy,
        )
    multiples_hz = (hz * multiple for multiple in range(2, n_harmonics + 1))
    return [hz, *(multiple_hz for multiple_hz in multiples_hz if not _mains_line(multiple_hz))]


def _check_testable(measurement: Measurement, request: DetectionRequest, source_name: str) -> None:
    min_channels = 2 if request.bipolar else 1
    if len(measurement.channels) < min_channels or not measurement.values.size:
        raise InputError(
            f"The chosen part of {source_name} has no whole window that is not flat, railed, "
            "lost or marked bad.",
            Message(
                "Choose other {}, another stretch or a shorter {}.", Option.CHANNELS, Option.WINDOW
            ),
        )
    n_windows, n_bins, _ = measurement.values.shape
    if n_windows * n_bins < 3:
        raise InputError(
            f"The chosen part of {source_name} is too short to measure the noise beside "
            f"{measurement.fit.frequency_hz:g} Hz.",
            "Choose a longer stretch.",
        )


def _on_shared_channels(measurements: Sequence[Measurement]) -> list[Measurement]:
    """Keep the channels that no harmonic's measurement has dropped."""
    shared = set.intersection(*(set(each.channels) for each in measurements))
    return [
        each.of_channels([index for index, name in enumerate(each.channels) if name in shared])
        for each in measurements
    ]


def _combine(outcomes: Sequence[Outcome], alpha: float) -> Outcome:
    """Combine the outcomes of a frequency's harmonics by Fisher's method."""
    if len(outcomes) == 1:
        return outcomes[0]
    statistics, p_values = combine_harmonics(np.stack([o.p_values for o in outcomes], axis=-1))
    critical_values = np.full(p_values.size, chdtri(2 * len(outcomes), alpha / p_values.size))
    return Outcome(statistics, p_values, critical_values, outcomes[0].default_result)


def _tests_each_channel(request: DetectionRequest) -> bool:
    return request.detector != DEFAULT and DETECTORS[request.detector].single_channel


def _frequency_result(
    request: DetectionRequest, n_trials: int, measurements: Sequence[Measurement], outcome: Outcome
) -> FrequencyResult:
    fundamental = measurements[0]
    bonferroni_p = np.minimum(outcome.p_values * outcome.p_values.size, 1)
    best_test = int(np.argmin(outcome.p_values))
    detected = bool(bonferroni_p[best_test] <= request.alpha)

    names, montage = _montage(fundamental.channels, bipolar=request.bipolar)
    if detected and (response := outcome.default_result):
        sizes = estimate_amplitudes(fundamental, montage, response.segments, response.offset_hz)
    else:
        sizes = estimate_amplitudes(fundamental, montage)
    each_channel = _tests_each_channel(request)
    channels = tuple(
        ChannelResult(
            channel=name,
            amplitude_uv=float(sizes.amplitudes_uv[index]),
            phase_deg=_item(sizes.phases_deg, index),
            noise_uv=float(sizes.noises_uv[index]),
            statistic=_item(outcome.statistics, index) if each_channel else None,
            critical_value=_item(outcome.critical_values, index) if each_channel else None,
            p_value=_item(outcome.p_values, index) if each_channel else None,
            detected=bool(bonferroni_p[index] <= request.alpha) if each_channel else None,
        )
        for index, name in enumerate(names)
    )
    highest_snr = int(np.argmax(sizes.amplitudes_uv / np.maximum(sizes.noises_uv, 1e-30)))

    window_s, n_trials_used = fundamental.fit.window_s, np.unique(fundamental.trials).size
    return FrequencyResult(
        frequency_hz=fundamental.fit.frequency_hz,
        detected=detected,
        p_value=float(bonferroni_p[best_test]),
        statistic=float(outcome.statistics[best_test]),
        critical_value=_item(outcome.critical_values, best_test),
        detector=request.detector,
        critical_source=request.critical_source,
        harmonics_hz=tuple(measurement.fit.frequency_hz for measurement in measurements),
        window_s=window_s,
        windows=len(fundamental.values),
        rejected_windows=fundamental.rejected,
        trials=n_trials_used,
        rejected_trials=n_trials - n_trials_used,
        seconds=len(fundamental.values) * window_s,
        rejected_seconds=fundamental.rejected * window_s,
        best=channels[best_test if each_channel else highest_snr],
        channels=channels,
    )


def _item(values: FloatArray | None, index: int) -> float | None:
    return None if values is None else float(values[index])


def interference_warnings(
    recording: LazyRecording,
    rows: Sequence[int],
    events: Sequence[Event],
    window_s: float,
    request: DetectionRequest,
    detected: Mapping[float, bool],
) -> Iterator[str]:
    """Warn of each detected frequency that also has a line outside the tested ``events``.

    ``detected`` says, for every tested frequency in Hz, whether a response was found.
    """
    if not any(detected.values()):
        return
    untested = quiet_epochs(recording, events, window_s)
    if not untested:
        yield "No part of the recording is left untested, so interference could not be looked for."
        return
    tested_part = "stretch" if request.event is None else "trials"
    measurements = measure(recording, rows, untested, list(detected), window_s, tapered=True)
    for hz, measurement in zip(detected, measurements, strict=True):
        if not (detected[hz] and measurement.values.size):
            continue
        p_value = line_p_value(measurement)
        if p_value < _INTERFERENCE_ALPHA:
            yield (
                f"There is also a line at {hz:g} Hz in {len(measurement.values) * window_s:.0f} s "
                f"outside the tested {tested_part} ({format_p(p_value)}). If the sound was off "
                "then, this is interference and not a response. If it was on, that is to be "
                "expected."
            )


def _frequency_warnings(measurement: Measurement, rate_hz: float, detected: bool) -> Iterator[str]:
    """Say which channels were dropped, and what else could lie at the frequency."""
    hz = measurement.fit.frequency_hz
    if measurement.dropped:
        yield f"Left out as flat, railed or lost for too long: {listed(measurement.dropped)}."
    if line := _mains_line(hz):
        yield f"{hz:g} Hz lies on {line}, which no test can tell from a response."
    elif detected and (line := _aliased_mains_line(hz, rate_hz)):
        yield f"{hz:g} Hz is also where {line} falls when it is sampled at this rate."
    if detected and ALPHA_BAND_HZ[0] < hz < ALPHA_BAND_HZ[1]:
        yield f"{hz:g} Hz lies in the alpha band, whose rhythm can pass for a response."


def _not_locked_warnings(hz: float, response: DefaultResult) -> Iterator[str]:
    """Say how a response that the default detector found differs from a phase-locked one."""
    if response.offset_hz:
        yield Message(
            "The line tested at {:g} Hz is strongest at {:.3f} Hz, where its amplitude is given. "
            "The amplifier's clock may be off (see {}), or the line may be something else.",
            hz,
            hz + response.offset_hz,
            Option.RATE,
        )
    elif response.segments[-1] > 0:
        yield (
            f"At {hz:g} Hz the evidence is from power, not from one phase throughout, so no phase "
            "is given."
        )


def _mains_line(hz: float) -> str | None:
    """Name the mains line or harmonic that a frequency lies on, if any."""
    for mains_hz in MAINS_HZ:
        multiple = round(hz / mains_hz)
        if multiple and abs(hz - multiple * mains_hz) <= _MAINS_TOLERANCE_HZ:
            return f"{mains_hz} Hz mains" if multiple == 1 else f"a harmonic of {mains_hz} Hz mains"
    return None


def _aliased_mains_line(hz: float, rate_hz: float) -> str | None:
    """Name the harmonic of mains whose alias a frequency lies on, if any."""
    for multiple, mains_hz in product(range(1, _ALIASED_HARMONICS + 1), MAINS_HZ):
        line_hz = multiple * mains_hz
        alias_hz = abs(line_hz - rate_hz * round(line_hz / rate_hz))
        if abs(alias_hz - hz) <= _MAINS_TOLERANCE_HZ:
            return f"the {line_hz} Hz harmonic of {mains_hz} Hz mains"
    return None
