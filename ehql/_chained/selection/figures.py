"""A column's known figures, checked against its data and each other, and turned into numbers."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ehql._base.arrays import Flags, Floats
from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import named
from ehql._chained.transform.segments import Marks
from ehql._outside.auxiliary import Aux, share_rounding
from ehql._table.codec import as_number
from ehql._table.distribution import known_cdf
from ehql._table.expressions import Expression
from ehql._table.kinds import Typed
from ehql._table.knowledge import describe_column
from ehql._table.reach import Reach, subject
from ehql._table.study import Study
from ehql.interfaces import Column

# A whole known distribution is met at these quantiles.
GRID = (0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99)


@dataclass(frozen=True)
class Figure:
    """The share ``below`` a number or at it, the ``share`` of that number, or the ``mean``.

    A ``tied`` quantile says only that ``F(number-) <= goal <= F(number)``.
    """

    kind: str
    number: float
    goal: float
    tied: bool = False


@dataclass(frozen=True, eq=False)
class Group:
    """The figures of one `Aux`, and the ``rows`` that it may speak of."""

    aux: Aux
    where: Expression | None
    rows: Flags
    figures: tuple[Figure, ...]

    @classmethod
    def of(cls, name: Hashable, aux: Aux, study: Study, figures: tuple[Figure, ...]) -> "Group":
        rows = ~np.isnan(study.numbers[name]) | study.open[name]
        where = None if aux.where is None else study.groups[aux.where]
        if where is not None:
            # A row that may or may not be in the group is as free as a missing value.
            rows &= (where(study.numbers) == 1) | study.undecided(where)
        return cls(aux, where, rows, figures)

    def numbers(self, name: Hashable, study: Study) -> Floats:
        """The column, with NaN too where a row is not known to be in the group."""
        if self.where is None:
            return study.numbers[name]
        return np.where(study.undecided(self.where), np.nan, study.numbers[name])


def read_figures(
    typed: Typed, entries: Sequence[Aux], study: Study, warnings: list[str]
) -> tuple[Column, dict[int, tuple[Figure, ...]]]:
    """The column with the bounds that hold for all its rows, and each entry's figures."""
    name, found = typed.name, {}
    applying = ~np.isnan(study.numbers[name]) | study.open[name]
    whole = describe_column(replace(typed, numbers=study.numbers[name][applying]), Aux(), warnings)
    for k, aux in enumerate(entries):
        group = Group.of(name, aux, study, ())
        where, rows, numbers = group.where, group.rows, group.numbers(name, study)
        if where is not None:
            _check_where(typed, where, study)
            if not rows.any():
                raise EhqlError(
                    f"where in {named('aux')} for {name!r} selects no row: {aux.where!r}. Correct "
                    "it, or leave that entry out."
                )
        design = study.design.among(rows)
        if design.weights is not None and not design.weights.any():
            raise EhqlError(f"{subject(typed.codec, aux)} speaks only of rows whose weight is 0.")
        reach = Reach(replace(typed, numbers=numbers[rows]), aux, design)
        column = describe_column(reach.column, aux, warnings, design)
        if where is None:
            whole = replace(
                whole, low=max(whole.low, column.low), high=min(whole.high, column.high)
            )
            whole = replace(whole, known=whole.known or column.known)
            whole = (
                whole if aux.distribution is None else replace(whole, distribution=aux.distribution)
            )
        figures = [
            Figure("below", point.value, point.probability, point.tied) for point in column.known
        ]
        figures += [*_grid(column), *_shares(reach, warnings), *_mean(reach)]
        if figures:
            found[k] = tuple(figures)
    return whole, found


def marks_of(figures: Sequence[Figure], tilted: bool) -> Marks:
    cuts = {f.number for f in figures if f.kind == "below"}
    singled = {f.number for f in figures if f.kind == "share" or f.tied}
    return Marks(tuple(sorted(cuts)), tuple(sorted(singled)), tilted=tilted)


def _check_where(typed: Typed, where: Expression, study: Study) -> None:
    name = typed.name
    if circular := {name, *study.downstream(name)}.intersection(where.columns):
        raise EhqlError(
            f"where in {named('aux')} for {name!r} must not depend on that column itself, but "
            f"reads {listing(circular)}. Give shares of all its values instead, in {named('cdf')}."
        )


def _grid(column: Column) -> list[Figure]:
    if column.distribution is None:
        return []
    values = np.asarray(column.distribution.ppf(GRID), dtype=float)
    values = np.unique(np.round(values) if column.whole else values)
    values = values[(column.low <= values) & (values < column.high)]
    levels = known_cdf(column.distribution, values, column.whole)
    return [
        Figure("below", v, p)
        for v, p in zip(values.tolist(), levels.tolist(), strict=True)
        if 0 < p < 1
    ]


def _shares(reach: Reach, warnings: list[str]) -> list[Figure]:
    typed, aux, codec = reach.column, reach.aux, reach.column.codec
    shares = {codec.number(level): share for level, share in (aux.shares or {}).items()}
    if len(shares) < len(aux.shares or {}):
        raise EhqlError(f"{subject(codec, aux)} gives one level's share twice. Keep one.")
    for number in shares:
        if number % 1 if typed.whole else number not in typed.numbers:
            raise EhqlError(
                f"{subject(codec, aux)} gives a share to {codec.show(number)}, a value that the "
                f"column never takes. For the share at or below a value, use {named('cdf')}."
            )
    complete = codec.levels is not None and len(shares) == len(codec.levels)
    total = sum(shares.values())
    if complete and total < 1 - share_rounding(len(shares)):
        raise EhqlError(
            f"{subject(codec, aux)} gives every level a share, but they add up to {total:g}. "
            "Correct them. If the rest belongs to a level that the data lack, rescale them."
        )
    if complete or total > 1:
        shares = {number: share / total for number, share in shares.items()}
    for number, share in shares.items():
        warnings += reach.share_warnings(number, share, len(shares))
    if complete:
        # It follows from the others, and is the reference for their odds ratios.
        del shares[max(shares, key=shares.__getitem__)]
    return [Figure("share", number, share) for number, share in sorted(shares.items())]


def _mean(reach: Reach) -> list[Figure]:
    codec, aux = reach.column.codec, reach.aux
    if aux.mean is None:
        return []
    if codec.levels is not None and np.isnan([as_number(x) for x in codec.levels.tolist()]).any():
        raise EhqlError(
            f"{subject(codec, aux)} gives a mean, but the column has levels, not numbers: "
            f"{listing(codec.levels.tolist())}. Give their shares instead."
        )
    return [Figure("mean", np.nan, float(aux.mean))]
