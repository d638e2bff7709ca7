"""Objective audiometry: hearing thresholds from the ASSRs to several tones at once.

Each tone is one carrier in one ear, with a modulator of its own. At every sound level, each tone
gets a sequential test. Its threshold is the lowest level with a response. The stimuli and the
published method, which is multiple MSC under a fixed stopping rule, follow Zanotelli (2011).
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Final, Literal

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import is_scalp, pick_channels
from bci_attention.eeg.montage import Montage
from bci_attention.eeg.recording import USABLE_BANDWIDTH, Event, Recording
from bci_attention.eeg.windows import count_windows, cut_windows
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import sweep_level_db
from bci_attention.protocol.paradigm import AudiometryTone, Paradigm

if TYPE_CHECKING:
    from bci_attention.detection.sequential.procedure import SequentialTest

_PUBLISHED_BAND_HZ: Final = (65, 100)
"""The passband of the published method's second-order Butterworth filter."""
_PUBLISHED_REJECT_UV: Final = 15
"""The published method rejects a window that exceeds this, once filtered."""
_MIN_USED_SHARE: Final = 0.8
"""A test that could use less than this share of its windows has not ruled out a response."""

Finding = Literal["response", "none", "undecided"]


@dataclass(frozen=True)
class ToneResult:
    """The result of one tone's sequential test at one level.

    Attributes
    ----------
    tone : TestTone
    level_db : float
        The tone's level, in dB SPL.
    finding : {"response", "none", "undecided"}
    p_value : float
        Of the whole sequential test, to six significant figures.
    seconds : float
        The length of sound that led to the finding, counting rejected windows.
    rejected : int
        The number of windows that were rejected.
    """

    tone: AudiometryTone
    level_db: float
    finding: Finding
    p_value: float
    seconds: float
    rejected: int


class Audiometer:
    """Runs an audiometry's sequential tests, in the same way live and from a file.

    Sweeps are added in order. Each is cut into windows from its own onset, so that drift between
    the clocks of the sound and the amplifier does not add up.

    Parameters
    ----------
    paradigm : Paradigm
    channels : sequence of str
        The channels of the recordings that will be added.
    rate_hz : float
        Their nominal sampling rate.
    source : str
        The name of the file or the stream, for messages.
    excluded : collection of str
        Channels that are used only if the paradigm names them.

    Attributes
    ----------
    channels : tuple of str
        The channels that are tested.
    plan : SequentialPlan
        The stopping rule and the significance level, which all the tests share.
    notes : list of str
        Warnings that the caller wants kept with the results.

    Raises
    ------
    InputError
        If the tones cannot be tested on these channels or at this rate.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        channels: Sequence[str],
        rate_hz: float,
        source: str,
        excluded: Collection[str] = (),
    ) -> None:
        # Every analysis imports this module, but only an audiometry needs the sequential tests.
        from bci_attention.detection.sequential.procedure import (
            SequentialTest,
            make_filter_bank,
            plan_sequential_test,
        )
        from bci_attention.detection.sequential.rules import published_rule

        settings, analysis = paradigm.audiometry, paradigm.analysis
        wanted = analysis.filter_channels
        self._montage = Montage(channels, analysis.reference, wanted, source, excluded=excluded)
        names = self._montage.channels
        usable = [name for name in names if is_scalp(name) and name not in excluded]
        if not (wanted or usable):
            raise InputError(
                f"{source} has no usable electrode with a standard name.",
                Message("Name them with {}.", Option.LABELS),
            )
        self._rows = pick_channels(names, wanted or usable, source, Option.CHANNELS)
        self.channels = tuple(names[row] for row in self._rows)
        self.notes: list[str] = []

        self._window_s = analysis.window_s
        self._tones = settings.tones(self._window_s)
        self._modulators_hz = tuple(tone.modulator_hz for tone in self._tones)
        self._published = settings.method != "default"
        self._check_rate(rate_hz, source)
        self._filter_bank_at = lru_cache(maxsize=1)(
            lambda rate_hz: make_filter_bank(self._modulators_hz, rate_hz, self._window_s)
        )
        self._filter_bank_at(rate_hz)  # What cannot be measured is refused before any sound.

        self.plan = plan_sequential_test(
            published_rule(settings.windows) if self._published else settings.windows,
            self.channels,
            "multiple-msc" if self._published else "default",
            alpha=settings.error_rate,
            corrected=settings.method != "uncorrected",
        )
        self._new_test: Callable[[], SequentialTest] = lambda: SequentialTest(self.plan)
        self._tests_by_level: dict[float, list[SequentialTest]] = {}

    def _check_rate(self, rate_hz: float, source: str) -> None:
        highest_hz = max(self._modulators_hz)
        if self._published:
            highest_hz = max(highest_hz, _PUBLISHED_BAND_HZ[1])
        if highest_hz >= USABLE_BANDWIDTH * rate_hz:
            raise InputError(
                f"{source} has {rate_hz:g} samples a second, too few for {highest_hz:.2f} Hz.",
                "Record faster, or lower the modulators.",
            )

    def add(self, recording: Recording, event: Event) -> tuple[()]:
        """Add a finished sweep's windows to the tests at its level. Other events are ignored.

        Returns
        -------
        tuple
            The trials that the event completes, of which an audiometry has none.
        """
        level_db = sweep_level_db(event.label)
        n_windows = count_windows(event.duration_s, self._window_s)
        if level_db is None or not n_windows or self.settled(level_db):
            return ()
        if level_db not in self._tests_by_level:
            self._tests_by_level[level_db] = [self._new_test() for _ in self._tones]
        sweep = self._montage.apply(recording).of_event(event, self._rows)
        windows = cut_windows(
            sweep, event, range(len(self._rows)), self._window_s, self._modulators_hz
        )
        filter_bank = self._filter_bank_at(event.rate_hz)
        for samples_uv, start_s, broken in zip(
            windows.samples_uv, windows.starts_s, windows.broken, strict=True
        ):
            accepted_uv = None if broken else self._preprocess(samples_uv, event.rate_hz)
            bins = None if accepted_uv is None else filter_bank.measure(accepted_uv, start_s)
            for index, test in enumerate(self._tests_by_level[level_db]):
                test.add(None if bins is None else bins[index])
        return ()

    def _preprocess(self, samples_uv: FloatArray, rate_hz: float) -> FloatArray | None:
        """Filter a window as published, and return None if it is rejected.

        The default method does neither, as it weights each window by its noise.
        """
        if not self._published:
            return samples_uv
        # scipy.signal is slow to import, and the default method does without it.
        from scipy import signal

        sos = signal.butter(2, _PUBLISHED_BAND_HZ, "bandpass", fs=rate_hz, output="sos")
        filtered_uv = np.asarray(signal.sosfiltfilt(sos, samples_uv))
        return None if np.abs(filtered_uv).max() > _PUBLISHED_REJECT_UV else filtered_uv

    def settled(self, level_db: float) -> bool:
        """Return whether every tone's test has ended at a level."""
        tests = self._tests_by_level.get(level_db, ())
        return bool(tests) and all(test.verdict != "open" for test in tests)

    @property
    def results(self) -> tuple[ToneResult, ...]:
        """Each tone's result at each level that has been played."""
        return tuple(
            ToneResult(
                tone,
                level_db,
                self._finding(test),
                p_value=float(f"{test.p_value:.6g}"),
                seconds=test.windows_seen * self._window_s,
                rejected=test.windows_seen - test.windows,
            )
            for level_db, tests in self._tests_by_level.items()
            for tone, test in zip(self._tones, tests, strict=True)
        )

    def _finding(self, test: SequentialTest) -> Finding:
        if test.verdict != "open":
            return test.verdict
        last = self.plan.rule.last
        if test.windows_seen >= last and test.windows >= _MIN_USED_SHARE * last:
            return "none"
        return "undecided"


@dataclass(frozen=True)
class Threshold:
    """The hearing threshold of one ear at one carrier frequency.

    Attributes
    ----------
    ear : str
        ``"left"`` or ``"right"``.
    carrier_hz, modulator_hz : float
        The tone.
    level_db : float or None
        The lowest level with a response, in dB SPL. None if no level had one.
    silent_db : float or None
        The highest level below that one, or of all, that was shown to have no response.
    doubtful : bool
        Whether a louder level had no response, so that this one may be a false positive.
    """

    ear: str
    carrier_hz: float
    modulator_hz: float
    level_db: float | None
    silent_db: float | None
    doubtful: bool


def find_thresholds(results: Sequence[ToneResult]) -> tuple[Threshold, ...]:
    """Return each tone's threshold, from its results at every level."""
    thresholds = []
    for tone in dict.fromkeys(result.tone for result in results):
        of_tone = [result for result in results if result.tone == tone]
        present_db = [result.level_db for result in of_tone if result.finding == "response"]
        absent_db = [result.level_db for result in of_tone if result.finding == "none"]
        lowest_db = min(present_db, default=None)
        below_db = [level for level in absent_db if lowest_db is None or level < lowest_db]
        doubtful = len(below_db) < len(absent_db)
        thresholds.append(Threshold(*tone, lowest_db, max(below_db, default=None), doubtful))
    return tuple(thresholds)
