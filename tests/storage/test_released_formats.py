"""Files as format 1 wrote them. They must open in every later release, so never edit them."""

from pathlib import Path

import pytest

from bci_attention.stimuli.level import MeterReadings
from bci_attention.storage.event_tables import read_events
from bci_attention.storage.levels import load_readings
from bci_attention.storage.paradigms import load_design
from bci_attention.storage.recordings import read_provenance

FORMAT_1 = Path(__file__).parent / "format1"


def test_a_format_1_session_s_settings_and_events_open():
    made = read_provenance(FORMAT_1 / "sub-demo_eeg.vhdr")
    assert (made.condition, made.source.listener) == ("rest5", "strong")
    assert made.paradigm.modulators_hz == pytest.approx((31.13232, 39.35596), abs=5e-6)
    calibration, *others = read_events(FORMAT_1 / "sub-demo_events.tsv", 601.5)
    assert (calibration.sample, calibration.rate_hz) == (1203, 601.5)
    assert [event.label for event in others] == ["cue/left", "listen/left", "rest"]


def test_a_format_1_paradigm_and_meter_readings_open():
    (condition,) = load_design(FORMAT_1 / "paradigm.toml").conditions
    assert (condition.paradigm.sessions, condition.paradigm.trials.windows) == (4, 70)
    assert load_readings(FORMAT_1, "USB DAC") == MeterReadings(72.5, 73)
