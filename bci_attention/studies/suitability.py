"""Refusing a cohort that cannot answer a study's question, and naming what could be run on it."""

from collections.abc import Sequence
from typing import Final

import pandas as pd

from bci_attention.errors import InputError
from bci_attention.messages import Action, Message
from bci_attention.protocol.paradigm import Paradigm

_MIN_CARRIER_TRIALS: Final = 4
"""The study carriers leaves out a pair that has fewer trials."""


def check_cued(study: str, paradigms: Sequence[Paradigm]) -> None:
    """Refuse a study of attention before it reads anything, if every recording is an audiometry."""
    if all(paradigm.audiometry.levels_db_spl and not paradigm.task for paradigm in paradigms):
        raise InputError(
            f"The study {study} needs cued trials, and these recordings are of an audiometry.",
            Message(
                "{} gives their thresholds, and {} compares detectors on them.",
                Action.ANALYZE,
                Action.STUDY_DETECTORS,
            ),
        )


def has_returning_people(trials: pd.DataFrame) -> bool:
    """Return whether anyone in ``Cohort.trials`` has more than one session."""
    return bool(trials.groupby("participant")["session"].nunique().max() > 1)


def count_repeating_sessions(trials: pd.DataFrame) -> int:
    """Return how many of the sessions in ``Cohort.trials`` have more than one trial."""
    return int((trials.groupby(["participant", "session"]).size() > 1).sum())


def refusal(cause: str, remedy: str, trials: pd.DataFrame) -> InputError:
    """Return the error of a study that cannot use a cohort.

    Parameters
    ----------
    cause : str
        Why these data cannot answer the study's question.
    remedy : str
        What data would. The studies that suit the present ones are named after it.
    trials : DataFrame
        ``Cohort.trials``.
    """
    suited = []
    if has_returning_people(trials):
        suited.append(Message("{} compares their sessions", Action.STUDY_WEEKLY))
    if count_repeating_sessions(trials) > 1 and trials["rest_s"].notna().any():
        suited.append(Message("{} compares repetitions and rests", Action.STUDY_REPETITION))
    if (trials["carriers"].value_counts() >= _MIN_CARRIER_TRIALS).sum() > 1:
        suited.append(Message("{} compares their carriers", Action.STUDY_CARRIERS))
    if not suited:
        suited.append(Message("{} finds the best electrodes", Action.SEARCH))
    instead = Message.joined(", ", suited)
    return InputError(
        cause,
        Message(
            "{} On these recordings, {}, and {} tests the hit rate against chance.",
            remedy,
            instead,
            Action.ANALYZE,
        ),
    )
