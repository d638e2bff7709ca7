"""Finding lines near the modulators, and moving the modulators away."""

import numpy as np
import pytest

from bci_attention.checks.eeg import Excerpt, assess_electrodes
from bci_attention.checks.interference import check_interference, propose_overrides
from bci_attention.console.schemas import word_for_page
from bci_attention.dataset.paradigms import load_design
from bci_attention.eeg.quality import SpectralLine
from bci_attention.eeg.recording import Recording
from bci_attention.messages import in_python
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.tasks.registry import task_for


def cycles_after_moving(name, number, **overrides):
    """Return a modulator's cycles in a window, once it has been moved away from a line on it."""
    task = task_for(load_design(name, overrides).conditions[0].paradigm)
    line = SpectralLine(task.frequencies_hz[number] + 0.1, 20)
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
    assert cycles_after_moving("repetition", 1) == pytest.approx(71)  # The next prime after 67.
    assert cycles_after_moving("audiometry", 5) % 1 == pytest.approx(0, abs=1e-6)
    # In 1.5 s, pulses at 2 Hz lie on multiples of 3 cycles, and the left ear's 53 ± 3n.
    exact = {"sound.prime_cycles": False, "left.modulator_hz": 53 / 1.5}
    assert cycles_after_moving("hybrid", 1, **exact) % 3 == pytest.approx(1, abs=0.01)


def test_the_proposed_overrides_are_worded_as_one_phrase_by_each_front_end():
    task, times_s = task_for(Paradigm()), np.arange(20 * 250) / 250
    lines_uv = sum(5 * np.sin(2 * np.pi * hz * times_s) for hz in task.frequencies_hz)
    samples_uv = np.random.default_rng(0).normal(0, 8, (2, times_s.size)) + lines_uv
    excerpt = Excerpt("cap", Recording(samples_uv, ("C3", "C4"), 250))
    item = check_interference(excerpt, assess_electrodes(excerpt), task)
    overrides = item.figures["overrides"]
    left, right = (f"{key}={hz:g}" for key, hz in overrides.items())
    assert f"run with `--set {left} --set {right}`, which" in item.remedy
    assert f"run with `overrides={overrides}`, which" in item.remedy.worded(in_python)
    assert f"run with a paradigm file that sets {left}, {right}, " in word_for_page(item.remedy)
