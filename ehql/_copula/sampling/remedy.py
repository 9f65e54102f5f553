"""Decides whether a slow run should bring in move 5, and for which latents.

The decision rests on a model of their cost, and not on a clock, so that a seed repeats a result.
"""

from collections.abc import Hashable
from dataclasses import dataclass

from ehql._copula.encoding.model import Model
from ehql._copula.sampling.monitor import revealed
from ehql.interfaces import FREE

# The further warm-up, and the sweeps of it at which move 5 measures its mass matrix.
REMEDY_WARMUP, MEASURED_AT = 150, (0, 30, 80)
# Measuring takes an evaluation for each parameter, and a dense matrix of them.
MOST_PARAMETERS = 500
# The move gains nothing for a latent of which the table reveals this share.
WELL_KNOWN = 0.8
# Rough costs, in nanoseconds. Only their ratios matter.
SWEEP_A_CELL, SWEEP_A_LATENT, SWEEP_A_CUBE = 12, 100_000, 10
EVALUATION_A_CELL, EVALUATION_A_LATENT, EVALUATION_ALONE = 150, 70_000, 200_000
# A move costs about so many evaluations, and a chain then needs about so many moves.
EVALUATIONS_A_MOVE, MOVES_NEEDED = 6, 400


@dataclass(frozen=True)
class Remedy:
    """The latents of move 5 in their order, and the sweeps from one such move to the next."""

    latents: tuple[int, ...]
    period: int


def sweep_cost(model: Model) -> float:
    d, n = model.layout.bins.shape
    return d * (n * SWEEP_A_CELL + SWEEP_A_LATENT + d * d * SWEEP_A_CUBE)


def choose_remedy(model: Model, slow: list[Hashable], sweeps_left: float) -> Remedy | None:
    """The remedy for these columns, slowest first, if it should beat so many plain sweeps."""
    bins = model.layout.bins
    d, n = bins.shape
    known = (bins != FREE).mean(axis=1) * revealed(model)
    variables, latents = {v.name: v for v in model.variables}, list[int]()
    for variable in map(variables.__getitem__, slow):
        # Shifting and scaling cuts would move a pin, and the orthant's bins change.
        movable = not (model.informed(variable) or variable.orthant)
        fits = (len(latents) + len(variable.latents)) * d <= MOST_PARAMETERS
        vague = known[list(variable.latents)].min() < WELL_KNOWN
        if movable and fits and vague:
            latents += variable.latents
    if not latents or d == 1:
        return None
    sweep = sweep_cost(model)
    evaluation = (bins[latents] != FREE).sum() * EVALUATION_A_CELL + d * n * SWEEP_A_CELL / 4
    evaluation += len(latents) * EVALUATION_A_LATENT + EVALUATION_ALONE
    # Move 5 is then the slow part of the chain, so it gets two thirds of the time.
    period = max(round(EVALUATIONS_A_MOVE * evaluation / sweep / 2), 1)
    cost = len(MEASURED_AT) * len(latents) * d * evaluation
    cost += (REMEDY_WARMUP / period + MOVES_NEEDED) * (
        EVALUATIONS_A_MOVE * evaluation + period * sweep
    )
    if cost > sweeps_left * sweep:
        return None
    # Holding a quantile is closest to integrating a cell out where the vaguest latents come last.
    return Remedy(tuple(sorted(latents, key=lambda j: -known[j])), period)
