"""A fit's coefficients and tilts, drawn again from its completed tables under its own model.

A fit keeps no coefficients. Given a completed table they depend on nothing else, so a draw from
that table is as good as the one that the chain made. A tilt must be solved for that very draw.
"""

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary, proxy

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._base.errors import EhqlError
from ehql._chained.constraints.constraints import draw_blank_rates
from ehql._chained.design.table import OUTCOME, Table
from ehql._chained.planning.columns import choose_columns, frame_of, tilts_of
from ehql._chained.planning.equations import Equations
from ehql._chained.planning.plan import clusters_of
from ehql._chained.planning.schedule import make_schedule
from ehql._chained.planning.start import begin
from ehql._chained.planning.steps import Planner, Step
from ehql._chained.posterior import ChainedFit
from ehql._chained.regression.conditional import Conditional
from ehql._chained.regression.likelihood import Likelihood
from ehql._chained.regression.newton import Fitting
from ehql._chained.sampling.analysed import Analysed
from ehql._chained.sampling.factors import State
from ehql._chained.sampling.gibbs import GibbsStep
from ehql._chained.selection.tilt import Solution
from ehql._chained.spec import LeftOut
from ehql._fit import completed_numbers, data_numbers
from ehql._registry import usable_backend
from ehql._table.kinds import Typed
from ehql._table.request import Request
from ehql._table.roles import Roles
from ehql._table.study import read_study
from ehql.interfaces import Regressions

# Penalties that the fit did not set, and the shape of a tilt, take so many rounds to settle.
SETTLING = 4
Key = tuple[Hashable, LeftOut]
# The log chance of no answer to each set of questions, and each column's tilt.
Selected = tuple[dict[tuple[Hashable, ...], float], dict[Hashable, Solution]]


class Parameters:
    """All its draws follow from the fit's seed, so every call meets the same parameters."""

    def __init__(self, fit: ChainedFit) -> None:
        self.fit, self.rng = proxy(fit), np.random.default_rng([fit.run.seed, 5])
        # A file's limits or condition stay in the structure of a fit that excluded their column.
        censored = {n: x for n, x in fit.structure.censored.items() if n not in fit.carried}
        applies = {n: x for n, x in fit.structure.applies.items() if n not in fit.carried}
        self.structure = replace(fit.structure, censored=censored, applies=applies)
        request = Request(fit.aux, None, {}, [], self.structure)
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
        study, clusters = roles.study, clusters_of(roles)
        # A file from before models were saved has its own chosen again.
        self.model = fit.posterior.model or choose_columns(fit.data, request, roles, clusters, [])
        self.frame = frame_of(self.model, study, clusters, fit.data, study)
        self.tilts = tilts_of(self.model, study, fit.aux)
        self.start = begin(self.model, self.frame, fit.data, self.rng, [])
        self.first = self.table(0)
        self.equations = Equations(
            self.model, self.first, self.structure, np.random.default_rng([fit.run.seed, 5, 1])
        )
        self.models: dict[Key, list[Conditional]] = {}
        self.loops, self.warnings = _loops(fit)

    def numbers(self, name: Hashable, i: int) -> Floats:
        """A column of completed table ``i``, with some value too where it does not apply."""
        numbers = self.start.table.drawn[name]
        if name not in self.start.ranges:
            return numbers
        variable = self.fit.variable(name)
        cells = variable.codec.widened(completed_numbers(self.fit, variable, i))
        return np.where(self.frame.study.open[name] & ~np.isnan(cells), cells, numbers)

    def table(self, i: int) -> Table:
        return Table(self.frame, {name: self.numbers(name, i) for name in self.start.table.drawn})

    def likelihood(self, table: Table) -> Likelihood:
        return Likelihood(self.loops, table.inputs, table.frame.clusters)

    def update(
        self,
        name: Hashable,
        model: Conditional,
        table: Table,
        fitting: Fitting,
        rng: np.random.Generator,
    ) -> None:
        if self.model.column(name).linked:
            model.complete(table.numbers[name], table.frame.clusters, fitting)
        model.update(self.likelihood(table), fitting, rng)

    def fitted(self, key: Key, rng: np.random.Generator) -> Conditional:
        """To the first completed table."""
        column = self.model.column(key[0])
        model = Conditional(column.transform, self.equations.of(*key))
        for _ in range(1 if key[1] in column.regressions else SETTLING):
            self.update(key[0], model, self.first, Fitting.ADAPT, rng)
        if column.linked:
            self.update(key[0], model, self.first, Fitting.FOLLOW, rng)
        return model

    def samplers(self, steps: Sequence[Step], i: int) -> dict[Hashable, GibbsStep]:
        """With the regressions of imputation ``i``."""
        keys = {step.name: [(step.name, each.left_out) for each in step.patterns] for step in steps}
        self._draw([key for own in keys.values() for key in own if key not in self.models])
        return {s.name: GibbsStep(s, [self.models[key][i] for key in keys[s.name]]) for s in steps}

    def redraws(
        self, name: Hashable, rows: Ints, count: int, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """Of these cells given the first completed table, each under fresh coefficients."""
        likelihood, column, weights = self.likelihood(self.first), self.model.columns[name], None
        model = self.fitted((name, column.fullest), rng)
        if column.linked and OUTCOME not in column.fullest:
            step = Step(column, (), responses=Planner(self.first, self.equations, {}, {}).responses)
            state = State(self.first, likelihood, rng, {}, {})
            state.outcome = self.fitted((OUTCOME, frozenset()), rng)
            weights = np.ascontiguousarray(Analysed(step).weights(rows, state))
        for _ in range(count):
            predictive = model.predictive(likelihood, rows)
            if weights is not None:
                predictive.weigh(weights)
            yield predictive.draw(rng)
            model.update(likelihood, Fitting.KEEP, rng)

    @cached_property
    def selected(self) -> list[Selected]:
        """Of each imputation."""
        count, rng, found = len(self.fit), self.rng, list[Selected]()
        if not (self.tilts or self.start.skips):
            return [({}, {})] * count
        schedule = make_schedule(self.start, self.equations, self.tilts) if self.tilts else None
        steps = (
            [s for s in schedule.fitted if s.solves or s is schedule.outcome] if schedule else []
        )
        solutions: dict[Hashable, Solution] = {}
        for i, mix in enumerate((rng.permutation(count) + 0.5) / count):
            table, weights = self.table(i), self.frame.study.design.bootstrap(self.frame.rows, rng)
            rates = draw_blank_rates(self.start.skips, table, rng)
            state = State(table, self.likelihood(table), rng, rates, solutions, None, mix, weights)
            samplers = self.samplers(steps, i)
            state.outcome = samplers.pop(OUTCOME).models[0] if OUTCOME in samplers else None
            for gibbs in list(samplers.values()) * (1 if i else SETTLING):
                gibbs.tilted(state)
            found.append(({skip.columns: rate for skip, rate in rates.items()}, dict(solutions)))
        return found

    def _draw(self, keys: Collection[Key]) -> None:
        """Each of these regressions under every imputation."""
        places = {name: k for k, name in enumerate([*self.model.columns, OUTCOME])}
        seed = self.fit.run.seed
        rngs = {
            key: np.random.default_rng(
                [seed, 6, places[key[0]], *sorted(places[n] for n in key[1])]
            )
            for key in keys
        }
        drawn = {key: [self.fitted(key, rng)] for key, rng in rngs.items()}
        for i in range(1, len(self.fit) if keys else 0):
            table = self.table(i)
            for key, rng in rngs.items():
                model = drawn[key][-1].copy()
                self.update(key[0], model, table, Fitting.FOLLOW, rng)
                drawn[key].append(model)
        self.models |= drawn


_made: WeakKeyDictionary[ChainedFit, Parameters] = WeakKeyDictionary()


def parameters_of(fit: ChainedFit) -> Parameters:
    if fit not in _made:
        _made[fit] = Parameters(fit)
    return _made[fit]


def _loops(fit: ChainedFit) -> tuple[Regressions, list[str]]:
    """The fit's own backend. A loaded fit may meet a machine that lacks it."""
    try:
        backend = usable_backend(fit.posterior.backend or fit.run.backend)[0]
    except EhqlError:
        return Regressions(), [
            f"The fit ran on the backend {fit.run.backend!r}, which is not at hand, so NumPy "
            "imputes these rows. That is as valid, but may be slower. To use it, install it."
        ]
    return backend.regressions(lambda _: None) or Regressions(), []
