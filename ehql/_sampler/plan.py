"""What all the chains of one fit share."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ehql._arrays import Flags, Floats
from ehql._sampler.nesting import Nesting
from ehql._sampler.state import State
from ehql._table.model import Model
from ehql._table.variable import Variable
from ehql.interfaces import Backend, CutPrior, Layout, Prior, Rows

FINE_EDGES = ndtri(np.linspace(0, 1, 33))


@dataclass(frozen=True, eq=False)
class Tally:
    """Turns counts of missing cells by bin into each column's mean imputed value.

    Decoding every cell in every sweep would cost more than the sweep, so a cell counts as its
    bin's typical value. A margin with no free cut may have very few bins, and is counted on a
    ``fine`` grid instead. ``values`` is ``(len(holes), width - 1)``.
    """

    values: Floats
    fine: Flags
    fine_edges: Floats

    def moments(self, rows: Rows, edges: Floats) -> Floats:
        """``(2, len(holes))``: means and variances."""
        counts = rows.tally(np.where(self.fine[:, None], self.fine_edges, edges))
        cells = counts.sum(axis=1)
        mean = (counts * self.values).sum(axis=1) / cells
        # Beyond 1e154 a column's variance has no double, and is infinite.
        with np.errstate(over="ignore"):
            squares = (counts * np.where(counts, self.values - mean[:, None], 0) ** 2).sum(axis=1)
        return np.array([mean, squares / np.maximum(cells - 1, 1)])


@dataclass(frozen=True, eq=False)
class Plan:
    """``pairs`` are (column, indicator) latents. ``snapshots`` is the imputations a chain."""

    layout: Layout
    priors: tuple[CutPrior, ...]
    fixed: dict[int, Floats]
    pairs: tuple[tuple[int, int], ...]
    width: int
    tally: Tally
    prior: Prior
    nesting: Nesting | None
    backend: Backend
    threads: int
    snapshots: int
    most_draws: int


def make_plan(
    model: Model, prior: Prior, backend: Backend, threads: int, snapshots: int, most_draws: int
) -> Plan:
    width = edge_width(model)
    # A known continuous margin has no cuts, and so no ridge for move 4 to travel.
    pairs = tuple(
        (variable.latents[0], variable.indicator)
        for variable in model.variables
        if variable.indicator is not None and variable.latents[0] not in model.fixed
    )
    return Plan(
        model.layout,
        model.priors,
        model.fixed,
        pairs,
        width,
        _tally(model, width),
        prior,
        _nesting(model),
        backend,
        threads,
        snapshots,
        most_draws,
    )


def edge_width(model: Model) -> int:
    """The width of an ``edges`` array that has room for every latent, and for every tally."""
    sizes = [len(prior.edges) for prior in model.priors]
    return max([len(FINE_EDGES), *sizes, *(holes.count + 2 for holes in model.layout.holes)])


def _nesting(model: Model) -> Nesting | None:
    factors = [v.latents for v in model.variables if len(v.latents) > 1 and not v.orthant]
    ignorable = [j for v in model.variables if v.indicator is None for j in v.latents]
    return Nesting(factors, ignorable, model.layout.bins.shape[1]) if factors else None


def _tally(model: Model, width: int) -> Tally:
    edges = State(np.eye(len(model.priors)), model.priors, width).edges
    values = np.zeros((len(model.incomplete), width - 1))
    fine = np.zeros(len(edges), dtype=bool)
    for row, variable in zip(values, model.incomplete, strict=True):
        j = variable.latents[0]
        fine[j] = variable.kind in ("continuous", "integer") and not model.priors[j].free.any()
        typical = _typical(variable, edges, fine[j])
        row[: len(typical)] = typical
    fine_edges = np.pad(FINE_EDGES, (0, width - len(FINE_EDGES)), constant_values=np.inf)
    return Tally(values, fine, fine_edges)


def _typical(variable: Variable, edges: Floats, fine: bool) -> Floats:
    if fine:
        z = ndtri((np.arange(8 * (len(FINE_EDGES) - 1)) + 0.5) / (8 * (len(FINE_EDGES) - 1)))
        return variable.decode(z[None], edges).reshape(-1, 8).mean(axis=1)
    if variable.scale is not None:
        return variable.codec.magnitudes(variable.scale.typical())
    levels = np.arange(len(variable.latents) + 1.0 - variable.orthant)
    # A lone latent is tallied by bin, and its upper bin is the first level.
    return variable.codec.magnitudes(levels[::-1] if len(variable.latents) == 1 else levels)
