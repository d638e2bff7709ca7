"""A cohort's reader that also keeps what a methods paragraph says of the trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bci_attention.dataset.provenance import Provenance
from bci_attention.decoding.pipeline import OnlinePipeline, Outcome
from bci_attention.evaluation.cohort import Cohort, CohortReader, Extractor


@dataclass(frozen=True)
class TrialRecord:
    """A trial's outcome, which holds no EEG, and the electrodes of its spatial filters."""

    outcome: Outcome
    filter_channels: tuple[str, ...]


class DescribingReader(CohortReader):
    """A `CohortReader` that keeps a record of each trial that it loaded last.

    Attributes
    ----------
    records : sequence of TrialRecord
        One for each row of ``cohort.trials``.
    max_windows : int or None
        The most clean windows that were kept of a trial. None is all of them.
    """

    records: Sequence[TrialRecord] = ()
    max_windows: int | None = None

    @property
    def provenances(self) -> list[Provenance | None]:
        """How each usable recording was made, where one of our sessions made it."""
        return list(self._batch.provenances.values())

    def load(
        self, channels: Sequence[str], windows: int | None, extract: Extractor, **options: Any
    ) -> Cohort:
        """Do as `CohortReader.load`, and keep the records."""
        paired = super().load(channels, windows, partial(_with_record, extract), **options)
        self.records = [record for _, record in paired.features]
        self.max_windows = windows
        self.cohort = replace(paired, features=[features for features, _ in paired.features])
        return self.cohort


def _with_record(
    extract: Extractor, pipeline: OnlinePipeline, outcome: Outcome
) -> tuple[Any, TrialRecord]:
    return extract(pipeline, outcome), TrialRecord(outcome, pipeline.filter_channels)
