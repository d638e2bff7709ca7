"""A sound card with a participant listening to it."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from tests.lab.sound_card import running, sound_card

ROOT = Path(__file__).parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"
# Chosen for its few artefacts: the loop tests the plumbing. benchmarks/listeners.py uses all nine.
BACKGROUND = SHARED_DATA / "rest-256hz" / "H S20 EC.edf"


@contextmanager
def booth(*flags):
    """Yield the sound card's environment, and the name of the participant's EEG stream."""
    name = f"amplifier-{uuid4().hex[:8]}"
    command = [sys.executable, "-m", "tests.lab.participant", name, BACKGROUND, *flags]
    with (
        sound_card() as env,
        running(command, env=env, cwd=ROOT, stdout=subprocess.PIPE, text=True) as participant,
    ):
        assert participant.stdout.readline() == "streaming\n"
        yield env, name
