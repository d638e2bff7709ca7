"""The session's loop. It cannot tell real devices from replayed or simulated ones."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Final, Protocol

from bci_attention.arrays import FloatArray
from bci_attention.decoding.decider import Outcome
from bci_attention.devices.protocols import Onset, Rig
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import DeviceError
from bci_attention.protocol.events import CALIBRATION, REST, STOPPED_PREFIX, TRIALS
from bci_attention.protocol.paradigm import Analysis
from bci_attention.protocol.schedule import Step
from bci_attention.session.observer import Observer
from bci_attention.session.recorder import Recorder
from bci_attention.storage.journal import Journal

LEAD_IN_S: Final = 2.0
LEAD_OUT_S: Final = 2.0
"""The longest wait for a step's last samples."""
_MARGIN_S: Final = 0.25
_AHEAD_S: Final = 1.0
_LATE_S: Final = 0.02
_NEVER_STARTED_S: Final = 2.0
_SILENCE_WARNING_S: Final = 2.0
_SILENCE_LIMIT_S: Final = 10.0
_LONGEST_REST_S: Final = 30.0

SoundOf = Callable[[Step], FloatArray | None]


class Analyst(Protocol):
    """Whatever reads the EEG as it comes."""

    notes: list[str]

    def add(self, recording: Recording, event: Event) -> Sequence[Outcome]:
        """Take a finished event, and return the trials that it settles."""


class _StopRequestedError(Exception):
    """Unwinds a script, wherever it has got to."""


@dataclass
class Runner:
    """Plays steps, records, and has each trial decided as its last sample arrives."""

    rig: Rig
    settings: Analysis
    journal: Journal
    analyst: Analyst
    observer: Observer
    should_stop: Callable[[], bool]
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._recorder = Recorder(self.rig.amplifier, self.journal)
        self._scheduled: deque[tuple[Step, Onset | None]] = deque()
        self._begun: deque[tuple[Step, float]] = deque()
        self._current = "starting"
        self._origin_s = self._last_data_s = self.busy_until_s = 0.0
        self._silence_noted = False

    @property
    def elapsed_s(self) -> float:
        """The time on the steps' own scale, which is negative during the lead-in."""
        return self.rig.clock.now() - self._origin_s

    def run(self, script: Callable[[], None]) -> bool:
        """Return whether a script, which calls ``play`` and ``wait``, got to its end.

        The sound is off afterwards.
        """
        now_s = self.rig.clock.now()
        self.rig.amplifier.start(now_s)
        self._origin_s = self._last_data_s = now_s + LEAD_IN_S
        try:
            script()
            while self.elapsed_s < self.busy_until_s + _MARGIN_S:
                self._turn()
                self.rig.clock.tick()
        except _StopRequestedError:
            return False
        finally:
            sound_off_s = self.rig.clock.now()
            self.rig.speaker.stop()
            self._wind_up(sound_off_s)
        return True

    def play(
        self, steps: Iterable[Step], sound_of: SoundOf, until: Callable[[], bool] = lambda: False
    ) -> None:
        """Return when these steps have been played and analysed. ``until`` drops the rest."""
        coming = deque(steps)
        self.busy_until_s = coming[-1].end_s
        while True:
            if coming and until():
                self.busy_until_s = coming[0].onset_s
                coming.clear()
            while coming and coming[0].onset_s - _AHEAD_S <= self.elapsed_s:
                self._schedule(coming.popleft(), sound_of)
            self._turn()
            if not (coming or self._scheduled):
                if self.elapsed_s > self.busy_until_s + LEAD_OUT_S:
                    self._close_steps(self.rig.clock.now())
                if not self._begun:
                    return
            self.rig.clock.tick()

    def wait(self) -> None:
        """Go on recording for a moment. A long wait is marked as rests, and so leaves memory."""
        since_s = self.busy_until_s
        if self.elapsed_s > since_s + _LONGEST_REST_S:
            self._scheduled.append((Step(REST, since_s, _LONGEST_REST_S), None))
            self.busy_until_s += _LONGEST_REST_S
        self._current = "waiting"
        self._turn()
        self.rig.clock.idle()

    def note(self, text: str) -> None:
        """Show a warning, and save it with the session."""
        self.notes.append(text)
        self.observer.note(text)

    def _turn(self) -> None:
        if self.should_stop():
            raise _StopRequestedError
        now_s = self.rig.clock.now()
        self.rig.speaker.poll()
        self._begin(now_s)
        self._record(now_s)
        while self._begun and self._finish(*self._begun[0], force=False):
            pass
        self.observer.progress(self._current, max(0.0, now_s - self._origin_s))

    def _schedule(self, step: Step, sound_of: SoundOf) -> None:
        samples = sound_of(step)
        if samples is not None and self.elapsed_s > step.onset_s + _NEVER_STARTED_S:
            raise DeviceError(
                "The session was held up, and missed its sounds. "
                "Keep the computer from sleeping, and start again."
            )
        at_s = self._origin_s + step.onset_s
        onset = None if samples is None else self.rig.speaker.play(samples, at_s)
        self._scheduled.append((step, onset))

    def _begin(self, now_s: float) -> None:
        while self._scheduled:
            step, onset = self._scheduled[0]
            planned_s = self._origin_s + step.onset_s
            if now_s < planned_s:
                return
            onset_s = onset() if onset else planned_s
            if onset_s is None:
                if now_s > planned_s + _NEVER_STARTED_S:
                    raise DeviceError("The sound did not start. Check the sound device.")
                return
            if onset_s > planned_s + _LATE_S:
                self.note(
                    f"The sound of {step.label} at {step.onset_s:.0f} s began "
                    f"{1000 * (onset_s - planned_s):.0f} ms late. Its real onset is used."
                )
            for mark in (replace(step, onset_s=0.0), *step.target_steps):
                self.rig.mark(mark.label, onset_s + mark.onset_s)
                self.journal.add_marker(mark.label, onset_s + mark.onset_s)
            self._scheduled.popleft()
            self._begun.append((step, onset_s))
            self._current = step.label

    def _record(self, now_s: float) -> None:
        if self._recorder.pull(now_s):
            self._last_data_s, self._silence_noted = max(now_s, self._origin_s), False
        elif now_s - self._last_data_s > _SILENCE_LIMIT_S:
            raise DeviceError(
                f"No EEG came from {self.rig.amplifier.name} for {_SILENCE_LIMIT_S:g} s. "
                "Check the amplifier and its program."
            )
        elif now_s - self._last_data_s > _SILENCE_WARNING_S and not self._silence_noted:
            self._silence_noted = True
            self.note(f"The EEG stopped coming at {self._last_data_s - self._origin_s:.0f} s.")

    def _finish(self, step: Step, onset_s: float, *, force: bool) -> bool:
        """Have the oldest begun step analysed, if its samples are all here."""
        finished = self._recorder.finish_event(step, onset_s, force=force)
        if finished is None:
            return False
        self._begun.popleft()
        known = len(self.analyst.notes)
        for outcome in self.analyst.add(*finished):
            self.observer.decided(outcome.number, outcome.side, outcome.decisions)
            self.journal.add_decisions(outcome.listening.event, outcome.decisions)
        for text in self.analyst.notes[known:]:
            self.observer.note(text)
        self.journal.sync()
        return True

    def _close_steps(self, sound_off_s: float) -> None:
        """Close the steps under way. One cut too short to analyse is renamed, and not scored."""
        needed = dict.fromkeys(TRIALS, self.settings.windows)
        needed[CALIBRATION] = self.settings.calibration_windows
        while self._begun:
            step, onset_s = self._begun[0]
            heard_s = min(step.duration_s, min(sound_off_s, self._recorder.latest_s) - onset_s)
            planned = count_windows(step.duration_s, self.settings.window_s)
            heard = count_windows(max(heard_s, 0), self.settings.window_s)
            enough = heard >= min(planned, needed.get(step.label, 0))
            label = step.label if enough else STOPPED_PREFIX + step.label
            cut = replace(step, label=label, duration_s=heard_s)
            if heard_s <= 0 or not self._finish(cut, onset_s, force=True):
                self._begun.popleft()

    def _wind_up(self, sound_off_s: float) -> None:
        self._recorder.pull(self.rig.clock.now())
        self._close_steps(sound_off_s)
        if gaps := self._recorder.timeline.gaps:
            lost_s = sum(gap.length for gap in gaps) / self.rig.amplifier.rate_hz
            self.note(
                f"The EEG stream broke {len(gaps)} time(s) and lost {lost_s:.2f} s in all. "
                "The windows that this touched were rejected."
            )
