import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from ehql._run.convergence import bulk_ess, rhat, rhat_and_ess

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return pytest.importorskip("arviz")


def autoregression(rng, shape, phi):
    return lfilter([1], [1, -phi], rng.standard_normal(shape), axis=1)


def assorted(chains, length):
    rng = np.random.default_rng(length)
    shape = (chains, length, 3)
    plain = [autoregression(rng, shape, phi) for phi in (-0.95, -0.4, 0, 0.6, 0.995)]
    by_chain = np.arange(chains)[:, None, None]
    odd = [plain[2] + by_chain, plain[2] * (1 + 3 * by_chain), rng.standard_cauchy(shape)]
    tied = [np.round(2 * plain[3]), np.repeat(plain[3], 2, axis=1)[:, :length]]
    return np.concatenate(plain + odd + tied, axis=2)


@pytest.mark.parametrize(
    ("chains", "length"), [(2, 4), (3, 7), (2, 10), (2, 13), (4, 101), (2, 2000), (1, 300)]
)
def test_equals_arviz(arviz, chains, length):
    draws = assorted(chains, length)
    each = np.moveaxis(draws, 2, 0)
    rhats, sizes = rhat_and_ess(draws)
    np.testing.assert_allclose(sizes, [arviz.ess(x, method="bulk") for x in each], rtol=1e-9)
    if chains > 1:
        with np.errstate(all="ignore"):
            expected = [arviz.rhat(x, method="rank") for x in each]
        np.testing.assert_allclose(rhats, expected, rtol=1e-9)
    np.testing.assert_array_equal(rhat(draws), rhats)
    np.testing.assert_array_equal(bulk_ess(draws), sizes)


def test_ess_of_an_autoregression_is_the_exact_one():
    sizes = bulk_ess(autoregression(np.random.default_rng(0), (2, 5000, 50), 0.5))
    assert abs(sizes.mean() - 10_000 / 3) < 4 * sizes.std() / np.sqrt(50)


def test_one_chain_is_compared_with_itself():
    draws = np.random.default_rng(0).standard_normal((1, 1000, 2))
    draws[0, :, 1] += np.linspace(0, 3, 1000)
    steady, drifting = rhat(draws)
    assert steady < 1.01
    assert drifting > 1.2


def test_constant_and_broken_quantities_are_nan_and_leave_the_rest_alone():
    draws = np.random.default_rng(0).standard_normal((2, 50, 4))
    draws[:, :, 0], draws[0, 3, 1], draws[1, 4, 3] = 0.1, np.nan, np.inf
    before = draws.copy()
    for result, alone in zip(rhat_and_ess(draws), rhat_and_ess(draws[:, :, 2:3]), strict=True):
        np.testing.assert_allclose(result, [np.nan, np.nan, alone[0], np.nan])
    np.testing.assert_array_equal(draws, before)


def test_chains_stuck_at_different_values_have_not_converged():
    draws = np.zeros((2, 100, 1))
    draws[1] = 1
    assert rhat(draws)[0] > 100
    assert bulk_ess(draws)[0] < 5


@pytest.mark.parametrize("shape", [(2, 0, 3), (2, 3, 3), (2, 10, 0)])
def test_too_few_draws(shape):
    for result in rhat_and_ess(np.random.default_rng(0).random(shape)):
        np.testing.assert_array_equal(result, np.full(shape[2], np.nan))


def test_memory_does_not_grow_with_the_quantities():
    draws = np.random.default_rng(0).random((2, 400, 5000), dtype=np.float32)
    tracemalloc.start()
    sizes = rhat_and_ess(draws)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
    assert sizes[-1] == pytest.approx(bulk_ess(draws[:, :, -1:])[0])
