"""How far a conclusion leans on a known quantile, mean or share."""

import math
import secrets
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import Executor
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ehql._analysis.pooling.rubin import Analysis, analyse
from ehql._analysis.pooling.survey import survey_of
from ehql._analysis.sensitivity.grid import choose_statement, grid
from ehql._analysis.sensitivity.tipping import MAR, MNAR, Sensitivity
from ehql._api.calls import default_analysis, recall
from ehql._api.compatibility import compatibility_warning
from ehql._api.fitting import choose_model, request_of
from ehql._api.imputation import Imputation
from ehql._api.refits import interrupted, options_under_mar, refit_all
from ehql._api.scenarios import Scenario, complete_cases, formula_of, gathered_notes, tabulate
from ehql._base.arguments import check_executor
from ehql._base.declaration import DEFAULTS
from ehql._base.errors import EhqlError, suggestion, warn
from ehql._base.spelling import spell
from ehql._fit import Fit, record_of
from ehql._outside.auxiliary import Knowledge
from ehql._run.progress import Reporter
from ehql._table.codes import without_codes
from ehql._table.foreign import Origin, on_plain_pandas
from ehql._table.frame import column_dict, take_table
from ehql.interfaces import Backend, MarginalEstimator, Prior

# These are this function's own: the analysis is what it pools, the executor runs whole fits, and
# progress is over all of them.
_PASSED_ON = DEFAULTS.keys() - {"analysis", "executor", "progress"}


def sensitivity(
    data: Any,
    aux: Mapping[Any, Knowledge] | Analysis | None = None,
    analysis: Analysis | None = None,
    *,
    column: Hashable = None,
    values: Iterable[Any] | None = None,
    probabilities: Iterable[float] | None = None,
    vary: Any = None,
    where: str | None = None,
    term: Hashable | list[Hashable] = None,
    null: float | None = None,
    family: Any = None,
    quantile: float | None = None,
    level: float = 0.95,
    df_complete: float | None = None,
    strata: Hashable = None,
    psu: Hashable = None,
    subset: str | Callable[[pd.DataFrame], Any] | None = None,
    exponentiate: bool = False,
    model: str | None = None,
    weights: Hashable = None,
    cluster: Hashable = None,
    applies: Mapping[Any, str] | None = None,
    derived: Mapping[Any, str] | None = None,
    censored: Mapping[Any, tuple[Any, Any]] | None = None,
    rules: str | Iterable[str] | None = None,
    predictors: Mapping[Any, str] | None = None,
    mnar: Hashable | Iterable[Hashable] | None = None,
    types: Mapping[Any, str] | None = None,
    exclude: Hashable | Iterable[Hashable] | None = None,
    na: Any = None,
    m: int | None = None,
    seed: int | None = None,
    prior: str | Mapping[str, Any] | Prior | None = None,
    marginal: str | MarginalEstimator | Mapping[Any, Any] | None = None,
    unordered: str | None = None,
    backend: str | Backend | None = None,
    until: str | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | Reporter | None = None,
) -> Sensitivity:
    """Impute and pool as a known quantile, mean or share moves, beside complete cases and MAR.

    Parameters
    ----------
    data, aux, analysis
        As for `impute` and `Imputation.pool`, whose other options apply to every fit. One left
        at ``None`` has the default of `impute`.

        Or give a fit in place of the first two: ``sensitivity(fit, "y ~ x")``. Its data, aux,
        structure, options and seed are used again, but for those given here. A fit does not keep
        a prior or marginal that was an object, so that must be given again.

        ``analysis`` is only what is pooled, and does not shape the imputations. For that, start
        from a fit that was imputed with one: every refit keeps it, and it is pooled by default.
    column
        The column whose known value moves. It may be left out where only one has any.
    values, probabilities
        What to put in place of a quantile's value, its probability, or with both, each pair.
        With neither, the probability moves 0.05 down and up. A mean has only values, and moves by a
        tenth of a standard deviation. A level's share has only probabilities.
    vary
        The stated probability of the quantile that moves, where the column has several. Or its
        level, or ``"mean"``.
    where
        Its condition, where the column has known values for several groups of rows.
    term
        The term or list of terms to report, by default all.
    null
        A conclusion tips where an end of its interval crosses this value: by default 0, or 1
        with ``exponentiate``.
    seed
        It serves every fit. Without one, a seed is drawn and recorded in the result.
    executor
        Runs the fits, by default on one thread each. The analysis runs in this process, so it
        may be a lambda. The result does not depend on it.

    Returns
    -------
    A data frame with ``scenario`` (``complete cases``, ``MAR`` or ``MNAR``), ``value``,
    ``probability``, ``term``, the columns of `Imputation.pool`, ``converged`` and ``note``.
    An impossible grid point has no estimates, and the reason in its note. The result's
    ``tipping`` is a table of where conclusions change, and ``conclusion()`` says it in words.
    Its ``attrs`` and its printed footer count the rows used, and the ``complete_cases``.
    """
    given = {name: x for name, x in locals().items() if name in _PASSED_ON and x is not None}
    if analysis is None and (isinstance(aux, str) or callable(aux)):
        aux, analysis = None, aux
    start = record_of(data) if isinstance(data, Imputation) else None
    chosen = default_analysis(start) if analysis is None else analysis
    frame, origin, options = _start(data, given | {"aux": aux})
    request = request_of(frame, options)
    known, structure = dict(request.aux), request.structure
    statement = choose_statement(frame, known, column, vary, where)
    points = [Scenario(MNAR, *point) for point in grid(statement, values, probabilities)]
    null = (1.0 if exponentiate else 0.0) if null is None else null
    _check_options(null, options["m"], executor)
    how: dict[str, Any] = {
        "analysis": on_plain_pandas(origin, chosen),
        "family": family,
        "quantile": quantile,
        "level": level,
        "df_complete": df_complete,
        "survey": survey_of(structure, strata, psu, on_plain_pandas(origin, subset)),
        "exponentiate": exponentiate,
    }
    wanted = try_analysis(frame, how, term)

    options |= {
        # Without what is known, the fit under MAR might otherwise fall to another model.
        "model": choose_model(request, options),
        **vars(structure),
        "mnar": request.mnar,
        "exclude": request.exclude,
        "seed": secrets.randbits(31) if options["seed"] is None else options["seed"],
        "threads": 1 if threads is None and executor is not None else threads,
    }
    reference = Scenario(MAR)
    fitted, jobs = [reference], [options_under_mar(frame, known, options)]
    for point in points:
        try:
            moved = statement.moved(known[statement.column], point.value, point.probability)
        except EhqlError as error:
            point.absorb(error, how)
        else:
            fitted.append(point)
            jobs.append({**options, "aux": {**known, statement.column: moved}})
    outcomes = refit_all(frame, jobs, executor, progress)
    for scenario, outcome in zip(fitted, outcomes, strict=True):
        scenario.absorb(outcome, how)

    assert isinstance(outcomes[0], Fit)
    scenarios = [
        complete_cases(
            frame, [v.name for v in outcomes[0].variables if v.name not in structure.applies], how
        ),
        reference,
        *points,
    ]
    for warning in gathered_notes(scenarios):
        warn(warning)
    # Every fit has the same model, so one answers for all.
    if unheld := compatibility_warning(outcomes[0], how):
        warn(f"{unheld} Then start the sensitivity analysis from that fit.")
    table = tabulate(scenarios, wanted)
    table.attrs.update(
        column=statement.column,
        where=statement.where,
        form=statement.form,
        value=statement.value,
        probability=statement.probability,
        null=float(null),
        level=level,
        analysis=formula_of(chosen),
        seed=outcomes[0].run.seed,
        interrupted=any(map(interrupted, outcomes)),
    )
    return table


def _start(data: Any, given: dict[str, Any]) -> tuple[pd.DataFrame, Origin | None, dict[str, Any]]:
    """The table, its origin and the keywords of `impute`, from data or from a fit."""
    if isinstance(data, Imputation):
        fit = record_of(data)
        frame, origin = fit.data.copy(), fit.origin
        aux = {**fit.aux, **column_dict(given["aux"], frame, "aux")}
        given, warning = recall(fit, given | {"aux": aux})
        if warning:
            warn(warning)
    else:
        frame, origin = take_table(data)
    options = DEFAULTS | given
    return without_codes(frame, options.pop("na")), origin, options


def _check_options(null: Any, m: Any, executor: Any) -> None:
    if not isinstance(null, Real) or not math.isfinite(null):
        raise EhqlError(f"null must be a finite number, not {null!r}.")
    if m == 1:
        raise EhqlError(f"Pooling needs at least two completed tables: use {spell('m', 20)}.")
    check_executor(executor)


def try_analysis(frame: pd.DataFrame, how: dict[str, Any], term: Any) -> list[Hashable] | None:
    """Try the analysis on a crudely filled table, so that a mistake shows before any fit."""
    rng, filled = np.random.default_rng(0), frame.copy()
    for position, (_, cells) in enumerate(frame.items()):
        holes, source = cells.isna().to_numpy(), np.arange(len(frame))
        if not holes.all():
            source[holes] = rng.choice(source[~holes], holes.sum())
            filled.isetitem(position, cells.take(source).set_axis(frame.index))
    with warnings.catch_warnings(action="ignore"):
        terms = analyse(filled, **how).index.tolist()
    if term is None:
        return None
    wanted = term if isinstance(term, list) else [term]
    for name in wanted or [term]:
        if name not in terms:
            raise EhqlError(f"The analysis has no term {name!r}. {suggestion(name, terms)}")
    return wanted
