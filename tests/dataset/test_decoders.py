import json
import pickle
from pathlib import Path

import pytest

from bci_attention import InputError
from bci_attention.dataset.decoders import find_starting_decoder, read_decoder

RELEASED = Path(__file__).parents[1] / "released" / "format2" / "sub-01_ses-01_decoder.json"
ORIGIN = "simulation/typical"


def save(folder, person, session, **changes):
    content = json.loads(RELEASED.read_text()) | {"participant": person} | changes
    path = folder / f"sub-{person}_ses-{session:02d}_decoder.json"
    path.write_text(json.dumps(content))
    return path


def test_a_person_s_latest_proven_decoder_is_used_and_a_damaged_one_is_named(tmp_path):
    save(tmp_path, "01", 9, seconds=100)
    save(tmp_path, "01", 100, seconds=200)
    save(tmp_path, "01", 101, evoked={"trials": 30, "towards": 0, "size": 30, "squares": 30})
    save(tmp_path, "01", 102).write_text("{")
    save(tmp_path, "02", 1)
    notes = []
    start = find_starting_decoder(tmp_path, "01", ORIGIN, 0.5, notes.append)
    assert (start.participant, start.seconds) == ("01", 200)
    assert ["ses-102" in note for note in notes] == [True]


def test_a_newcomer_gets_the_mean_of_the_others(tmp_path):
    template = read_decoder(RELEASED).template_uv
    save(tmp_path, "01", 1)
    save(tmp_path, "02", 1, template_uv={k: [3 * x for x in v] for k, v in template.items()})
    start = find_starting_decoder(tmp_path, "03", ORIGIN, 0.5, pytest.fail)
    assert (start.participant, start.evoked.trials) == (None, 0)
    assert start.template_uv["Fz"] == pytest.approx([2 * x for x in template["Fz"]], abs=0.01)


@pytest.mark.parametrize(("origin", "period_s"), [("stream", 0.5), (ORIGIN, 0.8)])
def test_a_simulated_decoder_never_serves_a_real_person_nor_other_pulses(
    tmp_path, origin, period_s
):
    save(tmp_path, "01", 1)
    assert find_starting_decoder(tmp_path, "01", origin, period_s, pytest.fail) is None
    assert find_starting_decoder(tmp_path, "02", origin, period_s, pytest.fail) is None


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"format": 2}, "Upgrade"),
        ({"seconds": float("nan")}, "seconds"),
        ({"template_uv": {"Fz": [1, 2]}}, "17 values"),
        ({"template_uv": {"nose": [0] * 17}}, "nose"),
        ({"evoked": {"trials": 30, "towards": 99, "size": 1, "squares": 1}}, "contradict"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, changes, remedy):
    with pytest.raises(InputError, match=remedy):
        read_decoder(save(tmp_path, "01", 1, **changes))


def test_a_pickle_is_not_opened(tmp_path):
    (tmp_path / "a.json").write_bytes(pickle.dumps({"format": 1}))
    with pytest.raises(InputError, match="not a text file"):
        read_decoder(tmp_path / "a.json")
