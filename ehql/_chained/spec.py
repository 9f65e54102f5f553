"""A table's model, as data: all that was chosen for it. It is made once, and saved with the fit."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ehql._base.arrays import Floats
from ehql._chained.design.coding import Coding
from ehql._chained.design.relations import Relations
from ehql._chained.design.terms import Specification
from ehql._chained.selection.figures import Figure
from ehql._chained.transform.transformation import Transformation

# The columns that a regression leaves out, because the cells that it is for lack them too.
LeftOut = frozenset[Hashable]


@dataclass(frozen=True, eq=False)
class ColumnModel:
    """One column, as it is imputed and as it predicts the others.

    transform, levels
        A factor has no transformation, and so many levels. A derived column of which nothing is
        observed has neither.
    bounds, constraints
        What no value may cross, and each declared condition or formula that binds the column.
    figures, tilted
        What is known of it, by the entry's place in its aux, and whether its draws must meet that.
    coding
        Its inputs to the other columns' regressions.
    regressions
        For each missingness pattern of the fit: the terms, their penalties and any random
        intercept. A factor has a regression for each level but the last.
    """

    name: Hashable
    kind: str
    transform: Transformation | None
    levels: int
    bounds: tuple[float, float]
    constraints: tuple[str, ...]
    figures: Mapping[int, tuple[Figure, ...]]
    tilted: bool
    coding: Coding | None = None
    regressions: Mapping[LeftOut, tuple[Specification, ...]] = field(default_factory=dict)

    @property
    def numbers(self) -> Floats:
        """A typical number of each segment or level."""
        return np.arange(float(self.levels)) if self.transform is None else self.transform.typical

    @property
    def discrete(self) -> bool:
        return self.transform is None or self.transform.discrete

    @property
    def specifications(self) -> list[Specification]:
        return [each for pattern in self.regressions.values() for each in pattern]

    @property
    def families(self) -> set[int]:
        """Each `Family` of terms that it has."""
        return {k for each in self.specifications for k in each.groups.families.tolist()}


@dataclass(frozen=True, eq=False)
class TableModel:
    """``weights`` codes the survey weights as a predictor. ``relations`` ranks the predictors.

    New rows may call for a regression that the fit did not need. That ranking gives its terms.
    """

    columns: Mapping[Hashable, ColumnModel]
    weights: Coding | None
    relations: Relations | None = None

    @property
    def codings(self) -> dict[Hashable, Coding]:
        found = [*(column.coding for column in self.columns.values()), self.weights]
        return {coding.name: coding for coding in found if coding is not None}

    def predictors(self, name: Hashable) -> list[Hashable]:
        """The columns in any of this one's regressions, the strongest first."""
        owners = {row: n for n, c in self.codings.items() for row in range(c.first, c.stop)}
        every = self.columns[name].specifications
        return list(dict.fromkeys(owners[row] for each in every for row in each.inputs))
