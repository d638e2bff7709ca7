"""What the checks found."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

from bci_attention.errors import BciAttentionError, DeviceError, InputError


@dataclass(frozen=True)
class Item:
    """One finding. ``figures`` holds what its text says, for programs."""

    topic: str
    status: Literal["ok", "problem", "skipped"]
    text: str
    remedy: str = ""
    figures: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_error(cls, topic: str, error: BciAttentionError) -> Self:
        """Return a problem from a message, whose first sentence is the cause."""
        cause, *remedy = re.split(r"(?<=\.) (?=[A-Z])", str(error), maxsplit=1)
        return cls(topic, "problem", cause, "".join(remedy))


@dataclass(frozen=True)
class Checkup:
    """Every finding, and the versions that a bug report needs."""

    items: tuple[Item, ...]
    versions: Mapping[str, str]

    @property
    def ok(self) -> bool:
        """Whether nothing that was checked has a problem."""
        return all(item.status != "problem" for item in self.items)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object."""
        items = [asdict(item) for item in self.items]
        return {"ok": self.ok, "items": items, "versions": dict(self.versions)}


@contextmanager
def guarded(items: list[Item], topic: str) -> Iterator[None]:
    """Make a failure in the block one more item, so that the other checks go on."""
    try:
        yield
    except InputError:
        raise
    except DeviceError as error:
        items.append(Item.of_error(topic, error))
    except Exception as error:  # noqa: BLE001 - drivers raise a bare Exception
        remedy = "Try again. If it stays, report it with the output of `check --json`."
        items.append(Item(topic, "problem", f"The check itself failed: {error!r}.", remedy))
