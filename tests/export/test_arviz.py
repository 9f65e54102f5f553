import numpy as np
import pytest

from tests.support.fits import HOSTILE


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_sees_the_same_posterior(awkward):
    arviz = pytest.importorskip("arviz")
    exported, table = awkward.to_arviz(), awkward.diagnostics()
    posterior = exported.posterior
    assert set(posterior.data_vars) == {"correlation", "imputed_mean", "cdf", "mechanism"}

    pair = f"{HOSTILE}, missing({HOSTILE})"
    rhat = arviz.rhat(exported, var_names=["correlation"])["correlation"].sel(pair=pair)
    assert float(rhat) == pytest.approx(table.loc[f"corr({pair})", "rhat"])
    means = posterior["cdf"].mean(["chain", "draw"]).to_series()
    np.testing.assert_allclose(means, table.loc[means.index, "mean"])
    np.testing.assert_allclose(
        posterior["mechanism"].mean(["chain", "draw"]), awkward.mechanism(HOSTILE)["estimate"]
    )
