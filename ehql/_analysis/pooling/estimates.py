"""One table's estimates, read from whatever an analysis returned."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.errors import EhqlError, listing


@dataclass(frozen=True, eq=False)
class Estimates:
    """``values`` and ``variances`` have shape (term,), and ``df`` is a complete table's.

    ``levels`` names each factor level in use, and ``left_out`` describes the rows that had
    missing values, in the columns ``lacking``.
    ``covariance`` is (term, term). ``rows`` counts the rows used or, unless ``rows_exact``, those
    on offer. A binomial fit models the probability that ``response`` is ``event``. For counts of
    successes and failures, ``event`` names the former and there is no ``response``. ``link`` is
    in lower case. Each of these is None where the analysis does not tell.
    """

    terms: pd.Index
    values: np.ndarray
    variances: np.ndarray
    df: float = math.inf
    levels: tuple[str, ...] = ()
    left_out: str = ""
    warnings: tuple[str, ...] = ()
    covariance: np.ndarray | None = None
    rows: int | None = None
    rows_exact: bool = True
    response: str | None = None
    event: Hashable | None = None
    link: str | None = None
    lacking: tuple[Hashable, ...] = ()

    def __post_init__(self) -> None:
        sound = np.isfinite(self.values) & np.isfinite(self.variances) & (self.variances >= 0)
        if not sound.all():
            raise EhqlError(
                f"The analysis gave no usable result for {listing(self.terms[~sound].tolist())}. "
                "Each estimate must be finite, and its variance finite and not negative."
            )


def as_estimates(result: Any) -> Estimates:
    """Read a statsmodels result, or a pair of estimates and their variances."""
    if hasattr(result, "params") and hasattr(result, "bse"):
        return _from_statsmodels(result)
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise EhqlError(
            "The analysis must return (estimates, variances) or a fitted statsmodels result, "
            f"but it returned a {type(result).__name__}."
        )
    values, terms = _numbers(result[0], "estimates")
    if terms is None:
        terms = pd.Index(["value"]) if values.ndim == 0 else pd.RangeIndex(len(values))
    values = np.atleast_1d(values)
    if values.ndim != 1 or len(values) == 0 or not terms.is_unique:
        raise EhqlError("The estimates must be a number, or a flat list with distinct names.")
    named = isinstance(result[0], Mapping | pd.Series)
    spread = _spread(result[1], terms, named)
    if spread.ndim == 1:
        return Estimates(terms, values, spread)
    return Estimates(terms, values, np.diag(spread), covariance=spread)


def link_name(link: Any) -> str:
    """A statsmodels link by its own class, since the probit and others inherit from the logit."""
    return type(link).__name__.lower()


def check_rank(triangle: np.ndarray, terms: Sequence[Hashable]) -> None:
    """Refuse a design, given as the R of its QR factorisation, whose columns are dependent."""
    rows, columns = triangle.shape
    fresh = np.zeros(columns)
    fresh[:rows] = np.abs(np.diag(triangle))
    dependent = np.flatnonzero(fresh <= 1e-7 * np.linalg.norm(triangle, axis=0))
    if dependent.size:
        raise EhqlError(
            f"The design is rank deficient: {terms[dependent[0]]!r} is constant, or a "
            "combination of the terms before it. Drop a term, or merge rare levels."
        )


def _numbers(given: Any, what: str) -> tuple[np.ndarray, pd.Index | None]:
    if isinstance(given, Mapping):
        given = pd.Series(dict(given))
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            return given.to_numpy(dtype=float, na_value=np.nan), given.index.to_flat_index()
        return np.asarray(given, dtype=float), None
    except (TypeError, ValueError) as error:
        raise EhqlError(f"The analysis returned {what} that are not numbers ({error}).") from None


def _spread(given: Any, terms: pd.Index, named: bool) -> np.ndarray:
    """The variances or covariance matrix in the terms' order: by name, where both have names."""
    variances, labels = _numbers(given, "variances")
    variances = np.atleast_1d(variances)
    k = len(terms)
    if variances.shape == (k, k):
        if isinstance(given, pd.DataFrame) and set(given.columns) == set(given.index):
            variances = _numbers(given.loc[:, given.index], "variances")[0]
    elif variances.shape == (k,):
        variances = variances.reshape(1, 1) if k == 1 else variances
    else:
        raise EhqlError(
            f"The analysis returned {k} estimates, but variances of shape {variances.shape}. "
            "Return one variance for each, or their covariance matrix."
        )
    if labels is None or not named:
        return variances
    if set(labels) != set(terms):
        raise EhqlError(
            f"The estimates are named {listing(terms)}, but their variances {listing(labels)}. "
            "Give them the same names."
        )
    order = labels.get_indexer(terms)
    return variances[order] if variances.ndim == 1 else variances[np.ix_(order, order)]


def _from_statsmodels(result: Any) -> Estimates:
    model = getattr(result, "model", None)
    names = list(getattr(model, "exog_names", None) or [])
    design = getattr(model, "exog", None)
    # statsmodels answers a rank-deficient design with one of its many solutions.
    if isinstance(design, np.ndarray) and design.ndim == 2 and len(names) >= design.shape[1]:
        check_rank(np.asarray(np.linalg.qr(design, mode="r")), names)

    params = result.params
    values = np.asarray(params, dtype=float)
    if isinstance(params, pd.Series):
        terms = params.index.to_flat_index()
    elif isinstance(params, pd.DataFrame):
        terms = pd.Index([f"{outcome}: {term}" for outcome in params for term in params.index])
    else:
        terms = pd.Index(names) if len(names) == values.size else pd.RangeIndex(values.size)
    variances = np.asarray(result.bse, dtype=float).ravel("F") ** 2

    # A cluster-robust result makes its own tests with the clusters' degrees of freedom.
    df = getattr(result, "df_resid_inference", None) or getattr(result, "df_resid", None)
    dropped = len(getattr(getattr(model, "data", None), "missing_row_idx", ()))
    endog = getattr(model, "endog", None)
    response, event = _event(model)
    return Estimates(
        terms,
        values.ravel("F"),
        variances,
        float(df or math.inf),
        left_out=f"{dropped:,} rows with missing values" if dropped else "",
        covariance=_covariance(result, variances),
        rows=None if endog is None else len(endog),
        response=response,
        event=event,
        link=_link(model),
    )


def _covariance(result: Any, variances: np.ndarray) -> np.ndarray | None:
    """The result's matrix, if it has one that agrees with its standard errors."""
    try:
        matrix = np.asarray(result.cov_params(), dtype=float)
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        return None
    square = matrix.shape == (len(variances), len(variances))
    return matrix if square and np.allclose(np.diag(matrix), variances, atol=0) else None


def _kinds(model: Any) -> set[str]:
    return {kind.__name__ for kind in type(model).__mro__}


def _link(model: Any) -> str | None:
    if _kinds(model) & {"RegressionModel", "MixedLM", "RLM"}:
        return "identity"
    if "OrderedModel" in _kinds(model):
        return {"logistic": "logit", "norm": "probit"}.get(getattr(model.distr, "name", ""))
    link = getattr(getattr(model, "family", model), "link", None)
    return None if link is None else link_name(link)


def _event(model: Any) -> tuple[str | None, Hashable | None]:
    """The response and its event. Of a factor's two levels, statsmodels models the first."""
    binomial = "Binomial" in _kinds(getattr(model, "family", None))
    if not (binomial or _kinds(model) & {"Logit", "Probit"}):
        return None, None
    names = model.endog_names
    if isinstance(names, str):
        return names, 1
    level = re.fullmatch(r"(.+?)\[(.*)\]", str(names[0]))
    return (level[1], level[2]) if level else (None, names[0])
