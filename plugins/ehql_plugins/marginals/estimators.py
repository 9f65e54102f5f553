"""The marginal estimators of Feldman, Reiter and Kowal, and Hoff's (2007) rank likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from ehql import EhqlError
from ehql.interfaces import Column, Known, Margin, MarginalEstimator
from ehql_plugins.marginals.points import even_points, outer_points, quantile_points

SPACINGS = {"quantile": quantile_points, "even": even_points}


@dataclass(frozen=True)
class Rank(MarginalEstimator):
    """A binned rank likelihood: every cut is free, and aux is not used. Valid under MAR.

    Parameters
    ----------
    points
        The intermediate points themselves, or the number of bins to aim for.
    spacing
        ``"quantile"`` puts that many at quantiles of the observed values, and more in the
        tails. ``"even"`` is the paper's grid.
    interpolation
        ``"observed"`` or the paper's monotone ``"spline"``.
    """

    points: int | Sequence[float] = 20
    spacing: str = "quantile"
    interpolation: str = "observed"

    def __post_init__(self) -> None:
        if self.spacing not in SPACINGS:
            raise EhqlError(f"spacing must be 'quantile' or 'even', not {self.spacing!r}.")
        if isinstance(self.points, Integral):
            valid = int(self.points) >= 2
        else:
            valid = np.ndim(self.points) == 1 and np.asarray(self.points).dtype.kind in "iuf"
        if not valid:
            raise EhqlError(
                f"points must be a count of at least 2 or a list of numbers, not {self.points!r}."
            )

    def margin(self, column: Column) -> Margin:
        if isinstance(self.points, Integral):
            points = SPACINGS[self.spacing](column, int(self.points))
        else:
            points = np.asarray(self.points, dtype=float)
        return Margin(np.union1d(points, outer_points(column)), interpolation=self.interpolation)


@dataclass(frozen=True)
class EHQL(Rank):
    """The extended hybrid quantile likelihood: known quantiles pinned, other points free.

    Its options are those of `Rank`. A column whose whole distribution is known uses that.
    """

    def margin(self, column: Column) -> Margin:
        return KnownDistribution().margin(column) or replace(
            super().margin(column), known=column.known, sample_size=column.sample_size
        )


@dataclass(frozen=True)
class EQL(MarginalEstimator):
    """The extended quantile likelihood: only the known quantiles cut the column.

    Nothing is learned of ``F`` between them, so prefer `EHQL` for imputing. A column with no
    known quantile is treated as by `EHQL`.
    """

    interpolation: str = "observed"

    def margin(self, column: Column) -> Margin:
        if not column.known:
            return EHQL(interpolation=self.interpolation).margin(column)
        return Margin((), column.known, column.sample_size, self.interpolation)


@dataclass(frozen=True)
class KnownDistribution(MarginalEstimator):
    """The whole distribution, continuous or discrete, from ``Aux(distribution=...)``."""

    def margin(self, column: Column) -> Margin | None:
        return None if column.distribution is None else Margin(distribution=column.distribution)


@dataclass(frozen=True)
class Empirical(MarginalEstimator):
    """Pins at the observed deciles, or at another number of ``bins``. Valid only under MCAR."""

    bins: int = 10

    def __post_init__(self) -> None:
        if not isinstance(self.bins, Integral) or self.bins < 2:
            raise EhqlError(f"bins must be a whole number of at least 2, not {self.bins!r}.")

    def margin(self, column: Column) -> Margin:
        observed = column.observed
        values = np.unique(observed)
        if len(values) > self.bins:
            levels = np.arange(1, self.bins) / self.bins
            values = np.unique(np.quantile(observed, levels, method="inverted_cdf"))
        if values[0] == observed[-1]:
            values = observed[observed < observed[-1]][-1:]
        values = values[values < observed[-1]]
        shares = np.searchsorted(observed, values, "right") / len(observed)
        return Margin(known=[Known(v, p) for v, p in zip(values, shares, strict=True)])


@dataclass(frozen=True)
class Paper(MarginalEstimator):
    """The paper's own choices.

    A column with aux gets EHQL on an even grid with a monotone spline, and any other numeric
    column its empirical deciles. A binary column keeps its free cut.
    """

    def margin(self, column: Column) -> Margin:
        if column.known or column.distribution is not None or column.kind == "binary":
            return EHQL(spacing="even", interpolation="spline").margin(column)
        return Empirical().margin(column)
