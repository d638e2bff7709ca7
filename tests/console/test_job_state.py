"""The state of a job, from its observer's updates to what the page is given."""

import pytest
from pydantic_core import to_json

from bci_attention.console.job_state import JobState
from bci_attention.console.schemas import CommandRequest, JobRequest, QuestionRequest
from bci_attention.errors import InputError
from bci_attention.messages import Action, Message, Option


def question(text):
    return QuestionRequest(job=1, name="question", text=text)


def with_open_question():
    state = JobState(1, JobRequest(kind="conversation"))
    state.asking(1, "Are you warm?")
    return state


def test_an_open_question_looks_the_same_whichever_way_it_leans():
    to_yes, to_no = with_open_question(), with_open_question()
    to_yes.weighed(1.5, 6.0)
    to_no.weighed(-1.5, 6.0)
    assert to_json(to_yes.snapshot()) == to_json(to_no.snapshot())
    assert to_no.snapshot()["evidence_share"] == 0.25


@pytest.mark.parametrize(
    "following", [question("Are you cold?"), CommandRequest(job=1, name="control")]
)
def test_an_answer_is_taken_down_as_soon_as_another_question_is_sent(following):
    state = with_open_question()
    state.answered("yes", 21.0, "", "")
    state.waiting(False)
    assert state.snapshot()["standing"].answer == "yes"
    state.accept(following)
    assert state.snapshot()["standing"] is None
    assert [one.question for one in state.transcript] == ["Are you warm?"]


def test_no_question_is_taken_while_another_is_open():
    with pytest.raises(InputError, match="not ready"):
        with_open_question().accept(question("Are you cold?"))


def test_a_pause_and_the_trial_that_it_aborted_do_not_count_as_progress():
    state = JobState(1, JobRequest(kind="session"))
    for step in [("calibration", 0), ("cue/left", 34), ("listen/left", 40), ("waiting", 100)]:
        state.progress(*step)
    state.progress("cue/left", 101)
    assert state.done_s == 35


def test_a_process_that_dies_is_reported():
    state = with_open_question()
    state.end()
    assert "ended without warning" in state.error
    assert state.question is None


def test_an_offer_to_ask_again_is_withdrawn_at_the_next_question_and_other_findings_stay():
    state = with_open_question()
    state.told(Message("Question 1 is dropped. {} to ask it afresh.", Action.ASK_AGAIN))
    state.told("Ask again tomorrow.")
    assert state.findings[0] == "Question 1 is dropped. Press “Ask again” to ask it afresh."
    state.asking(2, "Are you cold?")
    assert state.findings == ["Ask again tomorrow."]


def test_the_reasons_for_a_pause_and_an_early_stop_are_in_the_pages_wording():
    state = with_open_question()
    state.paused(Message("It goes on when you {}.", Action.RESUME))
    state.finished({"stopped": Message("Change {}.", Option.UNIT)})
    assert state.pause == "It goes on when you press “Go on”."
    assert state.outcome["stopped"] == "Change “Unit” under Set-up."
