"""The entry point: check the arguments, encode, sample, and decode."""

import secrets
import time
from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ehql._arguments import check_executor, whole_number
from ehql._auxiliary import Aux
from ehql._errors import EhqlError, raise_doubts
from ehql._registry import build, describe, usable_backend
from ehql._results.account import Account
from ehql._results.factors import factor_doubts
from ehql._results.imputation import Imputation
from ehql._results.posterior import as_numbers
from ehql._results.verdicts import convergence_doubt
from ehql._sampler.memory import check_memory
from ehql._sampler.monitor import UNTIL
from ehql._sampler.progress import Reporter, announce, reporting
from ehql._sampler.refine import Refiner
from ehql._sampler.run import Options, Run, sample
from ehql._table.frame import as_frame
from ehql._table.model import Model, encode
from ehql._table.request import make_request
from ehql._table.variable import decode_all, with_followers
from ehql._threads import available_cores, single_threaded_blas
from ehql._version import __version__
from ehql.interfaces import Backend, MarginalEstimator, Prior


def impute(
    data: Any,
    aux: Mapping[Any, Aux | Mapping[str, Any]] | None = None,
    *,
    mnar: Hashable | Iterable[Hashable] | None = None,
    types: Mapping[Any, str] | None = None,
    exclude: Hashable | Iterable[Hashable] | None = None,
    m: int = 20,
    seed: int | None = None,
    prior: str | Mapping[str, Any] | Prior = "wishart",
    marginal: str | MarginalEstimator | Mapping[Any, Any] = "ehql",
    unordered: str = "auto",
    backend: str | Backend = "auto",
    until: str = "imputations",
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | Reporter | None = None,
) -> Imputation:
    """Impute a table ``m`` times, using what is known of its columns' true distributions.

    The model is the Gaussian copula of Feldman, Reiter and Kowal, over the columns and the
    missingness indicators of the nonignorable ones.

    Parameters
    ----------
    data
        A data frame or a 2-D array. It is not modified.
    aux
        An `Aux`, or a dict with its keys, for each column that something is known about.
    mnar
        The columns that get a missingness indicator. By default, each incomplete column whose
        `Aux` says more than its bounds. The others are taken to be missing at random.
    types
        Overrides of the inferred ``continuous``, ``integer``, ``binary``, ``ordinal`` or
        ``categorical``, by column.
    exclude
        Columns to carry through untouched.
    m
        The number of completed tables.
    seed
        Without one, a seed is drawn and recorded in the result.
    prior
        The prior on the latent correlation: a name, a dict of ``name`` and options, or a
        `Prior`.
    marginal
        The marginal estimator: a name, a dict of ``name`` and options, or a
        `MarginalEstimator`; or a dict by column of any of those.
    unordered
        How unordered factors become latents: ``"nested"`` probits, ``"contrasts"``, or the
        paper's diagonal ``"orthant"``. ``"auto"`` is nested, but for a factor with seven or more
        levels, or a rare one.
    backend
        ``"auto"`` (Numba), ``"numpy"``, ``"numba"``, ``"cupy"``, a plugin's name or a `Backend`.
    until
        What must converge before the run stops: all that the ``"imputations"`` depend on, or
        every one of the identified ``"correlations"`` too.
    chains, warmup, draws
        By default two chains run until they have converged or reach a cap. Given numbers are
        kept exactly. ``warmup`` and ``draws`` count the sweeps of each chain.
    threads
        The cores to use, by default all. The result does not depend on it.
    executor
        Runs the chains. The result does not depend on it.
    progress
        Whether to show a bar, by default in a terminal or notebook. A function is called
        instead, with an object that has ``stage``, ``done`` and ``expected``. Unless it is
        false, a run that must first compile says so on standard error.

    Returns
    -------
    Imputation
        Also after Ctrl-C, or at the cap, but then with a warning and ``converged`` false.
    """
    started = time.perf_counter()
    frame = as_frame(data)
    options = _options(m, seed, chains, warmup, draws, threads, executor, until)
    request = make_request(
        frame, aux, mnar=mnar, types=types, exclude=exclude, marginal=marginal, unordered=unordered
    )
    chosen_prior: Prior = build("prior", prior)
    chosen_backend, backend_name = usable_backend(backend)

    model = encode(frame, request)
    chosen_prior = chosen_prior.bind(model.labels)
    check_memory(model, options)
    chosen_backend.check(model.layout, options.chains)
    raise_doubts(model.doubts)
    if model.labels:
        chosen_backend.prepare(lambda news: None if progress is False else announce(news))
    with reporting(progress) as report:
        run = sample(model, chosen_prior, chosen_backend, options, report)

    late_doubts = [] if run.ending == "converged" else [convergence_doubt(run, options, request)]
    if len(model.labels) > 1 and (conflict := chosen_prior.doubt(*run.draws.mean_and_sd())):
        late_doubts.append(conflict)
    cells = _cells(frame, model, run, options.seed)
    account = Account(
        seed=options.seed,
        prior=describe(prior),
        backend=backend_name,
        warmup=run.warmup,
        ending=run.ending,
        seconds=time.perf_counter() - started,
        collapsed=tuple(model.labels[j] for j in run.collapsed),
        sources=tuple((chain, snapshot.sweep) for chain, snapshot in run.snapshots),
        aux=dict(request.aux),
        carried=model.carried,
        doubts=(),
        version=__version__,
        until=options.until,
        fixed_length=options.draws is not None,
        awaited=run.verdict.awaited,
    )
    fit = Imputation(frame, model.variables, cells, run.draws, run.verdict.table, account)
    late_doubts += factor_doubts(fit, type(chosen_prior).sampler is not Prior.sampler)
    fit._account = replace(account, doubts=(*model.doubts, *late_doubts))
    raise_doubts(late_doubts)
    return fit


def _options(
    m: Any, seed: Any, chains: Any, warmup: Any, draws: Any, threads: Any, executor: Any, until: Any
) -> Options:
    if not isinstance(until, str) or until not in UNTIL:
        raise EhqlError(f"until must be 'imputations' or 'correlations', not {until!r}.")
    check_executor(executor)
    options = Options(
        m=whole_number("m", m, 1),
        seed=secrets.randbits(31) if seed is None else whole_number("seed", seed, 0),
        chains=2 if chains is None else whole_number("chains", chains, 1),
        warmup=None if warmup is None else whole_number("warmup", warmup, 0),
        draws=None if draws is None else whole_number("draws", draws, 1),
        threads=available_cores() if threads is None else whole_number("threads", threads, 1),
        executor=executor,
        until=until,
    )
    if options.draws is not None and options.chains * options.draws < options.m:
        raise EhqlError(
            f"{options.chains} chains of {options.draws} draws cannot give m={options.m} "
            "imputations. Raise draws, or lower m."
        )
    return options


def _cells(frame: pd.DataFrame, model: Model, run: Run, seed: int) -> dict[Hashable, pd.Series]:
    """Each incomplete column's imputed values, one imputation after another."""
    names = [variable.name for variable in model.incomplete]
    sampled = [
        decode_all(model.variables, dict(zip(names, shot.holes, strict=True)), shot.edges)
        for _, shot in run.snapshots
    ]
    if model.near_copies:
        columns = dict(frame.items())
        given = {v.name: as_numbers(v.codec, columns[v.name]) for v in model.variables if v.latents}
        refine, rng = Refiner(model, given), np.random.default_rng([seed, 2, 2])
        with single_threaded_blas():
            for cells, (_, shot) in zip(sampled, run.snapshots, strict=True):
                refine(cells, shot.edges, rng)
    numbers = [with_followers(model.variables, cells, None) for cells in sampled]
    return {
        variable.name: variable.codec.values(np.concatenate([n[variable.name] for n in numbers]))
        for variable in model.variables
        if len(variable.holes)
    }
