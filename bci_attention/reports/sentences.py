"""Results in words, for the terminal, the console and the reports alike.

A sentence claims no more than the score shows, and says when the responses were simulated.
"""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Final

from bci_attention.analysis.results import Results
from bci_attention.decoding.scores import TAIL, USABLE_HIT_RATE, Score
from bci_attention.messages import SIGNIFICANCE_LEVEL, format_p, listed, rate_with_interval
from bci_attention.protocol.paradigm import Paradigm

_SOUND_KINDS: Final = {"am": "tone", "fm": "FM tone", "mixed": "AM and FM tone", "noise": "noise"}
_FEW_PEOPLE: Final = 3
"""With no more people than this, even a high hit rate often has an interval that holds chance."""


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
    trials = "trial" if score.trials == 1 else "trials"
    if simulated:
        trials = f"simulated {trials}"
    undecided = f", with {score.undecided} undecided" if score.undecided else ""
    unit = "this person's trials" if score.people == 1 else f"the {score.people} people"
    test = f"one-sided {format_p(score.p_value)}, with {unit} as the unit"
    floor = f"the {USABLE_HIT_RATE:.0%} that communication needs"
    if score.chance == 1:
        conclusion = "Only one ear was cued, so this cannot be tested against chance."
    elif score.above_chance:
        reach = "and above" if low > USABLE_HIT_RATE else "but not shown to reach"
        conclusion = f"That is above chance ({test}), {reach} {floor}."
    elif score.p_value < SIGNIFICANCE_LEVEL:
        conclusion = (
            f"That falls short of beating chance ({test}; a 95% interval needs p < {TAIL}), and "
            f"is not shown to reach {floor}."
        )
    elif 1 < score.people <= _FEW_PEOPLE and score.hit_rate > score.chance:
        conclusion = (
            f"That is not shown to be above chance ({test}). So few people say little of others: "
            "analyse each alone to test their own trials."
        )
    else:
        conclusion = f"That is no evidence of anything above chance ({test})."
    return (
        f"The {decoder} decoder got {score.hits} of {score.trials} {trials} right{undecided}: "
        f"{rate_with_interval(score.hit_rate, low, high)}. {conclusion}"
    )


def score_sentences(results: Results) -> list[str]:
    """Return a sentence for each decoder, or why there is no score. Practice gets none."""
    if not results.is_scored:
        return []
    sentences = [
        score_sentence(decoder, score, simulated=results.simulated)
        for decoder, score in results.scores.items()
    ]
    return sentences or ["No cued trial was decided, so there is no score."]


def describe_sound(paradigm: Paradigm) -> str:
    """Return what each ear heard."""
    kind = _SOUND_KINDS[paradigm.sound.kind]
    left, right = (
        PurePath(ear.file).name or f"{ear.carrier_hz:g} Hz {kind}"
        for ear in (paradigm.left, paradigm.right)
    )
    description = f"{left} left and {right} right"
    if period_s := paradigm.pulses.period_s:
        description += f", with pulses every {period_s:g} s"
    return description


def summary_sentences(results: Results) -> list[str]:
    """Return all that the sessions found, whatever their tasks."""
    sentences = []
    if notice := simulation_notice(results.listeners):
        sentences.append(notice)
    for part in results.parts:
        sentences += part.summary()
    return sentences + score_sentences(results)
