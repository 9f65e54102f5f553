"""One chain: its start, its warm-up, and the order of the moves in a sweep."""

from itertools import takewhile
from typing import Any

import numpy as np

from ehql._arrays import Floats
from ehql._errors import EhqlError
from ehql._sampler.collapsed import CollapsedMove
from ehql._sampler.correlation import CorrelationMove
from ehql._sampler.correlation_rows import draw_row
from ehql._sampler.free_cells import FreeCells
from ehql._sampler.levels import draw_levels
from ehql._sampler.plan import Plan
from ehql._sampler.record import Record
from ehql._sampler.remedy import MEASURED_AT, Remedy
from ehql._sampler.sequential import SequentialMove
from ehql._sampler.state import State, draw_latents_and_cuts, new_key, stretch_bins
from ehql._sampler.support import inverse_of, invert, log_prior, to_correlation
from ehql._sampler.tally import observe
from ehql.interfaces import FIXED, Rows

STARTS = 200
JUMPS = 20
OVERSHOOT = 0.7
CLIMB_STEPS = 20
# Beyond this many cells the latents leave the cache, and each stretch costs a pass over all of
# them. Cuts mix faster than correlations do, so the columns then take turns.
CACHED_CELLS = 400_000
STRETCHES_A_SWEEP = 4
# Move 6 copies the latents out of the backend and back, which is too dear for every sweep.
FREE_CELLS_PERIOD = 2


class Chain:
    """A chain can be pickled between two calls of `advance`, and goes on exactly as it would.

    The first ``warmup`` sweeps adapt. After them every choice is fixed, so the rest are an
    exact Markov chain, from the start that sweep 0 makes. Another thread may read ``sweeps``,
    and set ``stopped``.
    """

    def __init__(self, plan: Plan, index: int, seed: int, warmup: int) -> None:
        self.plan, self.warmup = plan, warmup
        self.rng = np.random.default_rng([seed, index])
        d, n = plan.layout.bins.shape
        self.correlation = CorrelationMove(plan.prior, plan.nesting)
        self.own_sampler = plan.prior.sampler(d, self.rng)
        # Move 4 and the search for a start both need the prior's density.
        start = _dispersed if self.own_sampler else _allowed_start
        self.state = State(start(plan, index, self.rng), plan.priors, plan.width)
        pairs = () if self.own_sampler else plan.pairs
        self.collapsed = [CollapsedMove(pair, plan.priors) for pair in pairs]
        self.periods = [0] * len(pairs)
        self.movable = [j for j, prior in enumerate(plan.priors) if prior.free.any()]
        self.turns = 1 if d * n <= CACHED_CELLS else -(-len(self.movable) // STRETCHES_A_SWEEP)
        self.known = {j for j in plan.fixed if (plan.layout.bins[j] == FIXED).all()}
        self.sparse, self.resting = list(plan.sparse), set(plan.resting)
        self.sequential: SequentialMove | None = None
        self.free_cells: FreeCells | None = None
        self.remedy_start = self.remedy_period = 0
        self.triangle = np.triu_indices(d, 1)
        self.warmup_record = Record(plan.snapshots, 50)
        self.record = Record(plan.snapshots, plan.most_draws)
        self.sweeps, self.stopped = 0, False
        self._parked: Floats | None = None
        self._rows: Rows | None = None

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            latents = _first_latents(self.plan, self.rng) if self._parked is None else self._parked
            self._rows = self.plan.backend.load(self.plan.layout, latents, self.plan.threads)
            self._parked = None
        return self._rows

    def close(self) -> None:
        if self._rows is not None:
            self._rows.close()
            self._rows = None

    def __getstate__(self) -> dict[str, Any]:
        parked = self._parked if self._rows is None else self._rows.latents()
        return {**self.__dict__, "_rows": None, "_parked": parked}

    def warm_up_again(self, warmup: int, remedy: Remedy | None) -> None:
        """Count all the sweeps up to ``warmup`` as warm-up, and start on any remedy."""
        self.warmup, self.warmup_record = warmup, self.record
        self.record = Record(self.plan.snapshots, self.plan.most_draws)
        if remedy is not None:
            self.sequential = SequentialMove(self.plan, remedy.latents)
            self.sparse = [entry for entry in self.sparse if entry[0] not in remedy.latents]
            self.remedy_start, self.remedy_period = self.sweeps, remedy.period

    def advance(self, until: int) -> None:
        while self.sweeps < until and not self.stopped:
            self.sweep()
            self._keep()
            self.sweeps += 1

    def sweep(self) -> None:
        state, rows, rng = self.state, self.rows, self.rng
        tuning = self.sweeps < self.warmup
        jumping = self.sweeps <= min(JUMPS, self.warmup // 3)
        inverted = invert(state.corr)
        if inverted is None or not np.isfinite(inverted[1]):
            raise EhqlError(
                f"The prior {type(self.plan.prior).__name__} drew a correlation matrix that is "
                "not positive definite."
            )
        for holes in self.plan.layout.holes:
            if holes.orthant and self.sweeps:
                rows.switch(holes, inverted[0], state.edges, new_key(rng))
        turns, overshoot = (1, 0.0) if jumping else (max(self.turns, 1), OVERSHOOT)
        stretched = self.movable[self.sweeps % turns :: turns]
        skipped = self.known | (self.resting.difference(stretched) if turns > 1 else set())
        draw_latents_and_cuts(state, rows, inverted[0], stretched, rng, overshoot, skipped)

        scatter, n = self._scatter(), self.plan.layout.bins.shape[1]
        if self.own_sampler is not None:
            state.corr = self.own_sampler.draw(scatter, n, rng, tuning)
        elif jumping:
            state.corr = self.correlation.jump(state.corr, scatter)
        else:
            state.corr = self.correlation.draw(state.corr, scatter, n, rng, tuning)
            if self.sparse:
                self._draw_sparse_row(*self.sparse[self.sweeps % len(self.sparse)])
        for k in range(len(self.collapsed)):
            self._collapse(k, tuning)
        if self.sequential is not None:
            self._regress(self.sequential, tuning)
        if tuning and self.sweeps in (self.warmup // 2, self.warmup - 1):
            self.free_cells = FreeCells(self.plan, inverse_of(state.corr))
        if self.free_cells and self.sweeps % (FREE_CELLS_PERIOD * turns) == 0:
            self.free_cells.redraw(self._taken_out(), inverse_of(state.corr), state.edges, rng)
        for variable in self.plan.contrasted:
            draw_levels(variable, self._taken_out(), inverse_of(state.corr), state.edges, rng)

    def _scatter(self, among: int | None = None) -> Floats:
        scatter = self.rows.scatter(among)
        return scatter if self.plan.padding is None else scatter + self.plan.padding

    def _regress(self, move: SequentialMove, tuning: bool) -> None:
        """Move 5, if it is due."""
        since = self.sweeps - self.remedy_start
        if tuning and since in MEASURED_AT:
            move.measure(self.state, self.rows.latents())
        if since % (min(self.remedy_period, 3) if tuning else self.remedy_period) == 0:
            self._parked = move.draw(self.state, self._taken_out(), self.rng, tuning)

    def _taken_out(self) -> Floats:
        """The latents, for a move to change. The backend resumes from them when next needed."""
        if self._parked is None:
            self._parked = self.rows.latents()
            self.close()
        return self._parked

    def _draw_sparse_row(self, j: int, constrained: int) -> None:
        state, plan, scatter = self.state, self.plan, self._scatter(among=j)
        before = state.corr, inverse_of(state.corr)
        state.corr, precision = draw_row(
            j, *before, scatter, constrained, plan.prior, plan.nesting, self.rng
        )
        sums = self.rows.draw(j, j, precision, state.edges, new_key(self.rng))
        if j in self.movable:
            stretch_bins(state, self.rows, j, sums, 1 / precision[j, j], self.rng)

    def _collapse(self, k: int, tuning: bool) -> None:
        """Pair ``k``'s part of this sweep, if it has one."""
        move, period, jumps = self.collapsed[k], self.periods[k], min(JUMPS, self.warmup // 3)
        climbing = self.sweeps in (jumps // 2, jumps)
        measuring = tuning and (climbing or self.sweeps == (jumps + self.warmup) // 2)
        due = period and self.sweeps > jumps and (self.sweeps + k) % (2 if tuning else period) == 0
        if self.stopped or not (measuring or due):
            return
        prior, steered = self.plan.prior, self.correlation.steered
        target = move.target(self.state, self.rows, prior, steered, self.plan.padding)
        if measuring:
            steps = takewhile(lambda _: not self.stopped, range(CLIMB_STEPS * climbing))
            move.climb(self.state, target, steps, self.rng)
            n = self.plan.layout.bins.shape[1]
            self.periods[k] = collapse_period(n * move.partial_variance, len(self.periods))
        else:
            move.draw(self.state, target, self.rng, tuning)

    def _keep(self) -> None:
        record = self.record if self.sweeps >= self.warmup else self.warmup_record
        record.sweeps += 1
        edges = self.state.edges.copy()
        if record.sweeps % record.draw_stride == 0:
            seen = observe(self.rows, edges, self.plan.tally, self.plan.crossings)
            record.add_draw(self.state.corr[self.triangle], edges, *seen)
        if record.sweeps % record.snapshot_stride == 0:
            record.add_snapshot(self.rows.holes(), edges)


def collapse_period(slowness: float, pairs: int) -> int:
    """The sweeps from one collapsed move of a pair to the next, or 0 for none.

    ``slowness`` is ``n·Var(artanh r)``. Moves 1 to 3 need two or three times that many sweeps
    for an independent draw of the partial correlation ``r``. Move 4 needs two or three steps,
    each of which costs a few sweeps, and every pair adds that cost to the same sweep.
    """
    worthwhile = 14 * pairs**0.5
    if slowness < worthwhile:
        return 0
    return round((3 if slowness > 5 * worthwhile else 6) * pairs**0.5)


def _dispersed(plan: Plan, index: int, rng: np.random.Generator) -> Floats:
    """A random ``C``, in which alternate chains start with opposite signs of selection."""
    d = len(plan.priors)
    noise = rng.standard_normal((d, d + 2))
    selection = np.eye(d)
    for column, indicator in plan.pairs:
        sharing = sum(other == indicator for _, other in plan.pairs)
        selection[column, indicator] = selection[indicator, column] = (-1) ** index / sharing
    return (selection + to_correlation(noise @ noise.T)) / 2


def _allowed_start(plan: Plan, index: int, rng: np.random.Generator) -> Floats:
    """A dispersed start, with the other sign of selection or none if the prior rules it out.

    Where no try succeeds, the first jump to the latents' correlation still may.
    """
    for attempt in range(STARTS):
        corr = _dispersed(plan, index + attempt, rng)
        if log_prior(plan.prior, corr) > -np.inf:
            return corr
    return np.eye(len(corr))


def _first_latents(plan: Plan, rng: np.random.Generator) -> Floats:
    """Zeros will do, since the first pass draws every cell into its bin."""
    latents = np.zeros(plan.layout.bins.shape, dtype=np.float32)
    for j, scores in plan.fixed.items():
        latents[j, plan.layout.bins[j] == FIXED] = scores
    for variable in plan.contrasted:
        assert variable.contrasts is not None
        counts = variable.contrasts.counts
        levels = rng.choice(len(counts), len(variable.holes), p=counts / counts.sum())
        latents[np.ix_(np.array(variable.latents), variable.holes)] = variable.contrasts.values[
            :, levels
        ]
    return latents
