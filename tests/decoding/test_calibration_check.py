from dataclasses import replace

import numpy as np
import pytest

from bci_attention.dataset.paradigms import load_design
from bci_attention.decoding.hybrid import HybridDecoder
from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.eeg.recording import Event
from bci_attention.simulation.presets import PRESETS
from benchmarks.simulated_session import backgrounds, cued_session

PARADIGM = load_design("hybrid", {"trials.count": 50}).conditions[0].paradigm


@pytest.fixture(scope="module")
def resting_eeg(shared_data):
    assert shared_data.is_dir()
    return backgrounds()


def responses(recording, calibration):
    decoders = {"hybrid": HybridDecoder()}
    pipeline = OnlinePipeline(PARADIGM, decoders, recording.channels, recording.rate_hz, "")
    pipeline.add(recording, calibration)
    return pipeline.responses


def test_it_finds_responses_in_the_ear_that_has_them_and_not_in_the_other(resting_eeg):
    right_ear_only = replace(PRESETS["absent"], ear_gains=(0, 3))
    calibrations = [next(cued_session(PARADIGM, right_ear_only, eeg, 0, 0)) for eeg in resting_eeg]
    found = [[test.found for test in responses(*calibration)] for calibration in calibrations]
    left_tone, right_tone, left_pulses, right_pulses = np.sum(found, axis=0)
    assert right_tone == 9
    assert right_pulses >= 6
    assert left_tone + left_pulses <= 2


def test_false_positives_in_resting_eeg_stay_near_the_nominal_rate(resting_eeg):
    p_values = [
        test.p_value
        for eeg in resting_eeg
        for part in range(8)
        for test in responses(eeg, Event("calibration", 256 * 36 * part, 36, 256))
    ]
    assert np.mean(np.array(p_values) < 0.05) < 0.08
