"""From a formula and a table of any dtypes to a response and a design matrix."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import named
from ehql._table.terms.analysis import AnalysisModel
from ehql._table.terms.design import for_patsy, looked_up
from ehql._table.terms.factors import numbers_of


class Span(NamedTuple):
    """A term as it was written: its factors' ``codes``, and its ``place`` among the columns."""

    name: str
    codes: list[str]
    place: slice
    levelled: bool


@dataclass(frozen=True, eq=False)
class Design:
    """The complete rows of a table: ``response`` is (row, k) and ``matrix`` is (row, term).

    A response that is a factor has its levels in ``outcomes``, and a column for each.
    ``complete`` marks the rows used, among all the table's. The others lack a value in ``lacking``.
    A Cox model has a ``time``. Its response is the event, and its first term is still an intercept.
    """

    response: np.ndarray
    response_name: str
    outcomes: tuple[Hashable, ...]
    matrix: np.ndarray
    terms: list[str]
    levels: tuple[str, ...]
    left_out: str
    complete: np.ndarray
    response_columns: list[str]
    lacking: tuple[Hashable, ...]
    offset: np.ndarray
    time: np.ndarray | None
    spans: list[Span]
    response_codes: list[str]


class Rows(NamedTuple):
    """The fields of `Design` that say which rows it has."""

    complete: np.ndarray
    left_out: str
    lacking: tuple[Hashable, ...]


def complete_rows(missing: pd.DataFrame) -> Rows:
    """``missing`` marks the cells that cost a row its place."""
    holes = missing.to_numpy(dtype=bool)
    complete, lacking = ~holes.any(axis=1), tuple(dict.fromkeys(missing.columns[holes.any(axis=0)]))
    incomplete = listing(lacking)
    if not complete.any():
        cause = (
            f"every row has a missing value in {incomplete}" if len(holes) else "the table is empty"
        )
        raise EhqlError(f"No rows are left to analyse: {cause}.")
    dropped = np.count_nonzero(~complete)
    left_out = f"{dropped:,} rows with missing values in {incomplete}" if dropped else ""
    return Rows(complete, left_out, lacking)


def model_design(model: AnalysisModel, table: pd.DataFrame) -> Design:
    """The design of a formula that has been read already. Nothing is run as Python."""
    rows = complete_rows(table[list(model.codecs)].isna())
    numbers = {name: numbers_of(table, x)[rows.complete] for name, x in model.codecs.items()}
    time = [[model.time]] if model.time else []
    parts: list[Any] = [[[model.response]], model.products, time, [[x] for x in model.offsets]]
    data = {}
    for factor in dict.fromkeys(each for part in parts for product in part for each in product):
        values = factor(numbers)
        _require_finite(values.reshape(len(values), -1).sum(axis=1, keepdims=True), [factor.name])
        data[factor.name] = for_patsy(factor, values)
    return assemble(model.text, list(map(looked_up, parts)), data, rows, patsy.EvalEnvironment([]))


def assemble(
    formula: str,
    parts: list[list[Any]],
    data: Mapping[Any, Any],
    rows: Rows,
    environment: Any,
    shown: Callable[[str], str] = str,
) -> Design:
    """``parts`` has patsy's terms for the response, the predictors, any time and any offsets."""
    if not parts[1]:
        raise EhqlError(f"The formula {formula!r} has no term to estimate. Add one.")
    keep = patsy.NAAction(NA_types=[])
    try:
        with np.errstate(all="ignore"):
            infos = patsy.design_matrix_builders(parts, lambda: iter([data]), environment, keep)
            built = patsy.build_design_matrices(infos, data, keep)
    except patsy.PatsyError as error:
        raise EhqlError(f"The formula {formula!r} failed: {shown(error.message)}") from None

    response, matrix, time, offsets = built
    outcomes, factors, *neither = (
        {shown(name): levels for name, levels in _factors(part).items()} for part in built
    )
    if wrong := [name for each in neither for name in each]:
        raise EhqlError(f"A time or an offset must be a number, and {wrong[0]!r} has levels.")
    for name, levels in (outcomes | factors).items():
        if len(levels) < 2:
            cure = "check how the event is coded" if parts[2] and name in outcomes else "drop it"
            raise EhqlError(f"{name!r} has only the level {levels[0]!r} in these rows: {cure}.")
    for part in built:
        _require_finite(np.asarray(part), list(map(shown, part.design_info.column_names)))
    if negative := np.count_nonzero(np.asarray(time) < 0):
        raise EhqlError(
            f"The time {shown(time.design_info.column_names[0])!r} is negative in {negative:,} "
            f"rows. Correct them, or if they are imputed, give the column {named('bounds')}."
        )
    spans = []
    for term, place in matrix.design_info.term_slices.items():
        codes = [factor.name() for factor in term.factors]
        spans.append(Span(shown(term.name()), codes, place, {*map(shown, codes)} <= set(factors)))
    return Design(
        np.asarray(response),
        shown(" + ".join(response.design_info.term_names)),
        next(iter(outcomes.values()), ()),
        np.asarray(matrix),
        list(map(shown, matrix.design_info.column_names)),
        tuple(f"{name}[{x}]" for name, levels in (outcomes | factors).items() for x in levels),
        rows.left_out,
        rows.complete,
        list(map(shown, response.design_info.column_names)),
        rows.lacking,
        np.asarray(offsets).sum(axis=1),
        np.asarray(time)[:, 0] if parts[2] else None,
        spans,
        [factor.name() for term in (*parts[2], *parts[0]) for factor in term.factors],
    )


def _require_finite(columns: np.ndarray, names: list[str]) -> None:
    broken = np.count_nonzero(~np.isfinite(columns), axis=0)
    if broken.any():
        raise EhqlError(
            f"{names[broken.argmax()]!r} is infinite or undefined in {broken.max():,} rows. Change "
            f"the transformation, or impute with {named('bounds')} for the column."
        )


def _factors(matrix: Any) -> dict[str, tuple[Hashable, ...]]:
    infos = matrix.design_info.factor_infos
    return {f.name(): info.categories for f, info in infos.items() if info.type == "categorical"}
