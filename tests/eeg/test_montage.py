import re

import numpy as np
import pytest

from bci_attention import InputError
from bci_attention.eeg.montage import Montage
from bci_attention.eeg.recording import Recording

CHANNELS = ("T3", "Cz", "O1", "O2", "A1", "ECG")
RECORDING = Recording(np.array([[1.0], [2], [4], [9], [16], [100]]), CHANNELS, 256)


def transformed(reference, wanted=(), excluded=()):
    recording = Montage(CHANNELS, reference, wanted, "x.edf", excluded=excluded).apply(RECORDING)
    return dict(zip(recording.channels, recording.samples_uv[:, 0].tolist(), strict=True))


def test_a_lone_reference_is_subtracted_from_electrodes_alone_and_left_out():
    assert transformed(["EEG CZ-Ref"]) == {"T3": -1, "O1": 2, "O2": 7, "A1": 14, "ECG": 100}


def test_the_average_leaves_out_ears_and_bad_electrodes():
    assert transformed(["Average"])["T3"] == 1 - 4
    assert transformed(["average"], excluded=["O2"])["T3"] == pytest.approx(1 - 7 / 3)


def test_a_derivation_does_not_depend_on_the_reference():
    assert transformed([], ["t7-o2"])["T7-O2"] == transformed(["O2"], ["T7-O2"])["T7-O2"] == -8


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((["Oz"],), "no electrode Oz.*--reference O1,O2"),
        ((["A1", "A2"],), "no channel A2"),
        ((["Cz"], ["T3", "Cz"]), "Cz is the reference"),
        ((["O1"], [], ["O1"]), "O1 is bad"),
        (([], ["T3-T4"]), "no electrode T4"),
    ],
)
def test_a_montage_that_cannot_be_formed_names_the_electrode(arguments, cause):
    with pytest.raises(InputError) as error:
        transformed(*arguments)
    assert re.search(cause, error.value.message)
