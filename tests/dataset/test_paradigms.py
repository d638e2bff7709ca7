import re

import pytest

from bci_attention import InputError, paradigms
from bci_attention.dataset.paradigms import load_design, parse_overrides

MINE = """\
description = "Sessão curta"

[left]
carrier_hz = 750

[trials]
count = 4
rest_s = 2.5
"""


def load(tmp_path, content, **options):
    path = tmp_path / "my [own] é.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_design(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        MINE.encode(),
        MINE.encode("utf-8-sig"),
        MINE.encode("utf-16"),
        MINE.encode("utf-16-be"),
        MINE.encode("cp1252"),
        MINE.replace("\n", "\r\n").encode(),
        MINE.replace("\n", "\r").encode(),
        MINE.replace("[trials]", "[Trials]").replace("rest_s", "REST_S").encode(),
    ],
)
def test_a_user_s_file_reads_the_same_however_it_was_saved(tmp_path, content):
    (condition,) = load(tmp_path, content).conditions
    paradigm = condition.paradigm
    assert (paradigm.description, paradigm.trials.rest_s) == ("Sessão curta", 2.5)
    assert (paradigm.left.carrier_hz, paradigm.right.carrier_hz) == (750, 2000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MINE.replace("rest_s", "rset_s"), "Did you mean trials.rest_s?"),
        (MINE.replace("2.5", "2,5"), "a point for decimals"),
        (MINE + "Count = 5", "trials.count is set twice"),
        (MINE + "[analysis]\nchannels = ['T3', 'Q9']", "'Q9' is not a scalp electrode"),
        (MINE + "[conditions]\na = { trials.count = 2 }", "set for everyone and again"),
        (MINE + "[conditions]\na = 2", "a name and its settings"),
        ("#" * 200_000, "over the limit"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("", "holds no settings"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: value[-20:] if len(value) < 50 else "",
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"my \[own\] é\.toml.*{re.escape(message)}"):
        load(tmp_path, content)


def test_a_copy_of_a_shipped_paradigm_gives_the_same_design(tmp_path):
    copied = load(tmp_path, paradigms()["carriers"].read_text())
    assert copied.conditions == load_design("Carriers").conditions


def test_overrides_are_typed_and_win_over_conditions():
    overrides = parse_overrides(
        ["Trials.rest_s = 7", "sound.prime_cycles=False", "analysis.channels=C3,C4"]
    )
    (condition,) = load_design("repetition", overrides).conditions
    assert (condition.name, condition.paradigm.trials.rest_s) == (None, 7)
    assert condition.paradigm.modulators_hz == (32, 38)
    assert condition.paradigm.analysis.channels == ("C3", "C4")


def test_an_override_that_equals_a_condition_keeps_its_name():
    (condition,) = load_design("repetition", {"trials.rest_s": 10}).conditions
    assert condition.name == "rest10"


def test_a_condition_can_be_chosen_and_a_wrong_one_lists_them():
    (condition,) = load_design("repetition", condition="REST20").conditions
    assert condition.paradigm.trials.rest_s == 20
    with pytest.raises(InputError, match="rest5, rest10 or rest20"):
        load_design("repetition", condition="long")
