"""The table of readers: adding a format, finding recordings, and what opening one imports."""

import subprocess
import sys
from pkgutil import resolve_name

import edfio
import mne
import numpy as np
import pybv
import pytest

from bci_attention import InputError, inspect
from bci_attention.io import readers
from bci_attention.io.formats.base import FileContents, ReadHints
from bci_attention.io.readers import READERS, Reader, find_recordings

NOISE_UV = np.random.default_rng(0).normal(0, 20, (2, 1000))
TOY_MODULE = f"""
import numpy as np

from bci_attention.io.formats.base import Channel, {FileContents.__name__}, Marker


def is_toy(path):
    return path.read_bytes().startswith(b"TOY!")


def read_toy(path, hints):
    samples = np.frombuffer(path.read_bytes()[4:]).reshape(2, -1)
    return {FileContents.__name__}(
        "Toy",
        (Channel("Cz", "uV"), Channel("Oz", "uV")),
        samples.shape[1],
        lambda rows, start, stop: samples[list(rows), start:stop],
        rate_hz=250,
        markers=(Marker("go", 500),),
    )
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Add the toy format, as one module and one registration, and return a folder for data."""
    (tmp_path / "toy_format.py").write_text(TOY_MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    toy = Reader("Toy", (".toy",), "toy_format:read_toy", is_recording="toy_format:is_toy")
    monkeypatch.setattr(readers, "READERS", [*READERS, toy])
    (tmp_path / "data").mkdir()
    yield tmp_path / "data"
    sys.modules.pop("toy_format", None)


def test_a_new_format_is_found_and_inspected(folder):
    (folder / "a.TOY").write_bytes(b"TOY!" + NOISE_UV.tobytes())
    (folder / "shopping.toy").write_text("A kite.")
    assert "toy_format" not in sys.modules
    inspection = inspect(folder)
    (found,) = inspection.recordings
    assert not inspection.failures
    assert (found["format"], found["rate_hz"], found["duration"]) == ("Toy", 250, 4)
    assert [channel["name"] for channel in found["channels"]] == ["Cz", "Oz"]
    assert found["spread_uv"] == pytest.approx(20, rel=0.1)
    assert found["events"] == [{"name": "go", "count": 1, "first_onset": 2}]


@pytest.mark.parametrize(
    ("content", "cause"), [(b"TOY!123", "cannot be read as Toy"), (b"TOY!", "holds no samples")]
)
def test_a_new_format_gets_the_common_checks(folder, content, cause):
    (folder / "a.toy").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        inspect(folder / "a.toy")


def test_every_function_in_the_table_exists_and_no_ending_is_claimed_twice():
    for reader in READERS:
        for name in filter(None, (reader.read, reader.is_recording)):
            assert callable(resolve_name(name))
    endings = [ending for reader in READERS for ending in reader.endings]
    assert len(endings) == len(set(endings))


def test_a_folder_gives_each_recording_once_and_nothing_else(tmp_path):
    recordings = ["a.set", "a.vhdr", "b.xdf.gz", "run-1.fif", "run.fif"]
    others = ["a.eeg", "a.vmrk", "a.fdt", "a-epo.fif", "a.tar.gz", ".a.edf", "sub-1_ieeg.edf"]
    for name in recordings + others:
        (tmp_path / name).touch()
    (tmp_path / "lost.csv").symlink_to("nowhere")
    assert [path.name for path in find_recordings(tmp_path)] == recordings
    assert find_recordings(tmp_path / "a.fdt") == [tmp_path / "a.set"]


def test_a_split_fif_is_found_by_its_first_part_alone(tmp_path):
    info = mne.create_info(2, 2000, "eeg")
    raw = mne.io.RawArray(np.tile(NOISE_UV, 200), info, verbose="error")
    first, _ = raw.save(tmp_path / "a_raw.fif", split_size="2MB", verbose="error")
    assert find_recordings(tmp_path) == [first]


def test_opening_edf_and_brainvision_imports_no_other_format(tmp_path):
    edfio.Edf([edfio.EdfSignal(NOISE_UV[0], 250, label="Cz")]).write(tmp_path / "a.edf")
    pybv.write_brainvision(
        data=NOISE_UV * 1e-6,
        sfreq=250,
        ch_names=["Cz", "Oz"],
        fname_base="a",
        folder_out=tmp_path,
        events=np.array([[100, 2]]),
    )
    script = f"""
import sys
from pathlib import Path
from bci_attention.io.formats.base import {ReadHints.__name__}
from bci_attention.io.readers import find_recordings, open_file
for path in find_recordings(Path(sys.argv[1])):
    open_file(path, {ReadHints.__name__}()).read([0], 0, 10)
print(*sys.modules)
"""
    command = [sys.executable, "-c", script, tmp_path]
    imported = set(subprocess.check_output(command, text=True).split())
    unused_formats = ("arrays", "eeglab", "mne_formats", "tables", "xdf")
    assert {"mne.io.edf", "mne.io.brainvision"} <= imported
    assert not imported & {"h5py", "pymatreader", "pyxdf", "scipy.io", "scipy.stats"}
    assert not imported & {"mne.epochs", "mne.io.eeglab"}
    assert not imported & {f"bci_attention.io.formats.{name}" for name in unused_formats}
