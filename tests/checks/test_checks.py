"""The checks, on devices whose faults are known by construction."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from bci_attention.checks import loopback
from bci_attention.checks import sound as ears
from bci_attention.checks.checklist import check_folder
from bci_attention.checks.interference import propose_overrides
from bci_attention.checks.results import guarded
from bci_attention.checks.stream import Arrival, describe_streams, measure
from bci_attention.dataset.meter_readings import save_readings
from bci_attention.dataset.paradigms import load_design
from bci_attention.devices.amplifier import find_stream, list_streams
from bci_attention.eeg.quality import Line
from bci_attention.eeg.recording import Chunk
from bci_attention.stimuli.level import REFERENCE_TONE, MeterReadings
from bci_attention.tasks.registry import task_for


def stream_info(name, host, uid, kind="EEG"):
    facts = {"name": name, "hostname": host, "uid": uid, "type": kind}
    facts |= {"channel_count": 8, "nominal_srate": 250}
    return SimpleNamespace(**{key: lambda value=value: value for key, value in facts.items()})


def test_each_stream_s_address_picks_it_among_twins():
    infos = [
        *(stream_info("cap", "a", "1"), stream_info("Cap", "a", "2"), stream_info("cap", "b", "3")),
        stream_info("keys", "a", "4", "Markers"),
    ]
    pylsl = SimpleNamespace(resolve_streams=lambda _wait_s: infos)
    streams = list_streams(pylsl)
    assert {one.address for one in streams} == {"cap@1", "Cap@2", "cap@b", "keys"}
    assert sorted(find_stream(pylsl, one.address).uid() for one in streams) == list("1234")
    assert describe_streams(streams, "CAP@b", network=False).status == "ok"
    assert describe_streams(streams, "ca", network=False).status == "problem"
    assert describe_streams(streams[-1:], "", network=False).status == "problem"


def measured(stamped_hz, *, lost=(), blank=()):
    """Check 20 s from an amplifier that declares 600 Hz and runs at 601.5."""
    rng, arrivals = np.random.default_rng(0), []
    for chunk in sorted(set(range(1000)) - set(lost)):
        numbers = np.arange(12 * chunk, 12 * chunk + 12)
        time_s = numbers[-1] / 601.5 + rng.uniform(0, 0.015)
        stamps_s = numbers / stamped_hz if stamped_hz else time_s + np.arange(-11, 1) / 600
        samples = rng.normal(0, 10, (2, 12)) * (np.nan if chunk in blank else 1)
        arrivals.append(Arrival(Chunk(samples, stamps_s), time_s))
    amplifier = SimpleNamespace(name="stream cap", channels=("C3", "C4"), rate_hz=600, notes=[])
    excerpt, items = measure(amplifier, arrivals, (31.13, 39.36))
    return excerpt.recording.rate_hz, {item.topic: item for item in items}


@pytest.mark.parametrize(("stamped_hz", "status"), [(601.5, "ok"), (None, "ok"), (600, "problem")])
def test_a_wrong_rate_is_a_problem_only_if_the_stamps_are_made_up_from_it(stamped_hz, status):
    rate_hz, items = measured(stamped_hz)
    assert rate_hz == pytest.approx(601.5, abs=0.1)
    assert (items["rate"].status, items["samples"].status) == (status, "ok")


@pytest.mark.parametrize("stamped_hz", [601.5, None])
def test_samples_that_are_dropped_or_not_numbers_are_counted(stamped_hz):
    _, items = measured(stamped_hz, lost=range(400, 410), blank=[700])
    assert items["samples"].figures == {"breaks": 2, "lost_samples": pytest.approx(132, abs=2)}
    assert (items["rate"].status, items["samples"].status) == ("ok", "problem")


def moved(name, number, **overrides):
    """Return what plays once a modulator has been moved away from a line on it."""
    task = task_for(load_design(name, overrides).conditions[0].paradigm)
    line = Line(task.frequencies_hz[number] + 0.1, 20)
    changes = propose_overrides(task, [number], [line], 500)
    after = task_for(load_design(name, overrides | changes).conditions[0].paradigm)
    assert (
        abs(after.frequencies_hz[number] - line.frequency_hz) > 2 / after.paradigm.analysis.window_s
    )
    assert (
        np.delete(after.frequencies_hz, number).tolist()
        == np.delete(task.frequencies_hz, number).tolist()
    )
    return after.frequencies_hz[number] * after.paradigm.analysis.window_s


def test_a_clean_modulator_suits_the_paradigm():
    assert moved("repetition", 1) == pytest.approx(71)  # The next prime after 67.
    assert moved("audiometry", 5) % 1 == pytest.approx(0, abs=1e-6)
    # In 1.5 s, pulses at 2 Hz lie on multiples of 3 cycles, and the left ear's 53 ± 3n.
    exact = {"sound.prime_cycles": False, "left.modulator_hz": 53 / 1.5}
    assert moved("hybrid", 1, **exact) % 3 == pytest.approx(1, abs=0.01)


def wired(delays_s, gain=-500):
    """Return the finding for sweeps that reach an amplifier at 250 Hz, under mains and noise."""
    onsets_s = 100.5 + 0.7137 * np.arange(8)
    sweep, sound = loopback.sweep(10_000, 250), np.zeros(70_000)
    for start in np.round((onsets_s + delays_s - 100) * 10_000).astype(int):
        sound[start : start + sweep.size] = sweep
    times_s = np.arange(1750) / 250
    row = 30_000 + gain * signal.resample_poly(sound, 1, 40) + 10 * np.sin(2 * np.pi * 50 * times_s)
    row += np.random.default_rng(0).normal(0, 5, row.size)
    chunks = [Chunk(row[np.newaxis], times_s, clock_offset_s=100)]
    return loopback.judge_delays(loopback.find_delays(onsets_s, chunks, 250), "AUX")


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
    item = ears.check_ears(phones, phones.answer, "en", tmp_path)
    assert finding in item.text
    assert (item.status == "ok") == (finding == "its own side")


def test_the_voice_stays_under_70_db_on_loud_earphones(tmp_path):
    save_readings(tmp_path, "phones", MeterReadings(100, 100))
    phones = Earphones(np.eye(2))
    ears.name_side(phones, "right", "pt", tmp_path)
    left, right = phones.played[0].std(axis=0)
    assert left == 0
    assert 65 < 100 + 20 * np.log10(right / (REFERENCE_TONE.amplitude / np.sqrt(2))) <= 70


def test_a_folder_needs_room_and_is_not_made(tmp_path):
    assert check_folder(tmp_path / "new" / "data", 1000).status == "ok"
    assert "make room" in check_folder(tmp_path, 10**18).remedy
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "file").touch()
    assert "not a folder" in check_folder(tmp_path / "file" / "data", 1000).text


def test_a_driver_s_failure_becomes_an_item():
    items = []
    with guarded(items, "sound"):
        raise RuntimeError("PortAudio")
    assert [(item.topic, item.status) for item in items] == [("sound", "problem")]
