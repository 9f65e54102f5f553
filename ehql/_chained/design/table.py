"""One chain's completed table, and the inputs that follow from it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.design.coding import Coding
from ehql._chained.design.features import Feature, write_features
from ehql._chained.effects.clusters import Clusters
from ehql._table.study import Study
from ehql._table.terms.analysis import AnalysisModel
from ehql._table.terms.design import Term
from ehql.interfaces import Cells

Numbers = dict[Hashable, Floats]
# Stands where a column's name would, for the response of the user's analysis.
OUTCOME = ("\0", "outcome")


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
    features: dict[Feature, Term]

    @property
    def inputs(self) -> int:
        return max((c.stop for c in self.codings.values()), default=0) + len(self.features)

    @cached_property
    def downstream(self) -> dict[Hashable, list[Hashable]]:
        return {name: self.study.downstream(name) for name in self.study.numbers}

    def blank(self, name: Hashable) -> Flags:
        return self.study.open[name] if name not in self.fixed else np.zeros(self.rows, dtype=bool)

    def known(self, name: Hashable) -> Cells:
        """The least and the greatest value of each cell that is observed or censored."""
        if name == OUTCOME and self.study.analysis is not None:
            return self._responses(self.study.analysis)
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

    def _responses(self, analysis: AnalysisModel) -> Cells:
        """Where follow-up ended without the event, its time lies beyond."""
        name, *others = analysis.response_columns
        low = high = analysis.response(self.study.numbers)
        if analysis.time is not None:
            time = analysis.time(self.study.numbers) + 0 * low
            low, high = time, np.where(low == 1, time, np.inf)
        elif name in self.limits and not others:
            cells = self.known(name)
            if analysis.family == "linear":
                # A transformation model is the same on any increasing scale of the column.
                return cells
            # A censored cell has a response if that is the same at both its limits.
            ends = np.nextafter([cells.low, cells.high], [cells.high, cells.low])
            below, above = analysis.response({name: ends})
            return Cells(cells.rows, below, above)[below == above]
        rows = np.flatnonzero(np.isfinite(low))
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
        self.inputs = np.empty((frame.inputs, frame.rows))
        for name in frame.codings:
            self._write(name, slice(None))
        write_features(frame.features, self.inputs, slice(None), self.numbers)

    def put(self, name: Hashable, rows: Ints, values: Floats) -> None:
        self.drawn[name][rows] = values
        local, features = self._following(name, rows, values)
        for each in (name, *self.frame.downstream[name]):
            if each in self.frame.study.governed:
                self.numbers[each][rows] = local[each]
            if each in self.frame.codings:
                self._write(each, rows)
        if features:
            write_features(features, self.inputs, rows, local)

    def trial(self, name: Hashable, rows: Ints, values: Floats) -> Floats:
        """The inputs of these rows if they took each of the ``(trial, row)`` values, in turn."""
        every, frame = np.tile(rows, len(values)), self.frame
        inputs = np.tile(self.inputs[:, rows], len(values))
        local, features = self._following(name, every, values.ravel())
        for each in (name, *frame.downstream[name]):
            if each in frame.codings:
                frame.codings[each].write(
                    inputs, slice(None), local[each], frame.blank(each)[every]
                )
        write_features(features, inputs, slice(None), local)
        return inputs

    def _following(
        self, name: Hashable, rows: Ints, values: Floats
    ) -> tuple[Numbers, dict[Feature, Term]]:
        """These rows' numbers if a column took the values, and the features that would change."""
        study, changed = self.frame.study, [name, *self.frame.downstream[name]]
        features = {
            feature: term
            for feature, term in self.frame.features.items()
            if any(each in changed for each in feature.columns)
        }
        governed = [each for each in changed if each in study.governed]
        needed = {other for each in governed for other in study.reads(each)}
        needed.update(*(feature.columns for feature in features))
        local = {each: self.numbers[each][rows] for each in needed - {*changed}} | {name: values}
        drawn = {each: self.drawn[each][rows] for each in changed[1:]} | {name: values}
        follow(study, governed, drawn, local)
        return local, features

    def _write(self, name: Hashable, rows: Ints | slice) -> None:
        frame = self.frame
        coding, numbers = frame.codings[name], frame.fixed.get(name)
        numbers = self.numbers[name] if numbers is None else numbers
        coding.write(self.inputs, rows, numbers[rows], frame.blank(name)[rows])
        coding.write_means(self.inputs, frame.clusters)
