"""Checks a column's `Aux` against its data, and turns it into numbers."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import by_syntax, named, spell
from ehql._outside.auxiliary import Aux, is_bound
from ehql._table.codec import Codec, as_number
from ehql._table.design import Design
from ehql._table.distribution import is_discrete, known_cdf, support
from ehql._table.kinds import Typed
from ehql._table.reach import Reach, claim
from ehql._table.rounding import COARSE
from ehql.interfaces import Column, Known

TIED_SHARE = 0.01
# The share of a known distribution that bounds may cut off without a warning.
CUT_OFF = 0.01


def describe_column(
    typed: Typed, aux: Aux, warnings: list[str], design: Design | None = None
) -> Column:
    """What a marginal estimator gets to see. Warnings about ``aux`` are added to the list."""
    codec, reach = typed.codec, Reach(typed, aux, design or Design())
    observed = np.sort(typed.numbers[~np.isnan(typed.numbers)])
    kind = typed.kind
    if codec.levels is None:
        # Very large whole numbers are too far apart to step through one by one.
        kind = (
            "integer" if typed.whole and np.abs(observed).max(initial=0) < COARSE else "continuous"
        )
    missing = len(typed.numbers) - len(observed)
    column = Column(typed.name, kind, observed, missing, implied=typed.implied)
    if aux.distribution is not None and codec.levels is not None:
        raise EhqlError(
            f"{typed.name!r} has levels: give their shares in {named('cdf')}, not a distribution."
        )
    if codec.timeline is not None and (aux.distribution is not None or aux.mean is not None):
        raise EhqlError(
            f"Each value of {typed.name!r} is a {codec.timeline.nature}, and a mean or a "
            "distribution would have no unit. Give quantiles instead, or make the column numeric."
        )
    column = _with_bounds(column, codec, aux, typed.whole)
    known = _known_points(column, codec, aux)
    column = replace(
        column, known=known, distribution=aux.distribution, sample_size=aux.sample_size
    )
    for point in known:
        if point.tied:
            warnings.append(_tie_warning(column, codec, point))
    warnings += reach.warnings(known)
    if aux.distribution is not None:
        warnings += _distribution_warnings(column, codec, reach)
    return column


def _with_bounds(column: Column, codec: Codec, aux: Aux, whole: bool) -> Column:
    """Stated bounds, with quantiles and CDF values at probability 0 or 1 among them."""
    low, high = aux.bounds or (None, None)
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    if codec.levels is None:
        low, high = codec.number(low), codec.number(high)
    elif is_bound(low) or is_bound(high):
        low, high = _level_bounds(column, codec, low, high)
    quantiles = aux.quantiles or {}
    lows = [low, *(codec.number(v) for p, v in quantiles.items() if p == 0)]
    highs = [high, *(codec.number(v) for p, v in quantiles.items() if p == 1)]
    for value, p in (aux.cdf or {}).items():
        if p == 0:
            lows.append(codec.above(codec.number(value)))
        if p == 1:
            highs.append(codec.number(value))
    low, high = max(lows), min(highs)
    if whole:
        low, high = np.ceil(low), np.floor(high)
    outside = column.observed[(column.observed < low) | (column.observed > high)]
    if len(outside):
        bounds = f" ({codec.show(low)}, {codec.show(high)})" if codec.levels is None else ""
        raise EhqlError(
            f"{column.name!r} has {len(outside)} observed values outside its bounds{bounds}, "
            f"such as {codec.show(outside[0])}. Widen the bounds, which probabilities of 0 and "
            "1 also set, or make such values missing if they are codes."
        )
    return replace(column, low=float(low), high=float(high))


def _level_bounds(column: Column, codec: Codec, low: float, high: float) -> tuple[float, float]:
    assert codec.levels is not None
    values = np.array([as_number(level) for level in codec.levels.tolist()])
    if np.isnan([*values, as_number(low), as_number(high)]).any() or (np.diff(values) <= 0).any():
        raise EhqlError(f"{column.name!r} has levels, not numbers: leave out its bounds.")
    return float(np.searchsorted(values, low)), float(np.searchsorted(values, high, "right") - 1)


def _known_points(column: Column, codec: Codec, aux: Aux) -> tuple[Known, ...]:
    bottom, top = max(column.low, codec.limits()[0]), min(column.high, codec.limits()[1])
    quantiles = [(codec.number(v), p) for p, v in (aux.quantiles or {}).items() if 0 < p < 1]
    points = [Known(codec.number(v), p) for v, p in (aux.cdf or {}).items() if 0 < p < 1]
    for value, p in quantiles:
        if column.whole and top < value < top + 1:
            value = top
        ties = np.count_nonzero(column.observed == value)
        tied = (
            ties >= max(2, TIED_SHARE * len(column.observed))
            or codec.levels is not None
            or value in (bottom, top)
            or sum(value == other for other, _ in quantiles) > 1
        )
        points.append(Known(value, p, bool(tied)))
    for point in points:
        if not (bottom <= point.value < top or (point.value == top and point.tied)):
            raise _out_of_range(column, codec, aux, point, bottom, top)
    fractional = column.whole and any(point.value % 1 for point in points)
    if fractional:
        points = [replace(point, value=float(np.floor(point.value))) for point in points]
    pinned = {(point.value, point.probability) for point in points if not point.tied}
    points = [p for p in set(points) if not (p.tied and (p.value, p.probability) in pinned)]
    points.sort(key=lambda point: (point.value, not point.tied, point.probability))
    for a, b in pairwise(points):
        if b.probability < a.probability or (a.value == b.value and not a.tied):
            hint = " Its values are whole, so known values are rounded down." if fractional else ""
            raise EhqlError(
                f"{named('aux')} for {column.name!r} gives probability {a.probability:g} at "
                f"{codec.show(a.value)} and {b.probability:g} at {codec.show(b.value)}. Cumulative "
                f"probabilities must not decrease, and a value has only one.{hint}"
            )
    return tuple(points)


def _out_of_range(
    column: Column, codec: Codec, aux: Aux, point: Known, bottom: float, top: float
) -> EhqlError:
    stated = claim(codec, aux, point)
    if codec.levels is not None and point.value == len(codec.levels) - 1:
        return EhqlError(
            f"{stated}, its last level. Probabilities are cumulative, in the order "
            f"{listing(codec.levels.tolist())}: give that of an earlier level."
        )
    end, side = (bottom, "start") if point.value < bottom else (top, "end")
    if end in (column.low, column.high):
        return EhqlError(f"{stated}, but its bounds {side} at {codec.show(end)}. Change either.")
    cure = by_syntax(", or give the column a wider dtype", "", ", or store the column as double")
    kind = by_syntax(f"dtype {codec.sample.dtype}", *["its type"] * 2)
    return EhqlError(
        f"{stated}, but values of {kind} {side} at {codec.show(end)}. Check the units{cure}."
    )


def _tie_warning(column: Column, codec: Codec, point: Known) -> str:
    value, p = codec.show(point.value), point.probability
    text = value if codec.levels is None and codec.timeline is None else value.strip("'\"")
    cure = by_syntax(
        f"cdf={{{value}: share}}",
        spell("cdf", f"{column.name}:{text}=SHARE"),
        spell("cdf", [text]).removesuffix(")") + " = share)",
    )
    return (
        f"{column.name!r} has ties at {value}, so its {p:g} quantile says only that "
        f"P(y < {value}) <= {p:g} <= P(y <= {value}), and is used so. If you know the share at "
        f"or below {value}, {cure} says more."
    )


def _distribution_warnings(column: Column, codec: Codec, reach: Reach) -> list[str]:
    distribution, observed, whole = column.distribution, column.observed, column.whole
    low, high = support(distribution)
    # Rounding can carry a value just past the support, as can single precision.
    slack = 0.5 if whole and not is_discrete(distribution) else 0.0
    impossible = (observed < codec.number(low - slack)) | (observed > codec.number(high + slack))
    if is_discrete(distribution):
        with np.errstate(all="ignore"):
            impossible |= np.isneginf(distribution.logpmf(observed))
    if impossible.any():
        raise EhqlError(
            f"{column.name!r} holds {codec.show(observed[impossible][0])}, which its "
            "distribution cannot produce. Is the distribution in the same units as the data?"
        )
    values = distribution.ppf([0.1, 0.25, 0.5, 0.75, 0.9])
    values = np.unique(np.round(values) if whole else values)
    figures = zip(values.tolist(), known_cdf(distribution, values, whole).tolist(), strict=True)
    # Only the error matters here: of so many figures, some are always a little out of reach.
    reach.warnings([Known(value, p) for value, p in figures])
    low, high = max(column.low, codec.limits()[0]), min(column.high, codec.limits()[1])
    # Some of SciPy's discrete distributions add up every term to reach a far value.
    usual = distribution.ppf([CUT_OFF / 100, 1 - CUT_OFF / 100])
    ends = np.array([max(column.below(low), column.below(usual[0])), min(high, usual[1])])
    levels = known_cdf(distribution, ends, whole)
    if (lost := 1 - (levels[1] - levels[0])) <= CUT_OFF:
        return []
    return [
        f"The distribution of {column.name!r} has {lost:.0%} of its probability outside the "
        "column's bounds or type, and that is imputed at the limit. If the distribution is "
        "meant to be truncated, give the truncated one."
    ]
