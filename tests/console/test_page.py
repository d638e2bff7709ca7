"""One console and one browser, used as people would. The last test kills the console."""

import json
import re
import shutil
import time
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import Popen

import pytest
from playwright.sync_api import Page, expect

from bci_attention.dataset.layout import dataset_lock
from tests.conftest import need
from tests.console.opening import PATIENCE_MS, browser_page, console, visit

pytestmark = pytest.mark.realtime

MARKUP = "<img src=x onerror=alert(1)>"
PARADIGM = f'description = "Short {MARKUP}"\n[trials]\ncount = 4\nrest_s = 0\n'


@dataclass
class OpenConsole:
    page: Page
    process: Popen
    origin: str
    data: Path
    requests: list = field(default_factory=list)
    errors: list = field(default_factory=list)


@pytest.fixture(scope="module")
def opened_console(tmp_path_factory):
    need(shutil.which("chromium"), "needs Chromium")
    data = tmp_path_factory.mktemp("console") / "my data é"
    (data / "code").mkdir(parents=True)
    (data / "code" / "short.toml").write_text(PARADIGM)
    with console(data) as (process, address), browser_page() as page:
        opened_console = OpenConsole(page, process, address.partition("?")[0], data)
        page.context.on("request", lambda request: opened_console.requests.append(request.url))
        page.on("pageerror", lambda error: opened_console.errors.append(error.message))
        page.on(
            "console",
            lambda said: "Policy" in said.text and opened_console.errors.append(said.text),
        )
        page.goto(address)
        yield opened_console


@pytest.fixture
def page(opened_console):
    """The page, which must never throw, run a user's markup, or reach beyond the console."""
    yield opened_console.page
    assert opened_console.errors == []
    assert [
        url
        for url in opened_console.requests
        if not url.startswith((opened_console.origin, "data:"))
    ] == []
    assert opened_console.page.locator("main img").count() == 0


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def tab_to(page, target):
    """Press Tab until the target has the focus, and return the keyboard."""
    expect(target).to_be_visible()
    element = target.element_handle()
    for _ in range(40):
        if element.evaluate("element => element === document.activeElement"):
            return page.keyboard
        page.keyboard.press("Tab")
    pytest.fail(f"Tab never reaches {target}")


def choose_simulated(page, participant):
    visit(page, "Set-up")
    page.get_by_label("Participant", exact=True).select_option("")
    page.get_by_label("Pseudonym").fill(participant)
    page.get_by_label("The simulated listener").check()
    page.get_by_label("Kind of listener").select_option("strong")


def test_a_session_is_run_by_keyboard_alone_and_survives_a_reload(opened_console, page):
    tab_to(page, page.get_by_label("Pseudonym")).type("01")
    tab_to(page, page.get_by_label("Age", exact=True)).type("34")
    tab_to(page, page.get_by_label("Sex")).type("F")
    tab_to(page, page.get_by_label("Group")).type(f"A {MARKUP}\n")
    expect(page.locator("#known-about")).to_have_text(f"Aged 34, female, group A {MARKUP}")
    tab_to(page, page.get_by_label("Paradigm", exact=True)).type("short")
    expect(page.locator("#paradigm-about")).to_have_text(f"Short {MARKUP}")
    tab_to(page, page.get_by_label("An amplifier")).press("ArrowDown")
    tab_to(page, page.get_by_label("Kind of listener")).type("strong")
    tab_to(page, page.get_by_role("link", name="Go to the session")).press("Enter")
    with dataset_lock(
        opened_console.data
    ):  # It keeps the fast session from ending before it is paused.
        tab_to(page, button(page, "Start the session")).press("Enter")
        tab_to(page, button(page, "Pause")).press("Enter")
        expect(page.locator("#step")).to_contain_text("Paus")
    expect(page.locator("#session-pause")).to_contain_text("The operator paused")

    page.reload()
    assert "token" not in page.url
    expect(page.locator("#session-pause")).to_contain_text("The operator paused")
    expect(page.locator("#session-simulated")).to_be_visible()
    tab_to(page, button(page, "Go on")).press("Enter")
    expect(page.get_by_role("heading", name="Result")).to_be_focused()
    expect(page.locator("#result")).to_contain_text("of 4 simulated trials right")

    (events,) = opened_console.data.glob("sub-01/ses-01/eeg/*_events.tsv")
    cued = re.findall(r"\tlisten/(left|right)\t", events.read_text())
    expect(page.locator("#trials tbody td:nth-child(2)")).to_have_text(cued[::-1])
    expect(page.locator("#trials tbody td:last-child")).to_contain_text(["%"] * 4)
    with page.context.expect_page() as opened:
        tab_to(page, page.get_by_role("link", name="Open the report")).press("Enter")
    expect(opened.value.get_by_role("heading", level=1)).to_contain_text("Participant 01")
    assert opened.value.evaluate("origin") == "null"
    opened.value.close()
    visit(page, "Past sessions")
    expect(page.get_by_role("row", name="01 1")).to_contain_text("Simulated")


def test_bad_input_is_explained_where_it_was_typed(page):
    choose_simulated(page, "Ana Maria")
    button(page, "Add participant").click()
    expect(page.locator("#add-error")).to_contain_text("'Ana Maria' cannot be a participant's ID")
    visit(page, "Checks")
    page.get_by_label("Left reading").fill("72,5")
    page.get_by_label("Right reading").fill("7")
    button(page, "Save the readings").click()
    expect(page.locator("#level-error")).to_contain_text("7 dB SPL is not plausible")


def test_every_control_has_a_name(page):
    unnamed = page.locator("input, select, textarea, progress").evaluate_all(
        "all => all.filter(one => !one.labels.length && !one.ariaLabel).map(one => one.outerHTML)"
    )
    assert unnamed == []


def test_signals_are_shown_before_a_session_and_give_way_to_the_checks(page):
    choose_simulated(page, "")
    visit(page, "Signals")
    button(page, "Show the signals").click()
    expect(page.locator("#traces tr")).to_have_count(19)
    expect(page.locator("#spectrum")).to_contain_text("31.1, 39.4 Hz")
    visit(page, "Checks")
    button(page, "Run the checks").click()
    expect(page.locator("#check-items")).to_contain_text("19 channels at 601.5 Hz")
    expect(page.get_by_label("Versions")).to_have_value(re.compile(r"bci-attention \d"))
    visit(page, "Signals")
    expect(page.locator("#traces")).to_be_hidden()


@pytest.fixture(scope="module")
def answered(opened_console):
    """A conversation that has had one question, and waits for the next."""
    page = opened_console.page
    choose_simulated(page, "02")
    visit(page, "Questions")
    page.get_by_label("Control questions first").select_option("0")
    page.get_by_label("Practice").select_option("no")
    button(page, "Begin").click()
    expect(page.locator("#answer")).to_contain_text("Ready for a question")
    page.get_by_label("Known answer").select_option("no")
    page.get_by_label("Your question").fill(f"Is {MARKUP} hot?")
    page.keyboard.press("Enter")
    expect(page.locator("#answer .word")).to_be_visible()


@pytest.mark.usefixtures("answered")
def test_a_carer_sees_one_answer_which_is_marked_simulated_and_leaves_with_its_question(page):
    expect(page.locator("#spoken")).to_contain_text("Simulated answer: no")
    page.reload()
    for place in ("#answer", "#transcript"):
        expect(page.locator(place)).to_contain_text(re.compile(rf"{re.escape(MARKUP)} hot\? ?NO"))
        expect(page.locator(place)).to_contain_text("Simulated")
    expect(page.get_by_text("Answers must not decide care.")).to_be_visible()

    page.get_by_label("Your question").press("A")
    assert "NO" not in page.locator("#answer").inner_text()
    page.keyboard.press("Backspace")
    assert "NO" not in page.locator("#answer").inner_text()


@pytest.mark.usefixtures("answered")
def test_a_second_job_is_refused_while_someone_is_being_asked(page):
    visit(page, "Checks")
    button(page, "Play the left tone").click()
    expect(page.locator("#level-error")).to_contain_text("Questions are being asked")


@pytest.mark.usefixtures("answered")
def test_killing_the_console_stops_and_saves_the_session(opened_console, page):
    visit(page, "Questions")
    opened_console.process.kill()
    expect(page.locator("#lost")).to_contain_text("The console does not answer")
    expect(page.locator("#answer")).to_be_hidden()

    deadline_s = time.monotonic() + PATIENCE_MS / 1000
    while not list(opened_console.data.glob("derivatives/reports/sub-02*_report.html")):
        assert time.monotonic() < deadline_s
        time.sleep(0.1)
    (sidecar,) = opened_console.data.glob("sub-02/ses-01/eeg/*_eeg.json")
    saved = json.loads(sidecar.read_text())["BCIAttention"]
    assert saved["stopped"] == "It was stopped by the operator."
    assert [question["answer"] for question in saved["questions"]] == ["no"]
