"""The checks of the sound, on devices whose faults are known by construction."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from bci_attention.checks.sound import announce_side, check_ears, check_level, describe_device
from bci_attention.console.schemas import word_for_page
from bci_attention.dataset.meter_readings import save_readings
from bci_attention.messages import Option, in_python
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.stimuli.level import REFERENCE_TONE, MeterReadings
from bci_attention.tasks.registry import task_for


class Earphones:
    """A listener behind a wiring, which is a matrix from the card's sides to the ears."""

    name, rate_hz = "phones", 16_000

    def __init__(self, wiring):
        self.wiring, self.played = np.array(wiring), []

    def play(self, samples, _at_s):
        self.played.append(samples)
        return lambda: time.perf_counter() - 60

    def answer(self):
        left, right = (self.played[-1] @ self.wiring).any(axis=0)
        return ["neither", "left", "right", "both"][left + 2 * right]


@pytest.mark.parametrize(
    ("wiring", "finding"),
    [
        ([[1, 0], [0, 1]], "its own side"),
        ([[0, 1], [1, 0]], "swapped"),
        ([[1, 1], [1, 1]], "mono"),
        ([[1, 0], [0, 0]], "right ear was not heard"),
        ([[0, 0], [0, 0]], "Nothing"),
    ],
)
def test_the_spoken_test_names_the_wiring_s_fault(wiring, finding, tmp_path):
    phones = Earphones(wiring)
    item = check_ears(phones, phones.answer, "en", tmp_path)
    assert finding in item.text
    assert (item.status == "ok") == (finding == "its own side")


def test_the_voice_stays_under_70_db_on_loud_earphones(tmp_path):
    save_readings(tmp_path, "phones", MeterReadings(100, 100))
    phones = Earphones(np.eye(2))
    announce_side(phones, "right", "pt", tmp_path)
    left, right = phones.played[0].std(axis=0)
    assert left == 0
    assert 65 < 100 + 20 * np.log10(right / (REFERENCE_TONE.amplitude / np.sqrt(2))) <= 70


def output(name):
    return SimpleNamespace(name=name, label=name, rate_hz=16_000)


def test_the_other_devices_are_offered_with_their_option():
    item = describe_device(output("phones"), [output("phones"), output("{hdmi}")])
    assert item.text == '"phones" plays at 16000 Hz. --device also takes "{hdmi}".'
    assert item.text.options == (Option.DEVICE,)


def test_each_front_end_words_the_whole_command_that_calibrates_the_level(tmp_path):
    remedy = check_level(output("phones"), task_for(Paradigm()), tmp_path).remedy
    assert f'run `bci-attention level --device "phones" --data "{tmp_path}"`. Without' in remedy
    assert "run `set_level(left_db_spl, right_db_spl, device='phones'" in remedy.worded(in_python)
    assert "run “Level calibration” under Checks. Without" in word_for_page(remedy)
