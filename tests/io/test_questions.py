import csv
import io

import pytest

from bci_attention.errors import InputError
from bci_attention.io.questions import Question, parse_question, read_questions

ORDINARY = [
    "Do you want tea, yes or no?",
    "It hurts, no?",
    "It hurts, no",
    "Está doendo, não?",
    "Tea, coffee; or water?",
    "Tea?,coffee?",
    "Are you in pain? yes,no",
    "Are you in pain? [yes] [no]",
    "Are you in pain? [yes/no]",
    '"Ana", is that your name?',
    'Is the 12" fan #2 too loud?',
    "Is it 1,5?",
    "No, is it the other leg?",
]
LIST = [
    Question("Is your name Ana?", "yes"),
    Question('Você é o "Zé", o médico?', "no"),
    *map(Question, ORDINARY),
]


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "list.csv").write_bytes(text.encode(encoding))
        return read_questions(tmp_path / "list.csv")

    return call


@pytest.mark.parametrize("line", ORDINARY)
def test_an_ordinary_question_stays_whole(line):
    assert parse_question(line) == Question(line)


@pytest.mark.parametrize("form", ["{} [{}]", "{}\t{}", "{};{};;", "{}, {}", '"{}","{}",""'])
def test_a_known_answer_is_read_in_every_form(form):
    for typed, meant in {"YES": "yes", "Sim": "yes", "no": "no", "NÃO": "no", "nao": "no"}.items():
        assert parse_question(form.format("Tea, Ana?", typed)) == Question("Tea, Ana?", meant)


@pytest.mark.parametrize("header", ["", "question,answer\n"])
def test_a_typed_list_needs_no_quotes(header, read):
    # Below a header, a bare yes or no after the separator is the answer column.
    questions = [q for q in LIST if not (header and q.text.endswith("no"))]
    lines = [f"{q.text} [{q.expected}]" if q.expected else q.text for q in questions]
    assert read(header + "# Monday, yes\n\n" + "\n".join(lines)) == questions


@pytest.mark.parametrize(
    ("separator", "encoding", "end", "quoting"),
    [
        (",", "utf-8-sig", "\r\n", csv.QUOTE_MINIMAL),
        (";", "cp1252", "\r", csv.QUOTE_ALL),
        ("\t", "utf-16", "\n", csv.QUOTE_MINIMAL),
    ],
)
@pytest.mark.parametrize(
    "top", [[], [["Question", "Answer"]], [["Ana, Monday", ""], [], ["PERGUNTA", "Resposta"]]]
)
def test_a_spreadsheet_reads_as_the_typed_list(separator, encoding, end, quoting, top, read):
    text = io.StringIO()
    rows = [*top, ["# a, b", ""], ["", ""], *([q.text, q.expected or "", ""] for q in LIST)]
    csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows(rows)
    assert read(text.getvalue(), encoding) == LIST


def test_a_header_finds_its_columns_among_others_and_a_cell_may_span_lines(read):
    text = '#,answer,question,notes\n1,yes,"Is your name\nAna?",easy\n2,,Tea?,no\n'
    assert read(text) == [LIST[0], Question("Tea?")]


def test_questions_above_a_header_are_not_taken_for_a_title(read):
    assert read("Tea?\nquestion,answer\nIs your name Ana?,yes") == [Question("Tea?"), LIST[0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no question"),
        ("Monday\nquestion;answer\n;;\n# none yet", "holds no question"),
        ("Tea?\n\n" + "a" * 301, "line 3: .* limit is 300"),
        ("a ," * 100_000, "line 1: .* limit is 300"),
        ("# list\n" + "Tea?\n" * 1001, "line 1002: .* limit of 1,000"),
        ("Tea?\nIs ice cold? [yse]", "line 2: 'yse'"),
        ("Is ice cold?;true", "line 1: 'true'"),
        ("question,answer\nIce is cold,y", "line 2: 'y'"),
        ("[yes]", "line 1: .* no words"),
        ("yes,Is ice cold?", "line 1: .* question first"),
        ("Você está bem?".encode().decode("cp1252"), "line 1: .* garbled"),
    ],
    ids=range(11),
)
def test_a_bad_list_is_refused_by_line(text, cause, read):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_the_limits_themselves_are_allowed(read):
    assert len(read(("a" * 300 + " [yes]\n") * 1000)) == 1000


def test_a_known_answer_is_never_left_in_the_text_to_be_read_aloud():
    assert parse_question("Are you cold? no") == Question("Are you cold?", "no")
    with pytest.raises(InputError, match="Write yes or no"):
        parse_question("Is it Monday [ye]")


def test_an_arrow_key_s_code_is_refused():
    with pytest.raises(InputError, match="arrow key"):
        parse_question("Hot\x1b[D\x1b[A?")


@pytest.mark.parametrize("title", ["Monday:", "Questions for Ana;;", "Ana's questions\n"])
def test_a_plain_title_with_no_header_is_not_read_out(title, read):
    assert read(f"{title}\nTea?\nIs your name Ana? [yes]") == [Question("Tea?"), LIST[0]]


@pytest.mark.parametrize("first", ["Ward report", "Are you cold"])
def test_a_first_line_that_may_be_a_title_or_a_question_is_kept(first, read):
    assert len(read(f"{first}\nAre you warm?\nAre you tired?\n")) == 3


@pytest.mark.parametrize(
    "text",
    [
        "You are cold\nYou want tea\nCoffee?",
        "You are cold\nIce is cold [yes]\nFire is cold [no]",
        "You are cold.\nTea?\nCoffee?",
        "Ice is cold [yes]\nTea?\nCoffee?",
        "You are cold\nTea?\nYou want coffee",
    ],
)
def test_statements_are_not_taken_for_a_title(text, read):
    assert len(read(text)) == 3


def test_an_error_on_a_line_keeps_its_remedy_apart_from_its_cause(read):
    with pytest.raises(InputError) as caught:
        read("Is ice cold? [yse]")
    assert caught.value.cause.endswith("line 1: 'yse' stands where the known answer goes.")
    assert caught.value.remedy == "Write yes or no, or remove it."
