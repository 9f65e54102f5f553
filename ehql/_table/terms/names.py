"""Columns in a formula, written as in R: in backticks, or bare with dots."""

import keyword
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from ehql._base.errors import EhqlError
from ehql._table.expressions import quoted
from ehql._table.expressions.scope import by_text
from ehql._table.expressions.tokens import Source, tokens

_PIECES = re.compile(
    r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|(?P<ticked>`(?:[^`\\]|\\.)*`)|(?P<open>`)"""
    r"|(?P<word>[\w.]+)(?![\w.]|\s*\()",
    re.DOTALL,
)
# Bare, these keep their meaning even where a column has the name.
_KEPT = ("True", "False", "None", "and", "or", "not", "in", "is", "if", "else")


@dataclass(frozen=True)
class Respelt:
    """A formula as patsy reads it. ``names`` maps each ``Q(...)`` put in to the user's spelling."""

    formula: str
    names: dict[str, str]

    def shown(self, text: str) -> str:
        """A term's name, or a message, as the user would write it."""
        if not self.names:
            return text
        return re.sub("|".join(map(re.escape, self.names)), lambda m: self.names[m[0]], text)


def respell(formula: str, columns: Iterable[Hashable]) -> Respelt:
    known, names = by_text(columns), {}

    def piece(match: re.Match[str]) -> str:
        if match["open"]:
            raise EhqlError(f"The formula {formula!r} has a ` that is never closed. Add another.")
        if match["ticked"]:
            name = next(tokens(Source(match[0], "The formula"))).text
        elif match["word"] in known and re.match(r"\.*[^\W\d]", match[0]):
            name = match[0]
        else:
            return match[0]
        # Python would fold some letters into others, and has its own words.
        if name.isidentifier() and name.isascii() and not keyword.iskeyword(name):
            return name
        if match["word"] in _KEPT:
            return name
        call = f"Q({name!r})"
        names[call] = quoted(name)
        return call

    return Respelt(_PIECES.sub(piece, formula), names)
