"""The chained model's predictive checks.

Each checked column's observed cells are redrawn from its regression, given the other columns of
one completed table. Selection is free in those columns, so missingness itself has nothing to check.
"""

import numpy as np

from ehql._analysis.checks.discrepancies import FEWEST_ROWS, Coding, Compared, Statistics
from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.fitted.parameters import parameters_of
from ehql._chained.posterior import ChainedFit
from ehql._fit import completed_numbers, data_numbers
from ehql._models import has_distribution
from ehql._table.variable import Variable

# So many rows resolve any gap that is large enough to be flagged.
MOST_ROWS = 4000
MOST_TARGETS, MOST_PARTNERS = 5, 10


def compare(fit: ChainedFit, replicates: int) -> list[Compared]:
    rng = np.random.default_rng([fit.run.seed, 1, 1])
    rows = np.sort(rng.permutation(len(fit.data))[:MOST_ROWS])
    used = [
        v
        for v in fit.variables
        if v.constant is None and not v.derivation and v.name not in fit.structure.derived
    ]
    numbers = {variable: completed_numbers(fit, variable, 0)[rows] for variable in used}
    numbers = {v: x for v, x in numbers.items() if len(np.unique(x[~np.isnan(x)])) > 1}
    blank = {v.name: np.isnan(data_numbers(fit, v)[rows]) for v in numbers}
    # What is seen of a censored column is no sample of its regression.
    targets = [
        v
        for v in numbers
        if len(v.holes)
        and has_distribution(v)
        and v.name not in (*fit.structure.censored, *fit.posterior.by_cluster)
        and np.count_nonzero(~blank[v.name]) >= FEWEST_ROWS
        and np.ptp(numbers[v][~blank[v.name]]) > 0
    ]
    targets = sorted(targets, key=lambda v: (not v.nonignorable, -len(v.holes)))[:MOST_TARGETS]
    return [
        _compare(fit, v, numbers, rows, ~blank[v.name], replicates, rng)
        for v in numbers
        if v in targets
    ]


def _compare(
    fit: ChainedFit,
    target: Variable,
    numbers: dict[Variable, Floats],
    rows: Ints,
    known: Flags,
    replicates: int,
    rng: np.random.Generator,
) -> Compared:
    parameters = parameters_of(fit)
    left_out, relations = (
        parameters.model.columns[target.name].fullest,
        parameters.equations.relations,
    )
    numbers = {v: x[known] for v, x in numbers.items() if not np.isnan(x[known]).all()}
    others = [v for v in numbers if v is not target and v.name in relations.names.keys() - left_out]
    others = sorted(others, key=lambda v: -relations.tie(target.name, v.name))[:MOST_PARTNERS]
    ordered = [target, *(v for v in others if v.kind != "categorical")]
    variables = ordered + [v for v in others if v.kind == "categorical"]
    seen = np.array([~np.isnan(numbers[v]) for v in variables])
    codings = [
        Coding.of(v, numbers[v][present]) for v, present in zip(variables, seen, strict=True)
    ]
    codes = np.array([coding.codes(numbers[coding.variable]) for coding in codings])
    k = len(ordered)
    scores = np.array([codings[j].scores[codes[j]] * seen[j] for j in range(k)])
    covariance = scores @ scores.T / scores.shape[1] + 1e-3 * np.eye(k)
    statistics = Statistics(codings[:k], codings[k:], 1, covariance, np.zeros((1, k)))
    labels, (observed, counts) = statistics.labels(codes, seen), statistics(codes, seen)
    replicated: list[Floats] = []
    for values in parameters.redraws(target.name, rows[known], replicates, rng):
        codes[0] = codings[0].nearest(values)
        replicated.append(statistics(codes, seen)[0])
    return Compared(labels, observed, np.array(replicated), counts)
