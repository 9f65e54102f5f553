"""Move 5: the regressions of some slow latents, with their cells carried along.

A latent that is unconstrained in most rows, or a binary one that the others nearly determine, is
held in place by its own cells. Put such latents last, each as a probit regression on all before it:

    s_j z_j = γ_j'z_<j + e_j,    e_j ~ N(0, 1),    s_j² = 1 + γ_j'A_j γ_j

``A_j`` is the correlation of ``z_<j``. A cell's bin confines ``e_j`` to ``(a, b]``. The move holds
the cell's quantile ``u`` in that interval, and not the cell, as in the GHK simulator (Keane, 1994).
The rows then contribute ``Π (Φ(b) - Φ(a))``, in which an unconstrained cell counts for nothing.

First each row proposes new quantiles, all at once, and accepts them by the ratio of that product.
Then comes a Hamiltonian step in each ``γ_j``, and in the centre and spread of its cuts ``s_j t``.
With ``k`` latents before ``j``, ``l`` after it and ``K`` cuts, the Jacobian to ``C`` and ``t`` is
``s_j^-(k + 2l + K + 2) spread^(K - 2)``. The mass matrix is the curvature, measured in warm-up.

Few tables need the move, and their slow latents have few rows, so it runs in NumPy on a copy of the
latents, whatever the backend.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr

from ehql._base.arrays import Floats, Ints
from ehql._copula.moves.intervals import mirrored, point_at, random_weights, weights_of
from ehql._copula.moves.latents import State
from ehql._copula.moves.priors import log_prior, padded
from ehql._copula.sampling.plan import Plan
from ehql.interfaces import FREE, CutPrior
from ehql.interfaces.cuts import normal_density
from ehql.interfaces.hamiltonian import StepSize, trajectory
from ehql.interfaces.matrices import allowed, invert

# About a quarter turn, which makes a draw independent of the last.
DURATION = (1.3, 2.2)
MOST_STEPS = 16
# Stands for an infinite edge, in spreads of the cuts.
FAR = 1e6
# Exponents stay above this, short of denormal numbers.
LEAST_EXPONENT = -600.0
# The step of a finite difference, and the least curvature that the mass matrix may have.
NUDGE, FLATTEST = 1e-6, 0.02
ROOT_2PI = math.sqrt(2 * math.pi)


@dataclass(frozen=True, eq=False)
class _Cells:
    """One latent's cells, in the form that the move holds fixed.

    The move evaluates only the *active* rows, where some moving latent is constrained. ``noise`` is
    ``e`` in those rows. The constrained cells are at ``places`` among them. They have the
    ``(2, cell)`` ``limits`` of their bins, in spreads from the centre of the cuts, and the
    ``weights`` ``1 - u`` and ``u``.
    """

    noise: Floats
    places: Ints
    limits: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Point:
    """The posterior at ``theta``, and the state that it stands for.

    ``scales`` are the ``s_j``, and ``latents`` the active rows in the move's order.
    """

    theta: Floats
    log_density: float
    gradient: Floats
    corr: Floats
    cuts: Floats
    scales: Floats
    latents: Floats


class Coordinates:
    """Where the moving latents' parameters stand in ``theta``, and the prior of their cuts.

    ``theta`` is each ``γ`` in turn, then the centres, then the spreads of those with several cuts.
    Cuts are one vector, in which ``owner`` gives each its latent.
    """

    def __init__(self, moving: Sequence[int], priors: Sequence[CutPrior]) -> None:
        d, count = len(priors), len(moving)
        self.moving, self.held = list(moving), d - count
        self.order = np.array([*(j for j in range(d) if j not in moving), *moving])
        self.ordered = np.ix_(self.order, self.order)
        self.restored = np.ix_(np.argsort(self.order), np.argsort(self.order))
        self.lower = np.tri(count, d, self.held - 1, dtype=bool)
        self.sizes = np.array([len(priors[j].start) - 2 for j in moving])
        self.several, self.owner = self.sizes > 1, np.repeat(np.arange(count), self.sizes)
        self.powers = 2 * d - np.arange(self.held, d) + self.sizes
        self.slopes = int(self.lower.sum())
        # Spans index the vector of cuts with -inf and inf appended.
        total, starts = self.sizes.sum(), np.cumsum(self.sizes) - self.sizes
        self.spans = np.concatenate(
            [
                np.r_[total, start : start + size, total + 1][priors[j].spans]
                for j, start, size in zip(moving, starts, self.sizes, strict=True)
            ]
        ).T
        self.weights = np.concatenate([priors[j].weights for j in moving])

    def split(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """``(latent, d)`` regressions, the centres and the spreads."""
        count = len(self.moving)
        gamma, spreads = np.zeros(self.lower.shape), np.ones(count)
        gamma[self.lower] = theta[: self.slopes]
        spreads[self.several] = theta[self.slopes + count :]
        return gamma, theta[self.slopes : self.slopes + count], spreads

    def join(self, gamma: Floats, centres: Floats, spreads: Floats) -> Floats:
        return np.concatenate([gamma[self.lower], centres, spreads[self.several]])

    def cut_prior(self, cuts: Floats) -> tuple[float, Floats]:
        """The log density of `ehql.interfaces.cuts`, and its gradient."""
        levels = np.append(ndtr(cuts), [0.0, 1.0])
        masses = levels[self.spans[1]] - levels[self.spans[0]]
        below, above = (np.bincount(end, self.weights / masses, len(levels)) for end in self.spans)
        gradient = (above - below)[:-2] * normal_density(cuts) - cuts
        return float(self.weights @ np.log(masses) - cuts @ cuts / 2), gradient


class Target:
    """The posterior of the moving latents' parameters, given the other latents and every ``u``."""

    def __init__(self, plan: Plan, at: Coordinates, state: State, latents: Floats) -> None:
        self.plan, self.coordinates = plan, at
        self.corr, self.latents = state.corr[at.ordered], latents[at.order].astype(float)
        root = np.linalg.cholesky(self.corr)
        whitening = solve_triangular(root, np.eye(len(root)), lower=True)[at.held :]
        scales, noise = 1 / root.diagonal()[at.held :], whitening @ self.latents
        cuts = [scale * state.cuts[j][1:-1] for scale, j in zip(scales, at.moving, strict=True)]
        centres = np.array([own.mean() for own in cuts])
        spreads = np.where(at.several, [own.std() for own in cuts], 1.0)
        self.start, self.scales = at.join(-whitening, centres, spreads), scales
        self.shape = (np.concatenate(cuts) - centres[at.owner]) / spreads[at.owner]

        bins = plan.layout.bins[at.moving]
        self.active = np.flatnonzero((bins != FREE).any(axis=0))
        self.active_latents = self.latents.take(self.active, axis=1)
        self.cells = []
        for q, j in enumerate(at.moving):
            places = np.flatnonzero(bins[q, self.active] != FREE)
            rows = self.active[places]
            edges = np.concatenate([[-FAR], self.shape[at.owner == q], [FAR]])
            limits = edges[bins[q, rows] + np.array([[0], [1]])]
            mean = scales[q] * latents[j, rows] - noise[q, rows]
            weights = weights_of(centres[q] + spreads[q] * limits - mean, noise[q, rows])
            self.cells.append(_Cells(noise[q, self.active], places, limits, weights))

    def at(self, theta: Floats) -> Point | None:
        """The posterior at ``theta``, or ``None`` where it is zero."""
        at, plan = self.coordinates, self.plan
        gamma, centres, spreads = at.split(theta)
        if not spreads.min() > 0:
            return None
        ordered, scales = _correlation(self.corr, gamma)
        corr = ordered[at.restored]
        inverted = invert(corr)
        if inverted is None or not allowed(inverted[0]):
            return None
        cuts = (centres[at.owner] + spreads[at.owner] * self.shape) / scales[at.owner]
        log_density, by_cuts = at.cut_prior(cuts)
        log_density += (at.sizes - 2) @ np.log(spreads) - at.powers @ np.log(scales)
        log_density += log_prior(plan.prior, corr)
        by_corr = plan.prior.gradient(corr)
        if plan.identifying:
            nested, by_identifying = plan.identifying.at(corr, inverted[0])
            log_density, by_corr = log_density + nested, by_corr + by_identifying
        if plan.padding is not None:
            added, by_padding = padded(inverted[0], plan.padding)
            log_density, by_corr = log_density + added, by_corr + by_padding

        z, likelihoods, slopes = self._forward(self.cells, gamma, centres, spreads, scales)
        log_density += likelihoods.sum()
        by_gamma, by_centre, by_spread, by_scale = self._backward(gamma, scales, z, slopes)
        by_cuts /= scales[at.owner]
        by_centre += np.bincount(at.owner, by_cuts)
        by_spread += np.bincount(at.owner, by_cuts * self.shape) + (at.sizes - 2) / spreads
        by_scale -= np.bincount(at.owner, by_cuts * cuts) + at.powers / scales
        by_gamma += _pull_back(by_corr[at.ordered], by_scale, gamma, scales, ordered)
        gradient = at.join(by_gamma, by_centre, by_spread)
        if not math.isfinite(log_density + gradient.sum()):
            return None
        return Point(theta, log_density, gradient, corr, cuts, scales, z)

    def refresh(self, rng: np.random.Generator) -> None:
        """The independence step in each active row's quantiles."""
        fresh = []
        for cells in self.cells:
            weights = random_weights(len(cells.places), rng)
            noise = rng.standard_normal(len(self.active))
            fresh.append(replace(cells, noise=noise, weights=weights))
        parameters = *self.coordinates.split(self.start), self.scales
        before, after = (self._forward(each, *parameters)[1] for each in (self.cells, fresh))
        accepted = -rng.standard_exponential(len(self.active)) < after - before
        for cells, new in zip(self.cells, fresh, strict=True):
            np.copyto(cells.noise, new.noise, where=accepted)
            np.copyto(cells.weights, new.weights, where=accepted[cells.places])

    def latents_at(self, point: Point, rng: np.random.Generator) -> Floats:
        """All the latents, with those of the other rows drawn afresh."""
        at, z = self.coordinates, self.latents.copy()
        for q, gamma in enumerate(at.split(point.theta)[0]):
            z[at.held + q] = (gamma @ z + rng.standard_normal(z.shape[1])) / point.scales[q]
        z[:, self.active] = point.latents
        return z[np.argsort(at.order)]

    def _forward(
        self, held: list[_Cells], gamma: Floats, centres: Floats, spreads: Floats, scales: Floats
    ) -> tuple[Floats, Floats, list[tuple[Floats, Floats]]]:
        """The active rows' latents and log likelihoods.

        Also, for each latent, the slopes by ``(a, b)`` of a cell's log likelihood and of its ``e``.
        """
        z, total, slopes = self.active_latents.copy(), np.zeros(len(self.active)), []
        for q, cells in enumerate(held):
            mean = gamma[q] @ z
            inner = mean[cells.places]
            ends = spreads[q] * cells.limits + (centres[q] - inner)
            side, levels = mirrored(ends)
            mass = side * (levels[1] - levels[0])
            e = point_at(side, levels, cells.weights)
            mean += cells.noise
            mean[cells.places] = inner + e
            z[self.coordinates.held + q] = mean / scales[q]
            total[cells.places] += np.log(mass)
            bells = np.exp(np.maximum(ends * ends / -2, LEAST_EXPONENT))
            by_mass = bells / (ROOT_2PI * mass)
            by_mass[0] *= -1
            slopes.append((by_mass, cells.weights * bells * np.exp(e * e / 2)))
        return z, total, slopes

    def _backward(
        self, gamma: Floats, scales: Floats, z: Floats, slopes: list[tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The log likelihood's gradient by ``γ``, the centres, the spreads and the scales."""
        held, count = self.coordinates.held, len(gamma)
        by_mean, (by_centre, by_spread, by_scale) = np.zeros_like(z[held:]), np.zeros((3, count))
        for q in reversed(range(count)):
            cells, (by_mass, by_e) = self.cells[q], slopes[q]
            later = (gamma[:, held + q] / scales[q]) @ by_mean
            by_ends = by_mass + by_e * later[cells.places]
            both = by_ends[0] + by_ends[1]
            by_centre[q], by_spread[q] = both.sum(), np.vdot(by_ends, cells.limits)
            by_scale[q] = -later @ z[held + q]
            later[cells.places] -= both
            by_mean[q] = later
        return by_mean @ z.T, by_centre, by_spread, by_scale


def _correlation(held: Floats, gamma: Floats) -> tuple[Floats, Floats]:
    """``C`` with its last rows made from their regressions, and the scales."""
    corr, scales = held.copy(), np.empty(len(gamma))
    for q, k in enumerate(range(len(corr) - len(gamma), len(corr))):
        row = corr[:k] @ gamma[q]
        scales[q] = np.sqrt(1 + row @ gamma[q, :k])
        corr[k, :k] = corr[:k, k] = row / scales[q]
    return corr, scales


def _pull_back(
    by_corr: Floats, by_scale: Floats, gamma: Floats, scales: Floats, corr: Floats
) -> Floats:
    """Turn gradients by the results of `_correlation` into one by ``γ``. It spends ``by_corr``."""
    result = np.zeros_like(gamma)
    for q, k in reversed(list(enumerate(range(len(corr) - len(gamma), len(corr))))):
        row, by_row, own = corr[k, :k], by_corr[k, :k] / scales[q], gamma[q, :k]
        total = by_scale[q] - by_row @ row
        result[q, :k] = corr[:k, :k] @ by_row + total * row
        earlier = (by_row + total / (2 * scales[q]) * own)[:, None] * own
        by_corr[:k, :k] += earlier + earlier.T
    return result


class SequentialMove:
    """One chain's move 5, and what warm-up has learned for it."""

    def __init__(self, plan: Plan, moving: Sequence[int]) -> None:
        self.plan, self.coordinates = plan, Coordinates(moving, plan.priors)
        self.step = StepSize(0.4, 1.5, 0.75)
        self.curvature: Floats | None = None
        self.spread: Floats | None = None

    @np.errstate(all="ignore")
    def measure(self, state: State, latents: Floats) -> None:
        """Warm-up: average the mass matrix with the curvature here."""
        target = Target(self.plan, self.coordinates, state, latents)
        nudged = target.start + NUDGE * np.eye(len(target.start) + 1, len(target.start), -1)
        gradients = []
        for point in map(target.at, nudged):
            if point is None:
                return
            gradients.append(point.gradient)
        rough = (gradients[0] - np.array(gradients[1:])) / NUDGE
        values, vectors = np.linalg.eigh((rough + rough.T) / 2)
        here = (vectors * np.abs(values)) @ vectors.T
        self.curvature = here if self.curvature is None else (self.curvature + here) / 2
        values, vectors = np.linalg.eigh(self.curvature)
        self.spread = vectors / np.sqrt(np.maximum(values, FLATTEST))
        self.step.updates = 0

    @np.errstate(all="ignore")
    def draw(self, state: State, latents: Floats, rng: np.random.Generator, tuning: bool) -> Floats:
        """Update ``state``, and return the latents that go with it."""
        target = Target(self.plan, self.coordinates, state, latents)
        target.refresh(rng)
        if self.spread is None or (start := target.at(target.start)) is None:
            return latents
        steps = self.step.divide(rng.uniform(*DURATION), MOST_STEPS)
        point, log_ratio = trajectory(target.at, start, self.spread, *steps, rng)
        if tuning:
            self.step.learn(log_ratio)
        if point is None or not -rng.standard_exponential() < log_ratio:
            return target.latents_at(start, rng)
        state.corr = point.corr
        for q, j in enumerate(self.coordinates.moving):
            own = point.cuts[self.coordinates.owner == q]
            state.set_cuts(j, np.concatenate([[-np.inf], own, [np.inf]]))
        return target.latents_at(point, rng)
