"""The one family of exceptions. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class BciAttentionError(Exception):
    """Something that the user can put right."""


class InputError(BciAttentionError):
    """A file, setting or argument cannot be used."""


class DeviceError(BciAttentionError):
    """The sound device or the amplifier cannot be used."""


def listed(names: Iterable[object], conjunction: str = "and") -> str:
    """Join names as a sentence does: ``A, B and C``."""
    words = [str(name) for name in names]
    if len(words) <= 1:
        return words[0] if words else "none"
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def choices(typed: str, known: Iterable[str]) -> str:
    """Return the remedy for a name that is not among the known ones."""
    names = list(known)
    close = get_close_matches(typed, names, n=1)
    if len(names) == 1:
        return f"Did you mean {names[0]}?"
    guess = f"Did you mean {close[0]}? " if close else ""
    return f"{guess}Choose from {listed(names, 'or')}."
