"""Opening a recording together with the record of the session that made it, if we made it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci_attention.dataset.provenance import Provenance, read_provenance, simulated_listener
from bci_attention.eeg.sampling_rate import RateEstimate
from bci_attention.io.options import FileOptions
from bci_attention.io.recordings import RecordingFile, read_file
from bci_attention.protocol.paradigm import Paradigm


@dataclass(frozen=True, eq=False)
class SavedRecording(RecordingFile):
    """An open recording, with the record of the session that made it.

    Attributes
    ----------
    provenance : Provenance or None
        ``None`` unless one of our sessions saved the recording.
    """

    provenance: Provenance | None

    @property
    def listener(self) -> str | None:
        """The simulated listener's preset, or ``None`` if the responses were not simulated."""
        return simulated_listener(self.path, self.provenance)

    @property
    def excluded_channels(self) -> tuple[str, ...]:
        """The channels that are used only if the user names them."""
        if self.provenance:
            # The live session did not know which were flat, and its analysis is to be repeated.
            return self.channels_with_role("bad", "other", "trigger")
        return self.channels_with_role("bad", "other", "trigger", "flat")


def read_recording(
    path: Path, options: FileOptions | None = None, tested_hz: Sequence[float] = ()
) -> SavedRecording:
    """Open any recording, whether we made it or another lab did.

    Parameters
    ----------
    path : Path
        The recording.
    options : FileOptions, optional
        The user's options for reading it, such as its rate, labels or unit.
    tested_hz : sequence of float
        The frequencies at which a response will be looked for. By default they are those that
        the session played, or else the published modulators.

    Returns
    -------
    SavedRecording
        The recording, with its samples still on disk.
    """
    provenance = read_provenance(path)
    played_hz = provenance.sound.modulators_hz if provenance else Paradigm().modulators_hz
    file = read_file(
        path,
        options or FileOptions(),
        tested_hz or played_hz,
        ours=provenance is not None,
        from_amplifier=provenance is None or provenance.source.kind == "stream",
    )
    return SavedRecording(**vars(file), provenance=provenance)


def _describe_estimate(estimate: RateEstimate) -> dict[str, Any]:
    return {
        "source": estimate.source,
        "rate_hz": estimate.rate_hz,
        "uncertainty_hz": 2 * estimate.error_hz,
    }


def describe_sampling_rate(saved: SavedRecording) -> dict[str, Any]:
    """Return the sampling rate in use, its source and its other estimates, as the JSON has them.

    Each uncertainty is two standard errors, which is about a 95% confidence interval.
    """
    clock = saved.clock
    return {
        "rate_hz": clock.rate_hz,
        "rate_uncertainty_hz": None if clock.error_hz is None else 2 * clock.error_hz,
        "rate_source": clock.source,
        "stated_rate_hz": clock.stated_hz,
        "rate_checks": [_describe_estimate(estimate) for estimate in clock.estimates],
    }
