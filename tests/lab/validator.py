"""The official BIDS validator, offline."""

import os
import subprocess
import sysconfig
from pathlib import Path


def assert_valid_bids(folder):
    scripts = sysconfig.get_path("scripts")
    env = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "PATH": scripts + os.pathsep + os.defpath}
    command = [Path(scripts, "bids-validator-deno"), "--ignoreWarnings", folder]
    result = subprocess.run(command, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
