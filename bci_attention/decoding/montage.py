"""Which electrodes the attention index reads, and which the spatial decoders."""

from collections.abc import Collection, Sequence

from bci_attention.eeg.electrodes import is_scalp, pick, site
from bci_attention.protocol.paradigm import PUBLISHED_CHANNELS, Analysis


def choose_rows(
    settings: Analysis,
    channels: Sequence[str],
    bad_channels: Collection[str],
    source: str,
    *,
    needs_index: bool,
) -> tuple[list[int], list[int]]:
    """Return the rows of each. Unless told otherwise, spatial decoders take every good one.

    Where no decoder needs the index, a headset may lack the published electrodes.
    """
    if settings.filter_channels:
        filter_rows = pick(channels, settings.filter_channels, source)
    else:
        scalp = [row for row, name in enumerate(channels) if is_scalp(name)]
        filter_rows = [row for row in scalp if channels[row] not in bad_channels] or scalp
    lacking = set(map(site, PUBLISHED_CHANNELS)) - set(map(site, channels))
    if not needs_index and settings.channels == PUBLISHED_CHANNELS and lacking and filter_rows:
        return filter_rows, filter_rows
    return pick(channels, settings.channels, source), filter_rows
