"""Sizes a run: warm up, sample until the monitored quantities have converged, or give up."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ehql._sampler.chain import Chain
from ehql._sampler.correlation import FEW_ROWS_A_LATENT
from ehql._sampler.monitor import LARGEST_RHAT, Monitor, Verdict, needed_ess
from ehql._sampler.plan import edge_width, make_plan
from ehql._sampler.progress import Progress, Reporter
from ehql._sampler.record import Draws, Record, Snapshot, spaced_snapshots, stack_draws
from ehql._sampler.workers import Workers
from ehql._table.model import Model
from ehql._threads import single_threaded_blas
from ehql.interfaces import Backend, Prior

WARMUP = 100
FIRST_LOOK = 300
# The cap on a chain's sweeps after warm-up, for each 100 of the effective sample size needed.
# With few rows a sweep updates C row by row, which is far slower.
CAP, CAP_WITH_FEW_ROWS = 20_000, 1_500
# A run also ends once it is a tenth of the way, and on course to need the cap this often.
HOPELESS = 4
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
    )
    warmup = WARMUP if options.warmup is None else options.warmup
    chains = [Chain(plan, index, options.seed, warmup) for index in range(options.chains)]
    workers = Workers(chains, side_by_side, options.executor)
    with single_threaded_blas():
        sizer = _Sizer(
            Monitor(model, nested=chains[0].own_sampler is None), workers, options, report
        )
        try:
            return sizer.run()
        except KeyboardInterrupt:
            workers.close()
            return sizer.salvage()
        finally:
            workers.close()


@dataclass
class _Sizer:
    monitor: Monitor
    workers: Workers
    options: Options
    report: Reporter

    def run(self) -> Run:
        options, plan = self.options, self.workers.chains[0].plan
        d, n = plan.layout.bins.shape
        needed = needed_ess(options.m)
        cap = (CAP_WITH_FEW_ROWS if n < FEW_ROWS_A_LATENT * d else CAP) * needed // 100
        length = expected = options.draws or FIRST_LOOK * needed // 100
        while True:
            self._advance(length, expected)
            run = self._best()
            if run.verdict.passes(options.m):
                return run
            if options.draws:
                return replace(run, ending="length")
            projected = length * needed / max(run.verdict.ess, 1)
            if length >= cap or (length >= cap / 10 and projected > HOPELESS * cap):
                return replace(run, ending="cap")
            # A short run understates its ESS, so the next look comes before the projected end.
            expected = round(min(max(projected, 1.1 * length), cap))
            length = round(min(max(0.7 * projected, 1.1 * length), 2 * length, cap))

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
        verdict = self.monitor.judge(draws)
        return Run(draws, snapshots, verdict, warmup + skip, "converged", sorted(collapsed))


def _nothing_to_sample(options: Options) -> Run:
    """A table of constants has no latents."""
    shape = (options.chains, options.draws or 1)
    empty = (np.empty((*shape, *rest)) for rest in ((0,), (0, 0), (2, 0)))
    draws = Draws(np.arange(shape[1]) + 1, *empty)
    verdict = Verdict(pd.DataFrame(columns=["mean", "sd", "rhat", "ess"], dtype=float), 1.0, np.inf)
    snapshots = [(0, Snapshot(1, [], draws.edges[0, 0]))] * options.m
    return Run(draws, snapshots, verdict, 0, "converged", [])
