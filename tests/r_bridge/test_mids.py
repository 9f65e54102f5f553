"""The parts of the mids that depend on the fit."""

import numpy as np
import pandas as pd
import pytest

import ehql
import ehql_r
from ehql._fit import record_of
from ehql_r._mids import MOST_ITERATIONS, describe_mids, stretches


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.standard_normal((40, 3)), columns=list("xyz"))
    return table.mask(rng.random(table.shape) < 0.2)


@pytest.mark.parametrize(("m", "chains", "draws"), [(1, 2, 9), (5, 2, 31), (4, 2, 2), (2, 1, 230)])
def test_each_trace_ends_at_its_imputation_and_none_overlap(table, quick, m, chains, draws):
    fit = quick(table, m=m, chains=chains, draws=draws, warmup=0)
    which, kept = stretches(fit)
    assert 1 <= len(kept) <= MOST_ITERATIONS
    assert list(zip(which, record_of(fit).posterior.draws.sweeps[kept[-1]], strict=True)) == list(
        record_of(fit).run.sources
    )
    assert kept.min() >= 0
    assert len(np.unique(kept + 1000 * which)) == kept.size


def test_names_and_levels_stay_text(table, quick, embedded):
    names = ["a b", 'assign("ran", TRUE, globalenv())', "größe`"]
    data = table.set_axis(names, axis=1)
    data["a.b"] = pd.Categorical(np.resize(['"); ran <<- TRUE; ("', "`", None], len(data)))
    data.index = [f"row {i}" for i in range(len(data))]
    embedded("print(plot(imp))", imp=ehql_r.to_mids(fit := quick(data)))
    embedded("table <- mice::complete(imp, 2)")
    assert not embedded("exists('ran')")[0]
    assert list(embedded("names(table)")) == list(data)
    assert list(embedded("rownames(table)")) == list(data.index)
    assert list(embedded("as.character(table[['a.b']])")) == fit.complete(1)["a.b"].tolist()
    assert list(embedded("table[['a b']]")) == fit.complete(1)["a b"].tolist()
    assert embedded("nrow(mice::pool(with(imp, lm(`a b` ~ a.b)))$pooled)")[0] == 2


def test_carried_constant_and_derived_columns(table, quick, embedded):
    days = pd.Series(pd.date_range("2020-01-01", periods=len(table))).mask(table["y"].isna())
    data = table.assign(day=days, twice=2 * table["x"], one=table["z"] * 0 + 1)
    data.columns = [*data.columns[:-2], 1, "1"]
    fit = quick(data, exclude="day")
    embedded("table <- mice::complete(imp, 3)", imp=ehql_r.to_mids(fit))
    assert list(embedded("unname(imp$method)")) == ["ehql", "ehql", "ehql", "", "ehql", "ehql"]
    assert list(embedded("is.na(table$day)")) == days.isna().tolist()
    assert list(embedded("table[['1']]")) == fit.complete(2)[1].tolist()
    assert set(embedded("table[['1.1']]")) == {1}
    assert embedded("length(plot(imp)$panel.args)")[0] == 6


def test_a_table_without_holes(table, quick, embedded):
    imp = ehql_r.to_mids(quick(table.dropna().to_numpy()))
    assert embedded("identical(mice::complete(imp, 2), imp$data)", imp=imp)[0]
    assert list(embedded("names(imp$data)")) == ["0", "1", "2"]


def test_only_a_fit_is_taken(table, tmp_path):
    with pytest.raises(ehql.EhqlError, match=r"result of ehql\.impute, not DataFrame"):
        ehql_r.write_rds(table, tmp_path / "imp.rds")


@pytest.mark.filterwarnings("error")
def test_sparse_columns_with_different_fill_values(quick):
    data = ehql.simulate.copula_study(100, 2, seed=1).data
    sparse = data.astype({"y1": pd.SparseDtype(float, 0.0), "y2": pd.SparseDtype(float)})
    counts = dict(describe_mids(quick(sparse)).items())["nmis"]
    assert counts.values.tolist() == data.isna().sum().tolist()
