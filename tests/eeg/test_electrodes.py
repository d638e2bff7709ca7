import numpy as np
import pytest

from bci_attention import InputError
from bci_attention.eeg.electrodes import (
    TEN_TWENTY,
    pick_electrodes,
    polar_positions,
    relabel,
    standardise_labels,
)

# Left electrode, right electrode, radius, and the left one's angle (Souza 2018).
PAIRS = [
    ("Fp1", "Fp2", 0.51, 108),
    ("F7", "F8", 0.51, 144),
    ("F3", "F4", 0.33, 129),
    ("T3", "T4", 0.51, 180),
    ("T7", "T8", 0.51, 180),
    ("C3", "C4", 0.25, 180),
    ("T5", "T6", 0.51, 225),
    ("P7", "P8", 0.51, 225),
    ("P3", "P4", 0.33, 231),
    ("O1", "O2", 0.51, 252),
]


@pytest.mark.parametrize(
    "label", ["T3", "T7", "EEG T3-LE", "EEG T7-Ref", "t7..", " eeg_t3 ", "T3-A1", "T7:M2", "EEGT3"]
)
def test_every_usual_spelling_finds_the_electrode(label):
    assert pick_electrodes(["ECG", label, "Fz"], ["t3"], "file") == [1]


def test_a_derivation_is_not_its_first_electrode():
    channels = standardise_labels(["EEG FP1-F7", "F7-T3", "EEG A2-A1", "ECG"])
    assert channels == ("Fp1-F7", "F7-T3", "A2-A1", "ECG")
    with pytest.raises(InputError, match="no electrode Fp1"):
        pick_electrodes(channels, ["Fp1"], "file")


def test_a_shared_second_electrode_is_the_reference():
    assert standardise_labels(["T3-Oz", "T4-Oz", "FZ-OZ"]) == ("T3", "T4", "Fz")


def test_a_missing_electrode_is_named_with_those_present():
    with pytest.raises(InputError, match=r"a\.edf has no electrode T4.*C3 and O1") as error:
        pick_electrodes(["C3", "O1", "EMG"], ["C3", "T4"], "a.edf")
    assert "--channels" in error.value.remedy_message


def test_an_electrode_that_is_there_twice_is_not_guessed():
    with pytest.raises(InputError, match="T3 and T7 are all electrode T3"):
        pick_electrodes(["T3", "T7"], ["T3"], "file")
    with pytest.raises(InputError, match="named twice"):
        pick_electrodes(["T3"], ["T3", "T7"], "file")


def test_blank_and_repeated_labels_become_distinct():
    assert len(set(relabel(["", "", "AUX", "AUX", "Cz"], None, "stream"))) == 5
    with pytest.raises(InputError, match="names 1 channels, but stream has 2"):
        relabel(["", ""], ["Cz"], "stream")


@pytest.mark.parametrize(("left", "right", "radius", "degrees"), PAIRS)
def test_positions_are_the_published_ones(left, right, radius, degrees):
    expected = radius * np.exp(1j * np.radians([degrees, 180 - degrees]))
    np.testing.assert_allclose(polar_positions([left, right]), expected, atol=1e-12)


def test_midline_electrodes_weigh_exactly_zero():
    points = polar_positions(["Fz", "Cz", "Pz", "Oz", "FCz", "Fpz", "C3-C4"])
    assert not points.real.any()
    assert points.imag[:4] == pytest.approx([0.25, 0, -0.25, -0.51])
    assert np.count_nonzero(polar_positions(TEN_TWENTY).real) == 16


def test_other_electrodes_are_projected_on_the_same_scale():
    c5, ft8, derivation = polar_positions(["C5", "FT8", "T3-C3"])
    assert c5 == pytest.approx(-0.38, abs=0.01)
    assert ft8 == pytest.approx(0.51 * np.exp(1j * np.radians(18)), abs=0.005)
    assert derivation == pytest.approx(-0.38)


def test_biosemi_s_socket_c3_is_not_the_electrode_c3():
    sockets = [f"{bank}{number}" for bank in "ABC" for number in range(1, 33)]
    assert "C3" not in relabel(sockets, None, "")
    assert relabel(["A1", "A2", "C3", "F3"], None, "") == ("A1", "A2", "C3", "F3")


def test_no_channel_s_name_can_run_in_a_spreadsheet():
    assert not any(name[0] in "=+-@" for name in relabel(["=1+1", " @x", "-", "-"], None, ""))
