"""Move 4: a nonignorable column and its indicator, with both latents integrated out.

Under strong selection their correlation lies on a long ridge with the column's free cuts, and
moves 1 to 3 creep along it. Given the other latents ``x``, the pair is an ordered probit with
selection. With ``(X, Y)`` standard normal with correlation ``r``, a row contributes

    P(lo/σ_y - γ_y'x < X <= hi/σ_y - γ_y'x,  Y <= t/σ_r - γ_r'x)   if it is observed
    P(Y > t/σ_r - γ_r'x)                                          if it is missing

The move is a Hamiltonian step in both regressions, ``r`` and the free cuts, followed by an
exact redraw of both latents. Its mass matrix is the outer product of the rows' scores, taken
in warm-up. `coordinates` has the parameters and their Jacobians.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats
from ehql._copula.moves.coordinates import BEND, CutLogits, PairRegressions, partial_of
from ehql._copula.moves.latents import State, new_key
from ehql._copula.moves.priors import log_prior, padded
from ehql.interfaces import CutPrior, Prior, Rows, Selection
from ehql.interfaces.hamiltonian import StepSize, trajectory
from ehql.interfaces.matrices import allowed, invert

# Well past a quarter turn, so that a draw lands beyond the mean.
DURATION = (2.0, 2.9)
# Each step is a pass over the rows, and so this bounds the cost of a move.
MOST_STEPS = 10
# Beyond this a coordinate overflows, and has no posterior mass.
FARTHEST = 200.0


@dataclass(frozen=True, eq=False)
class Point:
    """The collapsed posterior at ``theta``, and the state that ``theta`` stands for."""

    theta: Floats
    log_density: float
    gradient: Floats
    information: Floats | None
    corr: Floats
    cuts: tuple[Floats, Floats]
    selection: Selection


@dataclass(frozen=True, eq=False)
class Target:
    """The collapsed posterior of one pair, given the rest of the current state."""

    rows: Rows
    regressions: PairRegressions
    logits: tuple[CutLogits, CutLogits]
    prior: Prior
    uses_gradient: bool
    padding: Floats | None = None

    def current(self, state: State) -> Floats:
        cuts = [state.cuts[j] for j in self.regressions.pair]
        return np.concatenate([self.regressions.current(), *map(CutLogits.of, self.logits, cuts)])

    def at(self, theta: Floats, information: bool = False) -> Point | None:
        """The posterior at ``theta``, or ``None`` where it is zero."""
        if not np.abs(theta).max() < FARTHEST:
            return None
        pair, rest = self.regressions.pair, self.regressions.rest
        m, d = len(rest), len(rest) + 2
        gamma, (rho, rho_by_v) = theta[: 2 * m].reshape(2, m), partial_of(theta[2 * m])
        middle = 2 * m + 1 + self.logits[0].size
        places = (slice(2 * m + 1, middle), slice(middle, None))
        column, indicator = (self.logits[k].at(theta[places[k]]) for k in range(2))
        scales, shrink = self.regressions.scales(gamma)
        corr = self.regressions.matrix(gamma, scales, rho)
        inverted = invert(corr)
        ordered = (np.diff(column.cuts) > 0).all() and np.isfinite(indicator.cuts[1])
        if not ordered or inverted is None or not allowed(inverted[0]):
            return None

        edges = self.logits[0].prior.edges
        coefficients = np.zeros((2, d))
        coefficients[:, rest] = gamma
        selection = Selection(
            int(pair[0]),
            int(pair[1]),
            coefficients,
            (scales[0], scales[1]),
            rho,
            column.cuts[edges] / scales[0],
            indicator.cuts[1] / scales[1],
        )
        score = self.rows.score(selection, information)

        # The derivative of the selection's parameters, in the order of the score, by theta.
        jacobian = np.zeros((len(score.gradient), len(theta)))
        jacobian[np.concatenate([rest, d + rest]), np.arange(2 * m)] = 1
        jacobian[2 * d, 2 * m] = rho_by_v
        jacobian[2 * d + 1, m : 2 * m] = -selection.cut * shrink[1]
        jacobian[2 * d + 1, places[1]] = indicator.jacobian[1] / scales[1]
        jacobian[2 * d + 2 :, :m] = -selection.edges[1:-1, None] * shrink[0]
        jacobian[2 * d + 2 :, places[0]] = column.jacobian[edges[1:-1]] / scales[0]

        log_jacobian, by_gamma, by_v = self.regressions.log_jacobian(scales, shrink, theta[2 * m])
        log_density = (
            score.log_likelihood
            + log_prior(self.prior, corr)
            + log_jacobian
            + column.log_prior
            + indicator.log_prior
        )
        by_corr = [self.prior.gradient(corr)] if self.uses_gradient else []
        if self.padding is not None:
            added, by_padding = padded(inverted[0], self.padding)
            log_density, by_corr = log_density + added, [*by_corr, by_padding]
        for part in by_corr:
            pulled = self.regressions.pull_back(part, gamma, corr)
            by_gamma, by_v = by_gamma + pulled[0], by_v + pulled[1] * rho_by_v
        gradient = score.gradient @ jacobian
        gradient += np.concatenate([by_gamma.ravel(), [by_v], column.gradient, indicator.gradient])
        if not np.isfinite(log_density + gradient.sum()):
            return None

        curvature = None
        if score.information is not None:
            # The priors' and Jacobians' rough curvature serves where the data say little.
            curvature = jacobian.T @ score.information @ jacobian + np.eye(len(theta))
            curvature[2 * m, 2 * m] += (BEND * (1 - rho_by_v)) ** 2 / 2
            for k in range(2):
                block = slice(k * m, (k + 1) * m)
                curvature[block, block] += (m + 3) * scales[k] ** 2 * self.regressions.others
                if self.padding is not None:
                    curvature[block, block] += self.padding[np.ix_(rest, rest)]
            curvature[places[0], places[0]] += self.logits[0].outside_information(column)
        cuts = (column.cuts, indicator.cuts)
        return Point(theta, log_density, gradient, curvature, corr, cuts, selection)


class CollapsedMove:
    """One chain's move 4 for one pair, and what warm-up has learned for it."""

    def __init__(self, pair: tuple[int, int], priors: tuple[CutPrior, ...]) -> None:
        self.pair = pair
        self.logits = (CutLogits(priors[pair[0]]), CutLogits(priors[pair[1]]))
        self.step = StepSize(0.7, 1.5, 0.85)
        self.spread: Floats | None = None
        self.partial_variance = 0.0

    def target(
        self,
        state: State,
        rows: Rows,
        prior: Prior,
        uses_gradient: bool,
        padding: Floats | None = None,
    ) -> Target:
        regressions = PairRegressions(state.corr, self.pair)
        return Target(rows, regressions, self.logits, prior, uses_gradient, padding)

    @np.errstate(all="ignore")
    def climb(
        self, state: State, target: Target, steps: Iterable[object], rng: np.random.Generator
    ) -> None:
        """Warm-up: take scoring steps while ``steps`` last, and measure the mass matrix there."""
        start = point = target.at(target.current(state), information=True)
        if point is None:
            return
        for _ in steps:
            better = _scoring_step(target, point)
            if better is None:
                break
            point = better
        assert point.information is not None
        values, vectors = np.linalg.eigh(point.information)
        self.spread = vectors / np.sqrt(np.maximum(values, 1.0))
        v = 2 * len(target.regressions.rest)
        rho, rho_by_v = partial_of(point.theta[v])
        self.partial_variance = float(np.sum((self.spread[v] * rho_by_v / (1 - rho**2)) ** 2))
        if point is not start:
            self._adopt(point, state, target.rows, rng)

    @np.errstate(all="ignore")
    def draw(self, state: State, target: Target, rng: np.random.Generator, tuning: bool) -> None:
        start = target.at(target.current(state))
        if start is None or self.spread is None:
            return
        steps = self.step.divide(rng.uniform(*DURATION), MOST_STEPS)
        point, log_ratio = trajectory(target.at, start, self.spread, *steps, rng)
        if tuning:
            self.step.learn(log_ratio)
        if point is not None and -rng.standard_exponential() < log_ratio:
            self._adopt(point, state, target.rows, rng)

    def _adopt(self, point: Point, state: State, rows: Rows, rng: np.random.Generator) -> None:
        state.corr = point.corr
        for j, cuts in zip(self.pair, point.cuts, strict=True):
            state.set_cuts(j, cuts)
        rows.redraw(point.selection, new_key(rng))


def _scoring_step(target: Target, point: Point) -> Point | None:
    """A higher point, or ``None`` at the top."""
    assert point.information is not None
    step = np.linalg.lstsq(point.information, point.gradient)[0]
    if point.gradient @ step < 1:
        return None
    step /= max(1.0, np.abs(step).max())
    for halvings in range(8):
        trial = target.at(point.theta + step / 2**halvings)
        if trial is not None and trial.log_density > point.log_density:
            return target.at(trial.theta, information=True)
    return None
