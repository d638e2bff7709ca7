from functools import cache

import pytest

from bci_attention.devices.voice import speak

speak_once = cache(speak)


@pytest.fixture(scope="module")
def cached_speech():
    """Synthesise each phrase once. It is the same each time, and costs a process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "bci_attention.tasks.questions.prompts.speak", lambda *text: speak_once(*text).copy()
        )
        yield


@pytest.fixture
def no_report(monkeypatch):
    """Leave the HTML report empty, where another test draws one of the same kind.

    Drawing takes a third of a short session's time.
    """
    monkeypatch.setattr("bci_attention.reports.pages.render_report", lambda _results: "")
