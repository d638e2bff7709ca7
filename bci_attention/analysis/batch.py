"""Finding the recordings that a command was pointed at, and opening each as the user wants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Final, Self

from bci_attention.dataset.provenance import Provenance, read_provenance
from bci_attention.dataset.recordings import SavedRecording, read_recording
from bci_attention.errors import InputError
from bci_attention.io.options import FileOptions
from bci_attention.io.readers import find_recordings
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.design import Design, Settings, build_paradigm, flatten
from bci_attention.protocol.events import SIDES
from bci_attention.protocol.paradigm import Paradigm

_MOST_LISTED: Final = 10


@dataclass(frozen=True)
class ReadOptions:
    """How the user wants recordings read, where that differs from what they say themselves."""

    overrides: Settings
    design: Design | None = None
    file: FileOptions = field(default_factory=FileOptions)

    def paradigm_of(self, provenance: Provenance | None) -> Paradigm:
        """Return the user's paradigm, else the recording's, else the published one."""
        base = provenance.paradigm if provenance else Paradigm()
        if self.design:
            named = {condition.name: condition for condition in self.design.conditions}
            own = provenance.condition if provenance else None
            base = named.get(own, self.design.conditions[0]).paradigm
        try:
            return build_paradigm({**flatten(base.model_dump()), **self.overrides})
        except InputError as error:
            raise InputError(f"In the options given, {error}") from error

    def for_many(self, count: int, warn: Callable[[str], None]) -> Self:
        """Return the reading of so many recordings, with a warning of what may surprise."""
        if count > 1 and self.file.events and Path(self.file.events).is_file():
            warn(f"The events in {self.file.events} are used for all {count} recordings.")
        paradigm = self.paradigm_of(None)
        for side, read_hz in zip(SIDES, paradigm.modulators_hz, strict=True):
            typed_hz = self.overrides.get(f"{side}.modulator_hz")
            if typed_hz is not None and abs(typed_hz - read_hz) > 0.005:
                warn(
                    Message(
                        "{}.modulator_hz {:g} is read as {:.2f} Hz, which is what our "
                        "sessions play for it. For exact frequencies, use {} LEFT,RIGHT.",
                        side,
                        typed_hz,
                        read_hz,
                        Option.MODULATORS,
                    )
                )
        return replace(self, file=replace(self.file, one_of_many=count > 1))

    def open(self, path: Path) -> tuple[SavedRecording, Paradigm]:
        """Return a recording and the paradigm to read it with."""
        paradigm = self.paradigm_of(read_provenance(path))
        return read_recording(path, self.file, paradigm.tested_hz), paradigm


def all_failed(failures: Sequence[InputError]) -> InputError:
    """Return the one error for a set of recordings of which none can be used."""
    if len(failures) == 1:
        return failures[0]
    reasons = "".join(f"\n  {failure}" for failure in failures[:_MOST_LISTED])
    more = f"\n  And {len(failures) - _MOST_LISTED} more." * (len(failures) > _MOST_LISTED)
    return InputError(f"None of the {len(failures)} recordings can be used.{reasons}{more}")


def report_failures(
    failures: Sequence[InputError], warn: Callable[[str], None], *, used: int
) -> None:
    """Name each recording that was left out, or raise the one error if none was used."""
    if not used:
        raise all_failed(failures)
    for failure in failures:
        warn(f"Left out: {failure}")


def gather(
    paths: Sequence[Path], warn: Callable[[str], None]
) -> tuple[dict[Path, Provenance | None], list[InputError]]:
    """Return the recordings to read, each once, and why any others cannot be."""
    found = {file.resolve(): file for path in paths for file in find_recordings(path)}
    provenances, failures = {}, []
    for file in found.values():
        try:
            provenances[file] = read_provenance(file)
        except InputError as error:
            failures.append(error)
    return _without_stand_ins(provenances, warn), failures


def _without_stand_ins(
    provenances: dict[Path, Provenance | None], warn: Callable[[str], None]
) -> dict[Path, Provenance | None]:
    """Keep simulated and replayed sessions out of real people's pooled scores."""
    real = {
        file: provenance
        for file, provenance in provenances.items()
        if provenance is None or provenance.source.kind == "stream"
    }
    if real and len(real) < len(provenances):
        left_out = listed(file.name for file in provenances if file not in real)
        warn(f"Left out, as simulated or replayed among real sessions: {left_out}.")
    return real or provenances
