"""One column's turn in a sweep: update its regressions, tilt, and draw its missing values."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._chained.constraints.constraints import Constraints, Skip, draw_within
from ehql._chained.design.table import Table
from ehql._chained.regression.conditional import Conditional
from ehql._chained.regression.likelihood import Likelihood
from ehql._chained.regression.newton import Equation, Fitting
from ehql._chained.regression.predictive import LEAST_CHANCE, Predictive
from ehql._chained.selection.tilt import Solution, Tilt, weights_of
from ehql._chained.transform.transformation import Transformation

# A value that a formula holds to within this share of the column's range is not redrawn alone.
PINNED = 0.01


@dataclass(frozen=True, eq=False)
class Batch:
    """Missing cells that are drawn together. Censored ones have ``(2, cell)`` limits.

    ``proposed`` ones are drawn without regard to the rules, which their block then applies.
    """

    rows: Ints
    limits: Floats | None
    tilted: bool
    proposed: bool


@dataclass(frozen=True, eq=False)
class Pattern:
    """The regressions that leave out the later columns of a block that these cells lack too."""

    left_out: frozenset[Hashable]
    equations: tuple[Equation, ...]
    batches: tuple[Batch, ...]


@dataclass(frozen=True, eq=False)
class Step:
    """What the chains share of a column's turn.

    numbers
        A typical one of each segment or level.
    tilts
        Its own, or those of derived columns that depend on it. It solves those that it ``solves``.
    sources
        For a column that is constant within clusters: each missing row, and the row that is drawn
        for its cluster.
    """

    name: Hashable
    transform: Transformation | None
    numbers: Floats
    numeric: bool
    patterns: tuple[Pattern, ...]
    constraints: Constraints | None = None
    tilts: tuple[Tilt, ...] = ()
    solves: tuple[Tilt, ...] = ()
    sources: tuple[Ints, Ints] | None = None

    @property
    def discrete(self) -> bool:
        return self.transform is None or self.transform.discrete


@dataclass
class Sweep:
    """What the columns' turns share. ``solutions`` is each tilt's latest, by its column.

    Without a ``fitting``, the regressions keep their parameters.
    """

    table: Table
    likelihood: Likelihood
    rng: np.random.Generator
    fitting: Fitting | None
    mix: float
    weights: Floats
    rates: Mapping[Skip, float]
    solutions: dict[Hashable, Solution]


class GibbsStep:
    """A column's regressions in one chain."""

    def __init__(self, step: Step, models: Sequence[Conditional] = ()) -> None:
        """It takes up copies of any ``models`` that are already fitted."""
        self.step = step
        self.models = [model.copy() for model in models] or [
            Conditional(step.transform, each.equations) for each in step.patterns
        ]

    def tilted(self, sweep: Sweep) -> list[tuple[Batch, Predictive]]:
        """Each lot's forecast, with any tilt that this column leads solved first."""
        batches = [
            (batch, model.predictive(sweep.likelihood, batch.rows, batch.limits))
            for model, pattern in zip(self.models, self.step.patterns, strict=True)
            for batch in pattern.batches
        ]
        for tilt in self.step.tilts:
            self._tilt(tilt, [each for each in batches if each[0].tilted], sweep)
        return batches

    def take(self, sweep: Sweep) -> None:
        step, table, batches = self.step, sweep.table, self.tilted(sweep)
        rows = np.concatenate([batch.rows for batch, _ in batches])
        values = np.concatenate([self._draw(batch, each, sweep) for batch, each in batches])
        if step.sources is not None:
            order = np.argsort(rows)
            values = values[order[np.searchsorted(rows[order], step.sources[1])]]
            rows = step.sources[0]
        table.put(step.name, rows, values)

    def predictive(self, likelihood: Likelihood, rows: Ints) -> Predictive:
        """Under the latest parameters of the variant that leaves out the least."""
        return self.models[0].predictive(likelihood, rows)

    def _tilt(self, tilt: Tilt, batches: list[tuple[Batch, Predictive]], sweep: Sweep) -> None:
        step, name, numbers = self.step, tilt.codec.name, sweep.table.numbers
        places = [
            None if name == step.name else self._places(tilt, batch.rows, sweep)
            for batch, _ in batches
        ]
        if tilt in step.solves:
            size, weights = len(tilt.numbers), sweep.weights
            parts: list[Floats] = [np.empty((0, size))]
            for (batch, each), place in zip(batches, places, strict=True):
                chances = each.chances
                if step.constraints is not None and not batch.proposed:
                    allowed = self._allowed(batch.rows, sweep)
                    possible = allowed.any(axis=1, keepdims=True)
                    chances = (chances + LEAST_CHANCE) * np.where(possible, allowed, 1)
                parts.append(chances if place is None else _regrouped(chances, place, size))
            rows = np.concatenate(
                [np.empty(0, dtype=np.intp), *(batch.rows for batch, _ in batches)]
            )
            if step.sources is not None:
                weights = weights.copy()
                weights[step.sources[0]] = 0
                np.add.at(weights, step.sources[1], sweep.weights[step.sources[0]])
            chances = parts[1] if len(parts) == 2 else np.concatenate(parts)
            last = sweep.solutions.get(name)
            sweep.solutions[name] = tilt.solve(
                numbers, rows, chances, weights, sweep.mix, last, sweep.rng
            )
        for (batch, each), place in (
            zip(batches, places, strict=True) if name in sweep.solutions else ()
        ):
            members, logs = tilt.members(numbers, batch.rows), sweep.solutions[name].logs
            if place is not None:
                each.weigh(weights_of(np.take_along_axis(members.T @ logs, place, axis=1)))
            elif (members == members[:, :1]).all():
                each.weigh(weights_of(members[:, 0] @ logs))
            else:
                each.weigh(weights_of(members.T @ logs))

    def _candidates(self, rows: Ints) -> Floats:
        return np.broadcast_to(self.step.numbers[:, None], (len(self.step.numbers), len(rows)))

    def _places(self, tilt: Tilt, rows: Ints, sweep: Sweep) -> Ints:
        """``(cell, segment)``: the segment of a derived column that each of this one's leads to."""
        assert self.step.constraints is not None
        local = self.step.constraints.trial(sweep.table, rows, self._candidates(rows))
        return tilt.segments(np.nan_to_num(local[tilt.codec.name])).T

    def _allowed(self, rows: Ints, sweep: Sweep) -> Floats:
        """``(cell, segment)``: the weight that the structure gives each typical number."""
        constraints = self.step.constraints
        assert constraints is not None
        local = constraints.trial(sweep.table, rows, self._candidates(rows))
        return np.exp(constraints.log_weight(local, rows, sweep.rates)).T

    def _draw(self, batch: Batch, predictive: Predictive, sweep: Sweep) -> Floats:
        step, constraints, table = self.step, self.step.constraints, sweep.table
        rows = batch.rows
        if constraints is None or batch.proposed:
            return predictive.draw(sweep.rng)
        current = table.drawn[step.name][rows]
        if step.discrete and batch.limits is None:
            allowed = self._allowed(rows, sweep)
            predictive.weigh(np.ascontiguousarray(allowed + ~allowed.any(axis=1, keepdims=True)))
            return np.where(allowed.any(axis=1), predictive.draw(sweep.rng), current)

        def log_weight(cells: Ints, values: Floats) -> Floats:
            local = constraints.trial(table, rows[cells], values)
            return constraints.log_weight(local, rows[cells], sweep.rates)

        values, asked = predictive.draw(sweep.rng), constraints.rows[rows]
        if len(bound := np.flatnonzero(constraints.binding[rows])):
            whole = step.transform is not None and step.transform.decimals == 0
            near = max(PINNED * float(np.ptp(step.numbers)), float(whole))
            sides = current[bound] + np.array([[-near], [near]])
            pinned = bound[np.isneginf(log_weight(bound, sides)).all(axis=0)]
            values[pinned], asked[pinned] = current[pinned], False
        cells = np.flatnonzero(asked)
        values[cells] = draw_within(
            predictive, cells, current[cells], values[cells], log_weight, sweep.rng
        )
        return values


def take_block(samplers: list[GibbsStep], rows: Ints, sweep: Sweep) -> None:
    """In these ``rows`` the block's draws are a proposal, which stands only if the rules hold."""
    table = sweep.table
    before = [table.drawn[gibbs.step.name][rows] for gibbs in samplers]
    # Halfway through a block, its earlier columns have moved and its later ones not yet followed.
    for model in (model for gibbs in samplers for model in gibbs.models):
        if sweep.fitting is not None:
            model.update(sweep.likelihood, sweep.fitting, sweep.rng)
    for gibbs in samplers:
        gibbs.take(sweep)
    if len(rows):
        rules = filter(None, (gibbs.step.constraints for gibbs in samplers))
        refused = sum(each.current_excess(table, rows) for each in rules) > 0
        for gibbs, values in zip(samplers, before, strict=True):
            table.put(gibbs.step.name, rows[refused], values[refused])


def _regrouped(chances: Floats, places: Ints, size: int) -> Floats:
    flat = places + size * np.arange(len(places))[:, None]
    sums = np.bincount(flat.ravel(), chances.ravel(), size * len(places))
    return sums.astype(float, copy=False).reshape(-1, size)
