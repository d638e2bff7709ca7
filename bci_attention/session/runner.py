"""The session's loop. It cannot tell real devices from replayed or simulated ones."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from bci_attention.decoding.decider import Decider
from bci_attention.devices.protocols import Onset, Rig
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import DeviceError
from bci_attention.protocol.events import CALIBRATION, STOPPED_PREFIX, TRIALS
from bci_attention.protocol.paradigm import Analysis
from bci_attention.protocol.schedule import Schedule, Step
from bci_attention.session.observer import Observer
from bci_attention.session.recorder import Recorder
from bci_attention.session.sounds import Sounds
from bci_attention.storage.journal import Journal

LEAD_IN_S: Final = 2.0
LEAD_OUT_S: Final = 2.0
"""The longest wait for the last samples."""
_MARGIN_S: Final = 0.25
_AHEAD_S: Final = 1.0
_LATE_S: Final = 0.02
_NEVER_STARTED_S: Final = 2.0
_SILENCE_WARNING_S: Final = 2.0
_SILENCE_LIMIT_S: Final = 10.0


@dataclass
class Runner:
    """Plays a schedule, records, and has each trial decided as its last sample arrives."""

    rig: Rig
    schedule: Schedule
    sounds: Sounds
    settings: Analysis
    journal: Journal
    decider: Decider
    observer: Observer
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._recorder = Recorder(self.rig.amplifier, self.journal)
        self._coming = deque(self.schedule)
        self._scheduled: deque[tuple[Step, Onset | None]] = deque()
        self._begun: deque[tuple[Step, float]] = deque()
        self._current = "starting"
        self._origin_s = self._last_data_s = 0.0
        self._silence_noted = False

    def run(self, should_stop: Callable[[], bool]) -> bool:
        """Return whether the schedule was played to its end. The sound is off afterwards."""
        clock = self.rig.clock
        now_s = clock.now()
        self.rig.amplifier.start(now_s)
        self._origin_s = self._last_data_s = now_s + LEAD_IN_S
        end_s = self._origin_s + self.schedule[-1].end_s
        try:
            while now_s < end_s + (LEAD_OUT_S if self._begun or self._scheduled else _MARGIN_S):
                if should_stop():
                    return False
                self.rig.speaker.poll()
                self._schedule(now_s)
                self._begin(now_s)
                self._record(now_s)
                while self._begun and self._finish(*self._begun[0], force=False):
                    pass
                self.observer.progress(self._current, max(0.0, now_s - self._origin_s))
                clock.tick()
                now_s = clock.now()
            return True
        finally:
            self.rig.speaker.stop()
            self._wind_up(now_s)

    def _note(self, text: str) -> None:
        self.notes.append(text)
        self.observer.note(text)

    def _schedule(self, now_s: float) -> None:
        while self._coming and self._origin_s + self._coming[0].onset_s - _AHEAD_S <= now_s:
            step = self._coming.popleft()
            samples = self.sounds.of(step)
            at_s = self._origin_s + step.onset_s
            if samples is not None and now_s > at_s + _NEVER_STARTED_S:
                raise DeviceError(
                    "The session was held up, and missed its sounds. "
                    "Keep the computer from sleeping, and start again."
                )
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
                self._note(
                    f"The sound of {step.label} at {step.onset_s:.0f} s began "
                    f"{1000 * (onset_s - planned_s):.0f} ms late. Its real onset is used."
                )
            self.rig.mark(step.label, onset_s)
            self.journal.add_marker(step.label, onset_s)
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
            self._note(f"The EEG stopped coming at {self._last_data_s - self._origin_s:.0f} s.")

    def _finish(self, step: Step, onset_s: float, *, force: bool) -> bool:
        """Have the oldest begun step analysed, if its samples are all here."""
        finished = self._recorder.finish_event(step.label, onset_s, step.duration_s, force=force)
        if finished is None:
            return False
        self._begun.popleft()
        known = len(self.decider.notes)
        for outcome in self.decider.add(*finished):
            self.observer.decided(outcome.number, outcome.side, outcome.decisions)
            self.journal.add_decisions(outcome.listening.event, outcome.decisions)
        for text in self.decider.notes[known:]:
            self.observer.note(text)
        self.journal.sync()
        return True

    def _wind_up(self, sound_off_s: float) -> None:
        """Close the steps under way. One cut too short to analyse is renamed, and not scored."""
        self._recorder.pull(self.rig.clock.now())
        needed = dict.fromkeys(TRIALS, self.settings.windows)
        needed[CALIBRATION] = self.settings.calibration_windows
        while self._begun:
            step, onset_s = self._begun[0]
            heard_s = min(step.duration_s, min(sound_off_s, self._recorder.latest_s) - onset_s)
            planned = count_windows(step.duration_s, self.settings.window_s)
            heard = count_windows(max(heard_s, 0), self.settings.window_s)
            enough = heard >= min(planned, needed.get(step.label, 0))
            cut = Step(step.label if enough else STOPPED_PREFIX + step.label, step.onset_s, heard_s)
            if heard_s <= 0 or not self._finish(cut, onset_s, force=True):
                self._begun.popleft()
        if gaps := self._recorder.timeline.gaps:
            lost_s = sum(gap.length for gap in gaps) / self.rig.amplifier.rate_hz
            self._note(
                f"The EEG stream broke {len(gaps)} time(s) and lost {lost_s:.2f} s in all. "
                "The windows that this touched were rejected."
            )
