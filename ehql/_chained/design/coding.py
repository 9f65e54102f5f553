"""How the current table becomes the ``inputs`` that the regressions read."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._chained.effects.clusters import Clusters
from ehql._chained.transform.transformation import Transformation

# Values that are this close to their normal scores stand in for them.
NEARLY_NORMAL = 0.97
FARTHEST_SCORE = 5.0


@dataclass(frozen=True, eq=False)
class Coding:
    """The rows of ``inputs`` that stand for one column, from ``first`` on.

    A factor or a binary column gives its number. Any other gives its standardised value, after
    its normal score if that differs much. Then come a flag for where a ``gated`` column applies,
    one for where a ``tilted`` one is missing, and the means within clusters. Where a column does
    not apply, its number is -1 and the rest are zero.

    levels
        The numbers that get a dummy. An ordered column has none.
    values, scores
        Points on the curve from value to normal score, or none.
    means
        How many of its linear terms have their cluster's mean too.
    """

    name: Hashable
    first: int
    levels: Floats
    values: Floats
    scores: Floats
    centre: float
    spread: float
    gated: bool = False
    tilted: bool = False
    means: int = 0

    @property
    def own(self) -> int:
        """The rows that are made from the value."""
        return 1 + bool(len(self.values))

    @property
    def flags(self) -> range:
        return range(self.first + self.own, self.first + self.own + self.gated + self.tilted)

    @property
    def stop(self) -> int:
        return self.flags.stop + self.means

    def write(self, inputs: Floats, rows: Ints | slice, numbers: Floats, blank: np.ndarray) -> None:
        """Put in the ``numbers`` of these rows, which the data leave ``blank`` or not."""
        absent = np.isnan(numbers)
        for k, row in enumerate(self._made(numbers), start=self.first):
            inputs[k, rows] = np.where(absent, -1.0 if len(self.levels) else 0.0, row)
        if self.gated:
            inputs[self.flags[0], rows] = ~absent
        if self.tilted:
            inputs[self.flags[-1], rows] = blank & ~absent

    def write_means(self, inputs: Floats, clusters: Clusters) -> None:
        """Of the completed column, so that they mean the same in fitted and in imputed rows."""
        for k, row in enumerate(range(self.flags.stop, self.stop)):
            term = inputs[self.first] == self.levels[k] if len(self.levels) else inputs[self.first]
            inputs[row] = clusters.means(term, row)

    def _made(self, numbers: Floats) -> Iterator[Floats]:
        if len(self.values):
            yield np.interp((numbers - self.centre) / self.spread, self.values, self.scores)
        yield numbers if len(self.levels) else (numbers - self.centre) / self.spread


def code_levels(name: Hashable, first: int, levels: Floats) -> Coding:
    """With two levels, one dummy says it all. With more, each is shrunk toward their mean."""
    dummies = levels[1:] if len(levels) == 2 else levels
    return Coding(name, first, dummies, np.empty(0), np.empty(0), 0.0, 1.0)


def code_ordered(
    name: Hashable, first: int, transform: Transformation, censored: bool = False
) -> Coding:
    """The observed values of a ``censored`` column say too little of its shape to drop either."""
    if transform.discrete and len(transform) == 2:
        return code_levels(name, first, transform.atoms)
    centre, spread = standardising(transform.observed if transform.knots else transform.typical)
    values = (transform.typical - centre) / spread
    scores = transform.typical_scores.clip(-FARTHEST_SCORE, FARTHEST_SCORE)
    if transform.knots and not censored:
        seen = transform.observed[:: max(len(transform.observed) // 5000, 1)]
        own = (np.r_[seen, transform.observed[-1]] - centre) / spread
        with np.errstate(all="ignore"):
            if np.corrcoef(own, np.interp(own, values, scores))[0, 1] > NEARLY_NORMAL:
                values = scores = np.empty(0)
    return Coding(name, first, np.empty(0), values, scores, centre, spread)


def standardising(values: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, in units where no square overflows or vanishes."""
    unit = float(np.abs(values).max()) or 1.0
    return unit * float((values / unit).mean()), unit * float((values / unit).std()) or unit
