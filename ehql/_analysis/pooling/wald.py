"""The pooled Wald test D1, of Li, Raghunathan and Rubin (1991).

With Q_i the k contrasts that the reduced model sets to zero and U_i their covariance in each of
m tables, Q and U their means, and B the covariance of the Q_i:

    r = (1 + 1/m) tr(B U⁻¹) / k      D1 = Q' U⁻¹ Q / (k (1 + r))

D1 is referred to an F distribution with k and df2 degrees of freedom.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ehql._analysis.pooling.design import Design
from ehql._analysis.pooling.estimates import check_rank
from ehql._analysis.pooling.pooled import Tested, facts
from ehql._analysis.pooling.regression import regression
from ehql._analysis.pooling.rubin import (
    LEAST_SHARE,
    check_fits,
    check_options,
    complete_df,
    warn_once,
)
from ehql._analysis.pooling.survey import Survey
from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import named


def wald_test(
    tables: Iterable[pd.DataFrame],
    full: str,
    reduced: str,
    *,
    family: Any = None,
    quantile: float | None = None,
    df_complete: float | None = None,
    survey: Survey | None = None,
    observed: pd.DataFrame | None = None,
) -> pd.Series:
    """Test whether a formula fits better than a smaller one that is nested in it.

    The options are those of ``pool``. Only ``full`` is fitted, and the tables are read once.
    Each term of ``reduced`` must be a term of ``full`` or a combination of them, so that
    ``y ~ I(a + b)`` within ``y ~ a + b`` tests that two slopes are equal.

    Returns
    -------
    ``statistic``, its degrees of freedom ``df1`` and ``df2``, and ``p_value``.
    """
    if not (isinstance(full, str) and isinstance(reduced, str)):
        raise EhqlError("The test compares two formulas, such as 'y ~ x + z' and 'y ~ x'.")
    check_options(quantile, df_complete)
    survey = survey or Survey()
    model = regression(full, family, quantile, survey, observed)
    fits, embeddings = [], []
    for table in [] if isinstance(tables, pd.DataFrame) else tables:
        design, sample = model.prepare(full, table)
        fits.append(model.fit(design, sample))
        embeddings.append(_embedding(design, model.prepare(reduced, table)[0]))
    warnings = check_fits(fits, survey)

    terms = fits[0].terms
    orders = [fit.terms.get_indexer(terms) for fit in fits]
    values, covariances, spans = [], [], []
    for fit, embedding, order in zip(fits, embeddings, orders, strict=True):
        assert fit.covariance is not None
        values.append(fit.values[order])
        covariances.append(fit.covariance[np.ix_(order, order)])
        spans.append(embedding[order])
    within = np.mean(covariances, axis=0)
    # In units of their standard errors, terms of any size can share one tolerance.
    errors = np.sqrt(np.maximum(np.diag(within), 0))
    units = np.where(errors > 0, errors, 1)
    contrasts = _contrasts([span / units[:, None] for span in spans]) / units
    within = contrasts @ within @ contrasts.T

    m, k = len(fits), len(contrasts)
    if survey.design_based:
        warnings += _check_design(k, complete_df(fits, survey))
    if np.linalg.eigvalsh(within)[0] < 1e-13:
        raise EhqlError(
            "The terms tested have a singular covariance matrix, because the model fits exactly "
            "or they vary in too few PSUs. Test fewer terms, or merge rare levels."
        )
    estimates = np.array(values) @ contrasts.T
    mean = estimates.mean(axis=0)
    between = np.atleast_2d(np.cov(estimates - estimates[0], rowvar=False))
    increase = (1 + 1 / m) * float(np.trace(np.linalg.solve(within, between))) / k
    statistic = mean @ np.linalg.solve(within, mean) / (k * (1 + increase))
    df2 = _denominator_df(k, m, increase, df_complete or complete_df(fits, survey))
    warn_once(warnings)
    result = {"statistic": statistic, "df1": k, "df2": df2, "p_value": fdtrc(k, df2, statistic)}
    tested = Tested(result, dtype=float)
    tested.attrs = facts(fits, survey, False)
    return tested


def _embedding(full: Design, reduced: Design) -> np.ndarray:
    """The A (full term, reduced term) for which the reduced matrix is the full one times A."""
    same_rows = np.array_equal(full.complete, reduced.complete)
    if full.response_name != reduced.response_name and not (
        same_rows and np.array_equal(full.response, reduced.response)
    ):
        raise EhqlError(
            f"The formulas have different responses, {full.response_name!r} and "
            f"{reduced.response_name!r}. Give both the same one."
        )
    if not same_rows:
        raise EhqlError(
            f"The formulas use different rows: the full one leaves out {full.left_out or 'none'}, "
            f"and the reduced one {reduced.left_out or 'none'}. Impute those columns, or test in "
            f"the subgroup that has them, with {named('subset')}."
        )
    same_time = np.array_equal(np.asarray(full.time), np.asarray(reduced.time))
    if not (same_time and np.allclose(full.offset, reduced.offset, 1e-12, 0)):
        raise EhqlError("The formulas have different times or offsets. Give both the same ones.")
    if set(reduced.terms) <= set(full.terms):
        embedding = np.eye(len(full.terms))[:, [full.terms.index(t) for t in reduced.terms]]
    else:
        basis, triangle = np.linalg.qr(full.matrix)
        inside = basis.T @ reduced.matrix
        outside = np.linalg.norm(reduced.matrix - basis @ inside, axis=0)
        foreign = np.flatnonzero(outside > 1e-9 * np.linalg.norm(reduced.matrix, axis=0))
        if foreign.size:
            raise EhqlError(
                "The formulas are not nested: the full one lacks "
                f"{listing(reduced.terms[j] for j in foreign)}. Give the larger formula first, "
                "with every term of the smaller."
            )
        check_rank(np.asarray(np.linalg.qr(inside, mode="r")), reduced.terms)
        embedding = np.linalg.solve(triangle, inside)
    if len(reduced.terms) == len(full.terms):
        raise EhqlError(
            "The two formulas are the same model. Leave the terms to test out of the reduced one."
        )
    # In a Cox model, the baseline hazard absorbs whatever falls to the intercept.
    return embedding if full.time is None else embedding[1:, 1:]


def _contrasts(embeddings: list[np.ndarray]) -> np.ndarray:
    """Orthonormal rows (contrast, term) that are zero on every table's reduced model."""
    spans = [np.linalg.qr(embedding)[0] for embedding in embeddings]
    contrasts = np.linalg.qr(embeddings[0], mode="complete")[0][:, spans[0].shape[1] :].T
    if any(s.shape != spans[0].shape or (np.abs(contrasts @ s) > 1e-6).any() for s in spans):
        raise EhqlError(
            "The reduced formula restricts the full one differently in each table, as when a "
            "term is centred on imputed values. Write the full formula as the reduced one plus "
            "the terms to test."
        )
    return contrasts


def _check_design(k: int, df: float) -> list[str]:
    if k > df:
        raise EhqlError(
            f"The test has {k} terms, but the design only {df:g} degrees of freedom (PSUs less "
            "strata). Test fewer terms at once."
        )
    # By Hotelling's T², this is about where a 5% test comes to reject 10% of the time.
    if k - 1 >= df / 5:
        return [
            f"The test has {k} terms for only {df:g} degrees of freedom in the design (PSUs less "
            "strata), so its p-value is likely to be too small. Test fewer terms at once."
        ]
    return []


def _denominator_df(k: int, m: int, r: float, complete: float) -> float:
    """Reiter's (2007) small-sample df2, where its expansion holds.

    It matches moments of F that exist only for t = k (m - 1) above 4, and for enough
    complete-data degrees of freedom. Elsewhere the large-sample df2 is combined with the
    observed data's, in the way of Barnard and Rubin.
    """
    t = k * (m - 1)
    adjusted = complete if math.isinf(complete) else complete * (complete + 1) / (complete + 3)
    if t > 4 and math.isfinite(complete):
        a = r * t / (t - 2)
        less_2, less_4 = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
        if less_4 > 0:
            ratio = less_2 / less_4
            correction = (
                ratio / (1 + a) ** 2
                + (8 * ratio + 4) / ((1 + a) * less_4)
                + 4 / (less_2 * less_4)
                + (16 * ratio + 8) / less_4**2
            )
            return 4 + 1 / (1 / less_4 + a**2 * correction / (t - 4))
    r = max(r, LEAST_SHARE / (1 - LEAST_SHARE))
    if t > 4:
        large_sample = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
    else:
        large_sample = t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    return 1 / (1 / large_sample + (1 + r) / adjusted)
