"""What each kind of job does in its worker process.

Each is a function of the job's spec and its observer, which calls the public API and returns an
outcome for the page.
"""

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
from bci_attention.api.arguments import parse_names
from bci_attention.console.ipc import JobCancelledError, PipeObserver
from bci_attention.console.schemas import CHECK_WORDING, JobRequest, SetupForm, word_for_page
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


_PREVIEW_POLL_S: Final = 0.05
_SIMULATED_PREVIEW_S: Final = 60
"""The length of the resting EEG that a simulated preview plays in a loop."""
_TONE_S: Final = 120
"""How long the reference tone plays, unless it is stopped."""

Outcome = dict[str, Any]
"""A job's result, which the page gets as JSON."""


@dataclass(frozen=True)
class JobSpec:
    """A job request, with the names in it resolved to files.

    Attributes
    ----------
    request : JobRequest
        What the page asked for.
    data : Path
        The data folder.
    network : bool
        Whether LSL may be used across the network.
    paradigm : Path
        The paradigm's file.
    saved : SessionPaths or None
        For a report job, the session to report on.
    """

    request: JobRequest
    data: Path
    network: bool
    paradigm: Path
    saved: SessionPaths | None = None


def run_job(spec: JobSpec, incoming: Connection, outgoing: Connection) -> None:
    """Run a job, and send the console its outcome or its error. This is the process's target."""
    with (
        closing(PipeObserver(outgoing)) as observer,
        stop_on_signals(observer.stop),
        threadpool_limits(1),
    ):
        Thread(target=observer.receive_requests, args=[incoming], daemon=True).start()
        try:
            observer.post("finished", _JOBS[spec.request.kind](spec, observer))
        except JobCancelledError:
            observer.post("failed", "It was stopped before it began, so nothing was recorded.")
        except BciAttentionError as error:
            observer.post("failed", error.message)
        except OSError as error:
            observer.post("failed", f"{error}. Check the folder's permissions and the free space.")
        except Exception as error:  # noqa: BLE001 - the operator may never see the terminal
            traceback.print_exc()
            observer.post("failed", f"The program failed: {error!r}. Please report this.")


def _setup_options(spec: JobSpec, observer: PipeObserver) -> dict[str, Any]:
    """Return the keyword arguments that `check`, `run` and `ask` have in common."""
    form = spec.request.form
    options: dict[str, Any] = {
        "paradigm": spec.paradigm,
        "channels": form.electrodes,
        "device": form.device,
        "data": spec.data,
        "network": spec.network,
        "observer": observer,
    }
    if form.simulated:
        return options | {"simulate": True}
    return options | {"stream": form.stream, "labels": form.labels, "unit": form.unit}


def _session_options(spec: JobSpec, observer: PipeObserver) -> dict[str, Any]:
    """Return the keyword arguments that `run` and `ask` have in common."""
    form = spec.request.form
    options = _setup_options(spec, observer)
    options.update(participant=form.participant, requests=observer.requests, stop=observer.stop)
    if form.simulated:
        options.update(listener=form.listener, fast=form.fast)
    return options


def _run_session(spec: JobSpec, observer: PipeObserver) -> Outcome:
    request, options = spec.request, _session_options(spec, observer)
    results = bci_attention.run(**options, decoders=request.form.decoders, resume=request.resume)
    return _in_words(results)


def _run_conversation(spec: JobSpec, observer: PipeObserver) -> Outcome:
    options = spec.request.model_dump(include={"controls", "language", "train"})
    return _in_words(bci_attention.ask(**_session_options(spec, observer), **options))


def _in_words(results: "Results") -> Outcome:
    # The reports load the decoders, which few jobs need.
    from bci_attention.reports.sentences import summary_sentences

    return {
        "sentences": summary_sentences(results),
        "stopped": results.stopped,
        "report": results.report and results.report.name,
        "transcript": results.transcript and results.transcript.name,
    }


def _preview_eeg(spec: JobSpec, observer: PipeObserver) -> Outcome:
    """Send the amplifier's EEG to the console until stopped. Nothing is played or recorded."""
    with ExitStack() as stack:
        amplifier = _open_amplifier(stack, spec.request.form, observer, network=spec.network)
        observer.ready(f"EEG: {amplifier.name}", 0)
        amplifier.start(time.monotonic())
        while not observer.stop.wait(_PREVIEW_POLL_S):
            if (samples_uv := amplifier.read(time.monotonic()).samples_uv).size:
                observer.received(samples_uv, amplifier.channels, amplifier.rate_hz)
    return {}


def _open_amplifier(
    stack: ExitStack, form: SetupForm, observer: PipeObserver, *, network: bool
) -> Amplifier:
    if form.simulated:
        resting = synthetic_background(_SIMULATED_PREVIEW_S, np.random.default_rng(0))
        return ReplayAmplifier(
            "the simulated listener, at rest",
            resting.channels,
            resting.rate_hz,
            lambda start, stop: resting.samples_uv.take(np.arange(start, stop), 1, mode="wrap"),
        )
    amplifier = LslAmplifier(
        load_lsl(network=network), form.stream, parse_names(form.labels), form.unit
    )
    for text in stack.enter_context(closing(amplifier)).notes:
        observer.note(text)
    return amplifier


def _search_devices(spec: JobSpec, observer: PipeObserver) -> Outcome:
    """List the regularly sampled LSL streams and the sound devices, even if one list fails."""

    def as_dicts(list_devices: Callable[[], list[Any]]) -> list[dict[str, Any]]:
        try:
            return [asdict(device) for device in list_devices()]
        except DeviceError as error:
            observer.note(error.message)
            return []

    streams = as_dicts(lambda: list_streams(load_lsl(network=spec.network)))
    return {
        "streams": [stream for stream in streams if stream["rate_hz"]],
        "devices": as_dicts(list_outputs),
    }


def _run_checks(spec: JobSpec, observer: PipeObserver) -> Outcome:
    options = _setup_options(spec, observer)
    checkup = bci_attention.check(**options, decoders=spec.request.form.decoders).to_dict()
    for item in checkup["items"]:
        text = CHECK_WORDING.get((item["topic"], item["status"]), item["text"])
        item.update(text=word_for_page(text), remedy=word_for_page(item["remedy"]))
    return checkup


def _play_side(spec: JobSpec, _: PipeObserver) -> Outcome:
    from bci_attention.api.checks import play_side

    play_side(spec.request.side, device=spec.request.form.device, data=spec.data)
    return {}


def _play_reference_tone(spec: JobSpec, observer: PipeObserver) -> Outcome:
    with bci_attention.reference_tone(spec.request.side, device=spec.request.form.device):
        observer.ready("", _TONE_S)
        observer.stop.wait(_TONE_S)
    return {}


def _save_level(spec: JobSpec, _: PipeObserver) -> Outcome:
    request = spec.request
    readings_db_spl = (request.left_db_spl, request.right_db_spl)
    device = bci_attention.set_level(*readings_db_spl, device=request.form.device, data=spec.data)
    return {"device": device}


def _write_report(spec: JobSpec, observer: PipeObserver) -> Outcome:
    if spec.saved:
        bci_attention.analyze(spec.saved.recording, report=spec.saved.report, observer=observer)
    return {}


_JOBS: Final[dict[str, Callable[[JobSpec, PipeObserver], Outcome]]] = {
    "session": _run_session,
    "conversation": _run_conversation,
    "preview": _preview_eeg,
    "search": _search_devices,
    "check": _run_checks,
    "side": _play_side,
    "tone": _play_reference_tone,
    "level": _save_level,
    "report": _write_report,
}
