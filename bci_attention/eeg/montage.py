"""Re-referencing and bipolar derivations.

"Montage" has its clinical sense here: which differences between electrodes are analysed. What
MNE calls a montage, the electrodes' positions, is in `electrodes`.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import (
    EARS,
    is_scalp,
    modern_name,
    pick_channels,
    pick_electrodes,
    standard_name,
)
from bci_attention.eeg.recording import LazyRecording, Recording
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed

AVERAGE: Final = "average"
_NEIGHBOURS: Final = {"Oz": ("O1", "O2"), "Fpz": ("Fp1", "Fp2")}
"""What to suggest for a reference that a 19-electrode cap lacks."""


def all_derivations(electrodes: Sequence[str]) -> list[str]:
    """Return each bipolar derivation of the electrodes once. Derivations among them are skipped."""
    plain = [name for name in electrodes if "-" not in name]
    return [f"{first}-{second}" for first, second in combinations(plain, 2)]


class Montage:
    """The transform from the recorded channels to those that are analysed.

    Parameters
    ----------
    channels : sequence of str
        The recorded channels. Only EEG electrodes are re-referenced.
    reference : sequence of str
        The channels whose mean is the new reference, ``["average"]``, or nothing to keep the
        recorded reference. A single reference channel would be all zeros, so it is dropped.
    wanted : sequence of str
        The channels to be analysed. Each bipolar derivation among them that was not recorded
        is added after the recorded channels.
    source : str
        What errors call the recording.
    excluded : collection of str
        Bad, flat or non-EEG channels, which never enter a reference.
    unnamed : collection of str
        Channels that are EEG electrodes although they have no standard name.

    Attributes
    ----------
    channels : tuple of str
        The channels after the transform.

    Raises
    ------
    InputError
        If the reference or a derivation cannot be formed, or the reference itself is wanted.
    """

    def __init__(
        self,
        channels: Sequence[str],
        reference: Sequence[str],
        wanted: Sequence[str],
        source: str,
        *,
        excluded: Collection[str] = (),
        unnamed: Collection[str] = (),
    ) -> None:
        plain = [standard_name(name) == name and "-" not in name for name in channels]
        self._electrode_rows = [
            row for row, name in enumerate(channels) if plain[row] or name in unnamed
        ]
        self._reference_rows = self._find_reference(channels, reference, source, excluded)
        dropped = self._reference_rows if len(self._reference_rows) == 1 else []
        self._kept_rows = [row for row in range(len(channels)) if row not in dropped]

        names = list(dict.fromkeys(filter(None, map(standard_name, wanted))))
        if dropped and modern_name(channels[dropped[0]]) in map(modern_name, names):
            raise InputError(
                f"{channels[dropped[0]]} is the reference, so it holds nothing.",
                Message(
                    "Leave it out with {}, or choose another {}.", Option.CHANNELS, Option.REFERENCE
                ),
            )
        present = set(map(modern_name, channels))
        missing = [name for name in names if "-" in name and modern_name(name) not in present]
        # Going by site makes one derivation of T3-Cz and T7-Cz.
        new = list({modern_name(name): name for name in missing if is_scalp(name)}.values())
        self._pairs = [pick_electrodes(channels, name.split("-"), source) for name in new]
        self.channels = (*(channels[row] for row in self._kept_rows), *new)

    def _find_reference(
        self,
        channels: Sequence[str],
        reference: Sequence[str],
        source: str,
        excluded: Collection[str],
    ) -> list[int]:
        if [name.lower() for name in reference] == [AVERAGE]:
            rows = [row for row in self._electrode_rows if channels[row] not in (*excluded, *EARS)]
            if len(rows) < 2:
                raise InputError(
                    f"{source} has {len(rows)} electrode(s), too few for an average reference.",
                    Message(
                        "Leave out {}, or name the channels with {}.",
                        Option.REFERENCE,
                        Option.LABELS,
                    ),
                )
            return rows
        for name in map(standard_name, reference):
            neighbours = _NEIGHBOURS.get(name or "", ())
            if neighbours and name not in channels and set(neighbours) <= set(channels):
                raise InputError(
                    f"{source} has no electrode {name}.",
                    Message(
                        "If it was recorded against {}, leave out {}. Otherwise {} comes closest.",
                        name,
                        Option.REFERENCE,
                        Option.REFERENCE.set_to(",".join(neighbours), repr(list(neighbours))),
                    ),
                )
        rows = pick_channels(channels, reference, source, Option.REFERENCE)
        if unusable := [channels[row] for row in rows if channels[row] in excluded]:
            raise InputError(
                f"In {source}, {listed(unusable)} is bad, flat or not EEG, and would spoil every "
                "electrode.",
                Message("Choose another {}.", Option.REFERENCE),
            )
        return rows

    def _transform(self, samples: FloatArray) -> FloatArray:
        if not (self._reference_rows or self._pairs):
            return samples
        with np.errstate(invalid="ignore"):
            derivations = [samples[first] - samples[second] for first, second in self._pairs]
            if self._reference_rows:
                mean = sum(samples[row].astype(float) for row in self._reference_rows)
                samples = samples.copy()
                samples[self._electrode_rows] -= np.asarray(
                    mean / len(self._reference_rows), samples.dtype
                )
        return np.vstack([samples[self._kept_rows], *derivations])

    def apply(self, recording: Recording) -> Recording:
        """Return a recording with the transform applied."""
        return replace(
            recording, samples_uv=self._transform(recording.samples_uv), channels=self.channels
        )

    def apply_lazy(self, stored: LazyRecording) -> LazyRecording:
        """Return a lazy recording that applies the transform as it is read."""
        if not (self._reference_rows or self._pairs):
            return stored

        def fetch(rows: Sequence[int], start: int, stop: int) -> FloatArray:
            return self._transform(stored.read(start, stop).samples_uv)[list(rows)]

        return replace(stored, fetch=fetch, channels=self.channels)
