"""The mean responses to attended and to ignored pulses, which the reports draw."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.decoding.erp_epochs import PULSE_RATE_HZ, cut_pulse_epochs, find_pulses
from bci_attention.eeg.electrodes import modern_name
from bci_attention.eeg.recording import Event, LazyRecording
from bci_attention.protocol.events import side_of
from bci_attention.protocol.paradigm import Paradigm


@dataclass(frozen=True, eq=False)
class Evoked:
    """The sums of some `PulseEpochs`. The first axis is attended, and then ignored.

    Attributes
    ----------
    channels : tuple of str
    sums_uv : ndarray, shape (2, n_channels, n_times)
    counts : ndarray, shape (2,)
        The numbers of pulses, which are both above zero.
    """

    channels: tuple[str, ...]
    sums_uv: FloatArray
    counts: IntArray

    @property
    def means_uv(self) -> FloatArray:
        """The mean responses, in shape (2, n_channels, n_times)."""
        return np.asarray(self.sums_uv / self.counts[:, np.newaxis, np.newaxis])


def average_pulses(
    recording: LazyRecording,
    paradigm: Paradigm,
    channels: Sequence[str],
    trials: Iterable[Event],
    tail_s: float,
) -> Evoked | None:
    """Average the pulses of a recording's cued trials, targets included.

    Parameters
    ----------
    recording : LazyRecording
        The recording, referenced as it was for decoding.
    paradigm : Paradigm
        It gives the pulses where none are marked.
    channels : sequence of str
        The electrodes.
    trials : iterable of Event
        The trials. Those without a cue are left out.
    tail_s : float
        How far after its trial a pulse's epoch may reach.

    Returns
    -------
    Evoked or None
        ``None`` unless there are both attended and ignored pulses.
    """
    rows = [recording.channels.index(name) for name in channels]
    sums_uv: list[FloatArray | float] = [0.0, 0.0]
    counts = np.zeros(2, dtype=int)
    for trial in trials:
        if side := side_of(trial.label):
            excerpt = recording.around(trial, rows).of_event(trial, range(len(rows)))
            pulses, _, _ = find_pulses(excerpt.events, trial, paradigm)
            with_tail = replace(trial, duration_s=trial.duration_s + tail_s)
            epochs = cut_pulse_epochs(excerpt, with_tail, pulses)
            attended = epochs.is_right == (side == "right")
            for index, chosen in enumerate((attended, ~attended)):
                sums_uv[index] += epochs.samples_uv[chosen].sum(axis=0, dtype=float)
                counts[index] += chosen.sum()
    return Evoked(tuple(channels), np.array(sums_uv), counts) if counts.all() else None


def grand_average(sessions: Iterable[tuple[Hashable, Evoked | None]]) -> list[dict[str, Any]]:
    """Average each participant's pulses, and then the participants.

    Parameters
    ----------
    sessions : iterable of (hashable, Evoked or None)
        Each session's participant, and its responses.

    Returns
    -------
    list of dict
        The rows of a tidy table: ``channel``, ``time_s``, the number of ``people`` who have that
        channel, ``attended_uv``, ``ignored_uv``, and ``difference_se_uv``, the standard error over
        people of attended less ignored. That is NaN for one person.
    """
    pooled: dict[str, dict[Hashable, Evoked]] = {}
    spellings: dict[str, str] = {}
    for participant, evoked in sessions:
        if evoked is None:
            continue
        for row, name in enumerate(evoked.channels):
            channel = spellings.setdefault(modern_name(name), name)
            people = pooled.setdefault(channel, {})
            sums_uv, counts = evoked.sums_uv[:, [row]], evoked.counts
            if earlier := people.get(participant):
                sums_uv, counts = sums_uv + earlier.sums_uv, counts + earlier.counts
            people[participant] = Evoked((channel,), sums_uv, counts)
    rows = []
    for channel, people in pooled.items():
        means_uv = np.array([evoked.means_uv[:, 0] for evoked in people.values()])
        errors_uv = np.full(means_uv.shape[-1], np.nan)
        if len(people) > 1:
            errors_uv = np.std(means_uv[:, 0] - means_uv[:, 1], axis=0, ddof=1) / sqrt(len(people))
        rows += [
            {
                "channel": channel,
                "time_s": sample / PULSE_RATE_HZ,
                "people": len(people),
                "attended_uv": attended_uv,
                "ignored_uv": ignored_uv,
                "difference_se_uv": float(errors_uv[sample]),
            }
            for sample, (attended_uv, ignored_uv) in enumerate(means_uv.mean(axis=0).T.tolist())
        ]
    return rows
