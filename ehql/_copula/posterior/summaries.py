"""What is worked out from a fit's draws: correlations, distribution functions and traces."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ehql._base.arrays import Floats, Ints
from ehql._copula.encoding.variable import (
    CopulaVariable,
    cut_names,
    incomplete,
    indicator_label,
    latent_labels,
)
from ehql._copula.posterior.draws import CopulaFit
from ehql._copula.posterior.mechanism import mechanism_draws
from ehql._fit import LabelledDraws, data_numbers, imputed_numbers, nonignorable

# The normals that stand for a mixture over the rows.
CENTRES = 1000


def table_contrasts(fit: CopulaFit, variables: Iterable[CopulaVariable]) -> tuple[Ints, Floats]:
    """The latents among these that are contrasts, and their values in the first completed table."""
    latents, values = list[int](), [np.empty((0, len(fit.data)), dtype=np.float32)]
    for variable in variables:
        if variable.contrasts:
            codes = data_numbers(fit, variable)
            codes[variable.holes] = imputed_numbers(fit, variable)[0]
            latents += variable.latents
            values.append(variable.contrasts.values.astype(np.float32)[:, codes.astype(np.intp)])
    return np.array(latents, dtype=np.intp), np.concatenate(values)


def distribution(
    fit: CopulaFit, variable: CopulaVariable, numbers: Floats, edges: Floats
) -> Floats:
    """``(draw, number)`` values of an ordered column's ``F``, for ``(draw, d, width)`` edges.

    Beside contrasts a latent is a mixture of normals, one a level, and only nearly normal itself.
    """
    assert variable.scale is not None
    levels = variable.scale.cdf(numbers, variable.own_edges(edges))
    known, contrasts = table_contrasts(fit, fit.variables)
    if not len(known):
        return levels
    mean = fit.posterior.draws.mean()
    cross = mean[known, variable.latents[0]]
    slopes = np.linalg.solve(mean[np.ix_(known, known)], cross)
    centres = np.quantile(slopes @ contrasts, (np.arange(CENTRES) + 0.5) / CENTRES)
    grid = np.linspace(-6, 6, 241)
    mixture = ndtr((grid[:, None] - centres) / np.sqrt(1 - slopes @ cross)).mean(axis=1)
    return np.interp(levels, np.r_[0, ndtr(grid), 1], np.r_[0, mixture, 1])


def traceable(fit: CopulaFit) -> dict[str, Callable[[], Floats]]:
    """For each quantity of `Imputation.diagnostics`, a way to its ``(chain, draw)`` trace."""
    draws, labels = fit.posterior.draws, latent_labels(fit.variables)
    found: dict[str, Callable[[], Floats]] = {
        f"corr({labels[j]}, {labels[k]})": partial(draws.entries, np.array(j), np.array(k))
        for j, k in combinations(range(len(labels)), 2)
    }
    for variable in nonignorable(fit):
        assert variable.scale is not None
        edges = variable.own_edges(draws.edges)
        for q, name in enumerate(cut_names(variable, variable.scale.points), start=1):
            found[name] = partial(ndtr, edges[..., q])
    for k, variable in enumerate(incomplete(fit.variables)):
        found[f"mean({variable.name})"] = draws.moments[:, :, 0, k].copy
        found[f"var({variable.name})"] = draws.moments[:, :, 1, k].copy
    return {name: found[name] for name in fit.diagnostics.table.index if name in found}


def labelled_draws(fit: CopulaFit) -> LabelledDraws:
    draws, labels = fit.posterior.draws, latent_labels(fit.variables)
    pairs = zip(*np.triu_indices(len(labels), 1), strict=True)
    variables: LabelledDraws = {
        "correlation": ("pair", [f"{labels[j]}, {labels[k]}" for j, k in pairs], draws.triangles),
        "imputed_mean": (
            "column",
            [str(variable.name) for variable in incomplete(fit.variables)],
            draws.moments[:, :, 0],
        ),
    }
    points, levels, terms, coefficients = [], [], [], []
    for variable in nonignorable(fit):
        assert variable.scale is not None
        cuts = variable.own_edges(draws.edges)[..., 1:-1]
        # A pinned cut is no parameter, and has no R-hat.
        free = np.ptp(cuts, axis=(0, 1)) > 0
        points += cut_names(variable, variable.scale.points[free])
        levels.append(ndtr(cuts[..., free]))
        names, values = mechanism_draws(fit, variable)
        terms += [f"missing({variable.name}): {name}" for name in names]
        coefficients.append(values)
    if terms:
        variables["cdf"] = ("point", points, np.concatenate(levels, axis=2))
        variables["mechanism"] = ("term", terms, np.concatenate(coefficients, axis=2))
    return variables


def correlation(fit: CopulaFit) -> pd.DataFrame:
    labels, latents, signs = _reported(fit)
    values = fit.posterior.draws.mean()[np.ix_(latents, latents)] * np.outer(signs, signs)
    index = pd.Index(labels, tupleize_cols=False)
    return pd.DataFrame(values, index=index, columns=index)


def correlation_draws(fit: CopulaFit) -> Floats:
    _, latents, signs = _reported(fit)
    return fit.posterior.draws.entries(latents[:, None], latents) * np.outer(signs, signs)


def chain_statistics(fit: CopulaFit, column: Hashable) -> tuple[Floats, Floats]:
    variable, sampled = fit.variable(column), incomplete(fit.variables)
    moments = np.full(fit.posterior.draws.moments.shape[:3], np.nan)
    if variable in sampled:
        moments = fit.posterior.draws.moments[..., sampled.index(variable)].copy()
    return moments[..., 0], moments[..., 1]


def latent_data(fit: CopulaFit) -> pd.DataFrame:
    labels = pd.Index(latent_labels(fit.variables), tupleize_cols=False)
    table = np.empty((len(fit.data), len(labels)))
    for variable in fit.variables:
        numbers = data_numbers(fit, variable)
        for k, j in enumerate(variable.latents):
            # A nested probit tells level k from the later ones, and skips the earlier.
            dummy = np.where(numbers >= (0 if variable.orthant else k), numbers == k, np.nan)
            table[:, j] = dummy if variable.scale is None else numbers
        if variable.indicator is not None:
            table[:, variable.indicator] = np.isnan(numbers)
    return pd.DataFrame(table, fit.data.index, labels)


def _reported(fit: CopulaFit) -> tuple[list[Hashable], Ints, Floats]:
    """The label, latent and sign of each row of the reported correlation matrix."""
    rows: list[tuple[Hashable, int, int]] = []
    for variable in fit.variables:
        derivation = variable.derivation
        if derivation is not None and derivation.sign:
            rows.append(
                (variable.name, fit.variable(derivation.source).latents[0], derivation.sign)
            )
        rows += [(label, j, 1) for label, j in zip(variable.labels, variable.latents, strict=True)]
    for variable in fit.variables:
        if variable.indicator is not None:
            rows.append((indicator_label(variable.name), variable.indicator, 1))
    latents = np.array([row[1] for row in rows], dtype=np.intp)
    return [row[0] for row in rows], latents, np.array([row[2] for row in rows], dtype=float)
