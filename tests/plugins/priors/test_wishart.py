import numpy as np
import pytest
from scipy import stats

import ehql
from ehql_plugins.priors import Wishart


@pytest.mark.parametrize(("option", "df"), [(None, 4), (3, 3), (7.5, 7.5)])
def test_one_correlation_has_the_known_beta_density(option, df):
    r = np.linspace(-0.99, 0.99, 21)
    found = [Wishart(option).log_density(np.array([[1, x], [x, 1]])) for x in r]
    exact = stats.beta((df - 1) / 2, (df - 1) / 2, loc=-1, scale=2).logpdf(r)
    assert np.ptp(found - exact) < 1e-10


@pytest.mark.parametrize(("option", "df"), [(None, 6), (9, 9)])
def test_density_is_that_of_simulated_inverse_wisharts(option, df):
    # Stein's identity: under p, the field v has E[v·∇log p + div v] = 0. Each v here is
    # |C|³ C_jk along C_jk, which vanishes at the boundary.
    covariances = stats.invwishart(df, np.diag([1, 2, 3, 4])).rvs(4000, random_state=1)
    scales = np.sqrt(np.einsum("ijj->ij", covariances))
    draws = covariances / scales[:, :, None] / scales[:, None, :]

    def z_score(prior):
        gradients = np.array([prior.gradient(corr) for corr in draws])
        terms = 1 + draws * (gradients + 6 * np.linalg.inv(draws))
        values = np.triu(terms, 1).sum(axis=(1, 2)) * np.linalg.det(draws) ** 3
        return abs(values.mean()) / stats.sem(values)

    assert z_score(Wishart(option)) < 4
    assert z_score(Wishart(df + 1)) > 6


def test_too_few_degrees_of_freedom_are_refused_before_sampling():
    study = ehql.simulate.copula_study(100, 3, seed=1)
    with pytest.raises(ehql.EhqlError, match="df must be above 5 for a model with 6 latent"):
        ehql.impute(study.data, study.aux, prior={"name": "wishart", "df": 5})
