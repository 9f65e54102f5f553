"""Decides each column's part: carried through, constant, derived, or sampled, and how missing."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import by_syntax, named
from ehql._nonresponse import bare, codes_warning
from ehql._table.codec import Codec
from ehql._table.cures import excluding, ordering, typing_as
from ehql._table.derived import Derivation, find_derived
from ehql._table.kinds import Typed, Unmodelled, read_column, skim_numbers
from ehql._table.noticing import notice
from ehql._table.noticing.recorded import changes_since_reading
from ehql._table.ranges import with_ranges
from ehql._table.request import Request
from ehql._table.structure import names_column, recorded, recorded_conditions
from ehql._table.study import Study, read_study
from ehql._table.times import DATE

# With so many columns, a table is sized up before each is read in earnest.
VERY_WIDE = 1000
_INTENDED = Unmodelled.EXCLUDED, Unmodelled.WEIGHTS, Unmodelled.CLUSTERS, Unmodelled.LIMITS


@dataclass(frozen=True, eq=False)
class Roles:
    """``columns`` are those in the model, and ``carried`` says why each other one is not."""

    columns: list[Typed]
    carried: dict[Hashable, Unmodelled]
    constant: set[Hashable]
    derived: dict[Hashable, Derivation]
    mnar: list[Hashable]
    study: Study


def assign_roles(
    frame: pd.DataFrame,
    request: Request,
    warnings: list[str],
    check_size: Callable[[list[Typed], list[Hashable]], None],
) -> Roles:
    """``check_size`` may refuse the varying and nonignorable columns, before any slow search."""
    warnings += changes_since_reading(frame, request)
    request = _with_record(frame, request)
    if len(frame.columns) > VERY_WIDE and not request.types:
        rough = skim_numbers(bare(frame), _set_aside(frame, request))
        check_size(rough, _nonignorable(rough, request, []))
    columns, carried = _read_columns(frame, request)
    governed = {*request.structure.applies, *request.structure.derived}
    constant = _constants([c for c in columns if c.name not in governed], request)
    varying = [column for column in columns if column.name not in constant]
    mnar = _nonignorable(columns, request, warnings)
    check_size(varying, mnar)
    unused = {name for name, why in carried.items() if why in _INTENDED}
    warnings += filter(None, [codes_warning(frame, unused)])
    study = read_study(frame, request, columns, carried, warnings)
    protected = {column.name for column in varying if request.naming(column.name)}
    protected |= study.mentioned
    # What the structure decides of a column, a copy of it must not inherit.
    varying = [column for column in varying if column.name not in study.governed]
    derived = find_derived(varying, protected)
    while keys := _displacing(varying, derived, {*protected, *request.types}):
        carried |= keys
        columns = [column for column in columns if column.name not in carried]
        varying = [column for column in varying if column.name not in carried]
        derived = find_derived(varying, protected)
    for reason in dict.fromkeys(carried.values()):
        if reason not in _INTENDED:
            names = [name for name in carried if carried[name] == reason]
            warnings.append(
                f"Left out of the model, and not imputed, as {reason}: {listing(names)}. "
                f"{_cure(frame, reason, names)}"
            )
    notices = notice(columns, request, study, constant, derived, mnar)
    warnings += notices.warnings
    warnings += [
        f"{c.name!r} is mostly missing and shows only one value, so every missing cell "
        "gets that value. If a blank stands for another, such as 'no', fill it in."
        for c in columns
        if c.name in constant - notices.limits and np.isnan(c.numbers).mean() > 0.5
    ]
    described = {
        *mnar,
        *study.limits,
        *(c.name for c in columns if "aux" in request.naming(c.name)),
    }
    columns = with_ranges(columns, request.aux, study, derived, described)
    return Roles(columns, carried, constant, derived, mnar, study)


def _cure(frame: pd.DataFrame, reason: Unmodelled, names: list[Hashable]) -> str:
    confirm, first = f"Give {excluding(*names)} to confirm", names[0]
    if reason == Unmodelled.UNORDERABLE:
        return f"{confirm}."
    series = dict(frame.items())
    if reason != Unmodelled.DATES:
        kind = "integer" if series[first].dtype.kind in "iuf" else "categorical"
        return f"{confirm}, or to model one, {typing_as(first, kind)}."
    if unread := [n for n in names if Codec(n, series[n].dropna()).timeline is None]:
        cure = by_syntax(
            "convert it with pandas.to_datetime",
            "write each date in the file like 2021-03-15",
            "convert it with as.Date() or as.POSIXct()",
        )
        return (
            f"The cells of {unread[0]!r} are not all dates in one layout that can be read in only "
            f"one way. {confirm}, or to model it, {cure}."
        )
    return (
        f"Such a column is complete, and only puts the rows in order or in groups. {confirm}, or "
        f"to make one a predictor, {typing_as(first, 'integer')}."
    )


def _with_record(frame: pd.DataFrame, request: Request) -> Request:
    """The request, with the censored entries and the gates that `read_table` found."""
    censored, types = dict(request.structure.censored), dict(request.types)
    for name, record in recorded(frame).items():
        if name in request.exclude and censored.get(name) == record.sides:
            del censored[name]
        elif any(side is not None for side in censored.get(name, ())):
            # The reader chose the dtype with the limits in view. The values alone may mislead.
            kind = {"f": "continuous", "i": "integer"}.get(frame[name].dtype.kind)
            types |= {name: kind} if kind and name not in types else {}
    filed, applies = recorded_conditions(frame), request.structure.applies
    applies = {n: c for n, c in applies.items() if n not in request.exclude or filed.get(n) != c}
    structure = replace(request.structure, censored=censored, applies=applies)
    return replace(request, types=types, structure=structure)


def _read_columns(
    frame: pd.DataFrame, request: Request
) -> tuple[list[Typed], dict[Hashable, Unmodelled]]:
    columns, carried, aside = [], {}, _set_aside(frame, request)
    for name, series in bare(frame).items():
        arguments = " and ".join(map(named, request.naming(name)))
        forced = request.types.get(name)
        read: Typed | Unmodelled
        if name in aside:
            read = aside[name]
        elif name in request.structure.derived and series.isna().all():
            read = _wholly_derived(name, series)
        else:
            read = read_column(name, series, forced, request.aux_of(name), bool(arguments))
        if isinstance(read, Unmodelled):
            if arguments:
                cure = ", or get it into numbers, dates or levels" * (read not in _INTENDED)
                cure += f", or get it out of {named('exclude')}" * (read == Unmodelled.EXCLUDED)
                raise EhqlError(
                    f"{name!r} is named in {arguments}, but is outside the model ({read}). "
                    f"Leave it out of {arguments}{cure}."
                )
            carried[name] = read
        elif read.kind == "categorical" and (unserved := request.needing_order(name)):
            raise EhqlError(
                f"{name!r} is an unordered factor, so {' and '.join(map(named, unserved))} cannot "
                "apply to it as given. If its levels have an order, "
                f"{ordering(name)}{_by_code(series)}. If you know how common they are, give only "
                f"their shares, {by_syntax('in aux', 'with --share', 'in aux')}."
            )
        else:
            columns.append(read)
    if not columns:
        reasons = "; ".join(f"{name!r}: {why}" for name, why in list(carried.items())[:8])
        raise EhqlError(
            f"No column can be modelled ({reasons}). Name one in {named('types')}, or exclude "
            "fewer."
        )
    return columns, carried


def _by_code(series: pd.Series) -> str:
    """A labelled column lists its levels by their codes, which may be the order that is meant."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return ""
    return (
        f". If it is {listing(series.cat.categories.tolist(), most=12)}, it is enough to give "
        f"{typing_as(series.name, 'ordinal')}"
    )


def _set_aside(frame: pd.DataFrame, request: Request) -> dict[Hashable, Unmodelled]:
    """The columns that the arguments themselves take out of the model."""
    structure = request.structure
    added = [side for record in recorded(frame).values() for side in record.sides if side]
    aside: dict[Hashable, Unmodelled] = {
        n: Unmodelled.LIMITS for n in added if not request.naming(n)
    }
    aside |= dict.fromkeys(request.exclude, Unmodelled.EXCLUDED)
    blank = dict(frame.isna().items()) if structure.censored else {}
    for name, sides in structure.censored.items():
        for side in filter(partial(names_column, frame=frame), sides):
            # It is filled in only for the censored cells, so it is a note on them and no variable.
            if blank[side][~blank[name]].all() and not request.naming(side):
                aside[side] = Unmodelled.LIMITS
    design = (structure.weights, Unmodelled.WEIGHTS), (structure.cluster, Unmodelled.CLUSTERS)
    return aside | {name: why for name, why in design if name is not None}


def _wholly_derived(name: Hashable, series: pd.Series) -> Typed:
    if series.dtype.kind == "m":
        # With nothing observed to go by, a duration is kept to the second.
        sample = pd.Series(np.arange(2).astype("m8[s]")).astype(series.dtype)
        return Typed("integer", np.full(len(series), np.nan), Codec(name, sample))
    if series.dtype.kind not in "fiuO" or isinstance(series.dtype, pd.CategoricalDtype):
        raise EhqlError(f"{name!r} is derived and empty, so it must be of a numeric type.")
    kind = "integer" if series.dtype.kind in "iu" else "continuous"
    return Typed(kind, np.full(len(series), np.nan), Codec(name, series.iloc[:1]))


def _constants(columns: list[Typed], request: Request) -> set[Hashable]:
    constant = set()
    for column in columns:
        observed = column.numbers[~np.isnan(column.numbers)]
        if observed.min() == observed.max() and not request.informed(column.name):
            constant.add(column.name)
    return constant


def _displacing(
    columns: list[Typed], derived: dict[Hashable, Derivation], named: set[Hashable]
) -> dict[Hashable, Unmodelled]:
    """Row numbers of a table sorted by group, and complete dates, that would replace a group."""
    by_name = {column.name: column for column in columns}
    sources = [d.source for d in derived.values() if len(np.unique(d.outputs)) < len(d.inputs)]
    keys = {}
    for column in (by_name[name] for name in sources if name not in named):
        if (timeline := column.codec.timeline) is not None:
            if timeline.nature == DATE and not np.isnan(column.numbers).any():
                keys[column.name] = Unmodelled.DATES
        elif column.numbers[0] in (0, 1) and (np.diff(column.numbers) == 1).all():
            keys[column.name] = Unmodelled.IDENTIFIERS
    return keys


def _nonignorable(columns: list[Typed], request: Request, warnings: list[str]) -> list[Hashable]:
    incomplete = [c.name for c in columns if np.isnan(c.numbers).any()]
    informed = [name for name in incomplete if request.informed(name)]
    if request.mnar is None:
        return informed
    for name in dict.fromkeys(request.mnar):
        if name not in incomplete:
            warnings.append(
                f"{named('mnar')} names {name!r}, which has no missing values, so that has no "
                "effect."
            )
    return [name for name in incomplete if name in request.mnar]
