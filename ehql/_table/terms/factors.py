"""The factors of a formula: numbers, levels or spline bases, each read from one expression."""

import inspect
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats
from ehql._base.errors import EhqlError, listing, suggestion
from ehql._table.codec import Codec, as_number, as_numbers
from ehql._table.cures import typing_as
from ehql._table.design import first_rows
from ehql._table.expressions import Expression, checked
from ehql._table.expressions.checker import CONDITIONS
from ehql._table.expressions.nodes import Lookup, Numbers
from ehql._table.expressions.scope import Scope
from ehql._table.expressions.syntax import Tree, read_factor
from ehql._table.expressions.tokens import Source
from ehql._table.terms import splines

_SPLINES: dict[str, Any] = {"bs": splines.bs, "cr": splines.cr, "ns": splines.ns}


@dataclass(frozen=True, eq=False)
class Factor:
    """``name`` is as the formula has it. A ``bare`` factor is a column itself, or its levels.

    With ``levels``, its value is a position among them, and ``reference`` is the baseline if one
    was named. Where the expression gives numbers, ``points`` has the number of each level.
    """

    name: str
    expression: Expression
    bare: bool
    levels: tuple[Any, ...] | None = None
    points: Floats | None = None
    reference: int | None = None
    spline: splines.Spline | None = None

    @property
    def columns(self) -> tuple[Hashable, ...]:
        return self.expression.columns

    def __call__(self, numbers: Numbers) -> Floats:
        """NaN where it is unknown or undefined. A spline's columns are a further, last axis."""
        values = self.expression(numbers)
        if self.points is not None:
            places = self.points.searchsorted(values).clip(max=len(self.points) - 1)
            return np.where(self.points[places] == values, places, np.nan)
        return values if self.spline is None else self.spline(values)


def numbers_of(table: pd.DataFrame, codec: Codec) -> Floats:
    return codec.widened(as_numbers(codec, table[codec.name]))


class Reader:
    """Reads factors against a table. Its observed cells alone decide the levels and the knots."""

    def __init__(
        self,
        frame: pd.DataFrame,
        codecs: Mapping[Hashable, Codec],
        others: Mapping[Hashable, str],
        subject: str,
    ) -> None:
        self.frame, self.codecs, self.subject = frame, codecs, subject
        unread = [name for name in frame.columns if name not in codecs]
        self.others = {name: others.get(name, "it is not modelled") for name in unread}
        self.numbers: dict[Hashable, Floats] = {}

    def error(self, name: str, message: str) -> EhqlError:
        return EhqlError(f"{self.subject}, in {name}: {message}")

    def refuse_rows(self, name: str, rows: Flags, fault: str, cure: str) -> None:
        if rows.any():
            raise self.error(name, f"{fault} in {first_rows(self.frame, rows)}. {cure}")

    def scope(self, name: str) -> Scope:
        return Scope(Source(name, self.subject), self.codecs, self.others)

    def tree(self, name: str) -> Tree:
        return read_factor(Source(name, self.subject))

    def observed(self, factor: Factor) -> Floats:
        """The distinct values that it is seen to take."""
        values = factor(self.numbers)
        return np.unique(values[~np.isnan(values)])

    def factor(self, name: str) -> Factor:
        tree = self.tree(name)
        if tree.kind != "term":
            return self.plain(name, tree)
        if tree.text not in ("C", *_SPLINES):
            place = "left of the ~" if tree.text == "Surv" else "right of an analysis, after a +"
            raise self.error(name, f"{tree.text}() can only stand alone on the {place}.")
        if not tree.parts:
            raise self.error(name, f"name a column, as in {tree.text}(x).")
        return self._coded(name, tree) if tree.text == "C" else self._spline(name, tree)

    def plain(self, name: str, tree: Tree) -> Factor:
        """As in `pool`, text, booleans and categories have levels, and numbers have none."""
        if tree.kind in CONDITIONS:
            return Factor(name, self._expression(name, tree, True), False, (False, True))
        levels = self.scope(name).levels(tree)
        if levels is None or (
            levels.values is not None
            and not levels.boolean
            and not isinstance(self.frame[levels.name].dtype, pd.CategoricalDtype)
        ):
            return self.number(name, tree)
        return self._levels(name, tree)

    def number(self, name: str, tree: Tree) -> Factor:
        return Factor(
            name, self._expression(name, tree, False), tree.kind in ("name", "backticked")
        )

    def with_levels(self, name: str, tree: Tree) -> Factor:
        """A factor that has a level for each value, whatever the type."""
        if self.scope(name).levels(tree):
            return self._levels(name, tree)
        factor = self.plain(name, tree)
        if factor.levels is not None:
            return factor
        points = self.observed(factor)
        codec = self.codecs[factor.columns[0]]
        levels = codec.values(points) if factor.bare and not codec.timeline else points
        return replace(factor, levels=tuple(levels.tolist()), points=points)

    def require_fixed_levels(self, factor: Factor) -> None:
        """An imputed number need not be one of those that were observed."""
        for column in factor.columns if factor.points is not None else ():
            if self.codecs[column].levels is None and np.isnan(self.numbers[column]).any():
                cure = f"Give {typing_as(column, 'ordinal')}" if factor.bare else "Use a condition"
                raise self.error(
                    factor.name,
                    f"{column!r} is imputed as a number, so it may take values that are none of "
                    f"these levels. {cure}.",
                )

    def _read(self, columns: tuple[Hashable, ...]) -> None:
        for column in set(columns) - self.numbers.keys():
            self.numbers[column] = numbers_of(self.frame, self.codecs[column])

    def _expression(self, name: str, tree: Tree, condition: bool) -> Expression:
        if tree.kind in ("named", "list", "term"):
            raise self.error(name, "a column or an expression must come first, with no name.")
        expression = checked(tree, self.scope(name), condition=condition)
        if not expression.columns:
            raise self.error(name, "this names no column. Leave it out.")
        self._read(expression.columns)
        known = ~np.isnan([self.numbers[column] for column in expression.columns]).any(axis=0)
        undefined = known & np.isnan(expression(self.numbers))
        self.refuse_rows(name, undefined, "this is infinite or undefined", "Change the term.")
        return expression

    def _levels(self, name: str, tree: Tree) -> Factor:
        """The model keeps levels in its own order, and `pool` in the categories', or sorted."""
        levels = self.scope(name).levels(tree)
        assert levels is not None
        self._read((levels.name,))
        order = np.argsort(self.codecs[levels.name].magnitudes(np.arange(len(levels.held)) + 0.0))
        root = Lookup(levels.name, np.argsort(order).astype(float))
        expression = Expression(name, (levels.name,), False, root)
        return Factor(name, expression, True, tuple(levels.held[k] for k in order))

    def _coded(self, name: str, tree: Tree) -> Factor:
        factor = self.with_levels(name, tree.parts[0])
        self.require_fixed_levels(factor)
        match [_unnamed(part, "contrast") for part in tree.parts[1:]]:
            case [] | [Tree("name", "Treatment")] | [Tree("term", parts=())]:
                return factor
            case [Tree("term", parts=(given,))]:
                assert factor.levels is not None
                level = self.scope(name).constant(_unnamed(given, "reference"))
                if level not in factor.levels:
                    raise self.error(
                        name, f"{level!r} is not a level. {suggestion(level, factor.levels)}"
                    )
                return replace(factor, reference=factor.levels.index(level))
        raise self.error(name, "C takes only a baseline level, as in C(x, Treatment('a')).")

    def _spline(self, name: str, tree: Tree) -> Factor:
        factor, make = self.number(name, tree.parts[0]), _SPLINES[tree.text]
        values, options = factor(self.numbers), list(inspect.signature(make).parameters)[1:]
        given = {}
        for k, part in enumerate(tree.parts[1:]):
            option = part.text if part.kind == "named" else "".join(options[k : k + 1])
            if option not in options or option in given:
                raise self.error(name, f"{tree.text} takes {listing(options)}, each at most once.")
            given[option] = self._option(name, option, _unnamed(part, option))
        if np.isnan(values).all():
            raise self.error(name, "no row has an observed value to place the knots by.")
        try:
            spline = make(values[~np.isnan(values)], **given)
        except EhqlError as error:
            raise self.error(name, str(error)) from None
        return replace(factor, bare=False, spline=spline)

    def _option(self, name: str, option: str, tree: Tree) -> Any:
        if tree.kind == "list" and option == "knots":
            return [self._option(name, "a knot", part) for part in tree.parts]
        value = self.scope(name).constant(tree)
        if option != "constraints" and (isinstance(value, str) or np.isnan(as_number(value))):
            raise self.error(name, f"{option} must be written out in numbers.")
        return tree.text if value is None else value


def _unnamed(tree: Tree, name: str) -> Tree:
    return tree.parts[0] if (tree.kind, tree.text) == ("named", name) else tree
