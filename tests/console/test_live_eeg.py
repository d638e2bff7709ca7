"""The live EEG display."""

import numpy as np

from bci_attention.console.live_eeg import LiveEeg


def test_the_display_has_each_electrodes_position_and_quality_and_loses_no_spike():
    samples_uv = np.random.default_rng(0).normal(0, 10, (4, 5000))
    samples_uv[0, 1234] += 400
    samples_uv[1] = np.nan
    samples_uv[2] += 100 * np.sin(2 * np.pi * 50 * np.arange(5000) / 1000)
    display = LiveEeg.extended(None, samples_uv, ("Cz", "T3", "Oz", "Trigger"), 1000.0).display
    top, left, back = display["electrodes"]
    assert [one["status"] for one in (top, left, back)] == ["good", "flat", "mains"]
    np.testing.assert_allclose([left["place"], back["place"]], [(-1, 0), (0, -1)], atol=1e-9)
    assert max(top["trace_uv"]) > 350
