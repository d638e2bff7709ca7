"""The P300 speller recordings, recast as attention to one of two streams.

These are the responses of real people to flashes (Guger et al. 2009, BNCI Horizon 003-2015). They
heard nothing, so no figure from them is an auditory accuracy.
"""

from pathlib import Path

import mne
import numpy as np
from scipy.io import loadmat

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "speller-p300"
PEOPLE = ("s6", "s7", "s8", "s9", "s10")
CHANNELS = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")
"""The source does not state their order, so these names may be wrong."""
RATE_HZ = 256
TRIAL_S = 3
_FLASHES_PER_LETTER = 180
_TRIALS_PER_LETTER = 4


def read_flashes(person):
    """Return both runs' EEG in µV, each flash's first sample, and whether it was attended."""
    struct = loadmat(FOLDER / f"{person}.mat", squeeze_me=True)[person]
    first, second = (struct[run].item() for run in ("train", "test"))
    second[1:9] += first[1:9, -1:] - second[1:9, :1]  # The runs have different offsets.
    rows = np.hstack([first, second])
    onsets = np.flatnonzero((rows[9, 1:] > 0) & (np.diff(rows[9]) != 0)) + 1
    return rows[1:9], onsets, rows[10, onsets] > 0


def recast(person, seed, *, early_s=0.0, max_pulses=None, attending=True):
    """Return a person's recording with ``listen/*`` and ``pulse/*`` annotations, as a Raw.

    Each letter is cut into four trials of 3 s. A trial's attended flashes are one stream, as many
    of its ignored ones are the other, and a coin gives the attended stream its side.

    Parameters
    ----------
    person : str
    seed : int
        Fixes the ignored flashes and the coins.
    early_s : float
        Moves the markers earlier, so that the responses come that much later after them.
    max_pulses : int, optional
        Marks only so many flashes of each stream in a trial, which makes the task harder.
    attending : bool
        If false, both streams are of ignored flashes.
    """
    samples_uv, onsets, is_attended = read_flashes(person)
    rng, events = np.random.default_rng([seed, int(person[1:])]), []
    onsets_s = onsets / RATE_HZ - early_s
    for letter_s in onsets_s[::_FLASHES_PER_LETTER]:
        for start_s in letter_s + TRIAL_S * np.arange(_TRIALS_PER_LETTER):
            inside = (onsets_s >= start_s) & (onsets_s < start_s + TRIAL_S)
            attended_s = rng.permutation(onsets_s[inside & is_attended])[:max_pulses]
            ignored_s = rng.permutation(onsets_s[inside & ~is_attended])
            count = attended_s.size
            streams = (attended_s if attending else ignored_s[-count:], ignored_s[:count])
            sides = rng.permutation(["left", "right"])
            events.append((start_s, TRIAL_S, f"listen/{sides[0]}"))
            for side, times_s in zip(sides, streams, strict=True):
                events += [(time_s, 0, f"pulse/{side}") for time_s in times_s]
    info = mne.create_info(list(CHANNELS), RATE_HZ, "eeg")
    raw = mne.io.RawArray(samples_uv * 1e-6, info, verbose="error")
    return raw.set_annotations(mne.Annotations(*zip(*events, strict=True)))
