"""Tables of the single tests: rates against channels, Tukey-Kramer, and ROC areas."""

from itertools import combinations
from typing import Final

import numpy as np
import pandas as pd
from scipy import stats

from bci_attention.detection.roc import area_variance, compare_areas, roc_area
from bci_attention.studies.detectors.records import EXACT
from bci_attention.studies.statistics import hit_interval, holm

REFERENCE_SOURCE: Final = "cholesky-frequency"
FEW_RECORDS: Final = 10
"""With fewer at the stimulus, Hanley and McNeil's normal approximation fails."""
_METHOD: Final = ["detector", "source"]


def rates_by_channels(tests: pd.DataFrame) -> pd.DataFrame:
    """Return detection and false-positive rates, with an interval over recordings for the last."""
    rows = []
    for key, part in tests.groupby([*_METHOD, "channels"], sort=False):
        on, off = part[part["stimulus"]], part[~part["stimulus"]]
        if len(on) and len(off):
            interval = hit_interval(off["detected"].to_numpy(), off["recording"])
            rates = on["detected"].mean(), off["detected"].mean()
            rows.append((*key, part["recording"].nunique(), len(on), len(off), *rates, *interval))
    counts = ["channels", "recordings", "with_stimulus", "without"]
    columns = [*_METHOD, *counts, "detection_rate", "false_positive_rate", "low", "high"]
    return pd.DataFrame(rows, columns=columns).sort_values("channels", kind="stable")


def areas_and_spreads(rates: pd.DataFrame) -> pd.DataFrame:
    """Return the area under detection, over the span of counts, and the false positives' spread."""
    rows = []
    for key, part in rates.groupby(_METHOD, sort=False):
        counts, detection = part["channels"].to_numpy(), part["detection_rate"].to_numpy()
        area = np.trapezoid(detection, counts) / np.ptp(counts) if len(part) > 1 else detection[0]
        false = part["false_positive_rate"]
        rows.append((*key, counts.max(), area, false.mean(), false.std()))
    measures = ["most_channels", "detection_area", "false_positive_rate", "false_positive_spread"]
    return pd.DataFrame(rows, columns=[*_METHOD, *measures])


def _corrected(tests: pd.DataFrame) -> pd.DataFrame:
    return tests[tests["source"].isin([EXACT, REFERENCE_SOURCE])]


def tukey_kramer(tests: pd.DataFrame) -> pd.DataFrame:
    """Compare the recordings' detection rates between channel counts."""
    chosen = _corrected(tests[tests["stimulus"]])
    rows = []
    for detector in ("multiple-f", "multiple-msc"):
        part = chosen[chosen["detector"] == detector]
        means = part.groupby(["channels", "recording"])["detected"].mean().groupby("channels")
        groups = {count: one.to_numpy() for count, one in means if len(one) > 1}
        if len(groups) > 1 and any(np.ptp(one) > 1e-9 for one in groups.values()):
            tukey = stats.tukey_hsd(*groups.values())
            ends = tukey.confidence_interval()
            rows += [
                (
                    detector,
                    more,
                    fewer,
                    *(one[j, i] for one in (tukey.statistic, *ends, tukey.pvalue)),
                )
                for (i, fewer), (j, more) in combinations(enumerate(groups), 2)
            ]
    columns = ["detector", "channels", "against", "difference", "low", "high", "p_value"]
    return pd.DataFrame(rows, columns=columns)


def roc_areas(tests: pd.DataFrame) -> pd.DataFrame:
    """Return each detector's ROC area at each count, tested against MSC on the first channel."""
    scores = _corrected(tests).pivot_table(
        "p_value", ["recording", "case", "stimulus"], ["detector", "channels"], sort=False
    )
    single = scores["multiple-msc", 1]
    rows = []
    for (detector, count), column in scores.items():
        both = 1 - pd.concat([column, single], axis=1).dropna()
        positive = both.index.get_level_values("stimulus").to_numpy(bool)
        if 0 < positive.sum() < positive.size:
            own, other = both.to_numpy().T
            area = roc_area(own, positive)
            error = area_variance(area, positive.sum(), (~positive).sum()) ** 0.5
            paired = compare_areas(own, other, positive)
            rows.append((detector, count, area, error, paired.areas[1], paired.z, paired.p_value))
    columns = ["detector", "channels", "roc_area", "roc_error", "single_roc_area", "z", "p_value"]
    table = pd.DataFrame(rows, columns=columns)
    table["p_holm"] = holm(table["p_value"].to_numpy())
    if single.dropna().index.get_level_values("stimulus").to_numpy().sum() < FEW_RECORDS:
        table[["roc_error", "z", "p_value", "p_holm"]] = np.nan
    return table
