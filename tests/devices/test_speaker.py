import numpy as np
import pytest

from bci_attention.devices.speaker import SoundCardClock


def clock_with(error_s):
    clock = SoundCardClock(48_000, memory_s=20)
    for played_s in np.arange(0, 30, 0.0625):
        clock.add(played_s * 48_000, 100 + played_s + error_s(played_s))
    return clock


def test_a_swing_in_the_server_s_estimate_moves_no_onset():
    clock = clock_with(lambda played_s: 0.008 * (played_s > 26))
    assert not clock_with(lambda played_s: 0.001 * played_s).steady
    assert clock_with(lambda _: 0).steady
    assert clock.sample_at(131) == 31 * 48_000


def test_a_real_underrun_is_followed_at_once():
    assert clock_with(lambda played_s: 0.04 * (played_s > 29)).time_of(
        31 * 48_000
    ) == pytest.approx(131.04)
