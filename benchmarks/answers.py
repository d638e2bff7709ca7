"""Yes/no answers from simulated listeners on real resting EEG: errors, time and bits a minute.

python -m benchmarks.answers [--heads N] [--jobs N] [--cases NAME ...]

Each of nine recordings is the background of several simulated heads. One half of it lies under the
calibration and the practice, and the other under the questions; the halves swap from head to
head. A half is played backwards and forwards for as long as it is needed.
"""

import argparse
from dataclasses import replace
from functools import cache

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from bci_attention import Observer
from bci_attention.communication.controls import conversation_itr
from bci_attention.dataset.paradigms import load_design
from bci_attention.decoding.estimators import MatchedClassifier
from bci_attention.decoding.hybrid import HybridDecoder, average_models
from bci_attention.io.questions import Question
from bci_attention.protocol.events import side_of
from bci_attention.session.task import EegInfo
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.simulation.presets import PRESETS
from bci_attention.tasks.questions.conversation import (
    Conversation,
    ConversationSetup,
    simulated_answers,
)
from bci_attention.tasks.questions.question_queue import QuestionQueue
from bci_attention.tasks.questions.results import ConversationAnalyzer
from bci_attention.tasks.registry import task_for
from bci_attention.tasks.sounds import ToneSounds
from benchmarks.simulated_session import (
    SOUND_HZ,
    DirectRunner,
    backgrounds,
    english_prompts,
    with_interval,
)

QUESTIONS = 14
QUESTIONS_BEGIN_S = 490
CASES = {
    "typical": (PRESETS["typical"], "hybrid"),
    "typical-borrowed": (PRESETS["typical"], "hybrid"),
    "typical-smaller": (replace(PRESETS["typical"], pulse_attention=0.7), "hybrid"),
    "typical-no-pulses": (PRESETS["typical"], "repetition"),
    **{
        name: (PRESETS[name], "hybrid")
        for name in ("weak", "absent", "lopsided", "drifting", "drowsy", "deaf")
    },
}


def in_two_halves(background, head):
    halves = np.array_split(background.samples_uv, 2, axis=1)[:: (1, -1)[head % 2]]
    lengths = [round(seconds * background.rate_hz) for seconds in (QUESTIONS_BEGIN_S, 2400)]
    looped = [
        np.pad(half, ((0, 0), (0, length - half.shape[1])), mode="reflect")
        for half, length in zip(halves, lengths, strict=True)
    ]
    return replace(background, samples_uv=np.hstack(looped))


class AnswerLog(Observer):
    """Keeps the answers, and moves the clock on to the questions' half."""

    def __init__(self, runner):
        self.runner, self.answers, self.skipped_s = runner, [], 0.0

    def asking(self, number, _question):  # noqa: D102
        if number == 1:
            self.skipped_s = QUESTIONS_BEGIN_S - self.runner.elapsed_s
            if self.skipped_s < 0:
                raise RuntimeError("The practice ran into the questions' half.")
            self.runner.elapsed_s = QUESTIONS_BEGIN_S

    def answered(self, answer):  # noqa: D102
        self.answers.append(answer)


def run_conversation(case, person, head, background, start):
    """Return one conversation's answers, its whole length, and the model that it learned."""
    preset, name = CASES[case]
    paradigm = load_design(name).conditions[0].paradigm
    hybrid = name == "hybrid"
    listener_rng, answer_rng = np.random.default_rng([person, head]).spawn(2)
    round_rng = np.random.default_rng([person, head, list(CASES).index(case), 1])
    background = in_two_halves(background, head)
    listener = SimulatedListener(preset, background, SOUND_HZ, listener_rng)
    decoders = {"decoder": HybridDecoder(start) if hybrid else MatchedClassifier()}
    eeg = EegInfo("simulation", background.channels, background.rate_hz)
    analyzer = ConversationAnalyzer(paradigm, eeg, decoders)
    runner = DirectRunner(listener, background, analyzer)
    runner.observer = log = AnswerLog(runner)
    simulate_answer = simulated_answers(listener, english_prompts(), answer_rng)
    schedule = task_for(paradigm).schedule(seed=person, place=0, session=head + 1)
    queue = QuestionQueue(
        [Question("") for _ in range(QUESTIONS)], iter(()), None, open_ended=False
    )
    practice = tuple(step for step in schedule if hybrid and side_of(step.label))
    setup = ConversationSetup(
        queue, english_prompts(), practice, round_rng, np.inf, simulate_answer
    )
    with threadpool_limits(1):
        Conversation(
            setup, paradigm, runner, analyzer, ToneSounds(paradigm, (), SOUND_HZ, None)
        ).run()
    return log.answers, runner.elapsed_s - log.skipped_s, analyzer.learned_model


def of_others(models, person, head):
    """Return the average of the other people's proven models."""
    others = [own[head] for number, own in enumerate(models) if number != person]
    return average_models([model for model in others if model and model.proven])


def row(case, sessions):
    """Return a table row from each person's conversations."""
    people = [[answer for answers, _, _ in own for answer in answers] for own in sessions]
    given = [[answer for answer in own if not answer.reason] for own in people]
    wrong = np.array([sum(a.answer != a.intended for a in own) for own in given])
    asked, counts = np.array([len(own) for own in people]), np.array([len(own) for own in given])
    cells = [case, str(asked.sum()), with_interval(counts / asked), with_interval(wrong / asked)]
    if CASES[case][0].pulse_attention:
        limited = [[np.inf if a.reason else a.seconds for a in own] for own in people]
        lengths_s = [sum(length_s for _, length_s, _ in own) for own in sessions]
        cells += [
            f"{100 * (1 - wrong.sum() / counts.sum()):.1f} ({wrong.sum()} wrong)",
            f"{np.median(np.concatenate(limited)):.0f} "
            f"({min(map(np.median, limited)):.0f} to {max(map(np.median, limited)):.0f})",
            f"{np.median([a.total_seconds for own in people for a in own]):.0f}",
            with_interval(
                [conversation_itr(a, sum(x.total_seconds for x in a)) for a in people], 1, 2
            ),
            with_interval(list(map(conversation_itr, people, lengths_s)), 1, 2),
        ]
    return f"| {' | '.join(cells)} |".replace("inf", "over 60")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heads", type=int, default=8)
    parser.add_argument("--first-head", type=int, default=10, help="0 to 9 served for tuning")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    options = parser.parse_args()
    people, heads = backgrounds(), range(options.first_head, options.first_head + options.heads)

    @cache
    def run(case):
        starts = [[None] * len(heads) for _ in people]
        if case == "typical-borrowed":  # From the eight other people, who have other heads too.
            models = [[model for _, _, model in own] for own in run("typical")]
            starts = [
                [of_others(models, person, at) for at in range(len(heads))]
                for person in range(len(people))
            ]
        flat = Parallel(options.jobs)(
            delayed(run_conversation)(case, person, head, background, starts[person][at])
            for person, background in enumerate(people)
            for at, head in enumerate(heads)
        )
        return [flat[at : at + len(heads)] for at in range(0, len(flat), len(heads))]

    print("Simulated responses on real backgrounds. Intervals are 95%, over the nine people.")
    print(
        "| case | questions | yes or no, % | wrong, % | right, % of those | median listening, s "
        "| median in all, s | bits a minute | with set-up |"
    )
    for case in options.cases:
        print(row(case, run(case)), flush=True)


if __name__ == "__main__":
    main()
