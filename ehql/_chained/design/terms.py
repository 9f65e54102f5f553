"""Chooses a regression's terms: as many as its rows can bear, the strongest first."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from ehql._base.arrays import Floats, Ints
from ehql._chained.design.coding import Coding
from ehql._chained.design.penalties import NAMED_CAP, Family, PenaltyGroups, main_caps
from ehql._chained.design.relations import Relations
from ehql.interfaces import Terms
from ehql.interfaces.regressions import DUMMY, HINGE, PRODUCT, VALUE

MOST_PREDICTORS = 100
# A curve has a knot for so many rows, and the table a curve for so many, up to the most.
ROWS_A_KNOT, MOST_KNOTS = 25, 7
ROWS_A_CURVE, MOST_CURVES = 10, 12
# The strongest terms interact in pairs, with about so many rows for each product.
ROWS_A_PRODUCT, MOST_INTERACTING = 12, 10
# The spread is modelled from so many rows on, by the strongest predictors, and by their curves
# where there are few.
SPREAD_FROM, MOST_SPREADING, FEW_PREDICTORS = 200, 12, 6
# A factor with more dummies than this has its effects shrunk as random ones.
FEW_DUMMIES = 3
# Bases are fixed from so many rows.
SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Predictor:
    """Which of a column's rows of the inputs a regression may use.

    ``flags`` is whether it applies, and ``missing`` whether a tilted one is. A ``named`` one is
    never screened out or shrunk. Only a ``free`` one is a main effect otherwise, and has curves and
    products. A skewed one that is ``ranked`` has its normal score beside its value.
    """

    coding: Coding
    value: bool = True
    flags: bool = True
    means: bool = False
    missing: bool = False
    named: bool = False
    free: bool = False
    ranked: bool = False


@dataclass(frozen=True, eq=False)
class Candidates:
    """``features`` are the rows of other named terms. Only ``automatic`` ones model the spread."""

    predictors: list[Predictor]
    features: list[int]
    automatic: bool


@dataclass(frozen=True, eq=False)
class Specification:
    """A regression's terms, and the penalties on them and on any random intercepts."""

    terms: Terms
    groups: PenaltyGroups

    @property
    def inputs(self) -> list[int]:
        """The rows of the inputs that it reads, the strongest first."""
        return self.terms.first[np.isin(self.terms.kinds, (VALUE, DUMMY))].tolist()

    @property
    def named(self) -> list[int]:
        """The rows of the inputs that it reads because the user named them."""
        return self.terms.first[self.groups.named[: len(self.terms.first)]].tolist()


@dataclass
class _List:
    """Terms as they are added, each with its centred values in the sample of rows.

    ``mains`` has the rows that each main effect rests on, and ``named`` the user's terms.
    """

    inputs: Floats
    rows: Ints
    sample: Ints
    specs: list[tuple[int, int, int, float, float]] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)
    members: list[int] = field(default_factory=list)
    families: list[Family] = field(default_factory=list)
    mains: dict[int, float] = field(default_factory=dict)
    named: list[int] = field(default_factory=list)

    def group(self, family: Family, specs: Sequence[tuple[int, int, int, float]]) -> list[int]:
        """Adds those that vary. A factor keeps a level that no row has, to draw its effect."""
        added = []
        for kind, first, second, point in specs:
            x = self._made(kind, first, second, point, self.sample)
            varies = x.min() < x.max() or (kind == DUMMY and len(specs) > 1)
            if not varies and kind in (VALUE, DUMMY) and len(self.sample) < len(self.rows):
                varies = bool(np.ptp(self._made(kind, first, second, point, self.rows)))
            if varies:
                added.append(len(self.specs))
                self.specs.append((kind, first, second, point, centre := float(x.sum() / len(x))))
                self.values.append(x - centre)
                self.members.append(len(self.families))
        self.families += [family] * bool(added)
        return added

    def main(self, terms: list[int], named: bool = False) -> list[int]:
        """Marks these as main effects. A level that no row has is left to the evidence."""
        for t in terms:
            x = self._made(*self.specs[t][:4], self.rows)
            self.mains[t] = count = len(x) - max(np.sum(x == x.min()), np.sum(x == x.max()))
            self.named += [t] * bool(named and count)
        return terms

    def caps(self, size: int, count: int) -> Floats:
        caps = np.full(count, np.inf)
        caps[list(self.mains)] = main_caps(size, np.array(list(self.mains.values())))
        caps[self.named] = NAMED_CAP
        return caps

    def _made(self, kind: int, first: int, second: int, point: float, rows: Ints) -> Floats:
        if kind == HINGE:
            return np.maximum(self.values[first] - point, 0)
        if kind == PRODUCT:
            return self.values[first] * self.values[second]
        x = self.inputs[first, rows]
        return x if kind == VALUE else (x == point).astype(float)


def choose_terms(
    target: Hashable,
    candidates: Candidates,
    relations: Relations,
    inputs: Floats,
    rows: Ints,
    size: int,
    discrete: bool,
    clusters: int,
    even: bool,
) -> Specification:
    """For a regression on these rows, of which ``size`` inform it.

    An ``even`` one has no terms for its spread.
    """
    own, names = relations.names[target], relations.names
    strength = relations.ties[own] + relations.curvatures[own]
    ranked = sorted(candidates.predictors, key=lambda p: -strength[names[p.coding.name]])
    ranked = [p for k, p in enumerate(ranked) if k < MOST_PREDICTORS or p.named]
    found = _List(inputs, rows, rows[:: -(-len(rows) // SAMPLE)])
    mains: list[tuple[float, int, Hashable]] = []
    lines, curves = list[list[int]](), list[list[int]]()
    for predictor in ranked:
        coding = predictor.coding
        if predictor.value:
            lines.append(linear := _add_linear(found, predictor))
            linear = linear if predictor.free else []
            for t in linear:
                level = found.specs[t][3] if len(coding.levels) else None
                if (place := relations.terms.get((coding.first, level))) is not None:
                    mains.append((relations.slopes[own, place], t, coding.name))
            if (
                linear
                and not len(coding.levels)
                and len(curves) < min(size // ROWS_A_CURVE, MOST_CURVES)
            ):
                curves.append(_add_curve(found, linear[0], size))
        flags = coding.flags[: coding.gated + predictor.missing]
        for row in flags if predictor.flags else ():
            lines.append(flag := found.main(found.group(Family.LINEAR, [(VALUE, row, 0, 0.0)])))
            mains += [(relations.tie(target, coding.name) / 2, t, (coding.name, row)) for t in flag]
        for row in range(coding.flags.stop, coding.stop) if predictor.means else ():
            found.group(Family.LINEAR, [(VALUE, row, 0, 0.0)])
    for row in candidates.features:
        found.main(found.group(Family.LINEAR, [(VALUE, row, 0, 0.0)]), named=True)
    interacting = min(int(np.sqrt(2 * size / ROWS_A_PRODUCT)), MOST_INTERACTING)
    mains.sort(key=lambda main: -main[0])
    for a, b in combinations(mains[:interacting], 2):
        if a[2] != b[2]:
            found.group(Family.PRODUCT, [(PRODUCT, a[1], b[1], 0.0)])

    spread: list[list[int]] = []
    if size >= SPREAD_FROM and candidates.automatic and not even:
        spread = [line for line in lines if 0 < len(line) <= MOST_SPREADING][:MOST_SPREADING]
        spread += [curve for curve in curves if curve and len(lines) <= FEW_PREDICTORS]
    members, families = list(found.members), list(found.families)
    further = [(Family.SPREAD, len(group)) for group in spread]
    for family, count in (*further, (Family.CLUSTER, clusters)):
        members += [len(families)] * count
        families += [family] * bool(count)
    kinds, first, second, points, centres = np.array(found.specs).reshape(-1, 5).T.copy()
    spreading = np.array([t for group in spread for t in group], dtype=np.int64)
    kinds, first, second = (x.astype(np.int64) for x in (kinds, first, second))
    terms = Terms(kinds, first, second, points, centres, spreading)
    caps = found.caps(size, len(members))
    groups = PenaltyGroups.of(members, families, size, len(lines), discrete, caps)
    return Specification(terms, groups)


def _add_linear(found: _List, predictor: Predictor) -> list[int]:
    """A skewed column's main effect is its normal score, unless the user named its value."""
    coding, named = predictor.coding, predictor.named
    if len(coding.levels):
        if np.ptp(found.inputs[coding.first, found.rows]) == 0:
            return []
        family = Family.LINEAR if len(coding.levels) <= FEW_DUMMIES else Family.LEVELS
        dummies = [(DUMMY, coding.first, 0, level) for level in coding.levels]
        return found.main(found.group(family, dummies), named)
    rows = range(coding.first, coding.flags.start)[0 if predictor.ranked else -1 :]
    families = Family.LINEAR, Family.VALUE
    added = [found.group(k, [(VALUE, row, 0, 0.0)]) for k, row in zip(families, rows, strict=False)]
    if named or predictor.free:
        found.main(added[-1 if named else 0], named)
    return added[0]


def _add_curve(found: _List, linear: int, size: int) -> list[int]:
    """A ridge on these hinges is a penalty on the curve's changes of slope."""
    x, count = np.sort(found.values[linear]), int(np.clip(size // ROWS_A_KNOT, 1, MOST_KNOTS))
    shares = ndtr(np.linspace(-2.2, 2.2, count + 2)[1:-1])
    knots = np.unique(x[(shares * len(x)).astype(int)])
    return found.group(Family.CURVE, [(HINGE, linear, 0, k) for k in knots if x[0] < k < x[-1]])
