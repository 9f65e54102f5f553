"""The user's own model: a linear, logistic or Cox regression, read from its formula."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Literal

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import named
from ehql._outside.auxiliary import Aux
from ehql._table.codec import Codec
from ehql._table.expressions import Expression, literal
from ehql._table.expressions.nodes import Lookup, Numbers
from ehql._table.expressions.syntax import Tree
from ehql._table.expressions.times import Times
from ehql._table.expressions.tokens import may_name
from ehql._table.kinds import Typed, read_column
from ehql._table.terms.design import Term, code_terms, columns_of
from ehql._table.terms.factors import Factor, Reader
from ehql._table.terms.splitting import split

SURV_USAGE = "write Surv(time, event), with no names. Delayed entry is not supported."
_EXAMPLE = "y ~ x + z"


@dataclass(frozen=True, eq=False)
class AnalysisModel:
    """``response`` gives a number, or else 1 for the event and 0 otherwise.

    A Cox model also has a ``time``. ``terms`` has no intercept. ``products`` are the terms as they
    were written, with an empty one for the intercept, and ``codecs`` those of the columns read.
    """

    text: str
    family: Literal["linear", "logistic", "cox"]
    response: Factor
    time: Factor | None
    offsets: tuple[Factor, ...]
    products: tuple[tuple[Factor, ...], ...]
    terms: tuple[Term, ...]
    codecs: dict[Hashable, Codec]

    @property
    def intercept(self) -> bool:
        return () in self.products and self.family != "cox"

    @property
    def response_columns(self) -> tuple[Hashable, ...]:
        return columns_of(filter(None, (self.time, self.response)))

    @property
    def offset_columns(self) -> tuple[Hashable, ...]:
        return columns_of(self.offsets)

    @property
    def covariates(self) -> tuple[Hashable, ...]:
        """The columns that the terms and the offsets read."""
        return columns_of([*(f for product in self.products for f in product), *self.offsets])

    def offset(self, numbers: Numbers) -> Floats:
        return sum((offset(numbers) for offset in self.offsets), np.zeros(()))


def read_analysis(
    text: str,
    frame: pd.DataFrame,
    codecs: Mapping[Hashable, Codec],
    others: Mapping[Hashable, str] = MappingProxyType({}),
) -> AnalysisModel:
    """Check a formula against the table before imputation, whose ``codecs`` say how to read it.

    ``others`` says why further columns cannot be used. The same arguments give the same knots.
    """
    reader = Reader(frame, codecs, others, named("analysis"))
    parts = split(text, frame.columns, reader.subject, _EXAMPLE)
    if len(parts.left) != 1 or len(parts.left[0]) != 1:
        raise EhqlError(
            f"{reader.subject} needs one response before a ~, as in {_EXAMPLE!r}, and {text!r} has "
            f"{'several' if parts.left else 'none'}."
        )
    if any("." in names for names in parts.right):
        raise EhqlError(f"{reader.subject} cannot hold a dot. Name each of its terms.")
    time, response = _left_side(reader, parts.left[0][0])
    alone = [names[0] for names in parts.right if len(names) == 1]
    offsets = {name: _offset(reader, name) for name in alone if name.startswith("offset(")}
    written = [names for names in parts.right if not (len(names) == 1 and names[0] in offsets)]
    if time is not None and () not in written:
        # The baseline hazard takes an intercept's place, so each factor still loses a level.
        written.insert(0, ())
    factors = {name: reader.factor(name) for name in dict.fromkeys(sum(written, ()))}
    for name in sum(parts.subtracted, ()):
        # A misspelt name would take nothing out, in silence.
        reader.factor(name)
    products = tuple(tuple(factors[name] for name in names) for names in written)
    read = columns_of(filter(None, (time, response, *factors.values(), *offsets.values())))
    model = AnalysisModel(
        text,
        "cox" if time else "linear" if response.levels is None else "logistic",
        response,
        time,
        tuple(offsets.values()),
        products,
        code_terms(products, reader),
        {name: codecs[name] for name in read},
    )
    _check_sides(model, reader)
    return model


def read_ahead(
    text: str,
    frame: pd.DataFrame,
    types: Mapping[Hashable, str],
    others: Mapping[Hashable, str] = MappingProxyType({}),
) -> AnalysisModel:
    """As `impute` would read it if it modelled every column that it can, but the ``others``."""
    codecs = {}
    for name, cells in frame.items():
        if may_name(text, name) and name not in others:
            # A derived column has no values yet, and so stands as a plain number.
            known = cells if cells.count() else pd.Series(np.arange(len(cells)) + 0.5)
            typed = read_column(name, known, types.get(name), Aux(), wanted=True)
            if isinstance(typed, Typed):
                codecs[name] = typed.codec
    return read_analysis(text, frame, codecs, others)


def _left_side(reader: Reader, name: str) -> tuple[Factor | None, Factor]:
    tree = reader.tree(name)
    if (tree.kind, tree.text) != ("term", "Surv"):
        return None, _response(reader, name, tree)
    if len(tree.parts) != 2 or any(part.kind == "named" for part in tree.parts):
        raise reader.error(name, SURV_USAGE)
    time, scope = reader.number(name, tree.parts[0]), reader.scope(name)
    if Times(scope, tree).dates_in(tree.parts[0]):
        raise reader.error(name, "the time is a date. Subtract the date on which follow-up began.")
    cure = "Correct them, or make them missing."
    reader.refuse_rows(name, time(reader.numbers) < 0, "the time is negative", cure)
    return time, _event(reader, name, tree.parts[1])


def _event(reader: Reader, name: str, tree: Tree) -> Factor:
    event = reader.with_levels(name, tree)
    if event.levels in ((0,), (1,)):
        event = replace(reader.number(name, tree), levels=(0, 1), points=np.array([0.0, 1.0]))
    assert event.levels is not None
    if len(event.levels) != 2:
        raise reader.error(
            name,
            f"the event must have two values, and it has {listing(event.levels)}. Say which is the "
            "event with a condition, as in Surv(time, status == 2).",
        )
    reader.require_fixed_levels(event)
    if 1 not in reader.observed(event):
        raise reader.error(name, "no event is observed. Check how the event is coded.")
    # The tree has no end, but the last argument runs up to the closing bracket.
    start = name.rindex(",", 0, tree.place) + 1
    return replace(event, name=name[start:-1].strip())


def _response(reader: Reader, name: str, tree: Tree) -> Factor:
    factor = reader.factor(name)
    if factor.spline is not None:
        raise reader.error(name, "a spline cannot be the response.")
    column = reader.codecs[factor.columns[0]]
    if factor.levels is None:
        binary = len(factor.columns) == 1 and column.levels is not None and len(column.levels) == 2
        factor = reader.with_levels(name, tree) if binary else factor
    # A derived column may have no value until the fit computes it.
    if len(reader.observed(factor)) == 1:
        raise reader.error(name, "the response is not seen to vary. Choose another.")
    if factor.levels is None or len(factor.levels) == 2:
        return factor
    levels = reader.scope(name).levels(tree)
    if levels is None or not levels.ordered:
        raise reader.error(
            name,
            f"the response has the levels {listing(factor.levels)}, with no order. Compare it with "
            f"one, as in I({name} == {literal(factor.levels[-1])}), for a logistic regression.",
        )
    scores = levels.ranks + 1.0 if levels.values is None else levels.values[levels.ranks]
    return Factor(name, Expression(name, factor.columns, False, Lookup(levels.name, scores)), True)


def _offset(reader: Reader, name: str) -> Factor:
    tree = reader.tree(name)
    if len(tree.parts) != 1:
        raise reader.error(name, "an offset takes one value, as in offset(log(years)).")
    return reader.number(name, tree.parts[0])


def _check_sides(model: AnalysisModel, reader: Reader) -> None:
    if not (model.terms or model.intercept):
        raise EhqlError(f"{reader.subject} has no term to estimate: {model.text!r}. Add one.")
    if both := [name for name in model.response_columns if name in model.covariates]:
        raise EhqlError(
            f"{reader.subject} has {listing(both)} on both sides of the ~. Keep it on one. For a "
            "change from baseline, regress the later value on the baseline."
        )
    for product in model.products if () in model.products else ():
        spline = product[0].spline if len(product) == 1 else None
        if spline is not None and np.allclose(spline.coefficients.sum(axis=1), 1):
            raise reader.error(
                product[0].name,
                "these columns add up to the intercept. Give cr constraints='center', and leave "
                "include_intercept out of bs.",
            )
