"""A fit's estimates, and the same under MAR and from complete cases, for the report."""

import warnings
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ehql._analysis.describing.readings import MOST_LEVELS
from ehql._analysis.describing.table import describe
from ehql._analysis.pooling.rubin import pool
from ehql._analysis.sensitivity.tipping import COMPLETE_CASES, MAR, POOLED
from ehql._api.calls import recall
from ehql._api.compatibility import compatibility_warning
from ehql._api.refits import options_under_mar, refit
from ehql._api.scenarios import Scenario, complete_cases, formula_of
from ehql._base.arguments import check_probability, whole_number
from ehql._base.errors import EhqlError
from ehql._base.spelling import spell, true_or_false
from ehql._export.tables import completions
from ehql._fit import Fit, nonignorable
from ehql._models import model_name
from ehql._report.comparison import OWN, Comparison
from ehql._run.progress import check_progress
from ehql._table.foreign import on_plain_pandas

MOST_AT_RANDOM = 12
_FOR = {OWN: "For this fit", MAR: "Under MAR", COMPLETE_CASES: "For complete cases"}
_ENDS = ["estimate", "ci_low", "ci_high"]
_REFITS: WeakKeyDictionary[Fit, Fit] = WeakKeyDictionary()


def check_request(
    how: dict[str, Any],
    source: Any = None,
    mar: Any = True,
    threads: Any = None,
    progress: Any = None,
) -> None:
    if not isinstance(source, str | None):
        raise EhqlError(f"source must be text that says where the data came from, not {source!r}.")
    if not isinstance(mar, bool | np.bool_):
        raise EhqlError(f"mar must be {true_or_false()}, not {mar!r}.")
    check_probability("level", how["level"])
    check_progress(progress)
    if threads is not None:
        whole_number("threads", threads, 1)
    for name in ("family", "quantile", "df_complete", "exponentiate"):
        if how["analysis"] is None and how[name] is not None and how[name] is not False:
            raise EhqlError(
                f"{name} applies to an analysis: give one, as in {spell('analysis', 'y ~ x')}."
            )


def compare(
    fit: Fit,
    how: dict[str, Any],
    sensitivity: pd.DataFrame | None,
    running: dict[str, Any] | None,
) -> Comparison:
    """``how`` has the keywords of `pool`, and ``running`` those of any refit under MAR.

    What was translated from R keeps its author's words: a formula has a ``reword`` function, and a
    subset's function has a ``label``.
    """
    found, analysis = Comparison(how["level"]), how["analysis"]
    analysed, columns = analysis is not None, _columns(fit)
    if formula := formula_of(analysis):
        found.reword = getattr(analysis, "reword", str)
        found.title = f"Coefficients of {found.reword(formula)}{_kind_of_model(how)}"
    how = how | {"analysis": on_plain_pandas(fit.origin, analysis)}
    if len(fit) < 2 and not analysed:
        found.notes.append("One imputation cannot be pooled, so there are no estimates.")
        return found

    def summaries(source: Fit, tables: Any) -> pd.DataFrame:
        table = describe(source, tables, how["survey"], None, columns, None, how["level"])
        return table[table["statistic"] != "sd"].reset_index(drop=True)

    # The fit's own come first, so that a mistake in the analysis shows before the refit.
    with warnings.catch_warnings(record=True, action="always") as caught:
        if analysed:
            found.coefficients[OWN] = pool(completions(fit), observed=fit.data, **how)
        if columns:
            found.summaries[OWN] = summaries(fit, completions(fit))
    if label := getattr(how["survey"].subset, "label", None):
        for table in (*found.coefficients.values(), *found.summaries.values()):
            table.attrs["subset"] = label
    found.cautions += dict.fromkeys(f"{_FOR[OWN]}: {each.message}" for each in caught)
    if warning := compatibility_warning(fit, how):
        found.cautions.append(warning)

    if columns:
        # Tables that agree have no variance between them, so this is the estimate from one.
        _try(found, found.summaries, COMPLETE_CASES, partial(summaries, fit, [fit.data] * 2))
    if analysed:
        asked = [v.name for v in fit.variables if v.name not in fit.structure.applies]
        _keep(found, found.coefficients, complete_cases(fit.data, asked, how))
        if callable(analysis):
            found.notes.append(
                "The analysis is a function, so its complete cases have every modelled column."
            )
    if not nonignorable(fit):
        return found

    under_mar = _refit(fit, running, found)
    if under_mar is not None and columns:
        _try(found, found.summaries, MAR, partial(summaries, under_mar, completions(under_mar)))
    if analysed:
        reused = _reused(sensitivity, found.coefficients.get(COMPLETE_CASES))
        if reused is not None and (
            under_mar is None or len(reused) == len(found.coefficients[OWN])
        ):
            found.coefficients[MAR] = reused
            found.notes.append("The coefficients under MAR are those of the sensitivity analysis.")
        elif under_mar is not None:
            run = partial(pool, completions(under_mar), observed=fit.data, **how)
            _try(found, found.coefficients, MAR, run)
    return found


def _kind_of_model(how: dict[str, Any]) -> str:
    if how["quantile"] is not None:
        return f" (for the {how['quantile']} quantile)"
    if (family := how["family"]) is None:
        return " (binomial)" if getattr(how["analysis"], "family", "") == "logistic" else ""
    if isinstance(family, str):
        return f" ({family})"
    link = f", {type(family.link).__name__} link" if hasattr(family, "link") else ""
    return f" ({type(family).__name__}{link})".lower()


def _columns(fit: Fit) -> list[Hashable]:
    """The nonignorable columns, or without any those with the most missing values."""
    filled = [v for v in fit.variables if len(v.holes) and v.constant is None]
    chosen = nonignorable(fit) or sorted(filled, key=lambda v: -len(v.holes))[:MOST_AT_RANDOM]
    return [v.name for v in chosen if v.codec.levels is None or len(v.codec.levels) <= MOST_LEVELS]


def _try(found: Comparison, into: dict, name: str, run: Callable[[], pd.DataFrame]) -> None:
    (scenario := Scenario(name)).estimate(run)
    _keep(found, into, scenario)


def _keep(found: Comparison, into: dict, scenario: Scenario) -> None:
    if scenario.estimates is not None:
        into[scenario.name] = scenario.estimates
    said = {caution.partition(": ")[2] for caution in found.cautions}
    found.cautions += [f"{_FOR[scenario.name]}: {x}" for x in scenario.notes if x not in said]


def _refit(fit: Fit, running: dict[str, Any] | None, found: Comparison) -> Fit | None:
    """The fit under MAR. If there can be none, the report says why and is written without."""
    if running is None or fit.interrupted:
        why = "it was switched off" if running is None else "the run was interrupted"
        found.notes.append(f"There was no refit under MAR: {why}.")
        return None
    try:
        options, warning = recall(fit, {"model": model_name(fit), **running})
    except EhqlError:
        found.notes.append(
            "There was no refit under MAR, since a fit does not keep a prior or marginal that was "
            "an object. A sensitivity analysis that is given it again has the result under MAR."
        )
        return None
    if fit not in _REFITS:
        try:
            outcome = refit(fit.data, options_under_mar(fit.data, fit.aux, options))
        except KeyboardInterrupt:
            outcome = None
        if not isinstance(outcome, Fit) or outcome.interrupted:
            why = f"failed: {outcome}" if isinstance(outcome, EhqlError) else "was interrupted."
            found.cautions.append(f"The refit under MAR {why}")
            return None
        _REFITS[fit] = outcome
    if warning:
        found.notes.append(
            f"ehql {fit.run.version} did not record the length of the run or the coding of "
            "factors, so the refit under MAR has the defaults."
        )
    if not _REFITS[fit].converged:
        found.cautions.append("The refit under MAR has not converged, so its estimates are rough.")
    return _REFITS[fit]


def _reused(sensitivity: pd.DataFrame | None, ours: pd.DataFrame | None) -> pd.DataFrame | None:
    """A sensitivity analysis's rows under MAR, by our terms, if it is of the same analysis.

    It does not record a family or a function, and R renames its terms. But complete cases involve
    no chance, so the same analysis of the same data gives the same numbers from them.
    """
    if sensitivity is None or ours is None:
        return None
    theirs, under_mar = (
        sensitivity[sensitivity["scenario"] == name].set_index("term")
        for name in (COMPLETE_CASES, MAR)
    )
    same = np.isclose(
        theirs[_ENDS].to_numpy(float)[:, None], ours[_ENDS].to_numpy(float), rtol=1e-9, atol=0
    ).all(axis=2)
    if not len(theirs) or (same.sum(axis=1) != 1).any() or not theirs.index.equals(under_mar.index):
        return None
    return under_mar[POOLED].set_axis(ours.index[same.argmax(axis=1)])
