"""The words of an expression: how they are read, and how names and levels are written."""

import math
import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ehql._base.errors import EhqlError

MOST_CHARACTERS = 10_000
KEYWORDS = ("and", "or", "not", "in")

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SYMBOL = re.compile(r"%in%|%/?%|\*\*|//|&&|\|\||<>|=[<>]|[<>=!]=|.", re.DOTALL)
_QUOTED = {mark: re.compile(rf"{mark}((?:[^\\{mark}]|\\.)*+){mark}", re.DOTALL) for mark in "'\"`"}
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "\\": "\\", "'": "'", '"': '"', "`": "`"}
# How many characters an error shows on each side of its place.
_CONTEXT = 40


class Token(NamedTuple):
    """``kind`` is number, text, name, backticked or end, or else the symbol or keyword itself."""

    kind: str
    text: str
    place: int


@dataclass(frozen=True)
class Source:
    """An expression's text, and the words that start its error messages."""

    text: str
    subject: str

    def error(self, place: int, message: str) -> EhqlError:
        start, stop = max(place - _CONTEXT, 0), place + _CONTEXT
        before = ("..." if start else "") + self.text[start:place]
        after = self.text[place:stop] + ("..." if stop < len(self.text) else "")
        line = "".join(char if char.isprintable() else " " for char in before + after)
        return EhqlError(f"{self.subject}: {message}\n    {line}\n    {' ' * len(before)}^")


def tokens(source: Source) -> Iterator[Token]:
    """Each word in turn. The parser refuses stray symbols, as it knows what was expected."""
    text, place = source.text, 0
    if len(text) > MOST_CHARACTERS:
        raise source.error(
            MOST_CHARACTERS,
            f"the text has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Compute part of it as a column first.",
        )
    while place < len(text):
        char = text[place]
        if char.isspace():
            stop = place + 1
        elif char in _QUOTED:
            if not (found := _QUOTED[char].match(text, place)):
                raise source.error(place, f"this {char} is never closed. Add another at its end.")
            inside = re.sub(r"\\(.)", lambda pair: _ESCAPES.get(pair[1], pair[0]), found[1])
            yield Token("backticked" if char == "`" else "text", inside, place)
            stop = found.end()
        elif found := _NUMBER.match(text, place):
            if math.isinf(float(found[0])):
                raise source.error(place, "this number is too large. Keep it below 1e308.")
            yield Token("number", found[0], place)
            stop = found.end()
        elif (stop := _end_of_name(text, place)) > place:
            word = text[place:stop]
            yield Token(word if word in KEYWORDS else "name", word, place)
        else:
            found = _SYMBOL.match(text, place)
            assert found is not None
            yield Token(found[0], found[0], place)
            stop = found.end()
        place = stop
    yield Token("end", "", place)


def _end_of_name(text: str, place: int) -> int:
    # A regular expression's \w would stop at combining accents and at Indic vowel signs.
    if text[place] == "." or text[place].isidentifier():
        while place < len(text) and (text[place] == "." or f"_{text[place]}".isidentifier()):
            place += 1
    return place


def quoted(name: Hashable) -> str:
    """A column's name as it must be written in an expression."""
    text = str(name)
    bare = isinstance(name, str) and text not in KEYWORDS and not _NUMBER.match(text)
    return text if bare and text and _end_of_name(text, 0) == len(text) else _enclosed(text, "`")


def may_name(text: str, name: Hashable) -> bool:
    return str(name) in text or quoted(name) in text


def literal(level: object) -> str:
    """A level or a number as it must be written in an expression."""
    if isinstance(level, Integral | np.bool_ | float | np.floating | Decimal):
        text = str(level)
        number = _NUMBER.fullmatch(text.removeprefix("-")) and math.isfinite(float(text))
        if number or isinstance(level, bool | np.bool_):
            return text
    return _enclosed(str(level), "'")


def _enclosed(text: str, mark: str) -> str:
    escapes = {ord(_ESCAPES[letter]): f"\\{letter}" for letter in f"nrt\\{mark}"}
    return mark + text.translate(escapes) + mark
