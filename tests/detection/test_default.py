import numpy as np
import pytest
from scipy import stats

from bci_attention.detection.default import largest_root_p_value


def draw(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize(("channels", "tested", "rows"), [(2, 2, 4), (3, 5, 30), (6, 60, 240)])
def test_the_largest_root_s_p_values_are_uniform_in_noise(channels, tested, rows):
    roots = np.linalg.norm(np.linalg.qr(draw(500, rows, channels))[0][:, :tested], 2, (1, 2)) ** 2
    p_values = [largest_root_p_value(root, channels, tested, rows) for root in roots]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
