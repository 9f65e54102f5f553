"""The copula's predictive checks, against whole tables drawn from it.

Holes that are missing at random may depend on observed values in ways that the model does not
describe, and so cannot replicate. They are filled from the imputations instead, and compared
with replicates that have none. Nonignorable holes stay open, and are replicated.
"""

from typing import cast

import numpy as np
from scipy.special import ndtr

from ehql._analysis.checks.discrepancies import Coding, Compared, Label, Statistics
from ehql._base.arrays import Flags, Floats, Ints
from ehql._copula.encoding.variable import CopulaVariable, incomplete
from ehql._copula.posterior.draws import CopulaFit, Draws, spaced
from ehql._copula.posterior.replicate import new_latents
from ehql._copula.posterior.summaries import table_contrasts
from ehql._fit import data_numbers, nonignorable
from ehql._table.codec import as_numbers

# So many observed rows already resolve a gap that is large enough to be flagged. A large table's
# replicates are sized to have them, within these limits.
OBSERVED_ROWS, SMALLEST_CAP, LARGEST_CAP = 2000, 3000, 20_000
# Holes that are missing at random are filled from as many imputations as make up these rows.
FILLED_ROWS = 50_000
MOST_TARGETS, MOST_MAR_TARGETS, MOST_COLUMNS = 20, 5, 40


def compare(fit: CopulaFit, replicates: int) -> list[Compared]:
    targets = _targets(fit)
    if not targets:
        return []
    draws, n = spaced(fit.posterior.draws, replicates), len(fit.data)
    needed = OBSERVED_ROWS * n // (n - max(len(target.holes) for target in targets))
    size = min(n, max(needed, SMALLEST_CAP), LARGEST_CAP)
    statistics, numbers = _statistics(fit, targets, draws)
    labels, observed, rows = _observe(fit, statistics, numbers)
    return [Compared(labels, observed, _replicate(fit, statistics, draws, size), rows * size / n)]


def _targets(fit: CopulaFit) -> list[CopulaVariable]:
    """The nonignorable columns, or without any the ordered ones with the most holes."""
    chosen, most = nonignorable(fit), MOST_TARGETS
    if not chosen:
        chosen, most = [v for v in incomplete(fit.variables) if v.scale], MOST_MAR_TARGETS
    worst = sorted(chosen, key=lambda variable: -len(variable.holes))[:most]
    return [variable for variable in chosen if variable in worst]


def _statistics(
    fit: CopulaFit, targets: list[CopulaVariable], draws: Draws
) -> tuple[Statistics, list[Floats]]:
    """The statistics, and the numbers of the columns that they use."""
    every = np.arange(draws.edges.shape[2])
    mean = draws.entries(every[:, None], every)[0].mean(axis=0)
    own = [[t.latents[0], t.latents[0] if t.indicator is None else t.indicator] for t in targets]
    ties = np.abs(mean[own]).max(axis=1)
    others = [v for v in fit.variables if v.latents and v not in targets]
    nearest = sorted(others, key=lambda v: -ties[:, v.latents].max())[: MOST_COLUMNS - len(targets)]
    ordered = targets + [v for v in others if v in nearest and v.scale]
    variables = ordered + [v for v in others if v in nearest and not v.scale]
    numbers = [data_numbers(fit, variable) for variable in variables]
    codings = [
        Coding.of(v, x[~np.isnan(x)], v.nonignorable)
        for v, x in zip(variables, numbers, strict=True)
    ]
    latents, k = [variable.latents[0] for variable in ordered], len(ordered)
    among = mean[np.ix_(latents, latents)]
    return Statistics(codings[:k], codings[k:], len(targets), among, ties[:, latents]), numbers


def _observe(
    fit: CopulaFit, statistics: Statistics, numbers: list[Floats]
) -> tuple[list[Label], Floats, Floats]:
    """The labels, the statistics' means over some imputations, and their row counts."""
    codings, n = statistics.codings, len(fit.data)
    codes = np.array([coding.codes(x) for coding, x in zip(codings, numbers, strict=True)])
    seen = np.ones(codes.shape, dtype=bool)
    results = []
    for i in range(min(len(fit), max(FILLED_ROWS // n, 1))):
        for j, coding in enumerate(codings):
            variable, count = coding.variable, len(coding.variable.holes)
            if variable.nonignorable:
                seen[j, variable.holes] = False
            elif count:
                cells = fit.cells[variable.name].iloc[i * count : (i + 1) * count]
                codes[j, variable.holes] = coding.codes(as_numbers(variable.codec, cells))
        results.append(statistics(codes, seen))
    observed, rows = np.mean(results, axis=0)
    return statistics.labels(codes, seen), observed, rows


def _replicate(fit: CopulaFit, statistics: Statistics, draws: Draws, size: int) -> Floats:
    """``(replicate, statistic)``."""
    rng = np.random.default_rng([fit.run.seed, 1, 1])
    variables = [cast(CopulaVariable, coding.variable) for coding in statistics.codings]
    indicators = {v.indicator for v in variables if v.indicator is not None}
    latents = np.array(sorted({j for v in variables for j in v.latents} | indicators))
    place = {j: k for k, j in enumerate(latents.tolist())}
    decoders = [_Decoder(coding, draws.edges[0]) for coding in statistics.codings]
    known, contrasts = table_contrasts(fit, variables)
    results = []
    for i, correlation in enumerate(draws.entries(latents[:, None], latents)[0]):
        z = new_latents(correlation, size, rng, np.searchsorted(latents, known), contrasts)
        codes = [
            decoder.codes(z[[place[j] for j in variable.latents]], i)
            for decoder, variable in zip(decoders, variables, strict=True)
        ]
        seen: Flags = np.ones((len(variables), size), dtype=bool)
        for k, variable in enumerate(variables):
            if (r := variable.indicator) is not None:
                seen[k] = z[place[r]] <= draws.edges[0, i, r, 1]
        results.append(statistics(np.array(codes), seen)[0])
    return np.array(results)


class _Decoder:
    """`CopulaVariable.decode` onto the observed values only, which is several times quicker."""

    def __init__(self, coding: Coding, edges: Floats) -> None:
        self.coding, self.edges, self.variable = (
            coding,
            edges,
            cast(CopulaVariable, coding.variable),
        )
        if (scale := self.variable.scale) is None:
            return
        knots = scale.points
        if scale.distribution is not None:
            knots = np.unique(
                np.quantile(scale.observed, ndtr(np.linspace(-3, 3, 61)), method="lower")
            )
        levels = scale.cdf(knots, self.variable.own_edges(edges))
        self.levels = np.pad(levels, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))
        self.ranks = np.r_[0, np.searchsorted(scale.observed, knots, "right"), len(scale.observed)]
        self.by_rank = coding.codes(np.append(scale.observed, scale.observed[-1]))

    def codes(self, z: Floats, draw: int) -> Ints:
        variable = self.variable
        if variable.scale is None:
            return self.coding.codes(variable.decode(z, self.edges[draw]))
        return self.by_rank[np.interp(ndtr(z[0]), self.levels[draw], self.ranks).astype(np.intp)]
