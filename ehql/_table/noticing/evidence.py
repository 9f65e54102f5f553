"""What the searches look at, and what they have suggested so far."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints
from ehql._table.kinds import Typed
from ehql._table.study import Study


@dataclass(frozen=True, eq=False)
class Evidence:
    """``reads`` has the columns that each one would depend on, if the suggestions were taken."""

    study: Study
    rows: int
    reads: dict[Hashable, set[Hashable]] = field(default_factory=dict)

    def missing(self, column: Typed) -> Flags:
        """The cells that would be imputed."""
        return self.study.open[column.name]

    def ruled_out(self, column: Typed) -> Flags:
        """The cells that are declared not to apply."""
        return np.isnan(self.study.numbers[column.name]) & ~self.missing(column)

    def sample(self, most: int) -> Ints:
        """Rows to screen, always the same ones. A stride could keep step with a panel's waves."""
        if self.rows <= most:
            return np.arange(self.rows)
        return np.random.default_rng(0).choice(self.rows, most, replace=False)

    def circular(self, name: Hashable, inputs: Iterable[Hashable]) -> bool:
        """Whether a column would depend on itself, if it read these."""
        waiting, reached = list(inputs), set()
        while waiting:
            if (other := waiting.pop()) not in reached:
                reached.add(other)
                waiting += [*self.study.reads(other), *self.reads.get(other, ())]
        return name in reached

    def depend(self, name: Hashable, inputs: Iterable[Hashable]) -> None:
        self.reads.setdefault(name, set()).update(inputs)


def quantities(column: Typed) -> Floats | None:
    """A column's own values, if they are numbers that have an order. Times are in days."""
    levels = column.codec.levels
    if levels is None:
        return column.codec.magnitudes(column.numbers)
    if column.kind == "categorical" or levels.dtype.kind not in "biuf":
        return None
    return column.codec.magnitudes(column.numbers)
