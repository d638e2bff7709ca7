import re

import numpy as np
import pytest

import bci_attention
from bci_attention.decoding.scores import score
from bci_attention.reports.drawing import scalp_maps
from bci_attention.reports.sentences import score_sentence
from bci_attention.reports.session_figures import index_figure, scalp_figure, spectrum_figure
from tests.lab.signals import LEFT_HZ, RIGHT_HZ, save, textbook_raw

pytestmark = pytest.mark.renders


def test_the_report_is_one_file_with_its_figures_and_says_simulated(strong_session):
    page = strong_session[1].report.read_text("utf-8")
    assert [source[:15] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == [
        "data:image/png;"
    ] * 3
    assert "simulated (strong listener)" in page
    assert "of 4 simulated trials" in page
    for draw in (index_figure, spectrum_figure, scalp_figure):
        assert draw(strong_session[1]).get_suptitle().endswith("(simulated)")


def test_the_figures_show_what_is_in_the_eeg(tmp_path):
    results = bci_attention.analyze(save(textbook_raw(), tmp_path / "a_raw.fif"))
    _, attend_left, _, *marks = spectrum_figure(results).axes[1].lines
    peaks = attend_left.get_xdata()[attend_left.get_ydata().argsort()[-2:]]
    assert (
        sorted(peaks)
        == [mark.get_xdata()[0] for mark in marks]
        == pytest.approx([LEFT_HZ, RIGHT_HZ])
    )

    attend_left_map, _, attend_right_map, *_ = scalp_figure(results).axes
    for axes, rightward in ((attend_left_map, True), (attend_right_map, False)):
        image = axes.images[0].get_array()
        assert (image[32, 54] > image[32, 9]) == rightward
        assert (axes.patches[-1].get_xy()[0, 0] > 0) == rightward


def test_noise_maps_to_zero_though_trials_have_fewer_windows_than_the_calibration(tmp_path):
    raw = textbook_raw(200, ["left", "right"] * 10)
    raw.apply_function(
        lambda x: np.random.default_rng(0).normal(0, 5e-6, x.shape), channel_wise=False
    )
    results = bci_attention.analyze(save(raw, tmp_path / "a_raw.fif"), windows=3)
    spectra = results.sessions[0].spectra.by_event
    # Uncorrected, the change would be 1/3 - 1/20 = 0.28. Its standard error here is 0.03.
    for side in ("left", "right"):
        assert spectra[f"listen/{side}"].change.mean() == pytest.approx(0, abs=0.08)
        assert spectra[f"listen/{side}"].coherence.mean() == pytest.approx(0, abs=0.02)
    assert abs(scalp_figure(results).axes[0].images[0].get_array().mean()) < 0.14


def test_users_text_stays_text_and_rejections_are_explained(tmp_path):
    raw = textbook_raw()
    raw["O1", 25_000:25_300] = 2e-4
    path = save(raw, tmp_path / "a&b {{ 1+1 }}'_raw.fif")
    page = bci_attention.analyze(path, report=tmp_path / "r.html").report.read_text("utf-8")
    assert "a&amp;b {{ 1+1 }}&#39;_raw" in page
    assert re.search(r"trial 1</td>.*beyond 3 sigma</td><td>O1", page)
    assert "simulated" not in page


def test_a_report_survives_two_electrodes_and_unusable_eeg(tmp_path):
    raw = textbook_raw().pick(["T3", "T4"])
    two = bci_attention.analyze(
        save(raw, tmp_path / "a_raw.fif"), channels="T3,T4", report=tmp_path / "a.html"
    )
    assert "at least three electrodes" in two.report.read_text("utf-8")
    raw.annotations.append(0, 40, "BAD_cable")
    none = bci_attention.analyze(
        save(raw, tmp_path / "b_raw.fif"), channels="T3,T4", report=tmp_path / "b.html"
    )
    assert "fewer than two clean windows in the calibration" in none.report.read_text("utf-8")


@pytest.mark.parametrize(
    ("hits", "verdict"), [(9, "no evidence"), (11, "not shown to reach"), (14, "and above the 70%")]
)
def test_the_sentence_claims_no_more_than_the_score_shows(hits, verdict):
    sides = ["left", "right"] * 7
    result = score(sides, sides[:hits] + [None] * (14 - hits), 10, 18)
    assert verdict in score_sentence("modular", result, simulated=False)


@pytest.mark.parametrize(
    ("names", "mapped"), [(["T3", "C3", "C4", "T4"], False), (["Fp1", "Fp2", "O1", "O2"], True)]
)
def test_a_headset_s_electrodes_in_a_line_or_on_a_circle_get_a_report(names, mapped):
    change = {"left": np.arange(8.0).reshape(2, 4)}
    figure = scalp_maps(change, {"left": np.ones(2, complex)}, names, names, simulated=False)
    assert (figure is not None) == mapped
