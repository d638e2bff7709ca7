"""The operator's commands during a session, in virtual time."""

import numpy as np
import pytest

from tests.lab.signals import WINDOW_S
from tests.lab.virtual import (
    TRIAL_ONSETS_S,
    Amplifier,
    TypingOperator,
    session,
    trial_labels,
    with_second_repeated,
)


@pytest.mark.parametrize("lines", [["/pause", "resume"], ["/repeat"], ["PAUSE", ""]])
def test_the_operator_s_pause_or_repeat_plays_the_trial_afresh(tmp_path, lines):
    log = TypingOperator(*zip([TRIAL_ONSETS_S[1] + 3, np.inf], lines, strict=False))
    _, saved = session(tmp_path / "a", Amplifier(), log, requests=log.requests)
    assert trial_labels(saved) == with_second_repeated()


def test_repeating_a_decided_trial_cannot_replace_its_result(tmp_path):
    log = TypingOperator((TRIAL_ONSETS_S[0] + 6 * WINDOW_S, "/repeat"))
    outcomes, saved = session(tmp_path, Amplifier(), log, requests=log.requests)
    assert (len(outcomes), outcomes[0].side) == (4, outcomes[1].side)
    assert any("counts twice" in note for note in saved.provenance.notes)


def test_stop_is_obeyed_while_a_device_is_awaited(tmp_path):
    log = TypingOperator((TRIAL_ONSETS_S[1] + 10, "stop"))
    amplifier = Amplifier([(TRIAL_ONSETS_S[1] + 4, np.inf)])
    _, saved = session(tmp_path, amplifier, log, requests=log.requests)
    assert "stopped by the operator" in saved.provenance.stopped
    assert log.elapsed_s < TRIAL_ONSETS_S[1] + 11


def test_an_unknown_command_is_answered_with_the_nearest_one(tmp_path):
    log, replies = TypingOperator((1, "PAWSE"), (2, "/stop")), []
    log.told = replies.append
    session(tmp_path, Amplifier(), log, requests=log.requests)
    assert replies[0].startswith("There is no command pawse. Did you mean /pause?")
