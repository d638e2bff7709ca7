"""The files that come with a report, and the citation."""

import re
import tomllib
from xml.etree import ElementTree

import pytest
import yaml

import bci_attention
from bci_attention.reports.drawing import encode, legend_below, new_figure, series_styles
from tests.lab.booth import ROOT
from tests.lab.signals import save, textbook_raw


def small_figure():
    figure = new_figure("A title", 2, simulated=True)
    axes = figure.subplots()
    for style in series_styles(["_a$x^$", "bell\a<b>"]).values():
        axes.plot([0, 1], **style)
    legend_below(figure)
    return figure


@pytest.mark.renders
def test_vector_files_keep_their_text_and_are_the_same_on_another_day(monkeypatch):
    files = encode(small_figure(), vectors=True)
    texts = {text.strip() for text in ElementTree.fromstring(files["svg"]).itertext()}  # noqa: S314
    assert {"A title (simulated)", "_a$x^$", "bell <b>"} <= texts
    assert b"/FontFile2" in files["pdf"]  # An embedded TrueType font.
    assert b"/Type3" not in files["pdf"]
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")  # Matplotlib takes this as the time.
    assert encode(small_figure(), vectors=True) == files


def figure_files(page):
    names = re.findall(r"<code>(\S+)\.svg</code>", page)
    assert len(names) == page.count("<img") > 0
    return {f"{name}.{ending}" for name in names for ending in ("svg", "pdf", "png")}


def test_an_out_folder_has_every_figure_of_its_page_and_the_methods(cohorts, tmp_path):
    found = bci_attention.compare(
        cohorts("repetition"), decoders="modular", windows=3, out=tmp_path
    )
    files = {path.name for path in tmp_path.iterdir() if path.suffix != ".csv"}
    assert files == {"report.html", "methods.txt", *figure_files(found.report.read_text("utf-8"))}
    assert (tmp_path / "methods.txt").read_text("utf-8") == found.to_dict()["methods"] + "\n"


def test_analyze_puts_its_figures_in_a_new_folder_and_overwrites_nothing(tmp_path):
    recording = save(textbook_raw(), tmp_path / "a_raw.fif")
    (tmp_path / "r_figures").mkdir()
    (tmp_path / "r_figures" / "index.svg").write_text("mine")
    page = bci_attention.analyze(recording, report=tmp_path / "r.html").report.read_text("utf-8")
    assert [path.read_text() for path in (tmp_path / "r_figures").iterdir()] == ["mine"]
    files = {path.name for path in (tmp_path / "r_figures-001").iterdir()}
    assert files == {"methods.txt", *figure_files(page)}
    assert "r_figures-001" in page


def test_a_live_session_writes_only_its_page_which_says_how_to_get_the_rest(strong_session):
    report = strong_session[1].report
    assert list(report.parent.iterdir()) == [report]
    assert "analyze RECORDING --report" in report.read_text("utf-8")


def test_the_citation_has_the_package_s_name_version_and_licence():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert {"cff-version", "message", "title", "authors"} <= citation.keys()
    assert [citation[key] for key in ("title", "version", "license")] == [
        project[key] for key in ("name", "version", "license")
    ]
