import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import ehql
from ehql._analysis.sensitivity.tipping import COLUMNS, POOLED, Sensitivity
from ehql._api import refits
from ehql._api.fitting import fit_table
from ehql._fit import record_of
from ehql._registry import build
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
    assert "already has another entry" in result["note"][3]
    fit = quick_fit(DATA, {**aux, "y": {"quantiles": {0.5: 1.0, 0.88: 3.6}}})
    assert figures(result, probability=0.88) == fit.pool(mean).iloc[0].tolist()


def test_an_interrupt_keeps_the_finished_fits(monkeypatch):
    def interrupting(frame, **job):
        if job["aux"]["y"][0].quantiles == {0.5: 1.0}:
            raise KeyboardInterrupt
        return fit_table(frame, **job)

    monkeypatch.setattr(refits, "fit_table", interrupting)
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
        ({"aux": {**AUX, "a": {"cdf": {0: 0.5}}}}, "as in column='y'"),
        ({"aux": {"y": {"quantiles": {0.5: 1, 0.9: 3}}}}, "Set vary"),
        ({"values": []}, "one or more"),
        ({"probabilities": ["most"]}, "must be numbers"),
        ({"level": 95}, "level must"),
        ({"null": "zero"}, "null must"),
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


@pytest.mark.parametrize(
    ("form", "words"), [("shares", "share of yes"), ("cdf", "share at or below yes")]
)
def test_the_plot_and_the_conclusion_name_the_share_that_moves(form, words):
    result = line([1, -1], values=["yes", "yes"])
    result["probability"] = [0.2, 0.4]
    result.attrs.update(form=form, where="age > 60")
    assert f"at about probability 0.3 for the {words}." in result.conclusion()
    [axes] = ehql.plot.sensitivity(result).axes
    assert words in axes.get_legend_handles_labels()[1]
    assert axes.get_xlabel() == "probability assumed for y\nwhere age > 60"


def test_tipping_points_are_interpolated():
    result = line([3, 1, -3])
    assert result.tipping[["value", "end", "start", "stop", "note"]].to_numpy().tolist() == [
        [1.25, "ci_low", 1, 2, ""],
        [1.75, "ci_high", 1, 2, ""],
    ]
    assert "lower end crosses 0 at about value 1.25 for the 0.5 quantile." in result.conclusion()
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


SHORT = {"m": 3, "seed": 5, "warmup": 2, "draws": 3, "backend": "numpy", "threads": 1}


def reloaded(fit, folder):
    fit.save(folder / "fit.ehql")
    return ehql.load(folder / "fit.ehql")


@pytest.mark.parametrize(
    "options",
    [
        {
            "prior": {"name": "lkj", "eta": 2},
            "marginal": {"a": "rank"},
            "exclude": "w",
            "chains": 3,
        },
        {"weights": "w", "rules": ["y <= 1000"], "na": {"b": [DATA["b"][0]]}},
    ],
)
def test_a_saved_fit_is_repeated_at_its_own_grid_point(options, tmp_path):
    data = DATA.assign(w=1 + np.arange(400) % 3)
    fit = reloaded(ehql.impute(data, AUX, **options, **SHORT), tmp_path)
    result = ehql.sensitivity(fit, "a ~ y", term="y", values=[1.0], subset="b > -1")
    assert figures(result, value=1.0) == fit.pool("a ~ y", subset="b > -1").loc["y"].tolist()
    changed = {"term": "y", "values": [1.1], "m": 2}
    pd.testing.assert_frame_equal(
        ehql.sensitivity(fit, analysis="a ~ y", **changed),
        ehql.sensitivity(data, AUX, "a ~ y", **options, **SHORT | changed),
    )


def test_what_a_fit_does_not_keep_is_asked_for(tmp_path):
    prior = build("prior", "lkj")
    fit = reloaded(ehql.impute(DATA, AUX, prior=prior, **SHORT), tmp_path)
    with pytest.raises(ehql.EhqlError, match="does not keep its prior"):
        ehql.sensitivity(fit, "a ~ y")
    result = ehql.sensitivity(fit, "a ~ y", term="y", values=[1.0], prior=prior)
    assert figures(result, value=1.0) == fit.pool("a ~ y").loc["y"].tolist()


def test_a_fit_of_an_earlier_release_says_what_it_did_not_record():
    fit = ehql.load(Path(__file__).parents[1] / "io" / "fixtures" / "version-1.ehql")
    short = {"warmup": 5, "draws": 4, "backend": "numpy"}
    with pytest.warns(ehql.EhqlWarning, match="did not record 'unordered', so"):
        result = ehql.sensitivity(fit, "lead ~ score", values=[1.0], term="score", **short)
    assert result["estimate"].notna().all()
    assert result.seed == 5


def test_odds_ratios_tip_at_one_and_the_rows_are_counted():
    data = DATA.assign(ill=np.where(DATA["a"] > 0, "yes", "no"))
    how = {"family": "binomial", "exponentiate": True, "subset": "b > 0"}
    result = ehql.sensitivity(data, AUX, "ill ~ y", term="y", values=[1.0], **how, **SHORT)
    pooled = ehql.impute(data, AUX, **SHORT).pool("ill ~ y", **how)
    assert figures(result, value=1.0) == pooled.loc["y"].tolist()
    assert result.attrs["null"] == 1
    inside = data["y"][data["b"] > 0]
    assert f"Rows used: {len(inside)}; {inside.count()} for complete cases" in repr(result)
    assert "Event: ill = yes" in repr(result)


def test_a_median_date_can_move():
    days = pd.to_timedelta((100 * DATA["a"]).round(), "D").mask(DATA["y"].isna())
    data = pd.DataFrame({"day": pd.Timestamp("2020-06-15") + days, "b": DATA["b"]})
    aux, values = {"day": {"quantiles": {0.5: "2020-06-15"}}}, ["2020-06-01", "2020-07-01"]
    result = ehql.sensitivity(data, aux, "b ~ 1", values=values, **SHORT)
    assert result["value"][2:].tolist() == values
    assert result["estimate"].notna().all()


def test_codes_and_a_source_are_kept_for_new_rows_and_files(tmp_path):
    coded = DATA.fillna(-9)
    aux = {"y": ehql.Aux(quantiles={0.5: 1.0}, source="A census")}
    fit = reloaded(ehql.impute(coded, aux, na=iter([-9]), **SHORT), tmp_path)
    pd.testing.assert_frame_equal(fit.complete(0), ehql.impute(DATA, aux, **SHORT).complete(0))
    assert record_of(fit).aux["y"][0].source == "A census"
    assert coded["y"].min() == -9
    pd.testing.assert_frame_equal(fit.apply(coded, seed=1)[0], fit.apply(DATA, seed=1)[0])
