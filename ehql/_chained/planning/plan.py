"""From a table to all that its chains share. Every error in the input is raised here."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ehql._base.arrays import Ints
from ehql._base.errors import EhqlError
from ehql._base.spelling import spell
from ehql._chained.constraints.constraints import Skip
from ehql._chained.constraints.satisfy import Range
from ehql._chained.design.table import Frame, Numbers
from ehql._chained.effects.clusters import Clusters
from ehql._chained.effects.constant import read_clusters
from ehql._chained.planning.analysis import check_computable, with_outcome
from ehql._chained.planning.columns import choose_columns, frame_of, tilts_of
from ehql._chained.planning.equations import Equations
from ehql._chained.planning.extrapolating import extrapolation_warnings
from ehql._chained.planning.schedule import Schedule, make_schedule
from ehql._chained.planning.start import begin
from ehql._chained.planning.steps import Step
from ehql._chained.spec import ColumnModel, TableModel
from ehql._table.kinds import Typed, Unmodelled
from ehql._table.request import Request
from ehql._table.roles import Roles, assign_roles
from ehql._table.study import Study
from ehql._table.variable import Variable

# A regression's cost grows with the square of its terms, and a factor has one regression a level.
MOST_LEVELS = 1000


@dataclass(frozen=True, eq=False)
class Plan:
    """``model`` still lacks its regressions, whose penalties the pilot sets.

    ``start`` is a table that meets the structure, as `Table.drawn`.
    """

    variables: tuple[Variable, ...]
    carried: dict[Hashable, Unmodelled]
    model: TableModel
    frame: Frame
    schedule: Schedule
    skips: list[Skip]
    ranges: dict[Hashable, Range]
    start: Numbers
    warnings: tuple[str, ...]

    @property
    def study(self) -> Study:
        return self.frame.study

    @property
    def steps(self) -> tuple[Step, ...]:
        return self.schedule.steps


def make_plan(data: pd.DataFrame, request: Request, seed: int) -> Plan:
    warnings, rng = list[str](), np.random.default_rng([seed, 3, 3])
    roles = assign_roles(data, request, warnings, _check_size)
    study, clusters = roles.study, clusters_of(roles)
    model = choose_columns(data, request, roles, clusters, warnings)
    start = begin(model, frame_of(model, study, clusters, data, study), data, rng, warnings)
    check_computable(model, start.table)
    model = with_outcome(model, start.table.frame)
    equations = Equations(model, start.table, request.structure, rng)
    schedule = make_schedule(start, equations, tilts_of(model, study, request.aux))
    warnings += extrapolation_warnings(schedule, request.structure)
    return Plan(
        variables=tuple(_variable(c, roles, model.columns.get(c.name)) for c in roles.columns),
        carried=roles.carried,
        model=replace(model, relations=equations.relations if schedule.steps else None),
        frame=start.table.frame,
        schedule=schedule,
        skips=start.skips,
        ranges=start.ranges,
        start=start.table.drawn,
        warnings=tuple(warnings),
    )


def clusters_of(roles: Roles) -> Clusters:
    return read_clusters(
        roles.study, [c.name for c in roles.columns if c.name not in roles.derived]
    )


def _check_size(columns: list[Typed], _: list[Hashable]) -> None:
    sizes = {c.name: int(np.nanmax(c.numbers)) + 1 for c in columns if c.kind == "categorical"}
    if sizes and max(sizes.values()) > MOST_LEVELS:
        name = max(sizes, key=sizes.__getitem__)
        raise EhqlError(
            f"{name!r} has {sizes[name]:,} levels, and the limit is {MOST_LEVELS:,}. If it groups "
            f"the rows, give {spell('cluster', name)}. Otherwise merge levels, or exclude it."
        )


def _variable(typed: Typed, roles: Roles, column: ColumnModel | None) -> Variable:
    name, study = typed.name, roles.study
    filled = np.isnan(typed.numbers) & (study.open[name] | ~np.isnan(study.numbers[name]))
    holes: Ints = np.flatnonzero(filled)
    if column is not None:
        used = column.tilted or not column.figures
        return Variable(typed.kind, typed.codec, holes, nonignorable=column.tilted, aux_used=used)
    if name in roles.derived:
        return Variable(typed.kind, typed.codec, holes, derivation=roles.derived[name])
    return Variable(typed.kind, typed.codec, holes, constant=float(np.nanmax(typed.numbers)))
