import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_attention.eeg.timeline import Gap, Timeline, fill_gaps

RATE_HZ = 601.5


def true_times(seconds):
    return 5000 + np.arange(round(seconds * RATE_HZ)) / RATE_HZ


def stamped_on_arrival(times_s, seed, size=16):
    """Each chunk comes up to 31 ms late, and is dated back at the declared 600 Hz."""
    chunks = times_s[: times_s.size // size * size].reshape(-1, size)
    arrivals_s = chunks[:, -1:] + np.random.default_rng(seed).uniform(0, 0.031, (len(chunks), 1))
    return (arrivals_s - np.arange(size)[::-1] / 600).ravel()


def place(stamps_s, onset_s, duration_s=10.0, offset_s=0.0):
    timeline = Timeline(600)
    timeline.add(stamps_s, offset_s)
    return timeline.place("trial", onset_s, duration_s, force=False), timeline.gaps


def test_exact_stamps_give_the_exact_rate_and_place_through_a_clock_offset():
    event, gaps = place(true_times(20), 105.0, offset_s=-4900)
    assert (event.rate_hz, event.sample, gaps) == (RATE_HZ, 5 * RATE_HZ, [])


@given(st.integers(0, 1000), st.sampled_from([8, 16, 32, 120]))
def test_bursty_stamps_give_the_true_rate_and_no_false_gap(seed, size):
    event, gaps = place(stamped_on_arrival(true_times(60), seed, size), 5045.0)
    assert gaps == []
    # An error of 0.15 Hz turns 39 Hz by a tenth of a cycle in a trial.
    assert event.rate_hz == pytest.approx(RATE_HZ, abs=0.15)
    assert event.sample == pytest.approx(45 * RATE_HZ, abs=0.02 * RATE_HZ)


def test_stamps_that_jump_back_or_come_late_for_a_moment_do_no_harm():
    stamps_s = true_times(30)
    stamps_s[3000:3012] -= 0.3
    stamps_s[9000:9200] += 0.4
    event, gaps = place(stamps_s, 5015.0)
    assert (event.rate_hz, event.sample, gaps) == (RATE_HZ, 15 * RATE_HZ, [])


@given(st.integers(1500, 9000), st.integers(1, 3000))
def test_lost_samples_are_counted_and_later_events_keep_their_time(index, length):
    event, gaps = place(np.delete(true_times(40), slice(index, index + length)), 5025.0)
    assert gaps == [Gap(index, length)]
    assert (event.rate_hz, event.sample) == pytest.approx((RATE_HZ, 25 * RATE_HZ))


@given(st.integers(0, 1000))
def test_a_gap_is_found_among_bursty_stamps(seed):
    stamps_s = np.delete(stamped_on_arrival(true_times(60), seed), slice(16_000, 16_160))
    event, (gap,) = place(stamps_s, 5045.0)
    assert (gap.index, gap.length) == (16_000, pytest.approx(160, abs=3))
    assert event.rate_hz == pytest.approx(RATE_HZ, abs=0.15)


def test_a_clock_that_is_set_back_starts_a_new_segment():
    stamps_s = true_times(40)
    stamps_s[6000:] -= 3
    event, gaps = place(stamps_s, 5020.0)
    assert gaps == [Gap(6000, 0)]
    assert (event.rate_hz, event.sample) == pytest.approx((RATE_HZ, 23 * RATE_HZ))


def test_an_event_waits_for_its_last_sample_and_for_a_doubtful_end_to_clear():
    assert place(true_times(14.99), 5005.0)[0] is None
    gap_at_the_end = np.delete(true_times(15.4), slice(8700, 9000))
    assert place(gap_at_the_end, 5005.0)[0] is None


def test_stamps_that_stand_still_place_nothing():
    assert place(np.full(9000, 5020.0), 5005.0)[0] is None


def test_a_gap_holds_the_last_value():
    filled = fill_gaps(np.array([[1.0, 2, 3]]), [Gap(4, 9), Gap(12, 2)], first_index=10)
    assert filled.tolist() == [[1, 2, 2, 2, 3]]
