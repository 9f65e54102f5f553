"""Sizes a run: warm up, sample until the monitored quantities have converged, or give up."""

from dataclasses import dataclass, replace
from typing import Any

from ehql._base.threads import single_threaded_blas
from ehql._fit import Diagnostics, RunRecord
from ehql._run.contract import Sampler
from ehql._run.options import Options
from ehql._run.progress import Reporter
from ehql._run.record import Record, Snapshot, Stack, spaced_snapshots, stack_draws
from ehql._run.verdict import LARGEST_RHAT, LEAST_ESS, Verdict, needed_ess, settled
from ehql._run.workers import Workers
from ehql._version import __version__
from ehql.interfaces import Progress

# In a large table the posterior is nearly normal and quick to tune for, and a look costs less than
# a sweep. Its warm-up and first look are this much shorter.
LARGE_TABLE_SHARE = 0.6
# A short run understates its ESS, so the next look comes at this share of the projected length.
EARLY_LOOK = 0.7
# Each look comes at least this many times as late as the last.
GROWTH = 1.2
# What a run may spend on quantities that it need not wait for: a second or so.
TOP_UP_COST = 1e9
# A given length from this one up has room for a trial, which shows whether to use a remedy.
TRIAL_FROM = 500
# A run also ends once it is this share of the way, and on course to need the cap this often.
EARLIEST, HOPELESS = 0.05, 1.5
# A table is large from this many rows on. In a smaller one a sweep is mostly Python, and threads
# would only fight over its lock.
LARGE_TABLE = 30_000


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run. ``ending`` is ``converged``, ``length``, ``cap`` or ``interrupted``."""

    draws: Stack
    snapshots: list[tuple[int, Snapshot]]
    verdict: Verdict
    warmup: int
    ending: str

    def record(self, options: Options, backend: str, seconds: float) -> RunRecord:
        return RunRecord(
            seed=options.seed,
            backend=backend,
            warmup=self.warmup,
            fixed_length=options.draws is not None,
            ending=self.ending,
            seconds=seconds,
            sources=tuple((chain, snapshot.sweep) for chain, snapshot in self.snapshots),
            version=__version__,
        )

    def diagnostics(self) -> Diagnostics:
        verdict = self.verdict
        return Diagnostics(
            verdict.table, tuple(q.kind for q in verdict.quantities), verdict.awaited
        )


def chains_at_once(rows: int, options: Options) -> int:
    small = rows < LARGE_TABLE and options.executor is None
    return 1 if small else min(options.threads, options.chains)


def first_warmup(usual: int, rows: int, options: Options) -> int:
    """The warm-up that chains start with. A long one that is given has a trial run inside it."""
    if options.warmup is None:
        return _shortened(usual, rows)
    return usual if options.warmup >= TRIAL_FROM else options.warmup


def _shortened(sweeps: float, rows: int) -> int:
    return round(sweeps * (LARGE_TABLE_SHARE if rows >= LARGE_TABLE else 1))


def run_chains(sampler: Sampler, workers: Workers, options: Options, report: Reporter) -> Run:
    """Run to the end, or to Ctrl-C, and then judge every quantity."""
    loop = _Loop(sampler, workers, options, report)
    with single_threaded_blas():
        try:
            run = loop.run()
        except KeyboardInterrupt:
            workers.close()
            run = loop.salvage()
        finally:
            workers.close()
        return replace(run, verdict=sampler.judge(run.draws, whole=True))


@dataclass
class _Loop:
    sampler: Sampler
    workers: Workers
    options: Options
    report: Reporter

    def run(self) -> Run:
        options, scale = self.options, needed_ess(self.options.m) / 100
        cap, look = round(scale * self.sampler.cap), self.sampler.first_look
        if options.warmup is not None and options.warmup >= TRIAL_FROM:
            rest = options.warmup - self.workers.chains[0].warmup
            self._advance(look, rest + (options.draws or look))
            self._warm_up_again(options.warmup, self._remedy(self._best(), look))
        elif options.warmup is None and (options.draws or 0) >= TRIAL_FROM:
            self._advance(look, options.draws or 0)
            self._try_remedy(self._best(), look)
        first = _shortened(look * scale, self.sampler.rows)
        length = expected = options.draws or first
        while True:
            self._advance(length, expected)
            run = self._best()
            if run.verdict.passes(options.m):
                return run if options.draws else self._top_up(run, length)
            if options.draws:
                return replace(run, ending="length")
            if options.warmup is None and self._try_remedy(run, length):
                length = expected = first
                continue
            projected = run.verdict.sweeps_needed(length, options.m)
            hopeless = length >= max(EARLIEST * cap, 2 * look) and projected > HOPELESS * cap
            if length >= cap or hopeless:
                return replace(run, ending="cap")
            expected = round(min(max(projected, GROWTH * length), cap))
            length = round(min(max(EARLY_LOOK * projected, GROWTH * length), 2 * length, cap))

    def _top_up(self, run: Run, length: int) -> Run:
        """Wait for the other quantities too, if that is cheap and at most doubles the run."""
        chains = self.workers.chains
        spare = min(TOP_UP_COST / len(chains) / self.sampler.sweep_cost, length)
        last, step = length + int(spare), max(int(spare) // 2, length // 5)
        while length + step <= last:
            table = self.sampler.judge(run.draws, whole=True).table
            # The least of many ESS is too low in a short run, and grows faster than its length.
            if settled(table) or 2 * table["ess"].min() * last < LEAST_ESS * length:
                break
            length += step
            self._advance(length, length)
            if (longer := self._best()).verdict.passes(self.options.m):
                run = longer
        return run

    def _remedy(self, run: Run, length: int) -> Any:
        chain, m = self.workers.chains[0], self.options.m
        left = (run.verdict.sweeps_needed(length, m) - length) * 100 / needed_ess(m)
        return self.sampler.remedy(chain, run.verdict.slow_columns(m), left)

    def _try_remedy(self, run: Run, length: int) -> bool:
        if remedy := self._remedy(run, length):
            self._warm_up_again(self.workers.chains[0].sweeps + self.sampler.remedy_warmup, remedy)
        return remedy is not None

    def _warm_up_again(self, warmup: int, remedy: Any) -> None:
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
        snapshots = spaced_snapshots(records, skip, self.options.m)
        verdict = self.sampler.judge(draws, whole=False)
        return Run(draws, snapshots, verdict, warmup + skip, "converged")
