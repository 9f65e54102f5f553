"""The errors of a transformation model: ``P(Y <= y | x) = F(h(y) - μ)``.

A logistic ``F`` makes it logistic regression. With ``F(z) = 1 - exp(-exp(z))`` it is Cox's model,
and ``h`` is the logarithm of the baseline cumulative hazard (Royston and Parmar, 2002).
"""

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql.interfaces import Regressions, Terms

# A log cumulative hazard counts as at most this.
HIGHEST = 30.0


class Linked(Regressions):
    """With normal errors, on the design of a backend's ``loops``."""

    def __init__(self, loops: Regressions) -> None:
        self.loops = loops

    def predict(self, inputs: Floats, terms: Terms, rows: Ints, theta: Floats) -> Floats:
        return self.loops.predict(inputs, terms, rows, theta)


class Logistic(Linked):
    def log_density(self, z: Floats) -> Floats:
        return -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))

    def density_slope(self, z: Floats) -> Floats:
        return -np.tanh(z / 2)

    def log_chance(self, lo: Floats, hi: Floats) -> Floats:
        """With two levels, one end is always open."""
        z = np.maximum(lo, -hi)
        return -np.maximum(z, 0) - np.log1p(np.exp(-np.abs(z)))


class Extreme(Linked):
    def log_density(self, z: Floats) -> Floats:
        return np.minimum(z, HIGHEST) - _hazard(z)

    def density_slope(self, z: Floats) -> Floats:
        return 1 - _hazard(z)

    def log_chance(self, lo: Floats, hi: Floats) -> Floats:
        low = _hazard(np.minimum(lo, HIGHEST - 1))
        return np.log(-np.expm1(np.minimum(low - _hazard(hi), -1e-300))) - low


LINKS: dict[str, type[Linked]] = {"logistic": Logistic, "cox": Extreme}


def _hazard(z: Floats) -> Floats:
    return np.exp(np.minimum(z, HIGHEST))
