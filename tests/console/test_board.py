"""From what a session tells its observer to what the page is given."""

import threading
from contextlib import closing

import numpy as np
import pytest
from pydantic_core import to_json

from bci_attention.console.ipc import Relay
from bci_attention.console.job_state import Board
from bci_attention.console.live_eeg import Signals
from bci_attention.console.schemas import Command, Order, Question
from bci_attention.console.wording import for_the_page
from bci_attention.eeg.electrodes import pick
from bci_attention.errors import InputError


def question(text, expected=None):
    return Question(job=1, name="question", text=text, expected=expected)


def asked():
    board = Board(1, Order(kind="conversation"))
    board.asking(1, "Are you warm?")
    return board


def test_an_open_question_looks_the_same_whichever_way_it_leans():
    to_yes, to_no = asked(), asked()
    to_yes.weighed(1.5, 6.0)
    to_no.weighed(-1.5, 6.0)
    assert to_json(to_yes.view()) == to_json(to_no.view())
    assert to_no.view()["evidence_share"] == 0.25


@pytest.mark.parametrize("following", [question("Are you cold?"), Command(job=1, name="control")])
def test_an_answer_is_taken_down_as_soon_as_another_question_is_sent(following):
    board = asked()
    board.answered("yes", 21.0, "", "")
    board.waiting(False)
    assert board.view()["standing"].answer == "yes"
    board.request(following)
    assert board.view()["standing"] is None
    assert [one.question for one in board.transcript] == ["Are you warm?"]


def test_no_question_is_taken_while_another_is_open():
    with pytest.raises(InputError, match="not ready"):
        asked().request(question("Are you cold?"))


def test_a_question_is_never_a_command():
    assert question("Is ice\nhot?", "no").line == "Is ice hot? [no]"
    assert question(" ", "yes").line == "[yes]"
    with pytest.raises(InputError, match="cannot start with /"):
        _ = question(" /stop").line


def test_a_pause_and_the_trial_that_it_spoiled_do_not_count_as_progress():
    board = Board(1, Order(kind="session"))
    for step in [("calibration", 0), ("cue/left", 34), ("listen/left", 40), ("waiting", 100)]:
        board.progress(*step)
    board.progress("cue/left", 101)
    assert board.done_s == 35


def test_a_process_that_dies_is_reported():
    board = asked()
    board.end()
    assert "ended without warning" in board.error
    assert board.question is None


class StalledConsole:
    def __init__(self):
        self.stalled, self.freed, self.messages = threading.Event(), threading.Event(), []

    def send(self, batch):
        self.stalled.set()
        assert self.freed.wait(60), "the session waited for the console"
        self.messages += batch


def test_a_stalled_console_holds_nothing_up_and_misses_only_old_eeg():
    console = StalledConsole()
    with closing(Relay(console)) as relay:
        relay.note("First.")
        assert console.stalled.wait(60)
        for number in range(20_000):
            relay.received(np.full((1, 1), number), ("Cz",), 200.0)
            relay.progress("rest", number / 200)
            if number % 100 == 0:
                relay.decided(number // 100, "left", {})
        console.freed.set()

    def sent(wanted):
        return [arguments[0] for name, arguments in console.messages if name == wanted]

    assert sent("decided") == list(range(200))
    assert sent("progress") == ["rest"]
    np.testing.assert_array_equal(np.hstack(sent("received")), [np.arange(19_000, 20_000)])


def test_the_picture_has_each_electrodes_place_and_fault_and_loses_no_spike():
    samples_uv = np.random.default_rng(0).normal(0, 10, (4, 5000))
    samples_uv[0, 1234] += 400
    samples_uv[1] = np.nan
    samples_uv[2] += 100 * np.sin(2 * np.pi * 50 * np.arange(5000) / 1000)
    picture = Signals.after(None, samples_uv, ("Cz", "T3", "Oz", "Trigger"), 1000.0).picture
    top, left, back = picture["electrodes"]
    assert [one["status"] for one in (top, left, back)] == ["good", "flat", "mains"]
    np.testing.assert_allclose([left["place"], back["place"]], [(-1, 0), (0, -1)], atol=1e-9)
    assert max(top["trace_uv"]) > 350


def test_a_remedy_names_the_pages_fields_and_not_the_command_lines():
    for channels, field in ((["Cz"], "“Electrodes”"), (["1"], "“Channel names”")):
        with pytest.raises(InputError) as raised:
            pick(channels, ["T3"], "the stream")
        assert field in for_the_page(str(raised.value))
        assert "--" not in for_the_page(str(raised.value))
