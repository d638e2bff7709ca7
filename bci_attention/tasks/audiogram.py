"""The former home of `Audiogram`, which is in `bci_attention.tasks.audiometry`."""

from bci_attention.tasks.audiometry import Audiogram

__all__ = ["Audiogram"]
