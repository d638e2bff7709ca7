import pytest

import bci_attention

SHORT = {"calibration.windows": 12, "trials.cue_s": 0.5, "trials.silence_s": 0.2}


@pytest.fixture(scope="session")
def cohorts(tmp_path_factory):
    """Small simulated cohorts, made on first use. Tests must not change them."""
    root = tmp_path_factory.mktemp("cohorts")
    designs = {
        "carriers": ("carriers", 12, {"left.carrier_hz": 500}),
        "repetition": ("repetition", 6, {"trials.count": 10, "trials.silence_s": 0}),
        "weekly": (
            "weekly",
            3,
            {"sessions": 3, "trials.windows": 12, "trials.rest_s": 1, "calibration.rest_s": 1},
        ),
    }

    def get(name, listener="strong"):
        data = root / f"{name}-{listener}"
        if not data.exists():
            paradigm, people, overrides = designs[name]
            bci_attention.simulate(
                paradigm,
                participants=people,
                listener=listener,
                data=data,
                overrides=SHORT | overrides,
            )
        return data

    return get
