"""The checks of a live stream, whose faults are known by construction."""

from types import SimpleNamespace

import numpy as np
import pytest

from bci_attention.checks.stream import Arrival, describe_streams, measure_stream
from bci_attention.devices.amplifier import find_stream, list_streams
from bci_attention.eeg.recording import Chunk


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
    excerpt, items = measure_stream(amplifier, arrivals, (31.13, 39.36))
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
