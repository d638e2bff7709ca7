"""What is said to the participant in each language: instructions, answers and control questions."""

import re
from collections.abc import Mapping
from typing import Final

from bci_attention.errors import InputError
from bci_attention.protocol.events import WORDS, Word

LANGUAGES: Final = ("en", "pt")

PHRASES: Final[Mapping[str, Mapping[str, str]]] = {
    "en": {
        "yes": "Yes.",
        "no": "No.",
        "calibration": "Please relax. You will hear a sound in each ear. "
        "Do not pay attention to either of them.",
        "training": "Now we will practise. A tone in one ear tells you which ear to listen to. "
        "Keep your attention on the sound in that ear, and count its long pulses.",
        "asking": "After each question, you will hear yes in one ear, and no in the other. "
        "Pay attention to the sound in the ear that said your answer. "
        "This repeats several times, and the sides can change each time.",
        "asking-pulses": "Count the long pulses in that ear.",
        "answer-now": "Please answer the question now.",
        "answer-yes": "I understood: yes.",
        "answer-no": "I understood: no.",
        "answer-unsure": "I am not sure of your answer.",
        "pause": "We will take a break now. Please rest.",
        "resume": "The break is over. We will continue now.",
        "goodbye": "We have finished. Thank you.",
    },
    "pt": {
        "yes": "Sim.",
        "no": "Não.",
        "calibration": "Por favor, relaxe. Você vai ouvir um som em cada ouvido. "
        "Não preste atenção em nenhum deles.",
        "training": "Agora vamos praticar. Um apito em um dos ouvidos indica o lado. "
        "Mantenha a atenção no som desse ouvido, e conte os pulsos longos.",
        "asking": "Depois de cada pergunta, você vai ouvir sim em um ouvido, e não no outro. "
        "Preste atenção no som do ouvido que disse a sua resposta. "
        "Isso se repete várias vezes, e os lados podem mudar a cada vez.",
        "asking-pulses": "Conte os pulsos longos nesse ouvido.",
        "answer-now": "Por favor, responda à pergunta agora.",
        "answer-yes": "Eu entendi: sim.",
        "answer-no": "Eu entendi: não.",
        "answer-unsure": "Não tenho certeza da sua resposta.",
        "pause": "Vamos fazer uma pausa. Pode descansar.",
        "resume": "A pausa terminou. Vamos continuar.",
        "goodbye": "Terminamos. Muito obrigado.",
    },
}
"""The text of each phrase, by language and key."""

_QUESTION_PAIRS: Final = {
    "en": (
        ("Is ice cold?", "Is ice hot?"),
        ("Is sugar sweet?", "Is sugar salty?"),
        ("Is a dog an animal?", "Is a dog a plant?"),
        ("Is water wet?", "Is water dry?"),
        ("Is a banana a fruit?", "Is a stone a fruit?"),
        ("Can birds fly?", "Can horses fly?"),
        ("Is an elephant bigger than a mouse?", "Is a mouse bigger than an elephant?"),
        ("Does a week have seven days?", "Does a week have twenty days?"),
        ("Is fire hot?", "Is fire cold?"),
        ("Do fish live in water?", "Do fish live in trees?"),
        ("Is an hour longer than a minute?", "Is a minute longer than an hour?"),
        ("Does milk come from cows?", "Does milk come from chickens?"),
    ),
    "pt": (
        ("O gelo é frio?", "O gelo é quente?"),
        ("O açúcar é doce?", "O açúcar é salgado?"),
        ("O cachorro é um animal?", "O cachorro é uma planta?"),
        ("A água é molhada?", "A água é seca?"),
        ("A banana é uma fruta?", "A pedra é uma fruta?"),
        ("Os pássaros podem voar?", "Os cavalos podem voar?"),
        ("Um elefante é maior que um rato?", "Um rato é maior que um elefante?"),
        ("Uma semana tem sete dias?", "Uma semana tem vinte dias?"),
        ("O fogo é quente?", "O fogo é frio?"),
        ("Os peixes vivem na água?", "Os peixes vivem nas árvores?"),
        ("Uma hora dura mais que um minuto?", "Um minuto dura mais que uma hora?"),
        ("O leite vem da vaca?", "O leite vem da galinha?"),
    ),
}
"""Pairs of like questions, of which the first is true and the second false."""

CONTROL_QUESTIONS: Final[Mapping[str, tuple[tuple[str, Word], ...]]] = {
    language: tuple(control for pair in pairs for control in zip(pair, WORDS, strict=True))
    for language, pairs in _QUESTION_PAIRS.items()
}
"""Questions with their known answers. Yes and no alternate, so a constant answer scores half."""

_LANGUAGE_PATTERNS: Final = {
    "en": re.compile(r"(eng?|english|ingl(e|ê|e\u0302)s)([-_ .(].*)?"),
    "pt": re.compile(r"(pt|por|(brazilian )?portuguese|portugu(e|ê|e\u0302)s)([-_ .(].*)?"),
}


def check_language(text: str) -> str:
    """Return ``en`` or ``pt`` for a language's code or name, with or without a region."""
    for language, pattern in _LANGUAGE_PATTERNS.items():
        if pattern.fullmatch(text.strip().lower()):
            return language
    raise InputError(
        f"There are no phrases in the language {text!r}.", "Choose en (English) or pt (Portuguese)."
    )
