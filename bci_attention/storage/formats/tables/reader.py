"""Opens a recording that was saved as text."""

import re
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.storage.formats.contents import (
    MAX_CHANNELS,
    Contents,
    Hints,
)
from bci_attention.storage.formats.tables import clocks
from bci_attention.storage.formats.tables.head import MAX_COLUMNS, Head, read_head
from bci_attention.storage.formats.tables.lines import TRANSPOSE, LongLineError
from bci_attention.storage.formats.tables.plain import plan_plain
from bci_attention.storage.formats.tables.plan import Plan
from bci_attention.storage.formats.tables.recorders import plan_recorder
from bci_attention.storage.formats.tables.table import Table
from bci_attention.storage.formats.tables.vetting import check_commas, holds_signals, is_list

_NUMBERS_ALONE: Final = re.compile(rb'[-+\d.,;eE\s"\0]{900}$')


def looks_like_recording(path: Path) -> bool:
    """Return whether a file starts as a recording does, even one that will be refused."""
    try:
        head = read_head(path)
    except LongLineError as error:
        return bool(_NUMBERS_ALONE.search(error.start))
    except InputError:
        return False
    try:
        if head.width > MAX_COLUMNS or plan_recorder(head):
            return True
        return holds_signals(head, plan_plain(head, Hints(), from_head_alone=True))
    except InputError:
        return not is_list(head)


def read_table_file(path: Path, hints: Hints) -> Contents:
    """Parse the whole file, once, and park its samples where they can be read in any order."""
    head = read_head(path)
    plan = _plan(head, hints)
    try:
        table = Table(head, plan)
    except OSError as error:
        raise InputError(
            f"The samples of {path} cannot be kept in the folder for temporary files: "
            f"{error.strerror}. Make room there, or export the recording as EDF or BDF."
        ) from error
    count = table.spool.count
    if count < 2 or (count < len(plan.channels) and not (head.names and plan.time is not None)):
        raise InputError(
            f"{path} has too few rows for a recording: {count:,}, with {head.width:,} columns. "
            f"{TRANSPOSE} Otherwise give the whole file."
        )
    assumed = list(plan.assumed)
    stamps_s = _stamps_s(table, hints.rate_hz or plan.rate_hz, assumed)
    rate_hz = hints.rate_hz or plan.rate_hz
    if not rate_hz and stamps_s is not None:
        rate_hz = 1 / clocks.usual_step(stamps_s)
    counter = clocks.even_counter(np.frombuffer(table.counts))
    if table.counts and counter is None:
        assumed.append("The column that counts the samples does not step evenly, and is left out.")
    channels, read = table.signals()
    markers = table.markers(rate_hz, assumed)
    return Contents(
        plan.format,
        channels,
        count,
        read,
        plan.rate_hz,
        markers,
        stamps_s,
        counter=counter,
        assumed=tuple(assumed),
        warnings=tuple(table.warnings),
    )


def _plan(head: Head, hints: Hints) -> Plan:
    too_wide = InputError(
        f"{head.path} has {head.width:,} columns, and the limit is {MAX_CHANNELS:,} channels. "
        + TRANSPOSE
    )
    if head.width > MAX_COLUMNS:
        raise too_wide
    if is_list(head):
        raise InputError(
            f"{head.path} is a list of events or people, not a recording. Give the file of EEG."
        )
    check_commas(head)
    plan = plan_recorder(head) or plan_plain(head, hints)
    if len(plan.channels) > MAX_CHANNELS:
        raise too_wide
    if not plan.channels:
        raise InputError(f"{head.path} has no column of EEG samples. Give the file of EEG.")
    if plan.time is not None:
        clocks.check_digits(head, plan.time)
    return plan


def _stamps_s(table: Table, rate_hz: float | None, assumed: list[str]) -> FloatArray | None:
    if not table.times:
        return None
    plan, times = table.plan, np.frombuffer(table.times)
    if table.has_clock:
        clocks.pass_midnights(times)
    step = clocks.usual_step(times)
    if step <= 0:
        raise InputError(f"The timestamps in {table.head.path} do not rise. {clocks.AS_RECORDED}")
    unit_s = 1.0 if table.has_clock else plan.time_unit_s or clocks.unix_unit_s(times[:1])
    if not unit_s:
        if step == 1 and abs((rate_hz or 0) / 1000 - 1) > 0.02:
            assumed.append(
                "The time column goes up in ones, and is taken to count the samples. "
                "If it is in milliseconds, give --rate 1000."
            )
            table.counts = table.times
            return None
        unit = clocks.guess_unit(step, rate_hz)
        unit_s = clocks.UNITS_S[unit]
        assumed.append(
            f"The time column is taken to be in {unit}, which gives about "
            f"{1 / (step * unit_s):.0f} Hz (--rate)."
        )
    if plan.if_slow and step * unit_s * clocks.SLOWEST_HZ > 1:
        raise InputError(
            f"The timestamps in {table.head.path} are {step * unit_s:.2g} s apart, and EEG needs "
            f"hundreds of rows a second. {plan.if_slow}"
        )
    times *= unit_s
    return times
