"""Imputes new rows under the kept draws of ``C`` and the cuts.

A row's observed cells, and whether each nonignorable one is missing, confine some of its latents.
Those are drawn by Gibbs sampling with the free ones integrated out, so that free ones which are
closely tied slow nothing. The free ones are then drawn exactly, by conditioning a draw of all.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats, Ints
from ehql._copula.encoding.near_copies import find_near_copies
from ehql._copula.encoding.variable import CopulaVariable
from ehql._copula.moves.intervals import mirrored, point_at, random_weights
from ehql._copula.posterior.draws import CopulaFit
from ehql._copula.refine import Refiner
from ehql._fit import data_numbers, imputed_numbers
from ehql._table.distribution import is_discrete, normal_scores

Numbers = Mapping[Hashable, Floats]

SWEEPS = 16
# A latent whose interval is this narrow, in conditional standard deviations, is drawn only once.
NARROW = 0.25
# Rows are taken in batches whose precision matrices have at most so many entries.
ENTRIES = 2**23
# Tries at a level of the diagonal orthant, which needs exactly one latent above its cut.
TRIES = 30


def impute_rows(
    fit: CopulaFit,
    data: pd.DataFrame,
    numbers: Numbers,
    rng: np.random.Generator,
    warnings: list[str],
) -> Iterator[dict[Hashable, Floats]]:
    """The completed columns, under each imputation's draw. The copula needs only ``numbers``."""
    variables, draws = [v for v in fit.variables if v.latents], fit.posterior.draws
    rows = np.flatnonzero(np.any([np.isnan(numbers[v.name]) for v in variables], axis=0))
    d = draws.edges.shape[2]
    batches = np.array_split(rows, -(-len(rows) * d * d // ENTRIES)) if len(rows) else []
    refine = _Refinement(fit, numbers) if len(rows) else None
    for i, (chain, draw) in enumerate(fit.run.source_draws(draws.sweeps)):
        correlation, edges = np.eye(d), draws.edges[chain, draw]
        correlation[np.triu_indices(d, 1)] = draws.triangles[chain, draw]
        correlation += np.triu(correlation, 1).T
        table = {v.name: numbers[v.name].copy() for v in variables}
        for batch in batches:
            own = {v.name: numbers[v.name][batch] for v in variables}
            z = _latents(variables, own, correlation, edges, len(fit.data), rng)
            for variable in variables:
                if len(at := np.flatnonzero(np.isnan(own[variable.name]))):
                    cells = z[list(variable.latents)][:, at]
                    table[variable.name][batch[at]] = variable.decode(cells, edges)
        if refine is not None:
            refine(table, i, edges, rng)
        yield table


def _latents(
    variables: list[CopulaVariable],
    numbers: Numbers,
    correlation: Floats,
    edges: Floats,
    fitted_rows: int,
    rng: np.random.Generator,
) -> Floats:
    """``(latent, row)``."""
    ends = _ends(variables, numbers, edges, fitted_rows, rng)
    held: Flags = np.isfinite(ends[0]) | np.isfinite(ends[1])
    patterns, which = np.unique(held.T, axis=0, return_inverse=True)
    both, which = patterns[:, :, None] & patterns[:, None, :], which.ravel()
    precisions = both * np.linalg.inv(np.where(both, correlation, np.eye(len(correlation))))
    z = np.zeros(held.shape)
    z[held] = _between(ends[:, held], rng)
    diagonals = np.einsum("pjj->jp", precisions)[:, which]
    wide = np.where(held, ends[1] - ends[0], 0) * np.sqrt(diagonals) > NARROW
    for _ in range(SWEEPS):
        for j in np.flatnonzero(wide.any(axis=1)):
            at = np.flatnonzero(wide[j])
            sd = diagonals[j, at] ** -0.5
            mean = z[j, at] - np.einsum("rk,kr->r", precisions[which[at], j], z[:, at]) * sd**2
            z[j, at] = mean + sd * _between((ends[:, j, at] - mean) / sd, rng)
        for variable in variables:
            if variable.contrasts and len(at := np.flatnonzero(np.isnan(numbers[variable.name]))):
                own = np.ix_(np.array(variable.latents), at)
                z[own] = _contrasts(variable, z[:, at], precisions[which[at]], correlation, rng)

    root, left = np.linalg.cholesky(correlation), np.arange(len(which))
    for _ in range(TRIES):
        fresh = root @ rng.standard_normal((len(z), len(left)))
        pulls = np.einsum("rjk,kr->jr", precisions[which[left]], z[:, left] - fresh)
        z[:, left] = np.where(held[:, left], z[:, left], fresh + correlation @ pulls)
        orthants = [list(variable.latents) for variable in variables if variable.orthant]
        wrong = [(z[own][:, left] > edges[own, 1:2]).sum(axis=0) != 1 for own in orthants]
        if not len(left := left[np.any(wrong, axis=0)] if wrong else left[:0]):
            break
    return z


def _ends(
    variables: list[CopulaVariable],
    numbers: Numbers,
    edges: Floats,
    fitted_rows: int,
    rng: np.random.Generator,
) -> Floats:
    """``(2, latent, row)``: what confines each latent. A missing contrast starts at any level."""
    rows = len(numbers[variables[0].name])
    ends = np.tile(np.array([-np.inf, np.inf])[:, None, None], (1, len(edges), rows))

    def confine(j: int, at: Flags, bins: Ints) -> None:
        ends[0, j, at], ends[1, j, at] = edges[j, bins[at]], edges[j, bins[at] + 1]

    for variable in variables:
        values, scale, first = numbers[variable.name], variable.scale, variable.latents[0]
        seen = ~np.isnan(values)
        if variable.contrasts:
            counts = variable.contrasts.counts
            levels = np.where(seen, values, rng.choice(len(counts), rows, p=counts / counts.sum()))
            ends[:, variable.latents] = variable.contrasts.values[:, levels.astype(np.intp)]
        elif scale is None:
            for k, j in enumerate(variable.latents):
                confine(j, seen if variable.orthant else values >= k, (values == k).astype(np.intp))
        elif scale.distribution is None or scale.whole or is_discrete(scale.distribution):
            ends[:, first, seen] = scale.span(values[seen], edges[first])
        else:
            ends[:, first, seen] = normal_scores(scale.distribution, values[seen], fitted_rows)
        if (r := variable.indicator) is not None:
            shared = [np.isnan(numbers[v.name]) for v in variables if v.indicator == r]
            confine(r, np.ones(rows, dtype=bool), np.any(shared, axis=0).astype(np.intp))
    return ends


def _between(ends: Floats, rng: np.random.Generator) -> Floats:
    """Standard normals within ``(2, cell)`` ends. One too far out stays at its nearer end."""
    points = point_at(*mirrored(ends), random_weights(ends.shape[1], rng))
    return np.clip(np.where(np.isfinite(points), points, 0), *ends)


def _contrasts(
    variable: CopulaVariable,
    z: Floats,
    precisions: Floats,
    correlation: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Those of a level that is drawn as in move 7, with each row's own precision."""
    assert variable.contrasts is not None
    own, values = list(variable.latents), variable.contrasts.values
    others = z.copy()
    others[own] = 0
    excess = precisions[:, own][:, :, own] - np.linalg.inv(correlation[np.ix_(own, own)])
    odds = np.log(variable.contrasts.counts + 0.5) - (values * (excess @ values)).sum(axis=1) / 2
    odds -= np.einsum("rjk,kr->rj", precisions[:, own], others) @ values
    return values[:, (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)]


class _Refinement:
    """Redraws near-copies, with the new rows under the fitted ones, which alone are donors."""

    def __init__(self, fit: CopulaFit, numbers: Numbers) -> None:
        self.rows, variables = len(fit.data), [v for v in fit.variables if v.latents]
        seen = {v.name: v.codec.widened(data_numbers(fit, v)) for v in variables}
        lacking = {name for name in seen if np.isnan(numbers[name]).any()}
        numeric = {v.name: seen[v.name] for v in variables if v.scale and v.codec.levels is None}
        self.refiner, self.imputed = None, dict[Hashable, Floats]()
        copies = find_near_copies(numeric, lacking)
        if lacking.intersection(copies):
            joined = {name: np.r_[seen[name], numbers[name]] for name in seen}
            self.imputed = {v.name: imputed_numbers(fit, v) for v in variables}
            longer = [replace(v, holes=np.flatnonzero(np.isnan(joined[v.name]))) for v in variables]
            informed = [v.name for v in variables if v.aux_used and fit.aux_of(v.name).informative]
            self.refiner = Refiner(longer, copies, informed, joined, self.rows)

    def __call__(
        self, table: dict[Hashable, Floats], i: int, edges: Floats, rng: np.random.Generator
    ) -> None:
        if self.refiner is None:
            return
        variables = self.refiner.variables
        new = {name: v.holes[v.holes >= self.rows] - self.rows for name, v in variables.items()}
        cells = {name: np.r_[self.imputed[name][i], table[name][new[name]]] for name in new}
        self.refiner(cells, edges, rng)
        for name, rows in new.items():
            table[name][rows] = cells[name][len(cells[name]) - len(rows) :]
