import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ehql
from ehql._analysis.checks.discrepancies import COMBINED, Label
from ehql._analysis.checks.findings import findings
from ehql._analysis.checks.judging import REPLICATES, _false_alarms, _tabulate
from tests.studies import predictive_checks as study
from tests.support.fits import HOSTILE, awkward_table, quick_fit


def one(checks, statistic, against=None, level=None):
    rows = checks.to_dict("records")
    key = (statistic, against, level)
    (row,) = [r for r in rows if (r["statistic"], r["against"], r["level"]) == key]
    return row


@pytest.fixture(scope="module")
def sound():
    return quick_fit(*study.table("model", 1500, 0), warmup=100, draws=120)


def test_observed_values_match_plain_regressions(sound):
    data, checks = sound.data, sound.checks()
    seen = data["y"].notna().to_numpy()

    def scores(x):
        return stats.norm.ppf((stats.rankdata(x) - 0.5) / len(x))

    def partial(u, v, *given):
        design = np.column_stack([np.ones(len(u)), *given])
        rest = [x - design @ np.linalg.lstsq(design, x)[0] for x in (u, v)]
        return np.corrcoef(rest)[0, 1]

    a, b, r = scores(data["a"]), scores(data["b"]), 1.0 - seen
    x, y = stats.zscore(a[seen]), scores(data["y"][seen])
    e = stats.zscore(y - np.polyval(np.polyfit(x, y, 1), x))
    expected = {
        ("mean",): data["y"].mean(),
        ("mean", "g", "w"): data["y"][data["g"] == "w"].mean(),
        ("mean", "c", False): data["y"][~data["c"]].mean(),
        ("correlation", "b"): data["y"].corr(data["b"]),
        ("curvature", "a"): partial(y, x**2, x),
        ("reverse curvature", "a"): partial(x, y**2, y),
        ("spread", "a"): np.mean((e**2 - 1) * x) / np.sqrt(2),
        ("tail spread", "a"): np.mean((e**2 - 1) * x**2) / 2,
        ("missingness curvature", "a"): partial(r, a**2, a),
        ("missingness interaction", "a × b"): partial(r, a * b, a, b),
    }
    for key, value in expected.items():
        assert one(checks, *key)["observed"] == pytest.approx(value, abs=1e-9), key


def test_replicated_values_match_whole_replicates(sound):
    tables = [sound.replicate(seed) for seed in range(60)]
    for key, statistic in {
        ("mean", "g", "u"): lambda t: t["y"][t["g"] == "u"].mean(),
        ("correlation", "b"): lambda t: t["y"].corr(t["b"]),
    }.items():
        values, check = np.array([statistic(t) for t in tables]), one(sound.checks(), *key)
        error = values.std() * np.sqrt(1 / len(tables) + 1 / REPLICATES)
        assert check["replicated"] == pytest.approx(values.mean(), abs=3.5 * error)
        assert check["ci_high"] - check["ci_low"] == pytest.approx(3.92 * values.std(), rel=0.4)


def test_a_sound_table_is_not_flagged(sound):
    assert f"Predictive checks: none of {len(sound.checks())} flagged" in sound.summary()


def test_holes_that_depend_on_observed_values_are_not_flagged():
    assert not study.checks("mar_holes", 3000, 0)["flagged"].any()


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ("both_tails", "chance that y is missing bends with"),
        ("covariate_interaction", "chance that y is missing depends on a × b"),
        ("curved", "relation of y with a"),
        ("changing_spread", "spread of y changes with a"),
    ],
)
def test_each_failure_is_named(scenario, words):
    assert words in quick_fit(*study.table(scenario, 3000, 0), warmup=100, draws=60).summary()


def test_a_flag_needs_both_size_and_significance():
    noise = stats.norm.ppf((np.arange(REPLICATES) + 0.5) / REPLICATES)[:, None]
    labels = [Label("y", "curvature", name) for name in ("trivial", "chance", "both")]
    table = _tabulate(labels, np.array([0.05, 0.2, 0.2]), noise * [0.001, 0.1, 0.02])
    assert table["flagged"].tolist() == [False, False, True]
    assert table["p_value"][1] == pytest.approx(2 * stats.norm.sf(2), rel=0.1)
    assert findings(table) == ["There is a bend in the relation of y with both."]


def test_the_sharpest_check_of_both_tails_needs_less_evidence_than_the_others():
    noise = stats.norm.ppf((np.arange(REPLICATES) + 0.5) / REPLICATES)[:, None]
    labels = [Label("y", "missingness curvature", name) for name in (COMBINED, *range(29))]
    table = _tabulate(labels, np.full(30, 0.056), noise * np.full(30, 0.02))
    assert table["flagged"].tolist() == [True] + [False] * 29
    assert _false_alarms(labels).sum() == pytest.approx(0.05)


def test_a_loaded_fit_gives_the_same_checks_and_a_copy(awkward):
    mine = awkward.checks()
    mine["observed"] = 0.0
    pd.testing.assert_frame_equal(awkward.checks(), quick_fit(*awkward_table()).checks())
    assert set(awkward.checks()["column"]) == {HOSTILE}
    assert np.isfinite(awkward.checks().select_dtypes(float)).all(axis=None)


def test_a_known_distribution_is_replicated():
    data, _ = study.table("model", 1500, 0)
    fit = quick_fit(data[["y", "a", "b"]], {"y": ehql.Aux(distribution=stats.lognorm(1))})
    assert one(fit.checks(), "mean")["p_value"] > 0.01
    assert not fit.checks()["flagged"].any()


def test_without_an_indicator_the_incomplete_columns_are_checked():
    checks = quick_fit(study.table("curved", 3000, 0)[0]).checks()
    assert set(checks["column"]) == {"y"}
    assert not checks["statistic"].str.startswith("missingness").any()
    assert one(checks, "curvature", "a")["flagged"]


def test_nothing_missing_has_nothing_to_check():
    fit = quick_fit(pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2))))
    assert fit.checks().empty
    assert "Predictive checks: none," in fit.summary()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_the_unit_of_a_column_changes_no_check(unit):
    data = ehql.simulate.copula_study(300, 2, seed=1).data
    plain, scaled = (
        quick_fit(data.assign(y1=data["y1"] * k), {"y1": {"quantiles": {0.5: 0.69 * k}}})
        for k in (1, unit)
    )
    assert "none of 10 flagged" in scaled.summary()
    figures = ["statistic", "p_value", "gap"]
    pd.testing.assert_frame_equal(scaled.checks()[figures], plain.checks()[figures], rtol=1e-8)


@pytest.mark.filterwarnings("error")
def test_sparse_columns_with_different_fill_values():
    data = ehql.simulate.copula_study(100, 2, seed=1).data
    sparse = data.astype({"y1": pd.SparseDtype(float, 0.0), "y2": pd.SparseDtype(float)})
    plain, fit = quick_fit(data), quick_fit(sparse)
    assert fit.summary() == plain.summary()
    pd.testing.assert_frame_equal(fit.pool("y1 ~ y2"), plain.pool("y1 ~ y2"))
