from bci_attention.checks.checklist import check_folder
from bci_attention.messages import Option


def test_a_folder_needs_room_and_is_not_made(tmp_path):
    assert check_folder(tmp_path / "new" / "data", 1000).status == "ok"
    assert "make room" in check_folder(tmp_path, 10**18).remedy
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "file").touch()
    assert "not a folder" in check_folder(tmp_path / "file" / "data", 1000).text


def test_a_folder_s_remedy_keeps_the_option_that_chooses_another(tmp_path):
    (tmp_path / "file").touch()
    assert check_folder(tmp_path / "file", 1000).remedy.options == (Option.DATA,)
    assert check_folder(tmp_path, 10**18).remedy.options == (Option.DATA,)
