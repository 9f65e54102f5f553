"""One column's Gibbs step: update its regressions, solve its tilts, and draw its missing values."""

from collections.abc import Sequence

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._chained.planning.steps import Batch, Step
from ehql._chained.regression.conditional import Conditional
from ehql._chained.regression.predictive import LEAST_CHANCE, Predictive
from ehql._chained.sampling.analysed import Analysed
from ehql._chained.sampling.factors import Constrained, Factor, State, Tilted, Within

# Each failed try halves the range left, on average, so this many reach any interval that matters.
MOST_TRIES = 60


def factors_of(step: Step, batch: Batch) -> list[Factor]:
    """Other than the tilts, which are solved given these."""
    factors: list[Factor] = [Analysed(step)] * (step.responses is not None)
    if step.constraints is not None and not batch.proposed:
        factors.append(Constrained(step.column, step.constraints))
    return factors


class GibbsStep:
    """A column's regressions in one chain."""

    def __init__(self, step: Step, models: Sequence[Conditional] = ()) -> None:
        """It takes up copies of any ``models`` that are already fitted."""
        self.step = step
        self.models = [model.copy() for model in models] or [
            Conditional(step.column.transform, each.equations) for each in step.patterns
        ]

    @property
    def stalled(self) -> bool:
        return any(each.stalled for model in self.models for each in model.regressions)

    def update(self, state: State) -> None:
        table, name = state.table, self.step.name
        if state.fitting is None:
            known = table.frame.known(name)
            for model in self.models:
                model.hold(state.likelihood, known, state.rng)
            return
        for model in self.models:
            if self.step.column.linked:
                model.complete(table.numbers[name], table.frame.clusters, state.fitting)
            model.update(state.likelihood, state.fitting, state.rng)

    def predictive(self, state: State, rows: Ints, pattern: int = 0) -> Predictive:
        """Under the latest parameters. The first pattern leaves out the least."""
        return self.models[pattern].predictive(
            state.likelihood, rows, None, self.step.patterns[pattern].beyond
        )

    def tilted(self, state: State) -> list[tuple[Batch, Predictive, list[Factor]]]:
        """Each batch's distribution and other factors. Its tilts are solved, and applied."""
        step = self.step
        batches = [
            (
                b,
                model.predictive(state.likelihood, b.rows, b.limits, each.beyond),
                factors_of(step, b),
            )
            for model, each in zip(self.models, step.patterns, strict=True)
            for b in each.batches
        ]
        own = [each for each in batches if each[0].tilted]
        for factor in (Tilted(step, tilt) for tilt in step.tilts):
            if factor.tilt in step.solves and len(state.weights):
                factor.solve([(each[0].rows, _chances(*each, state)) for each in own], state)
            for batch, predictive, _ in own if factor.tilt.codec.name in state.solutions else ():
                predictive.weigh(factor.weights(batch.rows, state))
        return batches

    def draw(self, state: State) -> None:
        batches, copies = self.tilted(state), self.step.copies
        rows = np.concatenate([batch.rows for batch, _, _ in batches])
        values = np.concatenate([self._draw(*each, state) for each in batches])
        state.table.put(
            self.step.name, *(copies.spread(rows, values) if copies else (rows, values))
        )

    def _draw(
        self, batch: Batch, predictive: Predictive, factors: list[Factor], state: State
    ) -> Floats:
        if not factors:
            return predictive.draw(state.rng)
        kept, varying = np.zeros(len(batch.rows), dtype=bool), list[Within]()
        for factor in factors:
            if (within := factor.within(batch, state)) is None:
                weights = factor.weights(batch.rows, state)
                # A cell that nothing suits keeps its value.
                none = ~weights.any(axis=-1, keepdims=True)
                kept |= np.ravel(none)
                predictive.weigh(np.ascontiguousarray(weights + none))
            else:
                kept[within.pinned] = True
                varying.append(within)
                if within.weights is not None:
                    predictive.weigh(np.ascontiguousarray(within.weights))
        current = state.table.drawn[self.step.name][batch.rows]
        values = np.where(kept, current, predictive.draw(state.rng))
        if varying:
            cells = np.flatnonzero(np.any([each.asked for each in varying], axis=0) & ~kept)
            values[cells] = _slice(predictive, varying, cells, current, values, state.rng)
        return values


def _chances(batch: Batch, predictive: Predictive, factors: list[Factor], state: State) -> Floats:
    chances = predictive.chances
    for factor in factors:
        weights = factor.weights(batch.rows, state)
        chances = (chances + LEAST_CHANCE) * (weights + ~weights.any(axis=-1, keepdims=True))
    return chances


def _slice(
    predictive: Predictive,
    factors: list[Within],
    cells: Ints,
    current: Floats,
    proposed: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draws these cells from the predictive distribution times the factors.

    This is Neal's (2003) slice sampler on that distribution's quantiles. A value that is refused
    shrinks the range toward the current one, so where an interval is allowed the draw is exact.
    Its first try is a Metropolis step, which is enough where the segments have been weighed.
    """

    def log_weight(cells: Ints, values: Floats) -> Floats:
        return np.sum([factor.log_weight(cells, values) for factor in factors], axis=0)

    current, proposed = current[cells], proposed[cells]
    here, there = log_weight(cells, np.array([current, proposed]))
    level = here - rng.standard_exponential(len(cells))
    values = np.where(taken := there > level, proposed, current)
    if all(factor.weights is not None for factor in factors):
        return values
    left = np.flatnonzero(~taken)
    low, high = np.zeros(len(left)), np.ones(len(left))
    for _ in range(MOST_TRIES):
        if not len(left):
            break
        u = low + (high - low) * rng.random(len(left))
        tried = predictive.quantile(u, cells[left], shaped=False)
        taken, under = log_weight(cells[left], tried) > level[left], tried < current[left]
        values[left[taken]] = tried[taken]
        low, high = np.where(under, u, low), np.where(under, high, u)
        going = ~taken & (high - low > 1e-15)
        left, low, high = left[going], low[going], high[going]
    return values
