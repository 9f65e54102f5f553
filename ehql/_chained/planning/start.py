"""A first completed table, and what binds the columns that are sampled."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats
from ehql._chained.constraints.constraints import Constraints, Skip, find_skips
from ehql._chained.constraints.satisfy import Range, at_random, satisfy, start_warnings
from ehql._chained.design.table import Frame, Table
from ehql._chained.spec import ColumnModel, TableModel


@dataclass(frozen=True, eq=False)
class Start:
    table: Table
    ranges: dict[Hashable, Range]
    constraints: dict[Hashable, Constraints]
    skips: list[Skip]


def begin(
    model: TableModel,
    frame: Frame,
    data: pd.DataFrame,
    rng: np.random.Generator,
    warnings: list[str],
) -> Start:
    study, skips = frame.study, find_skips(frame.study)
    sampled = [n for n in model.columns if study.open[n].any() and n not in study.formulas]
    ranges = {name: _range(model.columns[name], frame) for name in sampled}
    table = Table(frame, at_random(study.numbers, study, ranges, rng))
    constraints = dict(_constraints(sampled, model, frame, skips))
    satisfy(table, constraints, ranges, data, rng)
    warnings += start_warnings(table, constraints, ranges, data)
    return Start(table, ranges, constraints, skips)


def _range(column: ColumnModel, frame: Frame) -> Range:
    transform, limits = column.transform, frame.limits.get(column.name)
    if transform is None:
        numbers = frame.fitted.numbers[column.name]
        return Range(numbers[~np.isnan(numbers)], column.numbers, None, 0)
    if limits is None and frame.study.codecs[column.name].levels is not None:
        return Range(transform.observed, transform.atoms, None, 0)
    ends: Floats = np.broadcast_to(np.array(column.bounds)[:, None], (2, frame.rows))
    usual = np.unique(np.r_[transform.low, transform.typical, transform.high])
    ends = ends if limits is None else limits.clip(*column.bounds)
    return Range(transform.observed, usual, ends, transform.decimals)


def _constraints(
    sampled: list[Hashable], model: TableModel, frame: Frame, skips: list[Skip]
) -> Iterator[tuple[Hashable, Constraints]]:
    study = frame.study
    bounds = {name: model.columns[name].bounds for name in study.formulas}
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
