"""Model formulas that are not run as Python, against patsy, which does run them."""

import pickle
import re

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from ehql import Aux, EhqlError
from ehql._analysis.pooling.rubin import pool
from ehql._table.kinds import read_column
from ehql._table.terms.analysis import read_analysis
from ehql._table.terms.design import evaluate, matrix
from ehql._table.terms.predictors import read_predictors

N = 200


def make_table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(N, 4)), columns=["y", "x", "z", "a b"])
    return table.assign(
        t=rng.exponential(size=N),
        died=rng.integers(2, size=N),
        code=rng.integers(1, 3, N),
        k=rng.integers(1, 5, N),
        flag=rng.random(N) < 0.4,
        g=rng.choice(list("abc"), N, p=[0.2, 0.3, 0.5]),
        arm=pd.Categorical(rng.choice(["placebo", "drug"], N), ["none", "placebo", "drug"]),
        grade=pd.Categorical(rng.choice(["lo", "mid", "hi"], N), ["lo", "mid", "hi"], True),
        start=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 99, N), "D"),
        end=pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 99, N), "D"),
        name=[f"p{k}" for k in range(N)],
        **{"x.1": rng.gamma(2, size=N)},
    )


FULL = make_table()
SEEN = FULL.assign(**{name: FULL[name].mask(FULL.index % 7 == 0) for name in ("x", "g")})


def typed(table):
    names = table.columns.drop("name")
    columns = [read_column(name, table[name], None, Aux()) for name in names]
    return {c.name: c.codec for c in columns}, {c.name: c.numbers for c in columns}


CODECS, NUMBERS = typed(FULL)


def read(text, table=FULL):
    return read_analysis(
        text, table, CODECS if table is FULL else typed(table)[0], {"name": "text"}
    )


RIGHT_SIDES = [
    "x + g + flag + arm + code + grade",
    "g * arm * x",
    "g:arm + x:g",
    "0 + g + z",
    "(x + z + flag)**2 - x:z",
    "g / x",
    "np.log(t) + I(x**2) + I(x * z) + I(z > 0.5) + np.abs(z) + np.maximum(x, 1)",
    "C(k) * z + C(code) + C(g, Treatment('b')) + C(grade, Treatment(reference='hi'))",
    "bs(x, df=5) * flag + bs(z, knots=(-1, 0.5), degree=2)",
    "cr(x, df=4, constraints='center'):g + bs(np.log(t), 4)",
    "0 + cr(z, knots=[0]) + Q('a b')",
]


@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_the_terms_are_patsys(right):
    model = pickle.loads(pickle.dumps(read(f"y ~ {right}")))
    used = FULL.assign(arm=FULL["arm"].cat.remove_unused_categories())
    theirs = patsy.dmatrix(right, used, return_type="dataframe")
    assert model.intercept == ("Intercept" in theirs)
    theirs = theirs.drop(columns="Intercept", errors="ignore")
    assert [term.name for term in model.terms] == list(theirs)
    assert_allclose(matrix(model.terms, NUMBERS), theirs, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "family"),
    [
        *((f"y ~ {right}", "linear") for right in RIGHT_SIDES),
        ("log(t) ~ `a b` * x.1 + ns(x, df=3) + offset(z) + offset(log(x.1))", "linear"),
        ("I(y > 0) ~ x + offset(z)", "logistic"),
        ("arm ~ x", "logistic"),
        ("died ~ 1", "logistic"),
        ("Surv(t, died) ~ 0 + g + bs(x, df=4) + offset(z)", "cox"),
        ("Surv(2 * t, k == 2) ~ x", "cox"),
        ("Surv(t, code) ~ x", "cox"),
    ],
)
def test_it_pools_as_python_does_without_being_run(text, family, monkeypatch):
    tables = [FULL, FULL.assign(x=SEEN["x"].fillna(3 * FULL["z"]))]
    options = {"family": "binomial"} if family == "logistic" else {}
    theirs = pool(tables, text, observed=SEEN, **options)
    monkeypatch.delattr(patsy.EvalEnvironment, "eval")
    model = read(text, SEEN)
    ours = pool(tables, model)
    assert model.family == family
    assert ["Intercept"] * model.intercept + [term.name for term in model.terms] == list(ours.index)
    assert_frame_equal(ours, theirs, rtol=1e-6)
    assert ours.attrs == theirs.attrs


def test_what_only_an_expression_can_say_is_pooled_too():
    text = "Surv(end - start, g in ('a', 'b') and flag) ~ I(x^2) + max(z, 0) + I(grade > 'lo')"
    plain = FULL.assign(
        days=(FULL["end"] - FULL["start"]).dt.days, event=FULL["flag"] & (FULL["g"] != "c")
    )
    theirs = "Surv(days, event) ~ I(x**2) + np.maximum(z, 0) + I(grade > 'lo')"
    assert_allclose(pool([FULL] * 2, read(text)), pool([plain] * 2, theirs))


def test_responses_and_offsets():
    model = read("Surv(t / 2, code) ~ x + offset(z)")
    assert (model.response_columns, model.covariates) == (("t", "code"), ("x", "z"))
    assert_allclose(model.time(NUMBERS), FULL["t"] / 2)
    assert_allclose(model.response(NUMBERS), FULL["code"] == 2)
    assert_allclose(model.offset(NUMBERS), FULL["z"])
    assert_allclose(read("arm ~ x").response(NUMBERS), FULL["arm"] == "drug")
    assert_allclose(read("grade ~ x").response(NUMBERS), FULL["grade"].cat.codes + 1)


def test_kinds():
    terms = read("y ~ x + flag + C(code) + I(x > 0) + log(t) + x:log(t) + I(x / t)").terms
    assert [term.kind for term in terms if term.columns == ("x",)] == ["curve", "linear"]
    assert [term.kind[0] for term in terms] == list("llclcpp")


@pytest.mark.parametrize(("column", "values"), [("x", [-40, 0.1, 40]), ("g", [0, 1, 2])])
def test_candidates_broadcast(column, values):
    terms = read("y ~ bs(x, df=4) * g + ns(x, 2):z + cr(x, 3, constraints='center'):t + t").terms
    candidates = np.repeat(np.array([*values, np.nan])[:, None], N, axis=1)
    together = evaluate(terms, NUMBERS | {column: candidates})
    for term, result in zip(terms, together, strict=True):
        if column not in term.columns:
            assert result.shape == (N,)
            continue
        assert_allclose(result, [term(NUMBERS | {column: row}) for row in candidates])
        assert np.isfinite(result[:-1]).all()
        assert np.isnan(result[-1]).all()


def test_a_natural_spline_extends_as_patsys_does():
    far, text = np.array([-9.0, 9.0]), "0 + cr(x, df=4)"
    theirs = patsy.dmatrix(patsy.dmatrix(text, SEEN.dropna()).design_info, {"x": far})
    assert_allclose(matrix(read(f"y ~ {text}", SEEN).terms, {"x": far}), theirs)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ gradee", "Did you mean 'grade'"),
        ("y ~ x - gradee", "Did you mean 'grade'"),
        ("y ~ name", "'name' cannot be used (text)"),
        ("y ~ x + (1 + x | g)", "not supported yet"),
        ("y ~ x^2", "I(x**2)"),
        ("y ~ print(x)", "print() is not available"),
        ("y ~ x.mean()", "x.mean() is not available"),
        ("y ~ bs(x, df=len(x))", "len() is not available"),
        ("y ~ bs(x, df=z)", "df must be written out"),
        ("y ~ bs(x, dof=4)", "bs takes 'df'"),
        ("y ~ bs(x, df=2)", "at least 3"),
        ("y ~ bs(x, knots=[99])", "must lie between"),
        ("y ~ cr(x, df=4)", "constraints='center'"),
        ("y ~ log(bs(x, 4))", "a term of its own"),
        ("y ~ C(g, Sum)", "only a baseline"),
        ("y ~ C(g, Treatment('d'))", "'d' is not a level"),
        ("y ~ C(x)", "types={'x': 'ordinal'}"),
        ("y ~ log(z)", "undefined in"),
        ("y ~ x:offset(z)", "stand alone"),
        ("y ~ x +", "cannot read"),
        ("y ~ .", "cannot hold a dot"),
        ("y ~ 0", "no term"),
        ("y ~ x * y", "both sides"),
        ("x + z", "has none"),
        ("y + t ~ x", "has several"),
        ("g ~ x", "I(g == 'c')"),
        ("Surv(z, died) ~ x", "the time is negative in"),
        ("Surv(t, k) ~ x", "two values, and it has 1, 2, 3, 4"),
        ("Surv(t, k > 9) ~ x", "no event"),
        ("Surv(end, died) ~ x", "is a date"),
        ("Surv(t, z, died) ~ x", "Delayed entry"),
        (3, "a formula in quotes"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(EhqlError, match=re.escape(message)):
        read(text, SEEN)


@pytest.mark.parametrize(
    ("text", "names", "rest", "removed"),
    [
        ("x + g", ["g[T.b]", "g[T.c]", "x"], False, ()),
        ("1", [], False, ()),
        (".", [], True, ()),
        (". - x.1 - (`a b` + name)", [], True, ("x.1", "a b", "name")),
        (". + arm:z", ["arm[T.drug]:z"], True, ()),
        (". - z + arm:z", ["arm[placebo]:z", "arm[drug]:z"], True, ("z",)),
        (". - t + log(t) + x", ["log(t)", "x"], True, ("t",)),
    ],
)
def test_predictors(text, names, rest, removed):
    found = read_predictors("y", text, FULL, CODECS)
    assert ([t.name for t in found.terms], found.rest, found.removed) == (names, rest, removed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x", "right side alone"),
        ("x * y", "that column itself"),
        (". - gradee", "Did you mean 'grade'"),
        (". - x:z", "whole column"),
        (".:z", "only be added"),
        ("offset(z)", "of an analysis"),
    ],
)
def test_mistakes_in_predictors(text, message):
    with pytest.raises(EhqlError, match=f"predictors for 'y'.*{message}"):
        read_predictors("y", text, FULL, CODECS)
