"""A missing cell's distribution is its regression's, times factors, such as tilts and constraints.

A factor weighs the column's segments. One that varies within them is met by slice sampling instead.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.constraints.constraints import Constraints, Skip
from ehql._chained.design.table import Numbers, Table
from ehql._chained.planning.steps import Batch, Step
from ehql._chained.regression.conditional import Conditional
from ehql._chained.regression.likelihood import Likelihood
from ehql._chained.regression.newton import Fitting
from ehql._chained.selection.tilt import Solution, Tilt, weights_of
from ehql._chained.spec import ColumnModel

# A value that a formula holds to within this share of the column's range is not redrawn alone.
PINNED = 0.01


@dataclass
class State:
    """What a sweep's steps share.

    rates, solutions
        The log chance that a question goes unanswered, and each tilt's latest, by its column.
    fitting
        Without one the regressions keep their parameters, as they do for new rows.
    mix, weights
        What the tilts are solved with. Without bootstrap weights they are held.
    outcome
        The regression of the analysis's response.
    """

    table: Table
    likelihood: Likelihood
    rng: np.random.Generator
    rates: Mapping[Skip, float]
    solutions: dict[Hashable, Solution]
    fitting: Fitting | None = None
    mix: float = 0.0
    weights: Floats = field(default_factory=lambda: np.empty(0))
    outcome: Conditional | None = None


@dataclass(frozen=True, eq=False)
class Within:
    """A factor's logarithm at any values of some cells, the cells it bears on, and any it pins.

    It is what remains once the segments have been given any ``weights``.
    """

    log_weight: Callable[[Ints, Floats], Floats]
    asked: Flags
    pinned: Ints
    weights: Floats | None = None


class Factor(Protocol):
    def weights(self, rows: Ints, state: State) -> Floats:
        """At each segment's typical value: ``(cell, segment)``, or one row that all cells share."""

    def within(self, batch: Batch, state: State) -> Within | None:
        """``None`` where the `weights` are exact."""


@dataclass(frozen=True, eq=False)
class Tilted:
    """By the figures of the step's own column, or of one that is derived from it."""

    step: Step
    tilt: Tilt

    def weights(self, rows: Ints, state: State) -> Floats:
        members = self.tilt.members(state.table.numbers, rows)
        logs = state.solutions[self.tilt.codec.name].logs
        if (places := self._places(rows, state)) is not None:
            return weights_of(np.take_along_axis(members.T @ logs, places, axis=1))
        return weights_of(
            (members[:, 0] if (members == members[:, :1]).all() else members.T) @ logs
        )

    def within(self, batch: Batch, state: State) -> None:
        return None

    def solve(self, parts: list[tuple[Ints, Floats]], state: State) -> None:
        """From each batch's rows, and their chances under all else."""
        tilt, name, copies = self.tilt, self.tilt.codec.name, self.step.copies
        rows = np.concatenate([np.empty(0, dtype=np.intp), *(own for own, _ in parts)])
        each = [self._regrouped(*part, state) for part in parts] or [
            np.empty((0, len(tilt.numbers)))
        ]
        state.solutions[name] = tilt.solve(
            state.table.numbers,
            rows,
            np.concatenate(each) if each[1:] else each[0],
            state.weights if copies is None else copies.gathered(state.weights),
            state.mix,
            state.solutions.get(name),
            state.rng,
        )

    def _places(self, rows: Ints, state: State) -> Ints | None:
        """``(cell, segment)``: the segment of a derived column that each of this one's leads to."""
        if self.tilt.codec.name == self.step.name or self.step.constraints is None:
            return None
        local = _each_segment(self.step.column, self.step.constraints, rows, state)
        return self.tilt.segments(np.nan_to_num(local[self.tilt.codec.name])).T

    def _regrouped(self, rows: Ints, chances: Floats, state: State) -> Floats:
        if (places := self._places(rows, state)) is None:
            return chances
        size = len(self.tilt.numbers)
        flat = places + size * np.arange(len(places))[:, None]
        sums = np.bincount(flat.ravel(), chances.ravel(), size * len(places))
        return sums.astype(float, copy=False).reshape(-1, size)


@dataclass(frozen=True, eq=False)
class Constrained:
    """Zero where the study's structure forbids a value, and else the evidence of blank answers."""

    column: ColumnModel
    constraints: Constraints

    def weights(self, rows: Ints, state: State) -> Floats:
        local = _each_segment(self.column, self.constraints, rows, state)
        return np.exp(self.constraints.log_weight(local, rows, state.rates)).T

    def within(self, batch: Batch, state: State) -> Within | None:
        column, constraints, rows = self.column, self.constraints, batch.rows
        if column.discrete and batch.limits is None:
            return None

        def log_weight(cells: Ints, values: Floats) -> Floats:
            local = constraints.trial(state.table, rows[cells], values)
            return constraints.log_weight(local, rows[cells], state.rates)

        if len(pinned := np.flatnonzero(constraints.binding[rows])):
            whole = column.transform is not None and column.transform.decimals == 0
            near = max(PINNED * float(np.ptp(column.numbers)), float(whole))
            sides = state.table.drawn[column.name][rows[pinned]] + np.array([[-near], [near]])
            pinned = pinned[np.isneginf(log_weight(pinned, sides)).all(axis=0)]
        return Within(log_weight, constraints.rows[rows], pinned)


def _each_segment(
    column: ColumnModel, constraints: Constraints, rows: Ints, state: State
) -> Numbers:
    values = np.broadcast_to(column.numbers[:, None], (len(column.numbers), len(rows)))
    return constraints.trial(state.table, rows, values)
