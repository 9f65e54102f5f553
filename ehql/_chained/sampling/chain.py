"""One chain: sweeps over the incomplete columns, and what is kept of them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ehql._base.arrays import Floats
from ehql._chained.constraints.constraints import draw_blank_rates
from ehql._chained.constraints.satisfy import at_random, satisfy_again
from ehql._chained.design.table import OUTCOME, Table
from ehql._chained.planning.plan import Plan
from ehql._chained.planning.schedule import Pair
from ehql._chained.regression.likelihood import Likelihood
from ehql._chained.regression.newton import Fitting
from ehql._chained.sampling.factors import State
from ehql._chained.sampling.gibbs import GibbsStep
from ehql._chained.sampling.monitor import Monitor
from ehql._chained.sampling.sweep import sweep
from ehql._chained.selection.tilt import Solution
from ehql._chained.spec import TableModel
from ehql._run.record import Record
from ehql.interfaces import Regressions

# The pilot sets the penalties at these sweeps, and ends with the last. Chains that set their own
# would each sample a slightly different model, and never agree.
ADAPTED_AT = (0, 1, 2, 4, 6, 9)
PILOT_SWEEPS = ADAPTED_AT[-1] + 1
# To each side.
DONORS = 5


@dataclass(frozen=True, eq=False)
class Shared:
    """``snapshots`` is how many imputations each chain must be able to give."""

    plan: Plan
    monitor: Monitor
    loops: Regressions
    seed: int
    threads: int
    snapshots: int
    most_draws: int


class Chain:
    """See `MarkovChain`. Without a ``pilot`` it is the pilot, whose regressions the others take up.

    Each starts from missing values of its own, so that cells which never move will show.
    """

    def __init__(self, shared: Shared, index: int, warmup: int, pilot: "Chain | None") -> None:
        self.shared, self.index, self.warmup, self.is_pilot = shared, index, warmup, pilot is None
        self.rng, plan = np.random.default_rng([shared.seed, index, self.is_pilot]), shared.plan
        self.sweeps, self.stopped = 0, False
        self.cells = 20 * plan.frame.rows * len(plan.steps)
        self.record, self.warmup_record = self._new_record(), self._new_record()
        self.samplers: dict[Hashable, GibbsStep] = {
            step.name: GibbsStep(step, pilot.samplers[step.name].models if pilot else ())
            for step in plan.schedule.fitted
        }
        self.solutions: dict[Hashable, Solution] = {} if pilot is None else dict(pilot.solutions)
        self.drawn = plan.start | {name: plan.start[name].copy() for name in plan.ranges}
        if not self.is_pilot:
            self._start_afresh()
        self._state: tuple[Table, Likelihood] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_state": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # An executor may hand over arrays that are read-only.
        self.drawn = {n: x.copy() if n in self.samplers else x for n, x in self.drawn.items()}

    def start(self) -> None:
        if self._state is None:
            shared, frame = self.shared, self.shared.plan.frame
            table = Table(frame, self.drawn)
            self._state = (
                table,
                Likelihood(shared.loops, table.inputs, frame.clusters, shared.threads),
            )

    def close(self) -> None:
        if self._state is not None:
            self._state[1].close()
        self._state = None

    def warm_up_again(self, warmup: int, remedy: None) -> None:
        self.warmup, self.warmup_record, self.record = warmup, self.record, self._new_record()

    def advance(self, until: int) -> None:
        self.start()
        assert self._state is not None
        table, likelihood = self._state
        while self.sweeps < until and self._sweep(table, likelihood):
            if not self.is_pilot:
                self._keep(table)
            self.sweeps += 1

    def model(self) -> TableModel:
        """With each regression, and its penalties as they now are."""
        model = self.shared.plan.model
        columns = dict(model.columns)
        for name, gibbs in self.samplers.items():
            regressions = {
                pattern.left_out: tuple(each.settled for each in own.regressions)
                for pattern, own in zip(gibbs.step.patterns, gibbs.models, strict=True)
            }
            columns[name] = replace(model.column(name), regressions=regressions)
        return replace(model, outcome=columns.pop(OUTCOME, model.outcome), columns=columns)

    def _start_afresh(self) -> None:
        plan = self.shared.plan
        ranges = {step.name: plan.ranges[step.name] for step in plan.steps}
        self.drawn = at_random(plan.start, plan.study, ranges, self.rng)
        for pair in plan.schedule.pairs:
            self._start_from_donors(pair)
        if constraints := {step.name: step.constraints for step in plan.steps if step.constraints}:
            satisfy_again(
                Table(plan.frame, self.drawn), constraints, plan.ranges, plan.start, self.rng
            )

    def _start_from_donors(self, pair: Pair) -> None:
        """From rows with a like derived value. A random start may lie too far out to return."""
        numbers, names = self.shared.plan.study.numbers, (pair.proposed.name, pair.solved.name)
        derived = numbers[pair.derived]
        donors = np.flatnonzero(~np.isnan(derived + numbers[names[0]] + numbers[names[1]]))
        if len(donors):
            donors = donors[np.argsort(derived[donors])]
            near = np.searchsorted(derived[donors], derived[pair.rows])
            near += self.rng.integers(-DONORS, DONORS, len(near))
            for name in names:
                self.drawn[name][pair.rows] = numbers[name][donors.take(near, mode="clip")]

    def _sweep(self, table: Table, likelihood: Likelihood) -> bool:
        """Whether it came to its end."""
        plan, rng = self.shared.plan, self.rng
        tilted = any(step.solves for step in plan.steps)
        weights: Floats = (
            plan.study.design.bootstrap(plan.frame.rows, rng) if tilted else np.empty(0)
        )
        # A chain's first predictors are noise, which the pilot's regressions must not be fitted to.
        fitting = Fitting.FOLLOW if self.sweeps else Fitting.KEEP
        if self.is_pilot and self.sweeps in ADAPTED_AT:
            fitting = Fitting.ADAPT
        rates = draw_blank_rates(plan.skips, table, rng)
        mix = self._mix() if tilted else 0.0
        state = State(table, likelihood, rng, rates, self.solutions, fitting, mix, weights)
        return sweep(plan.schedule, self.samplers, state, lambda: self.stopped)

    def _mix(self) -> float:
        """Uniform. Each odd chain mirrors the one before, so the imputations are spread evenly."""
        if self.is_pilot:
            return 0.5
        u = np.random.default_rng([self.shared.seed, self.index // 2, self.sweeps, 4]).random()
        return 1 - u if self.index % 2 else u

    def _keep(self, table: Table) -> None:
        record = self.warmup_record if self.sweeps < self.warmup else self.record
        record.sweeps += 1
        if record.sweeps % record.draw_stride == 0:
            record.add_draw(*self.shared.monitor.observe(table, self.solutions, self.samplers))
        if record.sweeps % record.snapshot_stride == 0:
            variables = self.shared.monitor.filled
            cells = {v.name: table.numbers[v.name][v.holes] for v in variables}
            record.add_snapshot(cells)
        # An interrupted run falls back on warm-up only while it has too few later sweeps.
        if self.record.sweeps == 8 * self.shared.snapshots:
            self.warmup_record.snapshots.clear()

    def _new_record(self) -> Record:
        return Record(self.shared.snapshots, self.shared.most_draws)
