"""A prior for ehql that shrinks toward the correlations of an earlier study."""

import copy
import os
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

import ehql


class Earlier(ehql.Prior):
    """Counts an earlier study's latent correlations as so many more rows of data.

    ``correlation`` is a labelled square table: a data frame, a dict of dicts, or the path of a
    CSV file. Without it, every column shrinks toward independence.
    """

    block: tuple[np.ndarray, ...]
    target: np.ndarray

    def __init__(self, correlation: Any = None, rows: float = 20) -> None:
        if not isinstance(rows, int | float | np.number) or not 0 < rows < np.inf:
            raise ehql.EhqlError(f"rows must be a positive number, not {rows!r}.")
        self.rows = rows
        self.table = None if correlation is None else read_correlation(correlation)

    def bind(self, labels: Sequence[Hashable]) -> "Earlier":
        names = [str(label) for label in labels]
        table = self.table
        if table is None:
            table = pd.DataFrame(np.eye(len(names)), names, names)
        shared = [name for name in table.columns if name in names]
        if absent := [name for name in table.columns if name not in names]:
            message = f"The earlier study's {absent} are not among this model's {names}."
            if len(shared) < 2:
                raise ehql.EhqlError(f"{message} Rename them, so that at least two match.")
            warnings.warn(f"{message} They are left out.", ehql.EhqlWarning, stacklevel=2)
        bound = copy.copy(self)
        places = [names.index(name) for name in shared]
        bound.block = np.ix_(places, places)
        bound.target = table.loc[shared, shared].to_numpy()
        return bound

    def log_density(self, corr: np.ndarray) -> float:
        part = corr[self.block]
        misfit = np.linalg.slogdet(part)[1] + np.trace(np.linalg.solve(part, self.target))
        return -self.rows / 2 * misfit

    def gradient(self, corr: np.ndarray) -> np.ndarray:
        inverse, result = np.linalg.inv(corr[self.block]), np.zeros_like(corr)
        result[self.block] = self.rows * (inverse @ self.target @ inverse - inverse)
        return result


def read_correlation(given: Any) -> pd.DataFrame:
    """A correlation matrix whose labels are text, in the same order on both sides."""
    try:
        if isinstance(given, str | os.PathLike):
            given = pd.read_csv(given, index_col=0, dtype=str, keep_default_na=False)
        table = pd.DataFrame(given).rename(index=str, columns=str).astype(float)
        table = table.loc[table.columns]
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise ehql.EhqlError(
            f"correlation must be a table of numbers with the same labels on both sides: {error}"
        ) from error
    matrix = table.to_numpy()
    if not (
        table.columns.is_unique
        and table.index.is_unique
        and np.allclose(matrix, matrix.T)
        and np.allclose(matrix.diagonal(), 1)
        and (np.linalg.eigvalsh(matrix) > 0).all()
    ):
        raise ehql.EhqlError(
            "correlation must be symmetric and positive definite, with distinct labels and 1 on "
            "its diagonal."
        )
    return table


@ehql.hookimpl
def ehql_priors() -> dict[str, Callable[..., ehql.Prior]]:
    return {"earlier": Earlier}
