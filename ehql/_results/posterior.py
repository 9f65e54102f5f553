"""A fit's draws and cells as plain numbers, for the checks, plots and exports."""

from collections.abc import Callable, Iterable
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

# The normals that stand for a mixture over the rows.
CENTRES = 1000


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


def table_contrasts(fit: "Imputation", variables: Iterable[Variable]) -> tuple[Ints, Floats]:
    """The latents among these that are contrasts, and their values in the first completed table."""
    latents, values = list[int](), [np.empty((0, len(fit._data)), dtype=np.float32)]
    for variable in variables:
        if variable.contrasts:
            codes = data_numbers(fit, variable)
            codes[variable.holes] = imputed_numbers(fit, variable)[0]
            latents += variable.latents
            values.append(variable.contrasts.values.astype(np.float32)[:, codes.astype(np.intp)])
    return np.array(latents, dtype=np.intp), np.concatenate(values)


def distribution(fit: "Imputation", variable: Variable, numbers: Floats, edges: Floats) -> Floats:
    """``(draw, number)`` values of an ordered column's ``F``, for ``(draw, d, width)`` edges.

    Beside contrasts a latent is a mixture of normals, one a level, and only nearly normal itself.
    """
    assert variable.scale is not None
    levels = variable.scale.cdf(numbers, variable.own_edges(edges))
    known, contrasts = table_contrasts(fit, fit._variables)
    if not len(known):
        return levels
    mean = fit._draws.mean_and_sd()[0]
    cross = mean[known, variable.latents[0]]
    slopes = np.linalg.solve(mean[np.ix_(known, known)], cross)
    centres = np.quantile(slopes @ contrasts, (np.arange(CENTRES) + 0.5) / CENTRES)
    grid = np.linspace(-6, 6, 241)
    mixture = ndtr((grid[:, None] - centres) / np.sqrt(1 - slopes @ cross)).mean(axis=1)
    return np.interp(levels, np.r_[0, ndtr(grid), 1], np.r_[0, mixture, 1])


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
        found[f"var({variable.name})"] = draws.moments[:, :, 1, k].copy
    return {name: found[name] for name in fit._diagnostics.index if name in found}
