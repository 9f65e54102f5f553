"""Lays out one column's Gibbs step: its missingness patterns, and the cells of each."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.constraints.constraints import Constraints
from ehql._chained.design.extrapolation import Beyond, find_beyond
from ehql._chained.design.table import OUTCOME, Frame, Table
from ehql._chained.effects.clusters import Copies
from ehql._chained.planning.analysis import partly_known
from ehql._chained.planning.equations import Equations
from ehql._chained.planning.predictors import owner
from ehql._chained.regression.conditional import cells_of
from ehql._chained.regression.newton import Equation
from ehql._chained.selection.tilt import Tilt
from ehql._chained.spec import ColumnModel, LeftOut

# The columns that a gate opens are left out in at most so many separate sets.
MOST_SETS = 3


@dataclass(frozen=True, eq=False)
class Batch:
    """Missing cells that are drawn together. Censored ones have ``(2, cell)`` limits.

    ``proposed`` ones are drawn without regard to the rules, which their block then applies.
    """

    rows: Ints
    limits: Floats | None
    tilted: bool
    proposed: bool


@dataclass(frozen=True, eq=False)
class Pattern:
    """The regressions that leave out the later columns of a block that these cells lack too.

    ``beyond`` has, for each of them, the predictors that these cells take out of its range.
    """

    left_out: LeftOut
    equations: tuple[Equation, ...]
    batches: tuple[Batch, ...]
    beyond: tuple[tuple[Beyond, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class Step:
    """What the chains share of a column's Gibbs step.

    ``tilts`` are its own, or those of derived columns that depend on it. It ``solves`` some.
    A covariate of the analysis has the ``(2, row)`` ends of the ``responses``, among their knots.
    """

    column: ColumnModel
    patterns: tuple[Pattern, ...]
    constraints: Constraints | None = None
    tilts: tuple[Tilt, ...] = ()
    solves: tuple[Tilt, ...] = ()
    copies: Copies | None = None
    responses: Floats | None = None

    @property
    def name(self) -> Hashable:
        return self.column.name


@dataclass(frozen=True, eq=False)
class Planner:
    """``table`` has the rows that are drawn, which need not be those of the ``equations``."""

    table: Table
    equations: Equations
    constraints: Mapping[Hashable, Constraints]
    tilts: Mapping[Hashable, Tilt]

    @property
    def frame(self) -> Frame:
        return self.table.frame

    def outcome(self) -> Step:
        """It has a regression, and draws no cell."""
        none: LeftOut = frozenset()
        pattern = Pattern(none, self.equations.of(OUTCOME, none), ())
        return Step(self.equations.model.column(OUTCOME), (pattern,))

    @cached_property
    def responses(self) -> Floats:
        frame, transform = self.frame, self.equations.model.column(OUTCOME).transform
        known = frame.clusters.fitted(owner(OUTCOME, frame.study), frame.known(OUTCOME))
        cells, ends = cells_of(known, transform), np.tile([[-np.inf], [np.inf]], frame.rows)
        if self.equations.of(OUTCOME, frozenset()):
            ends[:, cells.rows] = cells.low, cells.high
        return ends

    def step(
        self, name: Hashable, later: Sequence[Hashable], proposed: Flags, singly: Flags
    ) -> Step:
        """``later`` follow this column in its block, which is only ``proposed`` in some rows.

        In the rows that are drawn ``singly``, the later columns predict as any other does.
        """
        study, constraints = self.frame.study, self.constraints.get(name)
        holes: Ints = np.flatnonzero(study.open[name])
        copies = None
        # A cluster's one draw could break what is declared of its other rows.
        if constraints is None:
            holes, copies = self.frame.clusters.drawn(name, holes)
        sets = [[other] for other in later] + self._opened(name)
        lacking, unused = np.zeros(len(holes), dtype=np.int64), []
        for k, names in enumerate(sets):
            blank = np.all([np.isnan(study.numbers[other][holes]) for other in names], axis=0)
            if k < len(later) and (blank & singly[holes]).any():
                # No cell is drawn from this one, but an exchange proposes from it.
                unused.append(1 << k)
                blank &= ~singly[holes]
            lacking += blank.astype(np.int64) << k
        column = self.equations.model.columns[name]
        if column.linked:
            # Such a row has no likelihood, so the outcome's columns predict there as any do.
            lacking += partly_known(self.frame)[holes].astype(np.int64) << len(sets)
            sets.append([OUTCOME])
        formulas = [n for n in self.frame.downstream[name] if n in study.formulas and constraints]
        tilts = tuple(self.tilts[n] for n in (name, *formulas) if n in self.tilts)
        patterns = []
        for code in sorted(sorted({*np.unique(lacking).tolist(), *unused}), key=int.bit_count):
            left_out = frozenset(n for k, names in enumerate(sets) if code >> k & 1 for n in names)
            rows, equations = holes[lacking == code], self.equations.of(name, left_out)
            beyond = tuple(
                tuple(
                    find_beyond(
                        e.specification, self.equations.table, e.cells.rows, self.table, rows
                    )
                )
                for e in equations
            )
            batches = tuple(self._batches(name, rows, bool(tilts), proposed))
            patterns.append(Pattern(left_out, equations, batches, beyond))
        solves = tuple(tilt for tilt in tilts if self._solver(tilt.codec.name) == name)
        responses = self.responses if column.linked else None
        return Step(column, tuple(patterns), constraints, tilts, solves, copies, responses)

    def _opened(self, name: Hashable) -> list[list[Hashable]]:
        """A gate that was predicted from the imputed answers behind it would never move."""
        study, sets = self.frame.study, dict[str, list[Hashable]]()
        for other in self.frame.downstream[name]:
            if other in study.gates:
                sets.setdefault(study.gates[other].text, []).append(other)
        found = list(sets.values())
        rest = [other for names in found[MOST_SETS - 1 :] for other in names]
        return found[: MOST_SETS - 1] + [rest] * bool(rest)

    def _batches(
        self, name: Hashable, rows: Ints, tilted: bool, proposed: Flags
    ) -> Iterator[Batch]:
        """Selection does not explain a censored cell, nor one that an observed total fixes."""
        limits, constraints = self.frame.limits.get(name), self.constraints.get(name)
        none: Flags = np.zeros(len(rows), dtype=bool)
        censored = none if limits is None else np.isfinite(limits[:, rows]).any(axis=0)
        bound = constraints.binding[rows] & ~censored if constraints and tilted else none
        kinds = 4 * censored + 2 * bound + proposed[rows]
        for kind in np.unique(kinds).tolist():
            own = rows[kinds == kind]
            ends = limits[:, own] if kind & 4 and limits is not None else None
            yield Batch(own, ends, tilted and kind < 2, bool(kind & 1))

    def _solver(self, name: Hashable) -> Hashable:
        """A derived column's tilt is solved at the input that is missing with it the most."""
        study = self.frame.study
        if name not in study.formulas:
            return name
        inputs = [other for other in self.constraints if name in self.frame.downstream[other]]
        return max(inputs, key=lambda other: np.count_nonzero(study.open[other] & study.open[name]))
