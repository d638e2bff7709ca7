"""Sequential tests of a saved recording, which is read no further than they need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import floor

from bci_attention.arrays import ComplexArray
from bci_attention.detection.detectors import DEFAULT
from bci_attention.detection.sequential.procedure import (
    NEIGHBOURS,
    FilterBank,
    SequentialPlan,
    SequentialTest,
    make_filter_bank,
    plan_sequential_test,
)
from bci_attention.detection.sequential.rules import MAX_WINDOWS, Rule, published_rule
from bci_attention.eeg.recording import BLOCK_VALUES, Event, LazyRecording
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import InputError
from bci_attention.messages import Option


@dataclass(frozen=True)
class SequentialResult:
    """The sequential test of one frequency. The fields are keys of the JSON.

    Attributes
    ----------
    frequency_hz : float
    detected : bool
        True exactly when ``p_value`` is below the plan's false-positive rate.
    p_value : float
        That of the whole test.
    seconds : float
        The length of EEG up to the decision, counting rejected windows.
    windows, spoilt : int
        How many windows were used, and how many were rejected.
    ran_out : bool
        Whether rejected windows kept the test from reaching the rule's last look.
    """

    frequency_hz: float
    detected: bool
    p_value: float
    seconds: float
    windows: int
    spoilt: int
    ran_out: bool


@dataclass(frozen=True, eq=False)
class SequentialResults:
    """A result for each frequency, in the order asked, and the plan that their tests shared."""

    plan: SequentialPlan
    results: tuple[SequentialResult, ...]


def run_sequential_tests(
    recording: LazyRecording,
    rows: Sequence[int],
    events: Sequence[Event],
    frequencies_hz: Sequence[float],
    window_s: float,
    rule: Rule | None = None,
    detector: str = DEFAULT,
    *,
    corrected: bool = True,
    alpha: float = 0.05,
    seed: int = 0,
) -> SequentialResults:
    """Run a sequential test of each frequency.

    Parameters
    ----------
    recording : StoredRecording
    rows : sequence of int
        The indices of the channels to test.
    events : sequence of Event
        One stretch, or several trials, which are joined in phase at their onsets.
    frequencies_hz : sequence of float
    window_s : float
    rule : Rule, optional
        By default it covers all the windows. It is our rule if ``corrected``, and otherwise the
        published one.
    detector, corrected, alpha, seed
        As for `plan_sequential_test`.

    Raises
    ------
    InputError
        If there are too few usable windows for the rule.
    """
    n_windows = sum(count_windows(event.duration_s, window_s) for event in events)
    if rule is not None and rule.last > n_windows:
        raise InputError(
            f"The rule {rule} needs {rule.last} windows, and there are {n_windows} of "
            f"{window_s:g} s.",
            "Lower LAST, or use shorter windows.",
            Option.RULE,
        )
    last = min(n_windows, MAX_WINDOWS)
    plan = plan_sequential_test(
        rule or (last if corrected else published_rule(last)),
        [recording.channels[row] for row in rows],
        detector,
        alpha=alpha,
        corrected=corrected,
        seed=seed,
    )

    tests = [SequentialTest(plan) for _ in frequencies_hz]
    for bins in window_coefficients(recording, rows, events, frequencies_hz, window_s):
        for index, test in enumerate(tests):
            test.add(None if bins is None else bins[index])
        if all(test.verdict != "open" for test in tests):
            break
    earliest_decision = plan.rule.looks[plan.rule.run - 1]
    if tests and tests[0].verdict == "open" and tests[0].windows < earliest_decision:
        raise InputError(
            f"Only {tests[0].windows} of the {n_windows} windows can be used, too few for the rule "
            f"{plan.rule}. The rest are flat, lost or marked bad.",
            "Choose another stretch.",
        )

    results = (
        SequentialResult(
            frequency_hz=hz,
            detected=test.verdict == "response",
            p_value=test.p_value,
            seconds=test.windows_seen * window_s,
            windows=test.windows,
            spoilt=test.windows_seen - test.windows,
            ran_out=test.verdict == "open",
        )
        for hz, test in zip(frequencies_hz, tests, strict=True)
    )
    return SequentialResults(plan, tuple(results))


def window_coefficients(
    recording: LazyRecording,
    rows: Sequence[int],
    events: Sequence[Event],
    frequencies_hz: Sequence[float],
    window_s: float,
    tones_hz: Sequence[float] | None = None,
    n_neighbours: int = NEIGHBOURS,
) -> Iterator[ComplexArray | None]:
    """Measure the windows of some events in turn, reading the recording a block at a time.

    Parameters
    ----------
    recording, rows, events, frequencies_hz, window_s
        As for `run_sequential_tests`.
    tones_hz, n_neighbours
        As for `make_filter_bank`.

    Yields
    ------
    ndarray, shape (n_frequencies, n_channels, 1 + n_neighbours), or None
        Peak microvolts, with cosine phase at the event's onset. None stands for a window that is
        marked bad or lies outside the recording.
    """

    @lru_cache(maxsize=1)
    def filter_bank_at(rate_hz: float) -> FilterBank:
        return make_filter_bank(frequencies_hz, rate_hz, window_s, tones_hz, n_neighbours)

    for event in events:
        filter_bank = filter_bank_at(event.rate_hz)
        n_times, n_windows = filter_bank.n_times, count_windows(event.duration_s, window_s)
        block_size = max(BLOCK_VALUES // (n_times * len(rows)), 1)
        for first in range(0, n_windows, block_size):
            indices = range(first, min(first + block_size, n_windows))
            starts = [floor(event.sample + index * window_s * event.rate_hz) for index in indices]
            block = recording.read(starts[0], starts[-1] + n_times, rows)
            bad_spans = [span for span in block.events if span.is_bad]
            for start in starts:
                stop = start + n_times
                is_bad = any(start < span.end_sample and span.sample < stop for span in bad_spans)
                if is_bad or start < 0 or stop > recording.count:
                    yield None
                else:
                    offset = start - block.first_sample
                    samples_uv = block.samples_uv[:, offset : offset + n_times]
                    yield filter_bank.measure(samples_uv, (start - event.sample) / event.rate_hz)
