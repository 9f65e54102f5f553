"""The scenarios of a sensitivity analysis: one known figure moved over a grid, and MAR."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ehql._auxiliary import Aux
from ehql._errors import EhqlError, listing
from ehql._table.codec import as_number
from ehql._table.frame import require_columns

# The paper's 0.70, 0.75 and 0.80 are this far apart.
DEFAULT_STEP = 0.05


@dataclass(frozen=True)
class Statement:
    """One figure of a column's `Aux`. ``form`` is ``quantiles`` or ``cdf``."""

    column: Hashable
    form: str
    value: Any
    probability: float

    def moved(self, aux: Aux, value: Any, probability: float) -> Aux:
        """``aux`` with this figure replaced."""
        if not 0 < probability < 1:
            raise EhqlError(f"The probability {probability:g} is not strictly between 0 and 1.")
        figures = dict(getattr(aux, self.form))
        quantiles = self.form == "quantiles"
        del figures[self.probability if quantiles else self.value]
        key, entry = (probability, value) if quantiles else (value, probability)
        if figures.setdefault(key, entry) != entry:
            raise EhqlError(f"aux for {self.column!r} already has another figure at {key}.")
        changes: dict[str, Any] = {self.form: figures}
        return replace(aux, **changes)


def choose_statement(
    frame: pd.DataFrame, aux: Mapping[Hashable, Aux], column: Hashable, vary: float | None
) -> Statement:
    """The figure to move: the only one, or the one that ``column`` and ``vary`` pick out."""
    if column is None:
        informed = [name for name in aux if _statements(name, aux[name])]
        if len(informed) > 1:
            raise EhqlError(f"aux has figures for {listing(informed)}: name one in column.")
        if not informed:
            raise EhqlError("There is nothing to vary: give quantiles or cdf for a column in aux.")
        column = informed[0]
    require_columns([column], frame.columns, "column")
    stated = _statements(column, aux.get(column, Aux()))
    if not stated:
        raise EhqlError(f"There is nothing to vary: give quantiles or cdf for {column!r} in aux.")
    chosen = [s for s in stated if vary is None or s.probability == vary]
    if len(chosen) != 1:
        raise EhqlError(
            f"aux for {column!r} has figures at the probabilities "
            f"{listing(s.probability for s in stated)}. Set vary to the one that is to move."
        )
    return chosen[0]


def grid(statement: Statement, values: Any, probabilities: Any) -> list[tuple[Any, float]]:
    """Each pair of a value and a probability. What is not given stays as it was stated."""
    centre = statement.probability
    if values is None and probabilities is None:
        step = min(DEFAULT_STEP, centre / 2, (1 - centre) / 2)
        probabilities = [round(centre + k * step, 12) for k in (-1, 0, 1)]
    values = _axis("values", statement.value if values is None else values)
    probabilities = _axis("probabilities", centre if probabilities is None else probabilities)
    if odd := [p for p in probabilities if np.isnan(as_number(p))]:
        raise EhqlError(f"probabilities must be numbers, such as [0.7, 0.8], not {listing(odd)}.")
    if all(isinstance(value, Real) for value in values):
        values.sort()
    return [(v, p) for p, v in product(sorted(set(map(as_number, probabilities))), values)]


def bounds_only(aux: Aux) -> Aux:
    """What is left of ``aux`` under MAR. A figure at probability 0 or 1 is a bound."""
    quantiles = {p: v for p, v in (aux.quantiles or {}).items() if p in (0, 1)}
    cdf = {v: p for v, p in (aux.cdf or {}).items() if p in (0, 1)}
    return Aux(quantiles=quantiles or None, cdf=cdf or None, bounds=aux.bounds)


def _statements(column: Hashable, aux: Aux) -> list[Statement]:
    found = [Statement(column, "quantiles", v, p) for p, v in (aux.quantiles or {}).items()]
    found += [Statement(column, "cdf", v, p) for v, p in (aux.cdf or {}).items()]
    return [statement for statement in found if 0 < statement.probability < 1]


def _axis(name: str, given: Any) -> list[Any]:
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    plain = [item.item() if isinstance(item, np.generic) else item for item in items]
    if not plain or not all(pd.api.types.is_scalar(item) and pd.notna(item) for item in plain):
        raise EhqlError(f"{name} must be a flat list of one or more entries, not {given!r}.")
    return list(dict.fromkeys(plain))
