"""Finds relations that no row shows, and which either model therefore takes to be absent."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints
from ehql._base.errors import listing
from ehql._table.kinds import Typed
from ehql._table.noticing.evidence import Evidence

T = TypeVar("T")

# It takes so many rows, and chance must leave them all missing less often than this.
FEWEST_ROWS, CHANCE = 20, 1e-4


def seen_at(codes: Floats, size: int, holes: Ints) -> tuple[Flags, Flags]:
    """The levels at which a column with these holes is seen, and those at which it cannot be."""
    whole = np.nan_to_num(codes, nan=size).astype(np.intp)
    rows, missing = (np.bincount(part, minlength=size + 1)[:-1] for part in (whole, whole[holes]))
    return missing < rows, _unseen(rows, missing)


def _unseen(rows: Ints, missing: Ints) -> Flags:
    chance = (missing.sum() / rows.sum()) ** rows
    return (missing == rows) & (rows >= FEWEST_ROWS) & (chance < CHANCE)


def apart(first: Flags, second: Flags) -> bool:
    """Whether columns with these missing cells share no row, and not by chance."""
    n, one, other = len(first), np.count_nonzero(first), np.count_nonzero(second)
    if min(one, other) < FEWEST_ROWS or one + other < n:
        return False
    return bool((one / n) ** (n - other) < CHANCE and (first | second).all())


def groups_apart(
    columns: Sequence[T], are_apart: Callable[[T, T], bool]
) -> Iterator[tuple[list[T], list[T]]]:
    """Columns that are never observed with the same others, and those others. No pair repeats."""
    groups: dict[tuple[T, ...], list[T]] = {}
    for column in columns:
        groups.setdefault(tuple(c for c in columns if are_apart(column, c)), []).append(column)
    done: set[T] = set()
    for unmet, group in groups.items():
        done.update(group)
        if others := [column for column in unmet if column not in done]:
            yield group, others


def never_at_a_level(
    columns: Sequence[Typed], explained: Collection[Hashable], evidence: Evidence
) -> Iterator[str]:
    """A warning for each factor, of the columns whose missing values nothing else explains."""
    holes = {c.name: np.flatnonzero(evidence.missing(c)) for c in columns}
    holes = {
        n: rows for n, rows in holes.items() if len(rows) >= FEWEST_ROWS and n not in explained
    }
    for gate in columns if holes else ():
        if gate.kind not in ("binary", "categorical") or gate.codec.levels is None:
            continue
        levels = gate.codec.levels.tolist()
        codes = np.nan_to_num(gate.numbers, nan=len(levels)).astype(np.intp)
        rows = np.bincount(codes, minlength=len(levels) + 1)[:-1]
        groups: dict[tuple[int, ...], list[Hashable]] = {}
        for name, blank in holes.items():
            missing = np.bincount(codes[blank], minlength=len(levels) + 1)[:-1]
            if (missing == rows).any() and (unseen := _unseen(rows, missing)).any():
                groups.setdefault(tuple(np.flatnonzero(unseen).tolist()), []).append(name)
        for places, names in groups.items():
            yield (
                f"{_subject(names)} never observed where {gate.name!r} is "
                f"{listing(levels[k] for k in places)}, so those rows are imputed as if that made "
                "no difference, given the other columns. Do not use the imputations to compare "
                "them with the other rows."
            )


def never_together(columns: Sequence[Typed], evidence: Evidence) -> Iterator[str]:
    """A warning for each set of columns that are never observed with the same others."""
    missing = {c.name: evidence.missing(c) for c in columns}
    counts = {name: int(np.count_nonzero(blank)) for name, blank in missing.items()}
    out = {c.name: evidence.ruled_out(c) for c in columns if c.name in evidence.study.gates}
    names = [name for name in counts if counts[name] >= FEWEST_ROWS]

    def strangers(a: Hashable, b: Hashable) -> bool:
        if a not in out and b not in out:
            return counts[a] + counts[b] >= evidence.rows and apart(missing[a], missing[b])
        # Only a row in which both apply has any relation to impute.
        both = ~np.logical_or(out.get(a, False), out.get(b, False))
        return apart(missing[a][both], missing[b][both])

    for group, others in groups_apart(names, strangers):
        yield (
            f"{_subject(group)} never observed in the same row as {listing(others)}. They are "
            "imputed as unrelated, given the other columns, so do not use the imputations to "
            "study how they are related."
        )


def _subject(names: list[Hashable]) -> str:
    return f"{listing(names)} {'are' if names[1:] else 'is'}"
