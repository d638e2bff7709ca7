import numpy as np
import pytest

from bci_attention.eeg.units import infer_unit


@pytest.mark.parametrize(
    ("scale", "declared", "expected"),
    [
        (1, "microvolts", ("uV", False)),
        (1, "µV", ("uV", False)),
        (1e-6, "0", ("V", False)),
        (1e-6, "microvolts", ("V", True)),
        (1e-3, "uV", ("mV", True)),
        (1e3, "", ("nV", True)),
        (1, "volts", ("uV", True)),
    ],
)
def test_an_implausible_unit_is_overruled_despite_offsets(scale, declared, expected):
    microvolts = np.random.default_rng(0).normal(30_000, 15, (4, 500))
    assert infer_unit(scale * microvolts, declared) == expected
