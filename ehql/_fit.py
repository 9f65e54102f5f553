"""The record of a fit, which knows no model."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats, Ints
from ehql._base.errors import EhqlError
from ehql._outside.auxiliary import Aux, overall
from ehql._table.codec import as_numbers
from ehql._table.foreign import Origin
from ehql._table.frame import require_columns
from ehql._table.kinds import Unmodelled
from ehql._table.structure import Structure
from ehql._table.terms.analysis import AnalysisModel, read_analysis
from ehql._table.variable import Variable

V = TypeVar("V", bound=Variable)
P = TypeVar("P")
# For each parameter: the name of its last dimension, that dimension's labels, and its draws.
LabelledDraws = dict[str, tuple[str, list[str], Floats]]


@dataclass(frozen=True, eq=False)
class RunRecord:
    """How the chains ran.

    warmup
        The sweeps that each chain discarded.
    fixed_length
        Whether ``draws`` was given.
    ending
        ``converged``, or why the run ended without: ``length``, ``cap`` or ``interrupted``.
    sources
        The chain and sweep of each imputation. Sweeps are counted from the end of tuning.
    version
        The release of ehql that made the fit.
    """

    seed: int
    backend: str
    warmup: int
    fixed_length: bool
    ending: str
    seconds: float
    sources: tuple[tuple[int, int], ...]
    version: str

    def source_draws(self, kept: Ints) -> Ints:
        """The chain and draw of each imputation, given the sweep of each kept draw."""
        chains, sweeps = np.array(self.sources).T
        draws = np.searchsorted(kept, sweeps, side="right") - 1
        return np.column_stack([chains, np.maximum(draws, 0)])


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """A row for each monitored quantity, with its kind, and whether the verdict rests on it."""

    table: pd.DataFrame
    kinds: tuple[str, ...]
    is_awaited: Flags

    @property
    def awaited(self) -> pd.DataFrame:
        return self.table[self.is_awaited]

    def of_kind(self, kind: str) -> pd.DataFrame:
        return self.table[np.array([each == kind for each in self.kinds], dtype=bool)]


@dataclass(frozen=True)
class Call:
    """The ``options`` of `impute` that were plain values, and the names of those that were not."""

    options: dict[str, Any]
    lost: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Fit(Generic[V, P]):
    """The table as given, its imputed cells, and every decision on the way to them.

    cells
        Each incomplete column's imputed values, one imputation after another. One that does not
        apply in its table is missing.
    carried
        Why each column outside the model is so.
    warnings
        As they were worded at the time. Nothing reads facts from them.
    posterior
        The model's own record.
    origin
        The Polars or Arrow table that ``data`` was made from, if it was.
    call
        The other arguments of `impute`. A file from before they were kept has none.
    """

    data: pd.DataFrame
    variables: tuple[V, ...]
    cells: dict[Hashable, pd.Series]
    aux: dict[Hashable, tuple[Aux, ...]]
    carried: dict[Hashable, Unmodelled]
    warnings: tuple[str, ...]
    run: RunRecord
    diagnostics: Diagnostics
    posterior: P
    structure: Structure = field(default_factory=Structure)
    origin: Origin | None = None
    call: Call | None = None

    def __len__(self) -> int:
        return len(self.run.sources)

    @property
    def converged(self) -> bool:
        return self.run.ending == "converged"

    @property
    def interrupted(self) -> bool:
        return self.run.ending == "interrupted"

    def aux_of(self, column: Hashable) -> Aux:
        return overall(self.aux.get(column, ()))

    def variable(self, column: Hashable) -> V:
        require_columns([column], self.data.columns, "The call")
        for variable in self.variables:
            if variable.name == column:
                return variable
        raise EhqlError(f"{column!r} is outside the model ({self.carried[column]}).")


def record_of(fit: object) -> Fit[Any, Any]:
    """The record behind what `impute` returned. It is the one way in from outside that class."""
    record = getattr(fit, "_record", fit)
    if not isinstance(record, Fit):
        raise EhqlError(f"fit must be the result of ehql.impute, not {type(fit).__name__}.")
    return record


def analysis_of(fit: Fit) -> AnalysisModel | None:
    """The regression that the imputations were made for. It is never run as Python."""
    text, codecs = fit.structure.analysis, {v.name: v.codec for v in fit.variables}
    return None if text is None else read_analysis(text, fit.data, codecs)


def nonignorable(fit: Fit[V, Any]) -> list[V]:
    return [variable for variable in fit.variables if variable.nonignorable]


def column_cells(fit: Fit, variable: Variable) -> pd.Series:
    return fit.data.iloc[:, list(fit.data.columns).index(variable.name)]


def data_numbers(fit: Fit, variable: Variable) -> Floats:
    return as_numbers(variable.codec, column_cells(fit, variable))


def completed_numbers(fit: Fit, variable: Variable, i: int) -> Floats:
    """A column of one completed table. It is NaN where it does not apply."""
    numbers, count = data_numbers(fit, variable), len(variable.holes)
    if count:
        cells = fit.cells[variable.name].iloc[i * count : (i + 1) * count]
        numbers[variable.holes] = as_numbers(variable.codec, cells)
    return numbers


def not_applying(fit: Fit, variable: Variable) -> float:
    """How many of a column's blank cells stay so, on average over the tables."""
    blank = int(column_cells(fit, variable).isna().sum()) - len(variable.holes)
    cells = fit.cells.get(variable.name)
    return max(blank, 0) + (0 if cells is None else int(cells.isna().sum()) / len(fit))


def imputed_numbers(fit: Fit, variable: Variable) -> Floats:
    """``(imputation, hole)``, and NaN where a cell does not apply."""
    if not len(variable.holes):
        return np.empty((len(fit), 0))
    return as_numbers(variable.codec, fit.cells[variable.name]).reshape(len(fit), -1)
