"""The factor prior's update of ``C``, with the factors integrated out.

The latents have unit variances, so the likelihood sees only the correlation of
``ΛΛ' + diag(σ²)``, through ``S = Z'Z``. The paper's Gibbs sampler sees the covariance, which
moves every pin that is not at the median.

The state is ``δ``, ``σ²`` and ``w_jh = λ_jh √ξ_h``, which is Student t once ``φ`` is integrated
out. Row ``j`` has the variance ``v_j = |λ_j|² + σ_j²``. One step is made of

- a Hamiltonian move of all of ``w`` and ``σ²``, which is what moves ``C``;
- a change of one ``δ_h`` with ``w`` held, which lets idle factors grow and shrink;
- moves that leave ``C`` as it is: of each ``v_j``, of the factors' rotation, and of ``δ``.
"""

import numpy as np

from ehql.interfaces import CorrelationSampler, Floats
from ehql.interfaces.hamiltonian import StepSize
from ehql.interfaces.matrices import allowed, invert, to_correlation

# The first sweeps, which jump to a fit of the latents, as the chain's own do.
JUMPS = 20
DURATION = (2.0, 6.0)
MOST_STEPS = 24
TETHER = 0.5


class FactorSampler(CorrelationSampler):
    """One chain's ``w`` ``(d, rank)``, ``noise`` (``σ²``) and ``delta``."""

    def __init__(self, shapes: Floats, nu: float, a_sigma: float, b_sigma: float) -> None:
        self.shapes, self.nu, self.a_sigma, self.b_sigma = shapes, nu, a_sigma, b_sigma
        self.step, self.calls = StepSize(0.3, 1.5), 0

    @np.errstate(all="ignore")
    def draw(self, scatter: Floats, n: int, rng: np.random.Generator, tuning: bool) -> Floats:
        d = len(scatter)
        if d == 1:
            return np.eye(1)
        sample = to_correlation(scatter + np.eye(d))
        if not self.calls or (tuning and self.calls < JUMPS):
            self._jump(sample, n, rng)
        self.calls += 1
        self._rescale_rows(rng)
        self._rotate(rng)
        self._draw_delta(rng)
        self._rescale_factors(scatter, n, rng)
        self._move_loadings(scatter, n, np.linalg.inv(sample), rng, tuning)
        return _correlation(self.w * _scales(self.delta), self.noise)

    def _jump(self, sample: Floats, n: int, rng: np.random.Generator) -> None:
        """Early warm-up: go to a maximum likelihood factor analysis of the latents."""
        d, rank = len(sample), len(self.shapes)
        noise = 0.9 / np.linalg.inv(sample).diagonal()
        for _ in range(10):
            root = np.sqrt(noise)[:, None]
            values, vectors = np.linalg.eigh(sample / root / root.T)
            found = (root * vectors * np.sqrt(np.maximum(values - 1, 0)))[:, ::-1][:, :rank]
            noise = np.maximum(1 - (found**2).sum(axis=1), 2e-3)
        loadings = rng.standard_normal((d, rank)) * root / np.sqrt(rank * (n + 1))
        loadings[:, : found.shape[1]] += found
        xi = 1 / (loadings**2).mean(axis=0)
        self.w, self.noise, self.delta = loadings * np.sqrt(xi), noise, xi / np.append(1, xi[:-1])

    def _log_t(self, w: Floats) -> Floats:
        return -(self.nu + 1) / 2 * np.log1p(w * w / self.nu)

    def _rescale_rows(self, rng: np.random.Generator) -> None:
        """A Metropolis step on each ``log v_j``."""
        d, rank = self.w.shape
        change = rng.standard_normal(d) * 2 / np.sqrt(rank / 4 + self.a_sigma)
        w, noise = self.w * np.exp(change / 2)[:, None], self.noise * np.exp(change)
        gain = (self._log_t(w) - self._log_t(self.w)).sum(axis=1)
        gain += (rank / 2 - self.a_sigma) * change - self.b_sigma * (1 / noise - 1 / self.noise)
        taken = -rng.standard_exponential(d) < gain
        self.w[taken], self.noise[taken] = w[taken], noise[taken]

    def _rotate(self, rng: np.random.Generator) -> None:
        """A Metropolis step on the angle in each of some disjoint pairs of nearby factors."""
        rank = len(self.delta)
        order = np.argsort(np.arange(rank) + 4 * rng.random(rank))[rng.integers(2) :]
        one, other = order[:-1:2], order[1::2]
        log_xi = np.log(self.delta).cumsum()
        ratio = np.exp((log_xi[one] - log_xi[other]) / 2)
        angle = rng.standard_cauchy(len(one)) / np.sqrt(len(self.w))
        cos, sin, x, y = np.cos(angle), np.sin(angle), self.w[:, one], self.w[:, other]
        turned = np.array([cos * x + sin * ratio * y, cos * y - sin / ratio * x])
        gain = (self._log_t(turned) - self._log_t(np.array([x, y]))).sum(axis=(0, 1))
        taken = -rng.standard_exponential(len(one)) < gain
        self.w[:, one[taken]], self.w[:, other[taken]] = turned[:, :, taken]

    def _draw_delta(self, rng: np.random.Generator) -> None:
        """Gibbs steps on ``φ`` and then on each ``δ_h``, with ``Λ`` held."""
        (d, rank), squares = self.w.shape, self.w**2
        phi = rng.chisquare(self.nu + 1, (d, rank)) / (self.nu + squares)
        later = (phi * squares).sum(axis=0)[::-1].cumsum()[::-1] / 2
        gammas = rng.standard_gamma(self.shapes + d * np.arange(rank, 0, -1) / 2)
        old, growth = self.delta.copy(), 1.0
        for h in range(rank):
            self.delta[h] = gammas[h] / (1 + growth * later[h] / old[h])
            growth *= self.delta[h] / old[h]
        self.w *= np.sqrt(np.cumprod(self.delta / old))

    def _rescale_factors(self, scatter: Floats, n: int, rng: np.random.Generator) -> None:
        """A Metropolis step on one ``log δ_h``, with ``w`` and ``σ²`` held."""
        h, delta = rng.integers(len(self.delta)), self.delta.copy()
        change = rng.standard_normal() / np.sqrt(self.shapes[h])
        delta[h] *= np.exp(change)
        new, old = (_correlation(self.w * _scales(x), self.noise) for x in (delta, self.delta))
        gain = _log_likelihood(new, scatter, n) - _log_likelihood(old, scatter, n)
        gain += self.shapes[h] * change - delta[h] + self.delta[h]
        if -rng.standard_exponential() < gain:
            self.delta = delta

    def _move_loadings(
        self, scatter: Floats, n: int, inverse: Floats, rng: np.random.Generator, tuning: bool
    ) -> None:
        """A Hamiltonian step on ``w``, and on ``log σ²`` as one more column.

        A good metric needs ``v``, but must not depend on what moves. So it uses an auxiliary
        ``anchor ~ N(log v, TETHER²)``, whose density joins the target.
        """
        scales, d = _scales(self.delta), len(self.w)
        anchor = np.log(self.w**2 @ scales**2 + self.noise) + TETHER * rng.standard_normal(d)
        basis, spread = _metric(inverse, n, np.exp(anchor), scales)
        spread = np.column_stack([spread, np.full(d, (n / 2 + self.a_sigma + TETHER**-2) ** -0.5)])

        def log_density(x: Floats) -> float:
            w, noise = x[:, :-1], np.exp(x[:, -1])
            strain = (np.log(w**2 @ scales**2 + noise) - anchor) / TETHER
            prior = self._log_t(w).sum() - (self.a_sigma * x[:, -1] + self.b_sigma / noise).sum()
            corr = _correlation(w * scales, noise)
            return prior - strain @ strain / 2 + _log_likelihood(corr, scatter, n)

        def gradient(x: Floats) -> Floats | None:
            w, noise = x[:, :-1], np.exp(x[:, -1])
            loadings = w * scales
            covariance = loadings @ loadings.T
            covariance.flat[:: d + 1] += noise
            inverted = invert(covariance)
            if inverted is None:
                return None
            precision, total = inverted[0], covariance.diagonal()
            root = np.sqrt(total)
            product = precision @ (scatter * root * root[:, None])
            # Twice the derivative by the covariance, whose diagonal also rescales the latents.
            pull = product @ precision - n * precision
            strain = 2 * (np.log(total) - anchor) / TETHER**2
            pull.flat[:: d + 1] += (n - product.diagonal() - strain) / total
            result = np.empty_like(x)
            result[:, :-1] = pull @ loadings * scales - (self.nu + 1) * w / (self.nu + w * w)
            result[:, -1] = pull.diagonal() * noise / 2 - self.a_sigma + self.b_sigma / noise
            return result

        steps, length = self.step.divide(rng.uniform(*DURATION), MOST_STEPS)
        # An occasional short step gets out of corners that are too tight for the usual one.
        spread *= length * min(1.0, 5 * rng.random())
        x, momentum = (
            np.column_stack([self.w, np.log(self.noise)]),
            rng.standard_normal(spread.shape),
        )
        log_ratio = np.vdot(momentum, momentum) / 2 - log_density(x)
        half = basis @ (spread * momentum) / 2
        for _ in range(steps):
            x += half
            slope = gradient(x)
            if slope is None:
                log_ratio = -np.inf
                break
            momentum += spread * (basis.T @ slope)
            half = basis @ (spread * momentum) / 2
            x += half
        log_ratio += log_density(x) - np.vdot(momentum, momentum) / 2
        if tuning:
            self.step.learn(-np.inf if np.isnan(log_ratio) else float(log_ratio))
        if -rng.standard_exponential() < log_ratio:
            self.w, self.noise = x[:, :-1], np.exp(x[:, -1])


def _metric(inverse: Floats, n: int, total: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """A basis for the columns of ``w``, and the rough spread of each coordinate in it.

    The information on a strong factor's loadings is about ``n`` times the inverse of the
    latents' covariance, and less for a weak one. The prior and the anchor add their own.
    """
    precision = inverse / np.sqrt(np.outer(total, total))
    values, basis = np.linalg.eigh(n * precision + np.diag(1 / (total * TETHER**2)))
    strength = np.minimum(np.trace(precision) * scales**2 + 1 / np.sqrt(n + 1), 1)
    return basis, 1 / np.sqrt(np.outer(values, strength * scales**2) + 1)


def _scales(delta: Floats) -> Floats:
    """Each factor's ``ξ^(-1/2)``."""
    return np.cumprod(delta**-0.5)


def _correlation(loadings: Floats, noise: Floats) -> Floats:
    return to_correlation(loadings @ loadings.T + np.diag(noise))


def _log_likelihood(corr: Floats, scatter: Floats, n: int) -> float:
    inverted = invert(corr)
    if inverted is None or not allowed(inverted[0]):
        return -np.inf
    return -(n * inverted[1] + float(np.vdot(inverted[0], scatter))) / 2
