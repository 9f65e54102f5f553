"""The chained model's loops over rows, stated in NumPy. A backend may override any of them.

A regression says ``P(Y <= y | x) = Φ((h(y) - μ) / σ)``. Its parameters are ``θ = (α, β, γ)``:
``α`` is ``h`` at the knots, ``μ = β·x`` plus any offset, and ``log σ = γ·x[spread]``.

``inputs`` is ``(input, row)``. No method is random, and none changes its arguments.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from ehql._base.arrays import Floats, Ints

VALUE, DUMMY, HINGE, PRODUCT = range(4)
OPEN = 1e6
"""The standardised end of a cell that has none on that side."""
LEAST_CURVATURE = 1e-12
"""That of a row far inside its cell, which would otherwise be divided by."""
LOG_ROOT_2PI = float(np.log(2 * np.pi) / 2)


@dataclass(frozen=True, eq=False)
class Terms:
    """The vector ``x`` of a row. Term ``t`` is one of these, by its kind, less ``centres[t]``.

    VALUE      ``inputs[first[t]]``
    DUMMY      ``inputs[first[t]] == points[t]``
    HINGE      ``max(x[first[t]] - points[t], 0)``, of an earlier term
    PRODUCT    ``x[first[t]] · x[second[t]]``, of earlier terms
    """

    kinds: Ints
    first: Ints
    second: Ints
    points: Floats
    centres: Floats
    spread: Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """Known cells, each an interval of ``h``.

    An end at the position ``k + f`` is ``(1 - f)·α[k] + f·α[k + 1]``. One end may be infinite.
    """

    rows: Ints
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice | np.ndarray) -> "Cells":
        return Cells(self.rows[part], self.low[part], self.high[part])


class Regressions:
    """``offsets`` has a number for each of the cells."""

    def design(self, inputs: Floats, terms: Terms, rows: Ints) -> Floats:
        """``x``, as ``(term, row)``."""
        x = np.empty((len(terms.kinds), len(rows)))
        for t, (kind, first) in enumerate(zip(terms.kinds, terms.first, strict=True)):
            if kind == VALUE:
                x[t] = inputs[first, rows]
            elif kind == DUMMY:
                x[t] = inputs[first, rows] == terms.points[t]
            elif kind == HINGE:
                x[t] = np.maximum(x[first] - terms.points[t], 0)
            else:
                x[t] = x[first] * x[terms.second[t]]
            x[t] -= terms.centres[t]
        return x

    def predict(self, inputs: Floats, terms: Terms, rows: Ints, theta: Floats) -> Floats:
        """``β·x`` and ``log σ``, as ``(2, row)``."""
        x, (_, beta, gamma) = self.design(inputs, terms, rows), split(theta, terms)
        return np.array([beta @ x, gamma @ x[terms.spread]])

    def score(
        self, inputs: Floats, terms: Terms, cells: Cells, theta: Floats, offsets: Floats
    ) -> tuple[float, Floats, Floats]:
        """``Σ log(Φ(hi) - Φ(lo))``, its gradient in ``θ``, and its derivative in each offset."""
        (lo, hi), (d_lo, d_hi), d_offset = self._ends(inputs, terms, cells, theta, offsets)
        log_chance, r_lo, r_hi = self._interval(lo, hi)
        return float(log_chance.sum()), d_hi @ r_hi - d_lo @ r_lo, d_offset * (r_hi - r_lo)

    def roots(
        self, inputs: Floats, terms: Terms, cells: Cells, theta: Floats, offsets: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """``A``, ``B`` and ``a``: the Gauss-Newton information of ``θ`` is ``AA' + BB'``.

        The curvature in ``(lo, hi)`` is split into that of moving a cell, and of widening it.
        ``A`` is ``(θ, row)``. ``B`` leaves out the rows of ``β``, which are zero. ``a`` is what
        ``A`` would have for each cell's own offset.
        """
        (lo, hi), (d_lo, d_hi), d_offset = self._ends(inputs, terms, cells, theta, offsets)
        _, r_lo, r_hi = self._interval(lo, hi)
        at_lo = r_lo * (r_lo - r_hi + self.density_slope(lo))
        at_hi = r_hi * (r_hi - r_lo - self.density_slope(hi))
        moving = np.maximum(at_lo + at_hi, LEAST_CURVATURE)
        share = np.clip(at_hi / moving, 0, 1)
        widening = np.maximum(r_lo * r_hi + share * at_lo, 0)
        knots = len(split(theta, terms)[0])
        widths = np.delete(d_hi - d_lo, np.s_[knots : knots + len(terms.kinds)], axis=0)
        root = np.sqrt(moving)
        return root * (d_lo + share * (d_hi - d_lo)), np.sqrt(widening) * widths, root * d_offset

    def chances(self, mu: Floats, sigma: Floats, tails: Floats, edges: Floats) -> Floats:
        """``(row, segment)``: the chance that ``μ + σ·w(ε)`` falls between neighbouring edges.

        ``ε`` is standard normal, and ``w(ε) = ε`` within ±1. Below and above, ``w`` has the slopes
        in the ``(2, row)`` ``tails``.
        """
        z = (edges - mu[:, None]) / sigma[:, None]
        z = z.clip(-1, 1) + (z - z.clip(-1, 1)) / np.where(z < 0, *tails[:, :, None])
        # Each difference is taken in its own tail, where it keeps its digits.
        return np.where(z[:, :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))

    def choose(self, chances: Floats, tilt: Floats, u: Floats) -> Floats:
        """The ``u`` quantile of each row of ``chances · tilt``: a segment, plus a share of it."""
        masses = chances * tilt
        ends = masses.cumsum(axis=1)
        goal, rows = u * ends[:, -1], np.arange(len(u))
        segment = (ends[:, :-1] <= goal[:, None]).sum(axis=1)
        beyond = (ends[rows, segment] - goal) / np.maximum(masses[rows, segment], 1e-300)
        return segment + np.clip(1 - beyond, 0, 1 - 1e-12)

    def log_density(self, z: Floats) -> Floats:
        """``log φ``. This and the next two make the errors normal. A backend leaves them."""
        return -z * z / 2 - LOG_ROOT_2PI

    def density_slope(self, z: Floats) -> Floats:
        """The derivative of ``log φ``."""
        return -z

    def log_chance(self, lo: Floats, hi: Floats) -> Floats:
        """``log P``, where ``P = Φ(hi) - Φ(lo)``."""
        upper = lo + hi > 0
        near, far = log_ndtr(np.where(upper, -lo, hi)), log_ndtr(np.where(upper, -hi, lo))
        return near + np.log(-np.expm1(np.minimum(far - near, -1e-300)))

    def _interval(self, lo: Floats, hi: Floats) -> tuple[Floats, Floats, Floats]:
        """``log P``, ``φ(lo) / P`` and ``φ(hi) / P``."""
        logs = self.log_chance(lo, hi)
        return logs, np.exp(self.log_density(lo) - logs), np.exp(self.log_density(hi) - logs)

    def _ends(
        self, inputs: Floats, terms: Terms, cells: Cells, theta: Floats, offsets: Floats
    ) -> tuple[list[Floats], list[Floats], Floats]:
        """``lo`` and ``hi``, their ``(θ, row)`` derivatives, and that of either in the offset."""
        x, (alpha, beta, gamma) = self.design(inputs, terms, cells.rows), split(theta, terms)
        mu, scale = beta @ x + offsets, np.exp(-gamma @ x[terms.spread])
        ends, slopes = [], []
        for position in (cells.low, cells.high):
            hats = np.maximum(1 - np.abs(position - np.arange(len(alpha))[:, None]), 0)
            closed, z = np.isfinite(position), (alpha @ hats - mu) * scale
            ends.append(np.where(closed, z, np.copysign(OPEN, position)))
            slopes.append(np.vstack([scale * hats, -scale * x, -z * closed * x[terms.spread]]))
        return ends, slopes, -scale


def split(theta: Floats, terms: Terms) -> tuple[Floats, Floats, Floats]:
    """``α``, ``β`` and ``γ``."""
    last = len(theta) - len(terms.spread)
    first = last - len(terms.kinds)
    return theta[:first], theta[first:last], theta[last:]
