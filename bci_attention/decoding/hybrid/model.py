"""What the hybrid decoder has learned of a person, and how other people's stands in for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from typing import Final, Self

import numpy as np

from bci_attention.decoding.hybrid.evoked import Template

_MOST_SECONDS: Final = 600
"""What earlier days count for at most, so that today can still change the decoder."""
_MOST_BORROWED_S: Final = 240
_LEAST_SECONDS: Final = 60
_LEAST_TRIALS: Final = 10
_SURE: Final = 1.645


@dataclass(frozen=True)
class Record:
    """How one kind of evidence did on cued trials, each scored before it was learned from.

    A trial's score should be its ``size`` towards the attended side, with that variance.
    """

    trials: int = 0
    towards: float = 0.0
    size: float = 0.0
    squares: float = 0.0
    """The sum of each squared score over its size."""

    def plus(self, towards: float, size: float) -> Self:
        """Return the record with one more trial."""
        if size <= 0:
            return self
        return type(self)(
            self.trials + 1,
            self.towards + towards,
            self.size + size,
            self.squares + towards**2 / size,
        )

    def weight(self, hoped: float, firmness: float) -> float:
        """Return what turns a score into log odds.

        Scores are hoped to reach a share of their size, a hope worth ``firmness`` of size.
        Evidence that points the wrong way is dropped, never turned round.
        """
        share = max((self.towards + hoped * firmness) / (self.size + firmness), 0)
        misses = self.squares - 2 * share * self.towards + share**2 * self.size
        return 2 * share * (self.trials + _LEAST_TRIALS) / (misses + _LEAST_TRIALS)

    @property
    def proven(self) -> bool:
        """Whether it pointed the right way more than chance would, at the 5% level."""
        spread = sqrt(self.size * self.squares / max(self.trials, 1))
        return self.trials >= _LEAST_TRIALS and self.towards > _SURE * spread


@dataclass(frozen=True, eq=False)
class Model:
    """All that is kept from one day to the next. The noise is learned anew each time."""

    template: Template
    evoked: Record
    alpha: Record

    @property
    def proven(self) -> bool:
        """Whether it has had enough practice, and read the pulses better than chance in it."""
        return self.template.seconds >= _LEAST_SECONDS and self.evoked.proven

    def carried_over(self) -> Self:
        """Return it as another day's starting point."""
        template = self.template
        capped = Template(
            template.channels, template.bumps_uv, min(template.seconds, _MOST_SECONDS)
        )
        return type(self)(capped, self.evoked, self.alpha)


def borrow(models: Sequence[Model]) -> Model:
    """Return the mean of other people's decoders, on all their electrodes, with a blank record."""
    templates = [model.template for model in models]
    channels = tuple(dict.fromkeys(name for one in templates for name in one.channels))
    mean_uv = np.mean([one.on(channels) for one in templates], axis=0)
    seconds = min(sum(one.seconds for one in templates) / 2, _MOST_BORROWED_S)
    return Model(Template(channels, mean_uv, seconds), Record(), Record())
