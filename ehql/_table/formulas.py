"""A derived column's formula, and how closely the data's rounding lets it hold."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Flags, Floats
from ehql._base.errors import EhqlError, listing
from ehql._table.codec import as_number
from ehql._table.expressions import Expression
from ehql._table.kinds import Typed
from ehql._table.rounding import decimals_of

# Relative errors: of a double after some arithmetic and a trip through text, and of a single.
DUST, SINGLE_DUST = 1e-12, 2e-7
# Values with more decimals than `decimals_of` looks for may still be cut to about so many digits.
PRINTED = 1e-6


@dataclass(frozen=True, eq=False)
class Formula:
    """``binding`` marks the rows with an observed value that their missing inputs must give.

    levels
        The values of the column's levels, if it has any.
    slack, dust
        How far an observed value may be from the result: absolutely, and in proportion.
    steps
        Half the rounding step of each numeric input.
    coarse
        Whether whole-numbered inputs can seldom give an observed value any closer than that.
    """

    expression: Expression
    binding: Flags
    whole: bool
    levels: Floats | None
    slack: float
    dust: float
    steps: dict[Hashable, float]
    coarse: bool

    def __call__(self, numbers: Mapping[Hashable, Floats]) -> Floats:
        """The column's numbers. They are NaN where the result is undefined, or is no level."""
        result = self.expression(numbers)
        if self.levels is None:
            return np.round(result) if self.whole else result
        found = np.isclose(result[..., None], self.levels)
        return np.where(found.any(axis=-1), found.argmax(axis=-1), np.nan)

    def gap(self, numbers: Mapping[Hashable, Floats], observed: Floats) -> Floats:
        """The result less the observed value."""
        if self.levels is not None:
            observed = np.interp(observed, np.arange(len(self.levels)), self.levels)
        return self.expression(numbers) - observed

    def excess(
        self, numbers: Mapping[Hashable, Floats], observed: Floats, loosely: bool = False
    ) -> Floats:
        """How far the gap goes beyond the column's rounding, or ``loosely`` its inputs' too."""
        gap = self.gap(numbers, observed)
        allowed = self.slack + self.dust * np.abs(observed)
        for name, step in self.steps.items() if loosely else ():
            moved = ({**numbers, name: numbers[name] + sign * step} for sign in (-1, 1))
            allowed = allowed + np.fmax(*(np.abs(self.gap(x, observed) - gap) for x in moved))
        if loosely:
            allowed = allowed + PRINTED * np.abs(observed)
        return np.maximum(np.abs(gap) - allowed, 0)


def read_formula(
    column: Typed, expression: Expression, inputs: Mapping[Hashable, Typed], undecided: Flags
) -> Formula:
    codec, seen, levels = column.codec, ~np.isnan(column.numbers), None
    if codec.levels is not None:
        levels = np.array([as_number(level) for level in codec.levels.tolist()])
        if np.isnan(levels).any():
            raise EhqlError(
                f"{column.name!r} is derived, so its values must be numbers or booleans, but it "
                f"holds {listing(codec.levels.tolist())}. Recode it, or make it after imputing."
            )
    slack = 0.0 if levels is not None else _half_step(column)
    dust = SINGLE_DUST if codec.storage.itemsize < 8 and not column.whole else DUST
    result = expression({name: each.numbers for name, each in inputs.items()})
    gaps = np.abs(result - column.numbers)[seen & ~np.isnan(result)]
    # A sum of rounded parts is itself round, and holds exactly.
    summed = (
        slack and len(gaps) and np.mean(gaps <= dust * np.abs(column.numbers[seen]).max()) > 0.9
    )
    steps = {name: _half_step(each) for name, each in inputs.items() if each.codec.levels is None}
    coarse = not summed and any(inputs[name].whole for name in steps) and levels is None
    binding, slack = seen & undecided, 0.0 if summed else slack
    return Formula(expression, binding, column.whole, levels, slack, dust, steps, coarse)


def _half_step(column: Typed) -> float:
    observed = column.numbers[~np.isnan(column.numbers)]
    decimals = decimals_of(observed) if len(observed) else None
    return 0.0 if decimals is None else 10.0**-decimals / 2
