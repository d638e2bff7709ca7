"""Each person's hits in the sessions of one report."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from bci_attention.analysis.batch import distinct_names
from bci_attention.analysis.results import Results
from bci_attention.decoding.pipeline import Outcome
from bci_attention.decoding.scores import chance_rate
from bci_attention.io.readers import identify_participant


@dataclass(frozen=True)
class PersonScore:
    """One person's cued trials over all their sessions, and each decoder's hits among them."""

    name: str
    trials: int
    chance: float
    hits: Mapping[str, int]


def score_people(results: Results) -> list[PersonScore]:
    """Score each person who has cued trials. As in `compare`, a file outside BIDS is one person."""
    cued: dict[tuple[Path, str], list[Outcome]] = defaultdict(list)
    for session in results.sessions:
        if outcomes := [trial.outcome for trial in session.trials if trial.outcome.side]:
            cued[identify_participant(session.path)] += outcomes
    people: dict[str, PersonScore] = {}
    for person, name in distinct_names(cued).items():
        outcomes = cued[person]
        hits = Counter(
            decoder
            for outcome in outcomes
            for decoder, decision in outcome.decisions.items()
            if decision == outcome.side
        )
        chance = chance_rate([outcome.side for outcome in outcomes if outcome.side])
        people[name] = PersonScore(name, len(outcomes), chance, hits)
    return list(people.values())
