"""What an audiometry gives, live or from its recording."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from bci_attention.detection.audiometer import Audiometer, ToneExam
from bci_attention.detection.thresholds import Threshold, find_thresholds
from bci_attention.eeg.codes import list_codes
from bci_attention.eeg.recording import Event
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import InputError
from bci_attention.protocol.audiometry import Audiometry
from bci_attention.protocol.events import level_of
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.storage.discovery import identify
from bci_attention.storage.provenance import Provenance
from bci_attention.storage.recordings import SavedRecording


@dataclass(frozen=True)
class Audiogram:
    """One audiometry. ``test`` says how its exams were decided."""

    path: Path
    participant: str
    provenance: Provenance | None
    channels: tuple[str, ...]
    test: str
    false_positive_rate: float
    exams: tuple[ToneExam, ...]
    notes: tuple[str, ...]

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        """The lowest level with a response, by ear and carrier."""
        return find_thresholds(self.exams)

    @property
    def listener(self) -> str | None:
        """The simulated listener's preset, if any."""
        return self.provenance.source.listener if self.provenance else None

    @property
    def unit(self) -> str:
        """What the levels are in. Without meter readings they are only nominal."""
        calibrated = self.provenance and self.provenance.sound.level_db_spl is not None
        return "dB SPL" if calibrated else "dB (uncalibrated)"

    def to_dict(self) -> dict[str, Any]:
        """Return its part of the object that ``--json`` prints."""
        return {
            "path": str(self.path),
            "participant": self.participant,
            "session": self.provenance.session if self.provenance else None,
            "listener": self.listener,
            "unit": self.unit,
            "channels": list(self.channels),
            "test": self.test,
            "false_positive_rate": self.false_positive_rate,
            "thresholds": [asdict(threshold) for threshold in self.thresholds],
            "exams": [
                {"ear": exam.tone.side, "carrier_hz": exam.tone.carrier_hz}
                | {key: value for key, value in vars(exam).items() if key != "tone"}
                for exam in self.exams
            ],
        }


def examine_recording(saved: SavedRecording, paradigm: Paradigm) -> Audiometer:
    """Take a recording's sweeps as a live session would have."""
    recording, name = saved.recording, saved.path.name
    sweeps = [event for event in recording.events if level_of(event.label) is not None]
    if not sweeps:
        raise InputError(
            f"{name} has no sweep: no event is called tones/LEVEL, such as tones/60. "
            f'{list_codes(recording.events)} Name its codes, as in --event "5=tones/60".'
        )
    audiometer = Audiometer(paradigm, recording.channels, recording.rate_hz, name, saved.aside)
    audiometer.notes += saved.notes
    window_s, most = paradigm.analysis.window_s, paradigm.audiometry.sweep_windows
    if not saved.provenance and any(sweep.duration_s > 60 for sweep in sweeps):
        audiometer.notes.append(
            "It marks only the start of long stretches. If the sound's clock drifted against the "
            "amplifier's, responses are missed; a marker at each sweep allows for that."
        )
    with threadpool_limits(1):
        for sweep in sweeps:
            for piece in _pieces(sweep, window_s, most, bare=not saved.provenance):
                if piece.sample < recording.count:
                    audiometer.add(recording.around(piece), piece)
    return audiometer


def _pieces(sweep: Event, window_s: float, most: int, *, bare: bool) -> list[Event]:
    """Cut a long event at whole windows, where every modulator is back in phase."""
    count = min(count_windows(sweep.duration_s, window_s), 10_000) or most * bare
    if count <= most and sweep.duration_s >= window_s:
        return [sweep]
    starts = range(0, count, most)
    return [
        sweep.inner(sweep.label, at * window_s, min(most, count - at) * window_s) for at in starts
    ]


def make_audiogram(saved: SavedRecording, audiometer: Audiometer) -> Audiogram:
    """Join an audiometer's exams, live or not, with what the saved recording adds."""
    notes, provenance = list(audiometer.notes), saved.provenance
    last, usual = audiometer.plan.rule.last, Audiometry().windows
    if last < usual / 2 and any(exam.finding == "none" for exam in audiometer.exams):
        notes.append(
            f"A level had at most {last} windows, and usually has {usual}. So few miss faint "
            "responses: raise audiometry.windows before you take a tone for unheard."
        )
    if provenance and provenance.stopped:
        notes.append(f"The session ended early. {provenance.stopped}")
    return Audiogram(
        saved.path,
        identify(saved.path)[1],
        provenance,
        audiometer.channels,
        f"{audiometer.plan.detector} test, {audiometer.plan.label}",
        audiometer.plan.false_positive_rate,
        audiometer.exams,
        tuple(notes),
    )
