"""New tables drawn from a fitted model."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from ehql._arguments import whole_number
from ehql._arrays import Floats, Ints
from ehql._results.posterior import draw_count, picked
from ehql._table.variable import decode_all

if TYPE_CHECKING:
    from ehql._results.imputation import Imputation


def new_latents(correlation: Floats, rows: int, rng: np.random.Generator) -> Floats:
    """``(latent, row)`` draws of ``N(0, C)``."""
    return np.linalg.cholesky(correlation) @ rng.standard_normal((len(correlation), rows))


def replicate(fit: "Imputation", seed: int | None) -> dict[Hashable, tuple[Floats, Ints]]:
    """Each modelled column's numbers and holes, under one posterior draw."""
    seed = None if seed is None else whole_number("seed", seed, 0)
    rng, rows = np.random.default_rng(seed), len(fit._data)
    draw = picked(fit._draws, rng.integers(draw_count(fit._draws), size=1))
    edges = draw.edges[0, 0]
    every = np.arange(len(edges))
    z = new_latents(draw.entries(every[:, None], every)[0, 0], rows, rng)
    latents = {v.name: z[list(v.latents)] for v in fit._variables if v.latents}
    numbers = decode_all(fit._variables, latents, edges, rows)
    result = {}
    for variable in fit._variables:
        source = fit._variable(variable.derivation.source) if variable.derivation else variable
        holes = variable.holes
        if (r := source.indicator) is not None:
            holes = np.flatnonzero(z[r] > edges[r, 1])
        result[variable.name] = (numbers[variable.name], holes)
    return result
