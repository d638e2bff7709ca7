import inspect
import pickle

import pytest

import bci_attention
from bci_attention import InputError
from bci_attention.api.arguments import FileArguments
from bci_attention.messages import Message, Option, in_python


def test_an_error_has_its_cause_option_and_remedy_as_fields(tmp_path):
    with pytest.raises(InputError) as raised:
        bci_attention.render("repetition", tmp_path / "a.wav", sound_rate_hz=5)
    error = raised.value
    assert error.cause == "`sound_rate_hz` cannot be 5."
    assert (error.option, error.remedy) == ("sound_rate_hz", "Use 8000 to 192000.")
    assert str(error) == "`sound_rate_hz` cannot be 5. Use 8000 to 192000."


def test_the_terminal_names_the_same_option_by_its_flag(cli):
    done = cli("render", "repetition", "--out", "a.wav", "--sound-rate", 5)
    assert (done.code, done.err) == (2, "Error: --sound-rate cannot be 5. Use 8000 to 192000.\n")


def test_an_error_keeps_its_fields_in_another_process_and_with_context():
    remedy = Message("Give {}.", Option.RATE.set_to("auto"))
    error = pickle.loads(pickle.dumps(InputError("It has no rate.", remedy)))  # noqa: S301
    error = error.with_context("a.csv: ")
    assert (error.option, error.remedy) == ("rate_hz", "Give `rate_hz='auto'`.")
    assert error.message == "a.csv: It has no rate. Give --rate auto."


def test_an_error_can_still_be_made_from_one_text():
    error = InputError("Something {is} wrong.")
    assert (str(error), error.option, error.remedy) == ("Something {is} wrong.", None, "")


def test_a_subclass_can_still_have_its_own_message_and_cause():
    class OwnError(InputError):
        def __init__(self, message, cause):
            super().__init__(message)
            self.message, self.cause = message, cause

    error = OwnError("It failed.", 5)
    assert (str(error), error.message, error.cause) == ("It failed.", "It failed.", 5)


def test_a_user_s_text_that_looks_like_an_option_or_a_field_stays_text():
    message = Message("{} needs {}.", "--rate {0} {}.csv", Option.RATE)
    assert Message("Left out: {}", message).worded(in_python) == (
        "Left out: --rate {0} {}.csv needs `rate_hz`."
    )


def test_every_option_is_a_real_keyword_and_a_real_flag():
    from typer.main import get_command

    from bci_attention.cli.main import _COMMAND_MODULES, _make_app

    functions = [getattr(bci_attention, name) for name in bci_attention.__all__]
    keywords = {
        name
        for one in filter(inspect.isfunction, functions)
        for name in inspect.signature(one).parameters
    }
    keywords |= FileArguments.__annotations__.keys()
    commands = get_command(_make_app(_COMMAND_MODULES)).commands.values()
    flags = {flag for command in commands for one in command.params for flag in one.opts}
    assert [option for option in Option if option.flag not in flags] == []
    # The console has no Python function.
    assert [option for option in Option if option.keyword not in keywords] == [Option.PORT]
