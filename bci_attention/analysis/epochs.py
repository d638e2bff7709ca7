"""A batch of recordings as one `mne.Epochs`.

The epochs are laid end to end in a virtual `mne.io.Raw`, which reads each from its recording when
MNE asks for it. So a cohort need not fit in memory, and pulses may overlap or coincide.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import Any, Final

import mne
import numpy as np
import pandas as pd

from bci_attention.analysis.batch import Batch, distinct_names
from bci_attention.analysis.epoch_reader import (
    VOLTS_PER_UV,
    EpochReader,
    EpochSource,
    ReaderLink,
    find_trials,
)
from bci_attention.arrays import FloatArray
from bci_attention.decoding.erp_epochs import PULSE_EPOCH_S, find_pulses
from bci_attention.eeg.electrodes import common_channels, mne_montage, modern_name
from bci_attention.eeg.recording import USABLE_BANDWIDTH, Event, needs_downsampling
from bci_attention.eeg.windows import common_duration_s
from bci_attention.errors import InputError
from bci_attention.io.readers import identify_participant
from bci_attention.messages import listed
from bci_attention.protocol.events import CALIBRATION, TRIALS, side_of
from bci_attention.tasks.marked_pulses import no_pulses_error

KINDS: Final = ("trials", "pulses", "calibrations")
MAX_PRELOADED_BYTES: Final = 250_000_000
"""Larger epochs stay on disk until they are asked for."""
_BEFORE_PULSE_S: Final = 0.1
_EVENT_IDS: Final = {
    name: code
    for code, name in enumerate(
        (
            *TRIALS,
            CALIBRATION,
            *(
                f"{kind}/{ear}{attention}"
                for attention in ("/attended", "/ignored", "")
                for kind in ("pulse", "target")
                for ear in ("left", "right")
            ),
        ),
        start=1,
    )
}


@dataclass(frozen=True)
class _Slot:
    """One epoch: the index of its source, its event there, and its row of the metadata."""

    source: int
    event: Event
    row: Mapping[str, Any]


def _slots(kind: str, index: int, source: EpochSource) -> Iterator[_Slot]:
    """Yield a recording's epochs of one kind."""
    identity = {key: source.columns[key] for key in ("participant", "session")}

    def slot(event: Event, markers: Sequence[Event], **columns: Any) -> _Slot:
        is_bad = any(
            marker.is_bad and marker.sample < event.end_sample and marker.end_sample > event.sample
            for marker in markers
        )
        timing = {"onset": event.sample / source.rate_hz, "bad": is_bad}
        return _Slot(index, event, {**identity, **columns, **timing, **source.columns})

    if kind == "calibrations":
        for event in dict.fromkeys(source.calibrations.values()):
            yield slot(event, (), trial=None, side=None)
        return
    for number, trial in source.trials.items():
        side, markers = side_of(trial.label), source.markers[number]
        if kind == "trials":
            yield slot(trial, markers, trial=number, side=side)
            continue
        pulses, targets, _ = find_pulses(markers, trial, source.paradigm)
        for pulse in pulses:
            attended, is_target = (pulse.side == side if side else None), pulse in targets
            attention = {True: "/attended", False: "/ignored", None: ""}[attended]
            label = f"{'target' if is_target else 'pulse'}/{pulse.side}{attention}"
            event = trial.inner(label, pulse.onset_s, PULSE_EPOCH_S)
            columns = {"ear": pulse.side, "attended": attended, "target": is_target}
            yield slot(event, markers, trial=number, side=side, **columns)


class _EpochsEndToEnd(mne.io.BaseRaw):  # type: ignore[misc]
    """A virtual recording, in which each epoch follows the one before."""

    def __init__(
        self, info: Any, reader: EpochReader, slots: Sequence[_Slot], n_before: int, n_times: int
    ) -> None:
        extras = {"reader": reader, "slots": slots, "shape": (n_before, n_times)}
        last = len(slots) * n_times - 1
        super().__init__(info, last_samps=[last], raw_extras=[extras], verbose="error")

    def _read_segment_file(
        self, data: FloatArray, idx: Any, fi: int, start: int, stop: int, _cals: Any, mult: Any
    ) -> None:
        """Fill ``data`` with a range of samples in volts, as MNE asks of a format's reader."""
        extras = self._raw_extras[fi]
        reader, (n_before, n_times) = extras["reader"], extras["shape"]
        first = start // n_times
        epochs_uv = [
            reader.read(reader.sources[slot.source], slot.event, n_before, n_times)
            for slot in extras["slots"][first : ceil(stop / n_times)]
        ]
        volts = VOLTS_PER_UV * np.hstack(epochs_uv)[idx, start - first * n_times :]
        data[:] = volts[:, : stop - start] if mult is None else mult @ volts[:, : stop - start]


def read_batch_epochs(
    batch: Batch, kind: str, band_hz: tuple[float, float] | None, preload: bool | None
) -> Any:
    """Return the trials, pulses or calibrations of some recordings. `read_epochs` has the details.

    Raises
    ------
    InputError
        If there is no such epoch, the recordings share no channel, or the band is too high.
    """

    def find(path: Path) -> EpochSource:
        source = find_trials(batch.options, batch.warn_of, path)
        if next(_slots(kind, 0, source), None) is None:
            if kind == "pulses":
                raise no_pulses_error(f"{path.name} has no", "epochs of pulses")
            raise InputError(f"{path.name} has no calibration that is used.", "Read its trials.")
        return source

    sources = _with_distinct_participants(list(batch.each(find)))
    reader = _make_reader(batch, sources, band_hz)
    slots = [slot for index, one in enumerate(sources) for slot in _slots(kind, index, one)]
    duration_s = common_duration_s([slot.event.duration_s for slot in slots])
    if short := [slot for slot in slots if slot.event.duration_s < duration_s]:
        first = short[0].row
        batch.warn(
            f"Left out: {len(short)} of the {kind}, as shorter than {duration_s:.3g} s. "
            f"The first is at {first['onset']:.1f} s in {Path(first['recording']).name}."
        )
        slots = [slot for slot in slots if slot.event.duration_s >= duration_s]
    if duration_s < 0.95 * (longest_s := max(slot.event.duration_s for slot in slots)):
        batch.warn(f"The {kind} last up to {longest_s:.3g} s, and are cut to {duration_s:.3g} s.")
    n_before = round(_BEFORE_PULSE_S * reader.rate_hz) if kind == "pulses" else 0
    n_times = n_before + max(round(duration_s * reader.rate_hz), 1)
    codes = [_EVENT_IDS[slot.event.label] for slot in slots]
    onsets = n_before + n_times * np.arange(len(slots))
    if preload is None:
        preload = 8 * len(slots) * len(reader.channels) * n_times <= MAX_PRELOADED_BYTES
    epochs = mne.Epochs(
        _EpochsEndToEnd(_make_info(reader), reader, slots, n_before, n_times),
        np.column_stack([onsets, np.zeros_like(onsets), codes]),
        {name: _EVENT_IDS[name] for name in sorted({slot.event.label for slot in slots})},
        tmin=-n_before / reader.rate_hz,
        tmax=(n_times - n_before - 1) / reader.rate_hz,
        baseline=(None, 0) if kind == "pulses" and not band_hz else None,
        metadata=pd.DataFrame([slot.row for slot in slots]),
        preload=preload,
        verbose="error",
    )
    if kind == "trials":
        epochs.info["temp"] = ReaderLink(reader)
    return epochs.drop_bad(verbose="error")  # It drops none, but MNE has no length until then.


def _with_distinct_participants(sources: list[EpochSource]) -> list[EpochSource]:
    """Tell apart the people to whom two datasets give one label, as `compare` does."""
    names = distinct_names(identify_participant(source.path) for source in sources)
    return [
        replace(one, columns={**one.columns, "participant": names[identify_participant(one.path)]})
        for one in sources
    ]


def _make_reader(
    batch: Batch, sources: Sequence[EpochSource], band_hz: tuple[float, float] | None
) -> EpochReader:
    channels = common_channels([source.channels for source in sources])
    if not channels:
        raise InputError("The recordings share no channel.", "Read them apart.")
    sites = set(map(modern_name, channels))
    others = {name for one in sources for name in one.channels if modern_name(name) not in sites}
    if others:
        batch.warn(
            f"Missing, flat or bad in some recordings, so not read: {listed(sorted(others))}."
        )
    rates_hz = [source.rate_hz for source in sources]
    rate_hz = min(rates_hz)
    if needs_downsampling(max(rates_hz), rate_hz):
        batch.warn(f"The recordings differ in their rate, and are resampled to {rate_hz:.5g} Hz.")
    if band_hz and band_hz[1] >= USABLE_BANDWIDTH * rate_hz:
        raise InputError(
            f"`band_hz` ends at {band_hz[1]:g} Hz, too high for {rate_hz:.5g} samples a second.",
            f"End it below {USABLE_BANDWIDTH * rate_hz:.4g} Hz.",
        )
    return EpochReader(batch.options, sources, channels, rate_hz, band_hz)


def _make_info(reader: EpochReader) -> Any:
    info = mne.create_info(list(reader.channels), reader.rate_hz, "eeg")
    own_m = reader.sources[0].positions_m
    if all(name in own_m for name in reader.channels):
        ch_pos = {name: own_m[name] for name in reader.channels}
        montage = mne.channels.make_dig_montage(ch_pos, coord_frame="head")
    else:
        montage = mne_montage(reader.channels)
    info.set_montage(montage, on_missing="ignore", verbose="error")
    is_simulated = any(source.columns["simulated"] for source in reader.sources)
    info["description"] = "simulated responses" if is_simulated else None
    if reader.band_hz:
        with info._unlock():  # MNE has no public way to declare data as filtered.
            info["highpass"], info["lowpass"] = reader.band_hz
    return info
