"""Where a column's own values say that it ends: above zero, and at 1 or 100 for a share.

Anything stated beyond such an end lifts it. Both models keep within what is left.
"""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ehql._base.arrays import Floats
from ehql._outside.auxiliary import Aux, is_bound
from ehql._table.codec import as_number
from ehql._table.derived import Derivation
from ehql._table.distribution import known_cdf
from ehql._table.kinds import Typed
from ehql._table.reach import Reach
from ehql._table.study import Study
from ehql._table.times import DURATION

_SHARE_NAME = re.compile(
    r"%|percent|pct|(?<![a-z])(perc|share|prop|proportion|frac|fraction|prob|probability)(?![a-z])"
)
# Values press against an end if so many lie in the last stretch of the scale, and as many would lie
# beyond it if they went on thinning out as they do. Chance leaves none there once in twenty times.
STRETCH, PRESSING = 0.05, 3
# A known distribution may put this share of a whole-numbered column at zero by rounding alone.
ROUNDED_AWAY = 0.01
# Where a source is tried, in ranges beyond its observed values.
OUTWARD = np.r_[0, np.geomspace(1e-4, 10, 200)]


def with_ranges(
    columns: Sequence[Typed],
    aux: Mapping[Hashable, Sequence[Aux]],
    study: Study,
    derived: Mapping[Hashable, Derivation],
    described: Collection[Hashable],
) -> list[Typed]:
    """With `Typed.implied`. A source keeps its followers in range, unless it is ``described``."""
    found = {c.name: replace(c, implied=_implied(c, aux.get(c.name, ()), study)) for c in columns}
    for name, derivation in derived.items():
        if derivation.sign and (source := derivation.source) not in described:
            ends = _holding(derivation, found[source], found[name].implied)
            found[source] = replace(found[source], implied=ends)
    return list(found.values())


def _implied(column: Typed, entries: Sequence[Aux], study: Study) -> tuple[float, float]:
    codec, numbers = column.codec, study.numbers[column.name]
    observed = numbers[~np.isnan(numbers)]
    dated = codec.timeline is not None and codec.timeline.nature != DURATION
    if codec.levels is not None or dated or not len(observed) or observed.min() < 0:
        return -np.inf, np.inf
    limits = study.limits.get(column.name, np.empty((2, 0)))
    figures, bounds = _stated(column, entries)
    figures = np.r_[figures, limits[np.isfinite(limits)]]
    distributions = [aux.distribution for aux in entries if aux.distribution is not None]

    low = 1.0 if column.whole else codec.least_positive()
    # A continuous column stays off a bound that it is not seen at.
    lifted = (bounds < (low if column.whole else 0)).any() or (figures < low).any()
    lifted |= column.whole and _asks_for_zero(column.name, study)
    if lifted or observed.min() < low or any(_gives_zero(d, column.whole) for d in distributions):
        low = -np.inf

    high = 1.0 if observed.max() <= 1 and not column.whole else 100.0
    # Censored cells are the very ones that would have shown values beyond the end.
    cut_short = (np.isfinite(limits[0]) & np.isinf(limits[1])).any()
    share = _is_share_name(column.name) or (_press(observed, high) and not cut_short)
    lifted = (bounds > high).any() or (figures >= high).any() or bool(distributions)
    if not share or lifted or observed.max() > high or codec.timeline is not None:
        high = np.inf

    for aux in entries if codec.timeline is None else ():
        if aux.mean is not None:
            rows = ~np.isnan(numbers) | study.open[column.name]
            if aux.where is not None:
                rows &= study.groups[str(aux.where)](study.numbers) == 1
            reach = Reach(replace(column, numbers=numbers[rows]), aux, study.design.among(rows))
            low, high = reach.ends_for_mean(low, high)
    return low, high


def _stated(column: Typed, entries: Sequence[Aux]) -> tuple[Floats, Floats]:
    """The numbers that known figures name, and those that bounds do."""
    figures, bounds = list[object](), list[object]()
    for aux in entries:
        bounds += filter(is_bound, aux.bounds or ())
        for p, value in (aux.quantiles or {}).items():
            (figures if 0 < p < 1 else bounds).append(value)
        figures += [value for value, p in (aux.cdf or {}).items() if 0 < p < 1]
        bounds += [value for value, p in (aux.cdf or {}).items() if p == 1 or as_number(value) < 0]
        figures += [value for value, share in (aux.shares or {}).items() if share]
    number = column.codec.number
    return np.array([*map(number, figures)]), np.array([*map(number, bounds)])


def _gives_zero(distribution: object, whole: bool) -> bool:
    zero = np.zeros(1)
    exact, rounded = (known_cdf(distribution, zero, each)[0] for each in (False, whole))
    return bool(exact > 0 or rounded > ROUNDED_AWAY)


def _asks_for_zero(name: Hashable, study: Study) -> bool:
    """Whether 0 meets a condition that 1 may not: in a row, or whatever the other columns hold."""
    for condition in (*study.gates.values(), *(rule.condition for rule in study.rules)):
        if name in condition.columns:
            rows = {n: np.r_[study.numbers[n][study.open[name]], np.nan] for n in condition.columns}
            zero, one = (condition(rows | {name: np.full_like(rows[name], x)}) for x in (0, 1))
            if ((zero == 1) & (one != 1)).any():
                return True
    return False


def _is_share_name(name: Hashable) -> bool:
    return bool(_SHARE_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()))


def _press(observed: Floats, end: float) -> bool:
    """Counts that fall by ``r = last/before`` a stretch would leave ``last·r/(1 - r)`` beyond."""
    last = np.count_nonzero(observed > end * (1 - STRETCH))
    before = np.count_nonzero(observed > end * (1 - 2 * STRETCH)) - last
    return bool(last >= PRESSING and last**2 >= PRESSING * (before - last))


def _holding(
    derivation: Derivation, source: Typed, follower: tuple[float, float]
) -> tuple[float, float]:
    """The source's range, cut to where the follower stays in its own."""
    ends, width = list(source.implied), np.ptp(derivation.inputs)
    for side, sign in enumerate((-1, 1)):
        tried = derivation.inputs[-side] + sign * width * OUTWARD
        tried = (np.round(tried) if source.whole else tried).clip(*source.implied)
        results = derivation.apply(tried)
        if (outside := (results < follower[0]) | (results > follower[1])).any():
            ends[side] = float(tried[outside.argmax() - 1])
    return ends[0], ends[1]
