"""Reading epochs from their recordings on demand, and turning one back into a decoder's trial."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from pathlib import Path
from typing import Any, Final, Self

import numpy as np
from scipy.signal import butter, sosfiltfilt

from bci_attention.analysis.batch import ReadOptions
from bci_attention.arrays import FloatArray
from bci_attention.decoding.erp_epochs import PULSE_EPOCH_S
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.pipeline import OnlinePipeline, PulsePipeline, TrialPipeline
from bci_attention.decoding.trial import Trial
from bci_attention.eeg.electrodes import channel_rows
from bci_attention.eeg.gaps import fill_missing
from bci_attention.eeg.montage import Montage
from bci_attention.eeg.recording import Event, LazyRecording, Recording, needs_downsampling
from bci_attention.errors import InputError
from bci_attention.io.raw_path import full_name
from bci_attention.io.readers import bids_session_number, identify_participant
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import CALIBRATION, OPEN_TRIAL
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.tasks.marked_pulses import no_tones_error
from bci_attention.tasks.registry import trial_task_of

_SETTLING_PERIODS: Final = 3
"""A filter is given so many periods of its lower edge on each side of an epoch."""
_MAX_SETTLING_S: Final = 30
VOLTS_PER_UV: Final = 1e-6


@dataclass(frozen=True, eq=False)
class EpochSource:
    """What is kept of a recording once its trials are found. It holds no samples and no file.

    Attributes
    ----------
    path : Path
    paradigm : Paradigm
        The settings that it is read with.
    montage : Montage
        Gives the reference and any derivations.
    channels : tuple of str
        Its EEG channels after the montage.
    positions_m : mapping of str to tuple of float
        The positions that the file gives for any of them.
    rate_hz : float
    columns : mapping
        The metadata that all its epochs share.
    trials, calibrations : mapping of int to Event
        Each trial and any calibration that it is compared with, by the trial's number.
    markers : mapping of int to tuple of Event
        The events around each trial, among them its pulses.
    no_tones : str or None
        Why its steady-state responses cannot be decoded, if that is so.
    unknown_sounds : bool
        As for `OnlinePipeline`.
    """

    path: Path
    paradigm: Paradigm
    montage: Montage
    channels: tuple[str, ...]
    positions_m: Mapping[str, tuple[float, ...]]
    rate_hz: float
    columns: Mapping[str, Any]
    trials: Mapping[int, Event]
    calibrations: Mapping[int, Event]
    markers: Mapping[int, tuple[Event, ...]]
    no_tones: str | None
    unknown_sounds: bool


def find_trials(options: ReadOptions, warn: Callable[[Path, str], None], path: Path) -> EpochSource:
    """Go through a recording as `analyze` does, so that its trials have the same numbers."""
    saved, paradigm = options.open_trials(path)
    task, recording = trial_task_of(saved, paradigm), saved.recording
    analyzer = task.analyze(saved, {}, extra_inputs=Inputs(0))
    for text in analyzer.notes:
        warn(path, text)
    pipeline, provenance = analyzer.pipeline, saved.provenance
    trials = {outcome.number: outcome.listening.event for outcome in pipeline.outcomes}
    if not trials:  # A conversation without practice has only its rounds.
        rounds = [event for event in recording.events if event.label == OPEN_TRIAL]
        trials = dict(enumerate(rounds, start=1))
    if not trials:
        raise InputError(f"{path.name} has no trial.", "Leave it out.")
    no_tones = task.why_no_tones(saved)
    calibrations = {} if no_tones else {o.number: o.calibration.event for o in pipeline.outcomes}
    session = provenance.session if provenance else bids_session_number(path)
    columns = {
        "participant": identify_participant(path)[1],
        "session": 1 if session is None else session,
        "condition": provenance.condition if provenance else None,
        "simulated": bool(saved.listener),
        "recording": full_name(path),
    }
    channels = tuple(dict.fromkeys((*pipeline.eeg_channels, *pipeline.channels)))
    referenced = pipeline.montage.apply_lazy(recording)
    return EpochSource(
        path.absolute(),
        paradigm,
        pipeline.montage,
        channels,
        {one.name: one.position_m for one in saved.channels if one.position_m},
        recording.rate_hz,
        columns,
        trials,
        calibrations,
        {number: _markers_around(referenced, channels, trial) for number, trial in trials.items()},
        no_tones,
        unknown_sounds=bool(pipeline.tail_s),
    )


def _markers_around(
    recording: LazyRecording, channels: Sequence[str], trial: Event
) -> tuple[Event, ...]:
    """Return the events that the epochs of a trial can touch, and a bad one for each run of NaN."""
    rows = [recording.channels.index(name) for name in channels]
    excerpt = recording.around(trial, rows)
    is_lost = ~np.isfinite(excerpt.samples_uv).all(axis=0)
    edges = excerpt.first_sample + np.flatnonzero(np.diff(is_lost, prepend=False, append=False))
    lost = (
        Event("BAD_nan", start, (stop - start) / trial.rate_hz, trial.rate_hz)
        for start, stop in edges.reshape(-1, 2).tolist()
    )
    reach = trial.end_sample + PULSE_EPOCH_S * trial.rate_hz
    return (*recording.events_between(trial.sample - trial.rate_hz, reach), *lost)


@dataclass(eq=False)
class EpochReader:
    """Reads the epochs, and gives our classifiers what an epoch lacks: its calibration and pulses.

    Every copy of the epochs shares it.
    """

    options: ReadOptions
    sources: Sequence[EpochSource]
    channels: tuple[str, ...]
    rate_hz: float
    band_hz: tuple[float, float] | None
    _open: tuple[Path, LazyRecording] | None = field(default=None, repr=False)
    _pipeline: tuple[object, TrialPipeline] | None = field(default=None, repr=False)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_open": None, "_pipeline": None}

    def __repr__(self) -> str:
        return f"<{len(self.sources)} recording(s) of bci-attention>"

    def read(self, source: EpochSource, event: Event, n_before: int, n_times: int) -> FloatArray:
        """Return (n_channels, n_times) in µV, from ``n_before`` samples before an event's onset.

        Beyond the recording, its first or last sample is repeated.
        """
        if self._open is None or self._open[0] != source.path:
            recording = self.options.open(source.path)[0].recording
            self._open = (source.path, source.montage.apply_lazy(recording))
        recording = self._open[1]
        rows = channel_rows(recording.channels, self.channels)
        is_resampled = needs_downsampling(source.rate_hz, self.rate_hz)
        ratio = source.rate_hz / self.rate_hz if is_resampled else 1.0
        margin_s = min(_SETTLING_PERIODS / self.band_hz[0], _MAX_SETTLING_S) if self.band_hz else 0
        margin = ceil(margin_s * self.rate_hz)
        start = round(event.sample - (n_before + margin) * ratio)
        stop = start + ceil((n_times + 2 * margin + 1) * ratio)
        excerpt = recording.read(min(start, recording.count - 1), max(stop, 1), rows)
        columns = np.arange(start, stop).clip(0, recording.count - 1) - excerpt.first_sample
        samples_uv = fill_missing(excerpt.samples_uv.astype(float))[:, columns]
        samples_uv = replace(excerpt, samples_uv=samples_uv).downsampled(self.rate_hz).samples_uv
        if self.band_hz:
            sections = butter(4, self.band_hz, "bandpass", fs=self.rate_hz, output="sos")
            samples_uv = sosfiltfilt(sections, samples_uv, padlen=0)
        return samples_uv[:, margin : margin + n_times]

    def trial_of(self, epoch: Any, inputs: Inputs, *, needs_tones: bool) -> Trial:
        """Return one trial's `mne.Epochs`, as it now is, as the `Trial` that a decoder takes."""
        (row,) = epoch.metadata.itertuples()
        source = next((s for s in self.sources if s.columns["recording"] == row.recording), None)
        if source is None:
            raise InputError(
                f"The epochs of {row.recording} were joined to others after they were read.",
                "Give `read_epochs` all the recordings at once.",
            )
        no_tones = source.no_tones or (None if source.calibrations else "it has only rounds")
        if needs_tones and no_tones:
            raise no_tones_error(source.path.name, no_tones, "this classifier")
        if not no_tones and epoch.info["custom_ref_applied"]:
            raise InputError(
                "The epochs have another reference than their calibration.",
                Message("Set it when they are read, with {}.", Option.REFERENCE),
            )
        channels = tuple(name for name in epoch.ch_names if name not in epoch.info["bads"])
        calibration = None if no_tones else source.calibrations[row.trial]
        pipeline = self._calibrated(source, calibration, channels, inputs)

        # Positions are counted in the epoch, to which two samples are added at each end.
        trial = source.trials[row.trial]
        is_resampled = needs_downsampling(source.rate_hz, self.rate_hz)
        rate_hz = epoch.info["sfreq"] * (1 if is_resampled else trial.rate_hz / self.rate_hz)
        onset = 2 - epoch.times[0] * rate_hz + trial.sample - round(trial.sample)

        def moved(event: Event) -> Event:
            after_s = (event.sample - trial.sample) / trial.rate_hz
            return Event(event.label, onset + after_s * rate_hz, event.duration_s, rate_hz)

        volts = epoch.get_data(list(channels), verbose="error")[0]
        samples_uv = np.pad(volts / VOLTS_PER_UV, ((0, 0), (2, 2)), "edge")
        markers = tuple(map(moved, source.markers[row.trial]))
        duration_s = min(trial.duration_s, (samples_uv.shape[1] - 1 - onset) / rate_hz)
        recording = Recording(samples_uv, channels, rate_hz, markers)
        (outcome,) = pipeline.add(recording, replace(moved(trial), duration_s=duration_s))
        return pipeline.latest_trials[outcome.number]

    def _calibrated(
        self,
        source: EpochSource,
        calibration: Event | None,
        channels: tuple[str, ...],
        inputs: Inputs,
    ) -> TrialPipeline:
        """Return a pipeline without decoders, which has been given a trial's calibration."""
        key = (source.path, calibration, channels, inputs)
        if self._pipeline and self._pipeline[0] == key:
            return self._pipeline[1]
        # The epochs already have the reference and the electrodes that were asked for.
        settings = source.paradigm.analysis.model_copy(
            update={"reference": (), "filter_channels": ()}
        )
        paradigm, name = source.paradigm.model_copy(update={"analysis": settings}), source.path.name
        pipeline: TrialPipeline
        if calibration is None:
            pipeline = PulsePipeline(paradigm, {}, channels, name, extra_inputs=inputs)
        else:
            is_resampled = needs_downsampling(source.rate_hz, self.rate_hz)
            rate_hz = self.rate_hz if is_resampled else calibration.rate_hz
            pipeline = OnlinePipeline(
                paradigm,
                {},
                channels,
                rate_hz,
                name,
                extra_inputs=inputs,
                unknown_sounds=source.unknown_sounds,
            )
            n_times = ceil(calibration.duration_s * rate_hz) + 4
            rows = [self.channels.index(channel) for channel in channels]
            samples_uv = self.read(source, calibration, 2, n_times)[rows]
            onset = 2 + calibration.sample - round(calibration.sample)
            event = Event(CALIBRATION, onset, calibration.duration_s, rate_hz)
            pipeline.add(Recording(samples_uv, channels, rate_hz), event)
        pipeline.tail_s = 0.0  # An epoch ends with its trial.
        self._pipeline = (key, pipeline)
        return pipeline


class ReaderLink(dict[str, None]):
    """Carries an `EpochReader` in ``info["temp"]``.

    It is an empty dictionary, because MNE can size and compare only the built-in types there.
    """

    def __init__(self, reader: EpochReader | None = None) -> None:
        super().__init__()
        self.reader = reader
