import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import ehql
from ehql._fit import record_of
from ehql.simulate import copula_study, lead_study
from ehql.testing import check_backend
from ehql_plugins.backends.gpu import rows as launches
from ehql_plugins.backends.gpu.source import BLOCK

pytestmark = pytest.mark.filterwarnings("ignore:The run has not converged")


def test_conformance(backend):
    check_backend(backend)


@pytest.mark.parametrize(("n", "p"), [(4 * BLOCK, 2), (5 * BLOCK + 21, 5)])
def test_recovers_the_correlations_of_section_4_1(backend, n, p):
    study = copula_study(n, p, known=(0.25, 0.5, 0.75), seed=1)
    fit = ehql.impute(study.data, study.aux, backend=backend, seed=1, warmup=60, draws=120)
    pairs = np.triu_indices(2 * p, 1)
    truth = study.correlation.to_numpy()[pairs]
    error = fit.correlation().to_numpy()[pairs] - truth
    spread = fit.correlation_draws().std(axis=(0, 1))[pairs]
    assert (abs(error) < 4 * spread).all()
    # A wide posterior would pass that: a guess of zero must be much further off.
    assert np.linalg.norm(error) < np.linalg.norm(truth) / 3


class Leaning(ehql.Prior):
    """Pulls the correlation of a column with its indicator away from the truth."""

    def log_density(self, corr):
        return -(((corr[0, 1] - 0.5) / 0.05) ** 2) / 2


def test_the_collapsed_move_runs_under_a_prior_with_only_a_density(backend, monkeypatch):
    monkeypatch.setattr("ehql._copula.sampling.chain.collapse_period", lambda *_: 3)
    study = copula_study(500, 1, seed=2)

    def posterior(backend, prior, seed):
        options = {"backend": backend, "prior": prior, "seed": seed, "warmup": 60, "draws": 300}
        fit = ehql.impute(study.data, study.aux, **options)
        assert record_of(fit).posterior.collapsed == ("y1",)
        row = fit.diagnostics().loc["corr(y1, missing(y1))"]
        return row["mean"], row["sd"] / np.sqrt(row["ess"])

    mean, error = posterior(backend, Leaning(), 1)
    same, unpulled = posterior("numba", Leaning(), 2), posterior("numba", "lkj", 2)
    assert abs(mean - same[0]) < 4 * np.hypot(error, same[1])
    assert abs(mean - unpulled[0]) > 4 * np.hypot(error, unpulled[1])


class Shipping(ThreadPoolExecutor):
    """Pickles what a process pool would."""

    def submit(self, function, *arguments):
        def ship(value):
            return pickle.loads(pickle.dumps(value))

        return super().submit(lambda: ship(function(*ship(arguments))))


def test_threads_and_pickling_change_nothing(backend, monkeypatch):
    monkeypatch.setattr("ehql._run.workers.SWEEPS_A_ROUND", {"threads": 5, "executor": 7})
    study = lead_study(300, seed=1)
    data = study.data[["lead", "math_score", "race"]].copy()
    data.loc[::5, "race"] = None
    options = {"unordered": "orthant", "m": 2, "seed": 1, "warmup": 12, "draws": 10}
    with Shipping(2) as executor:
        first, *others = (
            ehql.impute(data, study.aux, backend=backend, **options, **how)
            for how in ({"threads": 1}, {"threads": 2}, {"executor": executor})
        )
    assert first.complete(0).notna().all(axis=None)
    for other in others:
        np.testing.assert_array_equal(other.correlation_draws(), first.correlation_draws())
        pd.testing.assert_frame_equal(other.long(), first.long(), check_exact=True)


@pytest.mark.parametrize(("room", "cure"), [(0.5, "Exclude columns"), (2.5, "Lower chains to 2")])
def test_a_table_too_large_is_refused_before_sampling(gpu, room, cure):
    gpu.memory = int(room * launches.WORKING_BYTES)
    study = copula_study(1000, 2, seed=1)
    with pytest.raises(ehql.EhqlError, match=f"1,000 rows of 4 latent columns need .* {cure},"):
        ehql.impute(study.data, study.aux, backend="cupy", chains=3)
    assert gpu.peak == 0
