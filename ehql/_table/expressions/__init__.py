"""Conditions and expressions on columns. They arrive in files, so none is run as Python."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats
from ehql._base.errors import EhqlError
from ehql._table.codec import Codec
from ehql._table.expressions.checker import Checker
from ehql._table.expressions.nodes import Column, Node, Numbers, truth
from ehql._table.expressions.plain import read_plain
from ehql._table.expressions.scope import Scope, by_text
from ehql._table.expressions.syntax import Tree, read
from ehql._table.expressions.times import Times
from ehql._table.expressions.tokens import Source, literal, quoted
from ehql._table.kinds import Unmodelled

__all__ = ["Expression", "checked", "evaluate_on", "literal", "parse", "quoted"]


@dataclass(frozen=True)
class Expression:
    """A checked expression. ``columns`` are those it reads, in order of first use.

    ``numbers`` holds the model's numbers by column. A result is a new array, shaped as the
    columns it reads broadcast, or as all of ``numbers`` do if it reads none.
    """

    text: str
    columns: tuple[Hashable, ...]
    condition: bool
    _root: Node = field(repr=False, compare=False)

    def __call__(self, numbers: Numbers) -> Floats:
        """The value, or NaN where it is unknown or undefined. A condition is 1 or 0."""
        result = self._run(numbers)
        return np.asarray(truth(result)) if self.condition else result

    def excess(self, numbers: Numbers) -> Floats:
        """How far a condition is from holding: 0 where it holds, and NaN where it is unknown."""
        if not self.condition:
            raise TypeError(f"{self.text!r} was not parsed as a condition, so it has no excess.")
        return self._run(numbers)

    def _run(self, numbers: Numbers) -> Floats:
        with np.errstate(all="ignore"):
            result = self._root(numbers)
        if not self.columns:
            return np.full(np.broadcast_shapes(*map(np.shape, numbers.values())), result)
        return result.copy() if isinstance(self._root, Column) else np.asarray(result)


def parse(
    text: str,
    codecs: Mapping[Hashable, Codec],
    subject: str,
    *,
    condition: bool,
    others: Mapping[Hashable, str] = MappingProxyType({}),
    into: Codec | None = None,
) -> Expression:
    """Check a condition, or else a number, against the columns in ``codecs``.

    ``subject`` starts each error message. ``others`` says why further columns cannot be used.
    With ``into``, the result is in the numbers of that column, which matters if it holds times.
    """
    source = Source(text, subject)
    return checked(read(source), Scope(source, codecs, others), condition=condition, into=into)


def checked(tree: Tree, scope: Scope, *, condition: bool, into: Codec | None = None) -> Expression:
    """As `parse`, for a tree that has been read already."""
    checker = Checker(scope, Times(scope, tree))
    with np.errstate(all="ignore"):
        root = checker.condition(tree) if condition else checker.number(tree)
    if into is not None:
        root = checker.times.stored(tree, root, into)
    columns = dict.fromkeys(scope.names[word] for word in tree.names() if word in scope.names)
    return Expression(scope.source.text, tuple(columns), condition, root)


def evaluate_on(text: str, frame: pd.DataFrame, subject: str) -> Flags:
    """The rows of a plain table where a condition is known to hold."""
    words, names = set(read(Source(text, subject)).names()), by_text(frame.columns)
    codecs: dict[Hashable, Codec] = {}
    numbers: dict[Hashable, Floats] = {}
    for place, name in enumerate(frame.columns):
        if str(name) not in words or names[str(name)] != name:
            continue
        if name in codecs:
            raise EhqlError(f"{subject}: two columns are named {name!r}. Give each its own name.")
        if column := read_plain(name, frame.iloc[:, place]):
            codecs[name], numbers[name] = column
    # Columns that the text does not name are left unread, and serve only as suggestions.
    others = dict.fromkeys(names.values(), Unmodelled.UNORDERABLE)
    expression = parse(text, codecs, subject, condition=True, others=others)
    return np.full(len(frame), expression.excess(numbers) == 0)
