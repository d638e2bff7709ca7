from concurrent.futures import ThreadPoolExecutor

import pytest

from bci_attention import InputError
from bci_attention.dataset.layout import enrol, lock_new_session, new_session_paths
from bci_attention.dataset.participants import ParticipantsTable, parse_participant

TYPED = "participant_id\tage\tcity\nsub-01\t31\tViçosa\nsub-AB\t\tLima\n"


@pytest.mark.parametrize(
    "content",
    [
        TYPED.encode(),
        TYPED.encode("utf-16"),
        TYPED.replace("\t", ";").replace("\n", "\r\n\r\n").encode("cp1252"),
        ("Our people\n" + TYPED.replace("participant_id\tage", "Participant_ID\tAGE")).encode(),
    ],
)
def test_enrolling_keeps_what_the_user_typed(tmp_path, content):
    (tmp_path / "participants.tsv").write_bytes(content)
    enrol(tmp_path, parse_participant("02", sex="Female"))
    enrol(tmp_path, parse_participant("ab", age=40))
    assert (tmp_path / "participants.tsv").read_text("utf-8").splitlines() == [
        "participant_id\tage\tcity\tsex",
        "sub-01\t31\tViçosa\tn/a",
        "sub-AB\t40\tLima\tn/a",
        "sub-02\tn/a\tn/a\tF",
    ]
    assert [path.read_bytes() for path in tmp_path.glob("sourcedata/participants-*")] == [content]


def test_a_participant_listed_twice_is_refused(tmp_path):
    (tmp_path / "participants.tsv").write_text(TYPED + "sub-ab\t50\tQuito\n", "utf-8")
    with pytest.raises(InputError, match="lists ab twice"):
        ParticipantsTable(tmp_path)


def test_details_on_file_are_never_overwritten(tmp_path):
    enrol(tmp_path, parse_participant("01", age=31))
    with pytest.raises(InputError, match="gives age 31 for 01, not 45"):
        new_session_paths(tmp_path, parse_participant("sub-01", age=45), "weekly", None)


@pytest.mark.parametrize(
    "details",
    [
        {"pseudonym": "../x"},
        {"pseudonym": "Ana Silva"},
        {"pseudonym": ""},
        {"pseudonym": "1", "age": -1},
        {"pseudonym": "1", "sex": "mail"},
        {"pseudonym": "1", "group": "=1+1"},
        {"pseudonym": "1", "group": "a\tb"},
    ],
)
def test_what_cannot_be_stored_as_plain_text_is_refused(details):
    with pytest.raises(InputError):
        parse_participant(**details)


def test_ids_without_digits_are_numbered_by_enrolment(tmp_path):
    for label in ("kx", "07", "mo"):
        enrol(tmp_path, parse_participant(label))
    assert [ParticipantsTable(tmp_path).number(label) for label in ("kx", "MO", "new", "p12")] == [
        1,
        2,
        3,
        12,
    ]


def test_a_session_number_is_given_out_once(tmp_path):
    person = parse_participant("01")
    slot = new_session_paths(tmp_path, person, "my próva", None)
    assert slot.stem == "sub-01_ses-01_task-myprova"
    with lock_new_session(slot):
        assert new_session_paths(tmp_path, person, "other", None).session == 2
        with pytest.raises(InputError, match="just taken"), lock_new_session(slot):
            pass
        with pytest.raises(InputError, match="nothing is overwritten"):
            new_session_paths(tmp_path, person, "other", 1)


@pytest.mark.parametrize("header", ["Participant ID", "participant", "ID", "Subject"])
@pytest.mark.parametrize("label", ["01", "02"])
def test_a_table_whose_id_column_has_a_plain_name_becomes_bids(tmp_path, header, label):
    typed = f"Age,{header}\n31,01\n40,sub-AB\n"
    (tmp_path / "participants.tsv").write_text(typed)
    assert ParticipantsTable(tmp_path).details("01") == {"age": "31"}
    enrol(tmp_path, parse_participant(label))
    lines = (tmp_path / "participants.tsv").read_text().splitlines()
    assert lines[:3] == ["participant_id\tage", "sub-01\t31", "sub-AB\t40"]
    assert [path.read_text() for path in tmp_path.glob("sourcedata/participants-*")] == [typed]


def test_another_column_called_id_is_not_taken_for_the_pseudonyms(tmp_path):
    (tmp_path / "participants.tsv").write_text("Subject\nid\tparticipant_id\n7\tsub-01\n")
    assert ParticipantsTable(tmp_path).details("01") == {"id": "7"}


def test_details_that_another_session_enrolled_meanwhile_are_checked_too(tmp_path):
    enrol(tmp_path, parse_participant("01", age=31))
    with pytest.raises(InputError, match="gives age 31"):
        enrol(tmp_path, parse_participant("01", age=45))


def test_concurrent_enrolments_are_all_saved(tmp_path):
    labels = [f"{number:02d}" for number in range(12)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda label: enrol(tmp_path, parse_participant(label)), labels))
    assert sorted(ParticipantsTable(tmp_path).labels) == labels


def test_an_id_that_differs_only_by_zeros_is_not_taken_for_a_new_person(tmp_path):
    enrol(tmp_path, parse_participant("p01"))
    assert new_session_paths(tmp_path, parse_participant("p10"), "weekly", None).session == 1
    with pytest.raises(InputError, match="Use p01"):
        new_session_paths(tmp_path, parse_participant("P1"), "weekly", None)


def test_a_bad_detail_is_named_as_a_flag_in_the_terminal_and_as_a_keyword_in_python():
    with pytest.raises(InputError) as caught:
        parse_participant("01", sex="mail")
    assert caught.value.message == "--sex cannot be 'mail'. Use female, male or other."
    assert caught.value.cause == "`sex` cannot be 'mail'."
