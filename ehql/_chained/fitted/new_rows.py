"""Imputes new rows by the fit's own sweeps, with its regressions and its tilts held fixed."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats, Ints
from ehql._chained.constraints.constraints import draw_blank_rates
from ehql._chained.design.table import Frame
from ehql._chained.fitted.parameters import Parameters
from ehql._chained.planning.columns import limits_of, log_weights
from ehql._chained.planning.equations import cells_of
from ehql._chained.planning.plan import begin, schedule
from ehql._chained.planning.predictors import known_cells
from ehql._chained.posterior import ChainedFit
from ehql._chained.regression.conditional import Conditional
from ehql._chained.regression.likelihood import Likelihood
from ehql._chained.sampling.exchange import exchange
from ehql._chained.sampling.gibbs import Sweep, take_block
from ehql._table.design import Design, read_design
from ehql._table.rows import require_in_rows
from ehql._table.study import Study, study_of_rows
from ehql.interfaces import Cells

# Sweeps before the first imputation, and before each later one.
FIRST_SWEEPS, LATER_SWEEPS = 20, 8
# Newton's steps toward the effect of a cluster that the fit has not seen.
STEPS = 3

_drawn: WeakKeyDictionary[ChainedFit, Parameters] = WeakKeyDictionary()


def impute_rows(
    fit: ChainedFit,
    data: pd.DataFrame,
    numbers: Mapping[Hashable, Floats],
    rng: np.random.Generator,
    warnings: list[str],
) -> Iterator[dict[Hashable, Floats]]:
    """The completed columns, under each imputation's parameters."""
    if fit not in _drawn:
        _drawn[fit] = Parameters(fit)
    parameters = _drawn[fit]
    fitted, structure = parameters.frame.study, fit.structure
    require_in_rows(data, [*fitted.mentioned, *structure.limit_columns(fit.data)], fit.data.columns)
    design = _design(fit, data)
    study = study_of_rows(fitted, structure, data, numbers, design, warnings)
    copied = _fill_from_clusters(parameters, study)
    fixed = {
        name: log_weights(design.weights_of(len(data)), fitted.design.weights_of(1))
        for name in parameters.frame.fixed
    }
    old, means = fitted.design.clusters, None
    if old is not None:
        means = parameters.first.inputs[:, np.unique(old, return_index=True)[1]]
    frame = Frame(study, parameters.frame.codings, fixed, len(data), means)
    columns = {
        name: replace(column, limits=limits_of(column.typed, study, column.bounds, data))
        for name, column in parameters.columns.items()
    }
    start = begin(columns, frame, data, rng, warnings)
    table = start.table
    # A cluster's one draw could break what is declared of its other rows.
    by_cluster = [name for name in parameters.by_cluster if name not in start.constraints]
    steps, blocks, pairs = schedule(start, columns, parameters.regressors, by_cluster)
    steps = tuple(replace(step, solves=()) for step in steps)
    likelihood = Likelihood(parameters.loops, table.inputs, design.clusters)
    known = {name: known_cells(study, name, columns[name].limits) for name in start.ranges}
    alone = np.sum([study.open[name] for name in known], axis=0).max(initial=0) <= 1
    exact = alone and not start.constraints and design.clusters is None
    for i in range(len(fit)):
        for name, (rows, donors) in copied.items():
            table.put(name, rows, parameters.numbers(name, i)[donors])
        for _ in range(1 if exact else LATER_SWEEPS if i else FIRST_SWEEPS):
            rates = draw_blank_rates(start.skips, table, rng)
            rates = {skip: parameters.rates[i].get(skip.columns, rates[skip]) for skip in rates}
            sweep = Sweep(
                table, likelihood, rng, None, 0.0, np.empty(0), rates, parameters.solutions[i]
            )
            samplers = parameters.samplers(steps, i)
            for name, gibbs in samplers.items():
                for model in gibbs.models:
                    _add_new_clusters(model, known[name], likelihood, rng)
            for names, rows in blocks:
                take_block([samplers[name] for name in names], rows, sweep)
            exchange(pairs, samplers, sweep)
        yield {name: table.numbers[name].copy() for name in columns}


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


def _fill_from_clusters(parameters: Parameters, study: Study) -> dict[Hashable, tuple[Ints, Ints]]:
    """Fills the columns that are constant within clusters, so far as any row tells their value.

    Returns the rows that follow each of the fit's imputations, and the fit's row for each.
    """
    copied: dict[Hashable, tuple[Ints, Ints]] = {}
    clusters, old = study.design.clusters, parameters.frame.study.design.clusters
    if clusters is None or old is None:
        return {}
    firsts = np.unique(old, return_index=True)[1]
    for name in parameters.by_cluster:
        numbers, values = study.numbers[name], np.full(clusters.max() + 1, np.nan)
        seen = ~np.isnan(numbers)
        values[clusters[seen]] = numbers[seen]
        numbers = np.where(study.open[name], values[clusters], numbers)
        rows = np.flatnonzero(study.open[name] & np.isnan(numbers) & (clusters < len(firsts)))
        copied[name] = rows, firsts[clusters[rows]]
        numbers[rows] = parameters.numbers(name, 0)[copied[name][1]]
        study.numbers[name], study.open[name] = numbers, study.open[name] & np.isnan(numbers)
    return copied


def _add_new_clusters(
    model: Conditional, known: Cells, likelihood: Likelihood, rng: np.random.Generator
) -> None:
    """An unseen cluster's effect is drawn given its own observed values."""
    clusters, seen = likelihood.clusters, len(model.draws[0].effects) if model.draws else 0
    if clusters is None or not seen or clusters.max() < seen:
        return
    known = known[clusters[known.rows] >= seen]
    known = known[np.argsort(clusters[known.rows], stable=True)]
    model.draws = list(model.draws)
    for k, regression in enumerate(model.regressions):
        draw, terms, penalty = model.draws[k], regression.equation.terms, regression.ridge[-1]
        if intercepts := model.intercepts[k]:
            penalty = intercepts.spread**-2
        cells = cells_of(known, model.transform, k)
        effects = np.r_[draw.effects, np.zeros(clusters.max() + 1 - seen)]
        precision = np.full(len(effects) - seen, penalty)
        for _ in range(STEPS if len(cells) else 0):
            gradient = likelihood.score(terms, cells, draw.theta, effects)[1][-len(precision) :]
            precision = (
                penalty + likelihood.information(terms, cells, draw.theta, effects).own[seen:]
            )
            effects[seen:] += (gradient - penalty * effects[seen:]) / precision
        effects[seen:] += rng.standard_normal(len(precision)) / np.sqrt(precision)
        model.draws[k] = replace(draw, effects=effects)
