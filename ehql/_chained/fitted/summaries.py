"""What is worked out from a chained fit: traces, distribution functions and odds ratios."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ehql._base.arrays import Floats
from ehql._chained.posterior import ChainedFit
from ehql._fit import LabelledDraws, completed_numbers
from ehql._table.design import read_design
from ehql._table.variable import Variable

# Draws of a distribution function that has no known figure.
DRAWS = 400
# The points of a curve of the chance of being missing.
BINS = 15


def traceable(fit: ChainedFit) -> dict[str, Callable[[], Floats]]:
    traces = fit.posterior.traces
    return {name: traces[..., k].copy for k, name in enumerate(fit.diagnostics.table.index)}


def chain_statistics(fit: ChainedFit, column: Hashable) -> tuple[Floats, Floats]:
    traces, variable = fit.posterior.traces, fit.variable(column)
    watched = [v for v in fit.variables if len(v.holes) and v.constant is None and not v.derivation]
    if variable not in watched:
        return np.full(traces.shape[:2], np.nan), np.full(traces.shape[:2], np.nan)
    k = np.flatnonzero(np.array(fit.diagnostics.kinds) == "mean")[watched.index(variable)]
    return traces[..., k].copy(), traces[..., k + 1].copy()


def distribution(
    fit: ChainedFit, variable: Variable, numbers: Floats, most: int | None = None
) -> Floats:
    """``(draw, number)`` values of ``F`` in the population, among the rows where it applies.

    A tilted column's sweeps each give ``F`` at its segments' edges, and the completed tables its
    shape between them. Any other's are Bayesian bootstraps of the completed tables.
    """
    design, n = read_design(fit.data, fit.structure, ()), len(fit.data)
    selection, rng = (
        fit.posterior.selections.get(variable.name),
        np.random.default_rng([fit.run.seed, 5, 5]),
    )
    points = np.unique(numbers if selection is None else np.r_[numbers, selection.edges])
    shares = []
    for i in range(len(fit)):
        values = completed_numbers(fit, variable, i)
        # NaN sorts last, into a bin of its own that is left out.
        bins = np.searchsorted(np.r_[points, np.inf], values)
        for _ in range(1 if selection else -(-DRAWS // len(fit))):
            weights = design.weights_of(n) if selection else design.bootstrap(n, rng)
            sums = np.bincount(bins, weights, len(points) + 2)[:-1].cumsum()
            shares.append(sums[:-1] / sums[-1])
    wanted = np.searchsorted(points, numbers)
    if selection is None:
        return np.array(shares)[:, wanted]
    pooled = np.mean(shares, axis=0)
    ends = np.r_[0, pooled[np.searchsorted(points, selection.edges)], 1]
    k = np.searchsorted(selection.edges, numbers, "right")
    part = (pooled[wanted] - ends[k]) / np.maximum(ends[k + 1] - ends[k], 1e-12)
    masses = np.concatenate(selection.shares)
    return np.minimum((masses.cumsum(axis=1) - masses)[:, k] + part * masses[:, k], 1)


def log_odds(fit: ChainedFit, variable: Variable) -> tuple[list[str], Floats]:
    """The terms of a column's tilt, and their ``(chain, draw, term)`` log odds ratios."""
    selections = fit.posterior.selections
    owners = np.array(
        [name == variable.name for name, each in selections.items() for _ in each.terms]
    )
    places = np.flatnonzero(np.array(fit.diagnostics.kinds) == "tilt")[owners]
    return list(selections[variable.name].terms), fit.posterior.traces[..., places]


def mechanism(fit: ChainedFit, variable: Variable, level: float) -> tuple[pd.DataFrame, None]:
    terms, logs = log_odds(fit, variable)
    low, middle, high = np.exp(
        np.quantile(logs, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=(0, 1))
    )
    columns = {
        "estimate": middle,
        "std_error": logs.std(axis=(0, 1)),
        "ci_low": low,
        "ci_high": high,
    }
    return pd.DataFrame(columns, index=pd.Index(terms, name="term")), None


def chance_missing(
    fit: ChainedFit, variable: Variable, values: Floats, draws: int, curve: bool
) -> tuple[Floats, Floats]:
    """The share that is imputed of the completed cells nearest to each value.

    A curve has few values, at quantiles, so that each has enough cells.
    """
    if curve:
        first, levels = completed_numbers(fit, variable, 0), ndtr(np.linspace(-2.3, 2.3, BINS))
        values = np.unique(np.nanquantile(first, levels, method="nearest"))
    rng, shares = np.random.default_rng(0), []
    for i in range(len(fit)):
        numbers = completed_numbers(fit, variable, i)
        bins = np.searchsorted(np.r_[values[:-1] / 2 + values[1:] / 2, np.inf], numbers)
        cells, holes = (
            np.bincount(x, minlength=len(values) + 1)[:-1] for x in (bins, bins[variable.holes])
        )
        shares.append(
            rng.beta(holes + 0.5, cells - holes + 0.5, (-(-draws // len(fit)), len(values)))
        )
    return values, np.concatenate(shares)


def labelled_draws(fit: ChainedFit) -> LabelledDraws:
    traces, kinds = fit.posterior.traces, np.array(fit.diagnostics.kinds)
    variables: LabelledDraws = {}
    for name, dimension, kind in (
        ("imputed_mean", "column", "mean"),
        ("mechanism", "term", "tilt"),
    ):
        labels = [text.partition("(")[2][:-1] for text in fit.diagnostics.of_kind(kind).index]
        variables[name] = dimension, labels, traces[..., np.flatnonzero(kinds == kind)]
    points, levels = [], []
    for column, selection in fit.posterior.selections.items():
        if (variable := fit.variable(column)).kind != "categorical":
            whole = variable.kind != "continuous"
            points += [
                f"P({column} <= {variable.codec.show(np.floor(x) if whole else x)})"
                for x in selection.edges
            ]
            levels.append(selection.shares.cumsum(axis=2)[..., :-1])
    return variables | (
        {"cdf": ("point", points, np.concatenate(levels, axis=2))} if points else {}
    )
