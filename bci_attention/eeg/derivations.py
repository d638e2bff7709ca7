"""Bipolar derivations, formed from a recording's electrodes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from bci_attention.eeg.electrodes import check_names, pick, site
from bci_attention.eeg.recording import Recording


def all_derivations(electrodes: Sequence[str]) -> list[str]:
    """Return every pair of plain electrodes, once."""
    plain = [name for name in electrodes if "-" not in name]
    return [f"{first}-{second}" for first, second in combinations(plain, 2)]


def with_derivations(recording: Recording, wanted: Sequence[str], source: str) -> Recording:
    """Return the recording, with each wanted derivation that it lacks added to it."""
    present = set(map(site, recording.channels))
    new = [name for name in check_names(wanted) if "-" in name and site(name) not in present]
    if not new:
        return recording
    ends = list(dict.fromkeys(end for name in new for end in site(name).split("-")))
    signals = dict(
        zip(ends, recording.samples_uv[pick(recording.channels, ends, source)], strict=True)
    )
    formed = [np.subtract(*(signals[end] for end in site(name).split("-"))) for name in new]
    samples = np.vstack([recording.samples_uv, *formed])
    return replace(recording, samples_uv=samples, channels=(*recording.channels, *new))
