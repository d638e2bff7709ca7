import subprocess
import sys

from bci_attention.tasks.registry import TASKS


def test_no_task_loads_sound_files_speech_or_the_simulator_until_it_plays():
    imports = "".join(f"import {name.split(':')[0]}; " for name in TASKS.values())
    code = f"import sys; {imports}print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    only_for_playing = {
        "soundfile",
        "bci_attention.devices.voice",
        "bci_attention.devices.speaker",
        "bci_attention.simulation",
    }
    assert not only_for_playing & set(done.stdout.split())
