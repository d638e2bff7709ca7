"""Measuring delays that are known by construction."""

import numpy as np
import pytest
from scipy import signal

from bci_attention.checks import loopback
from bci_attention.eeg.recording import Chunk


def wired(delays_s, gain=-500):
    """Return the finding for sweeps that reach an amplifier at 250 Hz, under mains and noise."""
    onsets_s = 100.5 + 0.7137 * np.arange(8)
    sweep, sound = loopback.make_chirp(10_000, 250), np.zeros(70_000)
    for start in np.round((onsets_s + delays_s - 100) * 10_000).astype(int):
        sound[start : start + sweep.size] = sweep
    times_s = np.arange(1750) / 250
    row = 30_000 + gain * signal.resample_poly(sound, 1, 40) + 10 * np.sin(2 * np.pi * 50 * times_s)
    row += np.random.default_rng(0).normal(0, 5, row.size)
    chunks = [Chunk(row[np.newaxis], times_s, clock_offset_s=100)]
    return loopback.check_delays(loopback.find_delays(onsets_s, chunks, 250), "AUX")


@pytest.mark.parametrize(
    ("delay_s", "swing_s", "status"),
    [(0.0213, 0, "ok"), (0.0213, 0.005, "problem"), (0.18, 0, "problem")],
)
def test_delay_and_jitter_are_measured_to_a_fraction_of_a_sample(delay_s, swing_s, status):
    delays_s = delay_s + swing_s * np.array([1, -1] * 4)
    item = wired(delays_s)
    assert item.status == status
    assert item.figures["delay_s"] == pytest.approx(delay_s, abs=0.0003)
    assert item.figures["jitter_s"] == pytest.approx(delays_s.std(ddof=1), abs=0.0004)


def test_a_missing_wire_gives_no_figure():
    item = wired(0, gain=0)
    assert (item.status, item.figures) == ("problem", {})
