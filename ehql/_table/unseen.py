"""Finds a column that is never observed at some level of another.

A question may be put to some groups only, or a site may lack a measurement. The data then say
nothing of that level's effect on the column, so the model takes it to have none of its own.
"""

from collections.abc import Sequence

import numpy as np

from ehql._arrays import Ints
from ehql._errors import listing
from ehql._table.variable import Variable, incomplete
from ehql.interfaces import FREE

# A level must have so many rows, and chance must leave them all missing less often than this.
FEWEST_ROWS, CHANCE = 20, 1e-4


def unseen_levels(
    variables: Sequence[Variable], bins: Ints, doubts: list[str]
) -> list[tuple[int, ...]]:
    """Pairs of a column's latent and a level's, of whose relation the data say nothing."""
    ignorable = [v for v in variables if v.latents and v.indicator is None]
    ignorable = [v for v in ignorable if v.scale or v.nested]
    columns = [v for v in incomplete(ignorable) if len(v.holes) >= FEWEST_ROWS]
    pairs: list[tuple[int, ...]] = []
    for gate in ignorable if columns else ():
        if gate.kind not in ("binary", "categorical") or gate.codec.levels is None:
            continue
        codes, levels = _codes(gate, bins), gate.codec.levels.tolist()
        rows = np.bincount(codes, minlength=len(levels) + 1)[:-1]
        shut: dict[tuple[int, ...], list[Variable]] = {}
        for column in columns:
            missing = np.bincount(codes[column.holes], minlength=len(levels) + 1)[:-1]
            chance = (missing.sum() / rows.sum()) ** rows
            unseen = (missing == rows) & (rows >= FEWEST_ROWS) & (chance < CHANCE)
            if unseen.any():
                shut.setdefault(tuple(np.flatnonzero(unseen).tolist()), []).append(column)
                blind = _blind_latents(gate, missing < rows, unseen)
                pairs += [(j, k) for j in column.latents for k in blind]
        for places, group in shut.items():
            names = listing(column.name for column in group)
            doubts.append(
                f"{names} {'is' if len(group) == 1 else 'are'} never observed where {gate.name!r} "
                f"is {listing(levels[k] for k in places)}, so those rows are imputed as if that "
                "made no difference, given the other columns. If the question does not apply to "
                "them, fill in a value such as 0 first, or impute the other rows alone."
            )
    return pairs


def _codes(gate: Variable, bins: Ints) -> Ints:
    """Each row's level, or the number of levels where it is missing."""
    assert gate.codec.levels is not None
    own = bins[list(gate.latents)]
    codes = own[0] if gate.scale is not None else (own == 0).sum(axis=0)
    return np.where(own[0] == FREE, len(gate.codec.levels), codes.astype(np.intp))


def _blind_latents(gate: Variable, seen: np.ndarray, unseen: np.ndarray) -> list[int]:
    """Latent ``k`` tells level ``k`` from the later ones, and is blind if either side is unseen."""
    return [
        latent
        for k, latent in enumerate(gate.latents)
        if unseen[k] or (unseen[k + 1 :].any() and not seen[k + 1 :].any())
    ]
