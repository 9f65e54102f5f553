"""From a column and its `Margin` to one latent: a bin for each row, and the cuts' prior."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ehql._arrays import Flags, Floats, Ints
from ehql._errors import EhqlError
from ehql._table.scale import Scale, normal_scores
from ehql.interfaces import FIXED, FREE, Column, CutPrior, Known, Margin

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


def ordered_latent(
    numbers: Floats, column: Column, margin: Margin, limits: tuple[float, float]
) -> tuple[Latent, Scale]:
    """The latent of an ordered column, and the map back from it."""
    seen = ~np.isnan(numbers)
    if margin.interpolation not in INTERPOLATIONS:
        raise EhqlError(
            f"The interpolation of {column.name!r} must be 'observed' or 'spline', "
            f"not {margin.interpolation!r}."
        )
    distribution = margin.distribution
    if distribution is not None and not column.whole and not hasattr(distribution, "pmf"):
        scores = normal_scores(distribution.cdf(numbers[seen]), len(numbers))
        prior = CutPrior(ndtri([0, 0.5, 1]), np.zeros(3, dtype=bool), np.arange(3))
        latent = Latent(np.where(seen, FIXED, FREE).astype(np.uint8), prior, scores)
        return latent, _scale(column, margin, np.array([distribution.ppf(0.5)]), limits)

    known = _distribution_pins(column, margin) if distribution is not None else list(margin.known)
    points = _points(column, margin, known, limits)
    bins = np.where(seen, np.searchsorted(points, numbers), FREE).astype(np.uint8)
    counts = np.bincount(bins[seen], minlength=len(points) + 1)
    prior = _cut_prior(column, points, counts, known, margin.sample_size)
    return Latent(bins, prior), _scale(column, margin, points, limits)


def _distribution_pins(column: Column, margin: Margin) -> list[Known]:
    """Pins on both sides of each observed value. Very many values share bins."""
    distinct = np.unique(column.observed)
    values = np.union1d(distinct, [column.below(value) for value in distinct])
    values = values[np.unique(np.linspace(0, len(values) - 1, MOST_CUTS).round().astype(int))]
    levels = margin.distribution.cdf(values + 0.5 if column.whole else values)
    levels, first = np.unique(levels, return_index=True)
    inside = (levels > 1e-12) & (levels < 1 - 1e-12)
    return [Known(v, p) for v, p in zip(values[first][inside], levels[inside], strict=True)]


def _points(
    column: Column, margin: Margin, known: list[Known], limits: tuple[float, float]
) -> Floats:
    """The values that separate bins. A tied quantile's value gets a bin of its own."""
    wanted = np.asarray(margin.points if margin.distribution is None else (), dtype=float)
    if not np.isfinite(wanted).all():
        raise EhqlError(f"The intermediate points of {column.name!r} must be finite numbers.")
    given = [point.value for point in known]
    given += [column.below(point.value) for point in known if point.tied]
    points = np.union1d(np.floor(wanted) if column.whole else wanted, given)
    points = points[(points >= max(column.low, limits[0])) & (points < min(column.high, limits[1]))]
    if not len(points):
        points = column.observed[:1]
    if len(points) + sum(point.tied for point in known) > MOST_CUTS:
        raise EhqlError(
            f"{column.name!r} has {len(points)} known and intermediate points, "
            f"and at most {MOST_CUTS} fit. Give fewer."
        )
    return points


def _cut_prior(
    column: Column, points: Floats, counts: Ints, known: list[Known], sample_size: float | None
) -> CutPrior:
    pins = {point.value: point.probability for point in known if not point.tied}
    # Each cut is (value, whether it bounds a bin, probability or NaN). A tied quantile is a pin
    # inside its value's bin, which is the same as bounding that bin's two edges.
    cuts = sorted(
        [(value, True, pins.get(value, np.nan)) for value in points.tolist()]
        + [(point.value, False, point.probability) for point in known if point.tied]
    )
    is_edge = np.array([True, *(cut[1] for cut in cuts), True])
    levels = np.array([0.0, *(cut[2] for cut in cuts), 1.0])
    given = np.flatnonzero(~np.isnan(levels))
    if not (np.diff(levels[given]) >= 0).all():
        raise EhqlError(f"The known probabilities of {column.name!r} must rise with the values.")
    # A stretch of no probability keeps a sliver, so that its cuts stay in strict order.
    for a, b in pairwise(given[:-1]):
        levels[b] = max(levels[b], levels[a] + 1e-7 * min(levels[a], 1 - levels[a]))

    owner = np.cumsum(is_edge[:-1]) - 1
    weight = (counts[owner] + 0.5) / np.bincount(owner)[owner]
    free = np.isnan(levels)
    for a, b in pairwise(given):
        shares = np.cumsum(weight[a:b])[:-1] / weight[a:b].sum()
        levels[a + 1 : b] = levels[a] + shares * (levels[b] - levels[a])
    if sample_size is None or len(given) == 2:
        return CutPrior(ndtri(levels), free, np.flatnonzero(is_edge))

    # Dirichlet(1) on all the gaps would add one observation a gap to the outside sample.
    # Taking those back leaves a flat prior on the probabilities that the sample measures.
    free[1:-1] = True
    weights = sample_size * np.diff(levels[given]) - (np.diff(given) - 1)
    spans = np.column_stack([given[:-1], given[1:]])
    return CutPrior(ndtri(levels), free, np.flatnonzero(is_edge), spans, weights)


def _scale(column: Column, margin: Margin, points: Floats, limits: tuple[float, float]) -> Scale:
    low, high = max(column.low, limits[0]), min(column.high, limits[1])
    stated = (bool(np.isfinite(column.low)), bool(np.isfinite(column.high)))
    # Without a stated bound, a column that has only been seen on one side of zero stays there.
    if margin.distribution is None:
        if not stated[0] and min(column.observed[0], points[0]) >= 0:
            low = max(low, 0.0)
        if not stated[1] and column.observed[-1] <= 0 and points[-1] < 0:
            high = min(high, 0.0)
    rounded = (k for k in range(7) if (np.round(column.observed, k) == column.observed).all())
    # A column that the user calls continuous is not rounded to whole numbers.
    decimals = next(rounded, None) or None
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
