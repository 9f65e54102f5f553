"""Checks a tree against the columns, and turns it into steps that cannot fail."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ehql._base.errors import EhqlError
from ehql._table.codec import as_number
from ehql._table.expressions import nodes
from ehql._table.expressions.labels import against_levels, between_levels
from ehql._table.expressions.levels import Levels
from ehql._table.expressions.nodes import (
    Among,
    Apply,
    Choose,
    Column,
    Compare,
    Constant,
    Fold,
    Lookup,
    Node,
)
from ehql._table.expressions.scope import Scope
from ehql._table.expressions.syntax import Tree
from ehql._table.expressions.times import Times
from ehql._table.expressions.tokens import literal, quoted

# The middle of a chain is computed twice, so nested chains double the work at each depth.
MOST_STEPS = 20_000
LARGEST_EXPONENT = 1_000
MOST_DIGITS = 15

_BACKTICKS_NOT_QUOTES = "Write a number without quotes, and a column's name bare or in backticks."
CONDITIONS = ("or", "and", "not", "comparison", "in", "not in")
_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": nodes.power,
    "^": nodes.power,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "floor": np.floor,
    "ceil": np.ceil,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
}


class Checker:
    def __init__(self, scope: Scope, times: Times) -> None:
        self.scope, self.times = scope, times
        self.steps = 0

    def error(self, tree: Tree, message: str) -> EhqlError:
        return self.scope.source.error(tree.place, message)

    def count_step(self, tree: Tree) -> None:
        self.steps += 1
        if self.steps > MOST_STEPS:
            raise self.error(
                tree,
                f"this takes more than {MOST_STEPS:,} steps. Compute part of it as a column first.",
            )

    def number(self, tree: Tree) -> Node:
        """The step that gives a tree's value."""
        self.count_step(tree)
        if tree.kind in CONDITIONS:
            return _apply(nodes.truth, self.condition(tree))
        if time := self.times.constant(tree):
            return time
        if (value := self.scope.constant(tree)) is not None:
            if isinstance(value, str):
                raise self.error(
                    tree, f"{value!r} is quoted text, not a number. {_BACKTICKS_NOT_QUOTES}"
                )
            return Constant(np.array(float(value)))
        if levels := self.scope.levels(tree):
            if levels.values is None:
                raise self.error(
                    tree, f"{levels.name!r} holds levels, not numbers. {_test_of(levels)}"
                )
            return Lookup(levels.name, levels.values[levels.ranks])
        if codec := self.scope.column(tree):
            column = Column(codec.name)
            return column if codec.timeline is None else Apply(codec.timeline.days, column)
        parts = [self.number(part) for part in tree.parts]
        if tree.kind == "sign":
            return _apply(np.negative, parts[0]) if tree.text == "-" else parts[0]
        if tree.kind == "call":
            return self.call(tree, parts)
        last = parts[-1]
        if (
            tree.kind == "power"
            and isinstance(last, Constant)
            and abs(last.value) > LARGEST_EXPONENT
        ):
            raise self.error(
                tree.parts[1],
                f"the exponent is {last.value:g}, and its size is limited to {LARGEST_EXPONENT:,}. "
                "Write a smaller one, or use exp and log.",
            )
        # No later operation of a run makes an infinity finite, so one check at its end is enough.
        result = _apply(nodes.finite, _fold([_OPERATIONS[op.kind] for op in tree.operators], parts))
        return self.times.summed(result) if any(map(self.times.dates_in, tree.parts)) else result

    def call(self, tree: Tree, parts: list[Node]) -> Node:
        name = tree.text
        if name in ("min", "max"):
            if len(parts) < 2:
                raise self.error(
                    tree, f"{name} works within a row, on two or more values. Write {name}(x, y)."
                )
            return _fold([_OPERATIONS[name]] * (len(parts) - 1), parts)
        if name == "where":
            if len(parts) != 3:
                raise self.error(
                    tree, "where takes a condition and two values: where(x > 0, x, 0)."
                )
            return Choose(*parts)
        if name == "round":
            digits = parts[1] if len(parts) == 2 else Constant(np.array(0.0))
            allowed = np.arange(-MOST_DIGITS, MOST_DIGITS + 1)
            if len(parts) in (1, 2) and isinstance(digits, Constant) and digits.value in allowed:
                return _apply(nodes.finite, _fold([nodes.rounded], [parts[0], digits]))
            raise self.error(
                tree,
                "round takes a value, and perhaps a whole number of digits from "
                f"-{MOST_DIGITS} to {MOST_DIGITS}. Write round(x) or round(x, 1).",
            )
        if len(parts) != 1:
            base = ", or log(x) / log(10) for another base" if name == "log" else ""
            raise self.error(tree, f"{name} takes one value. Write {name}(x){base}.")
        return _apply(nodes.finite, _apply(_OPERATIONS[name], parts[0]))

    def condition(self, tree: Tree, negated: bool = False) -> Node:
        """The step that gives the excess of a condition, or of its negation."""
        self.count_step(tree)
        if tree.kind == "not":
            return self.condition(tree.parts[0], not negated)
        if tree.kind in ("in", "not in"):
            wanted = (tree.kind == "in") != negated
            return self.membership("==" if wanted else "!=", tree.parts[0], tree.parts[1:])
        if tree.kind == "comparison":
            links = zip(tree.operators, tree.parts, tree.parts[1:], strict=False)
            tests = [
                self.comparison(_OPPOSITE[op.kind] if negated else op.kind, left, right)
                for op, left, right in links
            ]
        elif tree.kind in ("and", "or"):
            tests = [self.condition(part, negated) for part in tree.parts]
        else:
            return self.flag(tree, negated)
        join = nodes.either if (tree.kind == "or") != negated else nodes.both
        return _fold([join] * (len(tests) - 1), tests)

    def flag(self, tree: Tree, negated: bool) -> Node:
        if isinstance(value := self.scope.constant(tree), bool):
            return Constant(np.array(float(value == negated)))
        if levels := self.scope.levels(tree):
            if levels.boolean:
                return Lookup(levels.name, np.equal(levels.held, negated).astype(float))
            raise self.error(tree, f"{levels.name!r} alone is not a condition. {_test_of(levels)}")
        if isinstance(value, str):
            raise self.error(
                tree,
                f"{value!r} alone is not a condition. For several levels, write x in ('a', 'b').",
            )
        self.number(tree)
        raise self.error(
            tree, "this is a number, not a condition. Compare it with something, as in x > 0."
        )

    def comparison(self, operator: str, left: Tree, right: Tree) -> Node:
        self.count_step(left)
        first, second = self.scope.levels(left), self.scope.levels(right)
        if first and second and (first.values is None or second.values is None):
            return between_levels(self.scope, operator, first, second, left)
        if first and self.scope.constant(right) is not None:
            if first.values is None or operator in ("==", "!="):
                return against_levels(self.scope, operator, first, (right,))
        elif second and self.scope.constant(left) is not None:
            return self.comparison(operator.translate(str.maketrans("<>", "><")), right, left)
        self.times.check(left, right)
        sides = self.compared(left, right), self.compared(right, left)
        return Compare(operator, *sides, exact=not (_computed(left) or _computed(right)))

    def compared(self, tree: Tree, other: Tree) -> Node:
        """One side of a comparison of numbers, which may be a number in quotes."""
        if tree.kind != "text" or other.kind == "text" or self.times.constant(tree):
            return self.number(tree)
        number = as_number(tree.text)
        if not np.isfinite(number):
            if (levels := self.scope.levels(other)) and levels.values is not None:
                return Constant(np.array(levels.values[self.scope.rank(levels, tree)]))
            codec = self.scope.column(other)
            what = repr(codec.name) if codec else "the other side"
            raise self.error(
                tree,
                f"{what} is numeric, but {tree.text!r} is not a number. {_BACKTICKS_NOT_QUOTES}",
            )
        return Constant(np.array(number))

    def membership(self, operator: str, left: Tree, items: tuple[Tree, ...]) -> Node:
        levels = self.scope.levels(left)
        for item in items:
            self.count_step(item)
            if self.scope.constant(item) is None:
                raise self.error(
                    item,
                    "a list holds only numbers and quoted levels. Put a level in quotes, "
                    "and compare with a column by ==.",
                )
        if levels:
            return against_levels(self.scope, operator, levels, items)
        number = self.number(left)
        for item in items:
            self.times.check(left, item)
        choices = np.unique([self.compared(item, left)({}) for item in items])
        return Among(operator, number, choices, exact=not _computed(left))


def _test_of(levels: Levels) -> str:
    level = literal(levels.declared[-1] if levels.declared else "yes")
    return f"Compare it with a level, as in {quoted(levels.name)} == {level}."


def _computed(tree: Tree) -> bool:
    """Whether a tree's value may carry rounding error."""
    if tree.kind == "sign" or (tree.kind == "call" and tree.text in ("abs", "min", "max")):
        return any(_computed(part) for part in tree.parts)
    return tree.kind in ("sum", "product", "power", "call")


def _apply(function: Callable[..., Any], argument: Node) -> Node:
    node = Apply(function, argument)
    return Constant(node({})) if isinstance(argument, Constant) else node


def _fold(functions: list[Callable[..., Any]], parts: list[Node]) -> Node:
    if not functions:
        return parts[0]
    node = Fold(parts[0], tuple(zip(functions, parts[1:], strict=True)))
    return Constant(node({})) if all(isinstance(part, Constant) for part in parts) else node
