"""From a table to a `Fit`: plan, sample, and gather the imputed cells."""

import time
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._base.spelling import spell
from ehql._base.threads import single_threaded_blas
from ehql._chained.planning.memory import check_memory
from ehql._chained.planning.plan import make_plan
from ehql._chained.posterior import ChainedFit, ChainedPosterior, Selection
from ehql._chained.sampling.monitor import Monitor, term_names
from ehql._chained.sampling.sampler import sample
from ehql._chained.selection.consistency import missed
from ehql._fit import Fit
from ehql._registry import usable_backend
from ehql._run.loop import Run
from ehql._run.options import Options
from ehql._run.progress import Reporter, announce, reporting
from ehql._run.warnings import convergence_warning
from ehql._table.request import Request
from ehql._table.variable import Variable, with_followers
from ehql.interfaces import Backend


class Chained:
    """One table's model. Building it makes every check that comes before sampling."""

    def __init__(
        self, frame: pd.DataFrame, request: Request, options: Options, backend: Any
    ) -> None:
        self.started = time.perf_counter()
        self.frame, self.request, self.options, self.given = frame, request, options, backend
        self.backend, self.backend_name = usable_backend(backend, _refuse_copula_only)
        with single_threaded_blas():
            self.plan = make_plan(frame, request, options.seed)
        check_memory(self.plan, options)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings so far. Those of the fit start with these."""
        return self.plan.warnings

    def fit(self, progress: bool | Reporter | None) -> ChainedFit:
        plan, loops = self.plan, None
        monitor = Monitor(plan)
        if plan.steps:
            tell = (lambda _: None) if progress is False else announce
            if (loops := self.backend.regressions(tell)) is None:
                raise _copula_only(self.backend_name)
        with reporting(progress) as report:
            run, model = sample(plan, monitor, loops, self.options, report)
        numbers = [with_followers(plan.variables, s.state[0], None) for _, s in run.snapshots]
        selections = {
            tilt.codec.name: Selection(
                terms=tuple(term_names(tilt)),
                edges=tilt.numbers[:-1] if tilt.transform is None else tilt.transform.edges[1:-1],
                shares=shares,
            )
            for tilt, shares in zip(monitor.tilts, run.draws.parts[1:-1], strict=True)
        }
        return Fit(
            data=self.frame,
            variables=plan.variables,
            cells={
                v.name: self._cells(v, np.concatenate([each[v.name] for each in numbers]))
                for v in plan.variables
                if len(v.holes)
            },
            aux=dict(self.request.aux),
            carried=plan.carried,
            warnings=(*plan.warnings, *self._run_warnings(run, monitor, numbers)),
            run=run.record(self.options, self.backend_name, time.perf_counter() - self.started),
            diagnostics=run.diagnostics(),
            posterior=ChainedPosterior(
                run.draws.sweeps,
                run.draws.parts[0],
                selections,
                plan.frame.clusters.constant,
                model,
                self.given,
            ),
            structure=self.request.structure,
        )

    def _cells(self, variable: Variable, numbers: Floats) -> pd.Series:
        """A cell that does not apply is missing in the way that the data's own are."""
        if not (absent := np.isnan(numbers)).any():
            return variable.codec.values(numbers)
        column = self.frame.iloc[:, list(self.frame.columns).index(variable.name)]
        parts = [column.iloc[variable.holes[:1]], variable.codec.values(numbers[~absent])]
        joined = pd.concat([part for part in parts if len(part)], ignore_index=True)
        return joined.take(np.where(absent, 0, np.cumsum(~absent))).reset_index(drop=True)

    def _run_warnings(
        self, run: Run, monitor: Monitor, numbers: list[dict[Hashable, Floats]]
    ) -> Iterator[str]:
        if run.ending != "converged":
            yield convergence_warning(run, self.options, self.request)
        yield from monitor.stall_warnings(run.draws)
        study = self.plan.study
        for tilt in monitor.tilts:
            needed = {
                tilt.codec.name,
                *(n for g in tilt.groups if g.where for n in g.where.columns),
            }
            yield from missed(tilt, study, (self._table(needed, cells) for cells in numbers))

    def _table(self, names: set[Hashable], cells: dict[Hashable, Floats]) -> dict[Hashable, Floats]:
        table = {name: self.plan.study.numbers[name].copy() for name in names}
        for variable in self.plan.variables:
            if variable.name in names and len(variable.holes):
                table[variable.name][variable.holes] = cells[variable.name]
        return table


def _refuse_copula_only(backend: Backend, name: str) -> None:
    if type(backend).regressions is Backend.regressions:
        raise _copula_only(name)


def _copula_only(backend: str) -> EhqlError:
    return EhqlError(
        f"The backend {backend!r} runs only the copula, and not the chained model. "
        f"Use {spell('backend', 'numba')}, or {spell('model', 'copula')}."
    )
