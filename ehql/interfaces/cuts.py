"""Move 2: stretch the bins of one column.

Each cell keeps its relative position ``u = (z - lo)/(hi - lo)`` in its bin, or in an end bin
its distance from the cut, so ``z`` is linear in the cuts ``t``. Their log density is

    Σ_q n_q log(width_q) - Σ_i (z_i(t) - μ_i)²/2σ² + log prior(t)

where the first term is the Jacobian from ``z`` to ``u``. The prior is ``Π φ(t_k)`` on ordered
cuts, which is Dirichlet(1) on the bin probabilities between pins, times the factors of
`CutPrior.spans`. Newton's method fits a Gaussian, and an elliptical slice step makes it exact.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from ehql._base.arrays import Flags, Floats, Ints
from ehql.interfaces.slice import slice_step

# Newton converges in a handful of steps. The tolerance makes its end independent of its start.
NEWTON_STEPS = 100
NEWTON_TOLERANCE = 1e-10
# Bins with fewer rows are far from Gaussian, and shorten the slice step. Two of them add a step.
THIN_BIN = 5
# How far a lone cut lands beyond its mean. Nearer 1, its spread would mix slowly.
OVERSHOOT = 0.8


@dataclass(frozen=True, eq=False)
class CutPrior:
    """The ``K`` cuts of one latent column, and their prior.

    Cuts are indexed in the padded vector ``t = (-inf, t_1, ..., t_K, inf)``.

    start
        ``(K + 2,)`` a valid ``t``. It gives the value of each pinned cut.
    free
        ``(K + 2,)`` whether each cut is sampled. Free cuts are uniform on the scale ``Φ(t)``.
    edges
        The indices of the cuts that bound bins, with both ends. Any other cut lies inside a
        bin, which is how a quantile of tied data bounds its two neighbours.
    spans, weights
        ``(G, 2)`` and ``(G,)``: a further factor ``Π (Φ(t_k) - Φ(t_j))^weight`` over the spans
        ``(j, k)``, such as an outside sample's likelihood. A weight may be negative.
    """

    start: Floats
    free: Flags
    edges: Ints
    spans: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    weights: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class CutDensity:
    """``-t'At/2 + b't + Σ counts·log(gaps) + Σ weights·log ΔΦ(spans)``, with ``t`` padded."""

    quadratic: Floats
    linear: Floats
    gaps: Ints
    counts: Floats
    spans: Ints
    weights: Floats

    def __call__(self, t: Floats) -> float:
        if not (t[1:] > t[:-1]).all():
            return -np.inf
        inner = t[1:-1]
        masses = np.diff(ndtr(t)[self.spans]).ravel()
        if (masses <= 0).any():
            return -np.inf
        return float(
            self.linear[1:-1] @ inner
            - inner @ self.quadratic[1:-1, 1:-1] @ inner / 2
            + self.counts @ np.log(np.diff(t[self.gaps]).ravel())
            + self.weights @ np.log(masses)
        )

    def derivatives(self, t: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the Hessian negated."""
        identity = np.eye(len(t))
        finite = np.where(np.isfinite(t), t, 0.0)
        across = identity[self.gaps[:, 1]] - identity[self.gaps[:, 0]]
        across /= np.diff(t[self.gaps])
        tilt = (identity[self.spans[:, 1]] - identity[self.spans[:, 0]]) * normal_density(t)
        tilt /= np.diff(ndtr(t)[self.spans])
        pull = self.weights @ tilt
        gradient = self.linear - self.quadratic @ finite + self.counts @ across + pull
        curvature = (across.T * self.counts) @ across + (tilt.T * self.weights) @ tilt
        return gradient, self.quadratic + curvature + np.diag(pull * finite)


def normal_density(x: Floats) -> Floats:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def cut_density(cuts: Floats, prior: CutPrior, sums: Floats, variance: float) -> CutDensity:
    """The conditional density of the cuts, from the five sums a bin of `Rows.draw`."""
    lower, upper = prior.edges[:-1], prior.edges[1:]
    n, e, ee, mu, emu = sums[: len(lower)].T
    quadratic, linear = np.zeros((len(cuts), len(cuts))), np.zeros(len(cuts))
    for q, k in ((0, upper[0]), (-1, lower[-1])):
        quadratic[k, k] += n[q]
        linear[k] += mu[q] - e[q]

    lo, hi, mid = lower[1:-1], upper[1:-1], slice(1, -1)
    width = cuts[hi] - cuts[lo]
    u, uu, umu = e[mid] / width, ee[mid] / width**2, emu[mid] / width
    quadratic[lo, lo] += n[mid] - 2 * u + uu
    quadratic[hi, hi] += uu
    quadratic[lo, hi] = quadratic[hi, lo] = u - uu
    linear[lo] += mu[mid] - umu
    linear[hi] += umu
    return CutDensity(
        quadratic / variance + np.eye(len(cuts)),
        linear / variance,
        np.column_stack([lo, hi]),
        n[mid],
        prior.spans,
        prior.weights,
    )


def draw_cuts(
    cuts: Floats, prior: CutPrior, sums: Floats, variance: float, rng: np.random.Generator
) -> Floats:
    """Steps of all the free cuts at once, which keep their conditional distribution."""
    density = cut_density(cuts, prior, sums, variance)
    mode, curvature = _fit(density, cuts, prior)
    result = cuts.copy()

    def at(free: Floats) -> float:
        result[prior.free] = free
        return density(result)

    free = cuts[prior.free]
    for _ in range(1 + np.count_nonzero(sums[: len(prior.edges) - 1, 0] < THIN_BIN) // 2):
        free = slice_step(at, free, mode, curvature, rng)
    result[prior.free] = free
    return result


def draw_probit_cut(
    cuts: Floats, sums: Floats, variance: float, rng: np.random.Generator
) -> Floats:
    """A lone cut with no outside sample, whose conditional is exactly Gaussian.

    It lands on the far side of its mean (Adler, 1981), which nearly halves its autocorrelation.
    """
    n, e, _, mu, _ = (sums[0] + sums[1]).tolist()
    precision = n / variance + 1
    mean = (mu - e) / variance / precision
    noise = rng.standard_normal() * ((1 - OVERSHOOT**2) / precision) ** 0.5
    return np.array([-np.inf, mean - OVERSHOOT * (cuts[1] - mean) + noise, np.inf])


def _fit(density: CutDensity, cuts: Floats, prior: CutPrior) -> tuple[Floats, Floats]:
    """The mode and curvature of a concave neighbour of the density.

    One more count in every gap keeps the mode inside where a bin is empty. A negative weight is
    not concave, so on a bin it takes ``ΔΦ ≈ width·√(φ(lo) φ(hi))`` and cancels counts and prior
    instead. The search starts from the current cuts, but runs until its end no longer depends
    on them.
    """
    inner = np.arange(1, len(cuts) - 2)
    on_bin = (density.gaps[:, None] == density.spans).all(axis=2)
    taken = np.minimum(on_bin @ np.maximum(-density.weights, 0), density.counts)
    flattened = np.bincount(density.gaps.ravel(), taken.repeat(2) / 2, len(cuts))
    smooth = CutDensity(
        density.quadratic - np.diag(np.minimum(flattened, 1)),
        density.linear,
        np.vstack([density.gaps, np.column_stack([inner, inner + 1])]),
        np.concatenate([density.counts - taken, np.ones(len(inner))]),
        density.spans,
        np.maximum(density.weights, 0),
    )
    t, free = cuts.copy(), np.flatnonzero(prior.free)
    for _ in range(NEWTON_STEPS):
        gradient, curvature = smooth.derivatives(t)
        curvature = curvature[np.ix_(free, free)]
        step = np.zeros_like(t)
        step[free] = np.linalg.solve(curvature, gradient[free])
        decrement = gradient @ step
        if decrement < NEWTON_TOLERANCE:
            break
        # Within a decrement of 0.1, a whole step is safe for a sum of log barriers.
        floor = smooth(t) if decrement > 0.1 else -np.inf
        for _ in range(60):
            if smooth(t + step) > floor:
                t += step
                break
            step /= 2
    return t[free], curvature
