"""The factor that the user's analysis puts on a covariate: the likelihood of its row's outcome."""

from dataclasses import dataclass, field

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._chained.planning.steps import Batch, Step
from ehql._chained.sampling.factors import State, Within
from ehql._chained.selection.tilt import weights_of

# The inputs at trial values are laid out in pieces of about so many numbers.
PIECE = 500_000
# A segment is proposed with at least this share of the best one's weight. Its typical value may be
# far less likely than some others in it.
LEAST_PROPOSED = 1e-3
# A log likelihood that is to be interpolated counts as at least this.
LOWEST = -1e6


@dataclass(frozen=True, eq=False)
class Analysed:
    """It serves one batch, in one sweep."""

    step: Step
    made: list[Floats] = field(default_factory=list)

    def weights(self, rows: Ints, state: State) -> Floats:
        if not self.made:
            column, lines = self.step.column, None
            numbers = column.numbers
            # A proposal need only be near, but a tilt is solved from these.
            if column.transform is not None and not (column.discrete or self.step.tilts):
                numbers, lines = column.transform.coarse
            values = np.broadcast_to(numbers[:, None], (len(numbers), len(rows)))
            logs = self.log_likelihood(rows, values, state).T
            logs = logs if lines is None else np.maximum(logs, LOWEST) @ lines
            self.made.append(weights_of(logs))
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
