import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_attention.eeg.gaps import GapMap, find_gaps
from bci_attention.eeg.timeline import Gap, fill_gaps

RATE_HZ = 250.7


def received(*losses, count=15_000):
    """Return the true numbers of the samples that arrive, given each loss's start and length."""
    lost = [number for start, length in losses for number in range(start, start + length)]
    return np.delete(np.arange(count), lost)


def in_bursts(numbers):
    """Stamp samples as they arrive, in packets up to 30 ms late."""
    late_s = np.random.default_rng(0).uniform(0, 0.002, numbers.size)
    return 1.7e9 + (numbers // 8 * 8 + 8) / RATE_HZ + late_s


@pytest.mark.parametrize(
    "count_of", [lambda n: n % 256, lambda n: n, lambda n: 2 * n % 256, lambda n: n % 200 + 1]
)
def test_a_counter_shows_losses_however_it_wraps(count_of):
    numbers = received((1000, 1), (5110, 37))
    assert find_gaps(count_of(numbers), None).gaps == [Gap(1000, 1), Gap(5109, 37)]


def test_a_column_that_does_not_count_is_no_counter():
    assert find_gaps(np.random.default_rng(0).integers(0, 256, 5000), None).gaps == []


def test_stamps_show_the_whole_cycles_that_a_counter_cannot():
    numbers = received((3000, 512), (9000, 256 + 20), (12_000, 2))
    timing = find_gaps(numbers % 256, in_bursts(numbers))
    assert [gap.length for gap in timing.gaps] == pytest.approx([512, 276, 2], abs=1)
    assert [gap.index for gap in timing.gaps] == pytest.approx([3000, 8488, 11_212], abs=8)
    assert timing.stamps.rate_hz == pytest.approx(RATE_HZ, abs=0.02)


def test_times_rounded_to_a_millisecond_show_a_single_lost_row():
    timing = find_gaps(None, np.round(received((4000, 1), (8000, 3000)) / RATE_HZ, 3))
    assert timing.gaps == [Gap(4000, 1), Gap(7999, 3000)]
    assert timing.stamps.rate_hz == pytest.approx(RATE_HZ, abs=0.001)


@pytest.mark.parametrize("stamp", [in_bursts, lambda numbers: np.floor(numbers / RATE_HZ)])
def test_bursts_and_whole_seconds_are_not_losses(stamp):
    timing = find_gaps(None, stamp(received()))
    assert timing.gaps == []
    assert timing.stamps.rate_hz == pytest.approx(
        RATE_HZ, abs=max(2 * timing.stamps.error_hz, 0.01)
    )


@pytest.mark.parametrize("stamps_s", [np.full(600, 1.51e9), -np.arange(600.0), np.full(9, np.nan)])
def test_stamps_that_do_not_rise_give_no_rate(stamps_s):
    assert find_gaps(None, stamps_s).stamps is None


@given(st.dictionaries(st.integers(1, 49), st.integers(0, 5), max_size=6), st.integers(0, 49))
def test_filling_a_piece_equals_filling_the_whole(lengths, start):
    gaps = [Gap(*item) for item in sorted(lengths.items())]
    whole, filling = fill_gaps(np.arange(50)[np.newaxis], gaps)[0], GapMap(gaps)
    assert filling.sources(start, whole.size).tolist() == whole[start:].tolist()
    assert filling.place(np.arange(50)).tolist() == np.searchsorted(whole, range(50)).tolist()
