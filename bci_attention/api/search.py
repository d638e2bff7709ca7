"""`search`: choosing electrodes for the published classifiers.

Numba is slow to load, so the search is imported when it is called.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Final, Unpack

from bci_attention.api.arguments import (
    FileArguments,
    StrPath,
    check_range,
    parse_choice,
    read_options,
)
from bci_attention.api.evaluation import (
    Paths,
    Windows,
    evaluate_cohort,
    parse_resampling,
    parse_window_counts,
)
from bci_attention.decoding.registry import PUBLISHED_DECODERS
from bci_attention.evaluation.cohort import CohortReader
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress
from bci_attention.messages import Option
from bci_attention.session.observer import Observer

_BEAM_WIDTHS: Final = {"exhaustive": None, "beam": 10, "greedy": 1}
"""How many subsets of each size a search method keeps. None is all of them."""
_RULES: Final = ("margin", "published")
_SPLITS_RANGE: Final = (1, 10_000)


def search(
    paths: Paths,
    *,
    decoder: str = "modular",
    windows: Windows = "3-6",
    channels: str | Sequence[str] | None = None,
    bipolar: bool = False,
    method: str = "exhaustive",
    rule: str = "margin",
    first_trial: bool = False,
    folds: int = 5,
    splits: int = 100,
    shuffles: int = 1000,
    seed: int = 0,
    paradigm: StrPath | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: StrPath | None = None,
    scheduler: str | None = None,
    observer: Observer | None = None,
    progress: Progress | None = None,
    **file: Unpack[FileArguments],
) -> Findings:
    """Find the best electrode subset and window count for one of the published classifiers.

    The best of many subsets scores well even on noise. So the in-sample hit rate always comes
    with a held-out one, and with a permutation test on shuffled labels.

    Parameters
    ----------
    paths : path-like, mne.io.Raw, or a sequence of them
        BIDS folders or recordings, as for `compare`.
    decoder : {"modular", "contralateral"}, default "modular"
        The classifier.
    windows : int, str or sequence of int, default "3-6"
        The numbers of windows a trial to search over, written as for `compare`.
    channels : str or sequence of str, optional
        The electrodes to choose among. By default they are all that every recording has.
    bipolar : bool, default False
        Whether to choose among every bipolar derivation of those electrodes.
    method : {"exhaustive", "beam", "greedy"}, default "exhaustive"
        Every subset can be tried for up to 20 channels off the midline. The beam search, of width
        10, and the greedy one grow subsets from more channels, and may miss the best.
    rule : {"margin", "published"}, default "margin"
        How a subset is chosen in the folds, splits and shuffles: by how clearly it decides the
        trials, or by its hits, as in Souza (2018). The in-sample hit rate is always by hits.
    first_trial : bool, default False
        Whether to use only each participant's first trial.
    folds : int, default 5
        The folds of the held-out hit rate.
    splits : int, default 100
        The 80/20 splits that count how often each subset and electrode wins.
    shuffles : int, default 1000
        The shuffles of the labels, at least 20.
    seed : int, default 0
        Fixes the folds, splits and shuffles.
    paradigm, overrides, out, scheduler, observer, progress : optional
        As for `compare`.
    **file
        How to read the recordings: the file arguments of `inspect`.

    Returns
    -------
    Findings
        Its ``to_dict()`` also has ``chosen`` (the subset that the rule picks, which is the one to
        use), ``in_sample``, ``held_out`` and ``shuffled``.

    Raises
    ------
    InputError
        If an argument cannot be used, there are too few trials, or there are too many subsets.
    """
    from bci_attention.evaluation.channel_selection.search import SearchPlan, run_search

    plan = SearchPlan(
        parse_choice(Option.DECODER, decoder, PUBLISHED_DECODERS),
        parse_window_counts(windows),
        _BEAM_WIDTHS[parse_choice(Option.METHOD, method, list(_BEAM_WIDTHS))],
        check_range(Option.SPLITS, splits, *_SPLITS_RANGE),
        parse_resampling(folds, shuffles, seed),
        parse_choice(Option.RULE, rule, _RULES),
    )

    def evaluate(reader: CohortReader) -> Findings:
        return run_search(reader, plan, bipolar=bipolar, first_only=first_trial)

    options = read_options(file, paradigm=paradigm, overrides=overrides, channels=channels)
    return evaluate_cohort(evaluate, paths, options, out, scheduler, observer, progress)
