"""Recording a session, so that whatever ends it, the EEG so far is saved.

`check_disk_space` refuses a data folder before anything is written. `saved_session` then opens
the journal, and converts it to BIDS files at the end. In between, the `Recorder` writes each chunk
of EEG to the journal, and cuts out each finished event for the live analysis.
"""

import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.dataset.bids import write_session
from bci_attention.dataset.disk import DiskError, describe_os_error, nearest_existing
from bci_attention.dataset.journal import Journal, session_bytes
from bci_attention.dataset.journal_reader import read_journal
from bci_attention.dataset.layout import SessionPaths, enrol, lock_new_session
from bci_attention.dataset.participants import Participant
from bci_attention.dataset.provenance import Provenance
from bci_attention.devices.protocols import Amplifier
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.timeline import Timeline, fill_gaps, gap_events
from bci_attention.errors import BciAttentionError, InputError
from bci_attention.messages import Message, Option
from bci_attention.protocol.paradigm import MAX_SOUND_S
from bci_attention.protocol.schedule import Step
from bci_attention.session.observer import Observer

PROGRAM_FAILED: Final = "The program failed."
"""Why a session ended, if an exception that is not one of ours ended it."""
_MIN_OPEN_ENDED_S: Final = 600
"""A session of unknown length starts only if the disk has room for this much."""
_OVERLAP_S: Final = 5
"""How much EEG is kept from before an event's end, since a late sound overlaps the next event."""
_BUFFER_S: Final = MAX_SOUND_S + 30
"""The most EEG in memory. No sound is longer, so older samples are of a wait, and not analysed."""


class Recorder:
    """Writes every sample to the journal, and keeps only the recent ones in memory.

    Parameters
    ----------
    amplifier : Amplifier
        The source of the EEG.
    journal : Journal
        The open journal.
    observer : Observer, optional
        Is given each chunk of EEG.

    Attributes
    ----------
    latest_s : float
        The time of the newest sample, on the session's clock.
    received : int
        How many samples have arrived.
    timeline : Timeline
        The sampling rate and the gaps, as fitted from the timestamps.
    """

    def __init__(
        self, amplifier: Amplifier, journal: Journal, observer: Observer | None = None
    ) -> None:
        self.latest_s = -np.inf
        self.received = 0
        self.timeline = Timeline(amplifier.rate_hz)
        self._amplifier = amplifier
        self._journal = journal
        self._observer = observer or Observer()
        self._buffer: deque[FloatArray] = deque()
        self._buffer_start = 0  # How many samples arrived before the buffer's first.
        self._journalled_gaps = 0

    def pull(self, now_s: float) -> bool:
        """Record the samples that have arrived, and return whether there were any."""
        chunk = self._amplifier.read(now_s)
        if not chunk.stamps_s.size:
            return False
        self.timeline.add(chunk.stamps_s, chunk.clock_offset_s)
        self._buffer.append(chunk.samples_uv)
        self.latest_s = float(chunk.stamps_s[-1]) + chunk.clock_offset_s
        self.received += chunk.stamps_s.size
        oldest_needed = self.received - _BUFFER_S * self._amplifier.rate_hz
        while self._buffer_start + self._buffer[0].shape[1] < oldest_needed:
            self._buffer_start += self._buffer.popleft().shape[1]
        self._journal.add_chunk(chunk)  # Last, as it may raise, and the timeline must keep in step.
        self._observer.received(chunk.samples_uv, self._amplifier.channels, self._amplifier.rate_hz)
        return True

    def finish_event(
        self, step: Step, onset_s: float, *, force: bool
    ) -> tuple[Recording, Event] | None:
        """Find a step's place in the EEG, and write it to the journal as an event.

        Parameters
        ----------
        step : Step
            The step that was played.
        onset_s : float
            When it really began, on the session's clock.
        force : bool
            Whether to place it with the samples that there are, rather than wait for the rest.

        Returns
        -------
        tuple of (Recording, Event) or None
            An excerpt of the EEG that holds the event, and the event. It is ``None`` until the
            event's samples have arrived.
        """
        event = self.timeline.place(step.label, onset_s, step.duration_s, force=force)
        if event is None:
            return None
        gaps, first = self.timeline.gaps, self._buffer_start
        for gap in gaps[self._journalled_gaps :]:
            self._journal.add_gap(gap)
        self._journalled_gaps = len(gaps)
        pulses = [
            event.inner(pulse.label, pulse.onset_s, pulse.duration_s)
            for pulse in step.pulse_steps
            if pulse.end_s <= step.duration_s
        ]
        # The pulses go first, so that a journal that is cut short has no trial without them.
        for placed in (*pulses, event):
            self._journal.add_event(placed)

        samples_uv = np.hstack(self._buffer)
        excerpt = Recording(
            fill_gaps(samples_uv, gaps, first),
            self._amplifier.channels,
            event.rate_hz,
            (*gap_events(gaps, event.rate_hz), *pulses),
            first_sample=first + sum(gap.length for gap in gaps if gap.index <= first),
        )
        self._buffer_start = max(first, self.timeline.placed - round(_OVERLAP_S * event.rate_hz))
        self._buffer = deque([samples_uv[:, self._buffer_start - first :].copy()])
        return excerpt, event


def check_disk_space(
    paths: SessionPaths, channel_count: int, rate_hz: float, duration_s: float
) -> None:
    """Refuse a data folder that cannot be written to, or has too little room for a session.

    Parameters
    ----------
    paths : SessionPaths
        Where the session will be saved.
    channel_count : int
        The amplifier's channels.
    rate_hz : float
        Its sampling rate.
    duration_s : float
        The session's length, or 0 if that is not known.
    """
    files = (
        paths.root / "participants.tsv",
        paths.journal,
        paths.recording,
        paths.report,
        paths.decoder,
        paths.transcript,
    )
    for folder in dict.fromkeys(nearest_existing(file.parent).path for file in files):
        try:
            tempfile.TemporaryFile(dir=folder, prefix=".").close()
        except OSError as error:
            raise _unwritable_error(folder, error) from error
    duration_s = duration_s or _MIN_OPEN_ENDED_S
    needed_bytes = session_bytes(channel_count, rate_hz, duration_s)
    free_bytes = nearest_existing(paths.journal.parent).free_bytes
    if free_bytes < needed_bytes:
        raise InputError(
            f"The disk of {paths.root} is too full: it has {free_bytes / 1e6:,.1f} MB free, and "
            f"{duration_s / 60:.1f} minutes of this EEG take {needed_bytes / 1e6:,.1f} MB.",
            Message("Free some space, or choose another disk with {}.", Option.DATA),
        )


@dataclass
class OpenSession:
    """A session that is being recorded. The caller sets what is to be saved with it.

    Attributes
    ----------
    journal : Journal
        The open journal.
    notes : list of str
        The session's warnings.
    stopped : str or None
        Why it ended early, if it did.
    """

    journal: Journal
    notes: list[str] = field(default_factory=list)
    stopped: str | None = None


@contextmanager
def saved_session(
    paths: SessionPaths, participant: Participant, provenance: Provenance, channels: Sequence[str]
) -> Iterator[OpenSession]:
    """Lock a session and open its journal. On any exit, close it and write the BIDS files.

    A session in which no EEG arrived leaves no journal and no recording.

    Parameters
    ----------
    paths : SessionPaths
        Where to save.
    participant : Participant
        Is added to ``participants.tsv``.
    provenance : Provenance
        The session's settings, which head the journal.
    channels : sequence of str
        The amplifier's channels.

    Raises
    ------
    InputError
        If the journal cannot be created.
    DiskError
        If the disk fails later. It says how to recover the recording.
    """
    with ExitStack() as lock:
        try:
            lock.enter_context(lock_new_session(paths))
            enrol(paths.root, participant)
            session = OpenSession(_open_journal(paths, provenance, channels))
        except OSError as error:
            raise _unwritable_error(paths.root, error) from error
        try:
            yield session
        except BaseException as error:
            reason = error.message if isinstance(error, BciAttentionError) else PROGRAM_FAILED
            session.stopped = session.stopped or reason
            raise
        finally:
            _save(paths, session)


def _open_journal(paths: SessionPaths, provenance: Provenance, channels: Sequence[str]) -> Journal:
    try:
        return Journal(paths.journal, provenance, channels)
    except FileExistsError:
        raise  # The file is another session's, and must not be removed.
    except OSError:
        with suppress(OSError):
            paths.journal.unlink()
        raise


def _save(paths: SessionPaths, session: OpenSession) -> None:
    session.journal.close(session.notes, session.stopped)
    if session.journal.failure:
        raise _unsaved_error(paths, session.journal.failure)
    try:
        if journalled := read_journal(paths.journal):
            write_session(paths, journalled)
        else:
            paths.journal.unlink()
    except OSError as error:
        raise _unsaved_error(paths, describe_os_error(error)) from error


def _unwritable_error(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder} cannot be written to: {describe_os_error(error)}.",
        Message("Choose another folder with {}.", Option.DATA),
    )


def _unsaved_error(paths: SessionPaths, cause: str) -> DiskError:
    return DiskError(
        f"The disk of {paths.root} could not be written: {cause}. What was recorded is in "
        f"{paths.journal}.",
        "Once the disk has room and can be written, the next command on this folder recovers it.",
    )
