"""Conversations with simulated and replayed listeners, through the public API and the command."""

import io
import shutil
import threading
from queue import Queue

import numpy as np
import pytest
import soundfile

import bci_attention
from bci_attention.dataset.recordings import read_recording
from bci_attention.io.text import read_table
from tests.lab.validator import assert_valid_bids

pytestmark = pytest.mark.usefixtures("cached_speech")

QUICK = {"calibration.windows": 8, "trials.count": 2}
FLAGS = ["--participant", "01", "--simulate", "--fast", "--listener", "strong", "--no-train"]
FLAGS += ["--set", "calibration.windows=8"]


def ask(data, listener="strong", participant="01", overrides=QUICK, **options):
    return bci_attention.ask(
        participant=participant, simulate=True, fast=True, listener=listener, data=data,
        overrides=overrides, **options,
    )  # fmt: skip


def event_labels(results):
    return [event.label for event in read_recording(results.sessions[0].path).recording.events]


class ScriptedOperator(bci_attention.Observer):
    """Types a line whenever one is wanted, and others at the nth round."""

    def __init__(self, lines=(), at_round=None):
        self.requests, self.lines, self.at_round = Queue(), list(lines), dict(at_round or {})
        self.stop, self.rounds, self.event, self.said = threading.Event(), 0, None, []

    def waiting(self, *, paused):
        self.said.append("paused" if paused else "waiting")
        self.requests.put(self.lines.pop(0) if self.lines else "/stop")

    def progress(self, event, _elapsed_s):
        if event == "listen/open" != self.event:
            self.rounds += 1
            if (line := self.at_round.get(self.rounds)) is not None:
                if line == "ctrl-c":
                    self.stop.set()
                else:
                    self.requests.put(line)
        self.event = event

    def told(self, text):
        self.said.append(text)

    note = told

    @property
    def options(self):
        return {"requests": self.requests, "observer": self, "stop": self.stop}


@pytest.fixture(scope="module")
def first_day(tmp_path_factory):
    data = tmp_path_factory.mktemp("home") / "dados [1] é"
    questions = ["=1+1?", "Are you <b>cold</b>?"]
    return data, ask(data, "typical", overrides=None, controls=6, questions=questions, seed=1)


def test_a_typical_listener_is_understood_and_the_controls_show_it(first_day):
    answers = first_day[1].answers
    assert [one.expected for one in answers].count("yes") == 3
    assert sum(one.answer == one.intended for one in answers) >= 7
    assert all(one.answer in (one.intended, "unsure") for one in answers)
    assert all(one.seconds == 3 * len(one.rounds) < one.total_seconds for one in answers)
    assert first_day[1].to_dict()["sessions"][0]["communication"]["status"] == "communicating"


def test_which_ear_means_yes_is_drawn_anew_in_each_round(first_day):
    sides = np.array([r.yes_side == "left" for one in first_day[1].answers for r in one.rounds])
    assert 0.3 < sides.mean() < 0.7
    assert 0.3 < np.mean(sides[1:] != sides[:-1]) < 0.7


def test_analyze_repeats_the_answers_from_valid_bids(first_day):
    data, live = first_day
    again = bci_attention.analyze(data).to_dict()
    for key in ("answers", "trials", "sessions"):
        assert again[key] == live.to_dict()[key]
    assert_valid_bids(data)


def test_analyze_with_other_settings_says_that_the_session_s_answers_stand(first_day):
    other = bci_attention.analyze(first_day[0], decoders="matched")
    assert any("the session's answers stand" in note for note in other.notes)
    assert "the question was interrupted" not in {one.reason for one in other.answers}
    assert other.sessions[0].communication == first_day[1].sessions[0].communication


def test_questions_stay_text_in_the_transcript_and_the_report(first_day):
    _, live = first_day
    rows = read_table(live.transcript, "question")[1]
    assert [row["question"] for row in rows[6:]] == ["'=1+1?", "Are you <b>cold</b>?"]
    assert [row["answer"] for row in rows] == [one.answer for one in live.answers]
    page = live.report.read_text("utf-8")
    assert "Are you &lt;b&gt;cold&lt;/b&gt;?" in page
    assert "must not decide care" in page
    assert "Questions and answers (simulated)" in page


@pytest.mark.usefixtures("no_report")
def test_another_day_needs_no_practice_and_is_repeated_without_the_decoder_s_file(
    first_day, tmp_path
):
    data = shutil.copytree(first_day[0], tmp_path / "copy")
    live = ask(data, "typical", overrides=None, questions=2, seed=1)
    assert not {"listen/left", "listen/right"} & set(event_labels(live))
    assert [one.answer for one in live.answers] == [one.expected for one in live.answers]
    shutil.rmtree(data / "derivatives" / "decoders")
    assert bci_attention.analyze(live.sessions[0].path).answers == live.answers


def test_a_newcomer_starts_from_other_people_and_still_practises(first_day, tmp_path):
    data = shutil.copytree(first_day[0], tmp_path / "copy")
    live = ask(data, "typical", "02", {"trials.count": 2}, questions=1)
    assert live.sessions[0].provenance.start_decoder.participant is None
    assert "listen/left" in event_labels(live)
    assert "starting from other people" in live.report.read_text("utf-8")


def test_with_no_response_every_answer_is_unsure_and_says_why(tmp_path):
    operator = ScriptedOperator()
    live = ask(tmp_path, "deaf", questions=4, observer=operator)
    assert {(one.answer, one.seconds) for one in live.answers} == {("unsure", 0)}
    assert "found no response" in live.answers[0].reason
    assert "does not show that they cannot hear" in operator.said[-1]
    assert event_labels(live).count("calibration") == 2
    assert bci_attention.analyze(tmp_path).answers == live.answers


@pytest.mark.usefixtures("no_report")
def test_a_weak_ear_does_not_become_an_answer(tmp_path):
    live = ask(tmp_path, "lopsided", overrides=None, questions=3, train=False, time_limit_s=30)
    assert {(one.answer, one.seconds) for one in live.answers} == {("unsure", 30)}


def test_a_paradigm_without_pulses_is_answered_by_the_matched_decoder(tmp_path):
    live = ask(tmp_path, paradigm="repetition", questions=2, language="Português")
    assert live.sessions[0].provenance.decoders == ("matched",)
    assert [one.answer for one in live.answers] == [one.expected for one in live.answers]
    assert live.answers[0].question.split()[0] not in ("Is", "Can", "Do", "Does")


@pytest.mark.usefixtures("no_report")
def test_replayed_resting_eeg_gives_no_answer_and_ends_with_the_file(shared_data, tmp_path):
    rest = shared_data / "rest-256hz" / "H S2 EC.edf"
    live = bci_attention.ask(participant="01", replay=rest, fast=True, questions=50, data=tmp_path)
    assert {one.answer for one in live.answers} == {"unsure"}
    assert live.stopped is None
    assert "were not asked" in live.notes[-1]


def test_a_pause_drops_the_question_under_way_and_asks_it_afresh(tmp_path):
    operator = ScriptedOperator(["Thirsty?", "/again"], at_round={2: "/pause", 4: ""})
    live = ask(tmp_path, train=False, **operator.options)
    dropped, again = live.answers
    assert (dropped.answer, dropped.reason) == ("unsure", "the question was interrupted")
    assert (again.question, again.answer) == ("Thirsty?", dropped.intended)
    assert "Type /again" in operator.said[operator.said.index("paused") - 1]
    assert bci_attention.analyze(tmp_path).answers == live.answers


@pytest.mark.usefixtures("no_report")
def test_a_new_question_after_a_pause_never_gets_the_dropped_one_s_answer(tmp_path):
    operator = ScriptedOperator(["[yes]", "In pain?"], at_round={2: "/pause"})
    live = ask(tmp_path, train=False, **operator.options)
    assert [(one.question, one.reason is None) for one in live.answers] == [
        ("", False),
        ("In pain?", True),
    ]


@pytest.mark.usefixtures("no_report")
def test_a_listed_question_is_asked_afresh_after_a_pause_and_those_left_over_are_counted(tmp_path):
    operator = ScriptedOperator([""], at_round={2: "/pause", 4: "/stop"})
    live = ask(tmp_path, train=False, questions=["One?", "Two?"], **operator.options)
    assert [one.question for one in live.answers] == ["One?", "One?"]
    assert "1 question(s) in line were not asked." in live.notes


def test_deleting_a_question_s_events_leaves_the_others_with_their_own_texts(first_day, tmp_path):
    (table,) = shutil.copytree(first_day[0], tmp_path / "copy").rglob("*_events.tsv")
    rows = table.read_text().splitlines()
    first, second, *_ = [at for at, row in enumerate(rows) if "speech/question" in row]
    table.write_text("\n".join(rows[:first] + rows[second:]))
    edited = bci_attention.analyze(tmp_path / "copy")
    assert [(one.number, one.question) for one in edited.answers] == [
        (one.number, one.question) for one in first_day[1].answers[1:]
    ]
    assert any("no longer among its events" in note for note in edited.notes)


@pytest.mark.parametrize(("line", "early"), [("/stop", False), ("ctrl-c", True)])
def test_stopping_in_mid_question_forces_no_answer_and_saves_all(tmp_path, line, early):
    operator = ScriptedOperator(["Thirsty?"], at_round={3: line})
    live = ask(tmp_path, train=False, **operator.options)
    assert [(one.question, one.answer) for one in live.answers] == [("Thirsty?", "unsure")]
    assert bool(live.stopped) == early
    assert bci_attention.analyze(tmp_path).answers == live.answers


@pytest.mark.usefixtures("no_report")
def test_the_command_takes_piped_lines_in_turn(cli, monkeypatch):
    typed = "/again\r\nEstá com frio?\r\n/AGAIN\r\n/agian\r\nstop\r\n[no]\r\n/control\r\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(typed.encode("cp1252"))))
    done = cli("ask", *FLAGS, "--json")
    answers = done.json["answers"]
    assert [one["question"] for one in answers[:3]] == ["Está com frio?", "Está com frio?", ""]
    assert [one["expected"] is None for one in answers] == [True, True, False, False]
    assert [one["answer"] for one in answers] == [one["intended"] for one in answers]
    for remedy in ("no question to ask again", "Did you mean /again?", "Did you mean /stop?"):
        assert remedy in done.err


@pytest.mark.usefixtures("no_report")
def test_a_file_of_questions_is_asked_in_the_operator_s_own_voice(cli, tmp_path):
    (tmp_path / "q.csv").write_text("Question;Answer\nIs it Monday?;NO\n", "utf-16")
    (tmp_path / "mum").mkdir()
    times_s = np.arange(8000) / 16_000
    for name, beats in (("Yes", 2), ("no", 5), ("is it monday", 9)):
        wave = np.sin(2 * np.pi * 300 * times_s) * (1.2 - np.cos(4 * np.pi * beats * times_s)) / 3
        soundfile.write(tmp_path / "mum" / f"{name}.wav", wave, 16_000)
    done = cli("ask", *FLAGS, "--questions", "q.csv", "--voice", "mum", "--error-rate", "1%")
    assert "Is it Monday?  NO (after 30 s of listening; a control, and right)" in done.out
    assert "synthetic voice stands in" in done.err


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--error-rate", "5"], "5% or 0.05"),
        (["--error-rate", "0"], "ask.error_rate"),
        (["--error-rate", "nan"], "finite"),
        (["--time-limit", "10"], "--time-limit 18"),
        (["--questions", "0"], "1 to 1000"),
        (["--questions", "Are you cold?"], "not a question"),
        (["--questions", "missing.txt"], "missing.txt"),
        (["--controls", "-1"], "0 to 1000"),
        (["--language", "fr"], "pt"),
        (["--voice", "nowhere"], "nowhere"),
        (["--paradigm", "repetition", "--train"], "needs a paradigm with pulses"),
        (["--channels", "Fz,FC5"], "no electrode FC5"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(cli, tmp_path, flags, remedy):
    done = cli("ask", *FLAGS, "--questions", "1", *flags)
    assert (done.code, done.out) == (2, "")
    assert remedy in done.err
    assert not (tmp_path / "participants").exists()
