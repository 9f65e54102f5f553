"""Finds incomplete columns that another all but restates, such as a second measurement.

The copula knows a value only by its bin, and takes the noise to be even on the latent scale. Both
are far too coarse for such a pair, so `ehql._copula.refine` redraws its missing values.
"""

from collections.abc import Container, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtri

from ehql._base.arrays import Floats

# A column with fewer values has a bin for each, and a pair with fewer rows cannot bear a curve.
FEWEST_VALUES, FEWEST_PAIRS = 26, 50
# Only pairs whose normal scores are so correlated are looked at, and only a column's best few.
SCREEN, MOST_COPIES = 0.9, 3
# The largest mean absolute residual, as a share of the column's own. For a normal pair, that is
# a correlation of 0.97.
LOOSEST = 0.25
# The search uses about this many rows, and a curve gets a knot for each so many.
MOST_ROWS, ROWS_A_KNOT, MOST_KNOTS = 20_000, 100, 5
MOSTLY = 0.95

Numbers = Mapping[Hashable, Floats]


@dataclass(frozen=True)
class NearCopy:
    """``source``, and whether the relation is best drawn with its logarithm, and the column's."""

    source: Hashable
    log_source: bool
    log_column: bool


def on_scale(values: Floats, log: bool) -> Floats:
    """An imputed value may be zero where no observed one is."""
    return np.log(np.maximum(values, np.finfo(float).tiny)) if log else values


def normal_scores(values: Floats, observed: Floats) -> Floats:
    """Of ``values``, among the sorted ``observed`` ones."""
    ranks = np.searchsorted(observed, values) + np.searchsorted(observed, values, "right")
    return ndtri((ranks + 1) / (2 * len(observed) + 2))


def curve_terms(x: Floats, paired: Floats) -> Floats:
    """``(term, row)``: a line in ``x`` that bends at quantiles of its ``paired`` values."""
    count = min(len(paired) // ROWS_A_KNOT, MOST_KNOTS)
    knots = np.unique(np.quantile(paired, (np.arange(count) + 1) / (count + 1)))
    knots = knots[(knots > paired.min()) & (knots < paired.max())]
    terms = np.vstack([x - paired[0], np.maximum(x - knots[:, None], 0)])
    return np.vstack([np.ones(len(x)), terms / (np.ptp(paired) or 1.0)])


def find_near_copies(
    columns: Numbers, also: Container[Hashable] = ()
) -> dict[Hashable, tuple[NearCopy, ...]]:
    """The near-copies of each incomplete numeric column and of these ``also``, closest first."""
    names, rows, scores = [], [], []
    for name, numbers in columns.items():
        some = numbers[:: -(-len(numbers) // MOST_ROWS)]
        observed = np.sort(some[~np.isnan(some)])
        if len(observed) >= FEWEST_PAIRS and len(np.unique(observed)) >= FEWEST_VALUES:
            names.append(name)
            rows.append(some)
            scores.append(np.where(np.isnan(some), np.nan, normal_scores(some, observed)))
    if len(names) < 2:
        return {}
    strength, found = _strengths(np.array(scores)), {}
    positive = [bool(np.nanmin(columns[name]) > 0) for name in names]
    for j, name in enumerate(names):
        wanted = name in also or np.isnan(columns[name]).any()
        best = np.argsort(-strength[j], stable=True)[: MOST_COPIES * wanted]
        fits = [
            _closest(rows[k], rows[j], names[k], positive[k], positive[j])
            for k in best[strength[j, best] >= SCREEN]
        ]
        fits.sort(key=lambda fit: fit[0])
        if copies := tuple(copy for looseness, copy in fits if looseness <= LOOSEST):
            found[name] = copies
    return found


def mostly_restated(name: Hashable, copies: Iterable[NearCopy], columns: Numbers) -> bool:
    """Whether nearly every missing value of this column has an observed near-copy."""
    missing = np.isnan(columns[name])
    beside = np.any([~np.isnan(columns[copy.source][missing]) for copy in copies], axis=0)
    return bool(beside.mean() >= MOSTLY)


def _strengths(scores: Floats) -> Floats:
    """The size of each pair's correlation in the rows that have both, or 0 with too few."""
    seen, z = (~np.isnan(scores)).astype(float), np.nan_to_num(scores)
    pairs = np.maximum(seen @ seen.T, 1)
    means = z @ seen.T / pairs
    variances = np.maximum(z**2 @ seen.T / pairs - means**2, 1e-12)
    strength = np.abs(z @ z.T / pairs - means * means.T) / np.sqrt(variances * variances.T)
    return np.where((pairs >= FEWEST_PAIRS) & ~np.eye(len(z), dtype=bool), strength, 0.0)


def _closest(
    x: Floats, y: Floats, source: Hashable, positive_x: bool, positive_y: bool
) -> tuple[float, NearCopy]:
    """The scales on which a curve has the best Laplace likelihood, and how loose it is there."""
    both = ~np.isnan(x) & ~np.isnan(y)
    x, y, fits = x[both], y[both] / np.abs(y[both]).max(), []
    for log_x, log_y in product(range(1 + positive_x), range(1 + positive_y)):
        along, values = on_scale(x, bool(log_x)), on_scale(y, bool(log_y))
        terms = curve_terms(along, along).T
        # The floor lets the plainest scale win among those that fit to rounding error.
        error = max(np.abs(values - terms @ np.linalg.lstsq(terms, values)[0]).mean(), 1e-12)
        looseness = error / max(np.abs(values - np.median(values)).mean(), 1e-300)
        fits.append((np.log(error) + log_y * values.mean(), looseness, bool(log_x), bool(log_y)))
    _, looseness, *logs = min(fits, key=lambda fit: fit[0])
    return looseness, NearCopy(source, *logs)
