"""One regression in one chain: kept near its mode as the imputed predictors move, and drawn from.

The mode is found by Newton's method, and becomes the *anchor*. In later sweeps one step from the
anchor gives the mode, with the information that was factorised there. Only the rows with an
imputed predictor are visited for it. A step too long to trust brings a refit.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._chained.design.penalties import Penalties
from ehql._chained.design.terms import Specification
from ehql._chained.effects.information import Information, Normal
from ehql._chained.regression.likelihood import Likelihood
from ehql.interfaces import Cells, Terms

# A knot interval with nothing in it counts as having so many rows.
EMPTY_ROWS = 0.5
# The cluster effects count as at most so many parameters in the length of a step.
CLUSTER_WEIGHT = 100
KNOT_RIDGE = 1e-8
# The coefficients count as using up at most this share of the rows.
MOST_USED = 0.5
MOST_STEPS, MOST_HALVINGS = 40, 25
# The information is measured again once the mode has moved by this much, squared, for each row.
STALE = 0.05
# Rounds of the evidence in a refit. They work on the quadratic approximation, and visit no row.
ROUNDS = 3
# In a draw, no interval between knots shrinks to less than this share of the mode's.
LEAST_RISE = 0.25
# Draws are checked against the likelihood until so many in a row have found it normal.
TRUSTED_AFTER, MOST_TRIES = 8, 12
# log σ stays within these quantiles of the fitted rows', of which so many are looked at.
SPREAD_RANGE, SPREAD_ROWS = (0.01, 0.99), 2000


class Fitting(Enum):
    """What a sweep does to a regression: nothing, follow the mode, or set the penalties too."""

    KEEP, FOLLOW, ADAPT = range(3)


@dataclass(frozen=True, eq=False)
class Equation:
    """What the chains share of a regression.

    cells, moving
        The known cells, and those of them with a predictor that is imputed.
    start
        ``α`` where nothing predicts.
    empty
        The intervals between knots in which nothing is observed.
    remeasured
        Whether only the current table's information will do. That is so where a predictor is
        imputed in most of some clusters, whose effects must make up for it. It is so too for the
        analysis's response: the imputed values follow a step's error, and so keep it up.
    imputed
        Further rows, whose imputed values it is fitted to as well.
    link
        For the response of the user's analysis, that analysis's family.
    """

    specification: Specification
    cells: Cells
    moving: np.ndarray
    start: Floats
    empty: Ints
    discrete: bool
    censored: bool = False
    remeasured: bool = False
    imputed: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    link: str | None = None

    @property
    def terms(self) -> Terms:
        return self.specification.terms

    @property
    def size(self) -> int:
        return self.specification.groups.size

    @property
    def effects(self) -> int:
        """How many random intercepts it has."""
        return len(self.start) + len(self.specification.groups.members) - self.count

    @cached_property
    def parts(self) -> tuple[Cells, Cells]:
        return self.cells[~self.moving], self.cells[self.moving]

    @property
    def count(self) -> int:
        """Of ``θ``."""
        return len(self.start) + len(self.terms.kinds) + len(self.terms.spread)


@dataclass(frozen=True, eq=False)
class Draw:
    """``θ``, the cluster effects, and the limits of ``log σ``."""

    theta: Floats
    effects: Floats
    spread: tuple[float, float]


class Regression:
    def __init__(self, equation: Equation) -> None:
        self.equation, self.knots = equation, len(equation.start)
        self.penalties = Penalties(equation.specification.groups)
        self.anchor = np.r_[equation.start, np.zeros(len(equation.specification.groups.members))]
        self.mode, self.spread = self.anchor, (0.0, 0.0)
        self.information: Information | None = None
        self.moved, self.trusted, self.count = 0.0, 0, equation.count
        self.shrinking = CLUSTER_WEIGHT / max(equation.effects, CLUSTER_WEIGHT)
        # Whether the last refit ran out of steps.
        self.stalled = False
        # The degrees of freedom that the residuals have lost.
        self.used = 0.0
        # The score of the rows that never move, at the anchor.
        self.steady: tuple[float, Floats] = 0.0, np.empty(0)
        # One step errs by about its squared length over √n, in standard errors.
        self.safe_gain = 2 * math.sqrt(equation.size)

    def update(self, likelihood: Likelihood, fitting: Fitting) -> bool:
        """Bring the mode into line with the inputs. Returns whether the penalties were set too."""
        equation, first = self.equation, self.information is None
        if fitting is Fitting.KEEP or not (first or len(equation.parts[1])):
            return False
        # Penalties that were set from another table's information could run away.
        if fitting is Fitting.ADAPT or equation.remeasured:
            self.moved = np.inf
        if fitting is Fitting.FOLLOW and equation.remeasured:
            self._fit(likelihood, 0)
            return False
        if fitting is Fitting.FOLLOW:
            value, gradient = likelihood.score(
                equation.terms, equation.parts[1], *self._split(self.anchor)
            )
            gain = self._step(self.steady[0] + value, self.steady[1] + gradient)[1]
            self.stalled = False
            if gain > self.safe_gain or not self._rises(self.mode):
                self._fit(likelihood, 0)
            return False
        if first or self.penalties.groups.settled is not None:
            self._fit(likelihood, 0)
        # With no imputed predictor this is the only fit, so the penalties must settle in it.
        if self.penalties.groups.settled is None:
            for _ in range(1 if len(equation.parts[1]) else 4):
                self._fit(likelihood, ROUNDS)
        if len(equation.terms.spread):
            rows = equation.cells.rows[:: -(-len(equation.cells) // SPREAD_ROWS)]
            logs = np.sort(likelihood.predict(equation.terms, rows, *self._split(self.mode))[1])
            low, high = (float(logs[int(p * len(logs))]) for p in SPREAD_RANGE)
            self.spread = low, high
        if not equation.discrete and equation.link != "cox":
            self.used = self._used()
        return True

    def draw(self, likelihood: Likelihood, rng: np.random.Generator) -> Draw:
        """From the normal approximation.

        Where a predictor separates the levels, or a level is rare, the likelihood falls much faster
        on one side. So a discrete column's draw is kept only with the ratio of the two densities.
        """
        checked = self.equation.discrete and self.trusted < TRUSTED_AFTER
        for tried in range(MOST_TRIES):
            normals = rng.standard_normal(len(self.mode)) * 0.7 ** max(tried - 4, 0)
            point = self._ordered(self.mode + self.normal.deviation(normals))
            if not checked:
                break
            value = likelihood.score(self.equation.terms, self.equation.cells, *self._split(point))[
                0
            ]
            deficit = self.log_posterior - normals @ normals / 2 - value - self._prior(point)[0]
            self.trusted = self.trusted + 1 if deficit < 1 else -TRUSTED_AFTER
            if deficit < rng.standard_exponential():
                break
        theta, effects = self._split(point)
        # A flatter h widens the residuals, as dividing their squares by n - p would.
        flattening = math.sqrt(1 - min(self.used / len(self.equation.cells), MOST_USED))
        theta[: self.knots + len(self.equation.terms.kinds)] *= flattening
        return Draw(theta, flattening * effects, self.spread)

    @property
    def steepness(self) -> float:
        """How much steeper ``h`` is than with no predictor, which is about ``1 / √(1 - R²)``."""
        start, alpha = self.equation.start, self.anchor[: self.knots]
        return float((alpha[-1] - alpha[0]) / (start[-1] - start[0])) if self.knots > 1 else 1.0

    @property
    def settled(self) -> Specification:
        """With the penalties as they now are."""
        shrinkage = (self.ridge * self.normal.variances())[self.knots :].clip(0, 1)
        groups = replace(self.penalties.groups, settled=self.penalties.own, shrinkage=shrinkage)
        return Specification(self.equation.terms, groups)

    def _used(self) -> float:
        """The coefficients' worth that no penalty pays for. Where evidence set them, it is none."""
        own = slice(self.knots, self.knots + len(self.equation.terms.kinds))
        unpaid = 1 - self.ridge[own] * (self.normal.variances()[own] + self.mode[own] ** 2)
        return max(float(unpaid.sum()), 0.0)

    def _fit(self, likelihood: Likelihood, rounds: int) -> None:
        equation, last, self.stalled = self.equation, np.inf, False
        value, gradient = self._score(likelihood, self.anchor)
        for _ in range(MOST_STEPS):
            if self.information is None or self.moved > STALE * equation.size:
                self._measure(likelihood)
            step, gain = self._step(value, gradient)
            if rounds and gain < 10 * self.safe_gain:
                for _ in range(rounds):
                    variances = self.normal.variances()[self.knots :]
                    self.penalties.update(self.mode[self.knots :], variances, self.steepness)
                    self._factorise()
                    step, gain = self._step(value, gradient)
                rounds = 0
            if gain < self.safe_gain / 10 and self._rises(self.mode):
                break
            before = value + self._prior(self.anchor)[0]
            for halvings in range(MOST_HALVINGS):
                point = self.anchor + step / 2**halvings
                if self._rises(point):
                    steady, found = self.steady, self._score(likelihood, point)
                    if found[0] + self._prior(point)[0] > before:
                        break
                    self.steady = steady
            else:
                self.mode, self.log_posterior = self.anchor, before
                if not self.moved:
                    break
                self.moved = np.inf
                continue
            self.anchor, (value, gradient) = point, found
            # A step that had to be cut, or that gained too little, shows the information is wrong.
            self.moved += np.inf if halvings or gain > last / 3 else gain
            self.mode, self.log_posterior, last = point, found[0] + self._prior(point)[0], gain
        else:
            self.stalled = True

    def _score(self, likelihood: Likelihood, point: Floats) -> tuple[float, Floats]:
        terms, (fixed, moving) = self.equation.terms, self.equation.parts
        self.steady = likelihood.score(terms, fixed, *self._split(point))
        value, gradient = likelihood.score(terms, moving, *self._split(point))
        return self.steady[0] + value, self.steady[1] + gradient

    def _step(self, value: float, gradient: Floats) -> tuple[Floats, float]:
        """Newton's from the anchor, and its squared length in standard errors. Sets the mode."""
        prior, slope = self._prior(self.anchor)
        step, apart = self.normal.solve(gradient + slope)
        gain = float(step @ (gradient + slope))
        self.mode, self.log_posterior = self.anchor + step, value + prior + gain / 2
        return step, gain - apart + apart * self.shrinking

    def _measure(self, likelihood: Likelihood) -> None:
        equation = self.equation
        found = likelihood.information(equation.terms, equation.cells, *self._split(self.anchor))
        for k in equation.empty:
            curvature = EMPTY_ROWS / (self.anchor[k + 1] - self.anchor[k]) ** 2
            found.among[k : k + 2, k : k + 2] += curvature * np.array([[1, -1], [-1, 1]])
        self.information, self.moved = found, 0.0
        self._factorise()

    def _factorise(self) -> None:
        assert self.information is not None
        self.ridge = np.concatenate([np.full(self.knots, KNOT_RIDGE), self.penalties.each])
        self.normal = Normal(self.information, self.ridge)

    def _prior(self, point: Floats) -> tuple[float, Floats]:
        """The log prior and its gradient."""
        slope = -self.ridge * point
        value, empty = float(slope @ point) / 2, self.equation.empty
        if len(empty):
            rises = point[empty + 1] - point[empty]
            value += EMPTY_ROWS * np.log(rises).sum()
            slope[empty + 1] += EMPTY_ROWS / rises
            slope[empty] -= EMPTY_ROWS / rises
        return value, slope

    def _rises(self, point: Floats) -> bool:
        return self.knots == 1 or bool((point[1 : self.knots] > point[: self.knots - 1]).all())

    def _ordered(self, point: Floats) -> Floats:
        """With ``α`` increasing, and still in place in the middle."""
        alpha, middle = point[: self.knots], self.knots // 2
        if self.knots == 1:
            return point
        usual = self.mode[: self.knots]
        rises, least = alpha[1:] - alpha[:-1], LEAST_RISE * (usual[1:] - usual[:-1])
        if (rises < least).any():
            sums = np.concatenate([[0], np.maximum(rises, least).cumsum()])
            alpha[:] = sums + (alpha[middle] - sums[middle])
        return point

    def _split(self, point: Floats) -> tuple[Floats, Floats]:
        return point[: self.count], point[self.count :]
