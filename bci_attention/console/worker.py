"""What each kind of job does, in a process of its own."""

import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Any, Final

import numpy as np
from threadpoolctl import threadpool_limits

import bci_attention
from bci_attention.api.arguments import names
from bci_attention.console.ipc import CalledOffError, Relay
from bci_attention.console.schemas import Form, Order
from bci_attention.console.wording import for_the_page
from bci_attention.dataset.layout import SessionPaths
from bci_attention.devices.amplifier import LslAmplifier, list_streams
from bci_attention.devices.lsl import load_lsl
from bci_attention.devices.protocols import Amplifier
from bci_attention.devices.sound_system import list_outputs
from bci_attention.devices.virtual import ReplayAmplifier
from bci_attention.errors import BciAttentionError, DeviceError
from bci_attention.session.operator import stop_on_signals
from bci_attention.simulation.background import synthetic_background

if TYPE_CHECKING:
    from bci_attention.analysis.results import Results


_LOOK_EVERY_S: Final = 0.05
_SIMULATED_PREVIEW_S: Final = 60
_TONE_S: Final = 120

Outcome = dict[str, Any]


@dataclass(frozen=True)
class JobSpec:
    """An order, with the files that the folder found for it."""

    order: Order
    data: Path
    network: bool
    paradigm: Path
    saved: SessionPaths | None = None
    """The session whose report is wanted."""


def work(task: JobSpec, incoming: Connection, outgoing: Connection) -> None:
    """Do a task, and tell the console how it went."""
    with closing(Relay(outgoing)) as relay, stop_on_signals(relay.stop), threadpool_limits(1):
        Thread(target=relay.listen, args=[incoming], daemon=True).start()
        try:
            relay.post("finished", _JOBS[task.order.kind](task, relay))
        except CalledOffError:
            relay.post("failed", "It was stopped before it began, so nothing was recorded.")
        except BciAttentionError as error:
            relay.post("failed", str(error))
        except OSError as error:
            relay.post("failed", f"{error}. Check the folder's permissions and the free space.")
        except Exception as error:  # noqa: BLE001 - the operator may never see the terminal
            traceback.print_exc()
            relay.post("failed", f"The program failed: {error!r}. Please report this.")


def _equipment(task: JobSpec, relay: Relay) -> dict[str, Any]:
    form = task.order.form
    real = {"stream": form.stream, "labels": form.labels, "unit": form.unit}
    return {
        **({"simulate": True} if form.simulated else real),
        "paradigm": task.paradigm,
        "channels": form.electrodes,
        "device": form.device,
        "data": task.data,
        "network": task.network,
        "observer": relay,
    }


def _session_options(task: JobSpec, relay: Relay) -> dict[str, Any]:
    form = task.order.form
    return {
        **_equipment(task, relay),
        **({"listener": form.listener, "fast": form.fast} if form.simulated else {}),
        "participant": form.participant,
        "requests": relay.requests,
        "stop": relay.stop,
    }


def _session(task: JobSpec, relay: Relay) -> Outcome:
    order, options = task.order, _session_options(task, relay)
    results = bci_attention.run(**options, decoders=order.form.decoders, resume=order.resume)
    return _in_words(results)


def _conversation(task: JobSpec, relay: Relay) -> Outcome:
    options = task.order.model_dump(include={"controls", "language", "train"})
    return _in_words(bci_attention.ask(**_session_options(task, relay), **options))


def _in_words(results: "Results") -> Outcome:
    # The reports load the decoders, which few jobs need.
    from bci_attention.reports.sentences import summary_sentences

    return {
        "sentences": summary_sentences(results),
        "stopped": results.stopped,
        "report": results.report and results.report.name,
        "transcript": results.transcript and results.transcript.name,
    }


def _preview(task: JobSpec, relay: Relay) -> Outcome:
    with ExitStack() as stack:
        amplifier = _open_amplifier(stack, task.order.form, relay, network=task.network)
        relay.ready(f"EEG: {amplifier.name}", 0)
        amplifier.start(time.monotonic())
        while not relay.stop.wait(_LOOK_EVERY_S):
            if (samples_uv := amplifier.read(time.monotonic()).samples_uv).size:
                relay.received(samples_uv, amplifier.channels, amplifier.rate_hz)
    return {}


def _open_amplifier(stack: ExitStack, form: Form, relay: Relay, *, network: bool) -> Amplifier:
    if form.simulated:
        resting = synthetic_background(_SIMULATED_PREVIEW_S, np.random.default_rng(0))
        return ReplayAmplifier(
            "the simulated listener, at rest",
            resting.channels,
            resting.rate_hz,
            lambda start, stop: resting.samples_uv.take(np.arange(start, stop), 1, mode="wrap"),
        )
    amplifier = LslAmplifier(load_lsl(network=network), form.stream, names(form.labels), form.unit)
    for text in stack.enter_context(closing(amplifier)).notes:
        relay.note(text)
    return amplifier


def _search(task: JobSpec, relay: Relay) -> Outcome:
    def found(look: Callable[[], list[Any]]) -> list[dict[str, Any]]:
        try:
            return [asdict(one) for one in look()]
        except DeviceError as error:
            relay.note(str(error))
            return []

    streams = found(lambda: list_streams(load_lsl(network=task.network)))
    return {"streams": [one for one in streams if one["rate_hz"]], "devices": found(list_outputs)}


def _check(task: JobSpec, relay: Relay) -> Outcome:
    options = _equipment(task, relay)
    found = bci_attention.check(**options, decoders=task.order.form.decoders).to_dict()
    for item in found["items"]:
        item |= {key: for_the_page(item[key]) for key in ("text", "remedy")}
    return found


def _side(task: JobSpec, _: Relay) -> Outcome:
    from bci_attention.api.checks import play_side

    play_side(task.order.side, device=task.order.form.device, data=task.data)
    return {}


def _tone(task: JobSpec, relay: Relay) -> Outcome:
    with bci_attention.reference_tone(task.order.side, device=task.order.form.device):
        relay.ready("", _TONE_S)
        relay.stop.wait(_TONE_S)
    return {}


def _level(task: JobSpec, _: Relay) -> Outcome:
    order = task.order
    readings = (order.left_db_spl, order.right_db_spl)
    return {"device": bci_attention.set_level(*readings, device=order.form.device, data=task.data)}


def _report(task: JobSpec, relay: Relay) -> Outcome:
    if task.saved:
        bci_attention.analyze(task.saved.recording, report=task.saved.report, observer=relay)
    return {}


_JOBS: Final[dict[str, Callable[[JobSpec, Relay], Outcome]]] = {
    "session": _session,
    "conversation": _conversation,
    "preview": _preview,
    "search": _search,
    "check": _check,
    "side": _side,
    "tone": _tone,
    "level": _level,
    "report": _report,
}
