"""Spectra and scalp patterns of a session: small enough to keep for a whole cohort."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.decoding.pipeline import Outcome
from bci_attention.decoding.trial import Screening
from bci_attention.detection.coherence import magnitude_squared_coherence
from bci_attention.eeg.electrodes import is_scalp, site
from bci_attention.eeg.recording import StoredRecording
from bci_attention.eeg.windows import cut_windows
from bci_attention.protocol.events import CALIBRATION
from bci_attention.protocol.paradigm import Paradigm


@dataclass(frozen=True, eq=False)
class Pattern:
    """The mean over the ``count`` decided events of one name, on their kept windows."""

    count: int
    power_uv2_hz: FloatArray
    """By frequency, over the electrodes in use."""
    coherence: FloatArray
    """By frequency, over the electrodes in use."""
    change: FloatArray
    """Coherence less the calibration's, by modulator and channel."""


@dataclass(frozen=True, eq=False)
class Overview:
    """A pattern for each event name. The channels in use come first."""

    frequencies_hz: FloatArray
    channels: tuple[str, ...]
    patterns: dict[str, Pattern]


def make_overview(
    recording: StoredRecording,
    paradigm: Paradigm,
    in_use: Sequence[str],
    outcomes: Sequence[Outcome],
) -> Overview:
    """Measure the decided trials, and their calibration, on every scalp electrode."""
    channels = {site(name): name for name in in_use}
    for name in filter(is_scalp, recording.channels):
        channels.setdefault(site(name), name)
    rows = [recording.channels.index(name) for name in channels.values()]
    window_s, modulators_hz = paradigm.analysis.window_s, paradigm.modulators_hz
    top_hz = min(max(48, 1.2 * max(modulators_hz)), 0.49 * recording.rate_hz)
    grid_hz = np.arange(2, top_hz * window_s) / window_s
    for modulator_hz in modulators_hz:
        grid_hz[np.abs(grid_hz - modulator_hz).argmin()] = modulator_hz

    def measure(part: Screening) -> tuple[FloatArray, FloatArray, FloatArray]:
        kept = list(part.kept)
        event = replace(part.event, duration_s=(kept[-1] + 1) * window_s)
        excerpt = recording.around(event, rows)
        spare = excerpt.samples_uv[len(in_use) :]
        spare[~np.isfinite(spare).all(axis=1)] = 0
        windows = cut_windows(excerpt, event, range(len(rows)), window_s, modulators_hz)
        samples = windows.samples_uv[kept, : len(in_use)]
        times_s = np.arange(samples.shape[-1]) / part.event.rate_hz
        radians = 2 * np.pi * np.outer(times_s, grid_hz)
        spectra = (samples @ np.cos(radians) - 1j * (samples @ np.sin(radians))) / times_s.size
        spectra *= np.exp(-2j * np.pi * np.outer(kept, window_s * grid_hz))[:, np.newaxis]
        return (
            2 * window_s * np.mean(np.abs(spectra) ** 2, axis=(0, 1)),
            magnitude_squared_coherence(spectra.T).mean(axis=1),
            magnitude_squared_coherence(windows.coefficients[..., kept]),
        )

    decided = [outcome for outcome in outcomes if outcome.index]
    baselines = {part: measure(part) for part in {outcome.calibration for outcome in decided}}
    measured = defaultdict(list)
    for power, coherence, by_channel in baselines.values():
        measured[CALIBRATION].append((power, coherence, np.zeros_like(by_channel)))
    for outcome in decided:
        power, coherence, by_channel = measure(outcome.listening)
        change = by_channel - baselines[outcome.calibration][2]
        measured[outcome.listening.event.label].append((power, coherence, change))
    patterns = {
        label: Pattern(len(items), *(np.mean(part, axis=0) for part in zip(*items, strict=True)))
        for label, items in sorted(measured.items())
    }
    return Overview(grid_hz, tuple(channels.values()), patterns)
