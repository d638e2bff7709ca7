"""Finding the recordings that a command was pointed at, and working through them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Final, Self, TypeVar

from bci_attention.dataset.provenance import Provenance, is_real, read_provenance
from bci_attention.dataset.recordings import SavedRecording, read_recording
from bci_attention.errors import InputError
from bci_attention.io.options import FileOptions
from bci_attention.io.readers import find_recordings, identify_participant
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.design import Design, Settings, build_paradigm, flatten_settings
from bci_attention.protocol.events import SIDES
from bci_attention.protocol.paradigm import MAX_WINDOWS, Paradigm

_MAX_FAILURES_LISTED: Final = 10
_MODULATOR_TOLERANCE_HZ: Final = 0.005
"""Modulators are printed to two decimals, so a smaller difference would not show."""
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class ReadOptions:
    """How the user wants recordings read, where that differs from what they say themselves.

    Attributes
    ----------
    overrides : Settings
        Paradigm settings to change, by dotted key.
    design : Design or None
        A paradigm file to use in place of each recording's own.
    file : FileOptions
        How to open the files.
    """

    overrides: Settings
    design: Design | None = None
    file: FileOptions = field(default_factory=FileOptions)

    def paradigm_of(self, provenance: Provenance | None) -> Paradigm:
        """Return the user's paradigm, else the recording's, else the published one."""
        base = provenance.paradigm if provenance else Paradigm()
        if self.design:
            conditions = {condition.name: condition for condition in self.design.conditions}
            recorded = provenance.condition if provenance else None
            base = conditions.get(recorded, self.design.conditions[0]).paradigm
        try:
            return build_paradigm({**flatten_settings(base.model_dump()), **self.overrides})
        except InputError as error:
            raise error.with_context("In the options given, ") from error

    def for_batch(self, count: int, warn: Callable[[str], None]) -> Self:
        """Return the options for a batch of ``count`` recordings, and warn of any surprises."""
        if count > 1 and self.file.events and Path(self.file.events).is_file():
            warn(f"The events in {self.file.events} are used for all {count} recordings.")
        paradigm = self.paradigm_of(None)
        for side, read_hz in zip(SIDES, paradigm.modulators_hz, strict=True):
            typed_hz = self.overrides.get(f"{side}.modulator_hz")
            if typed_hz is not None and abs(typed_hz - read_hz) > _MODULATOR_TOLERANCE_HZ:
                warn(
                    Message(
                        "{}.modulator_hz {:g} is read as {:.2f} Hz, which is what our "
                        "sessions play for it. For exact frequencies, use {}.",
                        side,
                        typed_hz,
                        read_hz,
                        Option.MODULATORS.set_to("LEFT,RIGHT", python="(left, right)"),
                    )
                )
        return replace(self, file=replace(self.file, in_batch=count > 1))

    def open_trials(self, path: Path) -> tuple[SavedRecording, Paradigm]:
        """Do as `open`. By default, another lab's trials with pulses are used whole."""
        from bci_attention.tasks.registry import has_foreign_pulses

        saved, paradigm = self.open(path)
        if has_foreign_pulses(saved) and not self.design:
            whole = {"analysis.windows": MAX_WINDOWS, **self.overrides}
            paradigm = replace(self, overrides=whole).paradigm_of(None)
        return saved, paradigm

    def open(self, path: Path) -> tuple[SavedRecording, Paradigm]:
        """Return a recording and the paradigm to read it with."""
        provenance = read_provenance(path)
        paradigm = self.paradigm_of(provenance)
        if paradigm == (provenance.paradigm if provenance else Paradigm()):
            # The reader knows these frequencies, which spares `inspect` the import of a task.
            return read_recording(path, self.file), paradigm
        from bci_attention.tasks.registry import task_for

        return read_recording(path, self.file, task_for(paradigm).frequencies_hz), paradigm


class Notes:
    """Keeps each warning for the results, and passes it on to be shown at once.

    Parameters
    ----------
    show : callable
        Is given each warning as it comes.
    once : bool
        Whether to drop a warning that was given before.
    """

    def __init__(self, show: Callable[[str], None], *, once: bool = False) -> None:
        self.texts: list[str] = []
        self._show, self._once = show, once

    def warn(self, text: str) -> None:
        """Keep and show a warning."""
        if not (self._once and text in self.texts):
            self.texts.append(text)
            self._show(text)


class Batch:
    """The recordings that a command was pointed at, and the one loop over them.

    A recording that cannot be used is named in a warning and left out. Only if none can be used
    is there an error.

    Parameters
    ----------
    paths : sequence of Path
        Recordings, or folders of them.
    options : ReadOptions
        How to read them.
    warn : callable
        Is given each warning.
    pooled : bool
        Whether their results are pooled. If so each file is used once, and simulated and replayed
        sessions are left out from among real ones.

    Attributes
    ----------
    provenances : dict of Path to Provenance or None
        The recordings that have not failed. Their provenance is read only if they are pooled.
    failures : list of InputError
        Why each of the others cannot be used.
    options : ReadOptions
        How to read each of them.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        options: ReadOptions,
        warn: Callable[[str], None],
        *,
        pooled: bool = True,
    ) -> None:
        files = [file for path in paths for file in find_recordings(path)]
        self.warn = warn
        self.failures: list[InputError] = []
        self.provenances: dict[Path, Provenance | None] = dict.fromkeys(files)
        if pooled:
            distinct = {file.resolve(): file for file in files}
            self.provenances = dict.fromkeys(distinct.values())
            readable = dict(self.attempt(lambda file: (file, read_provenance(file))))
            self.provenances = _real_sessions_only(readable, warn)
            _warn_of_split_people(self.provenances, warn)
        self._is_many = len(self.provenances) > 1
        self.options = options.for_batch(len(self.provenances), warn)

    def attempt(
        self,
        work: Callable[[Path], _Result],
        run: Callable[[Callable[[Path], Any], list[Path]], Iterable[Any]] = map,
    ) -> Iterator[_Result]:
        """Yield the work on each recording, and drop those for which it raises `InputError`.

        ``run`` applies a function to the paths, as `map` does, and may do so in parallel.
        """
        paths = list(self.provenances)
        for path, outcome in zip(paths, run(partial(_result_or_error, work), paths), strict=True):
            if isinstance(outcome, InputError):
                self.failures.append(outcome)
                del self.provenances[path]
            else:
                yield outcome
        if not self.provenances:
            raise _all_failed_error(self.failures)

    def each(
        self,
        work: Callable[[Path], _Result],
        run: Callable[[Callable[[Path], Any], list[Path]], Iterable[Any]] = map,
    ) -> Iterator[_Result]:
        """Do as `attempt`, and then name every recording that has been left out."""
        yield from self.attempt(work, run)
        for failure in self.failures:
            self.warn(Message("Left out: {}", failure.message))

    def warn_of(self, path: Path, text: str) -> None:
        """Give a warning about one recording, with its name if there are several."""
        self.warn(Message("{}: {}", path.name, text) if self._is_many else text)


def distinct_names(people: Iterable[tuple[Path, str]]) -> dict[tuple[Path, str], str]:
    """Return a name for each (dataset, label). Two datasets may give two people one label."""
    names: dict[tuple[Path, str], str] = {}
    for dataset, label in dict.fromkeys(people):
        is_taken = label in names.values()
        names[dataset, label] = f"{label} ({len(names) + 1})" if is_taken else label
    return names


def _result_or_error(work: Callable[[Path], _Result], path: Path) -> _Result | InputError:
    try:
        return work(path)
    except InputError as error:
        return error


def _all_failed_error(failures: Sequence[InputError]) -> InputError:
    """Return the one error for a set of recordings of which none can be used."""
    if len(failures) == 1:
        return failures[0]
    lines: list[str] = [f"None of the {len(failures)} recordings can be used."]
    lines += (failure.message for failure in failures[:_MAX_FAILURES_LISTED])
    if len(failures) > _MAX_FAILURES_LISTED:
        lines.append(f"And {len(failures) - _MAX_FAILURES_LISTED} more.")
    return InputError(Message.joined("\n  ", lines))


def _warn_of_split_people(paths: Iterable[Path], warn: Callable[[str], None]) -> None:
    """Warn if files whose names say that they are one person's will count as several people."""
    labels = Counter(
        (person.parent, found[1])
        for person, _ in set(map(identify_participant, paths))
        if (found := re.match(r"(sub-[^_]+)_", person.name))
    )
    if shared := sorted({label for (_, label), count in labels.items() if count > 1}):
        warn(
            f"Each file outside BIDS counts as one person, though several are named {shared[0]}. "
            f"If those are one person's, put them in a folder called {shared[0]}."
        )


def _real_sessions_only(
    provenances: dict[Path, Provenance | None], warn: Callable[[str], None]
) -> dict[Path, Provenance | None]:
    """Keep simulated and replayed sessions out of real people's pooled scores."""
    real = {
        file: provenance for file, provenance in provenances.items() if is_real(file, provenance)
    }
    if real and len(real) < len(provenances):
        left_out = listed(file.name for file in provenances if file not in real)
        warn(f"Left out, as simulated or replayed among real sessions: {left_out}.")
    return real or provenances
