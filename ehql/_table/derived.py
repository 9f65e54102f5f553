"""Finds columns that only restate another: a copy, other units, or a grouping.

Such a pair would drive ``C`` toward a singular matrix, which no chain reaches. The restating
column stays out of the sampler, and is filled from its source, so the two always agree.

Beyond the observed values it follows an exact line, logarithm, exponential or power. Any other
curve stops at its last observed value. A column with its own aux or marginal is always sampled.
"""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import gammaln

from ehql._base.arrays import Floats
from ehql._table.kinds import Typed

# The log odds against a relation arising by chance that it takes to believe in it.
EVIDENCE = 20.0
GLANCE = 64
# Strong correlation alone can put a few rare cases at one end of another column.
FEWEST_CASES = 20
# A formula must fit to this share of the range, which allows for single precision.
TOLERANCE = 1e-6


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
        """The output of each input: as observed, else by a formula, else by its neighbours'."""
        nearest = np.searchsorted((self.inputs[1:] + self.inputs[:-1]) / 2, numbers)
        result = self.outputs[nearest]
        new = self.inputs[nearest] != numbers
        if self.smooth:
            # In these units the slopes stay finite at any scale.
            unit = np.abs(self.inputs).max()
            between = np.interp(numbers / unit, self.inputs / unit, self.outputs)
            result = np.where(new, between, result)
        if self._formula is not None:
            with np.errstate(all="ignore"):
                exact = self._formula(numbers)
            exact = exact if self.smooth else np.round(exact)
            result = np.where(new & np.isfinite(exact), exact, result)
        return result

    @cached_property
    def _formula(self) -> Callable[[Floats], Floats] | None:
        """A line, logarithm, exponential or power through all the pairs, if there is one."""
        if not self.sign or len(self.inputs) < 3:
            return None
        for logs in product((False, True), repeat=2):
            formula = _through_ends(self.inputs, self.outputs, *logs)
            with np.errstate(all="ignore"):
                error = np.abs(formula(self.inputs) - self.outputs).max()
            if error <= TOLERANCE * np.ptp(self.outputs):
                return formula
        return None


def _through_ends(x: Floats, y: Floats, log_x: bool, log_y: bool) -> Callable[[Floats], Floats]:
    """The line through the first and last pair, on plain or logarithmic axes."""

    def formula(numbers: Floats) -> Floats:
        ends = x[[0, -1]]
        (a, b), at = (np.log(ends), np.log(numbers)) if log_x else (ends, numbers)
        c, d = np.log(y[[0, -1]]) if log_y else y[[0, -1]]
        # In this form a copy is exact.
        slope = (d - c) / (b - a)
        line = slope * at + (c - slope * a)
        return np.exp(line) if log_y else line

    return formula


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
    grouped = source.kind != "categorical" and len(counts) < len(inputs)
    if needed > 0 and grouped and len(y) - counts.max() < FEWEST_CASES:
        return None
    if gammaln(len(y) + 1) - gammaln(counts + 1).sum() - choices < needed:
        return None
    return Derivation(source.name, inputs, outputs, sign, not column.whole)
