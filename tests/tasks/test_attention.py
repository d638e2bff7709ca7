"""The cued attention task: its counterbalanced schedule, and its replay."""

import json
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_attention.dataset.paradigms import load_design
from bci_attention.protocol.design import build_paradigm
from bci_attention.tasks.attention import block_order
from bci_attention.tasks.registry import task_for
from tests.lab.signals import WINDOW_S

SEEDS = st.integers(0, 2**32 - 1)


def first_paradigm(name):
    return load_design(name).conditions[0].paradigm


def cohort_orders(name, people, seed=0, session=1):
    design = load_design(name)
    for number in range(1, people + 1):
        condition, place = design.assign(number)
        order = block_order(condition.paradigm, seed=seed, place=place, session=session)
        yield condition.paradigm, tuple(order)


def test_repetition_has_the_published_steps():
    steps = task_for(first_paradigm("repetition")).schedule(seed=0, place=0, session=1)
    kinds = [step.label.split("/")[0] for step in steps]
    assert kinds == ["calibration"] + ["cue", "listen", "rest"] * 14
    assert [step.duration_s for step in steps[:4]] == pytest.approx(
        [20 * WINDOW_S, 1.5, 6 * WINDOW_S, 5]
    )
    assert steps[2].onset_s - steps[1].end_s == pytest.approx(1.5)
    assert all(
        cue.label[4:] == trial.label[7:]
        for cue, trial in zip(steps[1::3], steps[2::3], strict=True)
    )


def test_weekly_has_three_cued_blocks_with_rests_between():
    steps = task_for(first_paradigm("weekly")).schedule(seed=0, place=0, session=1)
    block = [10, 70 * WINDOW_S]
    assert [step.duration_s for step in steps] == pytest.approx([*block, 30, *block, 30, *block])
    assert {(steps[at].label, steps[at + 1].label) for at in (0, 3, 6)} == {
        ("cue/left", "listen/left"),
        ("cue/right", "listen/right"),
        ("cue/both", "calibration"),
    }


@given(SEEDS, st.integers(1, 40), st.integers(0, 50))
def test_sides_are_balanced_in_a_session_and_mirrored_in_a_pair(seed, count, pair):
    paradigm = build_paradigm({"trials.count": count})
    one, other = (
        block_order(paradigm, seed=seed, place=2 * pair + member, session=1)[1:]
        for member in (0, 1)
    )
    assert abs(one.count("left") - one.count("right")) == count % 2
    assert all(mine != theirs for mine, theirs in zip(one, other, strict=True))


def test_the_seed_and_the_session_fix_the_order():
    def order(seed, session):
        return block_order(first_paradigm("repetition"), seed=seed, place=0, session=session)

    assert order(1, 1) == order(1, 1)
    assert order(2, 1) != order(1, 1) != order(1, 2)


def test_144_people_fill_the_carrier_design():
    cells = Counter(
        (p.left.carrier_hz, p.right.carrier_hz, o[1]) for p, o in cohort_orders("carriers", 144)
    )
    pairs = [(500, 1000), (500, 2000), (500, 4000), (1000, 2000), (1000, 4000), (2000, 4000)]
    assert cells == {(*pair, side): 12 for pair in pairs for side in ("left", "right")}


def test_72_people_fill_the_repetition_design_with_two_orders():
    cells = Counter((p.trials.rest_s, order) for p, order in cohort_orders("repetition", 72))
    assert {rest_s for rest_s, _ in cells} == {5, 10, 20}
    assert list(cells.values()) == [12] * 6


@given(SEEDS, st.integers(1, 4))
def test_six_people_get_the_six_weekly_orders(seed, session):
    assert len({order for _, order in cohort_orders("weekly", 6, seed, session)}) == 6


def test_the_weekly_calibration_moves_from_week_to_week():
    orders = [
        block_order(first_paradigm("weekly"), seed=0, place=0, session=week) for week in (1, 2, 3)
    ]
    assert {order.index(None) for order in orders} == {0, 1, 2}


def test_a_hybrid_session_is_decided_alike_live_by_analyze_and_by_replay(cli, request):
    options = ["--fast", "--set", "trials.count=12", "--set", "calibration.windows=8", "--json"]
    live = cli("run", "hybrid", "--participant", "01", "--simulate", *options).json
    assert cli("analyze", "participants", "--json").json["trials"] == live["trials"]
    request.getfixturevalue("no_report")
    replay = ["--replay", "participants/sub-01", "--data", "other"]
    replayed = cli("run", "hybrid", "--participant", "01", *replay, *options).json
    assert [t["evidence"]["hybrid"] for t in replayed["trials"]] == pytest.approx(
        [t["evidence"]["hybrid"] for t in live["trials"]], abs=0.05
    )
    unpulsed = cli("analyze", "participants", "--paradigm", "repetition")
    assert "--paradigm hybrid" in unpulsed.err
    (saved,) = Path("participants").glob("*/decoders/*")
    assert json.loads(saved.read_text())["seconds"] == 12 * 4.5
