import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ehql
from ehql._run.convergence import bulk_ess
from ehql.testing import check_prior
from ehql_plugins.priors import Factor
from ehql_plugins.priors.factor_sampler import FactorSampler

UNUSUAL = {"a1": 4, "a2": 1.5, "nu": 8, "a_sigma": 3, "b_sigma": 2, "rank": 2}


def test_direct_draws_follow_the_hierarchy_as_the_paper_writes_it():
    rng, count = np.random.default_rng(1), 4000
    xi = stats.gamma([4, 1.5]).rvs((count, 1, 2), rng).cumprod(axis=2)
    phi = stats.gamma(8 / 2, scale=2 / 8).rvs((count, 2, 2), rng)
    loadings = rng.normal(0, (phi * xi) ** -0.5)
    variances = (loadings**2).sum(axis=2) + stats.invgamma(3, scale=2).rvs((count, 2), rng)
    exact = loadings.prod(axis=1).sum(axis=1) / np.sqrt(variances.prod(axis=1))
    found = [Factor(**UNUSUAL).simulate(2, rng)[0, 1] for _ in range(count)]
    assert stats.ks_2samp(np.abs(found), np.abs(exact)).pvalue > 1e-3


def test_the_papers_values_pass_the_check_with_and_without_data():
    assert Factor() == Factor(a1=2, a2=3, nu=3, a_sigma=1, b_sigma=0.3, rank=None)
    check_prior("factor")


def geweke_z_scores(sampler, prior, sweeps):
    """Draw four rows given C, and C given them, in turn. Every parameter keeps its prior."""
    rng, d, n = np.random.default_rng(2), 3, 4
    corr, levels = np.eye(d), np.empty((sweeps, d + 2 + 2 * d))
    for sweep in range(-100, sweeps):
        z = np.linalg.cholesky(corr) @ rng.standard_normal((d, n))
        corr = sampler.draw(z @ z.T, n, rng, sweep < 0)
        levels[sweep] = [*1 / sampler.noise, *sampler.delta, *sampler.w.ravel()]
    levels[:, :d] = stats.gamma.cdf(levels[:, :d], prior.a_sigma, scale=1 / prior.b_sigma)
    levels[:, d : d + 2] = stats.gamma.cdf(levels[:, d : d + 2], [prior.a1, prior.a2])
    levels[:, d + 2 :] = 2 * stats.t.cdf(np.abs(levels[:, d + 2 :]), prior.nu) - 1
    groups = np.split(levels, [d, d + 1, d + 2], axis=1)
    errors = np.column_stack(
        [(group**k).mean(axis=1) - 1 / (k + 1) for group in groups for k in (1, 2)]
    )
    return errors.mean(axis=0) / errors.std(axis=0) * np.sqrt(bulk_ess(errors[None]))


def test_the_joint_distribution_is_kept():
    prior = Factor(**UNUSUAL)
    assert np.abs(geweke_z_scores(prior.sampler(3, None), prior, 3000)).max() < 4


def test_the_joint_test_sees_a_dropped_jacobian():
    class Broken(FactorSampler):
        def _rescale_rows(self, rng):
            self.a_sigma += 1  # Cancels the rank/2 in the Jacobian of a row's scale.
            super()._rescale_rows(rng)
            self.a_sigma -= 1

    broken = Broken(np.array([4, 1.5]), 8, 3, 2)
    assert np.abs(geweke_z_scores(broken, Factor(**UNUSUAL), 1200)).max() > 4


def test_rank_one_gives_correlations_with_no_tetrad_differences():
    study = ehql.simulate.copula_study(200, 2, seed=1)
    with pytest.warns(ehql.EhqlWarning, match="not converged"):
        fit = ehql.impute(
            study.data, study.aux, prior={"name": "factor", "rank": 1}, warmup=5, draws=10, seed=1
        )
    c = fit.correlation_draws()
    np.testing.assert_allclose(c[..., 0, 1] * c[..., 2, 3], c[..., 0, 2] * c[..., 1, 3])


@pytest.mark.parametrize(
    ("d", "n", "options"),
    [(1, 10, {}), (30, 5, {}), (3, 10**6, {"rank": 5.0}), (40, 200, {"a2": 1e4, "nu": 1})],
)
def test_awkward_shapes_give_correlation_matrices_and_resume_from_a_pickle(d, n, options):
    rng = np.random.default_rng(1)
    z = rng.standard_normal((d, min(n, 200)))
    z[-1] = z[0]
    scatter, sampler = z @ z.T * n / z.shape[1], Factor(**options).sampler(d, rng)
    with warnings.catch_warnings(action="error"):
        draws = np.array([sampler.draw(scatter, n, rng, k < 30) for k in range(40)])
    assert np.linalg.eigvalsh(draws).min() > 0
    assert (np.einsum("ijj->ij", draws) == 1).all()
    twin, twin_rng = pickle.loads(pickle.dumps((sampler, rng)))
    assert (twin.draw(scatter, n, twin_rng, False) == sampler.draw(scatter, n, rng, False)).all()


def test_the_papers_own_configuration_removes_the_bias():
    rng, n, margin = np.random.default_rng(1), 1500, stats.gamma(2)
    corr = [[1, 0.4, 0.7], [0.4, 1, 0.2], [0.7, 0.2, 1]]
    z, x, hidden = rng.multivariate_normal(np.zeros(3), corr, n).T
    y, group = pd.Series(margin.ppf(stats.norm.cdf(z))), pd.Series(rng.choice(list("abc"), n))
    data = pd.DataFrame({"y": y.mask(hidden > 0.5), "x": x, "g": group.mask(rng.random(n) < 0.2)})
    aux = {"y": ehql.Aux(quantiles={0.5: margin.median()}, bounds=(0, None))}
    with warnings.catch_warnings(action="ignore", category=ehql.EhqlWarning):
        fit = ehql.impute(
            data,
            aux,
            prior="factor",
            marginal="paper",
            unordered="orthant",
            seed=1,
            # With two of these slow chains, chance alone moves the mean by a third of the bound.
            chains=6,
            warmup=100,
            draws=300,
        )
    assert set(fit.correlation()) == {"y", "x", "g[a]", "g[b]", "g[c]", "missing(y)"}
    selection = fit.diagnostics().loc["corr(y, missing(y))"]
    assert abs(selection["mean"] - 0.7) < 4 * selection["sd"] < 0.4
    long = fit.long().query("`.imp` > 0")
    assert abs(long["y"].mean() - y.mean()) < abs(data["y"].mean() - y.mean()) / 3
    assert long["y"].min() >= 0
    shares = long["g"].value_counts(normalize=True, dropna=False)
    np.testing.assert_allclose(shares, 1 / 3, atol=4 * np.sqrt(2 / 9 / 1200))
