"""Real LSL streams, on this machine only."""

import configparser
import threading
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace
from uuid import uuid4

import numpy as np
import pytest

from bci_attention import DeviceError
from bci_attention.devices import amplifier as module
from bci_attention.devices.amplifier import LslAmplifier, find_stream
from bci_attention.devices.lsl import THIS_MACHINE_ONLY, load_lsl

pytestmark = pytest.mark.realtime
pylsl = load_lsl()


@contextmanager
def stream(labels=None, unit=None, scale=1.0, rate_hz=250, shift_s=0.0, kind="float32", name=None):
    name = name or f"it's {uuid4().hex[:6]}"
    info = pylsl.StreamInfo(name, "EEG", 3, rate_hz, kind, uuid4().hex)
    if labels:
        info.set_channel_labels(labels)
    if unit:
        info.set_channel_units(unit)
    outlet, done = pylsl.StreamOutlet(info), threading.Event()

    def send():
        chunk = scale * np.tile([[20.0], [-20.0]], (5, 3))
        while not done.wait(10 / rate_hz):
            values = chunk.astype("int16" if kind == "int16" else "float32")
            outlet.push_chunk(values, pylsl.local_clock() + shift_s)

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield name
    finally:
        done.set()
        thread.join()


def test_with_no_name_the_stream_is_chosen_by_its_type_and_never_among_several():
    def info(name, kind):
        return pylsl.StreamInfo(name, kind, 1, 250, "float32", name)

    def lab(*streams):
        return SimpleNamespace(resolve_streams=lambda _wait_s: list(streams))

    assert find_stream(lab(info("keys", "Markers"), info("cap", "eeg")), "").name() == "cap"
    with pytest.raises(DeviceError, match="2 LSL streams are of type EEG"):
        find_stream(lab(info("cap", "EEG"), info("band", "EEG")), "")


def first_chunk(name, labels=None, unit=None):
    with closing(LslAmplifier(pylsl, name, labels, unit)) as amplifier:
        amplifier.start(pylsl.local_clock())
        while not (chunk := amplifier.read(pylsl.local_clock())).stamps_s.size:
            time.sleep(0.01)
        age_s = pylsl.local_clock() - chunk.stamps_s[-1] - chunk.clock_offset_s
        return amplifier, np.abs(chunk.samples_uv[:, 0]), age_s


def test_labels_are_standardised_and_a_wrong_unit_is_corrected_with_a_warning():
    with stream(["EEG t7-REF", "c4", "Trigger"], "microvolts", scale=1e-6) as name:
        amplifier, values, _ = first_chunk(name.upper())
    assert amplifier.channels == ("T7", "C4", "Trigger")
    assert values == pytest.approx([20, 20, 20e-6])
    assert "taken to be V" in amplifier.notes[0]


def test_flags_supply_labels_and_unit_and_a_foreign_clock_is_aligned():
    with stream(shift_s=1.7e9, kind="int16") as name:
        amplifier, values, age_s = first_chunk(name, ["C3", "Cz", "C4"], "nV")
    assert amplifier.channels == ("C3", "Cz", "C4")
    assert values == pytest.approx([0.02] * 3)
    assert abs(age_s) < 2
    assert "not on LSL's clock" in amplifier.notes[0]


def test_a_stream_under_128_hz_is_refused():
    with stream(rate_hz=100) as name, pytest.raises(DeviceError, match="128 or more"):
        LslAmplifier(pylsl, name, None, None)


def test_two_streams_of_one_name_are_listed_and_one_can_be_chosen():
    with stream(name="twin", rate_hz=250), stream(name="twin", rate_hz=500):
        with pytest.raises(DeviceError, match="2 LSL streams are called twin") as error:
            find_stream(pylsl, "twin")
        options = [word for word in str(error.value).split() if "@" in word]
        assert {find_stream(pylsl, option).nominal_srate() for option in options} == {250, 500}


def test_a_missing_stream_is_answered_with_those_found(monkeypatch):
    monkeypatch.setattr(module, "_MAX_SEARCHES", 1)
    with stream(name="present"), pytest.raises(DeviceError, match="present") as error:
        find_stream(pylsl, "absent")
    assert "--network" in error.value.remedy_message


def test_the_default_scope_names_only_loopback_and_cannot_be_widened_later():
    config = configparser.ConfigParser()
    config.read_string(THIS_MACHINE_ONLY)
    assert config["multicast"]["ResolveScope"] == "machine"
    assert config["multicast"]["MachineAddresses"] == config["lab"]["KnownPeers"] == "{127.0.0.1}"
    with pytest.raises(DeviceError, match="Restart"):
        load_lsl(network=True)
