"""Decides what predicts each column, in which of its missing cells."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.constraints.constraints import Constraints
from ehql._chained.design.table import Frame
from ehql._chained.design.terms import Predictor
from ehql._chained.planning.columns import Modelled
from ehql._chained.planning.equations import Setting
from ehql._chained.regression.newton import Equation
from ehql._chained.sampling.gibbs import Batch, Pattern, Step
from ehql._table.structure import Structure
from ehql._table.study import Study
from ehql.interfaces import Cells

# The columns that a gate opens are left out in at most so many separate sets.
MOST_SETS = 3
# A flag of censoring has at most so many levels.
FEW_LEVELS = 20
# A column that restates another may fail to in this share of the rows.
STRAYS = 0.02


def known_cells(study: Study, name: Hashable, limits: Floats | None) -> Cells:
    """The least and the greatest value of each cell that is observed or censored."""
    low = high = study.numbers[name]
    if limits is not None:
        # A blank cell is censored only where the column is known to apply.
        censored = np.isfinite(limits).any(axis=0)
        if gate := study.gates.get(name):
            applies = gate(study.numbers) == 1
            # Elsewhere only the uncensored cells would count, which are no fair sample.
            low, censored = np.where(applies, low, np.nan), censored & applies
        low, high = np.where(censored, limits, low)
    rows = np.flatnonzero(~np.isnan(low))
    return Cells(rows, low[rows], high[rows])


@dataclass(frozen=True, eq=False)
class Regressors:
    """Sets up regressions on the table that they are fitted to."""

    frame: Frame
    setting: Setting
    columns: Mapping[Hashable, Modelled]
    by_cluster: Collection[Hashable]
    structure: Structure
    made: dict[tuple[Hashable, frozenset], tuple[Equation, ...]] = field(default_factory=dict)

    def equations(self, name: Hashable, left_out: frozenset[Hashable]) -> tuple[Equation, ...]:
        if (name, left_out) not in self.made:
            column, clusters = self.columns[name], self.frame.study.design.clusters
            known, clustered = known_cells(self.frame.study, name, column.limits), False
            if clusters is not None and not (clustered := name not in self.by_cluster):
                known = known[np.isin(known.rows, np.unique(clusters, return_index=True)[1])]
            predictors = self._predictors(name, known.rows, left_out)
            found = self.setting.equations(name, column.transform, known, predictors, clustered)
            self.made[name, left_out] = found
        return self.made[name, left_out]

    def _predictors(
        self, name: Hashable, rows: Ints, left_out: frozenset[Hashable]
    ) -> list[Predictor]:
        study, downstream = self.frame.study, self.frame.downstream[name]
        barred = {
            name,
            *(other for other in downstream if other in study.formulas),
            *self._leaks(name),
            *self._flags(name),
        }
        barred |= left_out.intersection(downstream)
        barred |= {
            n for other in left_out for n in self.frame.downstream[other] if n in study.formulas
        }
        found = []
        for other, coding in self.frame.codings.items():
            if other in barred or (
                self.frame.blank(other)[rows].all()
                and other not in study.limits
                and not coding.tilted
            ):
                continue
            kept = other not in left_out
            if name in self.by_cluster and other not in self.by_cluster:
                found.append(Predictor(coding, value=False, flags=False))
            else:
                found.append(Predictor(coding, kept, kept or not coding.gated, means=kept))
        return found

    def _flags(self, name: Hashable) -> list[Hashable]:
        """Columns that only say which cells are censored, such as an event or a comment code."""
        column, found = self.columns[name], []
        if column.limits is None:
            return []
        censored = np.isfinite(column.limits[0]) | np.isfinite(column.limits[1])
        known = censored | ~np.isnan(column.typed.numbers)
        for other, each in self.columns.items():
            rows = known & ~np.isnan(each.typed.numbers)
            levels, codes = np.unique(each.typed.numbers[rows], return_inverse=True)
            if other != name and 1 < len(levels) <= FEW_LEVELS:
                inside = np.bincount(codes, censored[rows].astype(float))
                counts = np.array([inside, np.bincount(codes) - inside])
                if counts.min(axis=0).sum() < STRAYS * counts.sum(axis=1).min():
                    found.append(other)
        return found

    def _leaks(self, name: Hashable) -> Iterator[Hashable]:
        """Limits that were made from the value, such as its bracket or the time of follow-up."""
        values = self.columns[name].typed.numbers
        for side in self.structure.censored.get(name, ()):
            if isinstance(side, str | tuple) and side in self.columns:
                limits = self.columns[side].typed.numbers
                both = np.flatnonzero(~np.isnan(values + limits))
                falls = np.diff(limits[both[np.argsort(values[both], stable=True)]]) < 0
                if falls.sum() <= STRAYS * len(both) or np.mean(limits[both] == values[both]) > 0.5:
                    yield side


@dataclass(frozen=True, eq=False)
class Planner:
    """Sets up each column's turn on the table whose cells are drawn."""

    frame: Frame
    regressors: Regressors
    columns: Mapping[Hashable, Modelled]
    constraints: Mapping[Hashable, Constraints]
    by_cluster: Collection[Hashable]

    def step(
        self, name: Hashable, later: Sequence[Hashable], proposed: Flags, singly: Flags
    ) -> Step:
        """``later`` follow this column in its block, which is only ``proposed`` in some rows.

        In the rows that are drawn ``singly``, the later columns predict as any other does.
        """
        study, column = self.frame.study, self.columns[name]
        holes, sources = np.flatnonzero(study.open[name]), None
        if name in self.by_cluster and (clusters := study.design.clusters) is not None:
            _, firsts, places = np.unique(clusters[holes], return_index=True, return_inverse=True)
            holes, sources = np.sort(holes[firsts]), (holes, holes[firsts][places])
        sets = [[other] for other in later] + self._opened(name)
        lacking, unused = np.zeros(len(holes), dtype=np.int64), []
        for k, names in enumerate(sets):
            blank = np.all([np.isnan(study.numbers[other][holes]) for other in names], axis=0)
            if k < len(later) and (blank & singly[holes]).any():
                # No cell is drawn from this one, but an exchange proposes from it.
                unused.append(1 << k)
                blank &= ~singly[holes]
            lacking += blank.astype(np.int64) << k
        formulas = [n for n in self.frame.downstream[name] if n in study.formulas]
        tilted = [name, *formulas] if name in self.constraints else [name]
        tilts = [tilt for n in tilted if (tilt := self.columns[n].tilt) is not None]
        patterns = []
        codes = sorted({*np.unique(lacking).tolist(), *unused})
        for code in sorted(codes, key=int.bit_count):
            left_out = frozenset(n for k, names in enumerate(sets) if code >> k & 1 for n in names)
            batches = self._batches(column, holes[lacking == code], bool(tilts), proposed)
            patterns.append(Pattern(left_out, self.regressors.equations(name, left_out), batches))
        return Step(
            name=name,
            transform=column.transform,
            numbers=column.numbers,
            numeric=column.typed.codec.levels is None,
            patterns=tuple(patterns),
            constraints=self.constraints.get(name),
            tilts=tuple(tilts),
            solves=tuple(tilt for tilt in tilts if self._solver(tilt.codec.name) == name),
            sources=sources,
        )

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
        self, column: Modelled, rows: Ints, tilted: bool, proposed: Flags
    ) -> tuple[Batch, ...]:
        """Selection does not explain a censored cell, nor one that an observed total fixes."""
        none: Flags = np.zeros(len(rows), dtype=bool)
        censored = (
            none if column.limits is None else np.isfinite(column.limits[:, rows]).any(axis=0)
        )
        constraints = self.constraints.get(column.name)
        bound = constraints.binding[rows] & ~censored if constraints and tilted else none
        batches, kinds = [], 4 * censored + 2 * bound + proposed[rows]
        for kind in np.unique(kinds).tolist():
            own = rows[kinds == kind]
            limits = column.limits[:, own] if kind & 4 and column.limits is not None else None
            batches.append(Batch(own, limits, tilted and kind < 2, bool(kind & 1)))
        return tuple(batches)

    def _solver(self, name: Hashable) -> Hashable:
        """A derived column's tilt is solved at the input that is missing with it the most."""
        study = self.frame.study
        if name not in study.formulas:
            return name
        inputs = [other for other in self.constraints if name in self.frame.downstream[other]]
        return max(inputs, key=lambda other: np.count_nonzero(study.open[other] & study.open[name]))
