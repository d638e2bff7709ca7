"""One session, from open devices to a saved recording."""

import threading
from collections.abc import Mapping
from dataclasses import astuple
from datetime import UTC, datetime
from typing import Final

from threadpoolctl import threadpool_limits

from bci_attention.decoding.decider import Decider
from bci_attention.decoding.registry import Decoder
from bci_attention.devices.virtual import SilentSpeaker
from bci_attention.errors import BciAttentionError, DeviceError
from bci_attention.session.interrupts import stop_on_signals
from bci_attention.session.observer import Observer
from bci_attention.session.plan import Plan
from bci_attention.session.rigs import Setup
from bci_attention.session.runner import Runner
from bci_attention.session.sounds import Sounds
from bci_attention.simulation.presets import PRESETS
from bci_attention.stimuli.level import MeterReadings
from bci_attention.storage.bids import write_session
from bci_attention.storage.dataset import claim, enrol
from bci_attention.storage.journal import Journal, read_journal
from bci_attention.storage.levels import load_readings
from bci_attention.storage.provenance import Playback, Provenance, installed_versions

STOPPED_BY_USER: Final = "It was stopped by the operator."


def conduct(
    plan: Plan,
    setup: Setup,
    decoders: Mapping[str, Decoder],
    observer: Observer,
    stop: threading.Event,
) -> Decider:
    """Run and save a session, and return the decider with its live outcomes.

    All that can be checked is checked before anything is written. From then on, whatever
    ends the session, what was recorded is saved.
    """
    paradigm, slot, rig = plan.paradigm, plan.slot, setup.rig
    amplifier = rig.amplifier
    decider = Decider(paradigm, decoders, amplifier.channels, amplifier.rate_hz, amplifier.name)
    readings = load_readings(slot.root, rig.speaker.name)
    sounds = Sounds(paradigm, setup.schedule, rig.speaker.rate_hz, readings)
    notes = list(setup.notes)
    if readings is None and rig.speaker.name != SilentSpeaker.name:
        notes.append(
            "The sound level is uncalibrated: it depends on the volume control. "
            "Listen first, and set it in dB SPL with `bci-attention level`."
        )
    for text in (*notes, *decider.notes):
        observer.note(text)
    provenance = _provenance(plan, setup, tuple(decoders), sounds, readings)
    observer.ready(_summary(provenance), setup.schedule[-1].end_s)

    # The matrices are small, and idle BLAS threads would spin against the sound's.
    with stop_on_signals(stop), threadpool_limits(1):
        claim(slot)
        enrol(slot.root, plan.participant)
        started = provenance.model_copy(update={"started": datetime.now(UTC)})
        journal = Journal(slot.journal, started, amplifier.channels)
        runner = Runner(rig, setup.schedule, sounds, paradigm.analysis, journal, decider, observer)
        stopped: str | None = "The program failed."
        try:
            stopped = None if runner.run(stop.is_set) else STOPPED_BY_USER
        except BciAttentionError as error:
            stopped = str(error)
        finally:
            journal.close([*notes, *runner.notes], stopped)
            session = read_journal(slot.journal)
            if session.recording.samples_uv.size:
                write_session(slot, session)
    if not slot.recording.exists():
        raise DeviceError(f"The session ended before any EEG came. {stopped}")
    return decider


def _provenance(
    plan: Plan,
    setup: Setup,
    decoders: tuple[str, ...],
    sounds: Sounds,
    readings: MeterReadings | None,
) -> Provenance:
    level_db_spl = plan.paradigm.sound.level_db_spl
    return Provenance(
        participant=plan.slot.participant,
        session=plan.slot.session,
        started=datetime.now(UTC),
        paradigm_name=plan.paradigm_name,
        condition=plan.condition.name,
        paradigm=plan.paradigm,
        seed=plan.seed,
        decoders=decoders,
        source=setup.source,
        sound=Playback(
            device=setup.rig.speaker.name,
            rate_hz=setup.rig.speaker.rate_hz,
            amplitudes=sounds.amplitudes,
            level_db_spl=level_db_spl if readings else None,
            meter_readings_db_spl=astuple(readings) if readings else None,
            level=f"{level_db_spl:g} dB SPL" if readings else "uncalibrated",
            modulators_hz=plan.paradigm.modulators_hz,
        ),
        versions=installed_versions(),
    )


def _summary(provenance: Provenance) -> str:
    condition = f" ({provenance.condition})" if provenance.condition else ""
    source, sound = provenance.source, provenance.sound
    about = f" ({PRESETS[source.listener].summary})" if source.listener in PRESETS else ""
    if source.kind == "replay":
        about = f", replayed{' (simulated)' * bool(source.listener)}"
    return (
        f"{provenance.paradigm_name}{condition}, participant {provenance.participant}, "
        f"session {provenance.session}\nEEG: {source.name}{about}\n"
        f"Sound: {sound.device}, {sound.rate_hz} Hz, {sound.level}"
    )
