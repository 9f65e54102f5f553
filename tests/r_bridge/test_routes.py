"""The same table by all three routes, used by real mice and compared with Python."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import ehql
import ehql_r
from ehql._cli import main
from ehql._fit import record_of

USE = str(Path(__file__).with_name("use_mids.R"))
M = 4
READ = """
  data <- read.csv(arguments[3], na.strings = "", encoding = "UTF-8")
  data$smoker <- as.logical(data$smoker)
  data$grade <- ordered(data$grade, c("low", "mid", "élevé"))
  data$group <- factor(data$group, c("c", "a", "b", "unused"))
"""
IMPUTE = """
  aux <- list(lead = ehql::ehql_aux(quantiles = c("50%" = 1), bounds = c(0, Inf)))
  imp <- suppressWarnings(
    ehql::ehql(data, aux, m = 4, seed = 1, warmup = 10, draws = 20, backend = "numpy")
  )
  answers <- list(
    correlation = ehql::ehql_correlation(imp),
    draws = ehql::ehql_correlation(imp, draws = TRUE),
    cdf = ehql::ehql_cdf(imp, "lead", c(0.5, 2)),
    levels = ehql::ehql_cdf(imp, "grade", "mid"),
    mechanism = as.matrix(ehql::ehql_mechanism(imp, "lead")),
    diagnostics = as.matrix(ehql::ehql_diagnostics(imp))
  )
  for (name in names(answers)) writeBin(c(answers[[name]]), file.path(arguments[2], name))
  # Other processes wrote these: the command line, and R's saveRDS.
  for (path in arguments[4:5]) {
    other <- readRDS(path)
    writeLines(ehql::ehql_summary(other), paste0(path, ".summary"), useBytes = TRUE)
    writeBin(ehql::ehql_pool(other, score ~ lead)$std_error, paste0(path, ".pooled"))
  }
"""


@pytest.fixture(scope="module")
def fit(quick):
    rng, n = np.random.default_rng(0), 80
    z = rng.standard_normal((6, n)) + rng.standard_normal(n)
    # Sixty-fourths read the same from text in both languages.
    table = pd.DataFrame(
        {
            "lead": np.ceil(64 * np.exp(z[0] / 2)) / 64,
            "score": np.round(64 * z[1]) / 64,
            "visits": pd.array(rng.poisson(np.exp(z[2] / 2)), dtype="Int32"),
            "smoker": pd.array(z[3] > 0),
            "grade": pd.cut(z[4], [-9, -1, 1, 9], labels=["low", "mid", "élevé"]),
            "group": pd.Categorical(rng.choice(list("abc"), n), ["c", "a", "b", "unused"]),
        }
    )
    table = table.mask(rng.random(table.shape) < 0.15).assign(age=rng.integers(5, 15, n))
    return quick(table, {"lead": {"quantiles": {0.5: 1}, "bounds": (0, np.inf)}}, m=M)


@pytest.fixture(scope="module")
def by_rds(fit, r, tmp_path_factory):
    r.require("mice", "mitml")
    folder = tmp_path_factory.mktemp("rds")
    ehql_r.write_rds(fit, path := folder / "imp.rds")
    code = "source(arguments[1]); use_mids(imp <- readRDS(arguments[3]), arguments[2])"
    r.script(f"{code}; saveRDS(imp, arguments[4])", USE, folder, path, folder / "again.rds")
    return folder


@pytest.fixture(scope="module")
def by_rpy2(fit, r, embedded, tmp_path_factory):
    r.require("mitml")
    folder = tmp_path_factory.mktemp("rpy2")
    code = "source(script); use_mids(imp, folder)"
    embedded(code, script=USE, imp=ehql_r.to_mids(fit), folder=str(folder))
    return folder


@pytest.fixture(scope="module")
def by_reticulate(fit, by_rds, r_with_ehql, tmp_path_factory):
    r_with_ehql.require("mitml")
    folder = tmp_path_factory.mktemp("reticulate")
    fit.data.to_csv(path := folder / "data.csv", index=False)
    options = ["-m", 3, "--seed", 1, "--warmup", 4, "--draws", 8, "--backend", "numpy"]
    outputs = ["-o", folder / "shell.rds", "--save", folder / "shell.ehql"]
    main([str(word) for word in ("impute", path, *outputs, *options)])
    code = f"{READ}{IMPUTE}source(arguments[1]); use_mids(imp, arguments[2])"
    r_with_ehql.script(code, USE, folder, path, folder / "shell.rds", by_rds / "again.rds")
    return folder


@pytest.fixture(params=["by_rds", "by_rpy2", "by_reticulate"])
def got(request):
    """Reads a table that R wrote."""
    folder = request.getfixturevalue(request.param)

    def value(text):
        if text.lstrip("-").startswith("0x"):
            return float.fromhex(text)
        words = {"NA": None, "TRUE": True, "FALSE": False}
        return int(text) if text.isdigit() else words.get(text, text)

    def read(name):
        table = pd.read_csv(folder / f"{name}.csv", dtype=str, keep_default_na=False)
        return pd.DataFrame({k: map(value, column) for k, column in table.items()}, dtype=object)

    return read


def cells(table):
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def test_every_action_of_complete_equals_python(fit, got):
    tables, names = list(fit), list(fit.data)
    for i, table in enumerate(tables):
        assert list(got(f"table{i + 1}")) == names
        assert cells(got(f"table{i + 1}")) == cells(table)
    long = fit.long()
    assert cells(got("long")[list(long)]) == cells(long.assign(**{".id": long[".id"] + 1}))
    assert cells(got("stacked")) == cells(pd.concat(tables))
    assert cells(got("chosen")) == cells(pd.concat([tables[1], tables[0]]))
    assert cells(got("broad")) == cells(pd.concat(tables, axis=1))
    assert cells(got("repeated")) == cells(pd.concat([t[k] for k in names for t in tables], axis=1))


def test_pool_equals_python(fit, got):
    ours = fit.pool("score ~ lead + visits")[["estimate", "std_error"]]
    np.testing.assert_allclose(got("pooled").astype(float), ours, rtol=1e-9)


def test_d1_for_one_term_is_the_square_of_its_pooled_t(fit, got):
    models = [smf.ols("score ~ lead + visits", t.astype({"visits": float})).fit() for t in fit]
    estimates = np.array([model.params["visits"] for model in models])
    within = np.mean([model.bse["visits"] ** 2 for model in models])
    total = within + (1 + 1 / M) * estimates.var(ddof=1)
    assert got("wald")["f"][0] == pytest.approx(estimates.mean() ** 2 / total)


def test_plot_shows_the_chains(fit, got):
    length = len(got("trace")) // M
    assert length >= 5
    means, variances = (
        np.concatenate(
            [part[chain, end - length : end] for chain, end in record_of(fit).run.sources]
        )
        for part in fit.chain_statistics("lead")
    )
    assert got("trace")["mean"].tolist() == means.tolist()
    assert got("trace")["sd"].tolist() == np.sqrt(variances).tolist()


def test_filter_and_cbind_keep_the_cells(fit, got):
    table = fit.complete(1)
    assert cells(got("filtered")) == cells(table[table["age"] > 9])
    assert cells(got("widened")) == cells(table.assign(extra=table.index + 1))
    assert cells(got("joined")) == cells(table)


def test_the_accessors_in_r_equal_python(fit, by_reticulate):
    """Up to rounding: inside R, SciPy 1.13's calls of BLAS are bound to R's library, not its own.

    That moves the draws by about 1e-13. R-hat rests on the ranks of their distances from the
    median, where the middle two tie, so rounding can swap two ranks.
    """
    expected = {
        "correlation": fit.correlation(),
        "draws": fit.correlation_draws(),
        "cdf": fit.cdf("lead", [0.5, 2]),
        "levels": fit.cdf("grade", "mid"),
        "mechanism": fit.mechanism("lead"),
        "diagnostics": fit.diagnostics(),
    }
    for name, values in expected.items():
        found, wanted = np.fromfile(by_reticulate / name), np.ravel(values, "F")
        ranked = name == "diagnostics" and np.repeat(values.columns == "rhat", len(values))
        close = np.isclose(found, wanted, np.where(ranked, 0.02, 1e-9), 1e-11, equal_nan=True)
        assert close.all(), name


def test_a_new_session_can_use_the_fit_in_an_rds(fit, by_rds, by_reticulate):
    shell = ehql.load(by_reticulate / "shell.ehql")
    for own, path in ((shell, by_reticulate / "shell.rds"), (fit, by_rds / "again.rds")):
        summary = Path(f"{path}.summary").read_text("utf-8")
        assert summary.splitlines()[:2] == str(own.summary()).splitlines()[:2]
        errors = own.pool("score ~ lead")["std_error"]
        np.testing.assert_allclose(np.fromfile(f"{path}.pooled"), errors, rtol=1e-12)
