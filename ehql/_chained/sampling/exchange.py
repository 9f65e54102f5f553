"""Moves two missing inputs together, where an observed derived value ties them.

One, ``a``, is proposed from its own regression, and the other, ``b``, is solved for. With ``f`` the
formula, the Metropolis-Hastings ratio needs only the two regressions:

    p(b' | a') / p(b | a')  ·  p(a | b') / p(a | b)  ·  |∂f/∂b| / |∂f/∂b'|

Two inputs that nearly determine each other would only creep by that move. There ``a`` is also
proposed from its regression without ``b``, and the ratio is

    p(b' | a') / p(b | a)  ·  |∂f/∂b| / |∂f/∂b'|

The last factor belongs to densities. It is left out where ``b`` takes only separate values, such as
whole numbers, and the formula must hold exactly.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._chained.constraints.constraints import Constraints
from ehql._chained.design.table import Table
from ehql._chained.regression.predictive import OrderedPredictive
from ehql._chained.sampling.gibbs import GibbsStep, Step, Sweep
from ehql._table.rounding import rounded

NEWTON_STEPS = 40
# A sweep makes at most so many moves in all, and so many of each pair.
MOST_MOVES, MOVES_A_PAIR = 8, 3


@dataclass(frozen=True, eq=False)
class Pair:
    """``without`` is the proposed column's variant that leaves the other out, if that is used."""

    derived: Hashable
    proposed: Step
    solved: Step
    rows: Ints
    without: int | None = None


def find_pairs(steps: Mapping[Hashable, Step], table: Table) -> list[Pair]:
    study, pairs = table.frame.study, list[Pair]()
    for name, formula in study.formulas.items():
        inputs = [
            step
            for step in steps.values()
            if step.constraints and name in step.constraints.downstream and step.sources is None
        ]
        for a, b in combinations(inputs if formula.levels is None else (), 2):
            both = formula.binding & study.open[a.name] & study.open[b.name]
            for step in (a, b):
                if step.name in study.limits:
                    both = both & np.isinf(study.limits[step.name]).all(axis=0)
            if len(rows := np.flatnonzero(both)):
                pairs += _moves(name, a, b, rows, table)
    return pairs


def _moves(derived: Hashable, a: Step, b: Step, rows: Ints, table: Table) -> Iterator[Pair]:
    """The input with more room is the one solved for, since it can absorb the other's move.

    A solution seldom lands on a point mass, such as a heap of zeros. With those, both take turns.
    """
    room = {step.name: _room(step, derived, table, rows) for step in (a, b)}
    a, b = sorted((a, b), key=lambda step: room[step.name])
    massed = b.transform is not None and not np.isnan(b.transform.atoms).all()
    for proposed, solved, due in ((a, b, True), (b, a, massed)):
        if room[solved.name] > 0:
            if due:
                yield Pair(derived, proposed, solved, rows)
            for k, pattern in enumerate(proposed.patterns):
                if pattern.left_out == {solved.name}:
                    yield Pair(derived, proposed, solved, rows, k)


def exchange(pairs: list[Pair], samplers: Mapping[Hashable, GibbsStep], sweep: Sweep) -> None:
    for k in np.tile(sweep.rng.permutation(len(pairs)), MOVES_A_PAIR)[:MOST_MOVES]:
        _move(pairs[k], samplers[pairs[k].proposed.name], samplers[pairs[k].solved.name], sweep)


def _move(pair: Pair, first: GibbsStep, second: GibbsStep, sweep: Sweep) -> None:
    table, likelihood, rows = sweep.table, sweep.likelihood, pair.rows
    a, b = (table.drawn[step.name][rows] for step in (pair.proposed, pair.solved))
    slope = _gap_and_slope(pair.solved, pair.derived, table, rows, b)[1]
    before = first.models[pair.without or 0].predictive(likelihood, rows)
    given_old = None if pair.without is None else second.predictive(likelihood, rows)
    table.put(pair.proposed.name, rows, new_a := before.draw(sweep.rng))
    new_b, new_slope = _solve(pair, table, b)
    given_a = second.predictive(likelihood, rows)
    assert isinstance(given_a, OrderedPredictive)
    table.put(pair.solved.name, rows, new_b)
    separate = given_a.transform.whole or given_a.transform.discrete
    dense = _constraints(pair.solved).loose[pair.derived][rows] | (not separate)
    with np.errstate(all="ignore"):
        ratio = given_a.log_density(new_b) - (given_old or given_a).log_density(b)
        if given_old is None:
            ratio += first.predictive(likelihood, rows).log_density(a) - before.log_density(a)
        ratio += np.where(dense, np.log(np.abs(slope / new_slope)), 0)
    taken = ratio > -sweep.rng.standard_exponential(len(rows))
    for step in (pair.proposed, pair.solved):
        taken &= _constraints(step).current_excess(table, rows) == 0
    table.put(pair.proposed.name, rows, np.where(taken, new_a, a))
    table.put(pair.solved.name, rows, np.where(taken, new_b, b))


def _solve(pair: Pair, table: Table, start: Floats) -> tuple[Floats, Floats]:
    """By Newton's method, and rounded as the column is where the formula still holds then.

    A step that overshoots is halved. Otherwise a divisor could be found from below and not from
    above, and the chain would drift upward.
    """
    step, rows, values = pair.solved, pair.rows, start
    assert step.transform is not None
    gap, slope = _gap_and_slope(step, pair.derived, table, rows, values)
    reach = np.ones(len(rows))
    for _ in range(NEWTON_STEPS):
        with np.errstate(all="ignore"):
            change = np.nan_to_num(reach * gap / slope, posinf=0, neginf=0)
        tried = (values - change).clip(step.transform.low, step.transform.high)
        if np.allclose(tried, values, rtol=1e-14, atol=1e-15 * np.ptp(step.numbers)):
            break
        new_gap, new_slope = _gap_and_slope(step, pair.derived, table, rows, tried)
        nearer = np.abs(new_gap) < np.abs(gap)
        values, gap, slope = np.where(nearer, [tried, new_gap, new_slope], [values, gap, slope])
        reach = np.where(nearer, 1, reach / 2)
    if step.transform.decimals is not None:
        neat = rounded(values, step.transform.decimals)
        holds = step.transform.decimals == 0 or _excess(step, table, rows, neat) == 0
        values = np.where(holds, neat, values)
    return values, slope


def _constraints(step: Step) -> Constraints:
    assert step.constraints is not None
    return step.constraints


def _excess(step: Step, table: Table, rows: Ints, values: Floats) -> Floats:
    return _constraints(step).excess(_constraints(step).trial(table, rows, values), rows)


def _gap_and_slope(
    step: Step, derived: Hashable, table: Table, rows: Ints, values: Floats
) -> tuple[Floats, Floats]:
    study, small = table.frame.study, 1e-6 * np.ptp(step.numbers)
    local = _constraints(step).trial(table, rows, values + np.array([[0], [small]]))
    gaps = np.broadcast_to(
        study.formulas[derived].gap(local, study.numbers[derived][rows]), (2, len(rows))
    )
    return gaps[0], (gaps[1] - gaps[0]) / small


def _room(step: Step, derived: Hashable, table: Table, rows: Ints) -> float:
    """How much the derived value moves with a standard deviation of this input."""
    if step.transform is None or not step.numeric or not np.ptp(step.numbers):
        return 0.0
    slope = _gap_and_slope(step, derived, table, rows, table.drawn[step.name][rows])[1]
    return float(np.nan_to_num(np.abs(slope)).mean() * step.transform.observed.std())
