"""The parameters of one chain, and moves 1 and 2 as a pass over its columns."""

from collections.abc import Container, Sequence

import numpy as np

from ehql._base.arrays import Floats
from ehql.interfaces import CutPrior, Rows
from ehql.interfaces.cuts import draw_probit_cut


def new_key(rng: np.random.Generator) -> int:
    """The key of one backend call."""
    return int(rng.bit_generator.random_raw()) >> 1


class State:
    """``corr``, each latent's padded ``cuts``, and the same cuts as the backend's ``edges``."""

    def __init__(self, corr: Floats, priors: Sequence[CutPrior], width: int = 0) -> None:
        self.corr, self.priors = corr, priors
        self.cuts = [prior.start for prior in priors]
        self.edges = np.full((len(priors), max(width, *(len(p.edges) for p in priors))), np.inf)
        for j, prior in enumerate(priors):
            self.set_cuts(j, prior.start)

    def set_cuts(self, j: int, cuts: Floats) -> None:
        edges = self.priors[j].edges
        self.cuts[j] = cuts
        self.edges[j, : len(edges)] = cuts[edges]


def draw_latents_and_cuts(
    state: State,
    rows: Rows,
    precision: Floats,
    stretched: Container[int],
    rng: np.random.Generator,
    overshoot: float = 0.0,
    skipped: Container[int] = (),
) -> None:
    """Redraw each latent column that is not ``skipped``, and stretch those in ``stretched``.

    The columns between two stretches go to the backend together, so that it can finish a
    block of rows while the block is in cache.
    """
    first, d = 0, len(precision)
    for j in range(d):
        if j in skipped:
            first = j + 1
        elif j in stretched or j == d - 1 or j + 1 in skipped:
            sums = rows.draw(first, j, precision, state.edges, new_key(rng), overshoot)
            first = j + 1
            if j in stretched:
                stretch_bins(state, rows, j, sums, 1 / precision[j, j], rng)


def stretch_bins(
    state: State, rows: Rows, j: int, sums: Floats, variance: float, rng: np.random.Generator
) -> None:
    """Move 2 on column ``j``, straight after the `Rows.draw` that gave ``sums``."""
    old, cuts, prior = state.edges[j].copy(), state.cuts[j], state.priors[j]
    if len(cuts) == 3 and not len(prior.spans):
        state.set_cuts(j, draw_probit_cut(cuts, sums, variance, rng))
    else:
        state.set_cuts(j, rows.draw_cuts(cuts, prior, sums, variance, new_key(rng)))
    rows.stretch(j, old, state.edges[j])
