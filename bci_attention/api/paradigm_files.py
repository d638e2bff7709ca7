"""The paradigms that come with the package."""

from pathlib import Path

from bci_attention.storage.paradigms import shipped_paradigms


def paradigms() -> dict[str, Path]:
    """Return each shipped paradigm's file, by name. Copy one to make your own."""
    return shipped_paradigms()
