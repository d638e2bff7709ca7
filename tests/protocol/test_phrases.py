import pytest

from bci_attention.errors import InputError
from bci_attention.protocol.phrases import CONTROL_QUESTIONS, LANGUAGES, PHRASES, check_language


@pytest.mark.parametrize("language", LANGUAGES)
def test_every_language_has_every_phrase_and_distinct_mirrored_controls(language):
    assert list(PHRASES[language]) == list(PHRASES["en"])
    texts, answers = zip(*CONTROL_QUESTIONS[language], strict=True)
    assert answers == ("yes", "no") * 12
    assert len(set(texts)) == len(texts)


@pytest.mark.parametrize(
    ("language", "spellings"),
    [
        ("en", ["en", "EN", " en-GB", "en_US.UTF-8", "English", "inglês"]),
        ("pt", ["pt", "pt-BR", "PORTUGUÊS", "portugues", "portugue\u0302s", "Portuguese (Brazil)"]),
    ],
)
def test_a_language_is_known_by_its_code_or_name(language, spellings):
    assert set(map(check_language, spellings)) == {language}


@pytest.mark.parametrize("text", ["", "fr", "enx", "polish"])
def test_another_language_is_refused_with_the_choices(text):
    with pytest.raises(InputError, match="Choose en"):
        check_language(text)
