"""Dates and durations in an expression. All count in days, as does ``end - start``."""

import numpy as np

from ehql._base.arrays import Floats
from ehql._table.codec import Codec
from ehql._table.expressions.nodes import Apply, Constant, Node
from ehql._table.expressions.scope import Scope
from ehql._table.expressions.syntax import Tree
from ehql._table.times import DATE, EXAMPLES
from ehql._table.times.timeline import DAY
from ehql._table.times.written import nanoseconds, read_length, read_moment

_MILLISECONDS = DAY // 10**6


class Times:
    """What the columns of times in one expression ask of the rest of it."""

    def __init__(self, scope: Scope, tree: Tree) -> None:
        self.scope = scope
        named = (scope.codecs.get(scope.names.get(word, word)) for word in tree.names())
        self.lines = {c.name: c.timeline for c in named if c and c.timeline}
        dates = {name: line for name, line in self.lines.items() if line.nature == DATE}
        zoned = [name for name in dates if dates[name].zone is not None]
        self.zone = dates[zoned[0]].zone if zoned else None
        if zoned and (naive := [name for name in dates if name not in zoned]):
            raise scope.source.error(
                tree.place,
                f"{zoned[0]!r} has a time zone and {naive[0]!r} has none, so they cannot be "
                "compared. Give both one, or neither.",
            )

    def constant(self, tree: Tree) -> Node | None:
        """A quoted date, duration or time of day, beside a column of times."""
        if not self.lines or tree.kind != "text":
            return None
        time = read_moment(tree.text, self.zone)
        time = read_length(tree.text) if time is None else time
        return None if time is None else Constant(np.array(nanoseconds(time) / DAY))

    def summed(self, node: Node) -> Node:
        """A difference of two dates carries the rounding error of their much larger day counts."""
        steps = (np.diff(line.days(np.array([0.0, 1.0])))[0] for line in self.lines.values())
        return Apply(_to_the_millisecond, node) if min(steps) > 0.5 / _MILLISECONDS else node

    def dates_in(self, tree: Tree) -> int:
        """How many dates a tree adds up: 1 for a date, and 0 for a difference or a number."""
        if not self.lines:
            return 0
        if tree.kind == "text":
            return int(read_moment(tree.text, self.zone) is not None)
        if codec := self.scope.column(tree):
            return int(codec.timeline is not None and codec.timeline.nature == DATE)
        counts = [self.dates_in(part) for part in tree.parts]
        if tree.kind == "sum":
            signs = [1, *(1 if operator.kind == "+" else -1 for operator in tree.operators)]
            return int(np.dot(signs, counts))
        if tree.kind == "sign":
            return -counts[0] if tree.text == "-" else counts[0]
        if tree.kind == "call" and tree.text in ("min", "max") and counts:
            for part in tree.parts[1:]:
                self.check(tree.parts[0], part)
            return counts[0]
        if tree.kind in ("product", "power", "call") and any(counts):
            raise self.scope.source.error(
                tree.place,
                "a date can only be compared, subtracted, or moved by a duration. Subtract another "
                "date first, as in (visit - born) / 365.25.",
            )
        return 0

    def check(self, left: Tree, right: Tree) -> None:
        """Refuse a comparison that would hold, or fail, only by a confusion of units."""
        if self.dates_in(left) != self.dates_in(right):
            raise self.scope.source.error(
                right.place,
                "this compares a date with something that is not one. Write a date in quotes, with "
                f"the year first, as in '{EXAMPLES[DATE]}'.",
            )
        for side, other in ((left, right), (right, left)) if self.lines else ():
            codec, value = self.scope.column(side), self.scope.constant(other)
            bare = value and self.constant(other) is None
            if codec and codec.timeline and not codec.timeline.coarse and bare:
                raise self.scope.source.error(
                    other.place,
                    f"{value!r} has no unit, and {codec.name!r} holds times. Write one in quotes, "
                    f"as in '{EXAMPLES[codec.timeline.nature]}'.",
                )

    def stored(self, tree: Tree, node: Node, codec: Codec) -> Node:
        """A formula's result, in the numbers of the column that it gives."""
        line, dates = codec.timeline, self.dates_in(tree)
        if dates != int(line is not None and line.nature == DATE):
            raise self.scope.source.error(
                tree.place,
                f"this gives {'a' if dates == 1 else 'no'} date, but {codec.name!r} "
                f"{'does not hold' if dates else 'holds'} dates. A difference of two dates is a "
                "number of days, and a date plus a number of days is a date.",
            )
        return node if line is None else Apply(line.from_days, node)


def _to_the_millisecond(days: Floats) -> Floats:
    return np.round(days * _MILLISECONDS) / _MILLISECONDS
