"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999).

With estimates Q_i and variances U_i from m tables, and ν degrees of freedom in a complete one:

    B = var(Q_i)      T = mean(U_i) + (1 + 1/m) B      λ = (1 + 1/m) B / T
    1 / df = λ² / (m - 1) + (ν + 3) / ((ν + 1) ν (1 - λ))
    fmi = λ + 2 (1 - λ) / (df + 3)
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from ehql._analysis.pooling.estimates import Estimates, as_estimates
from ehql._analysis.pooling.pooled import Pooled, facts
from ehql._analysis.pooling.survey import Survey, subgroup
from ehql._base.arguments import check_probability
from ehql._base.errors import EhqlError, listing, warn
from ehql._base.spelling import named, place, spell, true_or_false

if TYPE_CHECKING:
    from ehql._table.terms.analysis import AnalysisModel

Analysis = str | Callable[[pd.DataFrame], Any]

# As in mice 3.15, df takes λ to be at least this, and so is finite where the tables agree.
LEAST_SHARE = 1e-4


def pool(
    tables: Iterable[pd.DataFrame],
    analysis: "Analysis | AnalysisModel",
    *,
    family: Any = None,
    quantile: float | None = None,
    level: float = 0.95,
    df_complete: float | None = None,
    survey: Survey | None = None,
    exponentiate: bool = False,
    observed: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Run an analysis on each completed table, and combine the results by Rubin's rules.

    Parameters
    ----------
    tables
        Two or more completed tables. They are read one at a time.
    analysis
        A formula such as ``"np.log(lead) ~ age + sex"``, fitted by least squares. Text, boolean
        and categorical columns, ordered ones included, get treatment contrasts against their
        first level in use. An awkward name goes in backticks. A formula is run as Python.
        With ``Surv(time, event)`` as its response, it is Cox's regression.

        Or a formula from `read_analysis`, which is not run as Python, and has its own knots. It
        is logistic if its response has two levels.

        Or a function of a table, which returns a statsmodels result or
        ``(estimates, variances)``: numbers, arrays, Series or dicts, or a covariance matrix
        for the variances.
    family
        Fit the formula as a GLM: ``"binomial"``, ``"poisson"``, ``"gamma"``, ``"gaussian"``,
        ``"inverse_gaussian"`` or a statsmodels family. A binomial model of a boolean or
        two-level response gives the probability of ``True``, or of the second level.
    quantile
        Fit the formula as a regression for this quantile, with the standard errors that R's
        quantreg calls ``"nid"``.
    level
        The confidence level of the intervals.
    df_complete
        The degrees of freedom that a complete table would have. By default, the model's
        residual degrees of freedom, or infinity for ``(estimates, variances)``. A survey has
        its PSUs less its strata, and a cluster-robust statsmodels result its clusters less one.
    survey
        With weights, strata or PSUs, a formula gets weighted estimates and design-based
        variances, and a subgroup keeps the whole design in them. A function is given the
        subgroup's rows, and must use any weights and PSUs itself.
    exponentiate
        Give odds, rate or hazard ratios, for a logit or log link. The estimates are pooled on the
        log scale, where ``std_error`` stays, and ``p_value`` tests a ratio of 1. A function that
        does not tell its link is trusted to return logarithms.
    observed
        The table before imputation, whose values place a spline's knots. By default the first
        table's do.

    Returns
    -------
    A row for each ``term``, with ``estimate``, ``std_error``, ``df``, ``p_value``, ``ci_low``,
    ``ci_high`` and ``fmi``, the fraction of missing information. Its ``attrs`` and its printed
    footer give the number of ``rows`` used, and a binomial model's ``event``.
    """
    survey = survey or Survey()
    estimate = _estimator(
        analysis, family, quantile, level, df_complete, survey, exponentiate, observed
    )
    fits = [] if isinstance(tables, pd.DataFrame) else [estimate(table) for table in tables]
    warn_once(check_fits(fits, survey))

    first = fits[0]
    orders = [fit.terms.get_indexer(first.terms) for fit in fits]
    values = np.array([fit.values[order] for fit, order in zip(fits, orders, strict=True)])
    variances = np.array([fit.variances[order] for fit, order in zip(fits, orders, strict=True)])
    pooled = rubin(values, variances, df_complete or complete_df(fits, survey))
    attrs = facts(fits, _as_used(survey, analysis), bool(exponentiate))
    return _report(first.terms, pooled, level, attrs)


class Combined(NamedTuple):
    estimate: np.ndarray
    total: np.ndarray
    df: np.ndarray
    fmi: np.ndarray


def rubin(values: np.ndarray, variances: np.ndarray, complete: float) -> Combined:
    """The rules themselves, for arrays of shape (table, term)."""
    m = len(values)
    # Subtracting one table's values makes B exactly zero where all tables agree.
    between = (1 + 1 / m) * (values - values[0]).var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    share = np.divide(between, total, out=np.zeros_like(total), where=total > 0)
    df = _barnard_rubin(m, share, complete)
    return Combined(values.mean(axis=0), total, df, share + 2 * (1 - share) / (df + 3))


def analyse(
    table: pd.DataFrame,
    analysis: "Analysis | AnalysisModel",
    *,
    family: Any = None,
    quantile: float | None = None,
    level: float = 0.95,
    df_complete: float | None = None,
    survey: Survey | None = None,
    exponentiate: bool = False,
) -> pd.DataFrame:
    """``pool``'s columns for one table, with ``fmi`` NaN. A formula uses the complete cases."""
    survey = survey or Survey()
    fit = _estimator(analysis, family, quantile, level, df_complete, survey, exponentiate)(table)
    warn_once(fit.warnings)
    df, fmi = (np.full(len(fit.terms), x) for x in (df_complete or fit.df, np.nan))
    attrs = facts([fit], _as_used(survey, analysis), bool(exponentiate))
    return _report(fit.terms, Combined(fit.values, fit.variances, df, fmi), level, attrs)


def check_options(quantile: float | None, df: float | None) -> None:
    if quantile is not None:
        check_probability("quantile", quantile)
    if df is not None and not (isinstance(df, Real) and df > 0):
        raise EhqlError(f"df_complete must be a positive number, not {df!r}.")


def require_two(tables: int) -> None:
    if tables < 2:
        raise EhqlError(
            f"Pooling needs at least two completed tables: impute more, as with {spell('m', 20)}."
        )


def check_fits(fits: Sequence[Estimates], survey: Survey) -> list[str]:
    """Refuse fits that cannot be pooled, and give the warnings about those that can."""
    require_two(len(fits))
    for i, fit in enumerate(fits):
        _check_same_terms(fits[0], fit, i)
    warnings = [warning for fit in fits for warning in fit.warnings]
    if short := next((fit for fit in fits if fit.left_out), None):
        warnings.append(f"The analysis left out {short.left_out}. {_cure(short.lacking, survey)}")
    return warnings


def _cure(lacking: Sequence[Hashable], survey: Survey) -> str:
    if not lacking or not set(lacking) <= set(survey.applies):
        return (
            "Only modelled columns are imputed, and only where they apply: model those with "
            "missing values, leave them out of the analysis, or choose its rows with "
            f"{named('subset')}."
        )
    given = [survey.subset] if isinstance(survey.subset, str) else []
    conditions = list(dict.fromkeys(given + [survey.applies[name] for name in lacking]))
    both = " and ".join(f"({x})" if len(conditions) > 1 else x for x in conditions)
    return (
        "The question does not apply in those rows, so the result is about the others. "
        f"If that is meant, say so with {spell('subset', both)}."
    )


def _as_used(survey: Survey, analysis: object) -> Survey:
    """A function is handed the subgroup's rows, and nothing of the design."""
    return Survey(subset=survey.subset) if callable(analysis) else survey


def complete_df(fits: Sequence[Estimates], survey: Survey) -> float:
    """The first table's, as in mice. An imputed subgroup's PSUs vary, so a design has its least."""
    return min(fit.df for fit in fits) if survey.design_based else fits[0].df


def warn_once(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        warn(warning)


def _estimator(
    analysis: "Analysis | AnalysisModel",
    family: Any,
    quantile: float | None,
    level: float,
    df: float | None,
    survey: Survey,
    exponentiate: bool,
    observed: pd.DataFrame | None = None,
) -> Callable[[pd.DataFrame], Estimates]:
    """Check the options once, before any table is built."""
    check_probability("level", level)
    check_options(quantile, df)
    if not isinstance(exponentiate, bool | np.bool_):
        raise EhqlError(f"exponentiate must be {true_or_false()}, not {exponentiate!r}.")
    if not callable(analysis):
        return _formula_estimator(analysis, family, quantile, survey, exponentiate, observed)
    if family is not None or quantile is not None:
        raise EhqlError("family and quantile apply to a formula: leave them out with a function.")
    if survey.strata is not None:
        raise EhqlError(
            "strata applies to a formula, since a function computes its own variances. "
            "Write the analysis as a formula, or leave strata out and use them in the function."
        )

    def estimate(table: pd.DataFrame) -> Estimates:
        rows = subgroup(table, survey)
        offered = len(rows) if isinstance(rows, pd.DataFrame) else None
        fit = as_estimates(analysis(rows))
        if exponentiate:
            _check_link(fit.link)
        return replace(fit, rows=offered, rows_exact=False) if fit.rows is None else fit

    return estimate


def _formula_estimator(
    formula: "str | AnalysisModel",
    family: Any,
    quantile: float | None,
    survey: Survey,
    exponentiate: bool,
    observed: pd.DataFrame | None,
) -> Callable[[pd.DataFrame], Estimates]:
    from ehql._analysis.pooling.regression import regression
    from ehql._table.terms.analysis import AnalysisModel

    if not isinstance(formula, str | AnalysisModel):
        raise EhqlError(
            "The analysis must be a formula such as 'y ~ x', or a function of a table, "
            f"not a {type(formula).__name__}."
        )
    model = regression(formula, family, quantile, survey, observed)

    def estimate(table: pd.DataFrame) -> Estimates:
        design, sample = model.prepare(formula, table)
        if exponentiate and design.time is None:
            _check_link(model.link)
        return model.fit(design, sample)

    return estimate


def _check_link(link: str | None) -> None:
    if link not in (None, "log", "logit"):
        raise EhqlError(
            f"exponentiate gives ratios only for a log or logit link, and this model's is {link}. "
            f"Use {spell('family', 'binomial')} or {spell('family', 'poisson')}. For a logged "
            "response, leave it out, and take the exponential of the estimate and its interval."
        )


def _check_same_terms(first: Estimates, other: Estimates, i: int) -> None:
    # Terms can agree in name while their baseline levels differ.
    for ours, theirs in ((first.terms, other.terms), (first.levels, other.levels)):
        if odd := sorted(set(ours) ^ set(theirs), key=str):
            raise EhqlError(
                f"The terms differ between tables {place(0)} and {place(i)}: only one has "
                f"{listing(odd)}. If a rare level is absent from some tables, merge it with "
                "another."
            )


def _barnard_rubin(m: int, share: np.ndarray, complete: float) -> np.ndarray:
    share = np.maximum(share, LEAST_SHARE)
    large_sample = (m - 1) / share**2
    if np.isinf(complete):
        return large_sample
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    return large_sample * observed / (large_sample + observed)


def _report(
    terms: pd.Index, combined: Combined, level: float, attrs: dict[Hashable, Any]
) -> pd.DataFrame:
    estimate, variance, df, fmi = combined
    error = np.sqrt(variance)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(df, -np.abs(estimate) / error)
    margin = stdtrit(df, (1 + level) / 2) * error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "df": df,
        "p_value": p_value,
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
        "fmi": fmi,
    }
    if attrs["exponentiated"]:
        with np.errstate(over="ignore"):
            columns |= {name: np.exp(columns[name]) for name in ("estimate", "ci_low", "ci_high")}
    table = Pooled(columns, index=terms.rename("term"), dtype=float)
    table.attrs = attrs
    return table
