import pytest

from bci_attention.errors import InputError
from bci_attention.io.text import (
    MAX_TABLE_ROWS,
    MissingColumnError,
    find_delimiter,
    read_table,
    read_text,
)


@pytest.fixture
def save(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "typed.txt").write_bytes(text.encode(encoding))
        return tmp_path / "typed.txt"

    return call


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_western_text_reads_the_same_in_every_encoding(encoding, save):
    text = "A ação é já às três? «¿Él?» Größe 5 µV, 2 m³ — hääyö…\nþýða\n"
    assert read_text(save(text.replace("\n", "\r\n"), encoding), 1000) == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Вам больно?", "cp1251"),
        ("Вы ещё тут?", "koi8-r"),
        ("Πονάτε;", "cp1253"),
        ("いたいですか", "shift_jis"),
        ("你疼吗", "gbk"),
        ("아프세요", "cp949"),
        ("Czy boli głowa?", "cp1250"),
    ],
)
def test_another_code_page_is_refused_rather_than_garbled(text, encoding, save):
    with pytest.raises(InputError, match="as UTF-8"):
        read_text(save(text, encoding), 1000)
    assert read_text(save(text), 1000) == text


def test_a_table_may_be_laid_out_with_spaces_below_a_title_that_names_its_key(save):
    path = save('Each onset heard\n\nOnset  Length (s) code\n 1,5 2  "S  2"\n\n3 4 onset\n')
    assert read_table(path, "onset") == (
        ["Onset", "Length (s)", "code"],
        [
            {"onset": "1,5", "length (s)": "2", "code": "S  2"},
            {"onset": "3", "length (s)": "4", "code": "onset"},
        ],
    )


def test_a_spaced_row_that_lacks_a_value_is_not_shifted(save):
    with pytest.raises(InputError, match="'3 left' has 2 values for 3 columns"):
        read_table(save("onset duration code\n1 2 left\n3 left\n"), "onset")


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize("name", ["Onset (s)", "Onset time"])
def test_a_longer_name_matches_only_as_one_of_the_caller_s_keys(name, separator, save):
    path = save(f"{name}{separator}code\n1.5{separator}left ear\n")
    assert read_table(path, ["onset", name])[1] == [{name.lower(): "1.5", "code": "left ear"}]
    with pytest.raises(MissingColumnError, match="no column onset or start"):
        read_table(path, ["onset", "start"])


def test_a_table_past_the_limit_is_refused(save):
    with pytest.raises(InputError, match="limit of 200,000 rows"):
        read_table(save("onset\n" + "1\n" * (MAX_TABLE_ROWS + 1)), "onset")


@pytest.mark.parametrize(
    ("lines", "delimiter"),
    [
        (["1,5;2,5"], ";"),
        (["1;2\t3"], "\t"),
        (["1,2", "title"], ","),
        (["1,2", "title", "title"], None),
        (['"1;5",2'], ","),
        ([], None),
    ],
)
def test_the_delimiter_is_the_first_that_fits_at_least_half_of_the_lines(lines, delimiter):
    assert find_delimiter(lines, lambda cells, _: len(cells) == 2) == delimiter
