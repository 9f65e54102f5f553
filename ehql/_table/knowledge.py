"""Checks a column's `Aux` against its data, and turns it into numbers."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
from scipy.special import bdtrc

from ehql._arrays import Floats
from ehql._auxiliary import Aux
from ehql._errors import EhqlError
from ehql._table.codec import Codec, as_number
from ehql._table.kinds import Typed
from ehql.interfaces import Column, Known

TIED_SHARE = 0.01
# A figure is refused where sampling error would put it this far out less often than this.
IMPLAUSIBLE = 1e-5


def describe_column(typed: Typed, aux: Aux, doubts: list[str]) -> Column:
    """What a marginal estimator gets to see. Doubts about ``aux`` are added to the list."""
    codec = typed.codec
    observed = np.sort(typed.numbers[~np.isnan(typed.numbers)])
    kind = "integer" if typed.kind == "continuous" and codec.storage.kind != "f" else typed.kind
    column = Column(typed.name, kind, observed, len(typed.numbers) - len(observed))
    if aux.distribution is not None and codec.levels is not None:
        raise EhqlError(f"{typed.name!r} has levels: give their shares in cdf, not a distribution.")
    column = _with_bounds(column, codec, aux)
    known = _known_points(column, codec, aux)
    column = replace(
        column, known=known, distribution=aux.distribution, sample_size=aux.sample_size
    )
    for point in known:
        if point.tied:
            doubts.append(_tie_doubt(column, codec, point))
    doubts += _reach_doubts(column, codec, known)
    if aux.distribution is not None:
        _check_distribution(column, codec)
    return column


def _show(codec: Codec, number: float) -> str:
    return f"{number:g}" if codec.levels is None else repr(codec.levels.tolist()[int(number)])


def _with_bounds(column: Column, codec: Codec, aux: Aux) -> Column:
    """Stated bounds, with quantiles and CDF values at probability 0 or 1 among them."""
    low, high = aux.bounds or (None, None)
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    if codec.levels is None:
        low, high = codec.number(low), codec.number(high)
    elif np.isfinite([low, high]).any():
        low, high = _level_bounds(column, codec, low, high)
    quantiles = aux.quantiles or {}
    lows = [low, *(codec.number(v) for p, v in quantiles.items() if p == 0)]
    highs = [high, *(codec.number(v) for p, v in quantiles.items() if p == 1)]
    for value, p in (aux.cdf or {}).items():
        if p == 0:
            lows.append(np.nextafter(codec.number(value), np.inf))
        if p == 1:
            highs.append(codec.number(value))
    low, high = max(lows), min(highs)
    if column.whole:
        low, high = np.ceil(low), np.floor(high)
    outside = column.observed[(column.observed < low) | (column.observed > high)]
    if len(outside):
        raise EhqlError(
            f"{column.name!r} has {len(outside)} observed values outside its bounds "
            f"({low:g}, {high:g}), such as {_show(codec, outside[0])}. Widen the bounds, "
            "or make such values missing if they are codes."
        )
    return replace(column, low=float(low), high=float(high))


def _level_bounds(column: Column, codec: Codec, low: float, high: float) -> tuple[float, float]:
    assert codec.levels is not None
    values = np.array([as_number(level) for level in codec.levels.tolist()])
    if not (np.diff(values) > 0).all():
        raise EhqlError(f"{column.name!r} has levels, not numbers, so bounds do not apply to it.")
    return float(np.searchsorted(values, low)), float(np.searchsorted(values, high, "right") - 1)


def _known_points(column: Column, codec: Codec, aux: Aux) -> tuple[Known, ...]:
    top = min(column.high, codec.limits()[1])
    quantiles = [(codec.number(v), p) for p, v in (aux.quantiles or {}).items() if 0 < p < 1]
    points = [Known(codec.number(v), p) for v, p in (aux.cdf or {}).items() if 0 < p < 1]
    for value, p in quantiles:
        ties = np.count_nonzero(column.observed == value)
        tied = (
            ties >= max(2, TIED_SHARE * len(column.observed))
            or codec.levels is not None
            or value in (column.low, top)
            or sum(value == other for other, _ in quantiles) > 1
        )
        points.append(Known(value, p, bool(tied)))
    for point in points:
        inside = column.low <= point.value and (point.value < top or point.tied)
        if not (inside and point.value <= top and np.isfinite(point.value)):
            raise EhqlError(
                f"aux for {column.name!r} puts probability {point.probability:g} at or below "
                f"{_show(codec, point.value)}, which its bounds or levels do not allow."
            )
    if column.whole:
        points = [replace(point, value=float(np.floor(point.value))) for point in points]
    pinned = {(point.value, point.probability) for point in points if not point.tied}
    points = [p for p in set(points) if not (p.tied and (p.value, p.probability) in pinned)]
    points.sort(key=lambda point: (point.value, not point.tied, point.probability))
    for a, b in pairwise(points):
        if b.probability < a.probability or (a.value == b.value and not a.tied):
            raise EhqlError(
                f"aux for {column.name!r} gives probability {a.probability:g} at "
                f"{_show(codec, a.value)} and {b.probability:g} at {_show(codec, b.value)}. "
                "Cumulative probabilities must not decrease, and a value has only one."
            )
    return tuple(points)


def _tie_doubt(column: Column, codec: Codec, point: Known) -> str:
    value, p = _show(codec, point.value), point.probability
    return (
        f"{column.name!r} has ties at {value}, so its {p:g} quantile says only that "
        f"P(y < {value}) <= {p:g} <= P(y <= {value}), and is used so. If you know the share at "
        f"or below {value}, cdf={{{value}: share}} says more."
    )


def _reach_doubts(column: Column, codec: Codec, known: Sequence[Known]) -> list[str]:
    """Find figures that no filling of the holes could reach.

    That happens exactly when more rows are observed between two of them, or beyond one, than
    the probability there allows.
    """
    n = len(column.observed) + column.missing
    size = n if column.sample_size is None else 1 / (1 / n + 1 / column.sample_size)
    ends = [Known(-np.inf, 0.0), *known, Known(np.inf, 1.0)]
    chance, worst = np.inf, None
    for a, b in combinations(ends, 2):
        share = (_count(column.observed, b) - _count(column.observed, a, ties=True)) / n
        allowed = b.probability - a.probability
        if share > allowed + 1e-12:
            tail = bdtrc(max(np.ceil(share * size) - 1, 0), np.ceil(size), allowed)
            chance, worst = min((chance, worst), (tail, (a, b, share)), key=lambda x: x[0])
    if worst is None:
        return []
    a, b, share = worst
    if np.isfinite([a.value, b.value]).all():
        fact = (
            f"aux for {column.name!r} leaves probability {b.probability - a.probability:g} "
            f"between {_show(codec, a.value)} and {_show(codec, b.value)}, but the reachable "
            f"range is {share:.3f} to {share + column.missing / n:.3f}"
        )
    else:
        point = a if np.isfinite(a.value) else b
        least = _count(column.observed, point) / n
        most = (_count(column.observed, point, ties=True) + column.missing) / n
        fact = (
            f"aux for {column.name!r} puts probability {point.probability:g} at or below "
            f"{_show(codec, point.value)}, but the reachable range is {least:.3f} to {most:.3f}"
        )
    if chance < IMPLAUSIBLE:
        raise EhqlError(
            f"{fact}, however its holes are filled. Is the figure in the same units as the "
            "data, and from the same population?"
        )
    return [f"{fact}. That is within sampling error, so the figure is used."]


def _count(observed: Floats, point: Known, ties: bool = False) -> int:
    """Observed values up to the point. Those tied at a quantile could be on either side."""
    return int(np.searchsorted(observed, point.value, "left" if point.tied > ties else "right"))


def _check_distribution(column: Column, codec: Codec) -> None:
    distribution, observed = column.distribution, column.observed
    ends = np.array(
        distribution.support() if hasattr(distribution, "support") else [-np.inf, np.inf]
    )
    slack = 0.5 if column.whole else 0.0
    impossible = (observed < ends[0] - slack) | (observed > ends[1] + slack)
    if hasattr(distribution, "logpmf"):
        impossible |= np.isneginf(distribution.logpmf(observed))
    if impossible.any():
        raise EhqlError(
            f"{column.name!r} holds {observed[impossible][0]:g}, which its distribution cannot "
            "produce. Is the distribution in the same units as the data?"
        )
    values = distribution.ppf([0.1, 0.25, 0.5, 0.75, 0.9])
    values = np.unique(np.round(values) if column.whole else values)
    # Only the error matters here: of so many figures, some are always a little out of reach.
    _reach_doubts(
        column, codec, [Known(v, float(distribution.cdf(v + slack))) for v in values.tolist()]
    )
