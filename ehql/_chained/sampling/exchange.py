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

from collections.abc import Hashable, Mapping

import numpy as np

from ehql._base.arrays import Floats
from ehql._chained.constraints.constraints import Constraints
from ehql._chained.design.table import Table
from ehql._chained.planning.schedule import Pair
from ehql._chained.planning.steps import Step
from ehql._chained.sampling.analysed import Analysed
from ehql._chained.sampling.factors import State
from ehql._chained.sampling.gibbs import GibbsStep
from ehql._chained.transform.transformation import Transformation
from ehql._table.rounding import rounded

NEWTON_STEPS = 40
# A sweep makes at most so many moves in all, and so many of each pair.
MOST_MOVES, MOVES_A_PAIR = 8, 3


def exchange(pairs: list[Pair], samplers: Mapping[Hashable, GibbsStep], state: State) -> None:
    for k in np.tile(state.rng.permutation(len(pairs)), MOVES_A_PAIR)[:MOST_MOVES]:
        _move(pairs[k], samplers[pairs[k].proposed.name], samplers[pairs[k].solved.name], state)


def _move(pair: Pair, first: GibbsStep, second: GibbsStep, state: State) -> None:
    table, rows, transform = state.table, pair.rows, pair.solved.column.transform
    assert transform is not None
    a, b = (table.drawn[step.name][rows] for step in (pair.proposed, pair.solved))
    dense = _constraints(pair.solved).loose[pair.derived][rows] | (not transform.separate)
    slope = _gap(pair, table, b)[1] if dense.any() else np.ones(len(rows))
    outcome = _outcome(pair, state)
    before = first.predictive(state, rows, pair.without or 0)
    given_old = None if pair.without is None else second.predictive(state, rows)
    table.put(pair.proposed.name, rows, new_a := before.draw(state.rng))
    new_b, new_slope = _solve(pair, transform, table, b)
    given_a = second.predictive(state, rows)
    table.put(pair.solved.name, rows, new_b)
    with np.errstate(all="ignore"):
        ratio = given_a.log_density(new_b) - (given_old or given_a).log_density(b)
        if given_old is None:
            ratio += first.predictive(state, rows).log_density(a) - before.log_density(a)
        ratio += _outcome(pair, state) - outcome
        ratio += np.where(dense, np.log(np.abs(slope / new_slope)), 0)
    taken = ratio > -state.rng.standard_exponential(len(rows))
    for step in (pair.proposed, pair.solved):
        taken &= _constraints(step).current_excess(table, rows) == 0
    table.put(pair.proposed.name, rows, np.where(taken, new_a, a))
    table.put(pair.solved.name, rows, np.where(taken, new_b, b))


def _outcome(pair: Pair, state: State) -> Floats:
    """Its log likelihood as the table stands, if the regressions leave that to the analysis."""
    step, values = pair.solved, state.table.drawn[pair.solved.name][pair.rows]
    if step.responses is None or pair.proposed.responses is None:
        return np.zeros(len(values))
    return Analysed(step).log_likelihood(pair.rows, values[None], state)[0]


def _solve(
    pair: Pair, transform: Transformation, table: Table, start: Floats
) -> tuple[Floats, Floats]:
    """By Newton's method, and rounded as the column is where the formula still holds then.

    A step that overshoots is halved. Otherwise a divisor could be found from below and not from
    above, and the chain would drift upward.
    """
    own, rows, values = _constraints(pair.solved), pair.rows, start
    gap, slope = _gap(pair, table, values)
    reach = np.ones(len(rows))
    for _ in range(NEWTON_STEPS):
        with np.errstate(all="ignore"):
            change = np.nan_to_num(reach * gap / slope, posinf=0, neginf=0)
        tried = (values - change).clip(transform.low, transform.high)
        if np.allclose(tried, values, rtol=1e-14, atol=1e-15 * np.ptp(transform.typical)):
            break
        new_gap, new_slope = _gap(pair, table, tried)
        nearer = np.abs(new_gap) < np.abs(gap)
        values, gap, slope = np.where(nearer, [tried, new_gap, new_slope], [values, gap, slope])
        reach = np.where(nearer, 1, reach / 2)
    if transform.decimals is not None:
        neat = rounded(values, transform.decimals)
        holds = transform.decimals == 0 or own.excess(own.trial(table, rows, neat), rows) == 0
        values = np.where(holds, neat, values)
    return values, slope


def _constraints(step: Step) -> Constraints:
    assert step.constraints is not None
    return step.constraints


def _gap(pair: Pair, table: Table, values: Floats) -> tuple[Floats, Floats]:
    span = float(np.ptp(pair.solved.column.numbers))
    return _constraints(pair.solved).gap(pair.derived, table, pair.rows, values, span)
