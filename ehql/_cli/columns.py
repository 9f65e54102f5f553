"""Finds the column in a flag's value. A name may itself hold colons, commas or equals signs."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from ehql._base.errors import EhqlError, suggestion


class Columns:
    """A table's columns, by the text that a user would type."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._names = {as_typed(name): name for name in table.columns}
        self._numeric = {name for name, dtype in table.dtypes.items() if dtype.kind in "iuf"}

    def __contains__(self, text: str) -> bool:
        return as_typed(text) in self._names

    def find(self, text: str, source: str) -> Hashable:
        if text not in self:
            raise EhqlError(
                f"{source} names {text!r}, which is not a column. {suggestion(text, self._names)}"
            )
        return self._names[as_typed(text)]

    def keyed(self, by_text: Mapping[str, Any] | None, source: str) -> dict[Hashable, Any]:
        return {self.find(text, source): entry for text, entry in (by_text or {}).items()}

    def several(self, words: Iterable[str], flag: str) -> list[Hashable]:
        """Each word is a name, or else names with commas between them."""
        texts = [text for word in words for text in ([word] if word in self else word.split(","))]
        return list(dict.fromkeys(self.find(text, flag) for text in texts))

    def split(self, word: str, mark: str, rest: str, flag: str, form: str) -> tuple[Hashable, list]:
        """The longest column name before a ``mark``, and the groups of ``rest`` after it."""
        readings = [
            (word[:place], list(match.groups()))
            for place in reversed(range(len(word)))
            if word[place] == mark and (match := re.fullmatch(rest, word[place + 1 :], re.S))
        ]
        if not readings:
            raise EhqlError(f"Cannot read {flag} {word!r}. Write it as {form}.")
        text, groups = next((found for found in readings if found[0] in self), readings[0])
        return self.find(text, flag), [group.strip() for group in groups]

    def assigned(self, word: str, flag: str, form: str) -> tuple[Hashable, str]:
        """Reads COL=TEXT, where the text may hold comparisons such as ``==`` and ``<=``."""
        places = [mark.start() for mark in re.finditer(r"=(?=\s*\S)(?!=)", word)]
        named = [place for place in reversed(places) if word[:place] in self]
        alone = [place for place in places if not word[:place].endswith(tuple("=<>!"))]
        if not named + alone:
            raise EhqlError(f"Cannot read {flag} {word!r}. Write it as {form}.")
        place = (named + alone)[0]
        return self.find(word[:place], flag), word[place + 1 :].strip()

    def value(self, column: Hashable, text: object) -> object:
        """A number in a numeric column. A level stays text, which the model matches itself."""
        if column in self._numeric and isinstance(text, str):
            for kind in (int, float):
                with suppress(ValueError):
                    return kind(text)
        return text


def once_each(entries: Iterable[tuple[Hashable, Any]], flag: str, cure: str = "") -> dict:
    found: dict[Hashable, Any] = {}
    for column, entry in entries:
        if found.setdefault(column, entry) != entry:
            raise EhqlError(f"{flag} gives two answers for {column!r}. {cure or 'Keep one.'}")
    return found


def as_typed(name: Hashable) -> str:
    return unicodedata.normalize("NFC", str(name)).strip()
