"""Ridge penalties, set by the evidence (MacKay, 1992).

Terms come in groups, such as one predictor's curve, and groups in families, such as all the curves.
With ``e`` the effective parameters of a group and ``s`` the sum of its squared coefficients,

    λ_group ← (e + ν) / (s + ν / λ_family)

which is a Student prior with ``ν`` degrees of freedom. So a small table shares one penalty in
each family, and a clear effect still escapes it.

The evidence judges a term by how it predicts cells, and would shrink a small effect that an analyst
sets out to estimate. So a main effect's penalty has a cap, and a named term's a lower one.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints

# ν, and the rows for each group below which it grows.
DEGREES, ROWS_A_GROUP = 0.5, 5
# A family that the data do not need ends at the ratio of these two.
FAMILY_COUNT, FAMILY_SQUARES = 0.3, 1e-3
# Where a predictor separates a discrete column's levels, only the penalty keeps its slope finite.
LEAST, LEAST_IF_DISCRETE, MOST = 1e-8, 1e-3, 1e5
# An analyst's model has the linear terms, so together they always keep this prior variance.
LINEAR_VARIANCE = 0.1
# With under so many rows for each predictor, the evidence may favour fitting the rows exactly. The
# prior variance of a family then stays under the second figure.
FEW_ROWS_A_LINE, SMALL_VARIANCE = 2.5, 4.0
# The least penalty on the spread, for each row, times 1 / (1 - R²). Where columns nearly determine
# each other, the residuals are mostly imputation errors, which a free spread would feed.
SPREAD_FLOOR = 0.005
# The caps. That of a main effect doubles, and then rises fast, as the rows fall to so many for each
# main effect, or to so many in a dummy's level.
NAMED_CAP, MAIN_CAP, ROWS_A_MAIN, ROWS_A_LEVEL = 0.05, 0.5, 4, 5


class Family(IntEnum):
    LINEAR, LEVELS, VALUE, CURVE, PRODUCT, SPREAD, CLUSTER = range(7)


# Weak enough that a real effect shows in the first fit. The spread starts at one for each row.
STARTS = np.array([1.0, 2.0, 4.0, 20.0, 50.0, np.nan, 2.0])


@dataclass(frozen=True, eq=False)
class PenaltyGroups:
    """Each coefficient's group, each group's family, and each family's limits on a penalty.

    ``size`` counts the rows that inform the regression, which leaves out those at a discrete
    column's commonest value. Once a pilot has ``settled`` each group's penalty, that is final.
    Each coefficient's penalty stays under its cap, and took that share of it as ``shrinkage``.
    """

    members: Ints
    families: Ints
    least: Floats
    most: Floats
    degrees: float
    size: int
    caps: Floats | None = None
    settled: Floats | None = None
    shrinkage: Floats | None = None

    @classmethod
    def of(
        cls,
        members: list[int],
        families: list[Family],
        size: int,
        lines: int,
        discrete: bool,
        caps: Floats,
    ) -> "PenaltyGroups":
        """For a regression that ``size`` rows inform, with so many linear predictors."""
        least = np.full(len(Family), LEAST_IF_DISCRETE if discrete else LEAST)
        most = np.full(len(Family), MOST)
        if size < FEW_ROWS_A_LINE * (lines + 2):
            least[:] = max(lines, 1) / SMALL_VARIANCE
        most[Family.LINEAR] = lines / LINEAR_VARIANCE + 1
        degrees = DEGREES * max(ROWS_A_GROUP * len(families) / size, 1)
        codes = np.array(members, dtype=np.intp), np.array(families, dtype=np.intp)
        return cls(*codes, least, most, degrees, size, caps)

    @property
    def named(self) -> Flags:
        return (
            np.zeros(len(self.members), dtype=bool) if self.caps is None else self.caps == NAMED_CAP
        )


def main_caps(size: int, counts: Floats) -> Floats:
    """For main effects, each of which rests on so many rows."""
    crowding = 1 + (ROWS_A_MAIN * (len(counts) + 1) / size) ** 4
    return MAIN_CAP * crowding * (1 + (ROWS_A_LEVEL / np.maximum(counts, 0.1)) ** 4)


class Penalties:
    def __init__(self, groups: PenaltyGroups) -> None:
        self.groups = groups
        self.shared = np.clip(STARTS, groups.least, groups.most)
        self.shared[Family.SPREAD] = groups.size
        self.own = self.shared[groups.families] if groups.settled is None else groups.settled

    @property
    def each(self) -> Floats:
        """That of each coefficient."""
        each, caps = self.own[self.groups.members], self.groups.caps
        return each if caps is None else np.minimum(each, caps)

    def update(self, coefficients: Floats, variances: Floats, steepness: float) -> None:
        """``steepness`` is the marginal standard deviation over the residual one."""
        members, families = self.groups.members, self.groups.families
        least, size, degrees = self.groups.least.copy(), len(families), self.groups.degrees
        least[Family.SPREAD] = SPREAD_FLOOR * self.groups.size * steepness**2
        most = np.maximum(self.groups.most, least)
        effective = np.bincount(members, np.maximum(1 - self.each * variances, 0), size)
        squares = np.bincount(members, coefficients**2, size)
        counts = np.bincount(families, effective, len(Family)) + FAMILY_COUNT
        weighed = np.bincount(families, squares * self.own, len(Family)) / self.shared
        self.shared = np.clip(counts / (weighed + FAMILY_SQUARES), least, most)
        own = (effective + degrees) / (squares + degrees / self.shared[families])
        self.own = np.clip(own, least[families], most[families])
