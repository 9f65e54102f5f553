"""Lays out a sweep: a Gibbs step for each incomplete column, in blocks, and any exchanges."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ehql._base.arrays import Ints
from ehql._chained.design.table import Table
from ehql._chained.planning.analysis import outcome_columns
from ehql._chained.planning.blocks import order_blocks
from ehql._chained.planning.equations import Equations
from ehql._chained.planning.start import Start
from ehql._chained.planning.steps import Planner, Step
from ehql._chained.selection.tilt import Tilt


@dataclass(frozen=True, eq=False)
class Pair:
    """Two inputs of an observed ``derived`` value, which move together in these ``rows``.

    ``without`` is the proposed column's pattern that leaves the other out, if that is used.
    """

    derived: Hashable
    proposed: Step
    solved: Step
    rows: Ints
    without: int | None = None


@dataclass(frozen=True, eq=False)
class Schedule:
    """A block is its columns, and the rows in which their draws are only a proposal.

    The ``early`` pairs are of covariates, and move before the block that is ``last``, which starts
    those of the outcome.
    """

    steps: tuple[Step, ...]
    blocks: list[tuple[list[Hashable], Ints]]
    pairs: list[Pair]
    outcome: Step | None = None
    early: list[Pair] = field(default_factory=list)
    last: int = 0

    @property
    def fitted(self) -> tuple[Step, ...]:
        """All that have regressions."""
        return self.steps if self.outcome is None else (*self.steps, self.outcome)


def make_schedule(start: Start, equations: Equations, tilts: Mapping[Hashable, Tilt]) -> Schedule:
    if not start.ranges:
        return Schedule((), [], [])
    frame, constraints = start.table.frame, start.constraints
    planner = Planner(start.table, equations, constraints, tilts)
    holes = {name: frame.study.open[name] for name in start.ranges}
    apart = {name for name in holes if name in frame.clusters.constant or name not in frame.codings}
    # Drawn without its partner, a column could not tell what a gate or a tilt asks of the two.
    asking = {*frame.study.gates, *tilts}
    apart |= {name for name in holes if asking.intersection(frame.downstream[name])}
    # A column that was drawn without a censored one would lose what its limits say.
    apart |= frame.limits.keys()
    # A block counts on each column's regression having all the others.
    linked = {name for name in holes if equations.model.columns[name].linked}
    outcome = outcome_columns(frame.study) if linked else set()
    apart |= {*linked, *outcome, *frame.study.predictors}
    apart.update(*(feature.columns for feature in frame.features))
    ordered = order_blocks(holes, equations.relations, frame.study, tilts, constraints, apart)
    # A covariate is drawn without a missing response, which must follow before others read it.
    ranks = dict.fromkeys(linked, 1) | dict.fromkeys(outcome, 2)

    def rank(block: list[Hashable]) -> int:
        return max(ranks.get(other, 0) for name in block for other in frame.study.upstream(name))

    ordered.sort(key=rank)
    steps, blocks = list[Step](), list[tuple[list[Hashable], Ints]]()
    for block in ordered:
        shared = np.sum([holes[name] for name in block], axis=0) > 1
        # No proposal would meet an observed total, so there the columns are drawn one at a time.
        ruled = [constraints[name] for name in block if name in constraints]
        singly = np.any([shared & False, *(each.binding for each in ruled)], axis=0)
        proposed = shared & ~singly & bool(ruled)
        steps += [planner.step(n, block[k + 1 :], proposed, singly) for k, n in enumerate(block)]
        blocks.append((block, np.flatnonzero(proposed)))
    pairs = list(_pairs(steps, start.table))
    early = [pair for pair in pairs if pair.solved.name in linked]
    last = sum(rank(block) < 2 for block in ordered)
    return Schedule(tuple(steps), blocks, pairs, planner.outcome() if linked else None, early, last)


def _pairs(steps: list[Step], table: Table) -> Iterator[Pair]:
    study = table.frame.study
    for name, formula in study.formulas.items():
        inputs = [s for s in steps if s.constraints and name in s.constraints.downstream]
        for a, b in combinations(inputs if formula.levels is None else (), 2):
            both = formula.binding & study.open[a.name] & study.open[b.name]
            for step in (a, b):
                if step.name in study.limits:
                    both = both & np.isinf(study.limits[step.name]).all(axis=0)
            if len(rows := np.flatnonzero(both)):
                yield from _moves(name, a, b, rows, table)


def _moves(derived: Hashable, a: Step, b: Step, rows: Ints, table: Table) -> Iterator[Pair]:
    """The input with more room is the one solved for, since it can absorb the other's move.

    A solution seldom lands on a point mass, such as a heap of zeros. With those, both take turns.
    """
    room = {step.name: _room(step, derived, table, rows) for step in (a, b)}
    a, b = sorted((a, b), key=lambda step: room[step.name])
    massed = b.column.transform is not None and not np.isnan(b.column.transform.atoms).all()
    for proposed, solved, due in ((a, b, True), (b, a, massed)):
        if room[solved.name] > 0:
            if due:
                yield Pair(derived, proposed, solved, rows)
            for k, pattern in enumerate(proposed.patterns):
                if pattern.left_out == {solved.name}:
                    yield Pair(derived, proposed, solved, rows, k)


def _room(step: Step, derived: Hashable, table: Table, rows: Ints) -> float:
    """How much the derived value moves with a standard deviation of this input."""
    transform, span = step.column.transform, float(np.ptp(step.column.numbers))
    if transform is None or table.frame.study.codecs[step.name].levels is not None or not span:
        return 0.0
    assert step.constraints is not None
    slope = step.constraints.gap(derived, table, rows, table.drawn[step.name][rows], span)[1]
    return float(np.nan_to_num(np.abs(slope)).mean() * transform.observed.std())
