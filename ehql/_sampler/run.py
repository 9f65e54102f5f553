"""Sizes a run: warm up, sample until the monitored quantities have converged, or give up."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ehql._sampler.chain import Chain
from ehql._sampler.correlation import FEW_ROWS_A_LATENT
from ehql._sampler.monitor import LARGEST_RHAT, LEAST_ESS, Monitor, Verdict, needed_ess, settled
from ehql._sampler.plan import edge_width, make_plan
from ehql._sampler.progress import Progress, Reporter
from ehql._sampler.record import Draws, Record, Snapshot, spaced_snapshots, stack_draws
from ehql._sampler.remedy import WARMUP as REMEDY_WARMUP
from ehql._sampler.remedy import Remedy, choose_remedy, sweep_cost
from ehql._sampler.workers import Workers
from ehql._table.model import Model
from ehql._threads import single_threaded_blas
from ehql.interfaces import Backend, Prior

WARMUP = 100
FIRST_LOOK = 150
# Each look comes at least this many times as late as the last.
GROWTH = 1.2
# What a run may spend on the correlations unasked: a second or so, as `sweep_cost` counts.
TOP_UP_COST = 1e9
# A given length from this one up has room for a trial, which shows whether to use a remedy.
TRIAL_FROM = 500
# The cap on a chain's sweeps after warm-up, for each 100 of the effective sample size needed.
# With few rows a sweep updates C row by row, which is far slower. Beyond WIDE latents its cost
# grows as their cube, and the cap falls in step unless the user asks to wait for the correlations.
CAP, LEAST_CAP, WIDE = 20_000, 1_500, 50
# A run also ends once it is this share of the way, and on course to need the cap this often.
EARLIEST, HOPELESS = 0.05, 1.5
FEWEST_ROWS_FOR_THREADS = 30_000
DRAW_BYTES = 128_000_000


@dataclass(frozen=True)
class Options:
    """The arguments of `impute` that shape the run. ``None`` leaves a length to the run."""

    m: int
    seed: int
    chains: int
    warmup: int | None
    draws: int | None
    threads: int
    executor: Executor | None
    until: str


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run. ``ending`` is ``converged``, ``length``, ``cap`` or ``interrupted``."""

    draws: Draws
    snapshots: list[tuple[int, Snapshot]]
    verdict: Verdict
    warmup: int
    ending: str
    collapsed: list[int]


def draws_kept(model: Model, options: Options) -> tuple[int, int]:
    """The most draws that a chain stores before it thins them, and the bytes of one."""
    d = len(model.labels)
    size = 8 * (d * (d - 1) // 2 + d * edge_width(model) + 2 * len(model.incomplete))
    # The cross-products, in single precision.
    size += 4 * d * sum(len(variable.latents) for variable in model.incomplete)
    most = max(DRAW_BYTES // (options.chains * max(size, 1)), 4 * needed_ess(options.m))
    return options.draws or most, size


def sample(model: Model, prior: Prior, backend: Backend, options: Options, report: Reporter) -> Run:
    if not model.labels:
        return _nothing_to_sample(options)
    # On a small table a sweep is mostly Python, and threads would only fight over its lock.
    small = model.layout.bins.shape[1] < FEWEST_ROWS_FOR_THREADS and options.executor is None
    side_by_side = 1 if small else min(options.threads, options.chains)
    plan = make_plan(
        model,
        prior,
        backend,
        threads=math.ceil(options.threads / side_by_side),
        snapshots=math.ceil(options.m / options.chains),
        most_draws=draws_kept(model, options)[0],
        until=options.until,
    )
    warmup = WARMUP if options.warmup is None or options.warmup >= TRIAL_FROM else options.warmup
    chains = [Chain(plan, index, options.seed, warmup) for index in range(options.chains)]
    workers = Workers(chains, side_by_side, options.executor)
    with single_threaded_blas():
        monitor = Monitor(model, plan.crossings, chains[0].own_sampler is None, options.until)
        sizer = _Sizer(monitor, workers, options, report)
        try:
            return sizer.finish(sizer.run())
        except KeyboardInterrupt:
            workers.close()
            return sizer.finish(sizer.salvage())
        finally:
            workers.close()


@dataclass
class _Sizer:
    monitor: Monitor
    workers: Workers
    options: Options
    report: Reporter

    def run(self) -> Run:
        options, scale = self.options, needed_ess(self.options.m) / 100
        cap = round(scale * _cap(self.monitor.model, options.until))
        if options.warmup is not None and options.warmup >= TRIAL_FROM:
            self._advance(FIRST_LOOK, options.warmup - WARMUP + (options.draws or FIRST_LOOK))
            self._warm_up_again(options.warmup, self._remedy(self._best(), FIRST_LOOK))
        elif options.warmup is None and (options.draws or 0) >= TRIAL_FROM:
            self._advance(FIRST_LOOK, options.draws or 0)
            self._try_remedy(self._best(), FIRST_LOOK)
        length = expected = options.draws or round(FIRST_LOOK * scale)
        while True:
            self._advance(length, expected)
            run = self._best()
            if run.verdict.passes(options.m):
                return run if options.draws else self._top_up(run, length)
            if options.draws:
                return replace(run, ending="length")
            if options.warmup is None and self._try_remedy(run, length):
                length = expected = round(FIRST_LOOK * scale)
                continue
            projected = run.verdict.sweeps_needed(length, options.m)
            if length >= cap or (
                length >= max(EARLIEST * cap, 2 * FIRST_LOOK) and projected > HOPELESS * cap
            ):
                return replace(run, ending="cap")
            # A short run understates its ESS, so the next look comes before the projected end.
            expected = round(min(max(projected, GROWTH * length), cap))
            length = round(min(max(0.7 * projected, GROWTH * length), 2 * length, cap))

    def _top_up(self, run: Run, length: int) -> Run:
        """Wait for the correlations too, if that is cheap and at most doubles the run."""
        chains = self.workers.chains
        spare = min(TOP_UP_COST / len(chains) / sweep_cost(self.monitor.model), length)
        last, step = length + int(spare), max(int(spare) // 2, length // 5)
        while length + step <= last:
            table = self.monitor.judge(run.draws).table
            # The least of many ESS is too low in a short run, and grows faster than its length.
            if settled(table) or 2 * table["ess"].min() * last < LEAST_ESS * length:
                break
            length += step
            self._advance(length, length)
            if (longer := self._best()).verdict.passes(self.options.m):
                run = longer
        return run

    def _remedy(self, run: Run, length: int) -> Remedy | None:
        chain, m = self.workers.chains[0], self.options.m
        if chain.sequential or chain.own_sampler:
            return None
        left = (run.verdict.sweeps_needed(length, m) - length) * 100 / needed_ess(m)
        return choose_remedy(self.monitor.model, run.verdict.slow_columns(m), left)

    def _try_remedy(self, run: Run, length: int) -> bool:
        if remedy := self._remedy(run, length):
            self._warm_up_again(self.workers.chains[0].sweeps + REMEDY_WARMUP, remedy)
        return remedy is not None

    def _warm_up_again(self, warmup: int, remedy: Remedy | None) -> None:
        for chain in self.workers.chains:
            chain.warm_up_again(warmup, remedy)

    def salvage(self) -> Run:
        """What an interrupted run has. If that is nothing, the interrupt goes on."""
        chains = self.workers.chains
        records, warmup = [chain.record for chain in chains], chains[0].warmup
        if warmup and max(record.sweeps for record in records) < self.options.m:
            records, warmup = [chain.warmup_record for chain in chains], 0
        # Chains that take turns on a thread may be far apart, and a laggard only loses draws.
        lead = max(record.sweeps for record in records)
        if not lead:
            raise KeyboardInterrupt
        records = [record for record in records if 2 * record.sweeps > lead]
        skip = 0 if warmup else lead // 4
        if len(spaced_snapshots(records, skip, self.options.m)) < self.options.m:
            skip = 0
        return replace(self._collect(records, warmup, skip), ending="interrupted")

    def finish(self, run: Run) -> Run:
        """Judge all the quantities, and let go of the draws that served only that."""
        verdict = self.monitor.judge(run.draws)
        return replace(run, verdict=verdict, draws=replace(run.draws, crossings=None))

    def _advance(self, length: int, expected: int) -> None:
        warmup = self.workers.chains[0].warmup

        def tick() -> None:
            sweeps = [chain.sweeps for chain in self.workers.chains]
            stage = "warm-up" if min(sweeps) < warmup else "sampling"
            self.report(Progress(stage, sum(sweeps), len(sweeps) * (warmup + expected)))

        self.workers.advance(warmup + length, tick)

    def _best(self) -> Run:
        """All the draws, unless they drift: then the first half was still warm-up."""
        chains, options = self.workers.chains, self.options
        records = [chain.record for chain in chains]
        whole = self._collect(records, chains[0].warmup, 0)
        given = options.warmup is not None or options.draws is not None
        if given or whole.verdict.rhat < LARGEST_RHAT:
            return whole
        late = self._collect(records, chains[0].warmup, records[0].sweeps // 2)
        return late if late.verdict.ess > whole.verdict.ess else whole

    def _collect(self, records: list[Record], warmup: int, skip: int) -> Run:
        draws = stack_draws(records, skip)
        collapsed = {
            move.pair[0]
            for chain in self.workers.chains
            for move, period in zip(chain.collapsed, chain.periods, strict=True)
            if period
        }
        snapshots = spaced_snapshots(records, skip, self.options.m)
        verdict = self.monitor.judge(draws, whole=False)
        return Run(draws, snapshots, verdict, warmup + skip, "converged", sorted(collapsed))


def _cap(model: Model, until: str) -> float:
    d, n = model.layout.bins.shape
    if n < FEW_ROWS_A_LATENT * d:
        return LEAST_CAP
    return CAP if until == "correlations" or d <= WIDE else max(CAP * (WIDE / d) ** 3, LEAST_CAP)


def _nothing_to_sample(options: Options) -> Run:
    """A table of constants has no latents."""
    shape = (options.chains, options.draws or 1)
    empty = (np.empty((*shape, *rest)) for rest in ((0,), (0, 0), (2, 0)))
    draws = Draws(np.arange(shape[1]) + 1, *empty)
    table = pd.DataFrame(columns=["mean", "sd", "rhat", "ess"], dtype=float)
    verdict = Verdict(table, [], np.empty(0, dtype=bool), np.inf)
    snapshots = [(0, Snapshot(1, [], draws.edges[0, 0]))] * options.m
    return Run(draws, snapshots, verdict, 0, "converged", [])
