"""A column's model is made once, saved, and read by all that follows."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ehql
from ehql import Aux, EhqlError, EhqlWarning
from ehql._chained.fitted import parameters
from ehql._chained.planning import equations
from ehql._chained.regression import newton
from ehql._chained.selection import tilt
from ehql._fit import record_of
from ehql.interfaces import Regressions
from ehql_plugins.backends.reference import NumpyBackend
from tests.support import studies
from tests.support.fits import quick_fit

FIXTURES = Path(__file__).parents[1] / "io" / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")


@pytest.fixture(scope="module")
def survey():
    seen = studies.survey(np.random.default_rng(1), 600, 30)[0]
    aux = {"income": Aux(quantiles={0.5: 1.1 * seen["income"].median()})}
    design = {"weights": "wt", "cluster": "psu", "applies": {"income": "works == 'yes'"}}
    return quick_fit(seen, aux, **design, m=2, draws=4, warmup=1)


def reloaded(fit, folder):
    fit.save(folder / "fit.ehql")
    return ehql.load(folder / "fit.ehql")


def test_a_loaded_fit_applies_checks_and_sums_up_as_it_did(survey, tmp_path):
    loaded, rows = reloaded(survey, tmp_path), survey.data[:80]
    for ours, theirs in zip(*(fit.apply(rows, seed=1) for fit in (survey, loaded)), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    pd.testing.assert_frame_equal(loaded.checks(), survey.checks(), check_exact=True)
    assert loaded.summary() == survey.summary()


def test_nothing_is_chosen_again(survey, tmp_path, monkeypatch):
    loaded = reloaded(survey, tmp_path)
    for module, name in (
        (parameters, "choose_columns"),
        (equations, "choose_terms"),
        (equations, "relate"),
        (newton.Penalties, "update"),
    ):
        monkeypatch.setattr(module, name, lambda *_, name=name: pytest.fail(f"{name} ran"))
    assert loaded.apply(survey.data, seed=1)[0]["rent"].notna().all()
    assert set(loaded.checks()["column"]) == {"age", "income", "rent", "works"}


def test_the_summary_names_each_columns_predictors(rng):
    seen = studies.schools(rng, 600, 30)[0].assign(hours=rng.normal(size=600))
    lines = quick_fit(seen, cluster="school", rules="score < 9", draws=2).summary().splitlines()
    extras = "curves, products, a varying spread, a random intercept"
    assert f"- score: budget, hours; with {extras}; score < 9" in lines
    assert "- budget: score, hours" in lines


def test_a_model_that_points_outside_its_table_is_refused(survey, tmp_path):
    survey.save(tmp_path / "fit.ehql")
    with zipfile.ZipFile(tmp_path / "fit.ehql") as old:
        members = {name: old.read(name) for name in old.namelist()}
    document = json.loads(members["fit.json"])
    model = document["draws"]["model"]
    model["weights"] = {"value": None}
    with zipfile.ZipFile(tmp_path / "bad.ehql", "w") as new:
        for name, content in (members | {"fit.json": json.dumps(document)}).items():
            new.writestr(name, content)
    with pytest.raises(EhqlError, match=r"damaged.*refers to what it lacks"):
        ehql.load(tmp_path / "bad.ehql")


@pytest.mark.parametrize("version", [2, 3])
def test_a_released_file_is_checked_and_saved_again(version, tmp_path):
    fit = ehql.load(FIXTURES / f"version-{version}-chained.ehql")
    again = reloaded(fit, tmp_path)
    assert "income" in set(fit.checks()["column"])
    pd.testing.assert_frame_equal(again.checks(), fit.checks())
    pd.testing.assert_frame_equal(again.apply(fit.data, 1)[0], fit.apply(fit.data, 1)[0])
    assert ("\nPredictors\n" in again.summary()) == (version == 3)


class Counting(NumpyBackend):
    calls = 0

    def regressions(self, announce):
        backend = self

        class Loops(Regressions):
            def predict(self, *arguments):
                backend.calls += 1
                return super().predict(*arguments)

        return Loops()


def test_new_rows_run_on_the_fits_backend(rng, tmp_path):
    seen, backend = studies.normals(rng)[0], Counting()
    fit = quick_fit(seen, model="chained", backend=backend, draws=2, warmup=1)
    backend.calls = 0
    fit.apply(seen[:20])
    assert backend.calls > 0
    with pytest.warns(EhqlWarning, match="backend .*Counting.* is not at hand, so NumPy"):
        assert reloaded(fit, tmp_path).apply(seen[:20])[0].notna().all(axis=None)
    named = reloaded(quick_fit(seen, model="chained", backend="numpy", draws=2), tmp_path)
    assert type(parameters.parameters_of(record_of(named)).loops) is Regressions


@pytest.mark.parametrize(
    ("module", "words"), [(newton, "regression for 'y' did not reach"), (tilt, "'y' stopped short")]
)
def test_a_search_that_runs_out_of_steps_is_reported(module, words, rng, monkeypatch):
    x = rng.normal(size=800)
    data = pd.DataFrame({"x": x, "y": np.where(rng.random(800) < 0.3, np.nan, rng.normal(90 * x))})

    def warnings():
        fit = quick_fit(data, {"y": Aux(quantiles={0.5: 3})}, model="chained")
        return "".join(record_of(fit).warnings)

    assert words not in warnings()
    monkeypatch.setattr(module, "MOST_STEPS", 1 if module is newton else 0)
    assert words in warnings()


@pytest.mark.parametrize("share", [0.62, 0.5])
def test_clusters_hide_no_missed_value(share, rng):
    seen = studies.near_copy(rng)[0].assign(site=rng.integers(20, size=2000))
    aux = {"after": Aux(cdf={79: share})}
    fit = quick_fit(seen, aux, rules="abs(after - before) < 4", cluster="site")
    assert any("do not meet" in text for text in record_of(fit).warnings) == (share == 0.62)


def test_a_table_of_constants_can_be_applied():
    data = pd.DataFrame({"a": [1, 1, np.nan, 1]})
    assert quick_fit(data, model="chained").apply(data)[0]["a"].tolist() == [1] * 4
