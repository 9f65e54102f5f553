import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import ehql
from ehql._analysis.tipping import COLUMNS, POOLED, Sensitivity
from ehql._api import refits
from tests.studies.predictive_checks import table
from tests.support.fits import quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")

DATA, AUX = table("model", 400, 0)
DATA = DATA[["y", "a", "b"]]
QUICK = {"m": 4, "seed": 1, "draws": 40, "warmup": 30}


def mean(completed):
    return completed["y"].mean(), completed["y"].var() / len(completed)


def figures(result, **where):
    (row,) = [r for r in result.to_dict("records") if where.items() <= r.items()]
    return [row[name] for name in POOLED]


def test_each_row_is_the_fit_that_it_names():
    with pytest.warns(ehql.EhqlWarning) as caught:
        result = ehql.sensitivity(
            DATA, AUX, "a ~ y", values=[1.2, 90, 0.9], term="y", level=0.9, **QUICK
        )
    assert result.columns.tolist() == COLUMNS
    assert result["scenario"].tolist() == ["complete cases", "MAR", "MNAR", "MNAR", "MNAR"]
    assert result["value"][2:].tolist() == [0.9, 1.2, 90]

    for where, aux in (
        ({"scenario": "MAR"}, {"bounds": (0, None)}),
        ({"value": 1.2}, {"bounds": (0, None), "quantiles": {0.5: 1.2}}),
    ):
        pooled = quick_fit(DATA, {"y": aux}).pool("a ~ y", level=0.9)
        assert figures(result, **where) == pooled.loc["y"].tolist()
    plain = smf.ols("a ~ y", DATA).fit()
    assert figures(result, scenario="complete cases")[:2] == pytest.approx(
        [plain.params["y"], plain.bse["y"]]
    )

    impossible = result.iloc[-1]
    assert impossible[POOLED].isna().all()
    assert impossible["note"].startswith("Impossible: aux for 'y'")
    assert any(impossible["note"] in str(warning.message) for warning in caught)
    assert result["converged"].isna().tolist() == [True, False, False, False, True]


def test_the_default_grid_of_a_cdf_and_a_drawn_seed():
    aux = {"y": {"cdf": {2: 0.75}}}
    result = ehql.sensitivity(DATA, aux, mean, **{**QUICK, "seed": None})
    assert result["probability"][2:].tolist() == [0.7, 0.75, 0.8]
    assert result["estimate"][0] == pytest.approx(DATA["y"].mean())
    again = quick_fit(DATA, {"y": {"cdf": {2: 0.8}}}, seed=result.seed).pool(mean)
    assert figures(result, probability=0.8) == again.iloc[0].tolist()


def test_only_the_chosen_figure_moves():
    aux = {"y": {"quantiles": {0.5: 1.0, 0.9: 3.6}}, "a": {"distribution": stats.norm()}}
    result = ehql.sensitivity(DATA, aux, mean, vary=0.9, probabilities=[0.4, 0.5, 0.88], **QUICK)
    assert "must not decrease" in result["note"][2]
    assert "already has another figure" in result["note"][3]
    fit = quick_fit(DATA, {**aux, "y": {"quantiles": {0.5: 1.0, 0.88: 3.6}}})
    assert figures(result, probability=0.88) == fit.pool(mean).iloc[0].tolist()


def test_an_interrupt_keeps_the_finished_fits(monkeypatch):
    def impute(frame, **job):
        if job["aux"]["y"].quantiles == {0.5: 1.0}:
            raise KeyboardInterrupt
        return ehql.impute(frame, **job)

    monkeypatch.setattr(refits, "impute", impute)
    filters = list(warnings.filters)
    result = ehql.sensitivity(DATA, AUX, mean, **QUICK)
    assert result["estimate"].notna().tolist() == [True, True, True, False, False]
    assert result["note"][4].startswith("Not run")
    assert result.attrs["interrupted"]
    assert warnings.filters == filters


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"analysis": "a ~ yy"}, "not a column"),
        ({"term": "yy"}, "no term 'yy'"),
        ({"column": "a"}, "nothing to vary"),
        ({"aux": {**AUX, "a": {"cdf": {0: 0.5}}}}, "name one in column"),
        ({"aux": {"y": {"quantiles": {0.5: 1, 0.9: 3}}}}, "Set vary"),
        ({"values": []}, "one or more"),
        ({"probabilities": ["most"]}, "must be numbers"),
        ({"level": 95}, "level must"),
        ({"null": None}, "null must"),
        ({"executor": "dask"}, "get_executor"),
        ({"mnar": "yy"}, "mnar names"),
        ({"m": 1}, "at least two"),
        ({"prior": "lkjj"}, "lkj"),
    ],
)
def test_mistakes_show_before_any_sampling(changes, message, monkeypatch):
    monkeypatch.setattr("ehql._copula.fitting.sample", None)
    with pytest.raises(ehql.EhqlError, match=message):
        ehql.sensitivity(**{"data": DATA, "aux": AUX, "analysis": "a ~ y", **changes})


def line(lows, converged=True, values=None):
    """A grid of intervals that are 2 wide."""
    low = np.array(lows, dtype=float)
    rows = {"scenario": "MNAR", "value": values or range(len(low)), "probability": 0.5, "term": "x"}
    rows |= {"estimate": low + 1, "ci_low": low, "ci_high": low + 2, "converged": converged}
    result = Sensitivity(pd.DataFrame(rows).reindex(columns=COLUMNS))
    result.attrs.update(column="y", null=0.0)
    return result


def test_tipping_points_are_interpolated():
    result = line([3, 1, -3])
    assert result.tipping[["value", "end", "start", "stop", "note"]].to_numpy().tolist() == [
        [1.25, "ci_low", 1, 2, ""],
        [1.75, "ci_high", 1, 2, ""],
    ]
    assert "lower end crosses 0 at about value 1.25" in result.conclusion()
    lines = ehql.plot.sensitivity(result).axes[0].lines
    assert [x.get_xdata()[0] for x in lines if x.get_label() == "tipping point"] == [0.625, 0.875]
    assert line([3, 1]).tipping.empty
    assert line([3, 1]).conclusion() == "x: the interval is above 0 at every grid point."


@pytest.mark.parametrize(
    ("result", "value", "note"),
    [
        (line([1, np.nan, -1]), np.nan, "in between has no result"),
        (line([1, -1], values=["low", "high"]), np.nan, "levels"),
        (line([1, -1], converged=[True, False]), 0.5, "not converged"),
    ],
)
def test_a_doubtful_tipping_point_says_so(result, value, note):
    np.testing.assert_equal(result.tipping["value"].tolist(), [value])
    assert note in result.conclusion()
    assert ehql.plot.sensitivity(result).axes[0].get_title("left") == "x"
