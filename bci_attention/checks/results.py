"""The results of the set-up checks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

from bci_attention.errors import BciAttentionError, DeviceError, InputError


@dataclass(frozen=True)
class CheckItem:
    """The result of one check.

    Attributes
    ----------
    topic : str
        What was checked, such as ``"sound"`` or ``"rate"``.
    status : {"ok", "problem", "skipped"}
    text : str
        What was found. It is a `Message` if it names an option.
    remedy : str
        What to do about it, likewise, or an empty string.
    figures : mapping
        The values behind the text, for programs to read.
    """

    topic: str
    status: Literal["ok", "problem", "skipped"]
    text: str
    remedy: str = ""
    figures: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_error(cls, topic: str, error: BciAttentionError) -> Self:
        """Return the problem that an error describes, with its cause and its remedy."""
        return cls(topic, "problem", error.cause_message, error.remedy_message)


@dataclass(frozen=True)
class Checkup:
    """The results of `check`.

    Attributes
    ----------
    items : tuple
        One item for each check, with its ``topic``, ``status``, ``text``, ``remedy`` and
        ``figures``.
    versions : mapping of str to str
        The versions of the software and the system, for a bug report.
    """

    items: tuple[CheckItem, ...]
    versions: Mapping[str, str]

    @property
    def ok(self) -> bool:
        """Whether nothing that was checked has a problem."""
        return all(item.status != "problem" for item in self.items)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``check --json`` prints."""
        items = [asdict(item) for item in self.items]
        return {"ok": self.ok, "items": items, "versions": dict(self.versions)}


@contextmanager
def record_failure(items: list[CheckItem], topic: str) -> Iterator[None]:
    """Append any failure in the block to ``items`` as a problem, so that the other checks go on.

    An `InputError` is raised as usual, since it is the caller's mistake and not the set-up's.
    """
    try:
        yield
    except InputError:
        raise
    except DeviceError as error:
        items.append(CheckItem.from_error(topic, error))
    except Exception as error:  # noqa: BLE001 - drivers raise a bare Exception
        remedy = "Try again. If it stays, report it with the output of `check --json`."
        items.append(CheckItem(topic, "problem", f"The check itself failed: {error!r}.", remedy))
