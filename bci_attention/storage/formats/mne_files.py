"""Recordings in the formats that MNE reads."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.storage.formats.contents import Channel, Contents, Hints, Kind, Marker

_KINDS: dict[str, Kind] = {"eeg": "eeg", "stim": "trigger"}


def read_mne_file(path: Path, hints: Hints) -> Contents:  # noqa: ARG001
    """Open a recording through MNE."""
    try:
        raw = mne.io.read_raw(path, verbose="error")
    except Exception as error:
        reason = " ".join(str(error).split())[:200].rstrip(".") or "it is not what its ending says"
        raise InputError(f"{path} cannot be read as EEG: {reason}. Give a whole file.") from error
    rate_hz = round(float(raw.info["sfreq"]), 6)
    kinds = [_KINDS.get(kind, "other") for kind in raw.get_channel_types()]
    gains = np.array([1e6 if kind == "eeg" else 1.0 for kind in kinds])

    def read(rows: Sequence[int], start: int, stop: int) -> FloatArray:
        samples: FloatArray = raw.get_data(list(rows), start, stop, verbose="error")
        return samples * gains[list(rows), None]

    channels = tuple(
        Channel(name, "uV" if kind == "eeg" else "", kind, name in raw.info["bads"])
        for name, kind in zip(raw.ch_names, kinds, strict=True)
    )
    markers = tuple(
        Marker(
            str(mark["description"]),
            round(float(mark["onset"] - raw.first_time) * rate_hz, 3),
            float(mark["duration"]),
        )
        for mark in raw.annotations
    )
    return Contents(path.suffix[1:].upper(), channels, int(raw.n_times), read, rate_hz, markers)
