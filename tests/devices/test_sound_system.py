import numpy as np
import pytest

from bci_attention import DeviceError
from bci_attention.devices.sound_system import Output, choose_output
from bci_attention.devices.speaker import CardClock

OUTPUTS = [Output(0, "USB DAC", 96_000), Output(1, "USB DAC 2", 48_000), Output(2, "HDMI", 48_000)]


@pytest.mark.parametrize(("name", "index"), [("usb dac", 0), ("dac 2", 1), ("hd", 2)])
def test_a_device_is_chosen_by_its_name_or_a_unique_part(name, index):
    assert choose_output(OUTPUTS, name).index == index


@pytest.mark.parametrize("name", ["usb", "jack", None])
def test_a_device_is_never_guessed(name):
    with pytest.raises(DeviceError, match=r'--device as "USB DAC"'):
        choose_output(OUTPUTS, name)


def test_the_system_s_default_or_the_only_device_needs_no_name():
    assert choose_output([*OUTPUTS, Output(3, "default", 48_000)], None).index == 3
    assert choose_output(OUTPUTS[2:], None).index == 2


def fed(error_s):
    clock = CardClock(48_000, memory_s=20)
    for played_s in np.arange(0, 30, 0.0625):
        clock.add(played_s * 48_000, 100 + played_s + error_s(played_s))
    return clock


def test_a_swing_in_the_server_s_estimate_moves_no_onset():
    clock = fed(lambda played_s: 0.008 * (played_s > 26))
    assert not fed(lambda played_s: 0.001 * played_s).steady
    assert fed(lambda _: 0).steady
    assert clock.sample_at(131) == 31 * 48_000


def test_a_real_underrun_is_followed_at_once():
    assert fed(lambda played_s: 0.04 * (played_s > 29)).time_of(31 * 48_000) == pytest.approx(
        131.04
    )
