"""Each study's quick run has all its rows, and figures that chance at its size can explain.

One replicate can show only a gross fault. The full runs measure the small ones.
"""

import numpy as np
import pytest

from tests.studies import (
    calibration,
    coefficients,
    correlations,
    failures,
    populations,
    predictive_checks,
    stopping,
    structure,
)
from tests.support import peers

QUICK = ["--quick"]


def finite(table):
    return np.isfinite(table.to_numpy(float)).all()


def errors(rows):
    """In standard errors, as the 95% intervals imply them."""
    assert finite(rows[["estimate", "truth", "low", "high"]])
    assert ((rows["low"] < rows["estimate"]) & (rows["estimate"] < rows["high"])).all()
    return (rows["estimate"] - rows["truth"]) / ((rows["high"] - rows["low"]) / (2 * 1.96))


def test_calibration():
    found = calibration.main(QUICK)
    assert {margin: rows["quantity"].nunique() for margin, rows in found.items()} == {
        "fixed": 22,
        "default": 19,
    }
    for rows in found.values():
        assert rows["rank"].between(0, calibration.RANKS - 1).all()
        # Uniform ranks take fewer values once in 100,000 runs. Too wide a posterior crowds them.
        assert rows["rank"].nunique() >= 5
        # Intervals from 90 correlated draws miss about a tenth: 2 ± 1.4 of these.
        assert (~rows["covered"]).sum() <= 7


def test_correlations():
    rows, strong = correlations.main(QUICK)
    ours = rows[rows["method"] != "sbgcop"].set_index("method")
    assert list(ours.index) == ["full margins", "EQL, median", correlations.DEFAULTS]
    assert finite(rows[["rmse", "width", "covered"]])
    assert ours["converged"].all()
    # Over six correlations, the RMSE passes 2.2 posterior deviations once in 10,000 tables.
    assert (ours["rmse"] < 2.2 * ours["width"] / (2 * 1.96)).all()
    # Some 75 rows show each pair, and an interval from that many is 0.45 wide.
    assert (ours["width"] < 1.5 * 0.45).all()
    # The standard error of a share of the 150 observed rows, at its largest.
    default = ours.loc[correlations.DEFAULTS]
    assert default["cdf"] < 0.5 / np.sqrt(150) < default["ecdf"]
    # Thirty draws have not travelled to -0.9, but they have its sign.
    assert len(errors(strong)) == 1
    assert (strong["high"] < 0).all()


def test_failures():
    rows = failures.main(QUICK).set_index(["analysis", "scenario", "method"])
    assert list(rows.index.unique("scenario")) == list(failures.SCENARIOS)
    assert rows.index.is_unique
    assert len(rows) == 2 * len(failures.SCENARIOS) * len(failures.METHODS)
    error, mean = errors(rows).sort_index(), rows["estimate"]["mean"].unstack()
    assert (error[:, "MAR"].abs() < 4).all()
    usual = error[:, "paper's mechanism"].unstack()
    assert (usual[["copula", "chained"]].abs() < 3).all(axis=None)
    assert usual.loc["mean", "MAR"] > 3
    # The samples are the same, so little but the median's error of 1 moves the mean.
    shift = mean.loc["median off by 1"] - mean.loc["paper's mechanism"]
    assert shift["MAR"] == 0
    assert shift[["copula", "chained"]].between(0.25, 1.25).all()


def test_populations():
    peers.require("mice")
    peers.require("rpart")
    rows = populations.main(QUICK)
    methods = {*populations.METHODS, "mice, delta", "cart, delta"}
    counts = rows.groupby(["method", "analysis"], observed=True).size().unstack()
    assert counts.to_dict("index") == {
        method: {"mean": 1, "linear": 10, "quantile": 12} for method in methods
    }
    assert finite(rows["error"])
    # Losing 38% of the rows at random would move an estimate by so many standard errors.
    chance = np.sqrt(0.38 / 0.62)
    error = rows.set_index(["method", "analysis"])["error"].sort_index()
    assert (error["nothing lost"] == 0).all()
    assert error["complete cases", "mean"].item() > 3 * chance
    for model in ("chained", "copula"):
        assert abs(error[model, "mean"].item()) < 3 * chance
        assert np.sqrt((error[model] ** 2).mean()) < 2 * chance


def test_predictive_checks():
    found = {name: table for (_, name), [table] in predictive_checks.main(QUICK).items()}
    assert list(found) == predictive_checks.SOUND + predictive_checks.BROKEN
    for table in found.values():
        assert {"correlation", "curvature", "missingness curvature"} <= set(table["statistic"])
        assert finite(table[["observed", "replicated", "p_value", "gap"]])
    flagged = {name for name, table in found.items() if table["flagged"].any()}
    # Each sound table is flagged one time in twenty, so two of the three are one time in 140.
    assert len(flagged.intersection(predictive_checks.SOUND)) <= 1
    # At this size four of the five faults are nearly always found, and uneven spread seldom.
    assert len(flagged.intersection(predictive_checks.BROKEN)) >= 3


def test_stopping():
    rows = stopping.main(QUICK)
    assert finite(rows)
    [row] = rows.to_dict("records")
    # The mean of a few squared normal deviates. Even one alone passes 9 only 3 times in 1,000.
    assert 0 < row["chance"] < 9
    assert row["gap"] < 9 * 2 / stopping.M
    # Each of the two variances has M - 1 degrees of freedom.
    assert row["between"] == pytest.approx(1, abs=3 * np.sqrt(4 / (stopping.M - 1)))


def test_structure():
    peers.require("survival")
    rows = structure.main(QUICK)
    estimates = rows.dropna(subset="estimand").set_index(["method", "estimand"])
    error = errors(estimates).sort_index()
    assert error.groupby("method").size().to_dict() == {
        "ehql": 6,
        "nothing lost": 6,
        "survreg": 1,
        "complete cases": 1,
    }
    assert (error.drop("complete cases").abs() < 4).all()
    assert error["complete cases"].item() < -3
    variances = rows.pivot_table("estimate", "variance", "method")
    ratios = variances["ehql"] / variances["nothing lost"]
    # Three standard errors of a variance from 30 schools, and from 570 pupils.
    assert ratios.to_dict() == {
        "between schools": pytest.approx(1, abs=3 * np.sqrt(2 / 29)),
        "within schools": pytest.approx(1, abs=3 * np.sqrt(2 / 570)),
    }


def test_coefficients():
    cases = ["trial_120", "survival", "curved_risk_mnar"]
    rows = coefficients.main([*QUICK, "--cases", *cases, "--methods", "ehql", "linear"])
    assert rows.groupby("method", observed=True).size().tolist() == [3, 3, 1]
    assert finite(rows[["estimate", "std_error", "whole"]])
    # Two imputations tell too little of the variance, so the unit is the error with nothing lost.
    whole = rows[rows["method"] == coefficients.WHOLE].set_index("case")["std_error"]
    assert ((rows["estimate"] - rows["whole"]).abs() < 5 * whole[rows["case"]].to_numpy()).all()
