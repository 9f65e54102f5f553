"""Rounds imputed values as the observed ones are, but never out of their bin."""

from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats

# From here on a double has no fraction, and soon no neighbour at a distance of 1.
COARSE = 2.0**52
MOST_DECIMALS = 6


def rounded(values: Floats | float, decimals: int) -> Floats:
    """`numpy.round`, which by itself overflows on very large values."""
    fine = np.abs(values) < COARSE
    return np.where(fine, np.round(np.where(fine, values, 0.0), decimals), values) + 0.0


def decimals_of(values: Floats) -> int | None:
    """The fewest decimals that all the values are rounded to, if they are rounded."""
    fits = (k for k in range(MOST_DECIMALS + 1) if (rounded(values, k) == values).all())
    return next(fits, None)


@dataclass(frozen=True)
class Grid:
    """The values that a bin can give: ``first`` to ``last``, rounded to any ``decimals``."""

    first: float
    last: float
    decimals: int | None

    @classmethod
    def within(cls, first: float, last: float, decimals: int | None) -> "Grid":
        """The round values of a closed interval.

        If there is none, whole numbers take the one below, and decimals go unrounded.
        """
        if decimals is not None:
            inner = -_floor(-first, decimals) + 0.0, _floor(last, decimals)
            if inner[0] <= inner[1] or decimals == 0:
                return cls(min(inner), inner[1], decimals)
        return cls(first, last, None)

    def snap(self, values: Floats) -> Floats:
        near = values if self.decimals is None else rounded(values, self.decimals)
        return np.clip(near, self.first, self.last)

    def threshold(self, value: float) -> float:
        """The unrounded value up to which `snap` gives at most ``value``."""
        if self.decimals is None:
            return value
        return _floor(value, self.decimals) + 10.0**-self.decimals / 2


def _floor(value: float, decimals: int) -> float:
    near = float(rounded(value, decimals))
    return near if near <= value else float(rounded(near - 10.0**-decimals, decimals))
