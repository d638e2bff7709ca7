"""What a job's worker sends, as the page gets it."""

from multiprocessing import Pipe

import pytest

import bci_attention
from bci_attention.checks.results import CheckItem, Checkup
from bci_attention.console.job_state import JobState
from bci_attention.console.schemas import JobRequest, SetupForm
from bci_attention.console.worker import JobSpec, run_job
from bci_attention.errors import DeviceError
from bci_attention.messages import Message, Option

NO_DEVICE = DeviceError("It is busy. So is the next.", Message("Change {}.", Option.DEVICE))
PAGE_REMEDY = "Change “Sound device” under Set-up (after a search)."


@pytest.fixture
def run_check(tmp_path):
    """Run a check job in this process, and return the state that its updates lead to."""

    def run():
        request = JobRequest(kind="check", form=SetupForm(source="simulated"))
        spec = JobSpec(request, tmp_path, False, bci_attention.paradigms()["repetition"])
        (worker_incoming, outgoing), (incoming, worker_outgoing) = Pipe(False), Pipe(False)
        state = JobState(1, request)
        with outgoing, incoming, worker_outgoing:
            run_job(spec, worker_incoming, worker_outgoing)
            while incoming.poll():
                for method, arguments in incoming.recv():
                    getattr(state, method)(*arguments)
        return state

    return run


def test_warnings_and_errors_reach_the_page_in_its_wording(run_check, monkeypatch):
    def check(observer, **_):
        observer.note(NO_DEVICE.remedy_message)
        raise NO_DEVICE

    monkeypatch.setattr(bci_attention, "check", check)
    state = run_check()
    assert state.notes == [PAGE_REMEDY]
    assert state.error == f"It is busy. So is the next. {PAGE_REMEDY}"


def test_check_items_reach_the_page_in_its_wording(run_check, monkeypatch):
    skipped = CheckItem("ears", "skipped", Message("Add {}.", Option.EARS))
    checkup = Checkup((CheckItem.from_error("sound", NO_DEVICE), skipped), {})
    monkeypatch.setattr(bci_attention, "check", lambda **_: checkup)
    sound, ears = run_check().outcome["items"]
    assert (sound["text"], sound["remedy"]) == ("It is busy. So is the next.", PAGE_REMEDY)
    assert ears["text"] == "Use “Left and right” on this page."
