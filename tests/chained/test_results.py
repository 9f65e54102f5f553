"""A chained fit through saving, pooling, checks, sensitivity, plots and the report."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import ndtr

import ehql
from ehql import Aux, EhqlError
from tests.support import studies
from tests.support.fits import HOSTILE, awkward_table, quick_fit

quietly = pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
MEDIAN = 19_000


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """A survey that uses every declaration, and the same fit after saving and loading."""
    seen = studies.survey(np.random.default_rng(1), 600, 30)[0].assign(yearly=np.nan)
    aux = {"income": [Aux(quantiles={0.5: MEDIAN}), Aux(mean=22_000, where="age < 50")]}
    fit = quick_fit(
        seen,
        aux | {"works": Aux(shares={"no": 0.3}, sample_size=5000)},
        weights="wt",
        cluster="psu",
        applies={"income": "works == 'yes'"},
        derived={"yearly": "12 * rent"},
        censored={"rent": (None, 2000)},
        rules=["age >= 18"],
    )
    fit.save(path := tmp_path_factory.mktemp("fit") / "fit.ehql")
    return fit, ehql.load(path)


def test_a_saved_fit_comes_back_whole(fits):
    fit, loaded = fits
    assert (loaded.model, loaded.summary()) == ("chained", fit.summary())
    for result in (
        lambda f: f.long(),
        lambda f: f.pool("rent ~ age"),
        lambda f: f.mechanism("income"),
        lambda f: f.diagnostics(),
        lambda f: pd.DataFrame(f.cdf("income", [MEDIAN])),
    ):
        pd.testing.assert_frame_equal(result(loaded), result(fit))


def test_cells_that_do_not_apply_are_told_apart(fits):
    fit = fits[1]
    barred = np.mean([table["income"].isna().sum() for table in fit])
    row = next(line for line in fit.summary().splitlines() if line.startswith("income "))
    assert row.split()[2] == f"{round(fit.data['income'].isna().sum() - round(barred))}"
    assert row.split()[4] == f"{round(barred)}"
    title = ehql.plot.imputed(fit, "income").axes[0].get_title(loc="left")
    assert f"{round(barred)} do not apply" in title


def test_the_report_states_every_declaration(fits, tmp_path):
    fits[1].report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for words in (
        "chained equations",
        "survey weight, wt",
        "random intercept for psu",
        "We imputed income only where works ==",
        "We computed yearly as 12 * rent",
        "censored below 2000",
        "obeyed age &gt;= 18",
        "a mean of 22000 where age &lt; 50",
        "30% of values equal to no",
        "not applicable",
    ):
        assert words in page
    assert "copula" not in page.partition('id="references"')[0].lower()
    assert "Sadinle and Reiter (2019)" in page.partition('id="references"')[2]


def test_an_awkward_table_keeps_its_text_as_text(tmp_path):
    quick_fit(*awkward_table(), model="chained", draws=10).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert HOSTILE not in page


def test_a_formula_uses_the_weights_and_clusters(fits):
    fit = fits[0]
    each = [
        smf.wls("rent ~ age", t, weights=t["wt"]).fit(
            cov_type="cluster", cov_kwds={"groups": t["psu"]}
        )
        for t in fit
    ]
    pooled, estimates = fit.pool("rent ~ age"), np.array([result.params for result in each])
    variance = np.mean([result.bse**2 for result in each], 0) + 1.25 * estimates.var(0, ddof=1)
    assert pooled["estimate"].to_numpy() == pytest.approx(estimates.mean(axis=0))
    assert pooled["std_error"].to_numpy() == pytest.approx(np.sqrt(variance), rel=0.002)
    assert pooled["df"].max() < 29


def test_chain_statistics_are_those_of_the_imputed_cells(fits):
    fit = fits[1]
    for name in ("rent", "income"):
        means, variances = (part[*fit.sources.T] for part in fit.chain_statistics(name))
        assert means == pytest.approx(fit.imputed(name).mean())
        assert variances == pytest.approx(fit.imputed(name).var())
    assert set(fit.to_arviz().posterior.data_vars) == {"imputed_mean", "mechanism", "cdf"}


def test_a_distribution_without_a_figure_is_the_completed_tables(fits):
    fit = fits[1]
    shares = [np.average(table["rent"] <= 450, weights=table["wt"]) for table in fit]
    draws = fit.cdf("rent", [-1, 450, 1e6])
    assert draws.mean(axis=0) == pytest.approx([0, np.mean(shares), 1], abs=0.01)


@pytest.mark.parametrize("member", ["correlation", "correlation_draws", "latent_data", "replicate"])
def test_what_only_the_copula_has_is_refused(fits, member):
    with pytest.raises(EhqlError, match=r"Only the copula has.*chained model.*model='copula'"):
        getattr(fits[0], member)()


def test_a_copula_that_misses_a_curve_names_the_chained_model(rng):
    assert (
        "with model='chained', which follows curves" in quick_fit(studies.curve(rng)[0]).summary()
    )


def test_checks_flag_what_the_regressions_cannot_follow(rng):
    """In one group the values jump back and forth, faster than any curve."""
    group, noise = rng.integers(2, size=3000), rng.exponential(size=3000) - 1
    x = rng.normal(size=3000)
    y = pd.Series(np.where(np.sin(9 * x) > 0, 3, -3) * group + x + noise / 10)
    data = pd.DataFrame({"y": y.mask(rng.random(3000) < 0.3), "x": x, "group": group})
    fit = quick_fit(data, model="chained", draws=4)
    assert fit.checks()["flagged"].any()
    assert "give its formula in analysis" in fit.summary()


@quietly
def test_sensitivity_moves_a_mean_a_share_and_one_groups_median(rng):
    def estimates(data, aux, formula, **options):
        table = ehql.sensitivity(data, aux, formula, m=10, draws=10, seed=1, **options)
        assert "nan" not in table.conclusion()
        ehql.plot.sensitivity(table)
        return table.query("scenario == 'MNAR' and term == 'Intercept'")["estimate"].to_numpy()

    seen = studies.weighted(rng)[0]
    means = estimates(seen, {"lead": Aux(mean=1.3)}, "lead ~ 1", values=[1.25, 1.35], weights="wt")
    assert means == pytest.approx([1.25, 1.35], abs=0.025)
    aux = {"party": Aux(shares={"a": 0.5, "b": 0.35, "c": 0.15})}
    shares = estimates(studies.shy_level(rng)[0], aux, "I(1.0 * (party == 'c')) ~ 1", vary="c")
    assert shares == pytest.approx([0.1, 0.15, 0.2], abs=0.01)
    aux = {
        "weight": [
            Aux(cdf={70: 0.5}, where="sex == 'female'"),
            Aux(cdf={84: 0.5}, where="sex == 'male'"),
        ]
    }
    seen, formula = studies.subgroups(rng)[0], "I(1.0 * (weight <= 70)) ~ sex"
    below = estimates(seen, aux, formula, where="sex == 'female'", probabilities=[0.55, 0.6])
    assert below == pytest.approx([0.55, 0.6], abs=0.015)
    with pytest.raises(EhqlError, match="Pick one, as in where="):
        ehql.sensitivity(seen, aux, formula)


def test_the_chance_of_being_missing_is_drawn_near_the_truth(rng):
    fit = quick_fit(studies.weighted(rng)[0], {"lead": Aux(quantiles={0.5: 1})}, weights="wt")
    values, chances = ehql.plot.missingness(fit).axes[0].lines[0].get_data()
    assert chances == pytest.approx(ndtr(-0.3 - np.log(values) / 0.6), abs=0.12)
