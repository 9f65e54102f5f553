"""How rows are grouped, and all that the other rooms ask of that."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints
from ehql.interfaces import Cells

# In clusters of under so many known rows, an effect can absorb its rows' residuals. The joint mode
# then lets a modelled spread fall to zero, and one imputed predictor moves the whole effect.
FEW_ROWS = 4
# A cluster's mean counts as moving once its imputed cells give it this share of a cell's variance.
MOVING_MEAN = 0.035
# A predictor moves whole clusters if this share of the rows are in ones that lack most of it.
MOSTLY_IMPUTED = 0.02


@dataclass(frozen=True, eq=False)
class Copies:
    """Missing ``rows`` of a column that is constant within clusters, and the one drawn for each."""

    rows: Ints
    sources: Ints

    def spread(self, rows: Ints, values: Floats) -> tuple[Ints, Floats]:
        order = np.argsort(rows)
        return self.rows, values[order[np.searchsorted(rows[order], self.sources)]]

    def members(self, drawn: Ints) -> tuple[Ints, Ints]:
        """The rows that copy these sorted ones, and the place among them of each one's source."""
        own = np.isin(self.sources, drawn)
        return self.rows[own], np.searchsorted(drawn, self.sources[own])

    def gathered(self, weights: Floats) -> Floats:
        """A row that is drawn weighs as much as all that copy it."""
        result = weights.copy()
        result[self.rows] = 0
        np.add.at(result, self.sources, weights[self.rows])
        return result


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each row's label, counted from 0. A table without clusters has none.

    constant
        The columns that never vary within a cluster. Each other has a random intercept.
    fitted_means
        For new rows: the fit's ``(input, cluster)`` means, which its clusters keep.
    """

    labels: Ints
    constant: tuple[Hashable, ...] = ()
    fitted_means: Floats | None = None

    @classmethod
    def of(cls, labels: Ints | None, constant: tuple[Hashable, ...] = ()) -> "Clusters":
        return cls(np.empty(0, dtype=np.intp) if labels is None else labels, constant)

    @property
    def firsts(self) -> Ints:
        return np.unique(self.labels, return_index=True)[1]

    def intercepts(self, name: Hashable) -> int:
        """How many effects a column's regression has."""
        return 0 if name in self.constant else int(self.labels.max(initial=-1)) + 1

    def fitted(self, name: Hashable, known: Cells) -> Cells:
        """In the order of their clusters, and of a constant column only one for each."""
        if name in self.constant:
            return known[np.isin(known.rows, self.firsts)]
        return self.in_order(known)

    def in_order(self, cells: Cells) -> Cells:
        return cells[self.order(cells.rows)]

    def order(self, rows: Ints) -> Ints | slice:
        return np.argsort(self.labels[rows], stable=True) if len(self.labels) else slice(None)

    def drawn(self, name: Hashable, holes: Ints) -> tuple[Ints, Copies | None]:
        """Which of a column's missing cells are drawn, and which copy those."""
        if name not in self.constant:
            return holes, None
        _, firsts, places = np.unique(self.labels[holes], return_index=True, return_inverse=True)
        return np.sort(holes[firsts]), Copies(holes, holes[firsts][places])

    def small(self, name: Hashable, rows: Ints) -> bool:
        if not self.intercepts(name):
            return False
        return len(rows) < FEW_ROWS * len(np.unique(self.labels[rows]))

    def movement(self, name: Hashable, blank: Flags, rows: Ints) -> tuple[Flags, bool]:
        """The ``rows`` in which a predictor's mean moves, and whether it moves whole clusters."""
        if not len(self.labels) or not blank.any():
            return np.zeros(len(rows), dtype=bool), False
        sizes, imputed = (np.bincount(self.labels, x)[self.labels[rows]] for x in (None, blank))
        whole = name in self.constant or bool(np.mean(2 * imputed > sizes) > MOSTLY_IMPUTED)
        return imputed > MOVING_MEAN * sizes**2, whole

    def means(self, term: np.ndarray, row: int) -> Floats:
        """Of each row's cluster, for this ``row`` of the inputs."""
        kept = np.empty(0) if self.fitted_means is None else self.fitted_means[row]
        counts = np.maximum(np.bincount(self.labels, minlength=len(kept)), 1)
        means = np.bincount(self.labels, term, len(kept)) / counts
        means[: len(kept)] = kept
        return means[self.labels]

    def offsets(self, rows: Ints, effects: Floats) -> Floats:
        return effects[self.labels[rows]] if len(effects) else np.zeros(len(rows))

    def sums(self, rows: Ints, values: Floats, count: int) -> Floats:
        return np.bincount(self.labels[rows], values, count).astype(float, copy=False)

    def products(self, rows: Ints, moves: Floats, own: Floats) -> tuple[Ints, Floats, Floats]:
        """For rows `in_order`: the clusters present, and their shares of an `Information`."""
        present, starts = np.unique(self.labels[rows], return_index=True)
        moves *= own
        return present, np.add.reduceat(moves, starts, axis=1).T, np.add.reduceat(own**2, starts)
