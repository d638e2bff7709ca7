"""A sound card's input, read like an amplifier."""

from collections.abc import Callable
from contextlib import suppress
from typing import Final

import numpy as np

from bci_attention.devices.sound_system import choose_input, clock_offset_s, load_psychtoolbox
from bci_attention.eeg.recording import Chunk
from bci_attention.errors import DeviceError

_CAPTURE: Final = 2
_LATENCY_S: Final = 0.05
_BUFFER_S: Final = 60


class SoundInput:
    """Records from the moment that it is made. Its stamps are the driver's, on ``now``'s clock."""

    def __init__(self, name: str, rate_hz: int, now: Callable[[], float]) -> None:
        self._ptb, self._now = load_psychtoolbox(), now
        index, own_name, self._count = choose_input(name)
        self.name, self.rate_hz = f'input "{own_name}"', float(rate_hz)
        try:
            self._stream = self._ptb.audio.Stream(
                device_id=index,
                mode=_CAPTURE,
                latency_class=1,
                freq=rate_hz,
                channels=self._count,
                suggested_latency=_LATENCY_S,
            )
            self._stream.get_audio_data(secs_allocate=_BUFFER_S)
            self._stream.start(repetitions=0)
        except Exception as error:
            raise DeviceError(
                f"Sound {self.name} cannot be opened at {rate_hz} Hz: {error}. "
                "Close other programs that use it, and allow this one to record."
            ) from error

    def read(self, now_s: float) -> Chunk:
        """Return new samples, in shares of full scale."""
        del now_s
        samples, first, _, began_s = self._stream.get_audio_data()
        samples = np.reshape(samples, (-1, self._count)).T
        stamps_s = (first + np.arange(samples.shape[1])) / self.rate_hz
        return Chunk(samples, stamps_s, began_s + clock_offset_s(self._now))

    def close(self) -> None:
        """Give up the device."""
        with suppress(Exception):  # It may have been unplugged.
            self._stream.close()
