"""Hands the chained model's chains to the run loop."""

import math
from collections.abc import Hashable
from contextlib import closing
from dataclasses import replace

import numpy as np

from ehql._base.threads import single_threaded_blas
from ehql._chained.design.table import Table
from ehql._chained.planning.plan import Plan
from ehql._chained.sampling.chain import PILOT_SWEEPS, Chain, Shared
from ehql._chained.sampling.monitor import Monitor
from ehql._chained.spec import TableModel
from ehql._run.loop import Run, chains_at_once, first_warmup, run_chains
from ehql._run.options import Options
from ehql._run.progress import Reporter
from ehql._run.record import Snapshot, Stack
from ehql._run.verdict import Verdict, needed_ess
from ehql._run.workers import Workers
from ehql.interfaces import Progress, Regressions

# The regressions come from the pilot. A table that needs longer has its first draws counted too.
WARMUP = 6
# Two chains of this many independent draws usually show an ESS of 100.
FIRST_LOOK = 90
CAP = 3000


class ChainedSampler:
    """The `Sampler` of a plan. It awaits all that it watches, and has no remedy."""

    cap: float = CAP
    first_look, remedy_warmup, sweep_cost = FIRST_LOOK, 0, math.inf

    def __init__(self, plan: Plan, monitor: Monitor) -> None:
        self.rows, self.monitor = plan.frame.rows, monitor

    def judge(self, stack: Stack, whole: bool) -> Verdict:
        return self.monitor.judge(stack)

    def remedy(self, chain: Chain, slow: list[Hashable], sweeps_left: float) -> None:
        return None


def sample(
    plan: Plan, monitor: Monitor, loops: Regressions | None, options: Options, report: Reporter
) -> tuple[Run, TableModel]:
    if loops is None:
        return _nothing_to_sample(plan, monitor, options), plan.model
    at_once = chains_at_once(plan.frame.rows, options)
    shared = Shared(
        plan,
        monitor,
        loops,
        options.seed,
        threads=math.ceil(options.threads / at_once),
        snapshots=math.ceil(options.m / options.chains),
        most_draws=options.draws or 20 * needed_ess(options.m),
    )
    warmup = first_warmup(WARMUP, 0, options)
    pilot = _run_pilot(
        replace(shared, threads=options.threads),
        options.chains * (warmup + (options.draws or FIRST_LOOK)),
        report,
    )
    workers = Workers(
        [Chain(shared, k, warmup, pilot) for k in range(options.chains)], at_once, options.executor
    )
    return run_chains(ChainedSampler(plan, monitor), workers, options, report), pilot.model()


def _run_pilot(shared: Shared, expected: int, report: Reporter) -> Chain:
    pilot = Chain(shared, 0, PILOT_SWEEPS, None)
    with single_threaded_blas(), closing(pilot):
        for sweep in range(PILOT_SWEEPS):
            report(Progress("warm-up", 0, expected))
            pilot.advance(sweep + 1)
    return pilot


def _nothing_to_sample(plan: Plan, monitor: Monitor, options: Options) -> Run:
    """Formulas and clusters may still fill some cells."""
    table, length = Table(plan.frame, plan.start), options.draws or 2
    parts = [np.tile(x, (options.chains, length, 1)) for x in monitor.observe(table, {}, {})]
    draws = Stack(np.arange(length) + 1, parts)
    cells = {v.name: table.numbers[v.name][v.holes] for v in monitor.filled}
    snapshots = [(0, Snapshot(1, (cells,)))] * options.m
    return Run(draws, snapshots, monitor.judge(draws), 0, "converged")
