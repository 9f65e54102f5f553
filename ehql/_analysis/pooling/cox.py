"""Cox's partial likelihood, with Efron's (1977) rule for ties, in O(rows × terms²).

Row j has the weight w_j and the risk r_j = w_j exp(η_j), where η = Xβ + offset. Take the d events
at one time, with mean weight m. The k-th of them, from 0, has a risk set in which the rows that
last at least so long count fully, but those d count 1 - k/d. With S its sum of r, and x̄ its mean
of x by r:

    log L = Σ_events (w η - m log S)
    score = Σ_rows x (w δ - r H)                     H_j = Σ_events (j's share in the set) m / S
    information = Σ_rows r H x x' - Σ_events m x̄ x̄'
"""

from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats

MOST_STEPS, MOST_HALVINGS = 50, 30
# Times this close, in proportion, differ only by the arithmetic that gave them.
TIED = 1e-12

Offset = Floats | float


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The log partial likelihood, its ``score`` (term,) and its ``information`` (term, term)."""

    value: float
    score: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class Mode:
    """``step`` is Newton's next one. It stays long where a coefficient is infinite."""

    coefficients: Floats
    likelihood: Likelihood
    step: Floats
    converged: bool


class RiskSets:
    """Who is at risk at each event, sorted once. Every array that is given or returned is by row.

    There must be an event with weight. A ``design`` is (row, term), with no intercept.
    """

    def __init__(self, time: Floats, event: Floats, weights: Floats | None = None) -> None:
        weights = np.ones(len(time)) if weights is None else weights
        self._order = np.argsort(time, kind="stable")
        time, self._weights = time[self._order], weights[self._order]
        fresh = np.diff(time, prepend=-np.inf) > TIED * np.abs(time)
        moment = np.cumsum(fresh) - 1
        self._events = np.flatnonzero((event[self._order] > 0) & (self._weights > 0))
        moments, self._firsts, self._tie, sizes = np.unique(
            moment[self._events], return_index=True, return_inverse=True, return_counts=True
        )
        self._starts = np.flatnonzero(fresh)[moments]
        self.times = time[self._starts]
        self._passed = moments.searchsorted(moment, side="right")
        self._sizes = sizes[self._tie]
        self._gone = (np.arange(len(self._events)) - self._firsts[self._tie]) / self._sizes
        self._counts = self._by_time(self._weights[self._events])
        self._mean_weight = self._counts[self._tie] / self._sizes

    def likelihood(self, design: Floats, coefficients: Floats, offset: Offset = 0.0) -> Likelihood:
        return self._likelihood(self._sorted(design), coefficients, self._offset(offset))

    def maximise(
        self,
        design: Floats,
        start: Floats | None = None,
        offset: Offset = 0.0,
        tolerance: float = 1e-12,
    ) -> Mode:
        """Newton's method with step halving, until score' information⁻¹ score < ``tolerance``.

        Raises `numpy.linalg.LinAlgError` if the information is singular.
        """
        x, shift = self._sorted(design), self._offset(offset)
        coefficients = np.zeros(x.shape[1]) if start is None else start
        here = self._likelihood(x, coefficients, shift)
        for _ in range(MOST_STEPS):
            step = np.linalg.solve(here.information, here.score)
            if abs(step @ here.score) < tolerance:
                return Mode(coefficients, here, step, True)
            for length in 0.5 ** np.arange(MOST_HALVINGS):
                there = self._likelihood(x, coefficients + length * step, shift)
                # Near the mode, the gain is less than the sum's rounding error.
                gain = there.value - here.value + 1e-13 * abs(here.value)
                if gain >= 0 and np.isfinite(there.information).all():
                    coefficients, here = coefficients + length * step, there
                    break
            else:
                break
        return Mode(coefficients, here, step, False)

    def row_scores(self, design: Floats, coefficients: Floats, offset: Offset = 0.0) -> Floats:
        """Each row's weighted score residual (row, term). They add up to the score."""
        x = self._sorted(design)
        _, risk, totals, means = self._sums(x, coefficients, self._offset(offset))
        jumps = (self._mean_weight / totals)[:, None]
        scores = risk[:, None] * (self._exposure(jumps * means) - x * self._exposure(jumps))
        expected = self._by_time(means)[self._tie] / self._sizes[:, None]
        scores[self._events] += self._weights[self._events, None] * (x[self._events] - expected)
        return scores[np.argsort(self._order)]

    def _sorted(self, design: Floats) -> Floats:
        # The baseline hazard absorbs a constant, and centring spares the information cancellation.
        return np.asarray(design[self._order] - design.mean(axis=0))

    def _offset(self, offset: Offset) -> Floats:
        return np.broadcast_to(offset, self._order.shape)[self._order]

    def _likelihood(self, x: Floats, coefficients: Floats, offset: Floats) -> Likelihood:
        # A step that is far too long empties the late risk sets, and is then halved.
        with np.errstate(all="ignore"):
            eta, risk, totals, means = self._sums(x, coefficients, offset)
            weights = self._weights[self._events]
            expected = risk * self._exposure((self._mean_weight / totals)[:, None])[:, 0]
            return Likelihood(
                float(weights @ eta[self._events] - self._mean_weight @ np.log(totals)),
                weights @ x[self._events] - expected @ x,
                (x.T * expected) @ x - (means.T * self._mean_weight) @ means,
            )

    def _sums(
        self, x: Floats, coefficients: Floats, offset: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Each row's η and r, less a common constant in η, and each event's S and x̄."""
        eta = x @ coefficients + offset
        eta -= eta.max()
        risk = self._weights * np.exp(eta)
        parts = np.column_stack([risk, risk[:, None] * x])
        sums = self._at_risk(parts)[self._tie]
        if self._gone.any():
            sums -= self._gone[:, None] * self._by_time(parts[self._events])[self._tie]
        return eta, risk, sums[:, 0], sums[:, 1:] / sums[:, :1]

    def _at_risk(self, by_row: Floats) -> Floats:
        """At each time with an event, the sum over the rows that last at least so long."""
        return np.cumsum(by_row[::-1], axis=0)[::-1][self._starts]

    def _by_time(self, by_event: Floats) -> Floats:
        return np.add.reduceat(by_event, self._firsts, axis=0)

    def _exposure(self, by_event: Floats) -> Floats:
        """For each row, the sum of (event, k) values, each times the row's share in its set."""
        running = np.cumsum(self._by_time(by_event), axis=0)
        sums = np.vstack([np.zeros(running.shape[1]), running])[self._passed]
        sums[self._events] -= self._by_time(self._gone[:, None] * by_event)[self._tie]
        return sums
