"""One session of any task, from open devices to a saved recording.

Everything that can be refused is checked before the first file is written. From then on, whatever
ends the session, what was recorded is saved.
"""

import threading
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from datetime import UTC, datetime
from functools import partial
from queue import Queue
from typing import Final

from threadpoolctl import threadpool_limits

from bci_attention.dataset.decoders import SavedDecoder, find_starting_decoder, write_decoder
from bci_attention.dataset.meter_readings import load_readings
from bci_attention.dataset.provenance import Playback, Provenance, installed_versions
from bci_attention.decoding.base import Decoder
from bci_attention.decoding.registry import any_saves_model
from bci_attention.devices.virtual import SilentSpeaker
from bci_attention.errors import BciAttentionError, DeviceError, InputError
from bci_attention.messages import Action, Message
from bci_attention.session.faults import ATTENDED_TIMEOUT_S, UNATTENDED_TIMEOUT_S
from bci_attention.session.observer import Observer
from bci_attention.session.operator import Operator, stop_on_signals
from bci_attention.session.plan import Plan
from bci_attention.session.recorder import PROGRAM_FAILED, check_disk_space, saved_session
from bci_attention.session.rigs import Setup
from bci_attention.session.runner import Runner
from bci_attention.session.task import Analyzer, EegInfo, LiveSession
from bci_attention.simulation.presets import PRESETS
from bci_attention.stimuli.level import MeterReadings

STOPPED_BY_USER: Final = "It was stopped by the operator."
"""Why a session ended, if Ctrl-C, /stop or the caller's event ended it."""


@dataclass(frozen=True)
class FinishedSession:
    """The analyzer that was given every event, and why the session ended early, if it did."""

    analyzer: Analyzer
    stopped: str | None


def run_session(
    plan: Plan,
    setup: Setup,
    decoders: Mapping[str, Decoder],
    observer: Observer,
    stop: threading.Event,
    requests: Queue[str] | None = None,
) -> FinishedSession:
    """Run a session of any task, and save its recording and what its decoders learned.

    Parameters
    ----------
    plan : Plan
        The task, the participant and where to save.
    setup : Setup
        The open devices, and the steps to play on them.
    decoders : mapping of str to Decoder
        The decoders to run, by name.
    observer : Observer
        Is told what happens.
    stop : threading.Event
        Ends the session early when it is set.
    requests : queue.Queue of str, optional
        The lines that an operator types, if one is there.

    Returns
    -------
    FinishedSession
        A session that is stopped, or whose device fails for good, is saved and returns as usual.

    Raises
    ------
    InputError
        If the EEG, the sounds or the data folder do not suit. Nothing has been recorded by then.
    DeviceError
        If no EEG came at all, or the disk failed.
    """
    task, paths, rig = plan.task, plan.paths, setup.rig
    origin, period_s = setup.source.origin, plan.paradigm.pulses.period_s
    start_decoder = None
    if any(decoder.saves_model for decoder in decoders.values()):
        folder = paths.decoder.parent
        start_decoder = find_starting_decoder(
            folder, paths.participant, origin, period_s, setup.notes.append
        )
    model = start_decoder.model if start_decoder else None
    amplifier = rig.amplifier
    analyzer: Analyzer = task.analyzer(
        EegInfo(amplifier.name, amplifier.channels, amplifier.rate_hz, (), plan.trials_before),
        {name: decoder.starting_from(model) for name, decoder in decoders.items()},
    )
    readings = load_readings(paths.root, rig.speaker.name)
    sounds = task.sounds(setup.schedule, rig.speaker.rate_hz, readings)
    operator = Operator(requests, observer, stop)
    script = task.script(LiveSession(setup, analyzer, sounds, operator, start_decoder))
    provenance = _provenance(
        plan, setup, tuple(decoders), start_decoder, sounds.amplitudes, readings
    )
    stopped = _record(
        plan, setup, provenance, analyzer, script, observer, stop, attended=operator.present
    )
    if analyzer.learned_model and period_s:
        learned = SavedDecoder.from_model(
            analyzer.learned_model, paths.participant, origin, period_s
        )
        write_decoder(paths.decoder, learned)
    return FinishedSession(analyzer, stopped)


def _record(
    plan: Plan,
    setup: Setup,
    provenance: Provenance,
    analyzer: Analyzer,
    script: Callable[[Runner], None],
    observer: Observer,
    stop: threading.Event,
    *,
    attended: bool,
) -> str | None:
    """Record while a script runs, and return why the session ended early, if it did."""
    paths, rig, notes = plan.paths, setup.rig, list(setup.notes)
    if provenance.sound.level_db_spl is None and rig.speaker.name != SilentSpeaker.name:
        notes.append(
            Message(
                "The sound level is uncalibrated: it depends on the volume control. Listen "
                "first, and set it in dB SPL with {}.",
                Action.CALIBRATE_LEVEL,
            )
        )
    if plan.resumed_origin not in (None, setup.source.origin):
        raise InputError(
            f"Session {paths.session} had its EEG from a {plan.resumed_origin}, and cannot go on "
            "with another kind.",
            "Use the same source, or start a new session.",
        )
    duration_s = 0.0 if plan.task.open_ended else setup.schedule[-1].end_s
    check_disk_space(paths, len(rig.amplifier.channels), rig.amplifier.rate_hz, duration_s)
    for text in (*notes, *analyzer.notes):
        observer.note(text)
    observer.ready(_summary(provenance), duration_s)

    started = provenance.model_copy(update={"started": datetime.now(UTC), "notes": tuple(notes)})
    # The matrices are small, and idle BLAS threads would spin against the sound's.
    with (
        stop_on_signals(stop),
        threadpool_limits(1),
        saved_session(paths, plan.participant, started, rig.amplifier.channels) as saved,
    ):
        runner = Runner(
            rig,
            plan.paradigm.analysis,
            saved.journal,
            analyzer,
            observer,
            stop.is_set,
            notes,
            ATTENDED_TIMEOUT_S if attended else UNATTENDED_TIMEOUT_S,
            can_repeat=setup.source.kind != "replay",
        )
        saved.notes, saved.stopped = notes, PROGRAM_FAILED
        try:
            completed = runner.run(partial(script, runner))
            saved.stopped = None if completed else STOPPED_BY_USER
        except BciAttentionError as error:
            saved.stopped = error.message
    if not paths.recording.exists():
        raise DeviceError(Message("The session ended before any EEG came. {}", saved.stopped))
    return saved.stopped


def _provenance(
    plan: Plan,
    setup: Setup,
    decoders: tuple[str, ...],
    start_decoder: SavedDecoder | None,
    amplitudes: tuple[float, float],
    readings: MeterReadings | None,
) -> Provenance:
    """Return the record of a session that is about to start."""
    level_db_spl = plan.task.level_db_spl
    return Provenance(
        participant=plan.paths.participant,
        session=plan.paths.session,
        started=datetime.now(UTC),
        paradigm_name=plan.paradigm_name,
        condition=plan.condition.name,
        paradigm=plan.paradigm,
        seed=plan.seed,
        place=plan.place,
        trials_before=plan.trials_before,
        decoders=decoders,
        start_decoder=start_decoder,
        language=plan.task.language,
        source=setup.source,
        sound=Playback(
            device=setup.rig.speaker.name,
            rate_hz=setup.rig.speaker.rate_hz,
            amplitudes=amplitudes,
            level_db_spl=level_db_spl if readings else None,
            meter_readings_db_spl=astuple(readings) if readings else None,
            level=f"{level_db_spl:g} dB SPL" if readings else "uncalibrated",
            modulators_hz=plan.task.frequencies_hz,
        ),
        versions=installed_versions(),
    )


def _summary(provenance: Provenance) -> str:
    """Describe a session to the operator, in three or four lines."""
    source, sound = provenance.source, provenance.sound
    session = provenance.paradigm_name
    if provenance.condition:
        session += f" ({provenance.condition})"
    session += f", participant {provenance.participant}, session {provenance.session}"
    if provenance.trials_before:
        session += f", from trial {provenance.trials_before + 1}"

    eeg = f"EEG: {source.name}"
    if source.kind == "replay":
        eeg += ", replayed (simulated)" if source.listener else ", replayed"
    elif source.listener in PRESETS:
        eeg += f" ({PRESETS[source.listener].summary})"

    lines = [session, eeg, f"Sound: {sound.device}, {sound.rate_hz} Hz, {sound.level}"]
    if any_saves_model(provenance.decoders):
        lines.append(f"Decoder: {provenance.start_description}")
    return "\n".join(lines)
