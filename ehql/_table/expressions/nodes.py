"""The steps of a checked expression. Each maps the model's numbers to an array.

A step of a condition returns its *excess*: 0 where it holds, NaN where it is unknown, and else
how far it is from holding. Truth is read from the excess, so the two cannot disagree. There is
no step for ``not``, which the checker pushes into the comparisons. The caller mutes NumPy.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats

Numbers = Mapping[Hashable, Floats]
Node = Callable[[Numbers], Floats]

# Computed numbers are equal if they differ by no more than this share of their size.
DUST = 8 * float(np.finfo(float).eps)
LEAST_EXCESS = 1e-12


@dataclass(frozen=True, eq=False)
class Constant:
    value: Floats

    def __call__(self, numbers: Numbers) -> Floats:
        return self.value


@dataclass(frozen=True, eq=False)
class Column:
    name: Hashable

    def __call__(self, numbers: Numbers) -> Floats:
        return np.asarray(numbers[self.name], dtype=float)


class Lookup:
    """One number for each level of a column."""

    def __init__(self, name: Hashable, by_level: Floats) -> None:
        self.name = name
        self.table = np.append(by_level, np.nan)

    def __call__(self, numbers: Numbers) -> Floats:
        # fmin sends a missing value to the NaN at the end of the table.
        return self.table.take(np.fmin(numbers[self.name], len(self.table) - 1).astype(np.intp))


@dataclass(frozen=True, eq=False)
class Apply:
    function: Callable[[Floats], Floats]
    argument: Node

    def __call__(self, numbers: Numbers) -> Floats:
        return self.function(self.argument(numbers))


@dataclass(frozen=True, eq=False)
class Fold:
    """Combines operands from left to right."""

    first: Node
    rest: tuple[tuple[Callable[[Floats, Floats], Floats], Node], ...]

    def __call__(self, numbers: Numbers) -> Floats:
        result = self.first(numbers)
        for function, operand in self.rest:
            result = function(result, operand(numbers))
        return result


@dataclass(frozen=True, eq=False)
class Choose:
    """The value that is not chosen may be undefined, as in ``where(x > 0, log(x), 0)``."""

    test: Node
    yes: Node
    no: Node

    def __call__(self, numbers: Numbers) -> Floats:
        test = self.test(numbers)
        return np.where(np.isnan(test), np.nan, np.where(test, self.yes(numbers), self.no(numbers)))


@dataclass(frozen=True, eq=False)
class Compare:
    operator: str
    left: Node
    right: Node
    exact: bool

    def __call__(self, numbers: Numbers) -> Floats:
        return _excess(self.operator, self.left(numbers), self.right(numbers), self.exact)


@dataclass(frozen=True, eq=False)
class Among:
    """Compares a number, by == or !=, with the nearest of some sorted ``choices``."""

    operator: str
    left: Node
    choices: Floats
    exact: bool

    def __call__(self, numbers: Numbers) -> Floats:
        left = self.left(numbers)
        after = self.choices.searchsorted(left)
        low, high = self.choices.take(after - 1, mode="clip"), self.choices.take(after, mode="clip")
        nearest = np.where(left - low < high - left, low, high)
        return _excess(self.operator, left, nearest, self.exact)


def _excess(operator: str, left: Floats, right: Floats, exact: bool) -> Floats:
    gap = right - left if operator[0] == ">" else left - right
    slack = 0.0 if exact else DUST * np.minimum(abs(left), abs(right))
    if operator in ("==", "!="):
        gap = abs(gap)
        holds = gap <= slack if operator == "==" else gap > slack
    else:
        holds = gap < -slack if operator in ("<", ">") else gap <= slack
    return np.where(holds, 0.0, np.maximum(gap, LEAST_EXCESS))


def both(left: Floats, right: Floats) -> Floats:
    """The sum of two excesses. One that fails settles it, even if the other is unknown."""
    known = np.fmax(left, 0.0) + np.fmax(right, 0.0)
    return np.where(known > 0, known, left + right)


def either(left: Floats, right: Floats) -> Floats:
    """The lesser of two excesses. One that holds settles it, even if the other is unknown."""
    return np.where(np.fmin(left, right) == 0, 0.0, np.minimum(left, right))


def truth(excess: Floats) -> Floats:
    return 1.0 - np.sign(excess)


def finite(values: Floats) -> Floats:
    return np.where(np.isinf(values), np.nan, values)


def power(base: Floats, exponent: Floats) -> Floats:
    # NumPy takes NaN ** 0 and 1 ** NaN to be 1, which would hide a missing value.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def rounded(values: Floats, digits: Floats) -> Floats:
    # A double this large has no fraction, and NumPy's scaling by 10 ** digits could overflow.
    return np.where((abs(values) > 2.0**53) & (digits >= 0), values, np.round(values, int(digits)))
