"""Headers and file names as words, whatever their case, punctuation and spelling."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from gtnep_hpc.network.form import vocabulary

_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+|[°%$£€¥₹\"']")
_PLURALS = (("ies", "y"), ("ches", "ch"), ("s", ""))


class Token(NamedTuple):
    word: str
    start: int
    end: int


def phrases(entry: str) -> list[str]:
    return [phrase.strip() for phrase in entry.split(",") if phrase.strip()]


def tidy(text: str) -> str:
    """On one line, with ³ as 3 and one kind of each mark."""
    marks = str.maketrans("”“″′’º˚", '"""\'\'°°')
    return " ".join(unicodedata.normalize("NFKC", text.translate(marks)).split())


def tokens(text: str) -> list[Token]:
    """The words of tidy text, in lower case and without accents. "PMin2" has three."""
    plain = "".join(unicodedata.normalize("NFD", c)[0] for c in text)
    return [Token(m[0].casefold(), m.start(), m.end()) for m in _TOKEN.finditer(plain)]


def words_of(text: str) -> list[str]:
    return [token.word for token in tokens(tidy(text))]


_SAME = {word: phrases(line)[0] for line in vocabulary.SAME_WORDS for word in phrases(line)}
_FILLERS = frozenset(phrases(vocabulary.FILLERS))


@lru_cache(maxsize=4096)
def _stem(word: str) -> str:
    for ending, singular in _PLURALS:
        if word not in _SAME and word.endswith(ending) and len(word) > 3 and word[-2:] != "ss":
            word = word.removesuffix(ending) + singular
    return _SAME.get(word, word)


def stems(words: Iterable[str]) -> frozenset[str]:
    """One word for all its synonyms and its plural."""
    parts = (part for word in words for part in vocabulary.JOINED_WORDS.get(word, word).split())
    return frozenset(map(_stem, parts))


def sense(words: Iterable[str]) -> frozenset[str]:
    """What is left to compare of a name."""
    return stems(words) - _FILLERS
