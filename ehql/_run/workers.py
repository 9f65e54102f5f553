"""Runs chains side by side, on threads or on the caller's executor."""

import sys
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Executor, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Generic, TypeVar

from ehql._base.errors import sent_to_executor
from ehql._base.threads import cancel_all, single_threaded_blas
from ehql._run.contract import MarkovChain

# Cells drawn between two meetings of the chains. An executor may have to ship every chain at a
# meeting, and an interrupt loses the work since the last one.
CELLS_A_ROUND = {"threads": 200_000_000, "executor": 2_000_000_000}
SWEEPS_A_ROUND = {"threads": 100, "executor": 2000}


C = TypeVar("C", bound=MarkovChain)


def advance(chain: C, until: int) -> C:
    with single_threaded_blas():
        chain.advance(until)
    return chain


class Workers(Generic[C]):
    """Holds the chains, and brings them all to the same sweep."""

    def __init__(self, chains: list[C], threads: int, executor: Executor | None) -> None:
        self.chains, self.own = chains, executor is None
        self.executor = executor or ThreadPoolExecutor(threads, thread_name_prefix="ehql")
        self.futures: list[Future[C]] = []
        kind = "threads" if self.own else "executor"
        cells = chains[0].cells
        self.round = min(max(CELLS_A_ROUND[kind] // cells, 4), SWEEPS_A_ROUND[kind])
        if self.own and threads >= len(chains):
            # Chains meet so that none lags far behind at an interrupt, which these cannot.
            self.round = sys.maxsize
        if self.own:
            # Any compiling happens here, on the thread that Ctrl-C can reach.
            for chain in chains:
                chain.start()

    def advance(self, until: int, tick: Callable[[], None]) -> None:
        while (done := self.chains[0].sweeps) < until:
            # Early rounds on an executor are short, so that an interrupt has something to keep.
            stop = min(until, done + (self.round if self.own else min(self.round, done + 50)))
            self.futures = [self._submit(chain, stop) for chain in self.chains]
            with sent_to_executor("A chain"):
                while (waited := wait(self.futures, 0.1, FIRST_EXCEPTION)).not_done:
                    for future in waited.done:
                        future.result()
                    tick()
                self.chains = [future.result() for future in self.futures]
            tick()

    def _submit(self, chain: C, stop: int) -> Future[C]:
        if not self.own:
            return self.executor.submit(advance, chain, stop)
        # The caller's context holds the syntax of messages, and the GPU that the chains began on.
        return self.executor.submit(copy_context().run, advance, chain, stop)

    def close(self) -> None:
        """Stop after the sweep under way. A chain in another process keeps its last report."""
        for chain in self.chains:
            chain.stopped = True
        cancel_all(self.futures, self.executor)
        if self.own:
            self.executor.shutdown()
        elif isinstance(self.executor, ThreadPoolExecutor):
            wait([future for future in self.futures if not future.cancelled()])
        for chain in self.chains:
            chain.close()
