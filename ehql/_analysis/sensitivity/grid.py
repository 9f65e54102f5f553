"""The scenarios of a sensitivity analysis: one known figure moved over a grid, and MAR."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import named, spell
from ehql._outside.auxiliary import Aux, as_entries
from ehql._table.codec import as_number
from ehql._table.frame import require_columns

# The paper's 0.70, 0.75 and 0.80 are this far apart.
DEFAULT_STEP = 0.05
# In standard deviations: about what that step does to a normal mean.
MEAN_STEP = 0.1
_FORMS = "a known quantile, cdf, mean or share"


@dataclass(frozen=True)
class Statement:
    """One figure of a column's ``entry`` in aux, in the ``form`` of a field of `Aux`.

    A share's ``value`` is its level. A mean has no ``probability``, and moves by ``step``.
    """

    column: Hashable
    entry: int
    form: str
    value: Any
    probability: float
    where: str | None
    step: float = 0.0

    def moved(self, entries: Sequence[Aux], value: Any, probability: float) -> list[Aux]:
        """The column's entries with this figure replaced."""
        aux = entries[self.entry]
        changes: dict[str, Any] = {
            self.form: value if self.form == "mean" else self._figures(aux, value, probability)
        }
        return [*entries[: self.entry], replace(aux, **changes), *entries[self.entry + 1 :]]

    def _figures(self, aux: Aux, value: Any, probability: float) -> dict:
        if not 0 < probability < 1:
            raise EhqlError(f"The probability {probability:g} is not strictly between 0 and 1.")
        figures, quantiles = dict(getattr(aux, self.form)), self.form == "quantiles"
        del figures[self.probability if quantiles else self.value]
        if self.form == "shares":
            # The other levels make room in proportion.
            figures = {
                k: p * (1 - probability) / (1 - self.probability) for k, p in figures.items()
            }
        key, entry = (probability, value) if quantiles else (value, probability)
        if figures.setdefault(key, entry) != entry:
            raise EhqlError(
                f"{named('aux')} for {self.column!r} already has another entry at {key}."
            )
        return figures

    def answers_to(self, vary: Any) -> bool:
        if isinstance(vary, str) and np.isnan(as_number(vary)):
            return vary == ("mean" if self.form == "mean" else str(self.value))
        return as_number(vary) == self.probability or (
            self.form == "shares" and as_number(vary) == as_number(self.value)
        )


def choose_statement(
    frame: pd.DataFrame,
    aux: Mapping[Hashable, Any],
    column: Hashable,
    vary: Any,
    where: str | None = None,
) -> Statement:
    """The figure to move: the only one, or the one that the last three arguments pick out."""
    known = {name: as_entries(name, given) for name, given in aux.items()}
    if column is None:
        informed = [name for name in known if _statements(name, known[name])]
        if len(informed) > 1:
            raise EhqlError(
                f"Something is known of each of {listing(informed)}. Name the one to vary, as in "
                f"{spell('column', informed[0])}."
            )
        if not informed:
            raise EhqlError(f"There is nothing to vary: give {_FORMS} for a column.")
        column = informed[0]
    require_columns([column], frame.columns, "column")
    if not (stated := _statements(column, known.get(column, ()))):
        raise EhqlError(f"There is nothing to vary: give {_FORMS} for {column!r}.")
    wheres = list(dict.fromkeys(s.where for s in stated))
    if where not in wheres and (where is not None or len(wheres) > 1):
        texts = [text for text in wheres if text is not None]
        groups = listing(texts) or "all rows only"
        cure = f"Pick one, as in {spell('where', texts[0])}" if texts else "Pick no group"
        raise EhqlError(f"What is known of {column!r} is for {groups}. {cure}.")
    stated = [s for s in stated if len(wheres) == 1 or s.where == where]
    chosen = [s for s in stated if vary is None or s.answers_to(vary)]
    if len(chosen) != 1:
        keys = [
            "mean" if s.form == "mean" else s.value if s.form == "shares" else s.probability
            for s in stated
        ]
        kind = (
            "at the probabilities" if all(s.form in ("quantiles", "cdf") for s in stated) else "for"
        )
        raise EhqlError(
            f"{column!r} has known values {kind} {listing(keys)}. Set {named('vary')} to the one "
            f"that is to move, as in {spell('vary', keys[0])}."
        )
    if (statement := chosen[0]).form != "mean":
        return statement
    cells = frame.iloc[:, list(frame.columns).index(column)].dropna()
    spread = pd.Series([as_number(x) for x in cells], dtype=float).std()
    return replace(statement, step=float(f"{np.nan_to_num(MEAN_STEP * spread):.1g}"))


def grid(statement: Statement, values: Any, probabilities: Any) -> list[tuple[Any, float]]:
    """Each pair of a value and a probability. What is not given stays as it was stated."""
    centre = statement.probability
    if statement.form == "mean":
        if probabilities is not None:
            raise EhqlError(
                f"A mean has no probability. Give the means to try in {named('values')}."
            )
        steps = [round(statement.value + k * statement.step, 12) for k in (-1, 0, 1)]
        means = _axis("values", steps if values is None else values)
        if odd := [x for x in means if np.isnan(as_number(x))]:
            raise EhqlError(f"values must be numbers for a mean, not {listing(odd)}.")
        return [(mean, np.nan) for mean in sorted(map(as_number, means))]
    if statement.form == "shares" and values is not None:
        raise EhqlError(
            f"A level's share has no value. Give the shares to try in {named('probabilities')}."
        )
    if values is None and probabilities is None:
        step = min(DEFAULT_STEP, centre / 2, (1 - centre) / 2)
        probabilities = [round(centre + k * step, 12) for k in (-1, 0, 1)]
    values = _axis("values", statement.value if values is None else values)
    probabilities = _axis("probabilities", centre if probabilities is None else probabilities)
    if odd := [p for p in probabilities if np.isnan(as_number(p))]:
        raise EhqlError(f"probabilities must be numbers, such as 0.7, not {listing(odd)}.")
    if all(isinstance(value, Real) for value in values):
        values.sort()
    return [(v, p) for p, v in product(sorted(set(map(as_number, probabilities))), values)]


def bounds_only(aux: Aux) -> Aux:
    """What is left of ``aux`` under MAR. A figure at probability 0 or 1 is a bound."""
    quantiles = {p: v for p, v in (aux.quantiles or {}).items() if p in (0, 1)}
    cdf = {v: p for v, p in (aux.cdf or {}).items() if p in (0, 1)}
    return Aux(quantiles=quantiles or None, cdf=cdf or None, bounds=aux.bounds, where=aux.where)


def _statements(column: Hashable, entries: Sequence[Aux]) -> list[Statement]:
    found = []
    for k, aux in enumerate(entries):
        points = [("quantiles", v, p) for p, v in (aux.quantiles or {}).items()]
        points += [
            (form, v, p)
            for form in ("cdf", "shares")
            for v, p in (getattr(aux, form) or {}).items()
        ]
        points = [point for point in points if 0 < point[2] < 1]
        points += [] if aux.mean is None else [("mean", aux.mean, np.nan)]
        found += [Statement(column, k, *point, aux.where) for point in points]
    return found


def _axis(name: str, given: Any) -> list[Any]:
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    plain = [item.item() if isinstance(item, np.generic) else item for item in items]
    if not plain or not all(pd.api.types.is_scalar(item) and pd.notna(item) for item in plain):
        raise EhqlError(f"{name} must be a flat list of one or more entries, not {given!r}.")
    return list(dict.fromkeys(plain))
