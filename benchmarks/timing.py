"""Onset jitter at a PulseAudio null sink, and the delay from a trial's last sample to its decision.

python -m benchmarks.timing [--trials N]

It runs a real session against the tests' participant process, on this machine's loopback only.
The same run then times PsychoPy's own scheduling on the same sink.
"""

import argparse
import os
import tempfile
import time

import numpy as np

import bci_attention
from bci_attention.devices.lsl import load_lsl
from bci_attention.devices.sound_system import load_psychtoolbox
from bci_attention.devices.speaker import PsychoPySpeaker
from bci_attention.stimuli.tones import Tone, stereo
from tests.lab.booth import booth
from tests.lab.sound_card import RATE_HZ, sound_starts, tape

WINDOW_S = 1024 / 601.5


class Stopwatch(bci_attention.Observer):
    """Listens to the marker stream, as LabRecorder would, and notes when decisions come."""

    def __init__(self):
        self.pylsl = load_lsl()
        self.decided_s = []

    def ready(self, summary, duration_s):  # noqa: ARG002
        """Connect before the first marker."""
        (info,) = self.pylsl.resolve_byprop("name", "bci-attention", timeout=10)
        self.inlet = self.pylsl.StreamInlet(info)
        self.inlet.open_stream(10)
        self.markers = []

    def decided(self, *_):
        """Note the time."""
        self.decided_s.append(self.pylsl.local_clock())
        labels, stamps_s = self.inlet.pull_chunk()
        self.markers += [(label, at_s) for (label,), at_s in zip(labels, stamps_s, strict=True)]


def errors_ms(starts, stamps_s):
    """Return onset errors about a straight line: like any card, the sink has its own clock rate."""
    times_s = np.array(stamps_s) - stamps_s[0]
    line = np.polyfit(times_s, starts / RATE_HZ, 1)
    print(f"(The sink's clock runs {1e6 * (line[0] - 1):+.0f} ppm against this machine's.)")
    return 1000 * (starts / RATE_HZ - np.polyval(line, times_s))


def psychopy_alone(env, count):
    """Return the errors of the same sounds under PsychoPy's own ``when`` and ``StartTime``."""
    from psychopy.sound.backend_ptb import SoundPTB

    speaker, now = PsychoPySpeaker(None, time.perf_counter), load_psychtoolbox().GetSecs
    beep = stereo(Tone(500, 31, 1, 0.05), None, 0.1, RATE_HZ)
    stamps_s = []
    with tape(env) as heard:
        for _ in range(count):
            sound = SoundPTB(beep, sampleRate=RATE_HZ, hamming=False, speaker=speaker._device)
            sound.play(loops=1, when=now() + 0.5)
            time.sleep(1)
            stamps_s.append(sound.statusDetailed["StartTime"])
            sound.track.close()
        speaker.close()
        return errors_ms(sound_starts(heard()), stamps_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=14)
    count = parser.parse_args().trials
    watch = Stopwatch()
    with booth() as (env, stream), tempfile.TemporaryDirectory() as data:
        os.environ.update(env)
        with tape(env) as heard:
            bci_attention.run(
                "repetition",
                participant="01",
                stream=stream,
                data=data,
                overrides={"trials.count": count, "trials.rest_s": 1, "calibration.rest_s": 1},
                observer=watch,
            )
            starts = sound_starts(heard())
        naive = psychopy_alone(env, 2 * count + 1)

    ours = errors_ms(starts, [at_s for label, at_s in watch.markers if label != "rest"])
    ends_s = [at_s + 6 * WINDOW_S for label, at_s in watch.markers if label.startswith("listen")]
    delays_ms = 1000 * (np.array(watch.decided_s) - ends_s)
    print(f"Onset at the sink against its marker, {ours.size} sounds:")
    for name, errors in (("a session", ours), ("PsychoPy alone", naive)):
        print(f"  {name:<15} SD {errors.std():.3f} ms, range {np.ptp(errors):.3f} ms")
    print(f"  ratio of the SDs {naive.std() / ours.std():.1f}")
    print(
        f"End of trial to decision, {delays_ms.size} trials, with 20 ms chunks: "
        f"median {np.median(delays_ms):.0f} ms, longest {delays_ms.max():.0f} ms"
    )


if __name__ == "__main__":
    main()
