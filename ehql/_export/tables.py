"""A fit's imputed cells as tables."""

import operator
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import chain

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats, Ints
from ehql._base.errors import EhqlError, listing
from ehql._fit import Fit, column_cells

LONG_COLUMNS = (".imp", ".id")


def completed(fit: Fit, i: int) -> pd.DataFrame:
    if not -len(fit) <= operator.index(i) < len(fit):
        raise EhqlError(f"There is no imputation {i}: they run from 0 to {len(fit) - 1}.")
    table = fit.data.copy()
    for variable in fit.variables:
        if count := len(variable.holes):
            position = list(table.columns).index(variable.name)
            cells = fit.cells[variable.name].iloc[i % len(fit) * count :].iloc[:count]
            table.isetitem(position, _filled(table.iloc[:, position], variable.holes, cells))
    return table


def completions(fit: Fit) -> Iterator[pd.DataFrame]:
    """Each completed table in turn, so that only one is held."""
    return (completed(fit, i) for i in range(len(fit)))


def imputed_cells(fit: Fit, column: Hashable) -> pd.DataFrame:
    variable = fit.variable(column)
    cells, count = fit.cells.get(column, variable.codec.sample), len(variable.holes)
    parts = [cells.iloc[i * count : (i + 1) * count] for i in range(len(fit))]
    table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    return table.set_axis(range(len(fit)), axis=1).set_axis(fit.data.index[variable.holes])


def long_parts(fit: Fit) -> Iterator[pd.DataFrame]:
    return long_form(fit.data, completions(fit))


def long_form(data: pd.DataFrame, tables: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The parts of mice's long form, one at a time."""
    require_room(data)
    for i, part in enumerate(chain([data], tables)):
        table = part.reset_index(drop=True)
        blanks = ("",) * (table.columns.nlevels - 1)
        for name, values in ((".id", data.index.to_flat_index()), (".imp", i)):
            table.insert(0, (name, *blanks) if blanks else name, values)
        yield table


def require_room(data: pd.DataFrame) -> None:
    if taken := [name for name in LONG_COLUMNS if name in list(data.columns)]:
        raise EhqlError(
            f"The long form adds {listing(taken)}, which the table already has. Rename them."
        )


def as_observed(fit: Fit, columns: Mapping[Hashable, tuple[Floats, Ints]]) -> pd.DataFrame:
    """A table like the data, from each modelled column's numbers and holes."""
    parts = []
    for name, (numbers, holes) in columns.items():
        variable = fit.variable(name)
        blanks = column_cells(fit, variable).take(variable.holes[:1].repeat(len(holes)))
        parts.append(_filled(variable.codec.values(numbers), holes, blanks))
    names = fit.data.columns[[name in columns for name in fit.data.columns]]
    return pd.concat(parts, axis=1).set_axis(names, axis=1).set_axis(fit.data.index)


def _filled(column: pd.Series, holes: Ints, cells: pd.Series) -> pd.Series:
    """Taking from the joined values keeps any dtype, where assigning would cast or refuse."""
    if (
        isinstance(column.dtype, np.dtype)
        and column.dtype.kind == "f"
        and cells.dtype == column.dtype
    ):
        values = column.to_numpy(copy=True)
        values[holes] = cells.to_numpy()
        return pd.Series(values, column.index, name=column.name, copy=False)
    source = np.arange(len(column))
    source[holes] = len(column) + np.arange(len(holes))
    joined = pd.concat([column, cells], ignore_index=True)
    return joined.take(source).set_axis(column.index)
