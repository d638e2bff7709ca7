"""`read_epochs`: recordings as MNE's epochs."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Final, Unpack

from bci_attention.analysis.batch import Batch
from bci_attention.api.arguments import (
    FileArguments,
    StrPath,
    parse_choice,
    parse_frequencies,
    read_options,
)
from bci_attention.api.evaluation import Paths, prepare_paths
from bci_attention.errors import InputError
from bci_attention.messages import in_python, worded
from bci_attention.session.observer import Observer

if TYPE_CHECKING:
    import mne

_MIN_BAND_HZ: Final = 0.1


class _KeptWarnings(Observer):
    def __init__(self) -> None:
        self.texts: list[str] = []

    def note(self, text: str) -> None:
        self.texts.append(text)


def read_epochs(
    path: Paths,
    kind: str = "trials",
    *,
    band_hz: str | Sequence[float] | None = None,
    preload: bool | None = None,
    channels: str | Sequence[str] | None = None,
    paradigm: StrPath | None = None,
    overrides: Mapping[str, Any] | None = None,
    observer: Observer | None = None,
    **file: Unpack[FileArguments],
) -> "mne.Epochs":
    """Read the trials or the pulses of recordings as MNE's epochs, with a montage and metadata.

    Parameters
    ----------
    path : path-like, mne.io.Raw, or a sequence of them
        Recordings or folders, as for `analyze`.
    kind : {"trials", "pulses", "calibrations"}, default "trials"
        A trial or calibration runs from its onset for as long as the shortest one does, and
        one that is far shorter than the others is left out. A pulse
        runs from -0.1 to 0.8 s and, unless it is filtered, has its baseline subtracted.
    band_hz : pair of float, optional
        A pass band, applied before the epochs are cut: a fourth-order Butterworth filter, run
        forwards and backwards. By default they are not filtered.
    preload : bool, optional
        Whether to read them all into memory. By default that is done if they take up to 250 MB.
    channels : str or sequence of str, optional
        The electrodes, as for `analyze`. By default they are the good EEG channels that every
        recording has.
    paradigm, overrides : optional
        As for `analyze`.
    observer : Observer, optional
        Is given each warning. Without one, each is a `RuntimeWarning`.
    **file
        How to read the recordings: the file arguments of `inspect`.

    Returns
    -------
    mne.Epochs
        In volts, with no epoch rejected. Its ``metadata`` has ``participant``, ``session``,
        ``trial``, ``side`` (the ear that was cued), ``onset`` (seconds into the recording), ``bad``
        (whether it touches lost or bad samples), ``condition``, ``simulated`` and ``recording``.
        Pulses also have ``ear``, ``attended`` and ``target``.

    Raises
    ------
    InputError
        If an argument cannot be used, or no recording has such epochs.
    """
    from bci_attention.analysis.epochs import KINDS, read_batch_epochs

    kind = parse_choice("`kind`", kind, KINDS)
    band = None if band_hz is None else _parse_band(band_hz)
    options = read_options(file, paradigm=paradigm, overrides=overrides, channels=channels)
    kept = _KeptWarnings()
    told = observer or kept
    batch = Batch(prepare_paths(path, None, told), options, told.note)
    epochs = read_batch_epochs(batch, kind, band, preload)
    for text in kept.texts:  # Epochs have no notes, and nothing may be left out in silence.
        warnings.warn(worded(text, in_python), RuntimeWarning, stacklevel=2)
    return epochs


def _parse_band(typed: str | Sequence[float]) -> tuple[float, float]:
    try:
        edges_hz = parse_frequencies("`band_hz`", typed)
    except InputError:
        edges_hz = ()
    if len(edges_hz) != 2 or not _MIN_BAND_HZ <= edges_hz[0] < edges_hz[1]:
        raise InputError(
            f"`band_hz` cannot be {typed}.",
            f"Give a lower edge of {_MIN_BAND_HZ} Hz or more and an upper one, as in (0.5, 16).",
        )
    return edges_hz[0], edges_hz[1]
