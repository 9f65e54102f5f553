"""The check of a prior."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import softmax

from ehql._base.arrays import Floats
from ehql._conformance.assertions import LIMIT, checking, require, require_close
from ehql._copula.moves.correlation import CorrelationMove
from ehql._copula.moves.priors import log_prior
from ehql._registry import build, describe
from ehql._run.convergence import bulk_ess
from ehql.interfaces import CorrelationSampler, Prior
from ehql.interfaces.matrices import allowed, invert, to_correlation

WARMUP = 200
LEAST_ESS = 50
MOST_LENGTHS = 5
REFERENCE_DRAWS_A_DRAW = 5


def check_prior(
    prior: str | Mapping[str, Any] | Prior,
    *,
    labels: Sequence[Hashable] = ("y1", "y2", "missing(y1)"),
    draws: int = 1000,
    seed: int = 0,
) -> None:
    """Check a prior's density and gradient, and that the sampler's moves recover it.

    With no data the moves must give the prior back, and with a few rows the posterior. Both
    are compared with importance sampling: of the density, or of `Prior.simulate` for a prior
    that has its own sampler.

    Parameters
    ----------
    labels
        The latent columns that the prior is bound to: from two to about five.
    draws
        The length of each chain, which grows up to fivefold if it mixes slowly. More draws
        find smaller faults.

    Raises
    ------
    AssertionError
        At the first fault.
    """
    rng, d = np.random.default_rng(seed), len(labels)
    if d < 2:
        raise ValueError("check_prior needs at least two labels.")
    subject = f"The prior {describe(prior)!r}"
    with checking(subject):
        bound = build("prior", prior).bind(tuple(labels))
        require(isinstance(bound, Prior), f"bind must return a Prior, not {bound!r}.")
        if bound.sampler(d, rng) is None:
            corr, simulated = _check_density(bound, d, rng), None
        else:
            simulated = _simulate(bound, d, REFERENCE_DRAWS_A_DRAW * draws, rng)
            corr = np.eye(d)
    # A density needs more rows to bring in the whole-matrix move. Direct draws need fewer, to
    # keep their weights even.
    for n in (0, 5 * d if simulated is None else 2 * d):
        with checking(f"{subject}, given {n or 'no'} rows"):
            z = np.linalg.cholesky(corr) @ rng.standard_normal((d, n))
            chain = _run(bound, corr, z @ z.T, n, draws, rng)
            if simulated is None:
                reference, log_weights = _importance(bound, chain, rng)
            else:
                reference, log_weights = simulated, np.zeros(len(simulated))
            misfit = np.einsum("ijk,jk->i", np.linalg.inv(reference), z @ z.T)
            log_weights -= (n * np.linalg.slogdet(reference)[1] + misfit) / 2
            _compare(chain, reference, softmax(log_weights), labels)
            corr = chain[np.argsort(np.linalg.det(chain))[3 * len(chain) // 4]]


def _check_density(prior: Prior, d: int, rng: np.random.Generator) -> Floats:
    """Returns a matrix that the prior allows."""
    roots = [rng.standard_normal((d, d + extra)) for extra in (1, 3, 10, 100) for _ in range(50)]
    matrices = [np.eye(d), *(to_correlation(root @ root.T) for root in roots)]
    values = np.array([log_prior(prior, corr) for corr in matrices])
    require(
        np.array_equal(values[::-1], [log_prior(prior, corr) for corr in matrices[::-1]]),
        "log_density gave two answers for one matrix. It must keep no state and draw nothing.",
    )
    require(np.isfinite(values).any(), f"log_density is -inf at all {len(values)} matrices tried.")
    for k in np.flatnonzero(np.isfinite(values))[::-1][::10]:
        _check_gradient(prior, matrices[k])
    return matrices[values.argmax()]


def _check_gradient(prior: Prior, corr: Floats) -> None:
    given = corr.copy()
    found = np.array(prior.gradient(given), dtype=float)
    require(np.array_equal(given, corr), "log_density or gradient wrote to its argument.")
    require(found.shape == corr.shape, f"gradient has shape {found.shape}, not {corr.shape}.")
    if type(prior).gradient is Prior.gradient:
        return
    step, here = 1e-5 * np.linalg.eigvalsh(corr)[0], log_prior(prior, corr)
    sides = np.zeros((2, *corr.shape))
    for j, k in zip(*np.triu_indices(len(corr), 1), strict=True):
        for side, h in zip(sides, (step, -step), strict=True):
            moved = corr.copy()
            moved[j, k] = moved[k, j] = corr[j, k] + h
            side[j, k] = side[k, j] = (log_prior(prior, moved) - here) / h
    if np.isfinite(sides).all():
        np.fill_diagonal(found, 0)
        # At a kink, any slope between the two one-sided ones will do.
        tolerance = np.ptp(sides, axis=0) + 1e-3 * (1 + np.abs(sides).max())
        what = "gradient, for corr[j, k] and corr[k, j] moving together,"
        require_close(what, found, sides.mean(axis=0), tolerance)


def _simulate(prior: Prior, d: int, count: int, rng: np.random.Generator) -> Floats:
    draws = [prior.simulate(d, rng) for _ in range(count)]
    require(
        draws[0] is not None,
        "it has its own sampler, so it needs simulate(), whose draws that sampler is held to.",
    )
    return np.array([corr for corr in draws if corr is not None and _supported(corr)])


def _supported(corr: Floats) -> bool:
    inverted = invert(corr)
    return inverted is not None and allowed(inverted[0])


def _run(
    prior: Prior, corr: Floats, scatter: Floats, n: int, draws: int, rng: np.random.Generator
) -> Floats:
    own, move = prior.sampler(len(corr), rng), CorrelationMove(prior)
    require(own is None or isinstance(own, CorrelationSampler), f"sampler returned {own!r}.")

    def advance(sweeps: int, tuning: bool) -> Floats:
        nonlocal corr
        part = np.empty((sweeps, *corr.shape))
        for sweep in range(sweeps):
            if own is None:
                corr = move.draw(corr, scatter, n, rng, tuning)
            else:
                corr = own.draw(scatter.copy(), n, rng, tuning)
            part[sweep] = corr
        require(
            np.allclose(part, part.mT)
            and np.allclose(np.einsum("ijj->ij", part), 1)
            and np.linalg.eigvalsh(part).min() > 0,
            "a draw is not a symmetric, positive definite matrix with a unit diagonal.",
        )
        return part

    chain = advance(WARMUP, True)[:0]
    for _ in range(MOST_LENGTHS):
        chain = np.concatenate([chain, advance(draws, False)])
        ess = np.nan_to_num(bulk_ess(_statistics(chain)[None])).min()
        if ess >= LEAST_ESS:
            return chain
    raise AssertionError(
        f"the sampler hardly moves: {len(chain)} draws are worth {ess:.0f}. Raise draws, or "
        "smooth out any wall, narrow ridge or separate modes."
    )


def _importance(prior: Prior, chain: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Matrices and their log weights under the prior.

    The proposal is on the artanh of the canonical partial correlations. Half of it is fitted
    to the chain, and half is broad, to find any mass that the chain missed.
    """
    d, half = chain.shape[1], REFERENCE_DRAWS_A_DRAW * len(chain) // 2
    rows, columns = np.tril_indices(d, -1)
    root = np.linalg.cholesky(chain)
    left = 1 - np.cumsum(root**2, axis=2) + root**2
    points = np.arctanh(root[:, rows, columns] / np.sqrt(left[:, rows, columns]))
    parts = [
        stats.multivariate_t(points.mean(axis=0), np.cov(points.T), df=5),
        stats.multivariate_t(np.zeros(len(rows)), 0.5, df=5),
    ]
    points = np.vstack([part.rvs(half, random_state=rng).reshape(half, -1) for part in parts])
    points = points[np.abs(points).max(axis=1) < 8]
    partial = np.tile(np.eye(d), (len(points), 1, 1))
    partial[:, rows, columns] = np.tanh(points)
    left = np.ones_like(partial)
    left[:, :, 1:] = np.cumprod(1 - partial**2, axis=2)[:, :, :-1]
    root = partial * np.sqrt(left)
    matrices = root @ root.mT
    log_weights = -np.log(np.cosh(points)) @ (d - columns)
    log_weights -= np.logaddexp(*(part.logpdf(points) for part in parts))
    kept = [k for k, corr in enumerate(matrices) if _supported(corr)]
    return matrices[kept], log_weights[kept] + [log_prior(prior, corr) for corr in matrices[kept]]


def _statistics(matrices: Floats) -> Floats:
    entries = matrices[:, *np.triu_indices(matrices.shape[1], 1)]
    return np.column_stack([entries, entries**2, np.linalg.det(matrices)])


def _compare(chain: Floats, reference: Floats, weights: Floats, labels: Sequence[Hashable]) -> None:
    names = [f"corr({one}, {other})" for one, other in combinations(labels, 2)]
    names += [*(f"{name}²" for name in names), "the determinant"]
    require(
        weights @ weights < 1 / LEAST_ESS,
        "a few matrices carry nearly all the importance weight, so the sampler may have missed "
        "a mode. Raise draws, or give fewer labels.",
    )
    values, others = _statistics(chain), _statistics(reference)
    found, exact = values.mean(axis=0), weights @ others
    squares = (others - exact) ** 2
    errors = np.sqrt(weights @ squares / bulk_ess(values[None]) + weights**2 @ squares)
    worst = np.argmax(np.abs(found - exact) / errors)
    require(
        abs(found[worst] - exact[worst]) < LIMIT * errors[worst],
        f"the sampler does not recover it. The mean of {names[worst]} is {found[worst]:.3f} in "
        f"the chain and should be {exact[worst]:.3f}, with a standard error of "
        f"{errors[worst]:.3f}.",
    )
