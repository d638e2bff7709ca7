"""Remedies name the command line's options. On the page they should name its fields."""

import re
from typing import Final

_FIELDS: Final = {
    "--decoder matched": "“Use only the matched decoder”",
    "--simulate or --replay, which need": "the simulated listener, who needs",
    "It is left out with --simulate or --replay. Add --device or --ears": "It is left out for "
    "the simulated listener, unless a sound device is chosen",
    "Add --ears for a spoken left and right test": "Use “Left and right” on this page",
    "Wire the sound back, and give --loopback or --loopback-input, to time it": "It "
    "needs a cable, and the command line",
    "Add --network": "Have the console started with --network",
    "add --network": "have the console started with --network",
    "Give --stream one of these": "Under Set-up, search and choose one of these",
    "Give --stream as": "Under Set-up, search and choose",
    "Give --device as": "Under Set-up, search and choose",
    "--channels": "“Electrodes” under Set-up",
    "--labels": "“Channel names” under Set-up",
    "--unit": "“Unit” under Set-up",
    "--device": "“Sound device” under Set-up",
    "Leave out --resume": "Start afresh",
    "Type /again": "Press “Ask again”",
    "when you resume it": "when you press “Go on”",
}
_FIELD: Final = re.compile("|".join(rf"{re.escape(words)}(?![\w-])" for words in _FIELDS))


def for_the_page(message: str) -> str:
    """Return a message for someone who has no command line."""
    message = re.sub(r"`bci-attention level[^`]*`", "“Level calibration” under Checks", message)
    message = re.sub(r"run with `--set ([^`]*)`", r"have a paradigm made with \1", message)
    return _FIELD.sub(lambda found: _FIELDS[found[0]], message)
