"""Values beyond a column's outermost point, where nothing is observed.

There ``y`` goes on linearly in ``z``, with the slope of the last standard deviation. Toward a
limit it is ``log|y - limit|`` that does, so the limit is approached and never crossed.
"""

from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats

# Cuts that nearly coincide would make the slope as steep as one likes.
SHORTEST_RUN = 0.1
# Distances under this share of a column's range are none, and those over its inverse infinite.
NEGLIGIBLE = 1e-9
FARTHEST = 1e303


@dataclass(frozen=True, eq=False)
class Tail:
    """``y = start ± room·(1 - exp(-rate·|z - cut|))``, with a ``cut`` and ``rate`` a draw."""

    sign: float
    start: float
    cut: Floats
    room: float
    rate: Floats

    def value(self, z: Floats) -> Floats:
        return self.start - self.sign * self.room * np.expm1(-self.rate * np.abs(z - self.cut))

    def latent(self, value: float) -> Floats:
        distance = max(self.sign * (value - self.start), 0.0)
        if distance >= self.room:
            return np.full(len(self.cut), self.sign * np.inf)
        return self.cut - self.sign * np.log1p(-distance / self.room) / self.rate


def fit_tail(
    sign: float, points: Floats, cuts: Floats, anchor: Floats, limit: float, spread: float
) -> Tail:
    """The lower (``sign`` -1) or upper tail, from ``points`` and their ``(draws, points)`` cuts.

    The slope is measured from the latent ``anchor``. ``spread`` is the column's range, and
    stands in for four standard deviations where the points give no slope.
    """
    if sign > 0:
        points, cuts = points[::-1], cuts[:, ::-1]
    start, rises = float(points[0]), np.abs(points - points[0])
    apart = rises > max(NEGLIGIBLE * spread, 2 * np.spacing(abs(start)))
    if apart.any():
        runs = np.abs(cuts[:, apart] - anchor[:, None])
        far = np.minimum((runs < 1).sum(axis=1), runs.shape[1] - 1)
        rise, run = rises[apart][far], np.maximum(runs[np.arange(len(cuts)), far], SHORTEST_RUN)
    else:
        rise, run = np.full(len(cuts), spread), np.full(len(cuts), 4.0)
    room = min(max(sign * (limit - start), 0.0), spread / NEGLIGIBLE, FARTHEST)
    rate = np.log1p(rise / np.maximum(room, rise * 1e-100)) / run if room else run
    return Tail(sign, start, cuts[:, 0], room, rate)
