import numpy as np
import pytest

from bci_attention.dataset.recordings import read_recording
from bci_attention.errors import InputError
from bci_attention.io.options import FileOptions
from bci_attention.messages import Option
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.tasks.trial_events import events_to_decode


def with_event_table(folder, *rows):
    np.savez(folder / "eeg.npz", eeg=np.random.default_rng(0).normal(0, 8, (2, 8000)), fs=128)
    (folder / "events.csv").write_text("\n".join(["onset,duration,trial_type", *rows]))
    options = FileOptions(labels=("C3", "C4"), events=folder / "events.csv")
    return read_recording(folder / "eeg.npz", options, ())


def test_the_warning_of_an_unused_code_keeps_the_option_that_names_it(tmp_path):
    saved = with_event_table(tmp_path, "0,0,calibration", "40,0,listen/left", "55,0,7")
    warnings = []
    events_to_decode(saved, Paradigm(), warnings.append)
    assert [warning.options for warning in warnings] == [(Option.EVENT_NAMES,)]


def test_a_recording_without_trials_gets_an_example_for_the_terminal_and_for_python(tmp_path):
    with pytest.raises(InputError) as raised:
        events_to_decode(with_event_table(tmp_path, "20,0,7"), Paradigm(), print)
    assert "has no trial" in raised.value.cause
    assert "`event_names={'7': 'listen/left'}`" in raised.value.remedy
    assert '--event "7=listen/left"' in raised.value.message
