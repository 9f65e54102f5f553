"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999).

With estimates Q_i and variances U_i from m tables, and ν degrees of freedom in a complete one:

    B = var(Q_i)      T = mean(U_i) + (1 + 1/m) B      λ = (1 + 1/m) B / T
    1 / df = λ² / (m - 1) + (ν + 3) / ((ν + 1) ν (1 - λ))
    fmi = λ + 2 (1 - λ) / (df + 3)
"""

import warnings
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from ehql._analysis.estimates import Estimates, as_estimates
from ehql._arguments import check_probability
from ehql._errors import EhqlError, EhqlWarning, listing

Analysis = str | Callable[[pd.DataFrame], Any]

# As in mice 3.15, df takes λ to be at least this, and so is finite where the tables agree.
_LEAST_SHARE = 1e-4


def pool(
    tables: Iterable[pd.DataFrame],
    analysis: Analysis,
    *,
    family: Any = None,
    quantile: float | None = None,
    level: float = 0.95,
    df_complete: float | None = None,
) -> pd.DataFrame:
    """Run an analysis on each completed table, and combine the results by Rubin's rules.

    Parameters
    ----------
    tables
        Two or more completed tables. They are read one at a time.
    analysis
        A formula such as ``"np.log(lead) ~ age + sex"``, fitted by least squares. Text, boolean
        and categorical columns, ordered ones included, get treatment contrasts against their
        first level in use. Write ``Q("a b")`` for an awkward name. A formula is run as Python.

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
        The degrees of freedom that a table without holes would have. By default, the model's
        residual degrees of freedom, or infinity for ``(estimates, variances)``.

    Returns
    -------
    A row for each ``term``, with ``estimate``, ``std_error``, ``df``, ``p_value``, ``ci_low``,
    ``ci_high`` and ``fmi``, the fraction of missing information.
    """
    estimate = _estimator(analysis, family, quantile, level, df_complete)
    fits = [] if isinstance(tables, pd.DataFrame) else [estimate(table) for table in tables]
    m = len(fits)
    if m < 2:
        raise EhqlError("Pooling needs at least two completed tables: impute with m of 2 or more.")
    first = fits[0]
    for i, fit in enumerate(fits):
        _check_same_terms(first, fit, i)
    doubts = [doubt for fit in fits for doubt in fit.doubts]
    if left_out := next((fit.left_out for fit in fits if fit.left_out), None):
        doubts.append(
            f"The analysis left out {left_out}. Only modelled columns are imputed: "
            "model those with holes, or leave them out of the analysis."
        )
    _warn(doubts)

    orders = [fit.terms.get_indexer(first.terms) for fit in fits]
    values = np.array([fit.values[order] for fit, order in zip(fits, orders, strict=True)])
    within = np.mean([fit.variances[order] for fit, order in zip(fits, orders, strict=True)], 0)
    # Subtracting one table's values makes B exactly zero where all tables agree.
    between = (1 + 1 / m) * (values - values[0]).var(axis=0, ddof=1)
    total = within + between
    share = np.divide(between, total, out=np.zeros_like(total), where=total > 0)
    df = _barnard_rubin(m, share, df_complete or first.df)
    fmi = share + 2 * (1 - share) / (df + 3)
    return _report(first.terms, values.mean(axis=0), total, df, fmi, level)


def analyse(
    table: pd.DataFrame,
    analysis: Analysis,
    *,
    family: Any = None,
    quantile: float | None = None,
    level: float = 0.95,
    df_complete: float | None = None,
) -> pd.DataFrame:
    """``pool``'s columns for one table, with ``fmi`` NaN. A formula uses the complete cases."""
    fit = _estimator(analysis, family, quantile, level, df_complete)(table)
    _warn(fit.doubts)
    return _report(fit.terms, fit.values, fit.variances, df_complete or fit.df, np.nan, level)


def _estimator(
    analysis: Analysis, family: Any, quantile: float | None, level: float, df: float | None
) -> Callable[[pd.DataFrame], Estimates]:
    """Check the options once, before any table is built."""
    check_probability("level", level)
    if quantile is not None:
        check_probability("quantile", quantile)
    if df is not None and not (isinstance(df, Real) and df > 0):
        raise EhqlError(f"df_complete must be a positive number, not {df!r}.")
    if isinstance(analysis, str):
        from ehql._analysis.regression import regression

        return regression(analysis, family, quantile)
    if not callable(analysis):
        raise EhqlError(
            "The analysis must be a formula such as 'y ~ x', or a function of a table, "
            f"not a {type(analysis).__name__}."
        )
    if family is not None or quantile is not None:
        raise EhqlError("family and quantile apply to a formula: leave them out with a function.")
    return lambda table: as_estimates(analysis(table))


def _check_same_terms(first: Estimates, other: Estimates, i: int) -> None:
    # Terms can agree in name while their baseline levels differ.
    for ours, theirs in ((first.terms, other.terms), (first.levels, other.levels)):
        if odd := sorted(set(ours) ^ set(theirs), key=str):
            raise EhqlError(
                f"The terms differ between tables 0 and {i}: only one has {listing(odd)}. "
                "If a rare level is absent from some tables, merge it with another."
            )


def _barnard_rubin(m: int, share: np.ndarray, complete: float) -> np.ndarray:
    share = np.maximum(share, _LEAST_SHARE)
    large_sample = (m - 1) / share**2
    if np.isinf(complete):
        return large_sample
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    return large_sample * observed / (large_sample + observed)


def _warn(doubts: Iterable[str]) -> None:
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, EhqlWarning, stacklevel=3)


def _report(
    terms: pd.Index,
    estimate: np.ndarray,
    variance: np.ndarray,
    df: np.ndarray | float,
    fmi: np.ndarray | float,
    level: float,
) -> pd.DataFrame:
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
    return pd.DataFrame(columns, index=terms.rename("term"), dtype=float)
