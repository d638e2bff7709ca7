from bci_attention.checks.results import guarded


def test_a_driver_s_failure_becomes_an_item():
    items = []
    with guarded(items, "sound"):
        raise RuntimeError("PortAudio")
    assert [(item.topic, item.status) for item in items] == [("sound", "problem")]
