"""What the study's structure asks of one column's missing values."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.design.table import Numbers, Table, follow
from ehql._table.study import Rule, Study


@dataclass(frozen=True, eq=False)
class Skip:
    """The columns that apply under one condition, in the rows where that is undecided.

    Where all are ``blank``, either it fails or they went unanswered. Others have ``answered``.
    """

    columns: tuple[Hashable, ...]
    blank: Flags
    answered: int


def find_skips(study: Study) -> list[Skip]:
    by_text: dict[str, list[Hashable]] = {}
    for name, gate in study.gates.items():
        by_text.setdefault(gate.text, []).append(name)
    skips = []
    for names in by_text.values():
        undecided = study.undecided(study.gates[names[0]])
        answered = np.logical_or.reduce([study.settled[name] for name in names])
        if undecided.any():
            skips.append(Skip(tuple(names), undecided & ~answered, int(answered.sum())))
    return skips


def draw_blank_rates(
    skips: list[Skip], table: Table, rng: np.random.Generator
) -> dict[Skip, float]:
    """The log chance of no answer where the question applies but its gate is missing.

    It is measured among such rows alone: a survey may never ask them, or ask them like any other.
    """
    rates = {}
    for skip in skips:
        unanswered = np.count_nonzero(~np.isnan(table.numbers[skip.columns[0]][skip.blank]))
        rates[skip] = float(np.log(rng.beta(unanswered + 1, skip.answered + 1)))
    return rates


@dataclass(frozen=True, eq=False)
class Constraints:
    """``downstream`` are the governed columns that depend on this one, and ``bounds`` theirs.

    ``loose`` has the rows in which a formula can hold only to within its inputs' rounding.
    """

    study: Study
    name: Hashable
    downstream: list[Hashable]
    bounds: Mapping[Hashable, tuple[float, float]]
    skips: list[Skip]
    loose: Mapping[Hashable, Flags]

    @cached_property
    def rules(self) -> list[Rule]:
        changed = {self.name, *self.downstream}
        return [rule for rule in self.study.rules if changed.intersection(rule.condition.columns)]

    @cached_property
    def rows(self) -> Flags:
        """Those in which anything is asked."""
        study = self.study
        parts = [rule.rows for rule in self.rules] + [skip.blank for skip in self.skips]
        parts += [study.settled[name] for name in self.downstream if name in study.gates]
        parts += [study.open[name] for name in self.downstream if name in study.formulas]
        return np.logical_or.reduce([*parts, self.binding]) & study.open[self.name]

    @cached_property
    def binding(self) -> Flags:
        """The rows in which an observed derived value depends on this column."""
        formulas = [self.study.formulas[n] for n in self.downstream if n in self.study.formulas]
        none = np.zeros_like(self.study.open[self.name])
        return np.logical_or.reduce([none, *(f.binding for f in formulas if f.levels is None)])

    @cached_property
    def _read(self) -> set[Hashable]:
        names = {other for name in self.downstream for other in self.study.reads(name)}
        return names.union(*(rule.condition.columns for rule in self.rules)) - {self.name}

    def trial(self, table: Table, rows: Ints, values: Floats) -> Numbers:
        """These rows' numbers if the column took the values, whether or not it applies there."""
        local = {name: table.numbers[name][rows] for name in self._read} | {self.name: values}
        drawn = {name: table.drawn[name][rows] for name in self.downstream}
        follow(self.study, self.downstream, drawn, local)
        return local

    def excess(self, local: Numbers, rows: Ints) -> Floats:
        """How far a `trial` is from meeting all that is asked. It is exactly 0 where it does."""
        study, total = self.study, np.zeros(local[self.name].shape)
        for rule in self.rules:
            total += np.where(rule.rows[rows], np.fmax(rule.condition.excess(local), 0), 0)
        for name in self.downstream:
            if name in study.gates and (settled := study.settled[name][rows]).any():
                total += np.where(settled, _or_one(study.gates[name].excess(local)), 0)
            if name in study.formulas:
                total += self._formula_excess(name, local, rows)
        return total

    def current_excess(self, table: Table, rows: Ints) -> Floats:
        return self.excess(self.trial(table, rows, table.drawn[self.name][rows]), rows)

    def gap(
        self, derived: Hashable, table: Table, rows: Ints, values: Floats, span: float
    ) -> tuple[Floats, Floats]:
        """By how much a formula would miss its observed value, and the slope of that."""
        local = self.trial(table, rows, values + np.array([[0], [small := 1e-6 * span]]))
        gaps = self.study.formulas[derived].gap(local, self.study.numbers[derived][rows])
        gaps = np.broadcast_to(gaps, (2, len(rows)))
        return gaps[0], (gaps[1] - gaps[0]) / small

    def _formula_excess(self, name: Hashable, local: Numbers, rows: Ints) -> Floats:
        formula, (low, high) = self.study.formulas[name], self.bounds[name]
        given = ~np.isnan(sum(local[other] for other in formula.expression.columns))
        if name in self.study.gates:
            given = given & (self.study.gates[name](local) == 1)
        outside = _or_one(np.maximum(np.maximum(low - local[name], local[name] - high), 0))
        total = np.where(given & self.study.open[name][rows], outside, 0)
        if (binding := formula.binding[rows]).any():
            observed, loose = self.study.numbers[name][rows], self.loose[name][rows]
            gaps = formula.excess(local, observed)
            if loose.any():
                gaps = np.where(loose, formula.excess(local, observed, loosely=True), gaps)
            total = total + np.where(binding, _or_one(gaps), 0)
        return total

    def log_weight(self, local: Numbers, rows: Ints, rates: Mapping[Skip, float]) -> Floats:
        """Of a `trial`: minus infinity where it is not allowed, and else the evidence of blanks."""
        logs = np.where(self.excess(local, rows) > 0, -np.inf, 0.0)
        for skip in self.skips:
            logs = logs + rates[skip] * (skip.blank[rows] & ~np.isnan(local[skip.columns[0]]))
        return logs


def _or_one(excess: Floats) -> Floats:
    return np.where(np.isnan(excess), 1.0, excess)
