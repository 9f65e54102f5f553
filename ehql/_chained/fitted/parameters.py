"""A fit's regressions and tilts, drawn again from its completed tables.

A fit keeps no coefficients. Given a completed table they depend on nothing else, so a draw from
that table is as good as the one that the chain made. A tilt must be solved for that very draw. New
rows may also lack a column that had no missing value, and so no regression, in the fit.
"""

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from ehql._base.arrays import Floats
from ehql._chained.constraints.constraints import draw_blank_rates
from ehql._chained.design.table import Table
from ehql._chained.planning.plan import begin, read_columns, schedule, setting_of
from ehql._chained.planning.predictors import Regressors
from ehql._chained.posterior import ChainedFit
from ehql._chained.regression.conditional import Conditional
from ehql._chained.regression.likelihood import Likelihood
from ehql._chained.regression.newton import Fitting
from ehql._chained.sampling.gibbs import GibbsStep, Step, Sweep
from ehql._chained.selection.tilt import Solution
from ehql._fit import completed_numbers, data_numbers
from ehql._registry import usable_backend
from ehql._table.kinds import Typed
from ehql._table.request import Request
from ehql._table.roles import Roles
from ehql._table.study import read_study
from ehql.interfaces import Regressions

# The penalties and the shape of a tilt take so many rounds to settle, on the first table.
SETTLING = 4
# A column, and those that its regressions leave out.
Key = tuple[Hashable, frozenset[Hashable]]


class Parameters:
    """All its draws follow from the fit's seed, so every call meets the same parameters."""

    def __init__(self, fit: ChainedFit) -> None:
        self.seed, self.count = fit.run.seed, len(fit)
        request = Request(fit.aux, None, {}, [], fit.structure)
        typed = [
            Typed(v.kind, v.codec.widened(data_numbers(fit, v)), v.codec) for v in fit.variables
        ]
        roles = Roles(
            columns=typed,
            carried=fit.carried,
            constant={v.name for v in fit.variables if v.constant is not None},
            derived={v.name: v.derivation for v in fit.variables if v.derivation is not None},
            mnar=list(fit.posterior.selections),
            study=read_study(fit.data, request, typed, fit.carried, []),
        )
        self.columns, self.frame, self.by_cluster = read_columns(fit.data, request, roles, [])
        rng = np.random.default_rng([self.seed, 5])
        self.start = begin(self.columns, self.frame, fit.data, rng, [])
        self.imputed = {
            v.name: [v.codec.widened(completed_numbers(fit, v, i)[rows]) for i in range(self.count)]
            for v in fit.variables
            if v.name in self.start.ranges and len(rows := np.flatnonzero(roles.study.open[v.name]))
        }
        self.first = self.table(0)
        setting = setting_of(self.frame, self.first, rng)
        self.regressors = Regressors(
            self.frame, setting, self.columns, self.by_cluster, fit.structure
        )
        self.models: dict[Key, list[Conditional]] = {}
        self.loops = usable_backend("auto")[0].regressions(lambda _: None) or Regressions()
        self.rates = list[dict[tuple[Hashable, ...], float]]()
        self.solutions = list[dict[Hashable, Solution]]()
        self._solve_tilts(rng)

    def numbers(self, name: Hashable, i: int) -> Floats:
        """A column of completed table ``i``, with some value too where it does not apply."""
        numbers = self.start.table.drawn[name].copy()
        if name in self.imputed:
            rows, cells = self.frame.study.open[name], self.imputed[name][i]
            numbers[rows] = np.where(np.isnan(cells), numbers[rows], cells)
        return numbers

    def table(self, i: int) -> Table:
        changing = {name: self.numbers(name, i) for name in self.imputed}
        return Table(self.frame, self.start.table.drawn | changing)

    def samplers(self, steps: Sequence[Step], i: int) -> dict[Hashable, GibbsStep]:
        """With the regressions of imputation ``i``."""
        keys = {step.name: [(step.name, each.left_out) for each in step.patterns] for step in steps}
        self._draw([key for own in keys.values() for key in own])
        return {
            step.name: GibbsStep(step, [self.models[key][i] for key in keys[step.name]])
            for step in steps
        }

    def _solve_tilts(self, rng: np.random.Generator) -> None:
        """Also draws the chances of a blank answer, which they need."""
        design, solutions = self.frame.study.design, dict[Hashable, Solution]()
        steps = schedule(self.start, self.columns, self.regressors, self.by_cluster)[0]
        solving, mixes = [step for step in steps if step.solves], rng.permutation(self.count) + 0.5
        for i, mix in enumerate(mixes / self.count):
            rates = {}
            if solving or self.start.skips:
                table, weights = self.table(i), design.bootstrap(self.frame.rows, rng)
                rates = draw_blank_rates(self.start.skips, table, rng)
                likelihood = Likelihood(self.loops, table.inputs, design.clusters)
                sweep = Sweep(table, likelihood, rng, None, mix, weights, rates, solutions)
                for gibbs in list(self.samplers(solving, i).values()) * (1 if i else SETTLING):
                    gibbs.tilted(sweep)
            self.rates.append({skip.columns: rate for skip, rate in rates.items()})
            self.solutions.append(dict(solutions))

    def _draw(self, keys: Collection[Key]) -> None:
        """Each of these models under every imputation, unless that has been done."""
        places = {name: k for k, name in enumerate(self.columns)}
        fresh = {
            key: (
                Conditional(self.columns[key[0]].transform, self.regressors.equations(*key)),
                np.random.default_rng(
                    [self.seed, 6, places[key[0]], *sorted(places[n] for n in key[1])]
                ),
                list[Conditional](),
            )
            for key in keys
            if key not in self.models
        }
        for i in range(self.count if fresh else 0):
            likelihood = Likelihood(
                self.loops, self.table(i).inputs, self.frame.study.design.clusters
            )
            for model, rng, draws in fresh.values():
                for fitting in [Fitting.FOLLOW] if i else [Fitting.ADAPT] * SETTLING:
                    model.update(likelihood, fitting, rng)
                draws.append(model.copy())
        self.models |= {key: draws for key, (_, _, draws) in fresh.items()}
