"""Finds questions that only some rows were asked."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ehql._base.arrays import Flags, Floats
from ehql._table.kinds import FEW_LEVELS, Typed
from ehql._table.noticing.evidence import Evidence
from ehql._table.noticing.gates import (
    FEWEST_ROWS,
    STRAY_COST,
    STRAY_RATE,
    Bar,
    Gate,
    believed,
    few_strays,
)

# A rule that bars one row in 200 still shows among so many.
SCREENED_ROWS = 4000
# So many of a column's likeliest gates are tried on all rows, and so many are joined by "and".
MOST_GATES, MOST_PARTS = 5, 3
# A gate is tried if its emptiest rows lack at least this many of the answers that were due.
FEWEST_LACKING = 4.0
# Another column's rule must explain this share of the missing values, to be offered for it too.
SHARED = 0.25
# Such a column records that a value is missing, and is not the reason for it.
_INDICATOR = re.compile(
    r"(?i)miss(ing)?($|[\W_])|imputed|observed|non.?resp|(^|[\W_])(is)?na($|[\W_])"
)

Part = tuple[Hashable, Bar]


@dataclass(frozen=True, eq=False)
class Skip:
    """The ``barred`` rows are those ``elsewhere`` than the condition. ``strays`` of them answer."""

    condition: str
    elsewhere: str
    barred: Flags
    strays: int


def find_skips(
    columns: Sequence[Typed], explained: Collection[Hashable], evidence: Evidence
) -> dict[Hashable, Skip]:
    counts = {c.name: np.count_nonzero(evidence.missing(c)) for c in columns}
    asked = [c for c in columns if c.name not in explained and counts[c.name] >= FEWEST_ROWS]
    gates = [Gate(c) for c in columns if not _INDICATOR.search(str(c.name))]
    if not asked or not gates:
        return {}
    # A gate that is itself skipped has fewer missing values than the columns behind it.
    asked.sort(key=lambda column: counts[column.name])
    rows = evidence.sample(SCREENED_ROWS)
    answered = np.stack([~np.isnan(c.numbers[rows]) for c in asked], axis=1)
    lacking = np.array(
        [_lacking(gate.column, gate.column.numbers[rows], answered) for gate in gates]
    )
    found = _Found(evidence, {c.name: evidence.ruled_out(c) for c in columns})
    for column, scores in zip(asked, lacking.T, strict=True):
        likely = (gates[k] for k in np.argsort(-scores, stable=True) if scores[k] >= FEWEST_LACKING)
        usable = (gate for gate in likely if not evidence.circular(column.name, [gate.column.name]))
        found.add(column, _parts(column, list(islice(usable, MOST_GATES)), found.out))
    for column in asked:
        if column.name not in found.skips:
            found.add(column, _shared(column, found.first_parts, evidence))
    return {c.name: found.skips[c.name] for c in columns if c.name in found.skips}


@dataclass(frozen=True)
class _Found:
    """By column, ``out`` has the cells that do not apply, and ``behind`` the columns it gates."""

    evidence: Evidence
    out: dict[Hashable, Flags]
    skips: dict[Hashable, Skip] = field(default_factory=dict)
    behind: dict[Hashable, list[Typed]] = field(default_factory=dict)
    first_parts: dict[str, Part] = field(default_factory=dict)

    def add(self, column: Typed, parts: list[Part]) -> None:
        if not parts:
            return
        name, blank = column.name, np.isnan(column.numbers)
        barred = np.logical_or.reduce([bar.rows for _, bar in parts])
        behind = self.behind.get(name, [])
        # A gate that does not apply bars all that is behind it, which their answers may forbid.
        if not all(_allows(other, barred | self.skips[other.name].barred) for other in behind):
            return
        self.skips[name] = Skip(
            " and ".join(bar.condition for _, bar in parts),
            ", or ".join(bar.elsewhere for _, bar in parts),
            barred,
            int(np.count_nonzero(barred & ~blank)),
        )
        self.out[name] = barred & blank
        self.first_parts.setdefault(parts[0][1].condition, parts[0])
        self.evidence.depend(name, [gate for gate, _ in parts])
        for gate, _ in parts:
            self.behind[gate] = list(dict.fromkeys([*self.behind.get(gate, ()), column, *behind]))


def _lacking(gate: Typed, numbers: Floats, answered: Flags) -> Floats:
    """For each column of ``answered``, the answers lacking from the gate's all but empty parts."""
    order = np.argsort(numbers)[: np.count_nonzero(~np.isnan(numbers))]
    n, numbers = len(order), numbers[order]
    if n <= FEWEST_ROWS:
        return np.zeros(answered.shape[1])
    starts = np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1]])
    by_value = gate.codec.levels is not None or len(starts) <= FEW_LEVELS
    if not by_value:
        sizes = (FEWEST_ROWS * 1.4 ** np.arange(20)).astype(np.intp)
        zeros = np.searchsorted(numbers, 0), np.searchsorted(numbers, 0, "right")
        starts = np.unique(np.r_[0, sizes, n - sizes, zeros].clip(0, n - 1))
    answers = np.add.reduceat(answered[order], starts, dtype=np.int32)
    due = np.diff(starts, append=n)[:, None] * (answers.sum(axis=0) / n)

    def short(got: np.ndarray, wanted: Floats) -> Floats:
        # A sample has more or fewer than its share of the strays.
        return np.where(got <= 2 * STRAY_RATE * wanted + (wanted > FEWEST_ROWS), wanted - got, 0)

    if by_value:
        return short(answers, due).sum(axis=0)
    ends = (short(answers[::step].cumsum(axis=0), due[::step].cumsum(axis=0)) for step in (1, -1))
    at_zero = short(answers, due)[numbers[starts] == 0].sum(axis=0)
    return np.maximum(sum(end.max(axis=0) for end in ends), at_zero)


def _parts(column: Typed, gates: list[Gate], out: Mapping[Hashable, Flags]) -> list[Part]:
    """The rule that explains most missing values, then the best among the rows left, and so on."""
    answered = ~np.isnan(column.numbers)
    parts: list[Part] = []
    among, barred = np.ones_like(answered), np.zeros_like(answered)
    while gates and len(parts) < MOST_PARTS:
        best, most = None, 0.0
        for gate in gates:
            name = gate.column.name
            for bar in gate.bars(answered, among):
                rows = bar.rows | out[name]
                strays = np.count_nonzero(rows & among & answered)
                worth = np.count_nonzero(rows & among) - STRAY_COST * strays
                # Of two rules for the same rows, that by a level is the plainer.
                worth += 0.5 * (gate.column.codec.levels is not None)
                if worth > most and _allows(column, rows | barred):
                    best, most = (gate.column, Bar(rows, bar.condition, bar.elsewhere)), worth
        if best is None:
            break
        parts.append((best[0].name, best[1]))
        barred |= best[1].rows
        # Where this gate is missing, any column related to it would seem to be a second one.
        among &= ~barred & ~np.isnan(best[0].numbers)
    return parts


def _allows(column: Typed, barred: Flags) -> bool:
    answered = ~np.isnan(column.numbers)
    return few_strays((answered & barred).sum(), barred.sum(), answered.sum(), len(barred))


def _shared(column: Typed, known: Mapping[str, Part], evidence: Evidence) -> list[Part]:
    """A rule that other columns have shown needs no abrupt edge here: few may answer at first."""
    answered = ~np.isnan(column.numbers)
    for gate, bar in sorted(known.values(), key=lambda part: -np.count_nonzero(part[1].rows)):
        rows = np.bincount(bar.rows, minlength=2)
        if rows[1] < SHARED * np.count_nonzero(~answered):
            break
        answers = np.bincount(bar.rows[answered], minlength=2)
        barred = np.array([False, True])
        if believed(rows, answers, barred) and not evidence.circular(column.name, [gate]):
            return [(gate, bar)]
    return []
