"""Move 3: the whole correlation matrix at once, with its diagonal held at 1.

Given ``S = Z'Z`` of ``n`` rows, the log density of the entries above the diagonal is

    -(n/2) log|C| - tr(C⁻¹S)/2 + log prior(C)

Drawing a covariance and rescaling it would move every pin that is not at the median, so this
is a Hamiltonian step among matrices with a unit diagonal. Its metric is the Fisher information
``(n/2) tr(R⁻¹XR⁻¹X)`` at the latents' sample correlation ``R``. In it the density is
nearly a standard normal, on which the motion is a rotation.

The rotation runs well past a quarter turn. ``C`` then lands on the far side of its conditional
mean, which nearly halves the autocorrelation that the latents induce.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.lapack import dpotrf

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._copula.moves.correlation_rows import draw_rows
from ehql._copula.moves.identifying import IdentifyingPrior
from ehql._copula.moves.priors import log_prior
from ehql.interfaces import Prior
from ehql.interfaces.hamiltonian import StepSize, leapfrog_lengths
from ehql.interfaces.matrices import allowed, inverse_of, invert, to_correlation

# Short of a half turn, which would mirror C and never change its distance from the mean.
DURATION = (0.7 * np.pi, 0.95 * np.pi)
# A rejection undoes the benefit of the long rotation. With many rows, steps are cheap beside the
# rest of a sweep, and it pays to take more of them.
MANY_ROWS, ACCEPTANCE_WITH_MANY_ROWS = 20_000, 0.93
# Enough for a whole rotation at the shortest step that does not bring in the row step.
MOST_STEPS = 24
# With fewer rows than this the density has long tails, and so many rows of C get a step too.
FEW_ROWS_A_LATENT, ROWS_A_SWEEP = 4, 2
# Under this the row step joins in. Among many latents any step is short, and the row step dear.
SHORT_STEP = 0.1


class Metric:
    """The Fisher metric at ``R``, on symmetric matrices with a zero diagonal."""

    def __init__(self, scatter: Floats, n: float) -> None:
        # The ridge keeps R regular however few or collinear the rows are.
        self.base = to_correlation(scatter + 1e-2 * np.eye(len(scatter)))
        self.root = dpotrf(self.base, lower=1)[0]
        self.inverse, self.levelling = map(inverse_of, (self.base, self.base * self.base))
        self.n = n

    def project(self, matrix: Floats) -> Floats:
        """The nearest matrix in this metric that has a zero diagonal."""
        result = matrix - (self.base * self.levelling.dot(matrix.diagonal())).dot(self.base)
        result = result + result.T
        result *= 0.5
        result.flat[:: len(result) + 1] = 0
        return result

    def acceleration(self, gradient: Floats, time: float) -> Floats:
        """The change of velocity over ``time``."""
        return self.project(self.base.dot(gradient * (time / self.n)).dot(self.base))

    def velocity(self, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal(self.base.shape) * np.sqrt(2 / self.n)
        return self.project(self.root @ noise @ self.root.T)

    def kinetic(self, velocity: Floats) -> float:
        product = self.inverse @ velocity
        return self.n / 4 * float(np.vdot(product, product.T))


@dataclass
class CorrelationMove:
    """One chain's move 3, and what warm-up has learned for it.

    A prior with only a density costs ``d(d - 1)/2`` calls a gradient. It steers proposals
    only once warm-up finds that it changes noticeably along them. The row step joins in
    where proposals fare badly: with few rows, a very tight prior, or one that rules some out.
    """

    prior: Prior
    identifying: IdentifyingPrior | None = None
    step: StepSize = field(default_factory=lambda: StepSize(1.0, 1.6))
    uses_gradient: bool = False
    prior_rules_out: bool = False
    prior_change: float = 0.0

    def __post_init__(self) -> None:
        self.uses_gradient |= type(self.prior).gradient is not Prior.gradient

    def jump(self, corr: Floats, scatter: Floats) -> Floats:
        """Early warm-up: go straight to the latents' correlation, if the prior allows it."""
        target = to_correlation(scatter + len(corr) * np.eye(len(corr)))
        if log_prior(self.prior, target) > -np.inf and allowed(np.linalg.inv(target)):
            return target
        if log_prior(self.prior, corr) == -np.inf:
            raise EhqlError(
                f"The prior {type(self.prior).__name__} rules out both the starting matrix and "
                "the data's own correlation. Use a steep penalty in place of -inf."
            )
        return corr

    def draw(
        self, corr: Floats, scatter: Floats, n: int, rng: np.random.Generator, tuning: bool
    ) -> Floats:
        if len(corr) == 1:
            return corr
        short = self.step.value < min(SHORT_STEP, 2 / len(corr))
        if n <= len(corr) or self.prior_rules_out or short:
            corr = draw_rows(corr, scatter, n, self.prior, rng, self.identifying)
        elif n < FEW_ROWS_A_LATENT * len(corr):
            some = rng.permutation(len(corr))[:ROWS_A_SWEEP].tolist()
            corr = draw_rows(corr, scatter, n, self.prior, rng, self.identifying, some)
        if n <= len(corr):
            return corr
        proposal, log_ratio, prior_change = self._propose(corr, scatter, n, rng)
        if tuning and prior_change == -np.inf:
            self.prior_rules_out = True
        elif tuning:
            if n >= MANY_ROWS:
                self.step.acceptance = ACCEPTANCE_WITH_MANY_ROWS
            self.step.learn(log_ratio)
            self.prior_change += (min(abs(prior_change), 5) - self.prior_change) / 10
            self.uses_gradient |= self.prior_change > 0.5
        return proposal if -rng.standard_exponential() < log_ratio else corr

    def _propose(
        self, corr: Floats, scatter: Floats, n: int, rng: np.random.Generator
    ) -> tuple[Floats, float, float]:
        """A proposal, its log acceptance ratio, and the prior's part in that."""
        metric = Metric(
            scatter, n + (self.identifying.mean_weight(len(corr)) if self.identifying else 0)
        )
        steps, length = self.step.divide(rng.uniform(*DURATION), MOST_STEPS)
        kick, drift = leapfrog_lengths(length)
        proposal, velocity = corr, metric.velocity(rng)
        log_ratio = metric.kinetic(velocity)
        for step in range(steps + 1):
            inverted = invert(proposal)
            if inverted is None:
                return corr, -np.inf, 0.0
            precision, log_determinant = inverted
            gradient = precision.dot(scatter).dot(precision) - n * precision
            nested, by_identifying = (
                self.identifying.at(proposal, precision) if self.identifying else (0, 0)
            )
            gradient += by_identifying
            if self.uses_gradient:
                gradient += self.prior.gradient(proposal)
            at_end = step in (0, steps)
            velocity += metric.acceleration(gradient, kick if at_end else 2 * kick)
            if at_end:
                level = nested - (n * log_determinant + float(np.vdot(precision, scatter))) / 2
                log_ratio += level if step else -level
            if step < steps:
                proposal = proposal + drift * velocity

        if not allowed(precision):
            return corr, -np.inf, 0.0
        prior_change = log_prior(self.prior, proposal) - log_prior(self.prior, corr)
        return proposal, log_ratio + prior_change - metric.kinetic(velocity), prior_change
