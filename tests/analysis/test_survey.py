import shutil
import subprocess
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pandas.testing import assert_frame_equal

from ehql import EhqlError, EhqlWarning
from ehql._analysis.pooling.rubin import analyse, pool
from ehql._analysis.pooling.survey import Survey
from tests.analysis.conftest import lacking

pytestmark = pytest.mark.filterwarnings("error::ehql.EhqlWarning", "error::RuntimeWarning")

DESIGN = Survey("w", "h", "c")
LINKS = sm.families.links


def surveyed(m=3, n=360):
    """Completions of six strata, each with the PSUs 0, 1 and 2. x and y are partly imputed."""
    rng = np.random.default_rng(0)
    h, c = rng.integers(6, size=n), rng.integers(3, size=n)
    x, z = rng.normal(size=(2, n))
    eta = 0.4 * x + 0.15 * z + rng.normal(0, 0.3, (6, 3))[h, c]
    hits = rng.binomial(trials := rng.integers(0, 6, n), 1 / (1 + np.exp(-eta)))
    table = pd.DataFrame(
        {
            "h": h,
            "c": c,
            "x": x,
            "z": z,
            "w": rng.lognormal(0.3 * x, 0.6) * 1000 * (np.arange(n) > 2),
            "g": rng.choice(list("abc"), n),
            "y": eta + rng.normal(size=n),
            "ill": np.where(eta + rng.logistic(size=n) > 0, "yes", "no"),
            "count": rng.poisson(np.exp(eta)),
            "cost": rng.gamma(8, np.exp(eta / 4)),
            "hits": hits,
            "misses": trials - hits,
            "gappy": np.where((h == 1) & (c == 0) | (rng.random(n) < 0.1), np.nan, z),
            "lonely": np.where(h == 0, 10 + c, h),
            "spared": rng.uniform(1, 3, n) * ((h != 2) | (c != 1)),
        }
    )
    imputed = rng.random((2, n)) < 0.2
    return [
        table.assign(x=x + imputed[0] * a, y=table.y + imputed[1] * b)
        for a, b in rng.normal(0, 0.7, (m, 2, n))
    ]


def run_r(folder, tables, packages, lines):
    """Run R with the tables in `tables`. Each `give(name, value)` comes back as an array."""
    if not shutil.which("Rscript"):
        lacking("R")
    pd.concat(tables, keys=range(len(tables)), names=["imp", "id"]).to_csv(folder / "long.csv")
    start = [
        *(f'if (!requireNamespace("{p}", quietly = TRUE)) quit(status = 77)' for p in packages),
        'long <- read.csv("long.csv", stringsAsFactors = TRUE)',
        "tables <- split(long, long$imp)",
        'give <- function(name, value) write.csv(value, paste0(name, ".out"), row.names = FALSE)',
    ]
    (folder / "run.R").write_text("\n".join([*start, *lines]))
    run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
    if run.returncode == 77:
        lacking(" and ".join(packages))
    assert run.returncode == 0, run.stderr
    return {path.stem: pd.read_csv(path).to_numpy() for path in folder.glob("*.out")}


def r_design(ids="~c", strata="~h", weights="~w"):
    return (
        f"survey::svydesign({ids}, strata = {strata}, weights = {weights}, data = d, nest = TRUE)"
    )


# Only the binomial and Poisson fits stop where R's do. The others go on to the maximum.
EXACT = "control = list(epsilon = 1e-15, maxit = 100)"
# Each model as ehql takes it, and its family in R.
MODELS = {
    "linear": ("y ~ g + x", None, "gaussian()"),
    "gaussian": ("y ~ g + x", "gaussian", "gaussian()"),
    "logit": ("ill ~ g + x", "binomial", "quasibinomial()"),
    "probit": ("ill ~ x", sm.families.Binomial(LINKS.Probit()), "quasibinomial('probit')"),
    "counts": ("hits + misses ~ x", "binomial", "quasibinomial()"),
    "poisson": ("count ~ g + x", "poisson", "quasipoisson()"),
    "gamma": ("cost ~ x", "gamma", f"Gamma(), {EXACT}"),
    "log_gamma": ("cost ~ x", sm.families.Gamma(LINKS.Log()), f"Gamma('log'), {EXACT}"),
    "inverse": ("cost ~ x", "inverse_gaussian", f"inverse.gaussian(), {EXACT}"),
    "gappy": ("ill ~ x + gappy", "binomial", "quasibinomial()"),
}
DESIGNS = {
    "whole": (DESIGN, r_design()),
    "weights": (Survey("w"), r_design("~1", "NULL")),
    "strata": (Survey(strata="h"), r_design("~1", weights="~I(1 + 0 * w)")),
    "clusters": (Survey(psu="h"), r_design("~h", "NULL", "~I(1 + 0 * w)")),
    "weightless_psu": (replace(DESIGN, weights="spared"), r_design(weights="~spared")),
    "lonely": (replace(DESIGN, strata="lonely"), r_design(strata="~lonely")),
    "subgroup": (
        replace(DESIGN, subset=lambda t: (t.x > -0.5) & (t.h > 0) & ((t.h > 1) | (t.c == 0))),
        f"subset({r_design()}, x > -0.5 & h > 0 & (h > 1 | c == 0))",
    ),
}
CASES = [(model, "whole") for model in MODELS]
CASES += [(model, design) for model in ("linear", "logit") for design in list(DESIGNS)[1:]]


@pytest.fixture(scope="module")
def tables():
    return surveyed()


@pytest.fixture(scope="module")
def svyglm(tables, tmp_path_factory):
    lines = ['options(survey.lonely.psu = "adjust")']
    for model, design in CASES:
        formula, _, family = MODELS[model]
        formula = formula.replace("hits + misses", "cbind(hits, misses)")
        call = f"survey::svyglm({formula}, {DESIGNS[design][1]}, family = {family})"
        lines += [
            f"fits <- lapply(tables, function(d) {call})",
            "p <- mitools::MIcombine(fits)",
            "df <- survey::degf(fits[[1]]$survey.design)",
            f"give('{model}-{design}', cbind(coef(p), sqrt(diag(vcov(p))), df))",
        ]
    return run_r(tmp_path_factory.mktemp("survey"), tables, ["survey", "mitools"], lines)


@pytest.mark.parametrize(("model", "design"), CASES)
def test_equals_svyglm(tables, svyglm, model, design):
    formula, family, _ = MODELS[model]
    options = {"family": family, "survey": DESIGNS[design][0]}
    theirs = svyglm[f"{model}-{design}"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "These strata have only one|The analysis left out")
        ours = pool(iter(tables), formula, **options)
        first = analyse(tables[0], formula, **options)
    np.testing.assert_allclose(ours[["estimate", "std_error"]], theirs[:, :2], rtol=1e-6)
    assert first.df.tolist() == theirs[:, 2].tolist()


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x", {}), ("ill ~ x", {"family": "binomial"}), ("y ~ x", {"quantile": 0.3})],
)
def test_the_weights_scale_changes_nothing(tables, formula, options, unit):
    table, options = tables[0], {**options, "survey": DESIGN}
    scaled = analyse(table.assign(w=table.w * unit), formula, **options)
    assert_frame_equal(scaled, analyse(table, formula, **options), rtol=1e-7)


def test_rows_without_weight_count_for_nothing(tables):
    table = tables[0].copy()
    table.loc[:2, ["y", "g"]] = [np.inf, "other"]
    result = analyse(table, "y ~ g", survey=DESIGN)
    assert_frame_equal(result, analyse(table[3:], "y ~ g", survey=DESIGN))
    assert result.attrs["rows"] == 357


def test_names_dtypes_and_the_index_change_nothing(tables):
    table = tables[0].astype({"w": "Float64", "c": "string", "h": pd.CategoricalDtype(range(9))})
    table = table.set_axis([0] * len(table)).rename(columns={"w": 0, "h": ("a", 1), "c": ""})
    survey = Survey(0, ("a", 1), "", lambda t: (t.z > 0).astype("boolean"))
    plain = replace(DESIGN, subset=lambda t: t.z.to_numpy() > 0)
    assert_frame_equal(
        analyse(table, "y ~ x", survey=survey), analyse(tables[0], "y ~ x", survey=plain)
    )


def test_without_a_design_the_analysis_is_the_ordinary_one(tables):
    assert_frame_equal(pool(tables, "y ~ x", survey=Survey()), pool(tables, "y ~ x"))
    result = pool(tables, "y ~ x", survey=Survey(subset=lambda t: t.x > 0))
    assert_frame_equal(result, pool([t[t.x > 0] for t in tables], "y ~ x"))
    counts = [(t.x > 0).sum() for t in tables]
    assert result.attrs["rows"] == pytest.approx(np.mean(counts))
    assert f"Rows used: {min(counts)} to {max(counts)}" in repr(result)


def test_the_design_sets_the_degrees_of_freedom(tables):
    clusters = Survey(psu="h")
    result = pool(tables, "y ~ x", survey=clusters)
    assert result.df.max() <= 5
    assert_frame_equal(result, pool(tables, "y ~ x", survey=clusters, df_complete=5))
    assert pool(tables, "y ~ x", survey=clusters, df_complete=100).df.min() > 5


def test_one_psu_in_each_stratum_of_a_subgroup_leaves_one_degree_of_freedom(tables):
    with pytest.warns(EhqlWarning, match="more than the design has degrees of freedom"):
        result = analyse(tables[0], "y ~ x", survey=replace(DESIGN, subset=lambda t: t.c == 0))
    assert result.df.tolist() == [1, 1]


def test_a_term_for_each_psu_warns(tables):
    with pytest.warns(EhqlWarning, match="may be far too small"):
        pool(tables, "y ~ C(h)", survey=Survey(psu="h"))


def test_lonely_strata_warn_once_if_they_are_analysed(tables):
    survey = DESIGNS["lonely"][0]
    with pytest.warns(EhqlWarning, match=r"only one PSU: 1\d, 1\d, 1\d\..*Merge") as caught:
        pool(tables, "y ~ x", survey=survey)
    assert len(caught) == 1
    pool(tables, "y ~ x", survey=replace(survey, subset=lambda t: t.h > 0))


def test_a_function_gets_the_subgroup_and_nothing_else(tables):
    def mean(table):
        return table.y.mean(), table.y.var() / len(table)

    result = pool(tables, mean, survey=Survey("w", psu="c", subset=lambda t: t.g == "a"))
    assert_frame_equal(result, pool([t[t.g == "a"] for t in tables], mean))
    with pytest.raises(EhqlError, match="strata applies to a formula"):
        pool(tables, mean, survey=DESIGN)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"weights": "spare"}, "Did you mean 'spared'"),
        ({"strata": "lonly"}, "Did you mean 'lonely'"),
        ({"psu": "gapy"}, "Did you mean 'gappy'"),
        ({"weights": "gappy"}, "weights column 'gappy' has missing values"),
        ({"strata": "gappy"}, "strata column 'gappy' has missing values"),
        ({"psu": "gappy"}, "psu column 'gappy' has missing values"),
        ({"weights": "x"}, "negative or infinite"),
        ({"weights": "huge"}, "negative or infinite"),
        ({"weights": "g"}, "Convert it to numbers"),
        ({"weights": "zero"}, "weight of zero"),
        ({"weights": [1, 2]}, "must be a column's name"),
        ({"psu": "zero"}, "'zero' has a single PSU"),
        ({"psu": "h", "subset": lambda t: t.h == 1}, "all lie in a single PSU"),
        ({"weights": "w", "subset": lambda t: t.x > 99}, "subgroup is empty"),
        ({"subset": lambda t: t.x > 99}, "subgroup is empty"),
        ({"subset": lambda t: t.c}, "not integer values"),
        ({"subset": lambda t: t[t.x > 0]}, "has shape"),
        ({"subset": lambda t: t.x.sort_values() > 0}, "another index"),
        ({"subset": lambda t: t.gappy.astype("Float64") > 0}, "gave missing values"),
        ({"subset": [True]}, "must be a condition in quotes"),
        ({"subset": "xx > 0"}, "'xx' is not a column"),
    ],
)
def test_mistakes(tables, fields, message):
    with pytest.raises(EhqlError, match=message):
        analyse(tables[0].assign(zero=0, huge=np.inf), "y ~ x", survey=Survey(**fields))
