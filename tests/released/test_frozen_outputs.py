"""Seeded commands print the JSON that the last release printed. record.py says how to renew it."""

import json

import pytest

from tests.released.record import COMMANDS, HERE, ROOT, differences, record


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    record("outputs", ROOT, folder)
    return folder


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_prints_what_the_last_release_printed(outputs, name):
    found, expected = (
        json.loads((folder / f"{name}.json").read_text()) for folder in (outputs, HERE / "outputs")
    )
    assert differences(found, expected, name) == []


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        ({"evidence": 100.001}, {"evidence": 100.0}),
        ({"p_value": 2e-9}, {"p_value": 1e-9}),
        ({"index": None}, {"index": 0.0}),
        ({"found": 1}, {"found": True}),
        ({"trials": [1, 2]}, {"trials": [1]}),
        ({"trials": [{"side": "left"}]}, {"trials": [{"side": "right"}]}),
        ({}, {"notes": []}),
        ({"notes": []}, {}),
    ],
)
def test_the_comparison_sees_a_changed_value_type_or_key(found, expected):
    assert len(differences(found, expected)) == 1
