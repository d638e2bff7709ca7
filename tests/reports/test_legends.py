"""Each figure's legend is read as a reader would: by the look of an entry, and never its label."""

import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex
from matplotlib.container import BarContainer
from matplotlib.lines import Line2D

import bci_attention
from bci_attention.evaluation.findings import Findings
from bci_attention.reports import detector_figures, session_figures, study_figures
from bci_attention.reports.drawing import encode, series_styles
from bci_attention.reports.pages import export_findings
from bci_attention.studies.detectors.comparison import detectors_study
from bci_attention.studies.detectors.sequential_rules import sequential_study
from tests.studies.test_detector_studies import make_recording, run

FIGURES = study_figures.FIGURES | detector_figures.FIGURES
ODD_NAMES = ["_private", "_nolegend_", r"$\x$ or $5", "a" * 90 + "1", "a" * 90 + "2", "<b>"]
DECODERS = ["modular", "hybrid", *ODD_NAMES, *(f"pipeline {n}" for n in range(8))]
CHANCE = {"within person": 0.6, "leave one person out": 0.55}
SERIES = {
    "decoder_curves": ("scores", "decoder", "{}", "hit_rate", "scheme"),
    "weekly_curves": ("by_windows", "week", "week {}", "hit_rate", None),
    "repetition_curves": ("repetitions", "rest_s", "{:g} s rest", "hit_rate", "figure"),
    "detection_rates": ("by_channels", "source", "{}", "detection_rate", "detector"),
    "false_positive_rates": ("by_channels", "source", "{}", "false_positive_rate", "detector"),
    "roc_areas": ("roc", "detector", "{}", "roc_area", None),
    "detection_times": ("times", "test", "{}", "seconds", None),
    "power_curves": ("power", "channels", "N = {}", "power", "detector"),
}
"""For a figure: its table, the column of series, their label, their values and their panel."""


def comparison(decoders=DECODERS, schemes=CHANCE, windows=(2, 3), n_people=3):
    """Random scores, in which hybrid is not scored between people."""
    rng = np.random.default_rng(0)
    keys = ["scheme", "decoder", "windows"]
    people = pd.DataFrame(
        product(schemes, decoders, windows, range(n_people)), columns=[*keys, "participant"]
    ).query("decoder != 'hybrid' or scheme == 'within person'")
    people = people.assign(hit_rate=rng.uniform(0.2, 0.9, len(people)))
    scores = people.groupby(keys, sort=False)["hit_rate"].mean().reset_index()
    rate = scores["hit_rate"]
    scores = scores.assign(
        low=rate - 0.1,
        high=rate + 0.05,
        chance=scores["scheme"].map(CHANCE),
        above_chance=rate > 0.7,
        itr=3 * rate,
        itr_overall=rate,
    )
    return Findings("compare", "Decoders", (), {"scores": scores, "people": people})


def look(artist):
    if isinstance(artist, BarContainer):
        artist = artist[0]
    if isinstance(artist, Line2D):
        return to_hex(artist.get_color()), artist.get_marker(), artist.get_linestyle()
    colour = to_hex(np.reshape(artist.get_facecolor(), (-1, 4))[0], keep_alpha=True)
    if isinstance(artist, PathCollection):
        return colour, artist.get_paths()[0].vertices.tobytes()
    return (colour,)


def squeezed(text):
    """Text as it is shown, without the spaces that wrapping moves."""
    return "".join(text.replace(r"\$", "$").split())


def legend_of(figure):
    (legend,) = figure.legends
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {squeezed(text.get_text()): look(handle) for text, handle in pairs}


def lines_named(axes, name):
    wanted = legend_of(axes.figure)[squeezed(name)]
    return [line for line in axes.lines if look(line) == wanted]


def check_legend(figure):
    """Entries differ in look, each is drawn, and a series looks like its entry in every panel."""
    drawn = {
        (squeezed(label), look(artist))
        for axes in figure.axes
        if axes.get_visible()
        for artist, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = legend_of(figure) if drawn else {}
    assert drawn == set(legend.items())
    assert len(set(legend.values())) == len(legend)


def check_series(figure, findings, table, by, label, value, panel):
    table = findings.tables[table]
    for title, rows in table.groupby(panel) if panel else [("", table)]:
        axes = next(axes for axes in figure.axes if axes.get_title().startswith(title))
        for name in table[by].unique():
            expected = rows.loc[rows[by] == name, value].tolist()
            found = [y for line in lines_named(axes, label.format(name)) for y in line.get_ydata()]
            assert found == pytest.approx(expected, nan_ok=True), (title, name)
        if "chance" in rows:
            (chance,) = lines_named(axes, "chance")
            assert set(pd.Series(chance.get_ydata()).dropna()) == set(rows["chance"])


@pytest.fixture
def findings(request, cohorts, tmp_path):
    kind, quick = request.param, {"channels": "T3,T4,O1,F4", "shuffles": 20}
    if kind == "compare":
        return comparison()
    if kind == "search":
        return bci_attention.search(cohorts("repetition"), splits=2, **quick)
    if kind == "detectors":
        return run(detectors_study, make_recording(0, 17), make_recording(1, 17))[0]
    if kind == "sequential":
        return run(sequential_study, make_recording(0, 12))[0]
    if kind == "groups":
        data = shutil.copytree(cohorts("carriers"), tmp_path / "data")
        rows = [f"sub-sim{n + 1:03}\t{ODD_NAMES[3 + n % 2]}" for n in range(12)]
        (data / "participants.tsv").write_text("\n".join(["participant_id\tgroup", *rows]))
        return bci_attention.study(kind, data, **quick)
    return bci_attention.study(kind, cohorts(kind), **quick)


@pytest.mark.parametrize("findings", FIGURES, indirect=True)
def test_every_kind_of_findings_has_legends_that_name_the_data_drawn(findings):
    figures = {draw.__name__: draw(findings) for draw, _ in FIGURES[findings.kind]}
    for name, figure in figures.items():
        if figure:
            check_legend(figure)
        if figure and name in SERIES:
            check_series(figure, findings, *SERIES[name])
        if figure and any(axes.get_ylabel() == "hit rate" for axes in figure.axes):
            assert "chance" in legend_of(figure)


def test_every_figure_of_a_session_has_a_legend_that_names_the_data_drawn(cohorts, tmp_path):
    simulated = {"participant": "01", "simulate": True, "fast": True, "data": tmp_path}
    cued = bci_attention.analyze(cohorts("repetition"), decoders="modular,contralateral")
    asked = bci_attention.ask(
        questions=1, train=False, time_limit_s=18, overrides={"calibration.windows": 6}, **simulated
    )
    both = replace(cued, parts=(*cued.parts, *asked.parts))
    for entries in session_figures.FIGURES.values():
        for draw, _ in entries:
            if figure := draw(both):
                check_legend(figure)
    (line,) = lines_named(session_figures.evidence_figure(both).axes[0], asked.answers[0].answer)
    assert line.get_ydata()[-1] == asked.answers[0].rounds[-1].evidence

    short = {"audiometry.windows": 15, "audiometry.levels_db_spl": [60]}
    (audiogram,) = bci_attention.run("audiometry", overrides=short, **simulated).parts
    check_legend(session_figures.audiogram_figure(audiogram))

    (axes,) = session_figures.hit_rates_figure(cued).axes
    for name, people in zip(cued.scores, lines_named(axes, "one person"), strict=True):
        assert list(people.get_xdata()) == [one.scores[name].hit_rate for one in cued.sessions]


@pytest.mark.parametrize(
    "found", [comparison(), comparison(["cca"], ["within person"], [6], 1)], ids=["many", "one"]
)
def test_the_first_figure_has_each_decoder_s_rate_interval_people_and_chance_in_its_row(found):
    figure = study_figures.decoder_hit_rates(found)
    names = [squeezed(label.get_text()) for label in figure.axes[0].get_yticklabels()]
    scores, people = (table.query("windows == windows.max()") for table in found.tables.values())

    def in_row(axes, entry, decoder):
        points = np.vstack([line.get_xydata() for line in lines_named(axes, entry)])
        return points[abs(points[:, 1] - names.index(squeezed(decoder))) < 0.5, 0].tolist()

    for row in scores.itertuples():
        (axes,) = (axes for axes in figure.axes if axes.get_title().startswith(row.scheme))
        own = people[(people["scheme"] == row.scheme) & (people["decoder"] == row.decoder)]
        assert in_row(axes, "hit rate", row.decoder) == [row.hit_rate]
        assert in_row(axes, "95% interval", row.decoder) == [row.low, row.high]
        assert in_row(axes, "one person", row.decoder) == own["hit_rate"].tolist()
        assert np.nanmax(lines_named(axes, "chance")[0].get_xdata()) == CHANCE[row.scheme]


def test_any_number_of_series_differ_in_colour_or_marker():
    styles = series_styles(range(300)).values()
    assert len({(style["color"], style["marker"]) for style in styles}) == 300


@pytest.mark.renders
def test_a_legend_of_many_long_names_stays_inside_the_figure_and_off_the_panels():
    figure = study_figures.decoder_curves(comparison([*DECODERS, "W" * 70]))
    encode(figure)
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert 0 <= box.y0 < box.y1 <= min(axes.bbox.y0 for axes in figure.axes)


def test_a_comparison_opens_with_its_people_and_scores_and_folds_no_table_away():
    found = comparison(windows=range(2, 10))
    page, _ = export_findings(found)
    assert "<details" not in page
    assert "<b>" not in page
    opening = page[: page.index("decoder_curves.svg")]
    assert opening.index("decoder_hit_rates.svg") < opening.index("Scores at 9 windows")
    # The whole table is too long for the page, and the largest window count must not be cut.
    for rate in found.tables["scores"].query("windows == 9")["hit_rate"]:
        assert f"{rate:.1%}" in opening
