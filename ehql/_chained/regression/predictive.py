"""The distribution of some cells of a column, given the rest of their rows."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ehql._base.arrays import Floats, Ints
from ehql._chained.regression.likelihood import Likelihood
from ehql._chained.regression.residuals import stretched
from ehql._chained.transform.transformation import Transformation

ALL = slice(None)
# No segment is less likely than this, so that a tilt or a rule always has something to weigh.
LEAST_CHANCE = 1e-100


class Predictive:
    """A factor's. ``chances`` is ``(cell, segment)``, and a segment is a level.

    After `weigh`, the chances are multiplied by a row of ``tilts`` for each cell.
    """

    def __init__(self, likelihood: Likelihood, chances: Floats | None) -> None:
        self.likelihood, self._chances = likelihood, chances
        self.tilt: Floats | None = None

    @property
    def chances(self) -> Floats:
        assert self._chances is not None
        return self._chances

    def weigh(self, weights: Floats) -> None:
        """By a weight for each segment, or for each cell and segment."""
        if weights.ndim == 1:
            self.tilt = weights if self.tilt is None else self.tilt * weights
        else:
            self._chances = (self.chances + LEAST_CHANCE) * weights
            self.tilt = np.ones(weights.shape[1]) if self.tilt is None else self.tilt

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.quantile(rng.random(len(self.chances)))

    def quantile(self, u: Floats, cells: Ints | slice = ALL, shaped: bool = True) -> Floats:
        return np.floor(self._choose(u, cells))

    def log_density(self, values: Floats) -> Floats:
        """At a value for each cell, up to a constant."""
        return np.log(self.chances[np.arange(len(values)), values.astype(np.intp)])

    def _choose(self, u: Floats, cells: Ints | slice) -> Floats:
        chances, loops = self.chances[cells], self.likelihood.loops
        tilt = np.ones(chances.shape[1]) if self.tilt is None else self.tilt
        return np.concatenate(
            self.likelihood.over(len(u), lambda at: loops.choose(chances[at], tilt, u[at]))
        )


class OrderedPredictive(Predictive):
    """``h(y)`` is ``N(μ, σ²)`` but for any ``tails``, within the ``limits`` and the range."""

    def __init__(
        self,
        likelihood: Likelihood,
        transform: Transformation,
        edges: Floats,
        mu: Floats,
        sigma: Floats,
        tails: Floats | None = None,
        limits: Floats | None = None,
    ) -> None:
        super().__init__(likelihood, None)
        self.transform, self.edges, self.mu, self.sigma, self.limits = (
            transform,
            edges,
            mu,
            sigma,
            limits,
        )
        self.tails = tails
        # An open end needs a finite stand-in to interpolate with. Its segment has only one value.
        self.finite = edges.clip(-1e9, 1e9)
        self.shaped = (
            None if transform.discrete else transform.shaped(self.finite, sigma.sum() / len(sigma))
        )

    @property
    def chances(self) -> Floats:
        if self._chances is None:
            loops, mu = self.likelihood.loops, self.mu.clip(self.edges[0], self.edges[-1])
            sigma, tails = self.sigma, np.ones((2, len(mu))) if self.tails is None else self.tails
            parts = self.likelihood.over(
                len(mu), lambda at: loops.chances(mu[at], sigma[at], tails[:, at], self.edges)
            )
            self._chances = np.concatenate(parts) if parts[1:] else parts[0]
        return self._chances

    def draw(self, rng: np.random.Generator) -> Floats:
        if self.tilt is not None or self.limits is not None:
            return self.quantile(rng.random(len(self.mu)))
        z = self.mu + self.sigma * stretched(rng.standard_normal(len(self.mu)), self.tails)
        values = self.transform.values(self._positions(z), self.shaped)
        if len(outside := np.flatnonzero((z < self.edges[0]) | (z > self.edges[-1]))):
            values[outside] = self.quantile(rng.random(len(outside)), outside)
        return values

    def quantile(self, u: Floats, cells: Ints | slice = ALL, shaped: bool = True) -> Floats:
        """Without ``shaped`` it reaches every value, and not only the observed ones."""
        transform, shape = self.transform, self.shaped if shaped else None
        if self.limits is not None:
            return self._censored(u, cells, self.limits[:, cells], shape)
        low, high = self.edges[0], self.edges[-1]
        if self.tilt is not None:
            positions = self._choose(u, cells)
            if transform.discrete:
                return transform.values(positions, None)
            k = positions.astype(np.intp)
            low, high, u = self.edges[k], self.edges[k + 1], positions - k
        return transform.values(self._positions(self._between(low, high, u, cells)), shape)

    def log_density(self, values: Floats) -> Floats:
        """A point mass is spread over one step of the column's rounding.

        The rest of its segment has the least chance, since a total may leave no other value. But a
        heap amid a continuous column is a rounding itself, and is spread over all its segment.
        """
        transform = self.transform
        k, (lo, hi) = transform.segments(values), transform.span(values, values)
        z: Floats = (self._latent((lo + hi) / 2) - self.mu) / self.sigma
        rise: Floats = np.diff(self.finite)[k] / self.sigma
        if self.tails is not None:
            rise /= np.where(z < -1, self.tails[0], np.where(z > 1, self.tails[1], 1))
            z = stretched(z, 1 / self.tails)
        masses = np.log(self.chances[np.arange(len(k)), k] + LEAST_CHANCE)
        step = (
            1e-9 * np.ptp(transform.edges)
            if transform.decimals is None
            else 10.0**-transform.decimals
        )
        atoms, widths = transform.atoms[k], np.diff(transform.edges)[k]
        logs = np.where(np.isnan(atoms), np.log(rise / np.sqrt(2 * np.pi)) - z * z / 2, masses)
        sharp = transform.separate or np.isin(atoms, (0, transform.low, transform.high))
        beside = np.abs(values - atoms) > 1e-3 * step
        logs -= np.where(
            sharp & ~np.isnan(atoms), np.log(step) - beside * np.log(LEAST_CHANCE), np.log(widths)
        )
        return np.where((transform.low <= values) & (values <= transform.high), logs, -np.inf)

    def _censored(
        self, u: Floats, cells: Ints | slice, limits: Floats, shaped: np.ndarray | None
    ) -> Floats:
        """Values under a detection limit are far finer than the observed ones' rounding."""
        transform, whole = self.transform, self.transform.whole
        lo, hi = transform.span(limits[0], limits[1])
        positions = self._positions(self._between(self._latent(lo), self._latent(hi), u, cells))
        values = transform.values(positions, None, snapped=whole)
        if shaped is not None:
            inside = (lo <= np.floor(positions)) & (np.floor(positions) + 1 <= hi)
            inside &= shaped[np.minimum(positions.astype(np.intp), len(transform) - 1)]
            values = np.where(inside, transform.values(positions, shaped), values)
        # This mends the last digit of the interpolation, or an interval that holds no mass.
        return values.clip(*limits)

    def _between(self, low: Floats, high: Floats, u: Floats, cells: Ints | slice) -> Floats:
        mu, sigma = self.mu[cells], self.sigma[cells]
        tails = None if self.tails is None else self.tails[:, cells]
        rates = None if tails is None else 1 / tails
        lo, hi = (stretched((end - mu) / sigma, rates) for end in (low, high))
        z = mu + sigma * stretched(truncated_normal(lo, hi, u), tails)
        return np.minimum(np.maximum(z, np.nextafter(low, np.inf)), np.nextafter(high, -np.inf))

    def _positions(self, z: Floats) -> Floats:
        return np.interp(z, self.finite, np.arange(len(self.finite)))

    def _latent(self, positions: Floats) -> Floats:
        return np.interp(positions, np.arange(len(self.finite)), self.finite)


def truncated_normal(low: Floats, high: Floats, u: Floats) -> Floats:
    """The ``u`` quantile of a standard normal between two limits, however far out they are."""
    upper = low > -high
    sign = np.where(upper, -1.0, 1.0)
    near, far = log_ndtr(np.where(upper, -low, high)), log_ndtr(np.where(upper, -high, low))
    beyond = np.where(upper, u, 1 - u).clip(1e-16, 1 - 1e-16)
    return sign * ndtri_exp(near + np.log1p(beyond * np.expm1(far - near)))
