"""Running side by side: the limit on BLAS threads, and cancelling jobs."""

import functools
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits: list = []


def cancel_all(futures: Iterable[Future], executor: Executor) -> None:
    """Cancel the jobs that have not started.

    On Python 3.11.2, Debian 12's, a process pool never shuts down if its last jobs were
    cancelled. So one that does nothing goes after them.
    """
    cancelled = [future for future in futures if future.cancel()]
    if cancelled and isinstance(executor, ProcessPoolExecutor):
        with suppress(RuntimeError):  # The pool is broken, or already shutting down.
            executor.submit(int)


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS threads only slow such small matrices, and could change the rounding.

    The limit is the whole process's, so the first thread in sets it and the last out lifts it.
    """
    with _lock:
        if _limits:
            _limits.append(_limits[0])
        else:
            _limits.append(_controller().limit(limits=1, user_api="blas"))
            _hand_over()
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()
                _hand_over()


def _hand_over() -> None:
    """threadpoolctl 3.8 ignores other threads until the one that set a limit has left a block."""
    with _controller().limit():
        pass
