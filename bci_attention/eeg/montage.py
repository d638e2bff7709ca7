"""Another reference, and bipolar derivations, formed from a recording's electrodes."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import EARS, find_rows, is_scalp, pick, site, standard_name
from bci_attention.eeg.recording import Recording, StoredRecording
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed

AVERAGE: Final = "average"
_NEIGHBOURS: Final = {"Oz": ("O1", "O2"), "Fpz": ("Fp1", "Fp2")}


def all_derivations(electrodes: Sequence[str]) -> list[str]:
    """Return every pair of plain electrodes, once."""
    plain = [name for name in electrodes if "-" not in name]
    return [f"{first}-{second}" for first, second in combinations(plain, 2)]


class Montage:
    """Turns recorded channels into those that are analysed.

    Electrodes are taken against the mean of ``reference``, and a lone reference, which would be
    empty, is left out. Each ``wanted`` derivation that was not recorded is added at the end.
    Channels that are ``aside`` never enter an average. ``unnamed`` ones are EEG too.
    """

    def __init__(
        self,
        channels: Sequence[str],
        reference: Sequence[str],
        wanted: Sequence[str],
        source: str,
        *,
        aside: Collection[str] = (),
        unnamed: Collection[str] = (),
    ) -> None:
        plain = [standard_name(name) == name and "-" not in name for name in channels]
        self._plain = [row for row, name in enumerate(channels) if plain[row] or name in unnamed]
        self._reference = self._reference_rows(channels, reference, source, aside)
        lone = self._reference if len(self._reference) == 1 else []
        self._kept = [row for row in range(len(channels)) if row not in lone]

        names = list(dict.fromkeys(filter(None, map(standard_name, wanted))))
        if lone and site(channels[lone[0]]) in map(site, names):
            raise InputError(
                f"{channels[lone[0]]} is the reference, so it holds nothing.",
                Message(
                    "Leave it out with {}, or choose another {}.", Option.CHANNELS, Option.REFERENCE
                ),
            )
        present = set(map(site, channels))
        new = [name for name in names if "-" in name and site(name) not in present]
        new = list({site(name): name for name in new if is_scalp(name)}.values())
        self._pairs = [pick(channels, name.split("-"), source) for name in new]
        self.channels = (*(channels[row] for row in self._kept), *new)

    def _reference_rows(
        self, channels: Sequence[str], reference: Sequence[str], source: str, aside: Collection[str]
    ) -> list[int]:
        if [name.lower() for name in reference] == [AVERAGE]:
            rows = [row for row in self._plain if channels[row] not in (*aside, *EARS)]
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
            around = _NEIGHBOURS.get(name or "", ())
            if around and name not in channels and set(around) <= set(channels):
                raise InputError(
                    Message(
                        "{} has no electrode {}. If it was recorded against {}, leave out {}. "
                        "Otherwise {} {} comes closest.",
                        source,
                        name,
                        name,
                        Option.REFERENCE,
                        Option.REFERENCE,
                        ",".join(around),
                    )
                )
        rows = find_rows(channels, reference, source, "--reference")
        if unfit := [channels[row] for row in rows if channels[row] in aside]:
            raise InputError(
                f"In {source}, {listed(unfit)} is bad, flat or not EEG, and would spoil every "
                "electrode.",
                Message("Choose another {}.", Option.REFERENCE),
            )
        return rows

    def _form(self, samples: FloatArray) -> FloatArray:
        if not (self._reference or self._pairs):
            return samples
        with np.errstate(invalid="ignore"):
            formed = [samples[first] - samples[second] for first, second in self._pairs]
            if self._reference:
                mean = sum(samples[row].astype(float) for row in self._reference)
                samples = samples.copy()
                samples[self._plain] -= np.asarray(mean / len(self._reference), samples.dtype)
        return np.vstack([samples[self._kept], *formed])

    def of(self, recording: Recording) -> Recording:
        """Return a recording in this montage."""
        return replace(
            recording, samples_uv=self._form(recording.samples_uv), channels=self.channels
        )

    def of_stored(self, stored: StoredRecording) -> StoredRecording:
        """Return a stored recording that is put in this montage as it is read."""
        if not (self._reference or self._pairs):
            return stored

        def fetch(rows: Sequence[int], start: int, stop: int) -> FloatArray:
            return self._form(stored.read(start, stop).samples_uv)[list(rows)]

        return replace(stored, fetch=fetch, channels=self.channels)
