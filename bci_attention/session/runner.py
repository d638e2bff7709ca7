"""The loop of a session: it plays steps, records the EEG, and has each finished event analysed.

The runner knows neither the task nor whether its devices are real, replayed or simulated. A task's
script drives it by calling `Runner.play` and `Runner.wait`.

A step passes through three stages. It is *scheduled* when its sound is handed to the speaker, a
little ahead of time. It has *started* once the speaker reports its real onset, and its marker is
then sent. It is *finished* when its last sample has arrived and the analyzer has been given it.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Final

from bci_attention.arrays import FloatArray
from bci_attention.dataset.journal import Journal
from bci_attention.devices.protocols import Onset, Rig
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import DeviceError
from bci_attention.messages import Message
from bci_attention.protocol.events import CALIBRATION, REST, STOPPED_PREFIX, TRIALS
from bci_attention.protocol.paradigm import Analysis
from bci_attention.protocol.schedule import LEAD_IN_S, Step
from bci_attention.session.faults import (
    AMPLIFIER_TIMEOUT_S,
    UNATTENDED_TIMEOUT_S,
    TrialAbortedError,
    abort_on_sound_error,
    wait_for_amplifier,
    wait_for_speaker,
)
from bci_attention.session.observer import Observer
from bci_attention.session.recorder import Recorder
from bci_attention.session.task import Analyzer

LEAD_OUT_S: Final = 2.0
"""The longest wait for a step's last samples."""
_END_MARGIN_S: Final = 0.25
"""How much EEG is recorded after the last step."""
_SCHEDULE_AHEAD_S: Final = 1.0
"""How long before its onset a sound is handed to the speaker."""
_MAX_DELAY_S: Final = 0.02
"""If an analysed step's sound begins later than this, `Runner.play` raises `TrialAbortedError`.

The script can then play the step again. Without ``can_repeat``, the delay is only noted.
"""
_MAX_CUE_DELAY_S: Final = 0.25
"""The same limit for any other step."""
_MIN_ABORTED_EVENT_S: Final = 0.02
"""The least duration of an aborted step's event, so that it is marked even if none was heard."""
_MISSED_AFTER_S: Final = 2.0
"""A sound that has not begun this long after its onset is given up."""
_MAX_FAULTS: Final = 5
"""More faults than this in a row end the session."""
_SOUND_FAULT_LAG_S: Final = 1.0
"""How long a fault in the sound may have lasted before it is noticed."""
_REST_EVENT_S: Final = 30.0
"""A long wait is marked as rests of this length, so that its samples can leave memory."""

SoundOf = Callable[[Step], FloatArray | None]
"""Returns a step's samples in shape (n_samples, 2), or ``None`` if it is silent."""


class _StopRequestedError(Exception):
    """Unwinds a script, wherever it has got to."""


@dataclass
class Runner:
    """Plays steps and records, and has each trial decided as its last sample arrives.

    Parameters
    ----------
    rig : Rig
        The open devices.
    settings : Analysis
        How many windows a calibration or a trial needs, should it be stopped early.
    journal : Journal
        Is given the EEG, the markers, the events, the decisions and the warnings.
    analyzer : Analyzer
        Is given each finished event with its EEG.
    observer : Observer
        Is told what happens.
    should_stop : callable
        Returns whether to end the session now.
    notes : list of str
        The session's warnings, to which the runner adds.
    device_timeout_s : float
        How long a lost device is waited for.
    can_repeat : bool
        Whether the script can play a step again after a fault. The runner never does so itself: it
        raises `TrialAbortedError`. It is false in a replay, whose EEG does not wait, and a fault
        then ends the session.

    Attributes
    ----------
    analysed_count : int
        The calibrations, trials and sweeps that the last call of `play` had analysed. That includes
        any whose EEG ended early but was long enough, and none that an abort cut.
    cut_short : bool
        Whether the last abort came in the middle of anything but a rest.
    should_stop_in_fault : callable
        Is called while a lost device is waited for. A script sets it to a function that reads
        what the operator has typed, and returns whether to end the session.
    """

    rig: Rig
    settings: Analysis
    journal: Journal
    analyzer: Analyzer
    observer: Observer
    should_stop: Callable[[], bool]
    notes: list[str] = field(default_factory=list)
    device_timeout_s: float = UNATTENDED_TIMEOUT_S
    can_repeat: bool = True

    def __post_init__(self) -> None:
        self.analysed_count = 0
        self.cut_short = False
        self.should_stop_in_fault: Callable[[], bool] = lambda: False
        self._recorder = Recorder(self.rig.amplifier, self.journal, self.observer)
        self._scheduled: deque[tuple[Step, Onset | None]] = deque()
        self._started: deque[tuple[Step, float]] = deque()
        self._current_event = "starting"
        self._origin_s = 0.0  # The clock's time when `elapsed_s` is 0.
        self._last_data_s = 0.0  # The clock's time when EEG last arrived.
        self._busy_until_s = 0.0  # The end of the last step, as `elapsed_s` counts.
        self._faults_in_a_row = 0
        self._amplifier_notes_seen = len(self.rig.amplifier.notes)

    @property
    def elapsed_s(self) -> float:
        """The time as the steps' onsets count it, which is negative during the lead-in."""
        return self.rig.clock.now() - self._origin_s

    def run(self, script: Callable[[], None]) -> bool:
        """Start the amplifier and run a script. However it ends, the sound is off afterwards.

        Parameters
        ----------
        script : callable
            Calls `play` and `wait` until the session is over.

        Returns
        -------
        bool
            Whether the script got to its end, rather than being stopped.
        """
        now_s = self.rig.clock.now()
        self.rig.amplifier.start(now_s)
        self._origin_s = self._last_data_s = now_s + LEAD_IN_S
        try:
            script()
            while self.elapsed_s < self._busy_until_s + _END_MARGIN_S:
                self._record()
                self.rig.clock.tick()
        except _StopRequestedError:
            return False
        finally:
            sound_off_s = self.rig.clock.now()
            self.rig.speaker.stop()
            self._end_recording(sound_off_s)
        return True

    def play(
        self,
        steps: Iterable[Step],
        sound_of: SoundOf,
        *,
        until: Callable[[], bool] = lambda: False,
        on_tick: Callable[[], None] = lambda: None,
    ) -> None:
        """Play steps, and return when they have been analysed.

        Parameters
        ----------
        steps : iterable of Step
            At least one step, in order, with onsets as `elapsed_s` counts them.
        sound_of : callable
            Returns a step's samples, or ``None`` if it is silent.
        until : callable, optional
            Once it returns true, the steps that are not yet scheduled are dropped.
        on_tick : callable, optional
            Is called on every pass of the loop, and may raise `TrialAbortedError`.

        Raises
        ------
        TrialAbortedError
            After a fault, or if ``on_tick`` raises it. By then the sound is off and the devices
            work again. It is for the script to tell the observer when the session goes on.
        DeviceError
            If a device does not come back or keeps failing, or at any fault in a replay.
        """
        pending = deque(steps)
        self._busy_until_s, self.analysed_count = pending[-1].end_s, 0
        try:
            while pending or self._scheduled or self._started:
                if pending and until():
                    self._busy_until_s = pending[0].onset_s
                    pending.clear()
                while pending and pending[0].onset_s - _SCHEDULE_AHEAD_S <= self.elapsed_s:
                    self._schedule(pending.popleft(), sound_of)
                self._poll_devices()
                on_tick()
                if self.elapsed_s > self._busy_until_s + LEAD_OUT_S and not self._scheduled:
                    self._close_started_steps(self.rig.clock.now())
                if pending or self._scheduled or self._started:
                    self.rig.clock.tick()
        except TrialAbortedError as aborted:
            self._recover(aborted)
            raise

    def wait(self) -> None:
        """Record for a moment with no sound. A script calls it in a loop to wait for a person."""
        self._current_event = "waiting"
        self._mark_long_wait()
        try:
            self._poll_devices()
        except TrialAbortedError as aborted:
            self._recover(aborted)
            self.observer.paused(None)  # None means that the session has resumed.
        self.rig.clock.idle()

    def note(self, text: str) -> None:
        """Show a warning, and save it with the session."""
        self.notes.append(text)
        self.journal.add_note(text)
        self.observer.note(text)

    # A step's way from scheduled to finished.

    def _schedule(self, step: Step, sound_of: SoundOf) -> None:
        samples = sound_of(step)
        onset = None
        if samples is not None:
            with abort_on_sound_error():
                if self.elapsed_s > step.onset_s + _MISSED_AFTER_S:
                    raise DeviceError(
                        "The computer was held up, and missed a sound.", "Keep it awake."
                    )
                onset = self.rig.speaker.play(samples, self._origin_s + step.onset_s)
        self._scheduled.append((step, onset))

    def _poll_devices(self) -> None:
        """Start the steps that are due, record, and abort if either device has failed."""
        with abort_on_sound_error():
            self.rig.speaker.poll()
            self._start_due_steps(self.rig.clock.now())
        if self._record() > AMPLIFIER_TIMEOUT_S:
            since_s = self._last_data_s - self._origin_s
            raise TrialAbortedError(f"The EEG stopped coming at {since_s:.0f} s.", "amplifier")

    def _start_due_steps(self, now_s: float) -> None:
        while self._scheduled:
            step, onset = self._scheduled[0]
            planned_s = self._origin_s + step.onset_s
            if now_s < planned_s:
                return
            onset_s = onset() if onset else planned_s
            if onset_s is None:
                if now_s > planned_s + _MISSED_AFTER_S:
                    raise DeviceError("The sound did not start.", "Check the sound device.")
                return
            self._scheduled.popleft()
            self._start(step, onset_s)
            self._current_event = step.label
            self._check_delay(step, onset_s - planned_s)

    def _check_delay(self, step: Step, delay_s: float) -> None:
        if delay_s <= _MAX_DELAY_S:
            return
        late = (
            f"The sound of {step.label} at {step.onset_s:.0f} s began {1000 * delay_s:.0f} ms late."
        )
        if self.can_repeat and (step.analysed or delay_s > _MAX_CUE_DELAY_S):
            raise DeviceError(late, "Close other programs.")
        self.note(f"{late} Its real onset is used.")

    def _start(self, step: Step, onset_s: float) -> None:
        """Send out and journal the markers of a step and of its pulses."""
        for marker in (replace(step, onset_s=0.0), *step.pulse_steps):
            self.rig.mark(marker.label, onset_s + marker.onset_s)
            self.journal.add_marker(marker.label, onset_s + marker.onset_s)
        self._started.append((step, onset_s))

    def _mark_long_wait(self) -> None:
        if self.elapsed_s > self._busy_until_s + _REST_EVENT_S:
            rest = Step(REST, self._busy_until_s, _REST_EVENT_S)
            self._start(rest, self._origin_s + rest.onset_s)
            self._busy_until_s = rest.end_s
            self._faults_in_a_row = 0

    def _record(self) -> float:
        """Record and analyse what has arrived, and return the seconds since anything last did."""
        if self.should_stop():
            raise _StopRequestedError
        now_s = self.rig.clock.now()
        if self._recorder.pull(now_s):
            self._last_data_s = max(now_s, self._origin_s)
        for text in self.rig.amplifier.notes[self._amplifier_notes_seen :]:
            self._amplifier_notes_seen += 1
            self.note(text)
        while self._started and self._finish(*self._started[0], force=False):
            pass
        self.observer.progress(self._current_event, max(0.0, now_s - self._origin_s))
        return now_s - self._last_data_s

    def _finish(self, step: Step, onset_s: float, *, force: bool) -> bool:
        """Have the oldest started step analysed if its samples are here, and return whether so."""
        finished = self._recorder.finish_event(step, onset_s, force=force)
        if finished is None:
            return False
        self._started.popleft()
        if step.analysed:
            self.analysed_count += 1
            self._faults_in_a_row = 0
        notes_seen = len(self.analyzer.notes)
        for outcome in self.analyzer.add(*finished):
            self.observer.decided(outcome.number, outcome.side, outcome.decisions)
            # A name with a slash is that of one part of a decoder's evidence.
            if totals := [odds for name, odds in outcome.evidence.items() if "/" not in name]:
                self.observer.weighed(totals[-1], None)
            self.journal.add_decisions(outcome.listening.event, outcome.decisions)
        for text in self.analyzer.notes[notes_seen:]:
            self.observer.note(text)
        self.journal.sync()
        return True

    # Faults, pauses and the end.

    def _recover(self, aborted: TrialAbortedError) -> None:
        """Stop the sound, mark the steps that were cut, and wait until the devices work again."""
        sound_off_s = self.rig.clock.now()
        if aborted.cause == "sound":
            sound_off_s -= _SOUND_FAULT_LAG_S
        if aborted.cause != "operator":
            self._announce_fault(aborted)
        self.rig.speaker.stop()
        self._scheduled.clear()
        self._recorder.pull(self.rig.clock.now())
        self.cut_short = self._current_event not in (REST, "waiting", "starting")
        self._close_started_steps(sound_off_s, only_whole=True)
        self._current_event, self._busy_until_s = "paused", self.elapsed_s
        if self.cut_short:
            self.note(Message("{} What was playing is not scored.", aborted.reason))
        else:
            self.note(aborted.reason)
        if aborted.cause == "amplifier":
            wait_for_amplifier(self.rig, self._record_during_fault, self.device_timeout_s)
        elif aborted.cause == "sound":
            wait_for_speaker(self.rig, self._record_during_fault, self.device_timeout_s)
        self._busy_until_s = self.elapsed_s

    def _announce_fault(self, fault: TrialAbortedError) -> None:
        """Tell the observer of a pause, or end the session if it cannot get over the fault."""
        self._faults_in_a_row += 1
        if not self.can_repeat:
            raise DeviceError(fault.reason) from fault
        if self._faults_in_a_row > _MAX_FAULTS:
            raise DeviceError(Message("{} It kept happening.", fault.reason)) from fault
        self.observer.paused(
            Message("{} Waiting for the {} to work again.", fault.reason, fault.cause)
        )

    def _record_during_fault(self) -> float:
        if self.should_stop_in_fault():
            raise _StopRequestedError
        if self.rig.clock.now() - self._last_data_s < AMPLIFIER_TIMEOUT_S:
            self._mark_long_wait()
        return self._record()

    def _close_started_steps(self, sound_off_s: float, *, only_whole: bool = False) -> None:
        """Finish the steps under way, each cut to what was both played and recorded.

        A step that is too short to analyse gets `STOPPED_PREFIX` before its name. With
        ``only_whole``, so does any step that was cut at all, unless it is a rest.
        """
        while self._started:
            step, onset_s = self._started[0]
            heard_s = min(step.duration_s, min(sound_off_s, self._recorder.latest_s) - onset_s)
            if only_whole and step.label != REST:
                usable = heard_s == step.duration_s
                heard_s = max(heard_s, _MIN_ABORTED_EVENT_S)
            else:
                usable = self._has_enough_windows(step, heard_s)
            cut = replace(
                step,
                label=step.label if usable else STOPPED_PREFIX + step.label,
                duration_s=heard_s,
                always_analysed=step.always_analysed and usable,
            )
            if heard_s <= 0 or not self._finish(cut, onset_s, force=True):
                self._started.popleft()

    def _has_enough_windows(self, step: Step, heard_s: float) -> bool:
        if step.label == CALIBRATION:
            needed = self.settings.calibration_windows
        elif step.label in TRIALS:
            needed = self.settings.windows
        else:
            return True
        planned = count_windows(step.duration_s, self.settings.window_s)
        return count_windows(max(heard_s, 0), self.settings.window_s) >= min(planned, needed)

    def _end_recording(self, sound_off_s: float) -> None:
        self._recorder.pull(self.rig.clock.now())
        self._close_started_steps(sound_off_s)
        if gaps := self._recorder.timeline.gaps:
            lost_s = sum(gap.length for gap in gaps) / self.rig.amplifier.rate_hz
            self.note(
                f"The EEG stream broke {len(gaps)} time(s) and lost {lost_s:.2f} s in all. "
                "The windows that this touched were rejected."
            )
