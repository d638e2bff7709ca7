"""Events from a channel of codes."""

from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.stored import StoredRecording

MAX_CHANGES: Final = 400_000


def find_triggers(recording: StoredRecording, row: int) -> list[tuple[int, str]] | None:
    """Return each sample where the channel takes on a code, or ``None`` if it is no trigger.

    A code is any value but zero and the one that the channel rests at between codes.
    """
    samples: list[int] = []
    values: list[float] = []
    last: FloatArray = np.array([np.inf])
    for start, stop in recording.blocks(0, recording.count):
        piece = np.nan_to_num(recording.fetch([row], start, stop)[0].astype(float)).round(4)
        changes = np.flatnonzero(np.diff(piece, prepend=last))
        samples += (start + changes).tolist()
        values += piece[changes].tolist()
        last = piece[-1:]
        if len(samples) > min(MAX_CHANGES, 10 + recording.count // 4):
            return None
    # A resting level is returned to after every code; a code that is merely held long is not.
    levels, counts = np.unique(values, return_counts=True)
    held = np.bincount(np.searchsorted(levels, values), np.diff([*samples, recording.count]))
    returned_to = 2 * counts[held.argmax()] >= len(values) - 2
    rests_at_zero = not returned_to or held[levels == 0].sum() > 0.05 * recording.count
    resting = 0 if rests_at_zero else levels[held.argmax()]
    return [
        (sample, f"{value:.15g}")
        for sample, value in zip(samples, values, strict=True)
        if value not in (0, resting)
    ]
