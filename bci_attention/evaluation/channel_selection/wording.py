"""What a search says: its conclusions, and its methods in sentences for a paper."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final

from bci_attention.evaluation.channel_selection.space import MARGIN_PENALTY
from bci_attention.messages import SIGNIFICANCE_LEVEL, format_p, listed, rate_with_interval

_MARGINS: Final = {
    "modular": "|R| - |L|",
    "contralateral": "-(L + R), or 0 where it left the trial undecided",
}
IN_SAMPLE_METHOD: Final = (
    "The in-sample hit rate was that of the subset with the most hits on all trials (Souza 2018), "
    "with undecided trials counted as misses, and is optimistic."
)


def margin_method(*decoders: str) -> str:
    """Define the margin score of these classifiers."""
    margins = "; ".join(f"for the {name} classifier, {_MARGINS[name]}" for name in decoders)
    return (
        "A trial's margin was computed from the attention indices L and R at the left and right "
        f"modulators ({margins}). A subset's margin score was the mean margin, signed by the cued "
        f"side, over the root of the mean of the squared margin plus {MARGIN_PENALTY:g} times the "
        "summed squares of its channels' terms of L and R."
    )


def permutation_method(statistic: str, n_shuffles: int) -> str:
    """Describe the permutation test of a search."""
    return (
        f"The best {statistic} was tested against {n_shuffles:,} permutations of the cued sides, "
        "with the whole search repeated on each (one-sided; the true labels counted as one more "
        "permutation). Sides were permuted within sessions, and sessions with only one side "
        "exchanged it within their condition."
    )


@dataclass(frozen=True)
class SearchWording:
    """The facts of a finished search, and the sentences that state them.

    Attributes
    ----------
    summary : mapping
        The headline values of its findings.
    window_counts : tuple of int
        The numbers of windows that it chose from.
    beam_width : int or None
        The width of its beam, or None if it tried every subset.
    n_channels, n_splits, n_shuffles, seed : int
        The channels that it chose from, and its resampling.
    """

    summary: Mapping[str, Any]
    window_counts: tuple[int, ...]
    beam_width: int | None
    n_channels: int
    n_splits: int
    n_shuffles: int
    seed: int

    @property
    def _by_margin(self) -> bool:
        return bool(self.summary["rule"] == "margin")

    def sentences(self) -> tuple[str, ...]:
        """Say what was searched, then give the three figures, the choice and the conclusion."""
        summary = self.summary
        best, held_out = summary["in_sample"], summary["held_out"]
        method = f"A beam search of width {self.beam_width}" if self.beam_width else "Every subset"
        if summary["people"] > 1:
            cohort, fold_unit = f"{summary['people']} people", "people"
        else:
            cohort, fold_unit = "1 person", "stretches of time"
        in_sample = f"In-sample (optimistic): {best['hit_rate']:.0%}, with {_subset(best)}"
        held_out_rates = (
            f"{rate_with_interval(held_out['hit_rate'], *held_out['interval'])} over "
            f"{held_out['folds']} folds of {fold_unit}, and {held_out['splits_hit_rate']:.0%} over "
            f"{self.n_splits} 80/20 splits."
        )
        shuffled = summary["shuffled"]
        test = f"({format_p(shuffled['p_value'])}, {self.n_shuffles} shuffles)"
        figures: tuple[str, ...]
        if self._by_margin:
            figures = (
                f"{in_sample}, by the published rule of most hits. On shuffled labels that rule "
                f"has a median of {shuffled['median']:.0%}.",
                f"Held-out, choosing by margin: {held_out_rates}",
                f"Shuffled labels: the best margin score is {summary['chosen']['margin']:.2f}, "
                f"against a median of {shuffled['median_margin']:.2f} when the same search is run "
                f"on shuffled labels {test}.",
                f"The margin picks {_subset(summary['chosen'])}.",
            )
        else:
            figures = (
                f"{in_sample}.",
                f"Held-out: {held_out_rates}",
                f"Shuffled labels: the same search has a median of {shuffled['median']:.0%} "
                f"{test}.",
            )
        return (
            f"{method} of {self.n_channels} channels, at {listed(self.window_counts)} windows, for "
            f"the {summary['decoder']} classifier, on {summary['trials']} trials of {cohort}.",
            *figures,
            self._conclusion(),
        )

    def _conclusion(self) -> str:
        held_out = self.summary["held_out"]
        if self.summary["shuffled"]["p_value"] >= SIGNIFICANCE_LEVEL:
            return (
                "No effect of attention was shown: the search does about as well on shuffled "
                "labels, so the winning electrodes mean nothing."
            )
        if held_out["interval"][0] <= held_out["chance"]:
            return (
                "The search does better than on shuffled labels, but its choice is not shown to "
                "beat chance on new trials."
            )
        advice = "Use the margin's pick, and quote" if self._by_margin else "Quote"
        return (
            f"The search does better than on shuffled labels. {advice} the held-out figure. "
            "Other subsets may do as well as the winner."
        )

    def methods(self) -> tuple[str, ...]:
        """Describe the search in the past tense."""
        summary, decoder = self.summary, self.summary["decoder"]
        subsets = f"of two or more of {self.n_channels} channels"
        if self.beam_width is None:
            searched = f"Every subset {subsets} was scored"
        elif self.beam_width == 1:
            searched = f"Subsets {subsets} were grown by greedy forward selection"
        else:
            searched = f"Subsets {subsets} were grown by a beam search of width {self.beam_width}"
        statistic = "margin score" if self._by_margin else "hit rate"
        if summary["people"] > 1:
            held, interval = "whole participants", "Korn-Graubard, clustered by participant"
        else:
            held, interval = "consecutive trials", "Clopper-Pearson"
        return (
            f"{searched} with the {decoder} classifier, at {listed(self.window_counts)} windows "
            "a trial.",
            IN_SAMPLE_METHOD,
            *([margin_method(decoder)] if self._by_margin else []),
            f"The held-out hit rate came from {summary['held_out']['folds']} folds of {held}, with "
            f"the subset and window count chosen by the best {statistic} on each training set "
            f"(95% interval: {interval}). The choice was repeated on {self.n_splits:,} 80/20 "
            "splits.",
            permutation_method(statistic, self.n_shuffles),
            f"The random seed was {self.seed}.",
        )


def _subset(winner: Mapping[str, Any]) -> str:
    return f"{' '.join(winner['channels'])} at {winner['windows']} windows"
