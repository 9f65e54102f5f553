"""Finds missing values beside a column that holds their detection limit or top code."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Flags, Floats
from ehql._table.kinds import FEW_LEVELS, Typed
from ehql._table.noticing.evidence import Evidence, quantities
from ehql._table.structure import Structure

# This share of the observed values may lie past their limit, as estimates that a laboratory gave.
STRAY_SHARE = 0.02
# Without a name to go by, it takes so many rows, and a rise in missing values of so many errors.
FEWEST_ROWS, STANDARD_ERRORS = 10, 3.0
# The nearest 5% of values span a fifth of the nearest quarter at a cut, and half of it in a tail.
ABRUPT = 0.4
# Limits are compared with values on so many rows, which show any that cuts off one in 100.
SCREENED_ROWS = 5000

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")
_TECHNICAL = re.compile(
    r"\b([lu]?lo[dq]|mdl|(?<!g )(?<!per )dl|(detect|quant|report|censor)\w* ?lim\w*"
    r"|limit of \w+|top ?cod\w+|at (least|most))\b"
)
_EVERYDAY = re.compile(r"\b(limits?|lim|cut ?off|threshold|cap|ceiling|floor|bound)\b")
_ENDS = re.compile(r"\b(low(er)?|high(er)?|upper|lo|hi|min|max)\b")
_FILLER = re.compile(r"\b(lab|assay|value|of)\b")

Sides = tuple[Hashable, Hashable]


@dataclass(frozen=True)
class Name:
    """What a column's name says. ``stem`` is what is left without the words for a limit."""

    words: str
    stem: str
    technical: bool
    everyday: bool
    end: bool

    @classmethod
    def of(cls, name: Hashable) -> "Name":
        stem = words = " ".join(_WORDS.findall(str(name))).lower()
        kinds = []
        for pattern in (_TECHNICAL, _EVERYDAY, _ENDS, _FILLER):
            stem, count = pattern.subn("", stem)
            kinds.append(count > 0)
        return cls(words, " ".join(stem.split()), *kinds[:3])


def find_limits(
    columns: Sequence[Typed], structure: Structure, evidence: Evidence
) -> dict[Hashable, Sides]:
    """The low and high side of `censored`, for each column that seems to need it."""
    taken = {*structure.censored, *structure.derived}
    taken |= {side for sides in structure.censored.values() for side in sides}
    free = [column for column in columns if column.name not in taken and not column.codec.timeline]
    measured = [c for c in free if c.codec.levels is None and evidence.missing(c).any()]
    if not measured:
        return {}
    names = {column.name: Name.of(column.name) for column in columns}
    rows = evidence.sample(SCREENED_ROWS)
    values = np.stack([c.numbers[rows] for c in measured])
    found: dict[Hashable, list[Hashable]] = {}
    for column in free:
        if column.name in found or (limits := quantities(column)) is None:
            continue
        name = names[column.name]
        named = name.technical or name.everyday or name.end
        owners = [n for n, other in names.items() if named and _owns(other, name)]
        if named:
            likely = [c for c in measured if c.name in owners or not owners]
        else:
            likely = [measured[k] for k in _cut_off_by(limits[rows], values)]
        fits = [
            (*fit, c.name)
            for c in likely
            if c is not column
            and (fit := _judge(c.numbers, evidence.missing(c), limits, name, bool(owners)))
        ]
        if fits and column.name is not None:
            _, side, owner = min(fits, key=lambda fit: fit[0])
            sides = found.setdefault(owner, [None, None])
            sides[side] = column.name if sides[side] is None else sides[side]
    numbers = {column.name: quantities(column) for column in free}
    return {
        name: (low, high)
        for name, (low, high) in found.items()
        if all(side is None or isinstance(side, str) for side in (low, high))
        and not _crossed(numbers.get(low), numbers.get(high), evidence.study.open[name])
    }


def _owns(column: Name, limit: Name) -> bool:
    """Whether the limit is named after the column, as ``lead_lod`` is after ``lead_ug_l``."""
    is_limit = column.technical or column.everyday or (column.end and column.stem == limit.stem)
    return bool(limit.stem) and not is_limit and f"{column.words} ".startswith(f"{limit.stem} ")


def _crossed(low: Floats | None, high: Floats | None, missing: Flags) -> bool:
    """Two full columns of limits leave open which of them a missing value is past."""
    return low is not None and high is not None and bool((low > high)[missing].any())


def _cut_off_by(limits: Floats, values: Floats) -> list[int]:
    """The rows of ``values`` that a column with few values could be the limits of."""
    distinct = np.unique(limits[~np.isnan(limits)])
    if not 0 < len(distinct) <= FEW_LEVELS or np.isin(distinct, (0, 1)).all():
        return []
    below, above = (values < limits).sum(axis=1), (values > limits).sum(axis=1)
    one_sided = np.minimum(below, above) <= STRAY_SHARE * (below + above)
    between = ((values > distinct[0]) & (values < distinct[-1])).sum(axis=1) >= FEWEST_ROWS
    return np.flatnonzero(one_sided & (between | (below + above == 0))).tolist()


def _judge(
    values: Floats, missing: Flags, limits: Floats, name: Name, owned: bool
) -> tuple[float, int] | None:
    """How far the observed values stay from the limits, and which side of `censored` those are."""
    given, seen = ~np.isnan(limits), ~np.isnan(values)
    if not (given & missing).any() or not seen.any():
        return None
    distinct, both = np.unique(limits[given]), given & seen
    few = len(distinct) <= FEW_LEVELS
    # A credit limit or a speed limit is some other kind of limit.
    plain = name.technical or (name.everyday and (owned or not name.stem))
    if not both.any():
        side = _side_by_name(name, bool(np.median(limits[given]) <= np.median(values[seen])))
        sign = 1 if side else -1
        room = sign * values[seen] - (sign * distinct).min()
        gap = _gap(room, distinct)
        if (owned and (plain or name.end)) or (name.technical and not name.stem):
            return gap, side
        at_edge = gap <= 1 and (room < 0).mean() <= STRAY_SHARE
        # Without a name, it must go with most of the missing values, and be no mere flag of them.
        unnamed = few and given.sum() >= max(FEWEST_ROWS, missing.sum() / 2)
        unnamed = unnamed and not np.isin(distinct, (0, 1)).all() and _stops_short(room)
        return (gap, side) if at_edge and (plain or unnamed) else None
    for side, sign in ((1, 1), (0, -1)):
        room = sign * (values[both] - limits[both])
        if (room < 0).mean() > STRAY_SHARE or not (room > 0).any():
            continue
        gap = _gap(room, distinct)
        # Nothing but a detection limit is called one, while a top code looks like any maximum.
        if name.technical and owned and (side or gap <= 1):
            return gap, side
        if gap <= 1 and plain and (few or name.technical):
            return gap, side
        if (
            gap <= 1
            and few
            and _cuts_in(sign * values[given], missing[given], sign * limits[given])
        ):
            return gap, side
    return None


def _side_by_name(name: Name, small: bool) -> int:
    """A detection limit is small, and is the high side. A bracket's ends say which they are."""
    if re.search(r"\bat (least|most)\b", name.words):
        return int("at most" in name.words)
    if name.end and not name.technical and not re.search(r"\blim", name.words):
        return int(not re.search(r"\b(lo|low|lower|min)\b", name.words))
    return int(small)


def _gap(room: Floats, limits: Floats) -> float:
    """At most 1 if values come right up to the limits, by their own spread and the limits' size."""
    nearest, quartile = np.quantile(room.clip(min=0), [0, 0.25])
    allowed = min(quartile - nearest, np.abs(limits).max()) / 2
    return float(nearest) / float(allowed) if allowed > 0 else 0.0 if nearest == 0 else np.inf


def _stops_short(room: Floats) -> bool:
    """Whether finely measured values end at the limit, where a tail of their own would thin out."""
    first, quartile = np.quantile(room, [0.05, 0.25])
    return bool(len(np.unique(room)) > 2 * FEW_LEVELS and first <= ABRUPT * quartile)


def _cuts_in(values: Floats, missing: Flags, limits: Floats) -> bool:
    """Whether higher limits turn into missing values just those that lower limits let through."""
    distinct = np.unique(limits)
    if len(distinct) < 2:
        return False
    high = limits > distinct[(len(distinct) - 1) // 2]
    shown = np.sort(values[~high & ~np.isnan(values)])
    # The share of the other rows that would be lost too, under each higher limit.
    lost = float(np.searchsorted(shown, limits[high]).mean()) / np.count_nonzero(~high)
    rise, rate = missing[high].mean() - missing[~high].mean(), missing.mean()
    error = np.sqrt(rate * (1 - rate) * (1 / high.sum() + 1 / (~high).sum()))
    alike = abs(rise - lost) <= max(STANDARD_ERRORS * error, lost / 2)
    fine = len(np.unique(shown)) > 2 * len(distinct) + FEW_LEVELS
    return bool(fine and alike and min(rise, lost) >= STANDARD_ERRORS * error)
