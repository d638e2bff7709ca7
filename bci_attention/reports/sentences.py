"""Scores in words, for the terminal and the report alike."""

from collections.abc import Sequence
from pathlib import PurePath
from statistics import median

from bci_attention.analysis.results import Results, SessionResult
from bci_attention.communication.controls import Answer, describe_responses
from bci_attention.decoding.scores import USABLE_HIT_RATE, Score
from bci_attention.detection.audiometry import Threshold
from bci_attention.messages import SIGNIFICANCE_LEVEL, format_p, listed, rate_with_interval
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.tasks.audiometry import Audiogram


def simulation_notice(listeners: Sequence[str]) -> str | None:
    """Return which simulated listeners the results come from, if any."""
    if not listeners:
        return None
    notice = f"These responses are simulated ({listed(listeners)} listener)."
    if "strong" in listeners:
        notice += (
            " The strong listener is far easier than a real person: on the typical one the "
            "published classifiers stay near chance."
        )
    return notice


def score_sentence(decoder: str, score: Score, *, simulated: bool) -> str:
    """Return what a decoder scored, and what that does and does not show."""
    low, high = score.interval
    trials = f"{'simulated ' * simulated}trial{'s' * (score.trials != 1)}"
    undecided = f", with {score.undecided} undecided" if score.undecided else ""
    if score.chance == 1:
        verdict = "Only one ear was cued, so this cannot be tested against chance."
    elif score.p_value >= SIGNIFICANCE_LEVEL:
        verdict = f"That is no evidence of anything above chance ({format_p(score.p_value)})."
    else:
        reach = "and above" if low > USABLE_HIT_RATE else "but not shown to reach"
        verdict = (
            f"That is above chance ({format_p(score.p_value)}), {reach} the "
            f"{USABLE_HIT_RATE:.0%} that communication needs."
        )
    return (
        f"The {decoder} decoder got {score.hits} of {score.trials} {trials} right{undecided}: "
        f"{rate_with_interval(score.hit_rate, low, high)}. {verdict}"
    )


def score_sentences(results: Results) -> list[str]:
    """Return a sentence for each decoder, or why there is no score."""
    sentences = [
        score_sentence(decoder, score, simulated=results.simulated)
        for decoder, score in results.scores.items()
    ]
    return sentences or ["No cued trial was decided, so there is no score."]


def answer_remark(answer: Answer) -> str:
    """Return why an answer is unsure, or else how it compares with any known truth."""
    if answer.reason:
        return "a control; " * bool(answer.expected) + answer.reason
    if answer.expected:
        return f"a control, and {'right' if answer.answer == answer.expected else 'WRONG'}"
    return f"the simulated listener meant {answer.intended}" if answer.intended else ""


def _tally(session: SessionResult) -> str:
    given = [answer for answer in session.answers if not answer.reason]
    questions = f"{'simulated ' * bool(session.listener)}question{'s' * (len(session.answers) > 1)}"
    text = f"{len(given)} of {len(session.answers)} {questions} got a yes or a no"
    if given:
        listening_s = median(answer.seconds for answer in given)
        total_s = median(answer.total_seconds for answer in given)
        text += f", after a median of {listening_s:.0f} s of listening and {total_s:.0f} s in all"
    if given and session.itr is not None:
        text += f": {session.itr:.2f} bits a minute over the whole session"
    return (
        f"{text}. Someone who is not answering gets one by chance on up to "
        f"{100 * session.paradigm.ask.error_rate:g}% of questions."
    )


def conversation_sentences(session: SessionResult) -> list[str]:
    """Return what a conversation's controls, calibration and answers come to."""
    sentences = [session.communication.sentence]
    if session.responses:
        sentences.append(describe_responses(session.responses))
    if session.answers:
        sentences.append(_tally(session))
    return [
        *sentences,
        "Accuracy has been measured only in simulation. Answers must not decide care.",
    ]


def describe_sound(paradigm: Paradigm) -> str:
    """Return what each ear heard."""
    kind = {"am": "tone", "fm": "FM tone", "mixed": "AM and FM tone", "noise": "noise"}
    left, right = (
        PurePath(ear.file).name or f"{ear.carrier_hz:g} Hz {kind[paradigm.sound.kind]}"
        for ear in (paradigm.left, paradigm.right)
    )
    period_s = paradigm.pulses.period_s
    return f"{left} left and {right} right{f', with pulses every {period_s:g} s' * bool(period_s)}"


def describe_threshold(threshold: Threshold) -> str:
    """Return the lowest level with a response, and what limits that."""
    level_db, silent_db = threshold.level_db, threshold.silent_db
    if level_db is None:
        return "undecided" if silent_db is None else f"no response up to {silent_db:g}"
    if threshold.doubtful:
        return f"{level_db:g}, but none when louder: perhaps a false positive"
    return (
        f"{level_db:g} or lower" if silent_db is None else f"{level_db:g} (none at {silent_db:g})"
    )


def audiogram_sentences(audiogram: Audiogram) -> list[str]:
    """Return what an audiometry's levels do and do not show."""
    if not audiogram.exams:
        return ["No sweep was recorded whole, so there are no levels."]
    sentences = [
        f"A tone that is not heard shows a response by chance in "
        f"{100 * audiogram.false_positive_rate:.2g}% of exams, and there were "
        f"{len(audiogram.exams)}. A response appears only some way above the level at which a tone "
        "is first heard. This is not a diagnosis."
    ]
    if "uncorrected" in audiogram.test:
        sentences.insert(0, "The exams use the published rule, uncorrected for repeated tests.")
    if audiogram.unit != "dB SPL" and not audiogram.listener:
        sentences.append("The levels are uncalibrated: only their differences mean anything.")
    return sentences
