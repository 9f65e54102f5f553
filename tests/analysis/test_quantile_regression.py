import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from ehql import EhqlError, EhqlWarning
from ehql._analysis.pooling import analyse
from ehql._analysis.quantile_regression import solve
from ehql.datasets import nhanes
from tests.analysis.conftest import lacking

FORMULA = "lead ~ sex + cadmium + age + income_ratio + bmi"


def test_equals_quantreg(tmp_path):
    if not shutil.which("Rscript"):
        lacking("R")
    table = nhanes()
    table.to_csv(tmp_path / "nhanes.csv")
    script = f"""
        if (!requireNamespace("quantreg", quietly = TRUE)) quit(status = 77)
        fits <- quantreg::rq({FORMULA}, c(0.1, 0.5, 0.9), read.csv("nhanes.csv"))
        write.csv(do.call(rbind, lapply(summary(fits, se = "nid"), coef)), "rq.csv")
    """
    run = subprocess.run(["Rscript", "-"], input=script.encode(), cwd=tmp_path, capture_output=True)
    if run.returncode == 77:
        lacking("quantreg")
    assert run.returncode == 0, run.stderr
    theirs = pd.read_csv(tmp_path / "rq.csv")
    ours = pd.concat(analyse(table, FORMULA, quantile=tau) for tau in (0.1, 0.5, 0.9))
    np.testing.assert_allclose(ours.estimate, theirs["Value"], rtol=1e-8)
    # quantreg takes 1.5e-8 off each gap between fits, some of which are as small as 1e-3.
    np.testing.assert_allclose(ours.std_error, theirs["Std. Error"], rtol=2e-5)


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
