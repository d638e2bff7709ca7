"""Sound playback with sample-accurate onsets, through PsychoPy's psychtoolbox back end.

The phase of an ASSR is measured from the sound's onset, and an error of 2 ms is 28° at 39 Hz.
Sounds are therefore scheduled by the sound card's own sample count, which `SoundCardClock`
relates to the session's clock.
"""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import median
from typing import Any, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.devices.protocols import Onset
from bci_attention.devices.sound_system import (
    Output,
    choose_output,
    clock_offset_s,
    list_outputs,
    load_psychtoolbox,
)
from bci_attention.errors import DeviceError
from bci_attention.messages import Message, Option
from bci_attention.stimuli.loudness import fade_out

_READING_INTERVAL_S: Final = 0.05
# The card's clock is steady once the readings of this long agree to within this much.
_STEADY_FOR_S: Final = 4.0
_STEADY_WITHIN_S: Final = 0.00025
# There has been an underrun if this many readings in a row are this far from the median.
_UNDERRUN_READINGS: Final = 5
_UNDERRUN_S: Final = 0.015
_SERVER_MEMORY_S: Final = 20.0
"""How long a sound server's readings are kept, and the longest wait for them to steady."""

_LATENCY_S: Final = 0.15
"""The buffer. A short one drops samples whenever the computer stalls, and nothing reports it."""
_WRITE_AHEAD_S: Final = 0.1
"""How far ahead of the card a track can safely be written to."""
_FADE_S: Final = 0.1
_SILENCE_S: Final = 1.0
"""The spare silence in a track, and how much of a sound is overwritten to stop it."""
_TIMEOUT_S: Final = 3.0
_STALL_S: Final = 0.7
"""A device that plays no sample for this long has stopped."""


class SoundCardClock:
    """Converts between a sound card's sample numbers and the session's time.

    A card's samples run evenly, but a sound server only estimates their times, and its estimate
    can swing by 10 ms for some seconds after it starts or is held up. The conversion therefore
    uses the median of the driver's recent readings.

    Parameters
    ----------
    rate_hz : float
        The card's sampling rate.
    memory_s : float
        How long readings are kept.
    """

    def __init__(self, rate_hz: float, memory_s: float) -> None:
        self._rate_hz = rate_hz
        self._memory_s = memory_s
        self._readings: deque[tuple[float, float]] = deque()

    def add(self, sample: float, time_s: float) -> bool:
        """Add the driver's reading of when a sample is heard. Return whether the card underran."""
        played_s = sample / self._rate_hz
        if self._readings and played_s - self._readings[-1][0] < _READING_INTERVAL_S:
            return False
        self._readings.append((played_s, time_s - played_s))
        self.drop_old_readings(self._memory_s)
        # After an underrun the sound really is later, and the old readings are wrong.
        latest = [origin_s for _, origin_s in self._readings][-_UNDERRUN_READINGS:]
        usual_s = self._origin_s()
        if underran := all(abs(origin_s - usual_s) > _UNDERRUN_S for origin_s in latest):
            self.drop_old_readings(_READING_INTERVAL_S)
        return underran

    def drop_old_readings(self, age_s: float = _STEADY_FOR_S) -> None:
        """Drop readings older than this."""
        while self._readings[-1][0] - self._readings[0][0] > age_s:
            self._readings.popleft()

    @property
    def steady(self) -> bool:
        """Whether the readings of the last four seconds agree."""
        since_s = self._readings[-1][0] - _STEADY_FOR_S
        recent = [origin_s for played_s, origin_s in self._readings if played_s >= since_s]
        return self._readings[0][0] <= since_s and max(recent) - min(recent) < _STEADY_WITHIN_S

    def _origin_s(self) -> float:
        return median(origin_s for _, origin_s in self._readings)

    def time_of(self, sample: int) -> float:
        """Return when a sample is heard."""
        return self._origin_s() + sample / self._rate_hz

    def sample_at(self, time_s: float) -> int:
        """Return the sample that is heard at a time."""
        return round((time_s - self._origin_s()) * self._rate_hz)


@dataclass(eq=False)
class _Playback:
    """A PsychoPy sound, and the samples that were written into its track."""

    sound: Any
    samples: FloatArray = field(default_factory=lambda: np.zeros((0, 2)))
    lead: int = 0
    """The number of silent samples before them in the track."""


def _open_device(output: Output) -> Any:
    from psychopy.hardware.speaker.speaker_psychtoolbox import PsychtoolboxSpeakerDevice

    class StereoDevice(PsychtoolboxSpeakerDevice):  # type: ignore[misc]
        """The stock class opens all of a device's channels, and then refuses stereo."""

        def createStream(self) -> None:  # noqa: N802
            self.channels = 2
            self.sampleRateHz = output.rate_hz
            self.stream = load_psychtoolbox().audio.Stream(
                device_id=output.index,
                mode=1 + 8,  # Playback, as the master that sounds are mixed into.
                latency_class=1,
                freq=output.rate_hz,
                channels=2,
                suggested_latency=_LATENCY_S,
            )

    try:
        return StereoDevice(index=output.index, resample=False)
    except Exception as error:
        raise DeviceError(
            f'Sound device "{output.name}" cannot be opened: {error}.',
            Message("Close other programs that use it, or choose another with {}.", Option.DEVICE),
        ) from error


class PsychoPySpeaker:
    """A `Speaker` that plays through a real sound device, and reports each sound's true onset.

    Each sound is a track that starts at once with silence. Once it is known which of the
    card's samples the track began on, the sound is written into it at the sample that is due.

    Parameters
    ----------
    name : str or None
        The output, as for `choose_output`.
    now : callable
        The session's clock.
    """

    def __init__(self, name: str | None, now: Callable[[], float]) -> None:
        self._ptb = load_psychtoolbox()
        self._output = output = choose_output(list_outputs(), name)
        self.name = output.label
        self.rate_hz = output.rate_hz
        self._now = now
        self._open()

    def _open(self) -> None:
        self._device = _open_device(self._output)
        self._card = SoundCardClock(self.rate_hz, _SERVER_MEMORY_S if self._output.sink else 1.0)
        self._playbacks: list[_Playback] = []
        self._last_progress = (-1, self._now())
        self._wait_for(lambda: self._elapsed() > _WRITE_AHEAD_S * self.rate_hz)
        self.poll()

    def settle(self, meanwhile: Callable[[], object] = lambda: None) -> None:
        """Wait until a sound server's timing is steady, calling ``meanwhile`` repeatedly."""
        deadline_s = self._now() + _SERVER_MEMORY_S
        while self._output.sink and not self._card.steady and self._now() < deadline_s:
            time.sleep(0.02)
            meanwhile()
            self.poll()
        self._card.drop_old_readings()

    def restore(self, meanwhile: Callable[[], object]) -> None:
        """Reopen the device if it has stopped. No other device is taken, as it may be louder."""
        try:
            self.poll()
        except DeviceError:
            self.close()
            with suppress(Exception):  # Devices are listed afresh only once all are closed.
                self._ptb.PsychPortAudio("Close")
            identity = self.name, self.rate_hz
            same = [
                output for output in list_outputs() if (output.label, output.rate_hz) == identity
            ]
            if not same:
                raise
            self._output = same[0]
            self._open()
        self.settle(meanwhile)

    def poll(self) -> None:
        """Update the card's clock. Raise `DeviceError` if the sound has stopped or dropped out."""
        status = self._device.stream.status if self._device else None
        if status and status["ElapsedOutSamples"] != self._last_progress[0]:
            self._last_progress = (status["ElapsedOutSamples"], self._now())
        elif not status or self._now() - self._last_progress[1] > _STALL_S:
            raise DeviceError(f'Sound device "{self.name}" has stopped.', "Check its plug.")
        heard_s = status["CurrentStreamTime"] + clock_offset_s(self._now)
        underran = self._card.add(status["ElapsedOutSamples"], heard_s)
        if underran and any(
            playback.sound.statusDetailed["Active"] for playback in self._playbacks
        ):
            raise DeviceError("The sound dropped out.", "Close other programs, and check the plug.")

    def _elapsed(self, sound: Any = None) -> int:
        """Return how many samples a track has played, or by default the whole device."""
        status = sound.statusDetailed if sound else self._device.stream.status
        return int(status["ElapsedOutSamples"])

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        deadline_s = time.monotonic() + _TIMEOUT_S
        while not condition():
            if time.monotonic() > deadline_s:
                raise DeviceError(f'Sound device "{self.name}" is not playing.', "Check its plug.")
            time.sleep(0.001)

    def play(self, samples: FloatArray, at_s: float) -> Onset:
        """Schedule samples of shape (n_samples, 2). With under 0.4 s notice they may be late."""
        from psychopy.sound.backend_ptb import SoundPTB

        if not max(samples.max(), -samples.min()) <= 1:
            raise DeviceError("The sound would clip.", "Lower sound.level_db_spl.")
        self._release_finished()
        self.poll()
        max_lead = round((max(at_s - self._now(), 0) + _SILENCE_S) * self.rate_hz)
        sound = SoundPTB(
            np.zeros((max_lead + len(samples), 2), dtype=np.float32),
            stereo=True,
            sampleRate=self.rate_hz,
            hamming=False,
            speaker=self._device,
            autoLog=False,
        )
        sound.play(loops=1, when=0)
        playback = _Playback(sound)
        self._playbacks.append(playback)
        origin = self._first_card_sample(sound)
        soonest = self._elapsed(sound) + round(_WRITE_AHEAD_S * self.rate_hz)
        lead = max(self._card.sample_at(at_s) - origin, soonest)
        if lead > max_lead:
            raise DeviceError("The computer is too busy to play on time.", "Close other programs.")
        self._write(sound, samples, lead)
        playback.samples, playback.lead = samples, lead
        first = origin + lead
        return lambda: self._card.time_of(first) if self._elapsed() >= first else None

    def _first_card_sample(self, sound: Any) -> int:
        """Return the card's sample at which a track began."""
        origins: list[int] = []

        # The two counters move a moment apart, so one reading can be a whole buffer out.
        def readings_agree() -> bool:
            if played := self._elapsed(sound):
                origins.append(self._elapsed() - played)
            return len(origins) >= 4 and len(set(origins[-4:])) == 1

        self._wait_for(readings_agree)
        return origins[-1]

    def _write(self, sound: Any, samples: FloatArray, start: int) -> None:
        self._ptb.PsychPortAudio("RefillBuffer", sound.track.handle, 0, samples, start)

    def _release_finished(self) -> None:
        for playback in list(self._playbacks):
            if not playback.sound.statusDetailed["Active"]:
                playback.sound.track.close()
                self._playbacks.remove(playback)

    def stop(self) -> None:
        """Fade out what is playing, and cancel what is scheduled.

        Stopping a track cuts it with a click, so the samples that it has yet to reach are
        first overwritten with a fade and silence.
        """
        if not self._playbacks:
            return
        self._release_finished()
        for playback in self._playbacks:
            reached = (
                self._elapsed(playback.sound) + round(_WRITE_AHEAD_S * self.rate_hz) - playback.lead
            )
            start = max(reached, 0)
            tail = playback.samples[start : start + round(_SILENCE_S * self.rate_hz)]
            gain = np.zeros((len(tail), 1), dtype=np.float32)
            if reached > 0:
                ramp = fade_out(round(_FADE_S * self.rate_hz))[: len(tail)]
                gain[: ramp.size, 0] = ramp
            if len(tail):
                self._write(playback.sound, tail * gain, playback.lead + start)
        if self._playbacks:
            time.sleep(_WRITE_AHEAD_S + _FADE_S + 2 * _LATENCY_S)
        for playback in self._playbacks:
            playback.sound.track.stop(block_until_stopped=0)
            playback.sound.track.close()
        self._playbacks.clear()

    def close(self) -> None:
        """Fade out and release the device."""
        with suppress(Exception):  # A device that has gone away must not keep data from saving.
            self.stop()
        with suppress(Exception):
            self._device.stream.close()  # PsychoPy leaves one open that has stopped.
        self._device, self._playbacks = None, []
