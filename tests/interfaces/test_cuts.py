"""Moves 1 and 2 together, against two-dimensional quadrature with the latents integrated out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from ehql._copula.moves.latents import State, draw_latents_and_cuts
from ehql._registry import build
from ehql.interfaces import FIXED, FREE, CutPrior, Layout, cuts
from tests.support.exact import LIMIT, largest_error, weighted

RHO = 0.6
PIN = 0.7
ALL_EDGES = np.arange(5)
START = ndtri([0, 0.3, PIN, 0.9, 1])
FREE_CUTS = np.array([False, True, False, True, False])

# Each case is the cuts' prior, and the number of rows in each bin.
CASES = {
    "a pin off the median": (CutPrior(START, FREE_CUTS, ALL_EDGES), [5, 9, 6, 3]),
    "empty bins": (CutPrior(START, FREE_CUTS, ALL_EDGES), [0, 12, 0, 4]),
    "a tied quantile": (CutPrior(START, FREE_CUTS, np.array([0, 1, 3, 4])), [4, 6, 12]),
    "values that place cuts": (
        CutPrior(START, FREE_CUTS, ALL_EDGES, np.array([[1, 2], [2, 3]]), np.array([-2.0, -1.0])),
        [0, 3, 1, 4],
    ),
    "an outside sample": (
        CutPrior(
            START[[0, 1, 2, 4]],
            np.array([False, True, True, False]),
            np.arange(4),
            np.array([[0, 2], [2, 3]]),
            np.array([27.0, 12.0]),
        ),
        [6, 4, 9],
    ),
}


def table(counts):
    bins = np.concatenate([np.repeat(np.arange(len(counts)), counts), [FREE] * 3])
    x = np.linspace(-1.5, 1.5, len(bins)) + np.random.default_rng(0).normal(0, 0.7, len(bins))
    return np.array([[FIXED] * len(bins), bins], dtype=np.uint8), x


def exact(prior, bins, x):
    """The prior is flat in Φ(t), so the grid is too."""
    axis = (np.arange(400) + 0.5) / 400
    levels = np.tile(ndtr(prior.start), (len(axis) ** 2, 1))
    levels[:, prior.free] = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    levels = levels[(np.diff(levels) > 0).all(axis=1)]
    edges = ndtri(levels[:, prior.edges])
    log_weights = np.log(np.diff(levels[:, prior.spans])[..., 0]) @ prior.weights
    for q, mean in zip(bins[bins != FREE], RHO * x[bins != FREE], strict=True):
        log_weights += np.log(
            np.diff(ndtr((edges[:, q : q + 2] - mean) / np.sqrt(1 - RHO**2)))[:, 0]
        )
    return weighted(levels[:, prior.free], log_weights)[0]


def error(backend, case, sweeps):
    prior, counts = CASES[case]
    bins, x = table(counts)
    known = CutPrior(ndtri([0, 0.5, 1]), np.zeros(3, dtype=bool), np.arange(3))
    state = State(np.array([[1, RHO], [RHO, 1]]), [known, prior])
    rows = build("backend", backend).load(Layout(bins), np.array([x, 0 * x]))
    rng, precision, draws = np.random.default_rng(1), np.linalg.inv(state.corr), []
    for sweep in range(sweeps):
        draw_latents_and_cuts(state, rows, precision, [1], rng, overshoot=0.7 * bool(sweep))
        draws.append(ndtr(state.cuts[1][prior.free]))
    return largest_error(draws[50:], exact(prior, bins[1], x))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("backend", "sweeps"), [("numpy", 1500), ("numba", 20_000)])
def test_cuts_have_their_exact_posterior(backend, sweeps, case):
    assert error(backend, case, sweeps) < LIMIT


def test_the_comparison_notices_a_dropped_jacobian(monkeypatch):
    whole = cuts.cut_density

    def without_jacobian(*arguments):
        density = whole(*arguments)
        return replace(density, counts=0 * density.counts)

    monkeypatch.setattr(cuts, "cut_density", without_jacobian)
    assert error("numpy", "a pin off the median", 1500) > LIMIT


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_cuts_far_from_a_tight_posterior_reach_it(backend):
    n = 20_000
    bins = np.repeat([0, 1, 2, 3], np.array([11, 3, 1, 5]) * n // 20)[None].astype(np.uint8)
    state = State(np.eye(1), [CutPrior(START, FREE_CUTS, ALL_EDGES)])
    rows = build("backend", backend).load(Layout(bins), np.zeros((1, n)))
    rng = np.random.default_rng(2)
    for _ in range(40):
        draw_latents_and_cuts(state, rows, np.eye(1), [0], rng)
    assert ndtr(state.cuts[0]) == pytest.approx([0, 0.55, PIN, 0.75, 1], abs=0.01)
