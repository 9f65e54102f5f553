"""Least squares, generalised linear models and quantile regression of a formula.

Each model is fitted to the orthonormal Q of the design's QR factorisation and mapped back, so
the predictors' units cannot cost it accuracy.
"""

import copy
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr, solve_triangular

from ehql._analysis.design import Design, build_design
from ehql._analysis.estimates import Estimates, check_rank
from ehql._analysis.quantile_regression import quantile_regression
from ehql._errors import EhqlError, listing, suggestion
from ehql._threads import single_threaded_blas

# From a basis (row, term) and a response to coefficients, their covariance and any doubts.
Solver = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, tuple[str, ...]]]

_FAMILIES = {
    "binomial": "Binomial",
    "poisson": "Poisson",
    "gamma": "Gamma",
    "gaussian": "Gaussian",
    "inverse_gaussian": "InverseGaussian",
}


def regression(
    formula: str, family: Any, quantile: float | None
) -> Callable[[pd.DataFrame], Estimates]:
    """The function that fits this model to a table."""
    if family is not None and quantile is not None:
        raise EhqlError("Give family for a GLM or quantile for a quantile regression, not both.")
    solve: Solver = _least_squares
    kind = None
    if quantile is not None:
        solve = partial(quantile_regression, tau=float(quantile))
    elif family is not None:
        family = _family(family)
        solve, kind = partial(_glm, family=family), type(family).__name__

    def fit(table: pd.DataFrame) -> Estimates:
        design = build_design(formula, table)
        rows, terms = design.matrix.shape
        if rows <= terms:
            raise EhqlError(f"The formula has {terms} terms for only {rows} rows: drop some terms.")
        basis, triangle = qr(design.matrix, mode="economic", check_finite=False)
        check_rank(triangle, design.terms)
        # A solver takes many small products, and waking BLAS threads costs more than each.
        with single_threaded_blas():
            coefficients, covariance, doubts = solve(basis, _response(design, kind))
        back = solve_triangular(triangle, np.eye(terms))
        return Estimates(
            pd.Index(design.terms),
            back @ coefficients,
            np.diag(back @ covariance @ back.T),
            rows - terms,
            design.levels,
            design.left_out,
            doubts,
        )

    return fit


def _family(given: Any) -> Any:
    from statsmodels.genmod import families

    if isinstance(given, str):
        if given.lower() not in _FAMILIES:
            raise EhqlError(f"There is no family {given!r}. {suggestion(given, _FAMILIES)}")
        given = getattr(families, _FAMILIES[given.lower()])
    if isinstance(given, type) and issubclass(given, families.Family):
        given = given()
    if not isinstance(given, families.Family):
        raise EhqlError(f"family must be a statsmodels family, or one of {listing(_FAMILIES)}.")
    return given


def _response(design: Design, family: str | None) -> np.ndarray:
    y, name, outcomes = design.response, design.response_name, design.outcomes
    binomial = family == "Binomial"
    if outcomes:
        if len(outcomes) == y.shape[1] == 2 and (binomial or outcomes == (False, True)):
            y = y[:, 1:]
        else:
            raise EhqlError(
                f"The response {name!r} has the levels {listing(outcomes)}. Use a number, or "
                f"family='binomial' with two levels, such as I({name} == {outcomes[-1]!r})."
            )
    counts = binomial and y.shape[1] == 2
    if y.shape[1] > 1 and not counts:
        raise EhqlError(f"The formula has several responses, {name!r}: fit one at a time.")

    if binomial and (y.min() < 0 or (y.max() > 1 and not counts)):
        needed = "0 or 1, a boolean, two levels, or counts as 'successes + failures'"
    elif family in ("Poisson", "NegativeBinomial") and y.min() < 0:
        needed = "0 or more"
    elif family in ("Gamma", "InverseGaussian") and y.min() <= 0:
        needed = "above 0"
    elif family and y.min() == y.max():
        needed = "more than one value"
    else:
        return y if counts else y[:, 0]
    raise EhqlError(
        f"{name!r} runs from {y.min():g} to {y.max():g}, but a {family} response must be {needed}."
    )


def _least_squares(basis: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[()]]:
    rows, terms = basis.shape
    coefficients = basis.T @ y
    residuals = y - basis @ coefficients
    return coefficients, np.eye(terms) * (residuals @ residuals) / (rows - terms), ()


def _glm(
    basis: np.ndarray, y: np.ndarray, family: Any
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    from statsmodels.genmod.families import Binomial, Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    # Standard errors come from the last step's weights, so they match R's beyond four digits
    # only with R's start and stopping rule. statsmodels' rule divides the deviance by any
    # estimated dispersion, which can stall it early, so other families watch the coefficients.
    family = copy.copy(family)
    if isinstance(family, Poisson):
        family.starting_mu = lambda counts: counts + 0.1
    rule: dict[str, Any] = {"atol": 1e-9, "rtol": 1e-8}
    if not isinstance(family, Binomial | Poisson):
        rule = {"atol": 0, "rtol": 1e-9, "tol_criterion": "params"}
    with warnings.catch_warnings():
        # What these warn of is checked below, and said once for all tables.
        warnings.simplefilter("ignore")
        try:
            result = GLM(y, basis, family=family).fit(**rule)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise EhqlError(f"The GLM failed ({error}). Try another link or fewer terms.") from None
        fitted, covariance = result.mu, result.cov_params()

    doubts = []
    if not result.converged:
        doubts.append("The GLM did not converge. Try another link or fewer terms.")
    if isinstance(family, Binomial) and np.minimum(fitted, 1 - fitted).min() < 1e-8:
        doubts.append(
            "Some fitted probabilities are 0 or 1. If a predictor separates the outcomes, its "
            "estimate means nothing: merge rare levels, or drop the term."
        )
    return result.params, covariance, tuple(doubts)
