"""Brings a completed table to meet all that the structure asks."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats, Ints
from ehql._base.errors import EhqlError, listing
from ehql._chained.constraints.constraints import Constraints
from ehql._chained.design.table import Numbers, Table
from ehql._table.design import first_rows
from ehql._table.rounding import rounded
from ehql._table.study import Study

ROUNDS, QUICK_ROUNDS = 36, 6
# The rounds after which a row starts afresh, may leave the usual range, and may use the rounding.
RESTART_EVERY, WIDEN_FROM, LOOSEN_FROM = 4, 12, 24
# A search for a narrow range looks at so many points, this often, each time 8 times as close.
POINTS, ZOOMS = 17, 17
NEWTON_STEPS = 12
FRESH_TRIES = 12


@dataclass(frozen=True, eq=False)
class Range:
    """The values that a column's missing cells may start at.

    observed, usual
        The observed values, and sorted ones that span all that its model imputes.
    limits
        ``(2, row)``: what no value may cross. ``None`` for a column of levels.
    """

    observed: Floats
    usual: Floats
    limits: Floats | None
    decimals: int | None

    def sample(self, rows: Ints, rng: np.random.Generator) -> Floats:
        values = rng.choice(self.observed, len(rows))
        return values if self.limits is None else values.clip(*self.limits[:, rows])


def at_random(
    numbers: Numbers, study: Study, ranges: Mapping[Hashable, Range], rng: np.random.Generator
) -> Numbers:
    """With copies of the columns that have ranges, whose missing cells start afresh."""
    drawn = numbers | {name: numbers[name].copy() for name in ranges}
    for name, allowed in ranges.items():
        rows = np.flatnonzero(study.open[name])
        drawn[name][rows] = allowed.sample(rows, rng)
    return drawn


def satisfy(
    table: Table,
    constraints: Mapping[Hashable, Constraints],
    ranges: Mapping[Hashable, Range],
    data: pd.DataFrame,
    rng: np.random.Generator,
) -> None:
    """Raises an error for the rows that nothing satisfies.

    A row that is met far out of range, as a product of 9 may be by 9 and 1, is tried afresh.
    """
    if broken := _mend(table, constraints, ranges, ROUNDS, rng):
        raise _impossible(broken, constraints, data)
    for _ in range(FRESH_TRIES if constraints else 0):
        if not (far := np.any([_far(table, n, ranges[n]) for n in constraints], axis=0)).any():
            break
        solution = {name: table.drawn[name].copy() for name in constraints}
        for name in constraints:
            rows = np.flatnonzero(far & table.frame.study.open[name])
            table.put(name, rows, ranges[name].sample(rows, rng))
        satisfy_again(table, constraints, ranges, solution, rng)


def _far(table: Table, name: Hashable, allowed: Range) -> Flags:
    values, (low, high) = table.numbers[name], allowed.usual[[0, -1]]
    margin = 1e-6 * (high - low)
    return table.frame.study.open[name] & ((values < low - margin) | (values > high + margin))


def satisfy_again(
    table: Table,
    constraints: Mapping[Hashable, Constraints],
    ranges: Mapping[Hashable, Range],
    solution: Mapping[Hashable, Floats],
    rng: np.random.Generator,
) -> None:
    """From other starting values. A row that is hard to satisfy takes the known ``solution``."""
    if broken := _mend(table, constraints, ranges, QUICK_ROUNDS, rng):
        rows = np.unique(np.concatenate(list(broken.values())))
        for name in constraints:
            own = rows[table.frame.study.open[name][rows]]
            table.put(name, own, solution[name][own])


def _mend(
    table: Table,
    constraints: Mapping[Hashable, Constraints],
    ranges: Mapping[Hashable, Range],
    rounds: int,
    rng: np.random.Generator,
) -> dict[Hashable, Ints]:
    """Move one cell at a time to where it breaks the least. Returns the rows that stay broken."""
    names = list(constraints)
    for done in range(rounds + 1):
        broken = {name: rows for name in names if len(rows := _broken(table, constraints[name]))}
        if not broken or done == rounds:
            break
        # A cell that does not apply breaks nothing, but its value may be what keeps a gate shut.
        for name in names if done and not done % RESTART_EVERY else ():
            rows = np.unique(np.concatenate(list(broken.values())))
            shut = rows[constraints[name].rows[rows] & np.isnan(table.numbers[name][rows])]
            rows = np.union1d(shut, broken.get(name, shut))
            table.put(name, rows, ranges[name].sample(rows, rng))
        for name, rows in broken.items():
            for loose in constraints[name].loose.values() if done == LOOSEN_FROM else ():
                loose[rows] = True
        if done % RESTART_EVERY == 1:
            rows = np.unique(np.concatenate(list(broken.values())))
            _solve_together(table, constraints, ranges, rows, done // RESTART_EVERY % 2 == 0)
        for k in rng.permutation(len(names)):
            each = constraints[names[k]]
            if len(rows := _broken(table, each)):
                best = _search(table, each, ranges[each.name], rows, done >= WIDEN_FROM, rng)
                table.put(each.name, rows, best)
    return broken


def _solve_together(
    table: Table,
    constraints: Mapping[Hashable, Constraints],
    ranges: Mapping[Hashable, Range],
    rows: Ints,
    neatly: bool,
) -> None:
    """Newton's method on all of a row's observed derived values, where it has several.

    A move of one cell would mend one of them by breaking another.
    """
    study = table.frame.study
    formulas = {n: f for n, f in study.formulas.items() if f.levels is None}
    binding = np.array([f.binding[rows] for f in formulas.values()]).reshape(-1, len(rows))
    rows, binding = rows[several := binding.sum(axis=0) > 1], binding[:, several]
    limits = {n: x for n in constraints if (x := ranges[n].limits) is not None}
    if not len(rows) or not limits:
        return

    def gaps() -> Floats:
        local = {name: numbers[rows] for name, numbers in table.numbers.items()}
        found = [f.gap(local, study.numbers[name][rows]) for name, f in formulas.items()]
        return np.nan_to_num(binding * np.array(found), posinf=0, neginf=0)

    def move(name: Hashable, values: Floats) -> None:
        own = study.open[name][rows]
        table.put(name, rows[own], values.clip(*limits[name][:, rows])[own])

    units = {name: ranges[name].observed.std() or 1.0 for name in limits}
    for _ in range(NEWTON_STEPS):
        now, slopes = gaps(), []
        for name, unit in units.items():
            # A whole-numbered total does not feel less than a whole step.
            values, step = table.drawn[name][rows], 1 if ranges[name].decimals == 0 else 1e-4 * unit
            move(name, values + step)
            slopes.append((gaps() - now) * unit / step)
            move(name, values)
        jacobian = np.transpose(slopes)
        sizes = np.linalg.norm(jacobian, axis=2, keepdims=True) + 1e-300
        steps = np.linalg.pinv(jacobian / sizes, rcond=1e-6) @ (now.T[..., None] / sizes)
        for name, change in zip(units, steps[..., 0].T, strict=True):
            move(name, table.drawn[name][rows] - units[name] * change.clip(-2, 2))
    for name in units:
        if (decimals := ranges[name].decimals) == 0 or (decimals is not None and neatly):
            move(name, rounded(table.drawn[name][rows], decimals))


def start_warnings(
    table: Table,
    constrained: Collection[Hashable],
    ranges: Mapping[Hashable, Range],
    data: pd.DataFrame,
) -> Iterator[str]:
    """Of values that the structure forces out of their column's range, or leaves undefined."""
    study = table.frame.study
    for name in constrained:
        if (far := _far(table, name, ranges[name])).any():
            example = table.numbers[name][far][0]
            yield (
                f"What was declared forces {name!r} far from its observed values in "
                f"{first_rows(data, far)}, such as to {example:.6g}. Check the other values "
                "there, and make any wrong ones missing."
            )
    for name, formula in study.formulas.items():
        given = ~np.isnan(sum(table.numbers[other] for other in formula.expression.columns))
        if name in study.gates:
            given &= study.gates[name](table.numbers) == 1
        if (blank := given & np.isnan(table.numbers[name]) & data[name].isna().to_numpy()).any():
            yield (
                f"derived for {name!r} gives no value that it can take in "
                f"{first_rows(data, blank)}, so it stays missing there. Correct its inputs in "
                "those rows, or make them missing."
            )


def _broken(table: Table, constraints: Constraints) -> Ints:
    rows = np.flatnonzero(constraints.rows & ~np.isnan(table.numbers[constraints.name]))
    return rows[constraints.current_excess(table, rows) > 0]


def _search(
    table: Table,
    constraints: Constraints,
    allowed: Range,
    rows: Ints,
    widely: bool,
    rng: np.random.Generator,
) -> Floats:
    def best(points: Floats, rows: Ints) -> tuple[Ints, Floats]:
        """Among equally good points, one at random."""
        excess = constraints.excess(constraints.trial(table, rows, points), rows)
        least = excess.min(axis=0)
        return np.where(excess <= least * (1 + 1e-9), rng.random(excess.shape), -1).argmax(
            axis=0
        ), least

    usual, every = allowed.usual, np.arange(len(rows))
    if allowed.limits is None:
        return usual[best(np.tile(usual[:, None], len(rows)), rows)[0]]
    if widely:
        beyond = (np.ptp(usual) or 1.0) * 4.0 ** np.arange(-1, 10)
        usual = np.r_[usual[0] - beyond[::-1], usual, usual[-1] + beyond]
    if allowed.decimals is not None:
        usual = rounded(usual, allowed.decimals)
    points = usual[:, None].clip(*allowed.limits[:, rows])
    values = np.empty(len(rows))
    for _ in range(ZOOMS):
        chosen, least = best(points, rows[every])
        cells = np.arange(len(every))
        values[every] = points[chosen, cells]
        if not (going := least > 0).any():
            break
        below = np.where(points < values[every], points, points[0]).max(axis=0)
        above = np.where(points > values[every], points, points[-1]).min(axis=0)
        every, points = every[going], np.linspace(below[going], above[going], POINTS)
        points = np.round(points) if allowed.decimals == 0 else points
    if allowed.decimals:
        neat = rounded(values, allowed.decimals).clip(*allowed.limits[:, rows])
        values = np.where(best(neat[None], rows)[1] == 0, neat, values)
    return values


def _impossible(
    broken: Mapping[Hashable, Ints], constraints: Mapping[Hashable, Constraints], data: pd.DataFrame
) -> EhqlError:
    marked: Flags = np.zeros(len(data), dtype=bool)
    marked[np.concatenate(list(broken.values()))] = True
    first = int(marked.argmax())
    names = [name for name, rows in broken.items() if first in rows]
    texts = []
    for each in map(constraints.__getitem__, names):
        study = each.study
        texts += [rule.condition.text for rule in each.rules if rule.rows[first]]
        texts += [study.gates[n].text for n in each.downstream if n in study.gates]
        texts += [
            f"{n} = {study.formulas[n].expression.text}"
            for n in each.downstream
            if n in study.formulas
        ]
    return EhqlError(
        f"No values satisfy {first_rows(data, marked)}. In the first, {listing(names)} must meet "
        f"{listing(dict.fromkeys(texts))}, within any bounds and limits. Correct the observed "
        "values there, make them missing, or relax what was declared."
    )
