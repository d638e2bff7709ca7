"""The page's requests, and its names for options and actions."""

import re
from importlib.resources import files

import pytest

from bci_attention.console.schemas import (
    CHECK_WORDING,
    PAGE_WORDING,
    QuestionRequest,
    word_for_page,
)
from bci_attention.eeg.electrodes import pick_electrodes
from bci_attention.errors import InputError
from bci_attention.messages import Action, Message, Option


def question(text, expected=None):
    return QuestionRequest(job=1, name="question", text=text, expected=expected)


def test_a_question_is_never_a_command():
    assert question("Is ice\nhot?", "no").line == "Is ice hot? [no]"
    assert question(" ", "yes").line == "[yes]"
    with pytest.raises(InputError, match="cannot start with /"):
        _ = question(" /stop").line


def test_a_remedy_names_the_pages_fields_and_not_the_command_lines():
    for channels, field in ((["Cz"], "“Electrodes”"), (["1"], "“Channel names”")):
        with pytest.raises(InputError) as raised:
            pick_electrodes(channels, ["T3"], "the stream")
        assert field in word_for_page(raised.value.message)
        assert "--" not in word_for_page(raised.value.message)


@pytest.mark.parametrize(
    ("mention", "expected"),
    [
        (Option.DECODERS.set_to("matched"), "“Use only the matched decoder”"),
        (Option.OVERRIDES.set_to("trials.rest_s=2"), "a paradigm file that sets trials.rest_s=2"),
        (Option.UNIT.set_to("mV"), "“Unit” under Set-up set to mV"),
        (Action.RESUME, "press “Go on”"),
        (Option.DECODERS.set_to("modular"), "--decoder modular (needs the command line)"),
        (Option.LOOPBACK, "--loopback (needs the command line)"),
    ],
)
def test_an_option_is_named_by_its_field_or_said_to_need_the_command_line(mention, expected):
    assert word_for_page(Message("{}", mention)) == expected


def test_text_that_only_looks_like_an_option_is_left_alone():
    message = Message("There is no stream {}.", "--channels")
    assert word_for_page(message) == "There is no stream --channels."


def test_every_label_that_a_message_quotes_is_on_the_page():
    page = (files("bci_attention.console") / "static" / "index.html").read_text("utf-8")
    texts = " ".join([*PAGE_WORDING.values(), *CHECK_WORDING.values()])
    assert [label for label in re.findall("“(.*?)”", texts) if f">{label}" not in page] == []
