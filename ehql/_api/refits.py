"""Runs many fits of one table, in turn or on an executor, without raising their warnings."""

from collections.abc import Hashable, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from ehql._analysis.sensitivity.grid import bounds_only
from ehql._api.fitting import fit_table
from ehql._base.errors import EhqlError, sent_to_executor, warnings_muted
from ehql._base.threads import cancel_all
from ehql._fit import Fit
from ehql._outside.auxiliary import Aux
from ehql.interfaces import Progress

Outcome = Fit | EhqlError


def refit_all(
    frame: pd.DataFrame, jobs: list[dict[str, Any]], executor: Executor | None, progress: Any
) -> list[Outcome | None]:
    """The outcome of `impute` with each job's keywords, or ``None`` if Ctrl-C came first.

    An error in the first job is raised: it is the reference, which must be possible. It alone
    keeps its posterior.
    """
    outcomes: list[Outcome | None] = [None] * len(jobs)
    jobs = [{**jobs[0], "whole": True}, *jobs[1:]]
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
    if isinstance(outcome, Fit):
        return outcome.interrupted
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
    """One fit, less its posterior unless the job says ``whole``: that is most of its size."""
    # A fit keeps its warnings, so the caller can raise them in one order whoever ran it.
    muted = warnings_muted.set(True)
    try:
        fit = fit_table(frame, **{name: x for name, x in job.items() if name != "whole"})
        return fit if job.get("whole") else replace(fit, posterior=None)
    except EhqlError as error:
        return error
    finally:
        warnings_muted.reset(muted)


def options_under_mar(
    frame: pd.DataFrame, known: dict[Hashable, tuple[Aux, ...]], options: dict[str, Any]
) -> dict[str, Any]:
    """No column has an indicator, and an incomplete one keeps only its bounds."""
    incomplete = [name for name, cells in frame.items() if name in known and cells.isna().any()]
    aux = {
        name: [bounds_only(x) if name in incomplete else x for x in each]
        for name, each in known.items()
    }
    marginal = options.get("marginal", "ehql")
    # A distribution that is no longer known cannot serve as a margin.
    lost = [name for name in incomplete if any(x.distribution is not None for x in known[name])]
    if isinstance(marginal, Mapping):
        marginal = {name: spec for name, spec in marginal.items() if name not in lost}
    elif marginal == "known":
        marginal = "ehql"
    return {**options, "aux": aux, "mnar": [], "marginal": marginal}
