"""Which of a recording's channels the attention index and the spatial filters read."""

from collections.abc import Collection, Sequence

from bci_attention.eeg.electrodes import (
    is_scalp,
    modern_name,
    pick_electrodes,
    standard_name,
)
from bci_attention.eeg.montage import Montage
from bci_attention.errors import InputError
from bci_attention.messages import Action, Message
from bci_attention.protocol.paradigm import PUBLISHED_CHANNELS, Analysis


def choose_rows(
    settings: Analysis,
    channels: Sequence[str],
    bad_channels: Collection[str],
    source: str,
    *,
    needs_index: bool,
) -> tuple[list[int], list[int]]:
    """Return the rows that the attention index reads, and those that spatial filters read.

    Unless the paradigm says otherwise, spatial filters take every good scalp electrode. Where no
    decoder needs the index, a headset may lack the published electrodes.
    """
    if settings.filter_channels:
        filter_rows = pick_electrodes(channels, settings.filter_channels, source)
    else:
        scalp = [row for row, name in enumerate(channels) if is_scalp(name)]
        filter_rows = [row for row in scalp if channels[row] not in bad_channels] or scalp
    lacking = set(map(modern_name, PUBLISHED_CHANNELS)) - set(map(modern_name, channels))
    if not needs_index and settings.channels == PUBLISHED_CHANNELS and lacking and filter_rows:
        return filter_rows, filter_rows
    return pick_electrodes(channels, settings.channels, source), filter_rows


def montage_for_any_names(
    channels: Sequence[str], settings: Analysis, bad_channels: Collection[str], source: str
) -> Montage:
    """Return the paradigm's montage, in which every good channel counts as an electrode."""
    unnamed = [name for name in channels if not standard_name(name) and name not in bad_channels]
    return Montage(
        channels,
        settings.reference,
        settings.filter_channels,
        source,
        excluded=bad_channels,
        unnamed=unnamed,
    )


def choose_eeg_rows(
    settings: Analysis, channels: Sequence[str], bad_channels: Collection[str], source: str
) -> list[int]:
    """Return the rows of the paradigm's filter electrodes, or else those of the good EEG.

    Channels without a standard name are taken for EEG only where they outnumber those with one.
    Then so are ``A1`` and ``A2``, which on such a cap are sockets and not the ears.
    """
    if settings.filter_channels:
        return pick_electrodes(channels, settings.filter_channels, source)
    good = [row for row, name in enumerate(channels) if name not in bad_channels]
    scalp = [row for row in good if is_scalp(channels[row])]
    unnamed = [row for row in good if not standard_name(channels[row])]
    if not (scalp or unnamed):
        raise InputError(
            f"{source} has no EEG channel in working order.",
            Message("See what it holds with {}.", Action.INSPECT),
        )
    return good if len(unnamed) > len(scalp) else scalp
