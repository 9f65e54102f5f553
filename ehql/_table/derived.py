"""Finds columns that only restate another: a copy, other units, or a grouping.

Such a pair would drive ``C`` toward a singular matrix, which no chain reaches. The restating
column stays out of the sampler, and is filled from its source, so the two always agree.
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ehql._arrays import Floats
from ehql._table.kinds import Typed

# The log odds against a relation arising by chance that it takes to believe in it.
EVIDENCE = 20.0
GLANCE = 64


@dataclass(frozen=True, eq=False)
class Derivation:
    """``outputs[k]`` goes with ``inputs[k]`` of ``source``.

    ``sign`` is that of the correlation where both columns are ordered, and otherwise 0.
    """

    source: Hashable
    inputs: Floats
    outputs: Floats
    sign: int
    smooth: bool

    def apply(self, numbers: Floats) -> Floats:
        if self.smooth:
            return np.interp(numbers, self.inputs, self.outputs)
        return self.outputs[np.searchsorted((self.inputs[1:] + self.inputs[:-1]) / 2, numbers)]


def find_derived(
    columns: Sequence[Typed], protected: Collection[Hashable]
) -> dict[Hashable, Derivation]:
    """Each column that is a function of one with the same holes, unless it is protected."""
    finest_first = sorted(
        columns, key=lambda column: (-len(np.unique(column.numbers)), column.name not in protected)
    )
    sources: dict[bytes, list[Typed]] = {}
    found = {}
    for column in finest_first:
        seen = np.flatnonzero(~np.isnan(column.numbers))
        peers = sources.setdefault(np.packbits(np.isnan(column.numbers)).tobytes(), [])
        for source in () if column.name in protected else peers:
            if _derive(column, source, seen[:GLANCE], -np.inf) and (
                derivation := _derive(column, source, seen, EVIDENCE)
            ):
                found[column.name] = derivation
                break
        else:
            peers.append(column)
    return found


def _derive(column: Typed, source: Typed, rows: np.ndarray, needed: float) -> Derivation | None:
    x, y = source.numbers[rows], column.numbers[rows]
    inputs, first, inverse = np.unique(x, return_index=True, return_inverse=True)
    outputs = y[first]
    if (outputs[inverse] != y).any():
        return None
    steps, sign = np.diff(outputs), 0
    if source.kind != "categorical" and column.kind != "categorical":
        sign = 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0
        if not sign:
            return None
    counts = np.unique(y, return_counts=True)[1]
    if source.kind == "categorical":
        choices = len(inputs) * np.log(len(counts))
    elif np.count_nonzero(steps) == len(counts) - 1:
        choices = np.log(2) if sign else gammaln(len(counts) + 1)
    else:
        return None
    if gammaln(len(y) + 1) - gammaln(counts + 1).sum() - choices < needed:
        return None
    return Derivation(source.name, inputs, outputs, sign, column.kind == "continuous")
