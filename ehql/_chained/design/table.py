"""One chain's completed table, and the inputs that follow from it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.design.coding import Coding
from ehql._chained.effects.clusters import Clusters
from ehql._table.study import Study
from ehql.interfaces import Cells

Numbers = dict[Hashable, Floats]


@dataclass(frozen=True, eq=False)
class Frame:
    """What never changes of a table. For new rows, ``fitted`` is the fit's study.

    ``fixed`` has the numbers of predictors that are no column, and ``limits`` the ``(2, row)``
    limits of each column that has a censored cell.
    """

    study: Study
    fitted: Study
    codings: dict[Hashable, Coding]
    fixed: Numbers
    rows: int
    clusters: Clusters
    limits: Numbers

    @cached_property
    def downstream(self) -> dict[Hashable, list[Hashable]]:
        return {name: self.study.downstream(name) for name in self.study.numbers}

    def blank(self, name: Hashable) -> Flags:
        return self.study.open[name] if name not in self.fixed else np.zeros(self.rows, dtype=bool)

    def known(self, name: Hashable) -> Cells:
        """The least and the greatest value of each cell that is observed or censored."""
        low = high = self.study.numbers[name]
        if name in self.limits:
            # A blank cell is censored only where the column is known to apply.
            censored = np.isfinite(self.limits[name]).any(axis=0)
            if gate := self.study.gates.get(name):
                applies = gate(self.study.numbers) == 1
                # Elsewhere only the uncensored cells would count, which are no fair sample.
                low, censored = np.where(applies, low, np.nan), censored & applies
            low, high = np.where(censored, self.limits[name], low)
        rows = np.flatnonzero(~np.isnan(low))
        return Cells(rows, low[rows], high[rows])


def follow(
    study: Study, names: Iterable[Hashable], drawn: Mapping[Hashable, Floats], numbers: Numbers
) -> None:
    """Bring these governed columns of ``numbers`` into line with those that they depend on."""
    for name in names:
        values = drawn[name]
        if name in study.formulas:
            values = np.where(np.isnan(values), study.formulas[name](numbers), values)
        if name in study.gates:
            values = np.where(study.gates[name](numbers) == 1, values, np.nan)
        numbers[name] = values


class Table:
    """``numbers`` is the table as it stands, with NaN where a column does not apply.

    ``drawn`` also has the value that such a cell would take if its condition came to hold, and no
    value that a formula gives. The two share the array of a column that nothing governs.
    """

    def __init__(self, frame: Frame, drawn: Numbers) -> None:
        self.frame, self.drawn, self.numbers = frame, drawn, dict(drawn)
        follow(frame.study, frame.study.governed, drawn, self.numbers)
        self.inputs = np.empty(
            (max((c.stop for c in frame.codings.values()), default=0), frame.rows)
        )
        for name in frame.codings:
            self._write(name, slice(None))

    def put(self, name: Hashable, rows: Ints, values: Floats) -> None:
        study, changed = self.frame.study, [name, *self.frame.downstream[name]]
        self.drawn[name][rows] = values
        if governed := [each for each in changed if each in study.governed]:
            needed = {*governed, *(other for each in governed for other in study.reads(each))}
            local = {each: self.numbers[each][rows] for each in needed}
            follow(study, governed, {each: self.drawn[each][rows] for each in governed}, local)
            for each in governed:
                self.numbers[each][rows] = local[each]
        for each in changed:
            if each in self.frame.codings:
                self._write(each, rows)

    def _write(self, name: Hashable, rows: Ints | slice) -> None:
        frame = self.frame
        coding, numbers = frame.codings[name], frame.fixed.get(name)
        numbers = self.numbers[name] if numbers is None else numbers
        coding.write(self.inputs, rows, numbers[rows], frame.blank(name)[rows])
        coding.write_means(self.inputs, frame.clusters)
