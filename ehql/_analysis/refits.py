"""Runs many fits of one table, in turn or on an executor, without raising their warnings."""

from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from ehql._errors import EhqlError, doubts_muted, sent_to_executor
from ehql._impute import impute
from ehql._results.imputation import Imputation
from ehql._sampler.progress import Progress
from ehql._threads import cancel_all

Outcome = Imputation | EhqlError


def refit_all(
    frame: pd.DataFrame, jobs: list[dict[str, Any]], executor: Executor | None, progress: Any
) -> list[Outcome | None]:
    """The outcome of `impute` with each job's keywords, or ``None`` if Ctrl-C came first.

    An error in the first job is raised: it is the reference, which must be possible.
    """
    outcomes: list[Outcome | None] = [None] * len(jobs)
    stream = _in_turn(frame, jobs, progress)
    if executor is not None:
        stream = _side_by_side(frame, jobs, executor, progress)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        stack.callback(stream.close)
        for k, outcome in stream:
            outcomes[k] = outcome
            if k == 0 and isinstance(outcome, EhqlError):
                raise outcome
            if interrupted(outcome):
                break
    if outcomes[0] is None:
        raise KeyboardInterrupt
    return outcomes


def interrupted(outcome: Outcome | None) -> bool:
    """Whether Ctrl-C came before this fit or during it."""
    if isinstance(outcome, Imputation):
        return outcome._account.ending == "interrupted"
    return outcome is None


def _in_turn(frame: pd.DataFrame, jobs: list[dict[str, Any]], progress: Any) -> Any:
    for k, job in enumerate(jobs):
        yield k, refit(frame, {**job, "progress": progress})


def _side_by_side(
    frame: pd.DataFrame, jobs: list[dict[str, Any]], executor: Executor, progress: Any
) -> Any:
    futures = [executor.submit(refit, frame, {**job, "progress": False}) for job in jobs]
    try:
        for done, future in enumerate(as_completed(futures), start=1):
            with sent_to_executor("A fit"):
                outcome = future.result()
            yield futures.index(future), outcome
            if callable(progress):
                progress(Progress("fits", done, len(jobs)))
    finally:
        cancel_all(futures, executor)


def refit(frame: pd.DataFrame, job: dict[str, Any]) -> Outcome:
    """One fit, less its draws: they are most of its size, and pooling needs none."""
    # A fit keeps its doubts, so the caller can raise them in one order whoever ran it.
    muted = doubts_muted.set(True)
    try:
        fit = impute(frame, **job)
    except EhqlError as error:
        return error
    finally:
        doubts_muted.reset(muted)
    names = ("triangles", "edges", "moments")
    fit._draws = replace(fit._draws, **{n: getattr(fit._draws, n)[:, :0].copy() for n in names})
    return fit
