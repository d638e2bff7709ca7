"""Onset jitter of a console's session at a PulseAudio null sink, with an idle page and a busy one.

python -m benchmarks.busy_console

The busy page is eight threads that ask for the signals and the state without a break, and a
server that is frozen for 2 s in every 5. All traffic stays on loopback.
"""

import json
import signal
import tempfile
import threading
import time
import urllib.request
from http.cookiejar import CookieJar
from pathlib import Path

import numpy as np

from bci_attention.devices.lsl import load_lsl
from benchmarks.timing import errors_ms
from tests.console.opening import console
from tests.lab.sound_card import sound_card, sound_starts, tape

TRIALS = 10
PARADIGM = f"""
calibration = {{ windows = 2, rest_s = 0.5 }}
trials = {{ count = {TRIALS}, cue_s = 0.5, silence_s = 0.5, windows = 2, rest_s = 0.5 }}
"""


def measure(threads):
    """Return the onsets' errors, and how many requests were served."""
    pylsl, done, served = load_lsl(), threading.Event(), []
    with tempfile.TemporaryDirectory() as data, sound_card() as env, tape(env) as heard:
        Path(data, "code").mkdir()
        Path(data, "code", "short.toml").write_text(PARADIGM)
        with console(data, env) as (server, address):
            handlers = (
                urllib.request.ProxyHandler({}),
                urllib.request.HTTPCookieProcessor(CookieJar()),
            )
            page, api = urllib.request.build_opener(*handlers), address.partition("?")[0] + "api/"
            page.open(address).close()

            def poll():
                while not done.is_set():
                    served.extend(
                        len(page.open(api + name).read()) for name in ("signals", "state")
                    )

            form = {"participant": "01", "paradigm": "short.toml", "source": "simulated"}
            job_request = json.dumps({"kind": "session", "form": form}).encode()
            headers = {"content-type": "application/json"}
            page.open(urllib.request.Request(api + "start", job_request, headers)).close()  # noqa: S310
            (info,) = pylsl.resolve_byprop("name", "bci-attention", timeout=60)
            inlet, stamps_s = pylsl.StreamInlet(info), []
            inlet.open_stream(10)
            pollers = [threading.Thread(target=poll) for _ in range(threads)]
            for poller in pollers:
                poller.start()
            while len(stamps_s) < 1 + 2 * TRIALS:
                for sign, wait_s in ((signal.SIGSTOP, 2), (signal.SIGCONT, 3)):
                    if threads:
                        server.send_signal(sign)
                    time.sleep(wait_s)
                markers = zip(*inlet.pull_chunk(), strict=True)
                stamps_s += [at_s for (label,), at_s in markers if label != "rest"]
            done.set()
            for poller in pollers:
                poller.join()
            time.sleep(5)
            server.terminate()
            server.wait()
        return errors_ms(sound_starts(heard()), stamps_s), len(served)


def main():
    results = {name: measure(threads) for name, threads in (("idle", 0), ("busy", 8))}
    for name, (errors, served) in results.items():
        print(f"{name}: SD {errors.std():.3f} ms, range {np.ptp(errors):.3f} ms; {served} requests")
    print(f"ratio of the SDs {results['busy'][0].std() / results['idle'][0].std():.1f}")


if __name__ == "__main__":
    main()
