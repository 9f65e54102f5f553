"""Move 6: unconstrained cells that move 1 would leave creeping.

Move 1 draws one cell given the rest of its row. With ``P = C⁻¹``, two cases need more.

- Unconstrained cells at ``f`` nearly determine each other. Together they are exactly
  ``N(z_f - P_ff⁻¹ P_f z, P_ff⁻¹)``.
- Binary latents at ``b``, such as a factor's, nearly determine an unconstrained cell ``j``, though
  their bins say little. The row then slides along ``v``, where ``v_j = 1`` and
  ``v_b = -P_bb⁻¹ P_bj``, by a draw from ``N(-v'Pz / v'Pv, 1 / v'Pv)`` that keeps it in those bins.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ehql._base.arrays import Floats, Ints
from ehql._copula.moves.intervals import mirrored, point_at, random_weights
from ehql._copula.sampling.plan import Plan
from ehql.interfaces import FREE
from ehql.interfaces.matrices import to_correlation

# Move 1 needs a number of sweeps that goes as one over the least eigenvalue of the scaled P_ff, or
# as P_jj / v'Pv. A case is slow where the inverse of that is under CREEP, which takes a P_jj of
# at least TIGHT.
CREEP, TIGHT = 0.25, 3.0
# Each pattern costs some calls to NumPy, so where there are more they take turns.
PATTERNS_A_TURN = 12
# Stands for no limit on a slide.
FAR = 1e6


class FreeCells:
    """The cases that are slow under ``precision``, each with its rows."""

    def __init__(self, plan: Plan, precision: Floats) -> None:
        self.bins, self.turn = plan.layout.bins, 0
        self.patterns = _slow_patterns(self.bins, precision)
        changing = {h.first + k for h in plan.layout.holes if h.orthant for k in range(h.count)}
        one_cut = {j for j, prior in enumerate(plan.priors) if len(prior.edges) == 3}
        self.binary = np.array(sorted(one_cut - changing - set(plan.fixed)), dtype=np.intp)
        # A binary latent has no slide of its own, and move 4 does better for a nonignorable one.
        served = (one_cut - set(plan.fixed)) | {column for column, _ in plan.pairs}
        self.slides = [
            holes
            for holes in plan.layout.holes
            if holes.count == 1 and holes.first not in served
            if precision[j := holes.first, j] > TIGHT and (self.bins[j, holes.rows] == FREE).all()
            if precision[j] @ self._direction(j, precision) < CREEP * precision[j, j]
        ]

    def __bool__(self) -> bool:
        return bool(self.patterns or self.slides)

    def redraw(self, z: Floats, precision: Floats, edges: Floats, rng: np.random.Generator) -> None:
        """Move the cells whose turn it is, in place."""
        for latents, rows in self._due(self.patterns):
            own, cells = precision[latents], z.take(rows, axis=1)
            whitening = dtrtri(dpotrf(own.take(latents, axis=1), lower=1)[0], lower=1)[0]
            noise = rng.standard_normal((len(latents), len(rows)))
            z[latents[:, None], rows] += whitening.T @ (noise - whitening @ own @ cells)
        for holes in self._due(self.slides):
            z[:, holes.rows] = self._slide(z, holes.first, holes.rows, precision, edges, rng)
        self.turn += 1

    def _due(self, cases: list) -> list:
        turns = max(-(-len(cases) // PATTERNS_A_TURN), 1)
        return cases[self.turn % turns :: turns]

    def _direction(self, j: int, precision: Floats) -> Floats:
        direction, among = np.zeros(len(precision)), precision[self.binary]
        direction[self.binary] = -np.linalg.solve(among[:, self.binary], among[:, j])
        direction[j] = 1
        return direction

    @np.errstate(all="ignore")
    def _slide(
        self,
        z: Floats,
        j: int,
        rows: Ints,
        precision: Floats,
        edges: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        cells, direction = z.take(rows, axis=1), self._direction(j, precision)
        pull = precision @ direction
        sd = (pull @ direction) ** -0.5
        mean = -(sd**2) * (pull @ cells)
        # A cell meets its cut after a slide of this length, which limits the slide on one side.
        slopes, bins = direction[self.binary, None], self.bins[self.binary[:, None], rows]
        reach = (edges[self.binary, 1:2] - cells[self.binary]) / slopes
        limited, above = (bins != FREE) & (slopes != 0), (bins == 0) == (slopes > 0)
        low = reach.max(axis=0, where=limited & ~above, initial=-FAR)
        high = reach.min(axis=0, where=limited & above, initial=FAR)
        ends = (np.array([low, high]) - mean) / sd
        length = mean + sd * point_at(*mirrored(ends), random_weights(len(rows), rng))
        # An interval too far out for double precision is the same from all along it, and stays.
        return cells + direction[:, None] * np.where(np.isfinite(length), length, 0.0)


def _slow_patterns(bins: Ints, precision: Floats) -> list[tuple[Ints, Ints]]:
    """Each slow set of latents, and the rows in which just those of the tight ones are free."""
    tight = np.flatnonzero(precision.diagonal() > TIGHT)
    free, scaled = bins[tight] == FREE, to_correlation(precision)
    rows = np.flatnonzero(free.sum(axis=0) > 1)
    if not len(rows):
        return []
    keys = np.ascontiguousarray(np.packbits(free[:, rows], axis=0).T)
    _, kinds = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_inverse=True)
    groups = np.split(rows[np.argsort(kinds, stable=True)], np.bincount(kinds).cumsum()[:-1])
    patterns = [(tight[free[:, group[0]]], group) for group in groups]
    return [(f, r) for f, r in patterns if np.linalg.eigvalsh(scaled[np.ix_(f, f)])[0] < CREEP]
