from bci_attention.checks.results import record_failure


def test_a_driver_s_failure_becomes_an_item():
    items = []
    with record_failure(items, "sound"):
        raise RuntimeError("PortAudio")
    assert [(item.topic, item.status) for item in items] == [("sound", "problem")]
