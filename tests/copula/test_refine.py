"""Near-copies keep their residual spread."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import ehql
from tests.support.cases import lose

pytestmark = pytest.mark.filterwarnings("ignore:The run has not converged")
N = 2000
# How the first column is drawn, how the second follows from it, and how the noise is got back.
PAIRS = {
    "shifted": (lambda z: 80 + 15 * z, lambda x, e: x - 1 + e / 2, lambda x, y: y - x),
    "skewed": (lambda z: np.exp(0.8 * z), lambda x, e: 2.2 * x + e / 10, lambda x, y: y - 2.2 * x),
    "relative": (np.exp, lambda x, e: 2.2 * x * np.exp(e / 50), lambda x, y: np.log(y / x)),
    "curved": (np.exp, lambda x, e: e / 30 - np.log(x), lambda x, y: y + np.log(x)),
}


def fitted(table, aux=None, **options):
    return ehql.impute(table, aux, **{"m": 5, "seed": 1, "warmup": 60, "draws": 60} | options)


@pytest.mark.parametrize("first_lost", [0, 0.2])
@pytest.mark.parametrize("kind", PAIRS)
def test_the_residual_spread_is_kept(kind, first_lost):
    rng, (first, second, noise) = np.random.default_rng(1), PAIRS[kind]
    x = first(rng.standard_normal(N))
    full = pd.DataFrame({"x": x, "y": second(x, rng.standard_normal(N))})
    fit = fitted(lose(full, rng, x=first_lost, y=0.3)[0])
    ratio = np.mean([noise(t.x, t.y).std() for t in fit]) / noise(full.x, full.y).std()
    assert ratio == pytest.approx(1, abs=0.1)
    assert "refined by x" in fit.summary()


def test_three_copies_agree_with_each_other():
    rng = np.random.default_rng(2)
    full = pd.DataFrame(rng.gamma(3, 5, (N, 1)) + rng.normal(0, 0.2, (N, 3)), columns=list("abc"))
    fit = fitted(lose(full, rng, a=0.2, b=0.3, c=0.3)[0])
    for one, other in ("ab", "ac", "bc"):
        spread = np.mean([(t[one] - t[other]).std() for t in fit])
        assert spread == pytest.approx(0.2 * 2**0.5, rel=0.1)


def test_an_effect_on_the_change_is_kept_with_its_uncertainty():
    """Only the response is missing, so the complete cases give the exact posterior."""
    rng = np.random.default_rng(3)
    full = pd.DataFrame({"before": rng.normal(80, 15, N), "treated": rng.integers(2, size=N)})
    full["after"] = full["before"] - 0.4 * full["treated"] + rng.normal(0, 0.5, N)
    table = lose(full, rng, after=0.2 + 0.5 * full["treated"])[0]
    formula = "I(after - before) ~ treated"
    ours = fitted(table, m=100).pool(formula).loc["treated"]
    exact = fitted(table.dropna(), m=2).pool(formula).loc["treated"]
    assert ours["estimate"] == pytest.approx(exact["estimate"], abs=0.4 * exact["std_error"])
    assert ours["std_error"] == pytest.approx(exact["std_error"], rel=0.15)


def test_rounding_bounds_and_a_shared_zero_are_kept():
    rng = np.random.default_rng(4)
    said = np.where(rng.random(N) < 0.3, 0, rng.gamma(2, 20, N)).round()
    taxed = np.clip(said * rng.normal(1, 0.03, N), 0, 100).round(1)
    table = lose(pd.DataFrame({"said": said, "taxed": taxed}), rng, taxed=0.3)[0]
    fit = fitted(table)
    cells, zero = fit.imputed("taxed"), table["said"][table["taxed"].isna()] == 0
    assert "refined by said" in fit.summary()
    assert (cells[zero] == 0).all(axis=None)
    assert (cells == cells.round(1)).all(axis=None)
    assert (cells.min(axis=None), cells.max(axis=None)) == (0, 100)


def test_heaping_and_a_rare_shared_zero_are_kept():
    rng = np.random.default_rng(7)
    x = np.where(rng.random(N) < 0.05, 0, rng.gamma(6, 30, N)).round(1)
    full = pd.DataFrame(
        {"x": x, "y": np.where(x > 0, 5 * ((x + rng.normal(0, 1, N)) / 5).round(), 0)}
    )
    table = lose(full, rng, y=0.3)[0]
    fit = fitted(table)
    cells = fit.imputed("y")
    assert (cells % 5 == 0).all(axis=None)
    assert (cells[table["x"][cells.index] == 0] == 0).all(axis=None)
    spread = cells.sub(table["x"][cells.index], axis=0).to_numpy().std()
    assert spread == pytest.approx((full["y"] - full["x"]).std(), rel=0.15)


def test_an_exact_copy_stays_exact_whatever_is_known_of_it():
    rng = np.random.default_rng(8)
    x = rng.lognormal(size=600)
    table = lose(pd.DataFrame({"x": x, "y": 2.5 * x}), rng, y=0.3)[0]
    fit = fitted(table, {"y": {"quantiles": {0.5: 2.5}}})
    assert fit.complete(0)["y"].to_numpy() == pytest.approx(2.5 * x, rel=1e-8)


def test_a_known_median_still_corrects_a_near_copy():
    rng, n = np.random.default_rng(5), 20_000
    x, e = rng.standard_normal((2, n))
    full = pd.DataFrame({"x": x, "y": 0.98 * x + 0.2 * e})
    table = lose(full, rng, y=ndtr(1.5 * e))[0]
    aux = {"y": {"quantiles": {p: full["y"].quantile(p) for p in (0.25, 0.5, 0.75)}}}
    errors = [
        np.mean([t["y"].mean() for t in fitted(table, given, warmup=200)]) - full["y"].mean()
        for given in (None, aux)
    ]
    assert errors[0] < -0.1
    assert abs(errors[1]) < 0.03


def test_an_ordinary_strong_correlation_is_left_to_the_copula():
    rng = np.random.default_rng(6)
    full = pd.DataFrame(3 * rng.standard_normal((N, 1)) + rng.standard_normal((N, 2)))
    assert "refined" not in fitted(lose(full.rename(columns=str), rng, **{"1": 0.3})[0]).summary()
