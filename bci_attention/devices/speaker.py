"""Earphones, through PsychoPy's psychtoolbox back end."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.devices.protocols import Onset
from bci_attention.devices.sound_system import (
    Output,
    choose_output,
    list_outputs,
    load_psychtoolbox,
)
from bci_attention.errors import DeviceError
from bci_attention.stimuli.tones import fade_out

_LATENCY_S: Final = 0.05
"""With less, samples are dropped and nothing reports it."""
_FADE_AHEAD_S: Final = 0.1
_FADE_S: Final = 0.1
_HUSH_S: Final = 1.0


@dataclass(frozen=True, eq=False)
class _Playback:
    sound: Any
    samples: FloatArray
    at_s: float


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
            f'Sound device "{output.name}" cannot be opened: {error}. '
            "Close other programs that use it, or choose another with --device."
        ) from error


class PsychoPySpeaker:
    """Plays sounds at set times on the clock ``now``, and tells when each really began."""

    def __init__(self, name: str | None, now: Callable[[], float]) -> None:
        self._ptb = load_psychtoolbox()
        output = choose_output(list_outputs(), name)
        self.name = output.name
        self.rate_hz = output.rate_hz
        self._now = now
        self._device = _open_device(output)
        self._playbacks: list[_Playback] = []

    def _clock_offset_s(self) -> float:
        """Return psychtoolbox's time less ours. It drifts, so it is measured at each use."""
        readings = [(self._now(), self._ptb.GetSecs(), self._now()) for _ in range(5)]
        before, theirs, after = min(readings, key=lambda reading: reading[2] - reading[0])
        return float(theirs - (before + after) / 2)

    def play(self, samples: FloatArray, at_s: float) -> Onset:
        """Schedule stereo samples (time by ear), at least 0.2 s ahead."""
        from psychopy.sound.backend_ptb import SoundPTB

        if not np.abs(samples).max() <= 1:
            raise DeviceError("The sound would clip. Lower sound.level_db_spl.")
        self._release_finished()
        sound = SoundPTB(
            samples,
            stereo=True,
            sampleRate=self.rate_hz,
            hamming=False,
            speaker=self._device,
            autoLog=False,
        )
        sound.play(loops=1, when=at_s + self._clock_offset_s())
        self._playbacks.append(_Playback(sound, samples, at_s))

        def onset() -> float | None:
            start_s = sound.statusDetailed["StartTime"]
            return start_s - self._clock_offset_s() if start_s > 0 else None

        return onset

    def _release_finished(self) -> None:
        for playback in list(self._playbacks):
            end_s = playback.at_s + len(playback.samples) / self.rate_hz
            if self._now() > end_s + _HUSH_S and not playback.sound.statusDetailed["State"]:
                playback.sound.track.close()
                self._playbacks.remove(playback)

    def stop(self) -> None:
        """Fade out what is playing, and cancel what is scheduled.

        Stopping a track cuts it with a click, so the samples that it has yet to reach are
        first overwritten with a fade and silence.
        """
        unfinished = [item for item in self._playbacks if item.sound.statusDetailed["State"]]
        for playback in unfinished:
            status = playback.sound.statusDetailed
            position_s = status["PositionSecs"] + _FADE_AHEAD_S
            if not status["Active"] and playback.at_s - self._now() > 2 * _FADE_AHEAD_S:
                position_s = 0.0
            start = round(position_s * self.rate_hz)
            tail = playback.samples[start : start + round(_HUSH_S * self.rate_hz)]
            gain = np.zeros((len(tail), 1), dtype=np.float32)
            if start:
                ramp = fade_out(round(_FADE_S * self.rate_hz))[: len(tail)]
                gain[: ramp.size, 0] = ramp
            if len(tail):
                handle = playback.sound.track.handle
                self._ptb.PsychPortAudio("RefillBuffer", handle, 0, tail * gain, start)
        if self._playbacks:
            time.sleep(3 * _FADE_AHEAD_S + _FADE_S + _LATENCY_S)
        for playback in self._playbacks:
            playback.sound.track.stop(block_until_stopped=0)
            playback.sound.track.close()
        self._playbacks.clear()

    def close(self) -> None:
        """Fade out and give up the device."""
        with suppress(Exception):  # A device that has gone away must not keep data from saving.
            self.stop()
            self._device.close()
