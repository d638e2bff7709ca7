import json
import subprocess
import sys
from pathlib import Path

import pytest

from bci_attention import InputError
from bci_attention.dataset.decoders import read_decoder
from bci_attention.dataset.provenance import parse_provenance
from tests.lab.booth import ROOT
from tests.lab.journals import provenance

(DECODER,) = (Path(__file__).parents[1] / "released" / "format2").glob("*decoder.json")


def test_a_starting_decoder_is_validated_and_saved_again_unchanged():
    decoder = json.loads(DECODER.read_text())
    saved = provenance().model_dump(mode="json") | {"start_decoder": decoder}
    parsed = parse_provenance(saved, "a file")
    assert parsed.start_decoder == read_decoder(DECODER)
    assert parsed.model_dump(mode="json") == saved
    decoder["evoked"]["trials"] = -1
    with pytest.raises(InputError, match=r"damaged at start_decoder\.evoked\.trials"):
        parse_provenance(saved, "a file")


def test_reading_provenance_and_the_task_interface_loads_no_decoder():
    program = (
        "import json, sys, bci_attention.session.task\n"
        "from bci_attention.dataset.provenance import parse_provenance\n"
        "parse_provenance(json.load(sys.stdin), 'a file')\n"
        "assert not {'bci_attention.decoding', 'sklearn'} & sys.modules.keys()"
    )
    saved = provenance().model_dump_json()
    subprocess.run([sys.executable, "-c", program], input=saved, text=True, cwd=ROOT, check=True)
