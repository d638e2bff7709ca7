"""A session on a stream, as a process of its own that prints each step and pause as it comes.

python -m tests.lab.narrated_session STREAM_NAME DATA TRIALS
"""

import json
import sys
import time

import bci_attention


class Narrator(bci_attention.Observer):
    event = None

    def say(self, text):
        sys.stdout.write(json.dumps([time.monotonic(), text]) + "\n")
        sys.stdout.flush()

    def progress(self, event, _elapsed_s):
        if event != self.event:
            self.event = event
            self.say(event)

    def paused(self, reason):
        self.say(f"paused: {reason}" if reason else "going on")


if __name__ == "__main__":
    name, data, trials = sys.argv[1:]
    settings = {"trials.count": int(trials), "trials.cue_s": 0.5, "trials.silence_s": 0.3}
    settings |= {"trials.windows": 4, "trials.rest_s": 0.5, "calibration.windows": 3}
    settings |= {"analysis.window_s": 1.0, "analysis.windows": 4}
    bci_attention.run(
        "repetition",
        participant="1",
        stream=name,
        data=data,
        overrides=settings,
        channels="T3,T4,C3,C4",
        observer=Narrator(),
    )
