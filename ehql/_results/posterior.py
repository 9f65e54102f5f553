"""A fit's draws and cells as plain numbers, for the checks, plots and exports."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ehql._arrays import Floats, Ints
from ehql._errors import EhqlError
from ehql._sampler.monitor import cut_names
from ehql._sampler.record import Draws
from ehql._table.codec import Codec
from ehql._table.variable import Variable, incomplete, latent_labels

if TYPE_CHECKING:
    from ehql._results.imputation import Imputation


def draw_count(draws: Draws) -> int:
    return draws.edges.shape[0] * draws.edges.shape[1]


def picked(draws: Draws, positions: Ints) -> Draws:
    """Some draws as one chain. Positions count through one chain after another."""
    chain, draw = np.divmod(positions, draws.edges.shape[1])
    parts = (part[chain, draw][None] for part in (draws.triangles, draws.edges, draws.moments))
    return Draws(draws.sweeps[draw], *parts)


def spaced(draws: Draws, count: int) -> Draws:
    """``count`` evenly spaced draws as one chain. They repeat if there are fewer."""
    return picked(draws, np.arange(count) * draw_count(draws) // count)


def as_numbers(codec: Codec, cells: pd.Series) -> Floats:
    """Cells as the model's numbers, with NaN for a hole."""
    numbers, seen = np.full(len(cells), np.nan), cells.notna().to_numpy()
    if codec.levels is None:
        numbers[seen] = cells[seen].to_numpy(dtype=float)
    else:
        codes, distinct = pd.factorize(cells[seen])
        places = {level: k for k, level in enumerate(codec.levels.tolist())}
        numbers[seen] = np.array([places[level] for level in distinct.tolist()])[codes]
    return numbers


def column_cells(fit: "Imputation", variable: Variable) -> pd.Series:
    return fit._data.iloc[:, list(fit._data.columns).index(variable.name)]


def data_numbers(fit: "Imputation", variable: Variable) -> Floats:
    return as_numbers(variable.codec, column_cells(fit, variable))


def imputed_numbers(fit: "Imputation", variable: Variable) -> Floats:
    """``(imputation, hole)``."""
    if not len(variable.holes):
        return np.empty((len(fit), 0))
    return as_numbers(variable.codec, fit._cells[variable.name]).reshape(len(fit), -1)


def nonignorable(fit: "Imputation") -> list[Variable]:
    return [variable for variable in fit._variables if variable.indicator is not None]


def require_indicator(fit: "Imputation", variable: Variable) -> int:
    if variable.indicator is None:
        cause = "is taken to be missing at random" if len(variable.holes) else "has no holes"
        raise EhqlError(
            f"{variable.name!r} {cause}, so the model has no mechanism for it. "
            "A nonignorable column is an incomplete one with a known quantile in aux."
        )
    return variable.indicator


def traceable(fit: "Imputation") -> dict[str, Callable[[], Floats]]:
    """For each quantity of `Imputation.diagnostics`, a way to its ``(chain, draw)`` trace."""
    draws, labels = fit._draws, latent_labels(fit._variables)
    found: dict[str, Callable[[], Floats]] = {
        f"corr({labels[j]}, {labels[k]})": partial(draws.entries, np.array(j), np.array(k))
        for j, k in combinations(range(len(labels)), 2)
    }
    for variable in nonignorable(fit):
        assert variable.scale is not None
        edges = variable.own_edges(draws.edges)
        for q, name in enumerate(cut_names(variable, variable.scale.points), start=1):
            found[name] = partial(ndtr, edges[..., q])
    for k, variable in enumerate(incomplete(fit._variables)):
        found[f"mean({variable.name})"] = draws.moments[:, :, 0, k].copy
    return {name: found[name] for name in fit._diagnostics.index if name in found}
