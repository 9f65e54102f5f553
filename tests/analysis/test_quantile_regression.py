import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from ehql import EhqlError, EhqlWarning
from ehql._analysis.pooling.quantile_regression import solve
from ehql._analysis.pooling.rubin import analyse
from ehql._analysis.pooling.survey import Survey
from ehql.datasets import nhanes
from tests.analysis.test_survey import run_r, surveyed

FORMULA = "lead ~ sex + cadmium + age + income_ratio + bmi"


@pytest.fixture(scope="module")
def quantreg(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quantreg")
    nhanes().to_csv(folder / "nhanes.csv")
    lines = [
        f"fits <- quantreg::rq({FORMULA}, c(0.1, 0.5, 0.9), read.csv('nhanes.csv'))",
        "give('plain', do.call(rbind, lapply(summary(fits, se = 'nid'), coef)))",
        "give('weighted', coef(quantreg::rq(y ~ g + x, c(0.2, 0.5, 0.9), long, weights = w)))",
    ]
    return run_r(folder, surveyed()[:1], ["quantreg"], lines)


def test_equals_quantreg(quantreg):
    table, theirs = nhanes(), quantreg["plain"]
    ours = pd.concat(analyse(table, FORMULA, quantile=tau) for tau in (0.1, 0.5, 0.9))
    np.testing.assert_allclose(ours.estimate, theirs[:, 0], rtol=1e-8)
    # quantreg takes 1.5e-8 off each gap between fits, some of which are as small as 1e-3.
    np.testing.assert_allclose(ours.std_error, theirs[:, 1], rtol=2e-5)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(8, 200),
    tau=st.sampled_from([0.001, 0.1, 0.25, 0.5, 0.99]),
    ties=st.booleans(),
)
def test_reaches_the_minimum_that_the_simplex_method_does(seed, n, tau, ties):
    draws = np.random.default_rng(seed).standard_t(2, (4, n))
    y, *predictors = np.round(draws) if ties else draws
    x = np.linalg.qr(np.column_stack([np.ones(n), *predictors]))[0]
    residuals = y - x @ solve(x, y, tau)
    best = linprog(-y, A_eq=x.T, b_eq=np.zeros(4), bounds=(tau - 1, tau), method="highs-ds")
    assert residuals @ (tau - (residuals < 0)) == pytest.approx(-best.fun, abs=1e-7)


def test_a_run_of_short_steps_is_broken(monkeypatch):
    """With the corrector alone this takes 53 steps, and a rare table never ends."""
    monkeypatch.setattr("ehql._analysis.pooling.quantile_regression._MOST_STEPS", 35)
    rng, tau = np.random.default_rng(4703), 0.02
    rare = rng.random((1000, 2)) < 0.03
    x = np.linalg.qr(np.column_stack([np.ones(1000), rng.normal(size=1000), rare]))[0]
    y = np.round(rng.standard_t(2, 1000) * (1 + 5 * rare[:, 0]))
    residuals = y - x @ solve(x, y, tau)
    best = linprog(-y, A_eq=x.T, b_eq=np.zeros(4), bounds=(tau - 1, tau), method="highs-ds")
    assert residuals @ (tau - (residuals < 0)) == pytest.approx(-best.fun, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_responses_unit_only_scales_the_answer(unit):
    table = nhanes().head(500)
    plain = analyse(table, FORMULA, quantile=0.3)
    scaled = analyse(table.assign(lead=table.lead * unit), FORMULA, quantile=0.3)
    np.testing.assert_allclose(scaled.iloc[:, :2] / unit, plain.iloc[:, :2], rtol=1e-7)


def test_a_tied_response_is_refused_or_doubted():
    with pytest.raises(EhqlError, match="ties there"):
        analyse(nhanes(), "household_size ~ sex", quantile=0.3)
    with pytest.warns(EhqlWarning, match="ties heavily"):
        analyse(nhanes(), "household_size ~ 1", quantile=0.45)


def test_weighted_estimates_equal_quantreg(quantreg):
    table, theirs = surveyed()[0], quantreg["weighted"]
    ours = [
        analyse(table, "y ~ g + x", quantile=tau, survey=Survey("w")).estimate
        for tau in (0.2, 0.5, 0.9)
    ]
    np.testing.assert_allclose(np.transpose(ours), theirs, rtol=1e-7)


def test_the_design_based_errors_match_the_spread_over_samples():
    rng = np.random.default_rng(0)
    samples, psu = 120, np.repeat(np.arange(60), 8)
    results = []
    for _ in range(samples):
        x, noise = (rng.normal(size=(2, 60))[:, psu] + rng.normal(size=(2, 480))) / np.sqrt(2)
        # Rows above the median are sampled at a third of the rate, and weighted up for it.
        weights = np.where(noise > 0, 3, 1)
        table = pd.DataFrame({"x": x, "y": x + noise, "w": weights, "psu": psu})
        table = table[rng.random(480) < 1 / weights]
        results.append(analyse(table, "y ~ x", quantile=0.5, survey=Survey("w", psu="psu")))
    estimate, error, low, high = (
        np.array([result[name] for result in results])
        for name in ("estimate", "std_error", "ci_low", "ci_high")
    )
    # Three Monte Carlo errors, of a standard deviation and of a share.
    spread = estimate.std(axis=0, ddof=1)
    np.testing.assert_allclose(error.mean(axis=0), spread, rtol=3 / np.sqrt(2 * samples))
    coverage = ((low < [0, 1]) & (high > [0, 1])).mean(axis=0)
    assert coverage.min() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / samples)
