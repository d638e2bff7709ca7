"""The tasks by name, and which of them a paradigm or a saved recording belongs to.

To add a task, write a subclass of `Task` and list it in `TASKS`. A paradigm then chooses it with
``task = "NAME"``. Every command that reads a recording imports this module, so a task's own
module is imported only when that task is used.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Final

from bci_attention.dataset.provenance import Provenance
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.errors import InputError
from bci_attention.messages import choices
from bci_attention.protocol.events import PULSES, QUESTION
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.session.task import Task

if TYPE_CHECKING:
    from bci_attention.tasks.attention import AttentionTask

TASKS: Final = {
    "attention": "bci_attention.tasks.attention:AttentionTask",
    "audiometry": "bci_attention.tasks.audiometry:AudiometryTask",
    "questions": "bci_attention.tasks.questions.task:QuestionsTask",
}
"""Each task's class, by the name that a paradigm's ``task`` gives."""
_MARKED_PULSES_TASK: Final = "bci_attention.tasks.marked_pulses:MarkedPulsesTask"
"""It only analyses, so no paradigm can name it."""


def task_for(paradigm: Paradigm) -> Task[Any, Any]:
    """Return the task that runs a paradigm."""
    task: Task[Any, Any] = _make_task(_task_name(paradigm), paradigm)
    return task


def task_of_recording(saved: SavedRecording, paradigm: Paradigm) -> Task[Any, Any]:
    """Return the task that analyses a recording.

    A conversation is held with a paradigm of cued attention, so only its recording tells it apart.
    """
    if _task_name(paradigm) == "attention":
        return trial_task_of(saved, paradigm)
    return task_for(paradigm)


def trial_task_of(saved: SavedRecording, paradigm: Paradigm) -> "AttentionTask":
    """Return the task that finds a recording's cued trials, whatever else the recording holds."""
    recording = saved.recording
    has_speech = saved.provenance is not None and saved.provenance.language is not None
    has_question = any(
        event.label == QUESTION and event.sample < recording.count for event in recording.events
    )
    if has_speech or has_question:
        task_class = TASKS["questions"]
    else:
        task_class = _MARKED_PULSES_TASK if has_foreign_pulses(saved) else TASKS["attention"]
    task: AttentionTask = resolve_name(task_class)(paradigm)
    return task


def has_foreign_pulses(saved: SavedRecording) -> bool:
    """Return whether a recording marks its pulses, and is not one of our own sessions."""
    return not saved.provenance and any(event.label in PULSES for event in saved.recording.events)


def session_title(provenance: Provenance) -> str:
    """Return what a list of saved sessions calls one: "questions", or else its paradigm's name."""
    return "questions" if provenance.language else provenance.paradigm_name


def _task_name(paradigm: Paradigm) -> str:
    """Return the name that a paradigm gives. Without one, levels to test make an audiometry."""
    if paradigm.task:
        return paradigm.task
    return "audiometry" if paradigm.audiometry.levels_db_spl else "attention"


def _make_task(name: str, paradigm: Paradigm) -> Any:
    if name not in TASKS:
        raise InputError(f"There is no task {name}.", choices(name, TASKS))
    return resolve_name(TASKS[name])(paradigm)
