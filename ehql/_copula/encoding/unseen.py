"""Finds relations that no row shows.

A question may be put to some groups only, or two sources may have measured different things. The
data then say nothing of a level's effect on a column, or of how two columns are related, so the
model takes there to be no such relation, given the other columns. The warnings are
the same for both models, and come from `ehql._table.noticing`.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ehql._base.arrays import Flags, Floats
from ehql._copula.encoding.variable import CopulaVariable, incomplete
from ehql._table.kinds import Typed
from ehql._table.noticing.unseen import FEWEST_ROWS, apart, groups_apart, seen_at

Numbers = Mapping[Hashable, Floats]


@dataclass(frozen=True)
class Unseen:
    """Two sets of latents whose relation no row shows. The first is observed in ``rows`` rows."""

    first: tuple[int, ...]
    second: tuple[int, ...]
    rows: int


def find_unseen(variables: Sequence[CopulaVariable], numbers: Numbers) -> list[Unseen]:
    ignorable = [v for v in variables if v.latents and v.indicator is None and not v.orthant]
    columns = [v for v in incomplete(ignorable) if len(v.holes) >= FEWEST_ROWS]
    found = []
    for group, latents in (*_levels(ignorable, columns, numbers), *_apart(columns, numbers)):
        rows = min(len(numbers[v.name]) - len(v.holes) for v in group)
        found.append(Unseen(tuple(j for v in group for j in v.latents), tuple(latents), rows))
    return found


def _levels(
    ignorable: list[CopulaVariable], columns: list[CopulaVariable], numbers: Numbers
) -> Iterator[tuple[list[CopulaVariable], list[int]]]:
    """Columns that are never observed at the same levels of another, and those levels' latents."""
    for gate in ignorable if columns else ():
        if gate.kind not in ("binary", "categorical") or gate.codec.levels is None:
            continue
        levels = gate.codec.levels.tolist()
        groups: dict[tuple[tuple[int, ...], tuple[int, ...]], list[CopulaVariable]] = {}
        for column in columns:
            seen, unseen = seen_at(numbers[gate.name], len(levels), column.holes)
            if unseen.any():
                key = tuple(np.flatnonzero(unseen).tolist()), _blind(gate, seen, unseen)
                groups.setdefault(key, []).append(column)
        for (_, latents), group in groups.items():
            yield group, list(latents)


def unseen_levels_first(factor: Typed, columns: Sequence[Typed]) -> Typed:
    """A level with no effect of its own is like the later ones, which should be all the others."""
    levels = factor.codec.levels
    assert levels is not None
    unseen = np.zeros(len(levels), dtype=bool)
    for column in columns:
        if len(holes := np.flatnonzero(np.isnan(column.numbers))) >= FEWEST_ROWS:
            seen, never = seen_at(factor.numbers, len(levels), holes)
            # With one level seen any order means the same, and that by frequency mixes best.
            unseen |= never & (seen.sum() > 1)
    if not unseen.any():
        return factor
    order = np.argsort(~unseen, stable=True)
    codes = np.append(np.argsort(order), np.nan)
    codec = replace(factor.codec, levels=levels.iloc[order].reset_index(drop=True))
    return Typed(factor.kind, codes[np.nan_to_num(factor.numbers, nan=-1).astype(np.intp)], codec)


def _blind(gate: CopulaVariable, seen: Flags, unseen: Flags) -> tuple[int, ...]:
    """Latent ``k`` tells level ``k`` from the later ones, and is blind if either side is unseen."""
    return tuple(
        latent
        for k, latent in enumerate(gate.latents)
        if unseen[k] or (unseen[k + 1 :].any() and not seen[k + 1 :].any())
    )


def _apart(
    columns: list[CopulaVariable], numbers: Numbers
) -> Iterator[tuple[list[CopulaVariable], list[int]]]:
    """Columns that are never observed with the same others, and those others' latents."""
    missing = {v: np.isnan(numbers[v.name]) for v in columns}
    for group, others in groups_apart(columns, lambda a, b: apart(missing[a], missing[b])):
        yield group, [j for v in others for j in v.latents]
