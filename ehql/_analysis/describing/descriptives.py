"""Means, standard deviations, quantiles and shares of one column, and their pooling.

Each has a variance in every completed table, by linearisation, and is pooled by Rubin's rules.

- A standard deviation is the root of the pooled variance, with its interval on the log scale.
- A quantile inverts the weighted distribution function F, and is the midpoint where F is flat.
  Woodruff's (1952) interval inverts p ± t se(F). Its two arms are pooled apart, since those of a
  skewed or tied column differ.
- A share has Korn and Graubard's (1998) interval: Clopper and Pearson's, at the effective number
  of rows that the pooled variance and its degrees of freedom imply.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, stdtrit

from ehql._analysis.pooling.rubin import rubin
from ehql._analysis.pooling.survey import Sample
from ehql._base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Measures:
    """One table's statistics of a column, each array of shape (statistic,).

    ``below`` and ``above`` are the standard errors on each side, and NaN if there are none.
    ``effective`` is Kish's number of rows, and ``span`` has the least and the greatest value.
    """

    values: Floats
    below: Floats
    above: Floats
    df: float
    rows: int
    effective: float
    span: tuple[float, float] = (0.0, 1.0)


def measure_numbers(
    x: Floats, sample: Sample | None, probabilities: Sequence[float], level: float
) -> Measures:
    """The mean, the variance and then each quantile, of values with none missing."""
    n, shares, df = len(x), _shares(len(x), sample), _df(len(x), sample)
    order = np.argsort(x)
    ordered, cumulative = x[order], np.cumsum(shares[order])
    # Centring on a value keeps a constant column's variance exactly zero.
    mean = x[0] + shares @ (x - x[0])
    squares = (x - mean) ** 2 * (n / (n - 1) if n > 1 else np.nan)
    p = np.array(probabilities, dtype=float)
    quantiles = _invert(ordered, cumulative, p)

    # With ties, the share under a quantile bears on its lower end, and that up to it on its upper.
    sides = [x < q for q in quantiles] + [x <= q for q in quantiles]
    errors = _errors([x - mean, squares, *sides], shares, sample)
    t = stdtrit(df, (1 + level) / 2)
    under, up_to = t * errors[2:].reshape(2, -1)
    below = (quantiles - _invert(ordered, cumulative, p - under)) / t
    above = (_invert(ordered, cumulative, p + up_to) - quantiles) / t
    if x.min() < x.max():
        # Even the extreme of so few rows is no bound on the quantile.
        below[(1 - p) ** n > (1 - level) / 2] = np.nan
        above[p**n > (1 - level) / 2] = np.nan
    return Measures(
        np.r_[mean, shares @ squares, quantiles],
        np.r_[errors[:2], below],
        np.r_[errors[:2], above],
        df,
        n,
        1 / float(shares @ shares),
        (ordered[0], ordered[-1]),
    )


def measure_levels(codes: Floats, sample: Sample | None, count: int) -> Measures:
    """The share of each of ``count`` levels, from each row's position among them."""
    n, shares = len(codes), _shares(len(codes), sample)
    totals = np.bincount(codes.astype(np.intp), shares, count)
    values = totals / totals.sum()
    if sample is None:
        errors = np.sqrt(values * (1 - values) / n)
    else:
        errors = _errors([codes == k for k in range(count)], shares, sample)
    return Measures(values, errors, errors, _df(n, sample), n, 1 / float(shares @ shares))


def pool_numbers(tables: Sequence[Measures], level: float) -> dict[str, Floats]:
    """Of the results of `measure_numbers`, with the variance turned into a standard deviation."""
    pooled = _pool(tables)
    estimate, error = pooled["estimate"], pooled["std_error"]
    values = np.array([table.values for table in tables])
    t = stdtrit(pooled["df"], (1 + level) / 2)
    low, high = (
        estimate + sign * t * np.sqrt(rubin(values, np.square(arms), np.inf).total)
        for sign, arms in ((-1, [x.below for x in tables]), (1, [x.above for x in tables]))
    )
    least, most = min(x.span[0] for x in tables), max(x.span[1] for x in tables)
    low[2:], high[2:] = np.maximum(low[2:], least), np.minimum(high[2:], most)

    relative = error[1] / (2 * estimate[1]) if estimate[1] > 0 else error[1]
    estimate[1] = sd = np.sqrt(estimate[1])
    error[1] = sd * relative
    low[1], high[1] = sd * np.exp(-t[1] * relative), sd * np.exp(t[1] * relative)
    return pooled | {"ci_low": low, "ci_high": high}


def pool_levels(tables: Sequence[Measures], level: float) -> dict[str, Floats]:
    """Of the results of `measure_levels`."""
    pooled = _pool(tables)
    p, variance, tail = pooled["estimate"], pooled["std_error"] ** 2, (1 - level) / 2
    # A share of 0 or 1, or one that the design fixes, shows no variance to take a size from.
    size = np.full(len(p), np.mean([table.effective for table in tables]))
    np.divide(p * (1 - p), variance, out=size, where=~(variance <= 1e-20))
    rows = np.mean([table.rows for table in tables])
    size *= (stdtrit(max(rows - 1, 1), tail) / stdtrit(pooled["df"], tail)) ** 2
    low = np.where(p > 0, betaincinv(size * p, size * (1 - p) + 1, tail), 0 * size)
    high = np.where(p < 1, betaincinv(size * p + 1, size * (1 - p), 1 - tail), 1 + 0 * size)
    return pooled | {"ci_low": low, "ci_high": high}


def _pool(tables: Sequence[Measures]) -> dict[str, Floats]:
    values = np.array([table.values for table in tables])
    errors = np.array([(table.below + table.above) / 2 for table in tables])
    complete = min(table.df for table in tables)
    pooled = rubin(values, errors**2, complete)
    # What no imputation touches keeps the interval that it would have without any.
    untouched = (values == values[0]).all(axis=0)
    unknown = 0 * pooled.total
    return {
        "estimate": np.where(untouched, values[0], pooled.estimate),
        "std_error": np.sqrt(pooled.total),
        "df": np.where(untouched | np.isnan(pooled.total), complete, pooled.df),
        "fmi": np.where(untouched, 0, pooled.fmi) + unknown,
    }


def _shares(n: int, sample: Sample | None) -> Floats:
    return np.full(n, 1 / n) if sample is None else sample.weights / sample.weights.sum()


def _df(n: int, sample: Sample | None) -> float:
    return max(n - 1, 1) if sample is None else sample.df


def _errors(columns: Sequence[np.ndarray], shares: Floats, sample: Sample | None) -> Floats:
    """The standard error of each column's weighted mean. One row, or one PSU, gives none."""
    n = len(shares)
    if n < 2 or (sample is not None and sample.psu.min() == sample.psu.max()):
        return np.full(len(columns), np.nan)
    influence = np.array([shares * (column - shares @ column) for column in columns]).T
    if sample is None:
        return np.sqrt(n / (n - 1) * np.square(influence).sum(axis=0))
    return np.sqrt(np.maximum(np.diag(sample.covariance(influence)), 0))


def _invert(ordered: Floats, cumulative: Floats, p: Floats) -> Floats:
    """The quantiles of sorted values with these cumulative shares, and NaN for a NaN."""
    # Sums of weights are rounded, so a flat stretch is met only nearly.
    ends = np.searchsorted(cumulative, [p - 1e-10, p + 1e-10]).clip(max=len(ordered) - 1)
    return np.where(np.isnan(p), np.nan, ordered[ends].mean(axis=0))
