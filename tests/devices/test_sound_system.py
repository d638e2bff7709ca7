import pytest

from bci_attention import DeviceError
from bci_attention.devices.sound_system import Output, choose_output

OUTPUTS = [Output(0, "USB DAC", 96_000), Output(1, "USB DAC 2", 48_000), Output(2, "HDMI", 48_000)]


@pytest.mark.parametrize(("name", "index"), [("usb dac", 0), ("dac 2", 1), ("hd", 2)])
def test_a_device_is_chosen_by_its_name_or_a_unique_part(name, index):
    assert choose_output(OUTPUTS, name).index == index


@pytest.mark.parametrize("name", ["usb", "jack", None])
def test_a_device_is_never_guessed(name):
    with pytest.raises(DeviceError) as error:
        choose_output(OUTPUTS, name)
    assert '--device as "USB DAC"' in error.value.message


def test_the_system_s_default_or_the_only_device_needs_no_name():
    assert choose_output([*OUTPUTS, Output(3, "default", 48_000)], None).index == 3
    assert choose_output(OUTPUTS[2:], None).index == 2
