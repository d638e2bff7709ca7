"""Files as releases wrote them. They must open in every later one, so never edit them."""

from pathlib import Path

import pytest

from bci_attention.dataset.decoders import read_decoder
from bci_attention.dataset.meter_readings import load_readings
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.provenance import read_provenance
from bci_attention.io.event_tables import read_event_list
from bci_attention.stimuli.level import MeterReadings

FORMAT_1 = Path(__file__).parent / "format1"
FORMAT_2 = Path(__file__).parent / "format2"


def test_a_format_1_session_s_settings_and_events_open():
    made = read_provenance(FORMAT_1 / "sub-demo_eeg.vhdr")
    assert (made.condition, made.source.listener) == ("rest5", "strong")
    assert made.paradigm.modulators_hz == pytest.approx((31.13232, 39.35596), abs=5e-6)
    calibration, *others = read_event_list(FORMAT_1 / "sub-demo_events.tsv")
    assert (calibration.onset * 601.5, calibration.rate_hz) == (1203, 601.5)
    assert [event.code for event in others] == ["cue/left", "listen/left", "rest"]


def test_a_format_1_paradigm_and_meter_readings_open():
    (condition,) = load_design(FORMAT_1 / "paradigm.toml").conditions
    assert (condition.paradigm.sessions, condition.paradigm.trials.windows) == (4, 70)
    assert load_readings(FORMAT_1, "USB DAC") == MeterReadings(72.5, 73)


def test_a_format_2_conversation_and_its_decoder_open():
    made = read_provenance(FORMAT_2 / "sub-01_eeg.vhdr")
    (question,) = made.questions
    assert (question.text, question.expected, question.answer) == ("Is it day?", "yes", "yes")
    events = read_event_list(FORMAT_2 / "sub-01_events.tsv")
    assert [round(e.onset * 250, 3) for e in events if e.code == "speech/question"] == [
        question.sample
    ]
    decoder = read_decoder(FORMAT_2 / "sub-01_ses-01_decoder.json")
    assert made.start_decoder == decoder
    assert (decoder.model.template.amplitudes_uv.shape, decoder.model.proven) == ((17, 19), True)


def test_a_format_3_audiometry_and_its_paradigm_open():
    folder = FORMAT_2.with_name("format3")
    made = read_provenance(folder / "sub-01_eeg.vhdr")
    (condition,) = load_design(folder / "paradigm.toml").conditions
    assert (made.format, made.place, made.paradigm.analysis.reference) == (3, 0, ("Cz",))
    for setting in ("carriers_hz", "left_modulators_hz", "right_modulators_hz"):
        saved, read = (
            getattr(one.audiometry, setting) for one in (made.paradigm, condition.paradigm)
        )
        assert saved == read
    assert made.sound.modulators_hz[0] == pytest.approx(138 * 601.5 / 1024)
    codes = [event.code for event in read_event_list(folder / "sub-01_events.tsv")]
    assert codes == ["tones/60"] * 3 + ["tones/40"] * 3
