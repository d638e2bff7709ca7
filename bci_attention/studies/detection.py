"""Whether one recording has a response at each of some frequencies."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from math import ceil
from typing import Final

import numpy as np
from scipy.stats import chi2

from bci_attention.arrays import FloatArray
from bci_attention.detection.default import line_p_value
from bci_attention.detection.detectors import DETECTORS, combine_harmonics
from bci_attention.detection.estimates import estimate
from bci_attention.detection.measurement import Measurement
from bci_attention.detection.measuring import STEPS, measure
from bci_attention.eeg.recording import Event
from bci_attention.eeg.stored import StoredRecording
from bci_attention.errors import InputError
from bci_attention.studies import detection_notes as say
from bci_attention.studies.detection_request import DEFAULT, DetectionRequest
from bci_attention.studies.detection_stretches import chosen_events, quiet_events, window_length_s
from bci_attention.studies.detection_tester import Montage, Tested, Tester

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
            f"--bipolar needs from 2 to {_MOST_BIPOLAR} electrodes that are not derivations, and "
            f"{len(plain)} of {source_name} are chosen. Change --channels, or leave it out."
        )
    return plain


def _harmonics(
    hz: float, request: DetectionRequest, most_hz: float, source_name: str
) -> list[float]:
    if hz * request.harmonics > most_hz:
        remedy = "a lower --frequency" if hz > most_hz else "fewer --harmonics"
        raise InputError(
            f"{source_name} is sampled too slowly for {hz * request.harmonics:g} Hz: the most is "
            f"{most_hz:.4g} Hz. Give {remedy}."
        )
    higher_hz = (hz * multiple for multiple in range(2, request.harmonics + 1))
    return [hz, *(one for one in higher_hz if not say.on_mains(one))]


def _checked(measured: Measurement, request: DetectionRequest, source_name: str) -> Measurement:
    if len(measured.channels) < 1 + request.bipolar or not measured.values.size:
        raise InputError(
            f"The chosen part of {source_name} has no whole window that is not flat, railed, lost "
            "or marked bad. Choose other --channels, another stretch or a shorter --window."
        )
    if len(measured.values) * len(measured.fit.steps) < 3:
        raise InputError(
            f"The chosen part of {source_name} is too short to measure the noise beside "
            f"{measured.fit.frequency_hz:g} Hz. Choose a longer stretch."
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
