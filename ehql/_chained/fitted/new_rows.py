"""Imputes new rows by the fit's own sweeps, with its regressions and its tilts held fixed."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._chained.constraints.constraints import draw_blank_rates
from ehql._chained.effects.constant import clusters_of_rows
from ehql._chained.fitted.parameters import parameters_of
from ehql._chained.planning.analysis import check_rows
from ehql._chained.planning.columns import frame_of
from ehql._chained.planning.extrapolating import extrapolation_warnings
from ehql._chained.planning.schedule import make_schedule
from ehql._chained.planning.start import begin
from ehql._chained.posterior import ChainedFit
from ehql._chained.sampling.factors import State
from ehql._chained.sampling.sweep import sweep
from ehql._table.design import Design, read_design
from ehql._table.rows import require_in_rows
from ehql._table.study import study_of_rows

# Sweeps before the first imputation, and before each later one.
FIRST_SWEEPS, LATER_SWEEPS = 20, 8


def impute_rows(
    fit: ChainedFit,
    data: pd.DataFrame,
    numbers: Mapping[Hashable, Floats],
    rng: np.random.Generator,
    warnings: list[str],
) -> Iterator[dict[Hashable, Floats]]:
    """The completed columns, under each imputation's parameters."""
    parameters = parameters_of(fit)
    model, fitted, structure = parameters.model, parameters.frame.study, parameters.structure
    require_in_rows(data, [*fitted.mentioned, *structure.limit_columns(fit.data)], fit.data.columns)
    study = study_of_rows(fitted, structure, data, numbers, _design(fit, data), warnings)
    clusters, copied = clusters_of_rows(
        parameters.frame.clusters,
        parameters.first.inputs,
        study,
        lambda n: parameters.numbers(n, 0),
    )
    check_rows(frame := frame_of(model, study, clusters, data, fitted), data)
    start = begin(model, frame, data, rng, warnings)
    schedule = make_schedule(start, parameters.equations, parameters.tilts)
    table, likelihood = start.table, parameters.likelihood(start.table)
    warnings += [*parameters.warnings, *extrapolation_warnings(schedule, structure)]
    alone = np.sum([study.open[name] for name in start.ranges], axis=0).max(initial=0) <= 1
    exact = (
        alone and not start.constraints and study.design.clusters is None and not schedule.outcome
    )
    for i, (fitted_rates, solutions) in enumerate(parameters.selected):
        for name, (rows, donors) in copied.items():
            table.put(name, rows, parameters.numbers(name, i)[donors])
        samplers = parameters.samplers(schedule.fitted, i)
        for _ in range(1 if exact else LATER_SWEEPS if i else FIRST_SWEEPS):
            rates = draw_blank_rates(start.skips, table, rng)
            rates = {skip: fitted_rates.get(skip.columns, rate) for skip, rate in rates.items()}
            sweep(schedule, samplers, State(table, likelihood, rng, rates, solutions))
        yield {name: table.numbers[name].copy() for name in model.columns}


def _design(fit: ChainedFit, data: pd.DataFrame) -> Design:
    """With the fit's scale of weights, and its numbers for the clusters that it has seen."""
    names = [name for name in (fit.structure.weights, fit.structure.cluster) if name is not None]
    if not names:
        return Design()
    require_in_rows(data, names, fit.data.columns)
    parts = [table.iloc[:, table.columns.get_indexer(names)] for table in (fit.data, data)]
    joined, n = read_design(pd.concat(parts), fit.structure, ()), len(fit.data)
    new = joined.among(np.arange(n + len(data)) >= n)
    if joined.weights is None or new.weights is None:
        return new
    return replace(new, weights=new.weights / joined.weights[:n].mean())
