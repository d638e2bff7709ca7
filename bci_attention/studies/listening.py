"""Opening recordings for response detection: which channels, which frequencies, and when."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, TypeVar

from bci_attention.eeg.derivations import Montage
from bci_attention.eeg.electrodes import find_rows, is_scalp
from bci_attention.eeg.recording import Event
from bci_attention.eeg.stored import StoredRecording
from bci_attention.errors import InputError, listed
from bci_attention.protocol.events import CALIBRATION, sweep_name
from bci_attention.storage.recordings import SavedRecording, read_recording
from bci_attention.studies.detection_request import DetectionRequest
from bci_attention.studies.detection_stretches import chosen_events
from bci_attention.studies.reading import Reading, gather, report_failures

PLACEHOLDER_HZ: Final = (40.0,)
"""Stands in a request for the frequencies that each recording's own paradigm is to give."""
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Listening:
    """A recording in its montage, with what is to be tested in it."""

    saved: SavedRecording
    recording: StoredRecording
    rows: list[int]
    request: DetectionRequest
    paradigm_window_s: float | None
    """Set where the frequencies are the paradigm's."""

    @property
    def listener(self) -> str | None:
        """The simulated listener's preset, if any."""
        return self.saved.provenance.source.listener if self.saved.provenance else None

    @property
    def events(self) -> list[Event]:
        """The stretch or the trials."""
        name, saved = self.saved.path.name, self.saved
        return chosen_events(
            self.recording, self.request, name, saved.file_rate_hz, saved.sample_at
        )


def each_listening(
    paths: Sequence[Path],
    reading: Reading,
    request: DetectionRequest,
    work: Callable[[Listening], _Result],
    warn: Callable[[str], None],
) -> Iterator[_Result]:
    """Yield the work on each recording. Among several, one that fails is named and left out."""
    provenances, failures = gather(paths, warn)
    reading, done = reading.for_many(len(provenances), warn), 0
    for path, provenance in provenances.items():
        try:
            paradigm, own, window_s = reading.paradigm_of(provenance), request, None
            if request.frequencies_hz is PLACEHOLDER_HZ:
                if not (provenance or reading.design or "left.modulator_hz" in reading.overrides):
                    raise InputError(f"{path} does not say what was played. Give --frequency HZ.")
                own, window_s = (
                    replace(own, frequencies_hz=paradigm.tested_hz),
                    paradigm.analysis.window_s,
                )
                if own.event is None and own.start_s is None and own.stop_s is None:
                    levels_db = paradigm.audiometry.levels_db_spl
                    own = replace(
                        own, event=sweep_name(max(levels_db)) if levels_db else CALIBRATION
                    )
            if own.event != request.event:
                warn(f"The events {own.event} are tested. Choose others with --trials.")
            saved = read_recording(path, reading.file, own.frequencies_hz)
            wanted, reference = paradigm.analysis.filter_channels, paradigm.analysis.reference
            recording, rows = _choose(saved, wanted, reference)
            for text in _notes(saved, chosen=bool(wanted)):
                warn(f"{path.name}: {text}" if len(provenances) > 1 else text)
            yield work(Listening(saved, recording, rows, own, window_s))
            done += 1
        except InputError as error:
            failures.append(error)
    report_failures(failures, warn, used=done)


def _choose(
    saved: SavedRecording, wanted: Sequence[str], reference: Sequence[str]
) -> tuple[StoredRecording, list[int]]:
    name, aside = saved.path.name, saved.named("bad", "flat", "other", "trigger")
    unnamed = [one for one in (*saved.usable, *wanted) if not is_scalp(one)]
    montage = Montage(
        saved.recording.channels, reference, wanted, name, aside=aside, unnamed=unnamed
    )
    chosen = wanted or [one for one in saved.usable if one in montage.channels]
    if not chosen:
        raise InputError(
            f"Every channel of {name} is flat or marked bad. Name one with --channels."
        )
    rows = find_rows(montage.channels, chosen, name, "--channels")
    return montage.of_stored(saved.recording), rows


def _notes(saved: SavedRecording, *, chosen: bool) -> list[str]:
    unused = [name for name in saved.named("bad", "flat", "other") if is_scalp(name) and not chosen]
    return saved.notes + [f"Set aside as flat, bad or not EEG: {listed(unused)}."] * bool(unused)
