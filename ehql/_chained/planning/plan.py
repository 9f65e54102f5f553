"""From a table to all that its chains share. Every error in the input is raised here."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats, Ints
from ehql._base.errors import EhqlError
from ehql._base.spelling import named, spell
from ehql._chained.constraints.constraints import Constraints, Skip, find_skips
from ehql._chained.constraints.start import Range, satisfy, start_warnings
from ehql._chained.design.coding import Coding
from ehql._chained.design.relations import Relations, relate
from ehql._chained.design.table import Frame, Numbers, Table
from ehql._chained.planning.blocks import order_blocks
from ehql._chained.planning.columns import (
    Modelled,
    cluster_values,
    code_weights,
    read_modelled,
    with_means,
)
from ehql._chained.planning.equations import Setting
from ehql._chained.planning.predictors import Planner, Regressors
from ehql._chained.sampling.exchange import Pair, find_pairs
from ehql._chained.sampling.gibbs import Step
from ehql._table.cures import giving_median
from ehql._table.kinds import Typed, Unmodelled
from ehql._table.request import Request
from ehql._table.roles import Roles, assign_roles
from ehql._table.study import Study
from ehql._table.variable import Variable

# A regression's cost grows with the square of its terms, and a factor has one regression a level.
MOST_LEVELS = 1000
# The steps, blocks and pairs of a `Plan`.
Schedule = tuple[tuple[Step, ...], list[tuple[list[Hashable], Ints]], list[Pair]]


@dataclass(frozen=True, eq=False)
class Plan:
    """``start`` is a table that meets the structure, as `Table.drawn`.

    ``blocks`` has the arguments of `take_block`: columns, and the rows that are only proposed.
    """

    variables: tuple[Variable, ...]
    carried: dict[Hashable, Unmodelled]
    columns: dict[Hashable, Modelled]
    frame: Frame
    steps: tuple[Step, ...]
    blocks: list[tuple[list[Hashable], Ints]]
    pairs: list[Pair]
    skips: list[Skip]
    ranges: dict[Hashable, Range]
    start: Numbers
    relations: Relations | None
    by_cluster: tuple[Hashable, ...]
    warnings: tuple[str, ...]

    @property
    def study(self) -> Study:
        return self.frame.study


@dataclass(frozen=True, eq=False)
class Start:
    """A first completed table, and what binds the columns that are sampled."""

    table: Table
    ranges: dict[Hashable, Range]
    constraints: dict[Hashable, Constraints]
    skips: list[Skip]


def make_plan(data: pd.DataFrame, request: Request, seed: int) -> Plan:
    warnings, rng = list[str](), np.random.default_rng([seed, 3, 3])
    roles = assign_roles(data, request, warnings, _check_size)
    columns, frame, by_cluster = read_columns(data, request, roles, warnings)
    start = begin(columns, frame, data, rng, warnings)
    samplers: Schedule = (), [], []
    relations = None
    if start.ranges:
        setting = setting_of(frame, start.table, rng)
        relations = setting.relations
        regressors = Regressors(frame, setting, columns, by_cluster, request.structure)
        samplers = schedule(start, columns, regressors, by_cluster)
    return Plan(
        variables=tuple(_variable(c, roles, columns.get(c.name)) for c in roles.columns),
        carried=roles.carried,
        columns=columns,
        frame=frame,
        steps=samplers[0],
        blocks=samplers[1],
        pairs=samplers[2],
        skips=start.skips,
        ranges=start.ranges,
        start=start.table.drawn,
        relations=relations,
        by_cluster=tuple(by_cluster),
        warnings=tuple(warnings),
    )


def read_columns(
    data: pd.DataFrame, request: Request, roles: Roles, warnings: list[str]
) -> tuple[dict[Hashable, Modelled], Frame, list[Hashable]]:
    """Those that are sampled or predict, their frame, and those constant within clusters."""
    study, by_cluster = roles.study, _fill_from_clusters(roles)
    passive = {*roles.constant, *roles.derived} - study.mentioned - set(study.limits)
    columns = {
        c.name: read_modelled(
            c, request.aux.get(c.name, ()), study, c.name in roles.mnar, data, warnings
        )
        for c in roles.columns
        if c.name not in passive or c.name in request.aux
    }
    columns = {name: column for name, column in columns.items() if name not in passive}
    warnings += _figure_warnings(columns, roles, request)
    return columns, _frame(columns, roles, request, by_cluster, len(data)), by_cluster


def begin(
    columns: Mapping[Hashable, Modelled],
    frame: Frame,
    data: pd.DataFrame,
    rng: np.random.Generator,
    warnings: list[str],
) -> Start:
    study = frame.study
    sampled = {n: c for n, c in columns.items() if study.open[n].any() and n not in study.formulas}
    skips, ranges = find_skips(study), {n: _range(c, len(data)) for n, c in sampled.items()}
    drawn = {n: x.copy() if n in sampled else x for n, x in study.numbers.items()}
    for name in sampled:
        rows = np.flatnonzero(study.open[name])
        drawn[name][rows] = ranges[name].sample(rows, rng)
    table = Table(frame, drawn)
    constraints = dict(_constraints(sampled, columns, frame, skips))
    satisfy(table, constraints, ranges, data, rng)
    warnings += start_warnings(table, constraints, ranges, data)
    return Start(table, ranges, constraints, skips)


def setting_of(frame: Frame, table: Table, rng: np.random.Generator) -> Setting:
    moving = {name: frame.blank(name) for name in frame.codings}
    relations = relate(list(frame.codings.values()), table.inputs, moving, rng)
    return Setting(table.inputs, relations, moving, frame.study.design.clusters)


def schedule(
    start: Start,
    columns: Mapping[Hashable, Modelled],
    regressors: Regressors,
    by_cluster: Collection[Hashable],
) -> Schedule:
    frame, constraints, relations = (
        start.table.frame,
        start.constraints,
        regressors.setting.relations,
    )
    planner = Planner(frame, regressors, columns, constraints, by_cluster)
    holes = {name: frame.study.open[name] for name in start.ranges}
    tilted = [name for name in holes if columns[name].tilt]
    apart = {name for name in holes if name in regressors.by_cluster or name not in frame.codings}
    # Drawn without its partner, a column could not tell what a gate or a tilt asks of the two.
    asking = {*frame.study.gates, *(name for name in columns if columns[name].tilt)}
    apart |= {name for name in holes if asking.intersection(frame.downstream[name])}
    # A column that was drawn without a censored one would lose what its limits say.
    apart |= {name for name in holes if columns[name].limits is not None}
    steps, blocks = list[Step](), list[tuple[list[Hashable], Ints]]()
    for block in order_blocks(holes, relations, frame.study, tilted, constraints, apart):
        shared = np.sum([holes[name] for name in block], axis=0) > 1
        # No proposal would meet an observed total, so there the columns are drawn one at a time.
        ruled = [constraints[name] for name in block if name in constraints]
        singly = np.any([shared & False, *(each.binding for each in ruled)], axis=0)
        proposed = shared & ~singly & bool(ruled)
        steps += [planner.step(n, block[k + 1 :], proposed, singly) for k, n in enumerate(block)]
        blocks.append((block, np.flatnonzero(proposed)))
    return tuple(steps), blocks, find_pairs({step.name: step for step in steps}, start.table)


def _check_size(columns: list[Typed], _: list[Hashable]) -> None:
    sizes = {c.name: int(np.nanmax(c.numbers)) + 1 for c in columns if c.kind == "categorical"}
    if sizes and max(sizes.values()) > MOST_LEVELS:
        name = max(sizes, key=sizes.__getitem__)
        raise EhqlError(
            f"{name!r} has {sizes[name]:,} levels, and the limit is {MOST_LEVELS:,}. If it groups "
            f"the rows, give {spell('cluster', name)}. Otherwise merge levels, or exclude it."
        )


def _fill_from_clusters(roles: Roles) -> list[Hashable]:
    """The columns that are constant within clusters. Their cells take their cluster's value."""
    study, found = roles.study, []
    if (clusters := study.design.clusters) is None:
        return []
    for column in roles.columns:
        name = column.name
        # A constraint could ask different things of one cluster's rows.
        bound = {
            *study.governed,
            *study.limits,
            *(n for g in study.governed for n in study.reads(g)),
        }
        bound |= {n for rule in study.rules for n in rule.condition.columns}
        values = cluster_values(study.numbers[name], clusters)
        if values is not None and name not in roles.derived:
            if name not in bound or not np.isnan(values).any():
                found.append(name)
            elif name in study.governed or name in study.limits:
                continue
            study.numbers[name] = np.where(study.open[name], values[clusters], study.numbers[name])
            study.open[name] = study.open[name] & np.isnan(study.numbers[name])
    return found


def _figure_warnings(
    columns: Mapping[Hashable, Modelled], roles: Roles, request: Request
) -> Iterator[str]:
    for name in roles.mnar:
        if not request.informed(name):
            yield (
                f"{named('mnar')} names {name!r}, but nothing is known of it, and the chained "
                "model learns of selection only from outside information. It is imputed as missing "
                "at random. Give what is known of it, such as its median, with "
                f"{giving_median(name)}."
            )
    for name, column in columns.items():
        if column.groups and name not in roles.mnar and roles.study.open[name].any():
            yield (
                f"{name!r} is not in {named('mnar')}, so it is imputed as missing at random, and "
                f"its known values are not used. Add it to {named('mnar')} to use them."
            )


def _frame(
    columns: Mapping[Hashable, Modelled],
    roles: Roles,
    request: Request,
    by_cluster: list[Hashable],
    rows: int,
) -> Frame:
    study, codings, fixed, first = roles.study, dict[Hashable, Coding](), {}, 0
    for name, column in columns.items():
        if (coding := column.coding(first)) is not None:
            gated = any(other in study.gates for other in study.upstream(name))
            coding = replace(
                coding,
                gated=gated or (name in study.formulas and _undefined(study, name)),
                tilted=column.tilt is not None,
                by_cluster=name in by_cluster,
            )
            if study.design.clusters is not None and name not in by_cluster:
                coding = with_means(coding)
            codings[name], first = coding, coding.stop
    if (weights := study.design.weights) is not None and np.ptp(weights) > 0:
        name = request.structure.weights
        codings[name], fixed[name] = code_weights(name, weights, first)
    return Frame(study, codings, fixed, rows)


def _undefined(study: Study, name: Hashable) -> bool:
    return bool((np.isnan(study.numbers[name]) & ~study.open[name]).any())


def _range(column: Modelled, rows: int) -> Range:
    transform, numbers = column.transform, column.typed.numbers
    if transform is None:
        return Range(numbers[~np.isnan(numbers)], column.numbers, None, 0)
    limits: Floats = np.broadcast_to(np.array(column.bounds)[:, None], (2, rows))
    if column.limits is not None:
        limits = column.limits.clip(*column.bounds)
    levelled = column.typed.codec.levels is not None
    if levelled and column.limits is None:
        return Range(transform.observed, transform.atoms, None, 0)
    return Range(
        transform.observed,
        np.unique(np.r_[transform.low, transform.typical, transform.high]),
        limits,
        transform.decimals,
    )


def _constraints(
    sampled: Mapping[Hashable, Modelled],
    columns: Mapping[Hashable, Modelled],
    frame: Frame,
    skips: list[Skip],
) -> Iterator[tuple[Hashable, Constraints]]:
    study = frame.study
    bounds = {name: columns[name].bounds for name in study.formulas}
    loose: dict[Hashable, Flags] = {}
    for name, formula in study.formulas.items():
        # One missing input is solved for as closely as can be. Several could then never move.
        inputs = [study.open[other] for other in study.upstream(name) if other in sampled]
        loose[name] = (np.sum([np.zeros(frame.rows), *inputs], axis=0) > 1) & formula.coarse
    for name in sampled:
        downstream = frame.downstream[name]
        own = [skip for skip in skips if skip.columns[0] in downstream]
        constraints = Constraints(study, name, downstream, bounds, own, loose)
        if constraints.rows.any():
            yield name, constraints


def _variable(typed: Typed, roles: Roles, column: Modelled | None) -> Variable:
    name, study = typed.name, roles.study
    filled = np.isnan(typed.numbers) & (study.open[name] | ~np.isnan(study.numbers[name]))
    holes: Ints = np.flatnonzero(filled)
    if column is not None:
        tilted = column.tilt is not None
        return Variable(
            typed.kind,
            typed.codec,
            holes,
            nonignorable=tilted,
            aux_used=tilted or not column.groups,
        )
    if name in roles.derived:
        return Variable(typed.kind, typed.codec, holes, derivation=roles.derived[name])
    return Variable(typed.kind, typed.codec, holes, constant=float(np.nanmax(typed.numbers)))
