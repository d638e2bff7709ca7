"""The ERP regression on six real auditory oddball recordings, each held out in turn."""

from copy import deepcopy

import numpy as np
import pytest

from bci_attention.decoding.erp import (
    PULSE_LAGS_S,
    TARGET_LAGS_S,
    ErpRegression,
    ErpStatistics,
    temporal_basis,
)
from bci_attention.decoding.erp_epochs import ERP_RATE_HZ
from bci_attention.io.readers import find_recordings
from benchmarks import oddball


class Oddballs:
    """Measuring an epoch uses no label, so each is measured once, for all folds and labellings."""

    def __init__(self, folder):
        channels, openings, epochs, self.signs = zip(
            *map(oddball.read, find_recordings(folder)), strict=True
        )
        self._untrained = ErpRegression(channels[0], openings[0], None)
        self._projections, self._grams = [], []
        for recording in epochs:
            projections, gram = [], 0
            for statistics in map(self._untrained.measure, recording):
                projections.append(statistics.projection)
                gram += statistics.gram
            self._projections.append(np.array(projections))
            self._grams.append(gram)

    def cross_validate(self, signs):
        """Return the ROC area, its p-value, and each fold's template."""
        sums = [
            ErpStatistics(np.array(labels) @ projections, gram, 0)
            for labels, projections, gram in zip(signs, self._projections, self._grams, strict=True)
        ]
        scores, templates = [], []
        for held_out, projections in enumerate(self._projections):
            regression, others = deepcopy(self._untrained), sums[:held_out] + sums[held_out + 1 :]
            regression.learn(others, [1] * len(others))
            gram = self._grams[held_out]  # It sets only the energy, which is not used.
            scores += [regression.score(ErpStatistics(one, gram, 0))[0] for one in projections]
            templates.append(regression.template)
        return *oddball.area(np.array(scores), np.concatenate(signs)), templates


@pytest.fixture(scope="module")
def oddballs(shared_data):
    return Oddballs(shared_data / "oddball-muse")


def test_it_tells_real_deviants_from_standards(oddballs):
    area, p_value, _ = oddballs.cross_validate(oddballs.signs)
    assert area > 0.56
    assert p_value < 1e-4


def test_its_template_shows_the_effect_at_tp10_after_400_ms(oddballs):
    *_, templates = oddballs.cross_validate(oddballs.signs)
    basis = temporal_basis(oddball.TONE, np.concatenate([PULSE_LAGS_S, TARGET_LAGS_S]), 40)
    waves_uv = [one.amplitudes_uv[:, one.channels.index("TP10")] @ basis for one in templates]
    effect_uv = np.mean(waves_uv, axis=0)[round((oddball.BEFORE_S + 0.4) * ERP_RATE_HZ)]
    assert 0.3 < effect_uv < 1.1  # The recordings' 1.1 µV, shrunk by the prior.


def test_it_is_at_chance_on_shuffled_labels(oddballs):
    rng = np.random.default_rng(0)
    area, *_ = oddballs.cross_validate([rng.permutation(signs) for signs in oddballs.signs])
    assert area == pytest.approx(0.5, abs=0.045)
