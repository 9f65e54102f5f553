"""Sets up the regressions of one column."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.design.relations import Relations
from ehql._chained.design.terms import Predictor, choose_terms
from ehql._chained.regression.newton import Equation
from ehql._chained.transform.transformation import Transformation
from ehql.interfaces import Cells

# In clusters of under so many known rows, an effect can absorb its rows' residuals. The joint mode
# then lets a modelled spread fall to zero, and one imputed predictor moves the whole effect.
FEW_ROWS = 4
# A cluster's mean counts as moving once its imputed cells give it this share of a cell's variance.
MOVING_MEAN = 0.035
# A predictor lurches if this share of the rows are in clusters that lack most of its values.
MOSTLY_IMPUTED = 0.02


@dataclass(frozen=True, eq=False)
class Setting:
    """What all of a table's regressions are chosen from.

    inputs
        Of a table with any valid values in its missing cells.
    moving
        The rows in which each column's own inputs change from sweep to sweep.
    """

    inputs: Floats
    relations: Relations
    moving: Mapping[Hashable, Flags]
    clusters: Ints | None

    def equations(
        self,
        name: Hashable,
        transform: Transformation | None,
        known: Cells,
        predictors: Sequence[Predictor],
        clustered: bool,
    ) -> tuple[Equation, ...]:
        """``known`` has each known cell's least and greatest value, or a factor's level twice."""
        groups = self.clusters if clustered and self.clusters is not None else np.empty(0, np.intp)
        if clustered:
            known = known[np.argsort(groups[known.rows], stable=True)]
        if transform is None:
            parts = [_nested(known, level) for level in range(int(known.low.max()))]
        else:
            parts = [_ordered(known, transform)] if transform.knots else []
        discrete = transform is None or transform.discrete
        clusters = int(groups.max(initial=-1)) + 1
        result, censored = [], bool((known.low < known.high).any())
        for cells, start, empty, size in parts:
            small = clusters > 0 and len(cells) < FEW_ROWS * len(np.unique(groups[cells.rows]))
            even = discrete or small
            terms, penalty_groups, used = choose_terms(
                name,
                predictors,
                self.relations,
                self.inputs,
                cells.rows,
                size,
                discrete,
                clusters,
                even,
            )
            moving, remeasured = self._movement(used, cells.rows)
            remeasured = clustered and (remeasured or (small and bool(moving.any())))
            parts_of = terms, penalty_groups, cells, moving, start, empty, size
            result.append(Equation(*parts_of, discrete, clusters, censored, remeasured))
        return tuple(result)

    def _movement(self, used: Sequence[Predictor], rows: Ints) -> tuple[Flags, bool]:
        """Which of these rows have a predictor that moves, and whether whole clusters' do."""
        moving, remeasured = np.zeros(len(rows), dtype=bool), False
        for predictor in used:
            coding, own = predictor.coding, self.moving[predictor.coding.name]
            if predictor.value or (predictor.flags and coding.gated):
                moving |= own[rows]
            if self.clusters is not None and (predictor.value or predictor.means) and own.any():
                groups = self.clusters[rows]
                sizes, imputed = (np.bincount(self.clusters, x)[groups] for x in (None, own))
                if predictor.means and coding.means:
                    moving |= imputed > MOVING_MEAN * sizes**2
                remeasured |= coding.by_cluster or bool(
                    np.mean(2 * imputed > sizes) > MOSTLY_IMPUTED
                )
        return moving, remeasured


def cells_of(known: Cells, transform: Transformation | None, level: int = 0) -> Cells:
    """Among a regression's knots. A factor's is a probit of one level against the later ones."""
    if transform is not None:
        cells = Cells(known.rows, *transform.cells(known.low, known.high))
        return cells[np.isfinite(cells.low) | np.isfinite(cells.high)]
    left = known[known.low >= level]
    here = left.low == level
    return Cells(left.rows, np.where(here, -np.inf, 0.0), np.where(here, 0.0, np.inf))


def _nested(known: Cells, level: int) -> tuple[Cells, Floats, Ints, int]:
    cells = cells_of(known, None, level)
    here = cells.high == 0
    share = (here.sum() + 0.5) / (len(here) + 1)
    size = max(int(min(here.sum(), (~here).sum())), 1)
    return cells, np.array([ndtri(share)]), np.empty(0, dtype=np.intp), size


def _ordered(known: Cells, transform: Transformation) -> tuple[Cells, Floats, Ints, int]:
    cells = cells_of(known, transform)
    empty = np.flatnonzero(transform.counts[transform.first : transform.last] == 0)
    commonest = transform.counts[~np.isnan(transform.atoms)].max(initial=0)
    size = max(len(cells) - int(commonest), 1)
    return cells, transform.scores[transform.first : transform.last + 1], empty, size
