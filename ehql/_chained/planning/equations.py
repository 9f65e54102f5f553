"""Sets a column's regressions on the table that they are fitted to."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.design.relations import Relations, relate
from ehql._chained.design.table import OUTCOME, Table
from ehql._chained.design.terms import Specification, choose_terms
from ehql._chained.planning.analysis import fitted_responses, follows_a_tilt
from ehql._chained.planning.predictors import candidates_of, owner
from ehql._chained.regression.conditional import cells_of
from ehql._chained.regression.newton import Equation
from ehql._chained.spec import ColumnModel, LeftOut, TableModel
from ehql._chained.transform.transformation import Transformation
from ehql._table.structure import Structure
from ehql.interfaces import Cells

# A regression's cells, its ``α`` where nothing predicts, its empty intervals, and its size.
_Response = tuple[Cells, Floats, Ints, int]


@dataclass(frozen=True, eq=False)
class Equations:
    """``table`` has any valid values in its missing cells. Only what ``model`` lacks is chosen."""

    model: TableModel
    table: Table
    structure: Structure
    rng: np.random.Generator
    made: dict[tuple[Hashable, LeftOut], tuple[Equation, ...]] = field(default_factory=dict)

    @cached_property
    def relations(self) -> Relations:
        frame = self.table.frame
        blank = {name: frame.blank(name) for name in frame.codings}
        return self.model.relations or relate(
            list(frame.codings.values()), self.table.inputs, blank, self.rng
        )

    def of(self, name: Hashable, left_out: LeftOut) -> tuple[Equation, ...]:
        if (name, left_out) not in self.made:
            self.made[name, left_out] = self._make(name, left_out)
        return self.made[name, left_out]

    def _make(self, name: Hashable, left_out: LeftOut) -> tuple[Equation, ...]:
        column, frame = self.model.column(name), self.table.frame
        place, transform = owner(name, frame.study), column.transform
        known = fitted_responses(self.model, frame) if name == OUTCOME else frame.known(name)
        known = frame.clusters.fitted(place, known)
        if transform is None:
            responses = [_nested(known, level) for level in range(int(known.low.max()))]
        else:
            responses = [_ordered(known, transform)] if transform.knots else []
        chosen = column.regressions.get(left_out)
        if chosen is None:
            chosen = self._choose(name, left_out, known.rows, responses)
        equations, censored = [], bool((known.low < known.high).any())
        imputed = known.rows[:0] if OUTCOME in left_out else self._imputed(column, known)
        link = column.kind if name == OUTCOME else None
        for own, (cells, start, empty, _) in zip(chosen, responses, strict=True):
            moving, remeasured = self._movement(place, own, np.r_[cells.rows, imputed])
            about = (
                column.discrete,
                censored,
                remeasured or name == OUTCOME or bool(len(imputed)),
                imputed,
                link,
            )
            equations.append(Equation(own, cells, moving[: len(cells)], start, empty, *about))
        return tuple(equations)

    def _imputed(self, column: ColumnModel, known: Cells) -> Ints:
        """The rows whose imputed values a regression is fitted to, beside the known ones.

        Where the outcome does not predict a column, its observed rows are no fair sample if the
        outcome decided which they are. A tilt is relative to the observed rows, and keeps to them.
        """
        frame = self.table.frame
        if not column.linked or follows_a_tilt(column.name, self.model, frame):
            return known.rows[:0]
        holes = frame.clusters.drawn(column.name, np.flatnonzero(frame.blank(column.name)))[0]
        return np.setdiff1d(holes, known.rows)

    def _choose(
        self, name: Hashable, left_out: LeftOut, rows: Ints, responses: list[_Response]
    ) -> tuple[Specification, ...]:
        frame, discrete = self.table.frame, self.model.column(name).discrete
        candidates = candidates_of(name, rows, left_out, self.model, frame, self.structure)
        timed = name == OUTCOME and self.model.column(name).kind == "cox"
        name = owner(name, frame.study)
        return tuple(
            choose_terms(
                name,
                candidates,
                self.relations,
                self.table.inputs,
                cells.rows,
                min(size, max(int(np.isfinite(cells.high).sum()), 1)) if timed else size,
                discrete,
                frame.clusters.intercepts(name),
                discrete or timed or frame.clusters.small(name, cells.rows),
            )
            for cells, _, _, size in responses
        )

    def _movement(self, name: Hashable, chosen: Specification, rows: Ints) -> tuple[Flags, bool]:
        """Which of these rows have a predictor that moves, and whether whole clusters' do."""
        frame, read = self.table.frame, set(chosen.inputs)
        moving, whole = np.zeros(len(rows), dtype=bool), False
        for other, coding in frame.codings.items():
            value = not read.isdisjoint(range(coding.first, coding.flags.start))
            means = not read.isdisjoint(range(coding.flags.stop, coding.stop))
            if value or (coding.gated and coding.flags[0] in read):
                moving |= frame.blank(other)[rows]
            if value or means:
                own, most = frame.clusters.movement(other, frame.blank(other), rows)
                moving, whole = moving | (own & means), whole or most
        for feature in frame.features:
            for other in feature.columns if feature.row in read else ():
                moving |= frame.blank(other)[rows]
                whole = whole or frame.clusters.movement(other, frame.blank(other), rows)[1]
        whole = whole or (frame.clusters.small(name, rows) and bool(moving.any()))
        return moving, whole and frame.clusters.intercepts(name) > 0


def _nested(known: Cells, level: int) -> _Response:
    cells = cells_of(known, None, level)
    here = cells.high == 0
    share = (here.sum() + 0.5) / (len(here) + 1)
    size = max(int(min(here.sum(), (~here).sum())), 1)
    return cells, np.array([ndtri(share)]), np.empty(0, dtype=np.intp), size


def _ordered(known: Cells, transform: Transformation) -> _Response:
    cells, first, last = cells_of(known, transform), transform.first, transform.last
    empty = np.flatnonzero(transform.counts[first:last] == 0)
    commonest = transform.counts[~np.isnan(transform.atoms)].max(initial=0)
    return cells, transform.scores[first : last + 1], empty, max(len(cells) - int(commonest), 1)
