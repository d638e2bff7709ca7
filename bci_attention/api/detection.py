"""`detect`: testing recordings for an auditory steady-state response (ASSR)."""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

from bci_attention.analysis.batch import Notes
from bci_attention.analysis.detection.inputs import BatchRequest, map_detection_inputs
from bci_attention.analysis.detection.request import DetectionRequest
from bci_attention.analysis.detection.results import (
    Detected,
    check_sequential,
    detect_in_sequence,
    detect_once,
)
from bci_attention.api.arguments import (
    FileArguments,
    Frequencies,
    PathOrRaw,
    StrPath,
    parse_frequencies,
    parse_path,
    read_options,
)
from bci_attention.api.recordings import recover_sessions
from bci_attention.detection.detectors import RECORDS
from bci_attention.detection.sequential.rules import Rule, parse_rule
from bci_attention.messages import Option
from bci_attention.session.observer import Observer


def detect(
    path: PathOrRaw,
    *,
    frequencies_hz: Frequencies | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    trials: str | int | None = None,
    channels: str | Sequence[str] | None = None,
    bipolar: bool = False,
    detector: str = "default",
    critical: str | None = None,
    order: int | None = None,
    harmonics: int = 1,
    window_s: float | None = None,
    neighbours: int | None = None,
    resample: bool = False,
    alpha: float = 0.05,
    records: int = RECORDS,
    sequential: bool = False,
    rule: str | Sequence[int] | None = None,
    corrected: bool = True,
    seed: int = 0,
    paradigm: StrPath | None = None,
    observer: Observer | None = None,
    **file: Unpack[FileArguments],
) -> Detected:
    """Test a recording, or each in a folder, for a steady-state response at each frequency.

    Parameters
    ----------
    path : path-like or mne.io.Raw
        A recording or a folder, as for `analyze`.
    frequencies_hz : float, str or sequence of float, optional
        The modulation frequencies to test, in Hz. By default a session of ours is tested at what
        it played: in its calibration or an audiometry's loudest level, unless times are given.
    start_s, stop_s : float, optional
        The times to test between, in seconds from the first sample or, with ``trials``, from each
        event. By default the whole recording, or the whole of each event, is tested.
    trials : str or int, optional
        The name or code of the events to test together.
    channels : str or sequence of str, optional
        The channels to use. By default they are all good scalp electrodes or, if no channel has a
        standard name, all EEG.
    bipolar : bool, default False
        Whether to use every bipolar derivation of those electrodes.
    detector : str, default "default"
        ``"default"``, ``"hotelling"``, or ``"msc"``, ``"csm"`` or ``"f"``, alone or after
        ``multiple-``, ``mean-`` or ``geometric-``.
    critical : str, optional
        The source of a published detector's critical value: ``"exact"``, ``"independent"``,
        ``"cholesky-time"``, ``"cholesky-frequency"`` or ``"var"``. By default it is exact where
        the distribution is known, and otherwise cholesky-frequency.
    order : int, optional
        The order of the autoregression for ``critical="var"``. By default it is chosen.
    harmonics : int, default 1
        How many multiples of each frequency to combine by Fisher's method, counting itself.
    window_s : float, optional
        The length of a window in seconds, about 1 by default.
    neighbours : int, optional
        The bins from which an F test estimates the noise, 16 by default.
    resample : bool, default False
        Whether to resample each window to hold a prime number of cycles.
    alpha : float, default 0.05
        The false-positive rate allowed at each frequency.
    records : int, default 100,000
        How many records of noise to simulate for a critical value.
    sequential : bool, default False
        Whether to test as the windows come, and stop once a response is decided.
    rule : str or sequence of int, optional
        When a sequential test looks: at how many windows first, after how many more, at how many
        last, and how many positive tests in a row it needs. It implies ``sequential``.
    corrected : bool, default True
        Whether a sequential test's level allows for its repeated looks. False implies
        ``sequential``, and gives the published rule with its many false positives.
    seed : int, default 0
        Fixes whatever is simulated.
    paradigm : str or path-like, optional
        A paradigm that says what was played, in place of each recording's own.
    observer : Observer, optional
        Is given each warning. Nothing is printed otherwise.
    **file
        How to read the recordings: the file arguments of `inspect`.

    Returns
    -------
    Detected
        A result for each recording and frequency.

    Raises
    ------
    InputError
        If an argument is out of range or does not go with another, or no recording can be tested.
    """
    request = BatchRequest(
        parse_tested_frequencies(frequencies_hz),
        partial(
            DetectionRequest,
            start_s=start_s,
            stop_s=stop_s,
            event=None if trials is None else str(trials),
            detector=detector.lower(),
            critical=critical and critical.lower(),
            order=order,
            harmonics=harmonics,
            window_s=window_s,
            neighbours=neighbours,
            resample=resample,
            bipolar=bipolar,
            alpha=alpha,
            records=records,
            seed=seed,
        ),
    )
    checked = request.check()
    observer = observer or Observer()
    notes = Notes(observer.note, once=True)
    if sequential or rule is not None or not corrected:
        check_sequential(checked)
        test = partial(detect_in_sequence, _parse_rule(rule), corrected, notes.warn)
    else:
        test = partial(detect_once, notes.warn)
    options = read_options(file, paradigm=paradigm, channels=channels)
    recordings = parse_path(path)
    recover_sessions(recordings, observer)
    by_recording = map_detection_inputs(test, [recordings], options, request, notes.warn)
    results = tuple(result for results in by_recording for result in results)
    return Detected(results, tuple(notes.texts))


def parse_tested_frequencies(frequencies_hz: Frequencies | None) -> tuple[float, ...] | None:
    """Return the frequencies to test, or None if each recording's own are meant."""
    if frequencies_hz is None:
        return None
    return parse_frequencies(Option.FREQUENCIES, frequencies_hz)


def _parse_rule(rule: str | Sequence[int] | None) -> Rule | None:
    if rule is None:
        return None
    return parse_rule(rule if isinstance(rule, str) else ",".join(map(str, rule)))
