"""A table's model, as data: all that was chosen for it. It is made once, and saved with the fit."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ehql._base.arrays import Floats
from ehql._chained.design.coding import Coding
from ehql._chained.design.features import Feature
from ehql._chained.design.relations import Relations
from ehql._chained.design.table import OUTCOME
from ehql._chained.design.terms import Specification
from ehql._chained.selection.figures import Figure
from ehql._chained.transform.transformation import Transformation

# The columns that a regression leaves out, because the cells that it is for lack them too.
# With `OUTCOME` among them, those cells lack the analysis's response.
LeftOut = frozenset[Hashable]
# A term's name, its kind, and the columns that it reads.
Label = tuple[str, str, tuple[Hashable, ...]]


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
    linked
        Whether it is drawn given the outcome through the user's analysis, and not as a predictor.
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
    linked: bool = False
    regressions: Mapping[LeftOut, tuple[Specification, ...]] = field(default_factory=dict)

    @property
    def numbers(self) -> Floats:
        """A typical number of each segment or level."""
        return np.arange(float(self.levels)) if self.transform is None else self.transform.typical

    @property
    def discrete(self) -> bool:
        return self.transform is None or self.transform.discrete

    @property
    def fullest(self) -> LeftOut:
        """The least that one of its regressions leaves out."""
        return min(self.regressions, key=len, default=frozenset())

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
    ``outcome`` models the response of the user's analysis, and has its family for a ``kind``.
    """

    columns: Mapping[Hashable, ColumnModel]
    weights: Coding | None
    relations: Relations | None = None
    features: tuple[Feature, ...] = ()
    outcome: ColumnModel | None = None

    def column(self, name: Hashable) -> ColumnModel:
        return self.outcome if name == OUTCOME and self.outcome else self.columns[name]

    @property
    def codings(self) -> dict[Hashable, Coding]:
        found = [*(column.coding for column in self.columns.values()), self.weights]
        return {coding.name: coding for coding in found if coding is not None}

    @property
    def labels(self) -> dict[int, Label]:
        """Of each row of the inputs."""
        labels: dict[int, Label] = {}
        for name, coding in self.codings.items():
            value = f"log({name})" if coding is self.weights else f"{name}"
            words = [f"rank({name})"] * (coding.own - 1) + [value]
            words += [f"applies({name})"] * coding.gated + [f"missing({name})"] * coding.tilted
            words += [f"cluster mean({name})"] * coding.means
            labels |= {row: (x, "linear", (name,)) for row, x in enumerate(words, coding.first)}
        for each in self.features:
            labels[each.row] = each.name, "product" if each.columns[1:] else "curve", each.columns
        return labels

    def predictors(self, name: Hashable) -> list[Hashable]:
        """The columns in any of this one's regressions, the strongest first."""
        labels, every = self.labels, self.column(name).specifications
        return list(
            dict.fromkeys(n for each in every for row in each.inputs for n in labels[row][2])
        )
