"""Headers, cells and file names as words, whatever their case, punctuation and language."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from gtnep_hpc.tables import vocabulary

_TOKEN = re.compile(
    r"[A-Z]{2,}s\b|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+|[°%$£€¥₹✓✔∑\"']"
)
_MARKS = str.maketrans(
    {"”": '"', "“": '"', "″": '"', "′": "'", "’": "'", "º": "°", "˚": "°", "ß": "ss", "œ": "oe"}
)
_PLURALS = (("ies", "y"), ("ches", "ch"), ("s", ""))


class Token(NamedTuple):
    """A word, and where it stands in its text."""

    word: str
    start: int
    end: int


def phrases(entry: str) -> list[str]:
    """The phrases of an entry in the vocabulary."""
    return [phrase.strip() for phrase in entry.split(",") if phrase.strip()]


def tidy(text: str) -> str:
    """The text on one line, with ³ as 3 and one kind of each mark."""
    return " ".join(unicodedata.normalize("NFKC", text.translate(_MARKS)).split())


def tokens(text: str) -> list[Token]:
    """The words of tidy text, in lower case and without accents. "PMin2" has three."""
    unaccented = "".join(unicodedata.normalize("NFD", letter)[0] for letter in text)
    return [Token(match[0].casefold(), *match.span()) for match in _TOKEN.finditer(unaccented)]


def words_of(text: str) -> list[str]:
    return [token.word for token in tokens(tidy(text))]


_SYNONYMS = {word: phrases(line)[0] for line in vocabulary.SAME_WORDS for word in phrases(line)}
_FILLERS = frozenset(phrases(vocabulary.FILLERS))
_IN_ENGLISH = vocabulary.JOINED_WORDS | {
    word: english for english, words in vocabulary.TRANSLATIONS.items() for word in words.split()
}


def stems(words: Iterable[str]) -> frozenset[str]:
    """The words in English, with one word for all its synonyms and its plural."""
    english: list[str] = []
    for word in words:
        phrase = _IN_ENGLISH.get(word) or _IN_ENGLISH.get(word.removesuffix("s"), word)
        english += phrase.split()
    return frozenset(map(_stem, english))


@lru_cache(maxsize=4096)
def _stem(word: str) -> str:
    for ending, singular in _PLURALS:
        may_be_plural = word not in _SYNONYMS and len(word) > 3 and not word.endswith("ss")
        if may_be_plural and word.endswith(ending):
            word = word.removesuffix(ending) + singular
    return _SYNONYMS.get(word, word)


def stems_of(text: str) -> frozenset[str]:
    return stems(words_of(text))


def keywords(words: Iterable[str]) -> frozenset[str]:
    """The stems of a name without the words that add nothing. Names match by these."""
    return stems(words) - _FILLERS


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """A cell's words in their order, as the phrases of the vocabulary have them."""
    return " ".join(words_of(text[:200]))


def loose_name(name: str) -> str:
    """A junction's name in any case, and without leading zeros or a spreadsheet's ".0"."""
    text = " ".join(name.casefold().split())
    whole = text.removesuffix(".0")
    if whole.isdigit():
        return whole.lstrip("0") or "0"
    return text


def phrase_pattern(*entries: str) -> re.Pattern[str]:
    """A pattern that finds any of these entries' phrases in plain text, the longest first."""
    by_length = sorted((phrase for entry in entries for phrase in phrases(entry)), key=len)
    choices = "|".join(map(re.escape, reversed(by_length)))
    return re.compile(rf"(?<!\S)(?:{choices})(?!\S)")


def is_typo(written: str, meant: str) -> bool:
    """Whether one letter is wrong, missing, extra or swapped with the next. Short words differ so
    little from one another that they never count."""
    if min(len(written), len(meant)) < 4 or max(len(written), len(meant)) < 5:
        return False
    while written and meant and written[0] == meant[0]:
        written, meant = written[1:], meant[1:]
    is_wrong = written[1:] == meant[1:]
    is_missing = written == meant[1:]
    is_extra = written[1:] == meant
    is_swapped = written[:2] == meant[:2][::-1] and written[2:] == meant[2:]
    return is_wrong or is_missing or is_extra or is_swapped
