"""One chain: its start, its warm-up, and the order of the moves in a sweep."""

from itertools import takewhile
from typing import Any

import numpy as np

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._copula.moves.collapsed import CollapsedMove
from ehql._copula.moves.correlation import CorrelationMove
from ehql._copula.moves.correlation_rows import draw_row
from ehql._copula.moves.free_cells import FreeCells
from ehql._copula.moves.latents import State, draw_latents_and_cuts, new_key, stretch_bins
from ehql._copula.moves.levels import draw_levels
from ehql._copula.moves.priors import log_prior
from ehql._copula.moves.sequential import SequentialMove
from ehql._copula.sampling.plan import Plan
from ehql._copula.sampling.remedy import MEASURED_AT, Remedy
from ehql._copula.sampling.tally import observe
from ehql._run.loop import LARGE_TABLE
from ehql._run.record import Record
from ehql.interfaces import FIXED, Rows
from ehql.interfaces.matrices import inverse_of, invert, to_correlation

# Tries at a random start that the prior allows. They are cheap, and a narrow prior needs many.
STARTS = 200
# The first sweeps, in which C jumps to the latents' correlation. By then it has stopped drifting.
JUMPS = 20
# How far a latent lands beyond its mean. Nearer 1, its square would mix slowly.
OVERSHOOT = 0.7
# The most scoring steps toward the mode of move 4, which mostly takes under ten.
CLIMB_STEPS = 20
# Warm-up keeps only so many draws, since only an interrupt ever uses them.
WARMUP_DRAWS = 50
# Move 4 pays for itself from this slowness on, and has one period up to five times that, and then
# another. All three grow as the root of the number of pairs.
WORTH_COLLAPSING, LONG_PERIOD, SHORT_PERIOD = 14, 6, 3
# Beyond this many cells the latents leave the cache, and each stretch costs a pass over all of
# them. Cuts mix faster than correlations do, so the columns then take turns.
CACHED_CELLS = 400_000
STRETCHES_A_SWEEP = 4
# Move 6 copies the latents out of the backend and back, which is too dear for every sweep.
FREE_CELLS_PERIOD = 2


class Chain:
    """A `MarkovChain`. After warm-up every choice is fixed, so the sweeps are exact."""

    def __init__(self, plan: Plan, index: int, seed: int, warmup: int) -> None:
        self.plan, self.warmup = plan, warmup
        self.rng = np.random.default_rng([seed, index])
        d, n = plan.layout.bins.shape
        self.correlation = CorrelationMove(plan.prior, plan.identifying)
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
        self.warmup_record = Record(plan.snapshots, WARMUP_DRAWS)
        self.record = Record(plan.snapshots, plan.most_draws)
        self.sweeps, self.stopped, self.cells = 0, False, d * n
        self._host_latents: Floats | None = None
        self._rows: Rows | None = None

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            latents = (
                _first_latents(self.plan, self.rng)
                if self._host_latents is None
                else self._host_latents
            )
            self._rows = self.plan.backend.load(self.plan.layout, latents, self.plan.threads)
            self._host_latents = None
        return self._rows

    def start(self) -> None:
        self._rows = self.rows

    def collapsed_latents(self) -> list[int]:
        moves = zip(self.collapsed, self.periods, strict=True)
        return [move.pair[0] for move, period in moves if period]

    def close(self) -> None:
        if self._rows is not None:
            self._rows.close()
            self._rows = None

    def __getstate__(self) -> dict[str, Any]:
        host_latents = self._host_latents if self._rows is None else self._rows.latents()
        return {**self.__dict__, "_rows": None, "_host_latents": host_latents}

    def warm_up_again(self, warmup: int, remedy: Remedy | None) -> None:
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
            self.free_cells.redraw(self._on_host(), inverse_of(state.corr), state.edges, rng)
        for variable in self.plan.contrasted:
            draw_levels(variable, self._on_host(), inverse_of(state.corr), state.edges, rng)

    def _scatter(self, among: int | None = None) -> Floats:
        scatter = self.rows.scatter(among)
        return scatter if self.plan.padding is None else scatter + self.plan.padding

    def _regress(self, move: SequentialMove, tuning: bool) -> None:
        """Move 5, if it is due."""
        since = self.sweeps - self.remedy_start
        if tuning and since in MEASURED_AT:
            move.measure(self.state, self.rows.latents())
        if since % (min(self.remedy_period, 3) if tuning else self.remedy_period) == 0:
            self._host_latents = move.draw(self.state, self._on_host(), self.rng, tuning)

    def _on_host(self) -> Floats:
        """The latents, for a move to change. The backend resumes from them when next needed."""
        if self._host_latents is None:
            self._host_latents = self.rows.latents()
            self.close()
        return self._host_latents

    def _draw_sparse_row(self, j: int, constrained: int) -> None:
        state, plan, scatter = self.state, self.plan, self._scatter(among=j)
        before = state.corr, inverse_of(state.corr)
        state.corr, precision = draw_row(
            j, *before, scatter, constrained, plan.prior, plan.identifying, self.rng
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
        prior, uses_gradient = self.plan.prior, self.correlation.uses_gradient
        target = move.target(self.state, self.rows, prior, uses_gradient, self.plan.padding)
        if measuring:
            steps = takewhile(lambda _: not self.stopped, range(CLIMB_STEPS * climbing))
            move.climb(self.state, target, steps, self.rng)
            n = self.plan.layout.bins.shape[1]
            period = collapse_period(n * move.partial_variance, len(self.periods))
            # With many rows the other moves hardly shift the pair, so this one comes more often.
            self.periods[k] = round(period * 2 / 3) if n >= LARGE_TABLE else period
        else:
            move.draw(self.state, target, self.rng, tuning)

    def _keep(self) -> None:
        record = self.record if self.sweeps >= self.warmup else self.warmup_record
        record.sweeps += 1
        edges = self.state.edges.copy()
        if record.sweeps % record.draw_stride == 0:
            seen = observe(self.rows, edges, self.plan.tally, self.plan.products)
            record.add_draw(self.state.corr[self.triangle], edges, *seen)
        if record.sweeps % record.snapshot_stride == 0:
            record.add_snapshot(self.rows.holes(), edges)


def collapse_period(slowness: float, pairs: int) -> int:
    """The sweeps from one collapsed move of a pair to the next, or 0 for none.

    ``slowness`` is ``n·Var(artanh r)``. Moves 1 to 3 need two or three times that many sweeps
    for an independent draw of the partial correlation ``r``. Move 4 needs two or three steps,
    each of which costs a few sweeps, and every pair adds that cost to the same sweep.
    """
    worthwhile = WORTH_COLLAPSING * pairs**0.5
    if slowness < worthwhile:
        return 0
    return round((SHORT_PERIOD if slowness > 5 * worthwhile else LONG_PERIOD) * pairs**0.5)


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
