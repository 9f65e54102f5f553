"""Least squares, generalised linear models, quantile regression and Cox regression of a formula.

Each but the last is fitted to the orthonormal Q of the design's QR factorisation and mapped
back, so the predictors' units cannot cost it accuracy.

In a survey, a GLM's row has the influence (X'WX)⁻¹ x w e, where w is its survey weight times its
working weight, and e is its working residual. No dispersion enters, as in a quasi family.
"""

import copy
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr, solve_triangular

from ehql._analysis.pooling.bases import Learnt
from ehql._analysis.pooling.design import Design, model_design
from ehql._analysis.pooling.estimates import Estimates, check_rank, link_name
from ehql._analysis.pooling.python_formula import python_design
from ehql._analysis.pooling.quantile_regression import quantile_regression
from ehql._analysis.pooling.survey import Sample, Survey, members, read_sample
from ehql._analysis.pooling.survival import cox_regression, read_event
from ehql._base.errors import EhqlError, listing, suggestion
from ehql._base.spelling import current_syntax, named, spell
from ehql._base.threads import single_threaded_blas
from ehql._table.terms.analysis import AnalysisModel

# Coefficients, their covariance and any warnings.
Solution = tuple[np.ndarray, np.ndarray, tuple[str, ...]]
# Takes a basis (row, term), a response and, for a design-based variance, the rows' sample.
# A GLM's also takes an offset.
Solver = Callable[..., Solution]

_FAMILIES = {
    "binomial": "Binomial",
    "poisson": "Poisson",
    "gamma": "Gamma",
    "gaussian": "Gaussian",
    "inverse_gaussian": "InverseGaussian",
}


@dataclass(frozen=True)
class Regression:
    """A way to fit any formula. ``family`` is the name of a statsmodels class.

    ``observed`` is the table before imputation, and ``bases`` has the splines met so far.
    """

    solve: Solver
    survey: Survey
    observed: pd.DataFrame | None
    family: str | None = None
    link: str = "identity"
    bases: dict[str, Learnt] = field(default_factory=dict)

    def prepare(
        self, formula: str | AnalysisModel, table: pd.DataFrame
    ) -> tuple[Design, Sample | None]:
        """The formula on the rows to analyse, and their place in any survey design."""
        if not isinstance(table, pd.DataFrame) or not table.columns.is_unique:
            raise EhqlError(
                "Each table must be a pandas DataFrame whose columns have distinct names."
            )
        sample = read_sample(table, self.survey) if self.survey.design_based else None
        rows: Any = slice(None)
        if sample is not None or self.survey.subset is not None:
            rows = members(table, self.survey) if sample is None else sample.rows
        if isinstance(formula, str):
            observed = table if self.observed is None else self.observed
            design = python_design(formula, table.iloc[rows], observed.iloc[rows], self.bases)
        else:
            design = model_design(formula, table.iloc[rows])
        return design, sample and sample.keep(design.complete)

    def fit(self, design: Design, sample: Sample | None) -> Estimates:
        rows, terms = design.matrix.shape
        if rows <= terms:
            raise EhqlError(f"The formula has {terms} terms for only {rows} rows: drop some terms.")
        basis, triangle = qr(design.matrix, mode="economic", check_finite=False)
        check_rank(triangle, design.terms)
        if design.time is not None:
            return self._fit_cox(design, sample)
        y = _response(design, self.family)
        # A solver takes many small products, and waking BLAS threads costs more than each.
        with single_threaded_blas():
            if self.family is None:
                coefficients, covariance, messages = self.solve(basis, y - design.offset, sample)
            else:
                coefficients, covariance, messages = self.solve(basis, y, sample, design.offset)
        back = solve_triangular(triangle, np.eye(terms))
        covariance = back @ covariance @ back.T
        response, event = _event(design) if self.family == "Binomial" else (None, None)
        return Estimates(
            pd.Index(design.terms),
            back @ coefficients,
            # With few PSUs the matrix is singular, and rounding can take a zero below zero.
            np.maximum(np.diag(covariance), 0),
            rows - terms if sample is None else sample.df,
            design.levels,
            design.left_out,
            messages if sample is None else messages + sample.warnings(terms),
            covariance=covariance,
            rows=rows,
            response=response,
            event=event,
            link=self.link,
            lacking=design.lacking,
        )

    def _fit_cox(self, design: Design, sample: Sample | None) -> Estimates:
        if self.solve is not _least_squares:
            raise EhqlError(
                f"Surv(time, event) means Cox regression, so leave out {named('family')} and "
                f"{named('quantile')}."
            )
        events, event = read_event(design)
        with single_threaded_blas():
            coefficients, covariance, messages = cox_regression(design, events, sample)
        terms = len(coefficients)
        return Estimates(
            pd.Index(design.terms[1:]),
            coefficients,
            np.maximum(np.diag(covariance), 0),
            # As in mice, it is the events that count, and not the rows.
            max(events.sum() - terms, 1) if sample is None else sample.df,
            design.levels,
            design.left_out,
            messages if sample is None else messages + sample.warnings(terms),
            covariance=covariance,
            rows=len(events),
            response=design.response_name,
            event=event,
            link="log",
            lacking=design.lacking,
        )


def regression(
    formula: str | AnalysisModel,
    family: Any,
    quantile: float | None,
    survey: Survey,
    observed: pd.DataFrame | None,
) -> Regression:
    """Least squares, unless a family or a quantile is given, or the formula implies another."""
    if family is None and quantile is None and not isinstance(formula, str):
        family = "binomial" if formula.family == "logistic" else None
    if family is not None and quantile is not None:
        raise EhqlError(
            "Give a family for a GLM or a quantile for a quantile regression, not both."
        )
    if quantile is not None:
        return Regression(partial(quantile_regression, tau=float(quantile)), survey, observed)
    if family is None:
        return Regression(_least_squares, survey, observed)
    family = _family(family)
    solve = partial(_glm, family=family)
    return Regression(solve, survey, observed, type(family).__name__, link_name(family.link))


def _family(given: Any) -> Any:
    from statsmodels.genmod import families

    if isinstance(given, str):
        if given.lower() not in _FAMILIES:
            raise EhqlError(f"There is no family {given!r}. {suggestion(given, _FAMILIES)}")
        given = getattr(families, _FAMILIES[given.lower()])
    if isinstance(given, type) and issubclass(given, families.Family):
        given = given()
    if not isinstance(given, families.Family):
        or_object = ", or a statsmodels family" * (current_syntax() == "python")
        raise EhqlError(f"family must be one of {listing(_FAMILIES)}{or_object}.")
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
                f"{spell('family', 'binomial')} with two levels, such as "
                f"I({name} == {outcomes[-1]!r})."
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


def _event(design: Design) -> tuple[str | None, Hashable]:
    """A binomial response, and the level whose probability is modelled."""
    if design.outcomes:
        return design.response_name, design.outcomes[1]
    if len(design.response_columns) == 2:
        return None, design.response_columns[0]
    return design.response_name, 1


def _least_squares(basis: np.ndarray, y: np.ndarray, sample: Sample | None) -> Solution:
    if sample is not None:
        root = np.sqrt(sample.weights)
        coefficients = np.linalg.lstsq(basis * root[:, None], y * root)[0]
        return coefficients, _sandwich(basis, sample.weights, y - basis @ coefficients, sample), ()
    rows, terms = basis.shape
    coefficients = basis.T @ y
    residuals = y - basis @ coefficients
    return coefficients, np.eye(terms) * (residuals @ residuals) / (rows - terms), ()


def _sandwich(
    basis: np.ndarray, weights: np.ndarray, residuals: np.ndarray, sample: Sample
) -> np.ndarray:
    root = np.sqrt(weights)
    # The pseudo-inverse is (X'WX)⁻¹ X'√W, without squaring the condition number.
    return sample.covariance((np.linalg.pinv(basis * root[:, None]) * (root * residuals)).T)


def _glm(
    basis: np.ndarray, y: np.ndarray, sample: Sample | None, offset: np.ndarray, family: Any
) -> Solution:
    from statsmodels.genmod.families import Binomial, Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    # Standard errors come from the last step's weights, so they match R's beyond four digits
    # only with R's start and stopping rule. statsmodels' rule divides the deviance by any
    # estimated dispersion, which can stall it early, so other families watch the coefficients.
    family = copy.copy(family)
    if isinstance(family, Poisson):
        family.starting_mu = lambda counts: counts + 0.1
    weights = None
    if sample is not None:
        weights = trials = sample.weights
        if y.ndim == 2:
            trials = y.sum(axis=1)
            y, weights = y[:, 0] / np.where(trials > 0, trials, 1), weights * trials
        if isinstance(family, Binomial):
            family.starting_mu = lambda shares: (trials * shares + 0.5) / (trials + 1)
    rule: dict[str, Any] = {"atol": 1e-9, "rtol": 1e-8}
    if not isinstance(family, Binomial | Poisson):
        rule = {"atol": 0, "rtol": 1e-9, "tol_criterion": "params"}
    with warnings.catch_warnings():
        # What these warn of is checked below, and said once for all tables.
        warnings.simplefilter("ignore")
        try:
            model = GLM(y, basis, family=family, offset=offset, var_weights=weights)
            result = model.fit(**rule)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise EhqlError(f"The GLM failed ({error}). Try another link or fewer terms.") from None
        fitted, covariance = result.mu, result.cov_params()
        if sample is not None:
            working = (y - fitted) * family.link.deriv(fitted)
            covariance = _sandwich(basis, model.weights, working, sample)

    messages = []
    if not result.converged:
        messages.append("The GLM did not converge. Try another link or fewer terms.")
    if isinstance(family, Binomial) and np.minimum(fitted, 1 - fitted).min() < 1e-8:
        messages.append(
            "Some fitted probabilities are 0 or 1. If a predictor separates the outcomes, its "
            "estimate means nothing: merge rare levels, or drop the term."
        )
    return result.params, covariance, tuple(messages)
