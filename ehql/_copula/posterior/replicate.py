"""New tables drawn from a fitted model."""

from collections.abc import Hashable

import numpy as np

from ehql._base.arguments import whole_number
from ehql._base.arrays import Floats, Ints
from ehql._copula.encoding.variable import decode_all
from ehql._copula.posterior.draws import CopulaFit, draw_count, picked
from ehql._copula.posterior.summaries import table_contrasts
from ehql._table.variable import with_followers


def new_latents(
    correlation: Floats, rows: int, rng: np.random.Generator, places: Ints, contrasts: Floats
) -> Floats:
    """``(latent, row)`` draws of ``N(0, C)``, given that those at ``places`` are ``contrasts``.

    Each new row takes the contrasts of a row of the table.
    """
    z = np.linalg.cholesky(correlation) @ rng.standard_normal((len(correlation), rows))
    if len(places):
        slopes = np.linalg.solve(correlation[np.ix_(places, places)], correlation[places])
        z += slopes.T @ (contrasts[:, rng.integers(contrasts.shape[1], size=rows)] - z[places])
    return z


def replicate(fit: CopulaFit, seed: int | None) -> dict[Hashable, tuple[Floats, Ints]]:
    """Each modelled column's numbers and holes, under one posterior draw."""
    seed = None if seed is None else whole_number("seed", seed, 0)
    rng, rows = np.random.default_rng(seed), len(fit.data)
    draw = picked(fit.posterior.draws, rng.integers(draw_count(fit.posterior.draws), size=1))
    edges = draw.edges[0, 0]
    every = np.arange(len(edges))
    correlation = draw.entries(every[:, None], every)[0, 0]
    z = new_latents(correlation, rows, rng, *table_contrasts(fit, fit.variables))
    latents = {v.name: z[list(v.latents)] for v in fit.variables if v.latents}
    numbers = with_followers(fit.variables, decode_all(fit.variables, latents, edges), rows)
    result = {}
    for variable in fit.variables:
        source = fit.variable(variable.derivation.source) if variable.derivation else variable
        holes = variable.holes
        if (r := source.indicator) is not None:
            holes = np.flatnonzero(z[r] > edges[r, 1])
        result[variable.name] = (numbers[variable.name], holes)
    return result
