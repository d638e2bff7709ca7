import re

import pytest

from bci_attention import InputError
from bci_attention.protocol.design import build_paradigm
from bci_attention.protocol.paradigm import Paradigm, nearest_prime_frequency


def test_modulators_move_to_53_and_67_cycles():
    assert Paradigm().analysis.window_s == pytest.approx(1.70241, abs=5e-6)
    assert Paradigm().modulators_hz == pytest.approx((31.13232, 39.35596), abs=5e-6)


@pytest.mark.parametrize(("hz", "prime"), [(2.2, 2), (24, 23), (26.5, 29), (37, 37), (119, 113)])
def test_the_nearest_prime_is_found_on_either_side(hz, prime):
    assert nearest_prime_frequency(hz, 1.0) == prime


def test_modulators_can_be_kept_exact():
    settings = {"left.modulator_hz": 37, "right.modulator_hz": 43, "sound.prime_cycles": False}
    assert build_paradigm(settings).modulators_hz == (37, 43)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"trials.rest_s": -1}, "Use 0 or more."),
        ({"sound.level_db_spl": 90}, "Use 85 or less."),
        ({"left.modulator_hz": 39}, "Move them further apart."),
    ],
)
def test_a_bad_setting_s_remedy_is_a_field_of_its_own(settings, remedy):
    with pytest.raises(InputError) as raised:
        build_paradigm(settings)
    assert raised.value.remedy == remedy


def test_85_db_is_the_loudest_allowed():
    assert build_paradigm({"sound.level_db_spl": 85}).sound.level_db_spl == 85
    with pytest.raises(InputError, match="above 85 dB SPL"):
        build_paradigm({"sound.level_db_spl": 85.01})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("trials.rests", 5, "Did you mean trials.rest_s?"),
        ("trails.count", 5, "trials.count"),
        ("count", 5, "trials.count"),
        ("trials.rest_s", -1, "trials.rest_s = -1 is impossible. Use 0 or more"),
        ("trials.rest_s", "5 s", "without quotes or unit"),
        ("trials.rest_s", True, "Use a number"),
        ("trials.rest_s", float("nan"), "finite"),
        ("trials.count", 2.5, "whole number"),
        ("trials.count", 10**9, "1000 or less"),
        ("trials.count", 1000, "the limit is 4"),
        ("trials.windows", 2000, "Use fewer windows"),
        ("analysis.windows", 1, "2 or more"),
        ("analysis.channels", [], "at least one"),
        ("sound.depth", 1.5, "1 or less"),
        ("left.modulator_hz", 39, "cannot tell apart"),
        ("right.carrier_hz", 100, "three times"),
        ("calibration.position", "last", "'first' or 'shuffled'"),
        ("format", 2, "Upgrade"),
    ],
)
def test_a_bad_setting_is_named_with_its_remedy(key, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_paradigm({key: value})
