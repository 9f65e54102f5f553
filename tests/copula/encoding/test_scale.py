import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

pytestmark = pytest.mark.filterwarnings("error")

Z = ndtri((np.arange(400) + 0.5) / 400)
COLUMNS = {
    "normal": Z,
    "tiny": Z * 1e-300,
    "huge": np.exp(Z) * 1e300,
    "whole and huge": Z * 1e18,
    "rounded": np.exp(Z).round(1),
    "cents": (Z * 50).round(2),
    "counts": stats.poisson(2).ppf(ndtr(Z)),
    "incomes": (np.exp(Z) * 30_000).round(),
    "zeros": np.maximum(Z, 0),
    "few": Z[::60],
}
MARGINALS = {
    "ehql": "ehql",
    "eql": "eql",
    "paper": "paper",
    "eql spline": {"name": "eql", "interpolation": "spline"},
}


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("marginal", MARGINALS.values(), ids=MARGINALS)
@pytest.mark.parametrize("observed", COLUMNS.values(), ids=COLUMNS)
def test_cdf_hits_the_pin_and_inverts_quantile(mapped, observed, marginal, bounded):
    pin, span = observed[3 * len(observed) // 5], np.ptp(observed)
    bounds = (observed[0] - span, observed[-1] + span) if bounded else None
    aux = {"cdf": {pin: 0.55}, "bounds": bounds}
    scale, edges, values = mapped(observed, aux, marginal=marginal, cells=2000)
    assert scale.cdf(np.array([pin]), edges[None]) == pytest.approx(0.55, abs=1e-14)
    assert (np.diff(values) >= 0).all()
    distinct = np.unique(values)
    picked = distinct[np.linspace(0, len(distinct) - 1, 30).astype(int)]
    asked = np.sort([-np.inf, *picked, *np.linspace(values[0], values[-1], 15), np.inf])
    levels = scale.cdf(asked, edges[None])[0]
    assert (np.diff(levels) >= 0).all()
    assert levels[[0, -1]].tolist() == [0, 1]
    shares = np.searchsorted(values, asked, "right") / len(values)
    np.testing.assert_allclose(levels, shares, atol=0.51 / len(values))


@pytest.mark.parametrize("marginal", MARGINALS.values(), ids=MARGINALS)
@pytest.mark.parametrize(
    ("observed", "mass"),
    [(np.maximum(Z + 0.5, 0), 0), (np.minimum(Z, 1), 1), (np.maximum(np.exp(Z), 0.3), 0.3)],
    ids=["zero inflation", "top code", "detection limit"],
)
def test_a_point_mass_keeps_its_share_and_ends_the_scale(mapped, observed, mass, marginal):
    values = mapped(observed, {"quantiles": {0.5: np.median(observed)}}, marginal=marginal)[2]
    assert np.mean(values == mass) == pytest.approx(np.mean(observed == mass), abs=0.01)
    assert mass in values[[0, -1]]


def test_rare_zeros_stay_exactly_zero(mapped):
    observed = np.concatenate([np.zeros(5), np.exp(Z)])
    values = mapped(observed, {"bounds": (0, None)})[2]
    assert np.mean(values == 0) == pytest.approx(5 / 405, abs=0.003)


@pytest.mark.parametrize("marginal", ["ehql", "eql", "empirical"])
@pytest.mark.parametrize(
    "observed",
    [Z.clip(-1, 1) + 6, Z + 8, (Z + 8).round()],
    ids=["piled at both ends", "smooth", "whole"],
)
def test_the_stretch_out_to_a_stated_bound_is_reachable(mapped, observed, marginal):
    aux = {"quantiles": {0.5: np.median(observed)}, "bounds": (0, 14)}
    scale, edges, _ = mapped(observed, aux, marginal=marginal)
    low, high = scale.quantile(np.array([-5.0, 5.0]), edges)
    assert 0 <= low < observed[0] - 0.5
    assert observed[-1] + 0.5 < high <= 14


@pytest.mark.parametrize("marginal", ["ehql", "eql", "empirical"])
def test_a_generous_bound_draws_no_value_toward_it(mapped, marginal):
    aux = {"quantiles": {0.5: 0}, "bounds": (-1e6, 1e6)}
    assert np.abs(mapped(Z, aux, marginal=marginal)[2]).max() < 5


def test_a_normal_tail_goes_on_as_the_normal_does(mapped):
    scale, edges, _ = mapped(Z[Z < 0], {"cdf": {-1: ndtr(-1), 0: 0.5}}, marginal="eql")
    np.testing.assert_allclose(scale.quantile(np.array([0.5, 2, 4]), edges), [0.5, 2, 4], 1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_unbounded_tails_are_sane(mapped, seed):
    rng = np.random.default_rng(seed)
    assert mapped(rng.gamma(1, size=500))[2].min() > 0
    observed = rng.standard_t(5, 500)
    values = mapped(observed)[2]
    assert values[0] < observed.min()
    assert observed.max() < values[-1]
    assert np.abs(values).max() < 3 * np.abs(observed).max()


def test_two_pins_with_no_probability_between_give_no_wild_tail(mapped):
    values = mapped(Z[Z < 0], {"cdf": {0: 0.5, 1: 0.5}}, marginal="eql")[2]
    assert 1 < values[-1] < 100


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_values_are_rounded_as_the_observed_ones_are(mapped, dtype):
    values = mapped(pd.Series((Z * 30).round(1), dtype=dtype))[2]
    assert (values == values.round(1)).all()
    assert len(np.unique(values)) > 2 * len(Z)


def test_whole_numbers_called_continuous_are_not_rounded(mapped):
    values = mapped((Z * 1000).round(), types={"y": "continuous"})[2]
    assert np.mean(values % 1 == 0) < 0.01


@pytest.mark.parametrize(
    "truth",
    [stats.poisson(3), stats.betabinom(12, 2, 3), stats.hypergeom(30, 10, 12), stats.zipf(3)],
)
def test_a_known_discrete_distribution_is_pinned_at_its_own_cdf(mapped, truth):
    scale, edges, _ = mapped(truth.ppf(ndtr(Z[::4])), {"distribution": truth}, cells=10)
    np.testing.assert_allclose(ndtr(edges[1:-1]), truth.cdf(scale.points))
    np.testing.assert_allclose(scale.cdf(np.array([2, 2.5]), edges[None])[0], truth.cdf([2, 2]))


def test_a_continuous_distribution_of_whole_numbers_is_that_before_rounding(mapped):
    values = mapped((Z * 3).round(), {"distribution": stats.norm(0, 3)})[2]
    assert np.mean(values <= 1) == pytest.approx(ndtr(0.5), abs=1e-4)


def test_huge_whole_numbers_stay_whole_in_a_bin_that_holds_none(mapped):
    values = mapped(Z * 1e30, marginal={"name": "ehql", "points": [0, 0.5]})[2]
    assert (values % 1 == 0).all()
