"""From a column and its `Margin` to one latent: a bin for each row, and the cuts' prior."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ehql._base.arrays import Flags, Floats, Ints
from ehql._base.errors import EhqlError
from ehql._copula.encoding.cut_prior import cut_prior, rank_points
from ehql._copula.encoding.scale import Scale
from ehql._table.distribution import is_discrete, known_cdf, normal_scores
from ehql._table.rounding import COARSE, decimals_of
from ehql.interfaces import FIXED, FREE, Column, CutPrior, Known, Margin

# A bin is stored in a byte, whose last values are `FIXED` and `FREE`.
MOST_CUTS = 250
INTERPOLATIONS = ("observed", "spline")


@dataclass(frozen=True, eq=False)
class Latent:
    """One latent column. ``fixed`` holds the scores of the rows whose bin is `FIXED`."""

    bins: NDArray[np.uint8]
    prior: CutPrior
    fixed: Floats | None = None


def binary_latent(above: Flags, constrained: Flags) -> Latent:
    """A probit with one free cut."""
    share_below = ((~above & constrained).sum() + 0.5) / (constrained.sum() + 1)
    prior = CutPrior(ndtri([0, share_below, 1]), np.array([False, True, False]), np.arange(3))
    return Latent(np.where(constrained, above, FREE).astype(np.uint8), prior)


def known_latent(contrast: Floats, levels: Ints) -> Latent:
    """A contrast. Its cut constrains nothing, and lets it be decoded as a nested probit is."""
    cuts = np.array([-np.inf, contrast.max() / 2, np.inf])
    prior = CutPrior(cuts, np.zeros(3, dtype=bool), np.arange(3))
    return Latent(np.full(len(levels), FIXED, np.uint8), prior, contrast.astype(np.float32)[levels])


def ordered_latent(
    numbers: Floats, column: Column, margin: Margin, storable: tuple[float, float]
) -> tuple[Latent, Scale]:
    """The latent of an ordered column, and the map back from it."""
    if fault := _fault(margin):
        raise EhqlError(f"The margin of {column.name!r} is invalid: {fault}.")
    distribution = margin.distribution
    seen, limits = ~np.isnan(numbers), _limits(column, margin, storable)
    if distribution is not None and not column.whole and not is_discrete(distribution):
        scores = normal_scores(distribution, numbers[seen], len(numbers))
        prior = CutPrior(ndtri([0, 0.5, 1]), np.zeros(3, dtype=bool), np.arange(3))
        latent = Latent(np.where(seen, FIXED, FREE).astype(np.uint8), prior, scores)
        return latent, _scale(column, margin, np.array([distribution.ppf(0.5)]), limits)

    known = _distribution_pins(column, margin) if distribution is not None else list(margin.known)
    points = _points(column, margin, known, limits)
    spent: Floats = np.zeros(len(points) + 1)
    if margin.ranked:
        points, spent = rank_points(column, points, known)
    bins = np.where(seen, np.searchsorted(points, numbers), FREE).astype(np.uint8)
    counts = np.bincount(bins[seen], minlength=len(points) + 1)
    prior = cut_prior(points, counts, spent, known, margin.sample_size)
    return Latent(bins, prior), _scale(column, margin, points, limits)


def _fault(margin: Margin) -> str | None:
    known = sorted(margin.known, key=lambda point: (point.value, not point.tied, point.probability))
    if margin.interpolation not in INTERPOLATIONS:
        return f"interpolation must be 'observed' or 'spline', not {margin.interpolation!r}"
    if not np.isfinite([*margin.points, *(point.value for point in known)]).all():
        return "its points must be finite numbers"
    if not all(0 < point.probability < 1 for point in known):
        return "its known probabilities must be strictly between 0 and 1"
    if any(b.probability < a.probability for a, b in pairwise(known)):
        return "its known probabilities must rise with the values"
    return None


def _limits(column: Column, margin: Margin, storable: tuple[float, float]) -> tuple[float, float]:
    """The range of the column: its bounds, or else where the data suggest that it ends."""
    low, high = max(column.low, storable[0]), min(column.high, storable[1])
    # An estimator may bring figures or a distribution of its own, which come first.
    if margin.distribution is None or margin.distribution is column.distribution:
        if all(column.implied[0] <= point.value for point in margin.known):
            low = max(low, column.implied[0])
        if all(point.value < column.implied[1] for point in margin.known):
            high = min(high, column.implied[1])
    if margin.distribution is not None:
        return low, high
    observed, free = column.observed, np.asarray(margin.points, dtype=float)
    free = np.floor(free) if column.whole else free
    pinned = [point.value for point in margin.known if not point.tied]
    tied = [point.value for point in margin.known if point.tied]
    named = np.concatenate([free, pinned, tied])
    least, most = named.min(initial=observed[0]), named.max(initial=observed[-1])
    if not np.isfinite(column.low):
        # A column seen on one side of zero stays there, unless it is continuous and has
        # probability at or below a zero that is never seen.
        if least >= 0 and (column.whole or observed[0] == 0 or 0 not in pinned):
            low = max(low, 0.0)
        # That a quantile is tied at the first or last value is no sign of any beyond it.
        if least == observed[0] and least in tied:
            low = least
    if not np.isfinite(column.high):
        opened = most in free or most in pinned
        if most < 0 or (most == 0 and not opened):
            high = min(high, 0.0)
        if most == observed[-1] and most in tied and not opened:
            high = most
    return float(low), float(high)


def _distribution_pins(column: Column, margin: Margin) -> list[Known]:
    """Pins on both sides of each observed value. Very many values share bins."""
    distinct = column.distinct[0]
    values = np.union1d(distinct, [column.below(value) for value in distinct])
    values = values[np.unique(np.linspace(0, len(values) - 1, MOST_CUTS).round().astype(int))]
    levels = known_cdf(margin.distribution, values, column.whole)
    levels, first = np.unique(levels, return_index=True)
    inside = (levels > 1e-12) & (levels < 1 - 1e-12)
    return [Known(v, p) for v, p in zip(values[first][inside], levels[inside], strict=True)]


def _points(
    column: Column, margin: Margin, known: list[Known], limits: tuple[float, float]
) -> Floats:
    """The values that separate bins. A tied quantile's value gets a bin of its own."""
    wanted = np.asarray(margin.points if margin.distribution is None else (), dtype=float)
    given = [point.value for point in known]
    given += [_before(column, point.value) for point in known if point.tied]
    points = np.union1d(np.floor(wanted) if column.whole else wanted, given)
    points = points[(points >= limits[0]) & (points < limits[1])]
    if not len(points):
        points = column.observed[:1]
    if len(points) + sum(point.tied for point in known) > MOST_CUTS:
        raise EhqlError(
            f"{column.name!r} has {len(points)} known and intermediate points, "
            f"and at most {MOST_CUTS} fit. Give fewer."
        )
    return points


def _before(column: Column, value: float) -> float:
    """The point under a tied value. An empty bin there would fill with values off the scale."""
    start, stop = (
        np.searchsorted(column.observed, value),
        np.searchsorted(column.observed, value, "right"),
    )
    return float(column.observed[start - 1]) if start and stop - start > 1 else column.below(value)


def _scale(column: Column, margin: Margin, points: Floats, limits: tuple[float, float]) -> Scale:
    low, high = limits
    stated = (bool(np.isfinite(column.low)), bool(np.isfinite(column.high)))
    decimals = decimals_of(column.observed)
    # A column that the user calls continuous is not rounded to whole numbers.
    if decimals == 0 and not column.whole and np.abs(column.observed).max() < COARSE:
        decimals = None
    return Scale(
        column.observed,
        points,
        low,
        high,
        stated,
        column.whole,
        decimals,
        margin.interpolation,
        margin.distribution,
    )
