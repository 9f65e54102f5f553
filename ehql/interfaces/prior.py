"""The interface of a prior on the latent correlation matrix."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence

import numpy as np

from ehql._base.arrays import Floats


class Prior(ABC):
    """A prior on ``C``. A subclass needs only `log_density`.

    Chains share one instance, on several threads, so it must not change once it is built.
    """

    @abstractmethod
    def log_density(self, corr: Floats) -> float:
        """The log density of the entries above the diagonal, up to a constant.

        ``corr`` is a positive definite ``(d, d)`` correlation matrix. ``-inf`` rules it out.

        Prefer a steep penalty to that: a chain that presses against a wall mixes slowly, and a fit
        cannot start if the wall excludes both the starting matrix and the data's own correlation.
        """

    def gradient(self, corr: Floats) -> Floats:
        """The derivative of `log_density` by each correlation: symmetric, ``(d, d)``.

        Entry ``(j, k)`` is the change when ``corr[j, k]`` and ``corr[k, j]`` move together,
        and the diagonal is ignored. It only steers proposals, so an error here costs speed
        and never correctness. This default takes ``d(d - 1)/2`` finite differences.
        """
        step = 1e-4 * min(float(np.linalg.eigvalsh(corr)[0]), 0.01)
        here = self.log_density(corr)
        result = np.zeros_like(corr)
        for j, k in zip(*np.triu_indices(len(corr), 1), strict=True):
            moved = corr.copy()
            moved[j, k] = moved[k, j] = corr[j, k] + step
            result[j, k] = result[k, j] = (self.log_density(moved) - here) / step
        return np.nan_to_num(result, posinf=0.0, neginf=0.0)

    def bind(self, labels: Sequence[Hashable]) -> "Prior":
        """The prior for a model whose latent columns have these labels, in this order.

        Called once before sampling. Override it to match options to columns by name.
        """
        return self

    def doubt(self, mean: Floats, sd: Floats) -> str | None:
        """Any warning for the user, given the posterior mean and standard deviation of ``C``.

        Called once after sampling. Override it to say when the data conflict with the prior.
        """
        return None

    def sampler(self, size: int, rng: np.random.Generator) -> "CorrelationSampler | None":
        """One chain's own update of ``C``, for a prior with no closed-form density.

        With one, `log_density` is never called, and the collapsed move is not used.
        """
        return None

    def simulate(self, size: int, rng: np.random.Generator) -> Floats | None:
        """One direct draw of ``C``. `ehql.testing.check_prior` holds `sampler` to these."""
        return None


class CorrelationSampler(ABC):
    """One chain's parameters of a hierarchical prior, and the move that updates them."""

    @abstractmethod
    def draw(self, scatter: Floats, n: int, rng: np.random.Generator, tuning: bool) -> Floats:
        """Take a step that keeps the posterior given ``S = Z'Z`` of ``n`` rows; return ``C``.

        While ``tuning`` is true the step may adapt, or jump, and need not be exact.

        The posterior is the prior times ``|C|^(-n/2) exp(-tr(C⁻¹S)/2)``, with the diagonal of ``C``
        held at 1. Drawing a covariance and rescaling it does not keep that. Take all randomness
        from ``rng``.
        """
