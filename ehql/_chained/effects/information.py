"""A regression's information matrix, with any cluster effects eliminated blockwise.

The parameters are ``θ`` and then an effect for each cluster. Their information is
``[[A, C'], [C, diag(d)]]``, so all the work on clusters is linear in their number.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ehql._base.arrays import Floats

# For each parameter in θ.
MANY_CLUSTERS = 20


@dataclass(frozen=True, eq=False)
class Information:
    """``A``, ``C`` and ``d``."""

    among: Floats
    cross: Floats
    own: Floats

    @cached_property
    def single(self) -> np.ndarray:
        """``C`` in single precision: enough for small steps, and half as much to read."""
        return self.cross.astype(np.float32)


class Normal:
    """The normal approximation whose precision is the information plus a ridge."""

    def __init__(self, information: Information, ridge: Floats) -> None:
        self.size = size = len(information.among)
        self.own, self.cross = information.own + ridge[size:], information.cross
        self.single = information.single
        precision = information.among.copy()
        if len(self.own):
            scaled = self.cross / np.sqrt(self.own)[:, None]
            precision -= scaled.T @ scaled
        diagonal = precision.diagonal() + ridge[:size]
        # Rounding can leave a nearly singular matrix just short of positive definite.
        for jitter in 10.0 ** np.arange(-13, 3):
            np.fill_diagonal(precision, diagonal + jitter * information.among.diagonal())
            lower, failed = lapack.dpotrf(precision, lower=True, clean=True)
            if not failed:
                break
        else:
            raise np.linalg.LinAlgError("The information of a regression is not finite.")
        self.root = np.ascontiguousarray(lapack.dtrtri(lower, lower=True)[0])

    def solve(self, gradient: Floats) -> tuple[Floats, float]:
        """The covariance times a vector, and the part of their product that is the effects' own."""
        if not len(self.own):
            return self.root @ gradient @ self.root, 0.0
        scores = gradient[self.size :]
        alone = scores / self.own
        theta = (
            self.root @ (gradient[: self.size] - alone.astype(np.float32) @ self.single) @ self.root
        )
        return np.concatenate([theta, alone - self._following(theta)]), float(alone @ scores)

    def deviation(self, normals: Floats) -> Floats:
        """A draw about zero, from as many standard normals as there are parameters."""
        theta = normals[: self.size] @ self.root
        if not len(self.own):
            return theta
        effects = normals[self.size :] / np.sqrt(self.own) - self._following(theta)
        return np.concatenate([theta, effects])

    def _following(self, theta: Floats) -> Floats:
        return self.single @ theta.astype(np.float32) / self.own

    def variances(self) -> Floats:
        """Among very many clusters, what ``θ`` adds to an effect's variance is next to nothing."""
        effects = 1 / self.own
        if 0 < len(self.own) < MANY_CLUSTERS * self.size:
            spread = self.cross @ self.root.T
            effects += np.einsum("ij,ij->i", spread, spread) / self.own**2
        return np.concatenate([np.einsum("ij,ij->j", self.root, self.root), effects])
