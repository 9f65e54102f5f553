"""From a table to a `Fit`: encode, sample, and decode."""

import time
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.spelling import named, spell
from ehql._base.threads import single_threaded_blas
from ehql._copula.choices import Choices
from ehql._copula.encoding.model import Model, encode
from ehql._copula.encoding.variable import decode_all
from ehql._copula.posterior.draws import CopulaFit, Draws, Posterior
from ehql._copula.posterior.factors import factor_warnings
from ehql._copula.refine import Refiner
from ehql._copula.sampling.memory import check_memory
from ehql._copula.sampling.sampler import sample
from ehql._fit import Fit
from ehql._registry import Choice, build, usable_backend
from ehql._run.loop import Run
from ehql._run.options import Options
from ehql._run.progress import Reporter, announce, reporting
from ehql._run.warnings import convergence_warning
from ehql._table.codec import as_numbers
from ehql._table.request import Request
from ehql._table.variable import with_followers
from ehql.interfaces import Prior

DEFAULT_PRIOR = "wishart"


class Copula:
    """One table's model. Building it makes every check that comes before sampling."""

    def __init__(
        self,
        frame: pd.DataFrame,
        request: Request,
        options: Options,
        choices: Choices,
        prior: Any,
        backend: Any,
    ) -> None:
        self.started = time.perf_counter()
        request = replace(request, ordered={"marginal": choices.marginals})
        self.frame, self.request, self.options, self.choices = frame, request, options, choices
        prior = DEFAULT_PRIOR if prior is None else prior
        unbound: Prior = build("prior", prior)
        self.backend, self.backend_name = usable_backend(backend)
        self.model = encode(frame, request, choices)
        self.prior, self.prior_choice = unbound.bind(self.model.labels), Choice.of(prior)
        check_memory(self.model, options)
        self.backend.check(self.model.layout, options.chains)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings so far. Those of the fit start with these."""
        return self.model.warnings

    def fit(self, progress: bool | Reporter | None) -> CopulaFit:
        model, options, until = self.model, self.options, self.choices.until
        if model.labels:
            self.backend.prepare(lambda news: None if progress is False else announce(news))
        with reporting(progress) as report:
            run, collapsed = sample(model, self.prior, self.backend, until, options, report)
        draws = Draws(run.draws.sweeps, *run.draws.parts[:3])
        cells = _cells(self.frame, model, run, options.seed)
        fit = Fit(
            data=self.frame,
            variables=model.variables,
            cells=cells,
            aux=dict(self.request.aux),
            carried=model.carried,
            warnings=(*model.warnings, *self._run_warnings(run, draws)),
            run=run.record(options, self.backend_name, time.perf_counter() - self.started),
            diagnostics=run.diagnostics(),
            posterior=Posterior(
                draws, self.prior_choice, until, tuple(model.labels[j] for j in collapsed)
            ),
        )
        own_sampler = type(self.prior).sampler is not Prior.sampler
        return replace(fit, warnings=(*fit.warnings, *factor_warnings(fit, own_sampler)))

    def _run_warnings(self, run: Run, draws: Draws) -> Iterator[str]:
        if run.ending != "converged":
            unstick = f"Use another prior, such as {spell('prior', DEFAULT_PRIOR)}"
            if self.prior_choice.name == DEFAULT_PRIOR:
                unstick = f"Name any columns that others determine in {named('exclude')}"
            yield convergence_warning(run, self.options, self.request, unstick)
        may_warn = len(self.model.labels) > 1 and type(self.prior).doubt is not Prior.doubt
        if may_warn and (conflict := self.prior.doubt(draws.mean(), draws.sd())):
            yield conflict


def _cells(frame: pd.DataFrame, model: Model, run: Run, seed: int) -> dict[Hashable, pd.Series]:
    """Each incomplete column's imputed values, one imputation after another."""
    names = [variable.name for variable in model.incomplete]
    states = [snapshot.state for _, snapshot in run.snapshots]
    sampled = [
        decode_all(model.variables, dict(zip(names, holes, strict=True)), edges)
        for holes, edges in states
    ]
    if model.near_copies:
        columns = dict(frame.items())
        given = {v.name: as_numbers(v.codec, columns[v.name]) for v in model.variables if v.latents}
        informed = [v.name for v in model.variables if v.near_copies and model.informed(v)]
        refine = Refiner(model.variables, model.near_copies, informed, given, len(frame))
        rng = np.random.default_rng([seed, 2, 2])
        with single_threaded_blas():
            for cells, (_, edges) in zip(sampled, states, strict=True):
                refine(cells, edges, rng)
    numbers = [with_followers(model.variables, cells, None) for cells in sampled]
    return {
        variable.name: variable.codec.values(np.concatenate([n[variable.name] for n in numbers]))
        for variable in model.variables
        if len(variable.holes)
    }
