"""What the names and literals in an expression stand for."""

from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal

from ehql._base.errors import EhqlError, suggestion
from ehql._base.spelling import true_or_false
from ehql._table.codec import Codec
from ehql._table.expressions.advice import NO_TEST_FOR_MISSING
from ehql._table.expressions.levels import Levels
from ehql._table.expressions.syntax import Tree
from ehql._table.expressions.tokens import Source, literal, quoted

_BOOLEANS = {"True": True, "TRUE": True, "False": False, "FALSE": False}
_MISSING = {"na", "nan", "none", "null", "np.nan", "pd.na", "."}


def by_text(names: Iterable[Hashable]) -> dict[str, Hashable]:
    """Columns by how they are written. Of 7 and '7', the one that is text wins."""
    return {str(name): name for name in sorted(names, key=lambda name: isinstance(name, str))}


class Scope:
    def __init__(
        self, source: Source, codecs: Mapping[Hashable, Codec], others: Mapping[Hashable, str]
    ) -> None:
        self.source, self.codecs, self.others = source, codecs, others
        self.names = by_text([*others, *codecs])
        self._levels: dict[Hashable, Levels] = {}

    def constant(self, tree: Tree) -> str | float | None:
        """The value of a quoted text, a boolean or a signed number. Anything else is None."""
        if tree.kind == "text":
            return tree.text
        if tree.kind == "number":
            # Whole numbers stay exact, since codes can have more digits than a double.
            return int(Decimal(tree.text)) if tree.text.isdigit() else float(tree.text)
        if tree.kind == "name" and tree.text not in self.names:
            return _BOOLEANS.get(tree.text)
        if tree.kind == "sign" and isinstance(size := self.constant(tree.parts[0]), int | float):
            return -size if tree.text == "-" else +size
        return None

    def column(self, tree: Tree) -> Codec | None:
        """The column that a tree names, if it is a name."""
        if tree.kind not in ("name", "backticked") or self.constant(tree) is not None:
            return None
        if tree.text not in self.names:
            raise self._unknown(tree)
        name = self.names[tree.text]
        if name not in self.codecs:
            raise self.source.error(
                tree.place, f"{name!r} cannot be used ({self.others[name]}). Use another column."
            )
        return self.codecs[name]

    def levels(self, tree: Tree) -> Levels | None:
        """The levels of the column that a tree names, if it has any."""
        codec = self.column(tree)
        if codec is None or codec.levels is None:
            return None
        if codec.name not in self._levels:
            self._levels[codec.name] = Levels(codec)
        return self._levels[codec.name]

    def rank(self, levels: Levels, tree: Tree) -> int:
        """Where a constant stands among a column's declared levels."""
        level = self.constant(tree)
        rank = levels.rank(level)
        if rank is None and tree.kind == "name":
            rank = levels.rank(tree.text)
        if rank is None:
            cure = suggestion(level, levels.declared) if levels.declared else "It is all missing."
            raise self.source.error(
                tree.place, f"{level!r} is not a level of {levels.name!r}. {cure}"
            )
        return rank

    def _unknown(self, tree: Tree) -> EhqlError:
        word = tree.text
        factors = [codec.levels for codec in self.codecs.values() if codec.levels is not None]
        awkward = [
            name
            for text, name in self.names.items()
            if text.startswith(word) and self.source.text.startswith(text, tree.place)
        ]
        if awkward:
            cure = f"Write {quoted(awkward[0])}, in backticks."
        elif any(word in levels.tolist() for levels in factors):
            cure = f"If it is a level, put it in quotes: {literal(word)}."
        elif word.lower() in _MISSING:
            cure = NO_TEST_FOR_MISSING
        elif word.lower() in ("t", "f", "true", "false") and word.lower() not in self.names:
            cure = f"For a constant, write {true_or_false()}."
        else:
            cure = suggestion(word, self.names.values())
        return self.source.error(tree.place, f"{word!r} is not a column. {cure}")
