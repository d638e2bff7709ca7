"""Attention to one of two streams, in another lab's recording that marks every stimulus.

Such a recording has ``listen/*`` and ``pulse/*`` events. Its pulses may come at any times, and it
needs no tones, no calibration and no standard electrode names. It is analysed, and never played.
"""

from collections.abc import Callable, Mapping, Sequence

from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.base import Decoder
from bci_attention.decoding.channel_choice import choose_eeg_rows
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.pipeline import PulsePipeline, TrialPipeline
from bci_attention.decoding.registry import PULSE_BASELINES
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.recording import USABLE_BANDWIDTH, Event
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.events import CALIBRATION, INNER_NAMES, SIDES, TRIALS, side_of
from bci_attention.session.task import EegInfo
from bci_attention.tasks.attention import AttentionTask
from bci_attention.tasks.trial_events import events_to_decode
from bci_attention.tasks.trials import TrialAnalyzer, tone_pipeline


class MarkedPulsesTask(AttentionTask):
    """Decides trials from the responses to their pulses, and from any tones too."""

    def default_decoders(self, saved: SavedRecording) -> Sequence[str]:
        """Return `hybrid` alone, unless the user's paradigm describes the recording's sounds."""
        if self.paradigm.pulses.period_s and not self.why_no_tones(saved):
            return super().default_decoders(saved)
        return ("hybrid",)

    def events(self, saved: SavedRecording, warn: Callable[[str], None]) -> list[Event]:
        """Return the steps, and refuse a recording whose pulses all lie outside its trials."""
        events = events_to_decode(saved, self.paradigm, warn, needs_calibration=False)
        trials = [event for event in events if event.label in TRIALS]
        n_empty = sum(not _has_pulses(saved, trial) for trial in trials)
        if n_empty == len(trials):
            raise InputError(
                f"In {saved.path.name}, no pulse lies within a trial.",
                "Give each listen event a duration that covers its pulses, or none at all.",
            )
        if n_empty:
            warn(f"{n_empty} of {len(trials)} trials have no pulse. Check their durations.")
        if _streams_coincide(saved):
            warn(
                "The two streams' pulses come at the same instants, so the times of the responses "
                "cannot tell which was attended. Check the events."
            )
        return events

    def why_no_tones(self, saved: SavedRecording) -> str | None:
        """Return why a recording's steady-state responses cannot be decoded, if that is so."""
        recording, settings = saved.recording, self.paradigm.analysis
        if not any(event.label == CALIBRATION for event in recording.events):
            return "it has no calibration"
        if max(self.paradigm.modulators_hz) >= USABLE_BANDWIDTH * recording.rate_hz:
            return f"its {recording.rate_hz:g} samples a second are too few for the modulators"
        if settings.filter_channels:
            return None
        rows = choose_eeg_rows(
            settings, recording.channels, saved.excluded_channels, saved.path.name
        )
        if not all(is_scalp(recording.channels[row]) for row in rows):
            return "its electrodes have no standard names"
        return None

    def _analyzer_of(
        self, saved: SavedRecording, decoders: Mapping[str, Decoder], extra_inputs: Inputs
    ) -> TrialAnalyzer:
        eeg, paradigm = EegInfo.of_recording(saved), self.paradigm
        pipeline: TrialPipeline
        if reason := self.why_no_tones(saved):
            if need_tones := [name for name, decoder in decoders.items() if decoder.needs_tones]:
                raise no_tones_error(eeg.name, reason, listed(need_tones))
            if not decoders and Inputs.CLEAN_WINDOWS in extra_inputs:
                raise no_tones_error(eeg.name, reason, "the attention index")
            pipeline = PulsePipeline(
                paradigm,
                decoders,
                eeg.channels,
                eeg.name,
                bad_channels=eeg.bad_channels,
                extra_inputs=extra_inputs,
            )
        else:
            unknown = not paradigm.pulses.period_s
            pipeline = tone_pipeline(paradigm, eeg, decoders, extra_inputs, unknown_sounds=unknown)
        return TrialAnalyzer(paradigm, pipeline)


def no_tones_error(source: str, reason: str, what: str) -> InputError:
    """Return the error for something that needs tones, on a recording that has only pulses."""
    return InputError(
        f"{source} cannot be analysed with {what}, which must have tones: {reason}.",
        Message(
            "Its pulses can be decoded by `analyze` and `compare`, with {} {}.",
            Option.DECODERS,
            listed(("hybrid", *PULSE_BASELINES), "or"),
        ),
    )


def no_pulses_error(subject: str, what: str) -> InputError:
    """Return the error for something that needs pulses. ``subject`` begins its sentence."""
    return InputError(
        f"{subject} pulses, which {what} must have.",
        Message(
            "Mark them as pulse/left and pulse/right with {}, or name the paradigm that played "
            "them, as in {}.",
            Option.EVENT_NAMES,
            Option.PARADIGM.set_to("hybrid"),
        ),
    )


def _streams_coincide(saved: SavedRecording) -> bool:
    """Return whether nearly every pulse is on the same sample as one of the other stream."""
    pulses = [event for event in saved.recording.events if event.label in INNER_NAMES]
    left, right = (
        {round(pulse.sample) for pulse in pulses if side_of(pulse.label) == side} for side in SIDES
    )
    return len(left & right) > 0.9 * len(left | right)


def _has_pulses(saved: SavedRecording, trial: Event) -> bool:
    return any(
        event.label in INNER_NAMES and trial.sample - 1 < event.sample < trial.end_sample
        for event in saved.recording.events_between(trial.sample, trial.end_sample)
    )
