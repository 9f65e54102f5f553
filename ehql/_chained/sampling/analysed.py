"""The factor that the user's analysis puts on a covariate: the likelihood of its row's outcome."""

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._chained.design.coding import FARTHEST_SCORE
from ehql._chained.planning.steps import Batch, Step
from ehql._chained.sampling.factors import State, Within
from ehql._chained.selection.tilt import weights_of

# The inputs at trial values are laid out in pieces of about so many numbers.
PIECE = 500_000
# A segment is proposed with at least this share of the best one's weight. Its typical value may be
# far less likely than some others in it.
LEAST_PROPOSED = 1e-3
# For a proposal, the likelihood is found this far apart in normal scores, and joined by lines.
SPACING, LOWEST = 0.5, -1e6


@dataclass(frozen=True, eq=False)
class Analysed:
    """It serves one batch, in one sweep."""

    step: Step
    made: list[Floats] = field(default_factory=list)

    def weights(self, rows: Ints, state: State) -> Floats:
        if not self.made:
            numbers, lines = _tried(self.step)
            values = np.broadcast_to(numbers[:, None], (len(numbers), len(rows)))
            logs = self.log_likelihood(rows, values, state).T
            self.made.append(
                weights_of(logs if lines is None else np.maximum(logs, LOWEST) @ lines)
            )
        return self.made[0]

    def within(self, batch: Batch, state: State) -> Within | None:
        transform, rows = self.step.column.transform, batch.rows
        if transform is None or (transform.discrete and batch.limits is None):
            return None
        # A censored cell is drawn between its limits, and not by segment.
        weights = None if batch.limits is not None else self.weights(rows, state) + LEAST_PROPOSED

        def log_weight(cells: Ints, values: Floats) -> Floats:
            logs = self.log_likelihood(rows[cells], np.atleast_2d(values), state)
            if weights is not None:
                logs -= np.log(weights[cells, transform.segments(values)])
            return logs.reshape(values.shape)

        return Within(log_weight, np.ones(len(rows), dtype=bool), rows[:0], weights)

    def log_likelihood(self, rows: Ints, values: Floats, state: State) -> Floats:
        """At ``(trial, cell)`` values. One that a cluster's rows share answers for them all."""
        if self.step.copies is None:
            return self._of_rows(rows, values, state)
        members, owners = self.step.copies.members(rows)
        logs = self._of_rows(members, values[:, owners], state)
        return np.array([np.bincount(owners, each, len(rows)) for each in logs], dtype=float)

    def _of_rows(self, rows: Ints, values: Floats, state: State) -> Floats:
        assert state.outcome is not None
        assert self.step.responses is not None
        table, ends, logs = state.table, self.step.responses[:, rows], np.zeros(values.shape)
        # A response that is missing too is drawn afterwards, and so says nothing here.
        known = np.flatnonzero(np.isfinite(ends).any(axis=0))
        size = max(PIECE // (len(values) * len(table.inputs)), 1)
        for cells in (known[start : start + size] for start in range(0, len(known), size)):
            inputs = table.trial(self.step.name, rows[cells], values[:, cells])
            logs[:, cells] = state.outcome.log_likelihood(
                state.likelihood, inputs, rows[cells], ends[:, cells]
            )
        return logs


_lines: WeakKeyDictionary[Step, tuple[Floats, Floats]] = WeakKeyDictionary()


def _tried(step: Step) -> tuple[Floats, Floats | None]:
    """Typical values, and any ``(value, segment)`` shares that take them to all the segments."""
    numbers, transform = step.column.numbers, step.column.transform
    if transform is None or transform.discrete or step.tilts:
        return numbers, None
    if step not in _lines:
        scores = transform.typical_scores.clip(-FARTHEST_SCORE, FARTHEST_SCORE)
        kept = np.unique(np.round(scores / SPACING), return_index=True)[1]
        values = np.unique(numbers[np.r_[kept, -1]])
        _lines[step] = (
            values,
            np.array([np.interp(numbers, values, x) for x in np.eye(len(values))]),
        )
    return _lines[step]
