"""One session, from open devices to a saved recording."""

import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple, dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from queue import Queue
from typing import Final

from threadpoolctl import threadpool_limits

from bci_attention.dataset.bids import write_session
from bci_attention.dataset.decoders import SavedDecoder, find_start, write_decoder
from bci_attention.dataset.disk import DiskError, cause_of, free_bytes
from bci_attention.dataset.journal import Journal, session_bytes
from bci_attention.dataset.journal_reader import read_journal
from bci_attention.dataset.layout import SessionPaths, claim, enrol
from bci_attention.dataset.meter_readings import load_readings
from bci_attention.dataset.participants import Participant
from bci_attention.dataset.provenance import Playback, Provenance, installed_versions
from bci_attention.decoding.hybrid import HybridFollower
from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.decoding.registry import Decoder, started_from
from bci_attention.devices.virtual import SilentSpeaker
from bci_attention.errors import BciAttentionError, DeviceError, InputError
from bci_attention.messages import Action, Message, Option
from bci_attention.session.faults import ATTENDED_S, UNATTENDED_S
from bci_attention.session.observer import Observer
from bci_attention.session.operator import Controls, stop_on_signals
from bci_attention.session.plan import Plan
from bci_attention.session.rigs import Setup
from bci_attention.session.runner import Analyst, Runner
from bci_attention.simulation.presets import PRESETS
from bci_attention.stimuli.level import MeterReadings
from bci_attention.tasks.attention import play_trials
from bci_attention.tasks.questions.conversation import Conversation, Script
from bci_attention.tasks.sounds import Sounds

_SHORTEST_CONVERSATION_S: Final = 600


@dataclass
class SavedSession:
    """A session that is being recorded. The caller sets ``notes`` and ``stopped``."""

    journal: Journal
    notes: list[str] = field(default_factory=list)
    stopped: str | None = None


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder} cannot be written to: {cause_of(error)}.",
        Message("Choose another folder with {}.", Option.DATA),
    )


def _nearest_folder(path: Path) -> Path:
    return next(filter(os.path.lexists, path.absolute().parents))


def check_room(slot: SessionPaths, channel_count: int, rate_hz: float, duration_s: float) -> None:
    """Refuse a folder that cannot take a session. A duration of 0 is an open-ended one."""
    files = (slot.root / "participants.tsv", slot.journal, slot.recording, slot.report)
    for folder in dict.fromkeys(map(_nearest_folder, (*files, slot.decoder, slot.transcript))):
        try:
            tempfile.TemporaryFile(dir=folder, prefix=".").close()
        except OSError as error:
            raise _unwritable(folder, error) from error
    duration_s = duration_s or _SHORTEST_CONVERSATION_S
    needed = session_bytes(channel_count, rate_hz, duration_s)
    if (free := free_bytes(_nearest_folder(slot.journal))) < needed:
        raise InputError(
            f"The disk of {slot.root} is too full: it has {free / 1000000.0:,.1f} MB free, and "
            f"{duration_s / 60:.1f} minutes of this EEG take {needed / 1000000.0:,.1f} MB.",
            Message("Free some space, or choose another disk with {}.", Option.DATA),
        )


@contextmanager
def saved_session(
    slot: SessionPaths, participant: Participant, provenance: Provenance, channels: Sequence[str]
) -> Iterator[SavedSession]:
    """Hold a slot and open its journal. On any exit, close it and write the BIDS files.

    With no EEG nothing is kept. If the disk fails, ``DiskError`` says how to get the recording.
    """
    with ExitStack() as held:
        try:
            held.enter_context(claim(slot))
            enrol(slot.root, participant)
            saved = SavedSession(_open_journal(slot, provenance, channels))
        except OSError as error:
            raise _unwritable(slot.root, error) from error
        try:
            yield saved
        except BaseException as error:
            is_known = isinstance(error, BciAttentionError)
            saved.stopped = saved.stopped or (str(error) if is_known else "The program failed.")
            raise
        finally:
            _save(slot, saved)


def _open_journal(slot: SessionPaths, provenance: Provenance, channels: Sequence[str]) -> Journal:
    try:
        return Journal(slot.journal, provenance, channels)
    except FileExistsError:
        raise
    except OSError:
        with suppress(OSError):
            slot.journal.unlink()
        raise


def _save(slot: SessionPaths, saved: SavedSession) -> None:
    saved.journal.close(saved.notes, saved.stopped)
    if saved.journal.failure:
        raise _unsaved(slot, saved.journal.failure)
    try:
        if session := read_journal(slot.journal):
            write_session(slot, session)
        else:
            slot.journal.unlink()
    except OSError as error:
        raise _unsaved(slot, cause_of(error)) from error


def _unsaved(slot: SessionPaths, cause: str) -> DiskError:
    return DiskError(
        f"The disk of {slot.root} could not be written: {cause}. What was recorded is in "
        f"{slot.journal}. Once the disk has room and can be written, the next command on this "
        "folder recovers it."
    )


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
) -> OnlinePipeline:
    """Run and save a session or, given its script, a conversation. Return its decider."""
    paradigm, rig = plan.paradigm, setup.rig
    amplifier = rig.amplifier
    decoders = started_from(decoders, start.model if start else None)
    decider = OnlinePipeline(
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
            Message(
                "The sound level is uncalibrated: it depends on the volume control. Listen "
                "first, and set it in dB SPL with {}.",
                Action.CALIBRATE_LEVEL,
            )
        )
    if plan.resumes not in (None, setup.source.origin):
        raise InputError(
            f"Session {slot.session} had its EEG from a {plan.resumes}, and cannot go on with "
            "another kind.",
            "Use the same source, or start a new session.",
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


def _save_decoder(plan: Plan, setup: Setup, decider: OnlinePipeline) -> None:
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
