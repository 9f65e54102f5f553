"""The ways in which one column, the gate, can bar rows from answering another."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from ehql._base.arrays import Flags, Floats, Ints
from ehql._base.errors import listing
from ehql._table.expressions import literal, quoted
from ehql._table.kinds import FEW_LEVELS, Typed
from ehql._table.noticing.edges import JUMP, abrupt

# Fewer barred rows than this are no pattern, and do little harm.
FEWEST_ROWS = 10
# Barred rows may answer at this share of the others' rate, and give this share of all answers.
STRAY_RATE, STRAY_SHARE = 0.04, 0.1
# The log likelihood that a stray answer costs, so that a rule takes in none that it can avoid.
STRAY_COST = 6.0
# The log likelihood ratio against chance that a rule needs, after paying for its choice of levels.
EVIDENCE = 16.0
# A level is barred only if chance would leave it so empty less often than this.
LEVEL_CHANCE = 0.01
# A form has no more boxes than this. Among more levels, such as countries or hospitals, an empty
# one is a source that did not report, unless the question is for a few of them alone.
MOST_LEVELS, MOST_CHOSEN = 12, 3


@dataclass(frozen=True, eq=False)
class Bar:
    """``condition`` is as `applies` takes it, and ``elsewhere`` is its opposite in words."""

    rows: Flags
    condition: str
    elsewhere: str


def few_strays(strays: float, barred: float, answers: float, rows: float) -> bool:
    """Whether so many of all the ``answers``, in so many barred rows, can be slips."""
    rate = (answers - strays) / max(rows - barred, 1)
    return bool(strays <= min(STRAY_RATE * rate * barred, STRAY_SHARE * answers))


@dataclass(frozen=True, eq=False)
class Gate:
    column: Typed

    @cached_property
    def _grouped(self) -> tuple[Floats, Ints]:
        """The distinct numbers, and each row's place among them. A missing one comes after all."""
        values, places = np.unique(self.column.numbers, return_inverse=True)
        return values[~np.isnan(values)], places

    def bars(self, answered: Flags, among: Flags) -> Iterator[Bar]:
        """Each rule that the answers in these rows bear out."""
        values, places = self._grouped
        rows, answers = (
            np.bincount(places[part], minlength=len(values) + 1)[:-1]
            for part in (among, among & answered)
        )
        held = np.flatnonzero(rows)
        if len(held) < 2 or not 0 < answers.sum() < rows.sum():
            return
        rows, answers, present = rows[held], answers[held], values[held]
        ordered = self.column.kind != "categorical" and len(held) > 2
        for step in (1, -1) if ordered else ():
            if cut := _threshold(rows[::step], answers[::step]):
                yield self._beyond(*present[::step][cut - 1 : cut + 1].tolist())
        # Numbers with few values may be codes, and among many only zero is special.
        eligible = (present == 0) | (not ordered or len(held) <= FEW_LEVELS)
        if ordered and self.column.codec.levels is not None:
            eligible[:] = True
        if eligible.any() and (barred := _levels(rows, answers, eligible, ordered)).any():
            yield self._among(present[barred])

    def _among(self, barred: Floats) -> Bar:
        name, values = self.column.name, self._grouped[0]
        kept = np.setdiff1d(values, barred)
        listed, signs = (
            (kept, ("==", "in")) if len(kept) <= len(barred) else (barred, ("!=", "not in"))
        )
        words = ", ".join(literal(self._value(number)) for number in listed)
        test = f"{signs[0]} {words}" if len(listed) == 1 else f"{signs[1]} [{words}]"
        return Bar(
            np.isin(self.column.numbers, barred),
            f"{quoted(name)} {test}",
            f"{name!r} is {listing(map(self._value, barred))}",
        )

    def _beyond(self, last: float, first: float) -> Bar:
        """The rule that bars ``last`` and all on its side, and lets ``first`` answer."""
        column, values, up = self.column, self._grouped[0], first > last
        name, sign = quoted(column.name), 1 if up else -1
        numeric = column.codec.levels is None and column.codec.timeline is None
        if numeric and last == 0 and not (sign * values < 0).any():
            test = f"{name} {'>' if up else '<'} 0"
            return Bar(column.numbers == 0, test, f"{column.name!r} is 0")
        edge = _roundest(last, first) if numeric else first
        barred = sign * values < sign * edge
        if np.count_nonzero(~barred) == 1:
            return self._among(values[barred])
        return Bar(
            sign * column.numbers < sign * edge,
            f"{name} {'>=' if up else '<='} {literal(self._value(edge))}",
            f"{column.name!r} is {'below' if up else 'above'} {self._value(edge)!r}",
        )

    def _value(self, number: float) -> object:
        if (levels := self.column.codec.levels) is not None:
            return levels.tolist()[int(number)]
        if (timeline := self.column.codec.timeline) is not None:
            return timeline.text(number)
        return int(number) if number % 1 == 0 and abs(number) < 2**53 else float(number)


def _roundest(last: float, first: float) -> float:
    """The number with the fewest digits that is past ``last``, and not past ``first``."""
    for digits in range(1, 16):
        for near in (first, last / 2 + first / 2):
            edge = float(f"{near:.{digits}g}")
            if last < edge <= first or first <= edge < last:
                return edge
    return first


def _threshold(rows: Ints, answers: Ints) -> int:
    """How many of the first values are barred, if any are."""
    barred, strays = rows.cumsum()[:-1], answers.cumsum()[:-1]
    rate = np.minimum((answers.sum() - strays) / (rows.sum() - barred), 0.95)
    gains = -(barred - strays) * np.log1p(-rate) - STRAY_COST * strays
    cut = int(gains.argmax()) + 1
    if not believed(rows, answers, np.arange(len(rows)) < cut):
        return 0
    # Slips fall anywhere, while the few answers that selection leaves gather at the last value.
    due = rows[cut - 1] * strays[cut - 2] / barred[cut - 2] if cut > 1 else answers[0]
    gathered = answers[cut - 1] > due + 3 * np.sqrt(due + 1)
    return cut if not gathered and abrupt(rows, answers, cut) else 0


def _levels(rows: Ints, answers: Ints, eligible: Flags, ordered: bool) -> Flags:
    """The values that are barred, each on its own evidence."""
    rates = answers / rows
    usual = rates >= answers.sum() / rows.sum() / 2
    rate = min(answers[usual].sum() / rows[usual].sum(), 0.99)
    empty = eligible & (rates <= STRAY_RATE * rate)
    barred = empty & ((rows - answers) * np.log1p(-rate) < np.log(LEVEL_CHANCE))
    if not barred.any():
        return barred
    if ordered:
        # The ends of a scale are a threshold's to judge. A gap must have full values on both sides.
        full = np.flatnonzero(rates >= JUMP * rate)
        inside = barred[full[0] : full[-1]].any() and (empty | (rates >= JUMP * rate)).mean() > 0.5
        barred &= inside
    elif answers[barred].any() and (~empty & ~usual & (rows * rate >= FEWEST_ROWS)).any():
        # Where other levels answer seldom too, a few answers are the low end of that, not slips.
        barred &= answers == 0
    if len(rows) > MOST_LEVELS and not ordered and np.count_nonzero(~empty) > MOST_CHOSEN:
        return np.zeros_like(barred)
    choices = np.count_nonzero(barred) * np.log(np.count_nonzero(eligible))
    return barred & believed(rows, answers, barred, choices)


def believed(rows: Ints, answers: Ints, barred: Flags, choices: float = 0.0) -> bool:
    """Whether the barred groups are all but empty, and not by chance."""
    n, k, size, strays = rows.sum(), answers.sum(), rows[barred].sum(), answers[barred].sum()
    if not FEWEST_ROWS <= size < n or not few_strays(strays, size, k, n):
        return False
    gain = _fit(strays, size) + _fit(k - strays, n - size) - _fit(k, n)
    return bool(gain - choices >= EVIDENCE)


def _fit(answers: float, rows: float) -> float:
    """The log likelihood of so many answers at their own rate."""
    return float(xlogy(answers, answers / rows) + xlogy(rows - answers, 1 - answers / rows))
