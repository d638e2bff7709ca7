"""One session, from open devices to a saved recording."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import astuple
from datetime import UTC, datetime
from functools import partial
from queue import Queue
from typing import Final

from threadpoolctl import threadpool_limits

from bci_attention.decoding.decider import Decider
from bci_attention.decoding.hybrid.decoder import HybridFollower
from bci_attention.decoding.registry import Decoder, started_from
from bci_attention.devices.virtual import SilentSpeaker
from bci_attention.errors import BciAttentionError, DeviceError, InputError
from bci_attention.session.controls import Controls
from bci_attention.session.conversation import Conversation, Script
from bci_attention.session.faults import ATTENDED_S, UNATTENDED_S
from bci_attention.session.interrupts import stop_on_signals
from bci_attention.session.observer import Observer
from bci_attention.session.plan import Plan
from bci_attention.session.rigs import Setup
from bci_attention.session.runner import Analyst, Runner
from bci_attention.session.saving import check_room, saved_session
from bci_attention.session.sounds import Sounds
from bci_attention.session.trials import play_trials
from bci_attention.simulation.presets import PRESETS
from bci_attention.stimuli.level import MeterReadings
from bci_attention.storage.decoders import SavedDecoder, find_start, write_decoder
from bci_attention.storage.levels import load_readings
from bci_attention.storage.provenance import Playback, Provenance, installed_versions

STOPPED_BY_USER: Final = "It was stopped by the operator."


def starting_decoder(
    plan: Plan, setup: Setup, decoders: Mapping[str, Decoder]
) -> SavedDecoder | None:
    """Return what the hybrid decoder is to start from, if it is in use."""
    if "hybrid" not in decoders:
        return None
    slot, period_s = plan.slot, plan.paradigm.pulses.period_s
    origin = setup.source.origin
    return find_start(slot.decoder.parent, slot.participant, origin, period_s, setup.notes.append)


def conduct(
    plan: Plan,
    setup: Setup,
    decoders: Mapping[str, Decoder],
    observer: Observer,
    stop: threading.Event,
    start: SavedDecoder | None = None,
    script: Script | None = None,
    requests: Queue[str] | None = None,
) -> Decider:
    """Run and save a session or, given its script, a conversation. Return its decider."""
    paradigm, rig = plan.paradigm, setup.rig
    amplifier = rig.amplifier
    decoders = started_from(decoders, start.model if start else None)
    decider = Decider(
        paradigm,
        decoders,
        amplifier.channels,
        amplifier.rate_hz,
        amplifier.name,
        trials_before=plan.trials_before,
    )
    readings = load_readings(plan.slot.root, rig.speaker.name)
    sounds = Sounds(paradigm, () if script else setup.schedule, rig.speaker.rate_hz, readings)
    provenance = describe_session(plan, setup, tuple(decoders), sounds.amplitudes, readings)
    provenance = provenance.model_copy(
        update={"start_decoder": start, "language": script.language if script else None}
    )

    def play(runner: Runner) -> None:
        if script:
            Conversation(script, paradigm, runner, decider, sounds).hold()
        else:
            play_trials(setup.schedule, sounds.of, Controls(requests, observer, stop), runner)

    record_session(plan, setup, provenance, decider, play, observer, stop, attended=bool(requests))
    _save_decoder(plan, setup, decider)
    return decider


def record_session(
    plan: Plan,
    setup: Setup,
    provenance: Provenance,
    analyst: Analyst,
    play: Callable[[Runner], None],
    observer: Observer,
    stop: threading.Event,
    *,
    attended: bool,
) -> None:
    """Record while ``play`` runs. With an operator, a lost device is waited for longer.

    All that can be checked is checked before this, which writes the first file. From then on,
    whatever ends the session, what was recorded is saved.
    """
    slot, rig, notes = plan.slot, setup.rig, list(setup.notes)
    if provenance.sound.level_db_spl is None and rig.speaker.name != SilentSpeaker.name:
        notes.append(
            "The sound level is uncalibrated: it depends on the volume control. "
            "Listen first, and set it in dB SPL with `bci-attention level`."
        )
    if plan.resumes not in (None, setup.source.origin):
        raise InputError(
            f"Session {slot.session} had its EEG from a {plan.resumes}, and cannot go on with "
            "another kind. Use the same source, or start a new session."
        )
    duration_s = 0.0 if plan.open_ended else setup.schedule[-1].end_s
    check_room(slot, len(rig.amplifier.channels), rig.amplifier.rate_hz, duration_s)
    for text in (*notes, *analyst.notes):
        observer.note(text)
    observer.ready(_summary(provenance), duration_s)

    started = provenance.model_copy(update={"started": datetime.now(UTC), "notes": tuple(notes)})
    # The matrices are small, and idle BLAS threads would spin against the sound's.
    with (
        stop_on_signals(stop),
        threadpool_limits(1),
        saved_session(slot, plan.participant, started, rig.amplifier.channels) as saved,
    ):
        runner = Runner(
            rig,
            plan.paradigm.analysis,
            saved.journal,
            analyst,
            observer,
            stop.is_set,
            notes,
            ATTENDED_S if attended else UNATTENDED_S,
            can_repeat=setup.source.kind != "replay",
        )
        saved.notes, saved.stopped = notes, "The program failed."
        try:
            saved.stopped = None if runner.run(partial(play, runner)) else STOPPED_BY_USER
        except BciAttentionError as error:
            saved.stopped = str(error)
    if not slot.recording.exists():
        raise DeviceError(f"The session ended before any EEG came. {saved.stopped}")


def _save_decoder(plan: Plan, setup: Setup, decider: Decider) -> None:
    follower, period_s = decider.followers.get("hybrid"), plan.paradigm.pulses.period_s
    if isinstance(follower, HybridFollower) and follower.trained and period_s:
        saved = SavedDecoder.of(
            follower.trained, plan.slot.participant, setup.source.origin, period_s
        )
        write_decoder(plan.slot.decoder, saved)


def describe_session(
    plan: Plan,
    setup: Setup,
    decoders: tuple[str, ...],
    amplitudes: tuple[float, float],
    readings: MeterReadings | None,
) -> Provenance:
    """Return how a session is about to be made."""
    level_db_spl = max(plan.paradigm.audiometry.levels_db_spl or [plan.paradigm.sound.level_db_spl])
    return Provenance(
        participant=plan.slot.participant,
        session=plan.slot.session,
        started=datetime.now(UTC),
        paradigm_name=plan.paradigm_name,
        condition=plan.condition.name,
        paradigm=plan.paradigm,
        seed=plan.seed,
        place=plan.place,
        trials_before=plan.trials_before,
        decoders=decoders,
        source=setup.source,
        sound=Playback(
            device=setup.rig.speaker.name,
            rate_hz=setup.rig.speaker.rate_hz,
            amplitudes=amplitudes,
            level_db_spl=level_db_spl if readings else None,
            meter_readings_db_spl=astuple(readings) if readings else None,
            level=f"{level_db_spl:g} dB SPL" if readings else "uncalibrated",
            modulators_hz=plan.paradigm.tested_hz,
        ),
        versions=installed_versions(),
    )


def _summary(provenance: Provenance) -> str:
    condition = f" ({provenance.condition})" if provenance.condition else ""
    source, sound = provenance.source, provenance.sound
    about = f" ({PRESETS[source.listener].summary})" if source.listener in PRESETS else ""
    if source.kind == "replay":
        about = f", replayed{' (simulated)' * bool(source.listener)}"
    resumed = f", from trial {provenance.trials_before + 1}" * bool(provenance.trials_before)
    start = f"\nDecoder: {provenance.start}" * ("hybrid" in provenance.decoders)
    return (
        f"{provenance.paradigm_name}{condition}, participant {provenance.participant}, "
        f"session {provenance.session}{resumed}\nEEG: {source.name}{about}\n"
        f"Sound: {sound.device}, {sound.rate_hz} Hz, {sound.level}{start}"
    )
