"""The session's loop. It cannot tell real devices from replayed or simulated ones."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Final

from bci_attention.arrays import FloatArray
from bci_attention.dataset.journal import Journal
from bci_attention.devices.protocols import Onset, Rig
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import DeviceError
from bci_attention.protocol.events import CALIBRATION, REST, STOPPED_PREFIX, TRIALS
from bci_attention.protocol.paradigm import Analysis
from bci_attention.protocol.schedule import LEAD_IN_S, Step
from bci_attention.session.faults import (
    SILENCE_S,
    UNATTENDED_S,
    TrialAbortedError,
    as_a_sound_fault,
    await_amplifier,
    await_sound,
)
from bci_attention.session.observer import Observer
from bci_attention.session.recorder import Recorder
from bci_attention.session.task import Analyzer

LEAD_OUT_S: Final = 2.0
"""The longest wait for a step's last samples."""
_MARGIN_S: Final = 0.25
_AHEAD_S: Final = 1.0
_LATE_S: Final = 0.02
_NEVER_STARTED_S: Final = 2.0
_LATE_CUE_S: Final = 0.25
_MOST_FAULTS: Final = 5
_UNSURE_S: Final = 1.0
"""How long before a fault in the sound is noticed it may have begun."""
_LONGEST_REST_S: Final = 30.0

SoundOf = Callable[[Step], FloatArray | None]


class _StopRequestedError(Exception):
    """Unwinds a script, wherever it has got to."""


@dataclass
class Runner:
    """Plays steps, records, and has each trial decided as its last sample arrives."""

    rig: Rig
    settings: Analysis
    journal: Journal
    analyzer: Analyzer
    observer: Observer
    should_stop: Callable[[], bool]
    notes: list[str] = field(default_factory=list)
    patience_s: float = UNATTENDED_S
    """How long a lost device is waited for."""
    can_repeat: bool = True
    """False for a replay, whose EEG does not wait."""

    def __post_init__(self) -> None:
        self.busy_until_s = 0.0
        self.analysed = 0
        """The calibrations, trials and sweeps that the last ``play`` finished whole."""
        self.cut_short = False
        """Whether it was broken off in the middle of anything but a rest."""
        self.gives_up: Callable[[], bool] = lambda: False
        """Asked while a device is awaited: it reads what was typed, and says whether to stop."""
        self._recorder = Recorder(self.rig.amplifier, self.journal, self.observer)
        self._scheduled: deque[tuple[Step, Onset | None]] = deque()
        self._begun: deque[tuple[Step, float]] = deque()
        self._current = "starting"
        self._origin_s = self._last_data_s = 0.0
        self._faults = 0
        self._device_notes = len(self.rig.amplifier.notes)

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
                self._record()
                self.rig.clock.tick()
        except _StopRequestedError:
            return False
        finally:
            sound_off_s = self.rig.clock.now()
            self.rig.speaker.stop()
            self._wind_up(sound_off_s)
        return True

    def play(
        self,
        steps: Iterable[Step],
        sound_of: SoundOf,
        *,
        until: Callable[[], bool] = lambda: False,
        each_turn: Callable[[], None] = lambda: None,
    ) -> None:
        """Return when these steps have been played and analysed. ``until`` drops the rest.

        After a fault, or if ``each_turn`` raises it, ``SpoiledError`` comes once the sound is
        off and the devices work again. The script tells the observer when it goes on.
        """
        coming = deque(steps)
        self.busy_until_s, self.analysed = coming[-1].end_s, 0
        try:
            while coming or self._scheduled or self._begun:
                if coming and until():
                    self.busy_until_s = coming[0].onset_s
                    coming.clear()
                while coming and coming[0].onset_s - _AHEAD_S <= self.elapsed_s:
                    self._schedule(coming.popleft(), sound_of)
                self._turn()
                each_turn()
                if self.elapsed_s > self.busy_until_s + LEAD_OUT_S and not self._scheduled:
                    self._close_steps(self.rig.clock.now())
                if coming or self._scheduled or self._begun:
                    self.rig.clock.tick()
        except TrialAbortedError as spoiled:
            self._recover(spoiled)
            raise

    def wait(self) -> None:
        """Go on recording for a moment. A long wait is marked as rests, and so leaves memory."""
        self._current = "waiting"
        self._mark_rest()
        try:
            self._turn()
        except TrialAbortedError as spoiled:
            self._recover(spoiled)
            self.observer.paused(None)
        self.rig.clock.idle()

    def note(self, text: str) -> None:
        """Show a warning, and save it with the session."""
        self.notes.append(text)
        self.journal.add_note(text)
        self.observer.note(text)

    def _mark_rest(self) -> None:
        if self.elapsed_s > self.busy_until_s + _LONGEST_REST_S:
            rest = Step(REST, self.busy_until_s, _LONGEST_REST_S)
            self._start(rest, self._origin_s + rest.onset_s)
            self.busy_until_s = rest.end_s
            self._faults = 0

    def _record_in_a_fault(self) -> float:
        if self.gives_up():
            raise _StopRequestedError
        if self.rig.clock.now() - self._last_data_s < SILENCE_S:
            self._mark_rest()
        return self._record()

    def _turn(self) -> None:
        with as_a_sound_fault():
            self.rig.speaker.poll()
            self._begin(self.rig.clock.now())
        if self._record() > SILENCE_S:
            since_s = self._last_data_s - self._origin_s
            raise TrialAbortedError(f"The EEG stopped coming at {since_s:.0f} s.", "amplifier")

    def _schedule(self, step: Step, sound_of: SoundOf) -> None:
        samples = sound_of(step)
        with as_a_sound_fault():
            if samples is not None and self.elapsed_s > step.onset_s + _NEVER_STARTED_S:
                raise DeviceError("The computer was held up, and missed a sound.", "Keep it awake.")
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
                    raise DeviceError("The sound did not start.", "Check the sound device.")
                return
            self._scheduled.popleft()
            self._start(step, onset_s)
            self._current, late_s = step.label, onset_s - planned_s
            text = f"The sound of {step.label} at {step.onset_s:.0f} s began {1000 * late_s:.0f} ms"
            if self.can_repeat and late_s > (_LATE_S if step.analysed else _LATE_CUE_S):
                raise DeviceError(f"{text} late.", "Close other programs.")
            if late_s > _LATE_S:
                self.note(f"{text} late. Its real onset is used.")

    def _start(self, step: Step, onset_s: float) -> None:
        for mark in (replace(step, onset_s=0.0), *step.target_steps):
            self.rig.mark(mark.label, onset_s + mark.onset_s)
            self.journal.add_marker(mark.label, onset_s + mark.onset_s)
        self._begun.append((step, onset_s))

    def _record(self) -> float:
        """Record and analyse what has come, and return for how long nothing has."""
        if self.should_stop():
            raise _StopRequestedError
        now_s = self.rig.clock.now()
        if self._recorder.pull(now_s):
            self._last_data_s = max(now_s, self._origin_s)
        for text in self.rig.amplifier.notes[self._device_notes :]:
            self._device_notes += 1
            self.note(text)
        while self._begun and self._finish(*self._begun[0], force=False):
            pass
        self.observer.progress(self._current, max(0.0, now_s - self._origin_s))
        return now_s - self._last_data_s

    def _recover(self, spoiled: TrialAbortedError) -> None:
        """Stop the sound, mark what it spoiled, and wait until the devices work again."""
        sound_off_s = self.rig.clock.now() - _UNSURE_S * (spoiled.cause == "sound")
        faulty = spoiled.cause != "operator"
        self._faults += faulty
        if faulty and (self._faults > _MOST_FAULTS or not self.can_repeat):
            raise DeviceError(f"{spoiled}{' It kept happening.' * self.can_repeat}") from spoiled
        if faulty:
            self.observer.paused(f"{spoiled} Waiting for the {spoiled.cause} to work again.")
        self.rig.speaker.stop()
        self._scheduled.clear()
        self._recorder.pull(self.rig.clock.now())
        self.cut_short = self._current not in (REST, "waiting", "starting")
        self._close_steps(sound_off_s, whole=True)
        self._current, self.busy_until_s = "paused", self.elapsed_s
        self.note(f"{spoiled}{' What was playing is not scored.' * self.cut_short}")
        if spoiled.cause == "amplifier":
            await_amplifier(self.rig, self._record_in_a_fault, self.patience_s)
        elif spoiled.cause == "sound":
            await_sound(self.rig, self._record_in_a_fault, self.patience_s)
        self.busy_until_s = self.elapsed_s

    def _finish(self, step: Step, onset_s: float, *, force: bool) -> bool:
        """Have the oldest begun step analysed, if its samples are all here."""
        finished = self._recorder.finish_event(step, onset_s, force=force)
        if finished is None:
            return False
        self._begun.popleft()
        if step.analysed:
            self.analysed, self._faults = self.analysed + 1, 0
        known = len(self.analyzer.notes)
        for outcome in self.analyzer.add(*finished):
            self.observer.decided(outcome.number, outcome.side, outcome.decisions)
            if totals := [odds for name, odds in outcome.evidence.items() if "/" not in name]:
                self.observer.weighed(totals[-1], None)
            self.journal.add_decisions(outcome.listening.event, outcome.decisions)
        for text in self.analyzer.notes[known:]:
            self.observer.note(text)
        self.journal.sync()
        return True

    def _close_steps(self, sound_off_s: float, *, whole: bool = False) -> None:
        """Close the steps under way. One too short to use, or not ``whole``, is renamed."""
        needed = dict.fromkeys(TRIALS, self.settings.windows)
        needed[CALIBRATION] = self.settings.calibration_windows
        while self._begun:
            step, onset_s = self._begun[0]
            heard_s = min(step.duration_s, min(sound_off_s, self._recorder.latest_s) - onset_s)
            planned = count_windows(step.duration_s, self.settings.window_s)
            heard = count_windows(max(heard_s, 0), self.settings.window_s)
            enough = heard >= min(planned, needed.get(step.label, 0))
            if whole and step.label != REST:
                enough, heard_s = heard_s == step.duration_s, max(heard_s, _LATE_S)
            label = step.label if enough else STOPPED_PREFIX + step.label
            analysed = step.always_analysed and enough
            cut = replace(step, label=label, duration_s=heard_s, always_analysed=analysed)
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
