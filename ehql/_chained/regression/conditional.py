"""A column's distribution given the others, in one chain: its regressions and their latest draw.

An ordered column has at most one regression. A factor has one for each level but the last. Those
are nested: each gives the chance of its level among that one and the later ones.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from ehql._base.arrays import Floats, Ints
from ehql._chained.design.extrapolation import Beyond, held_flat, outside
from ehql._chained.effects.clusters import Clusters
from ehql._chained.effects.intercepts import Intercepts, with_unseen
from ehql._chained.regression.likelihood import Likelihood
from ehql._chained.regression.links import LINKS
from ehql._chained.regression.newton import Draw, Equation, Fitting, Regression
from ehql._chained.regression.predictive import (
    LEAST_CHANCE,
    OrderedPredictive,
    Predictive,
    truncated_normal,
)
from ehql._chained.regression.residuals import Shape, fit_shape
from ehql._chained.transform.transformation import Transformation
from ehql.interfaces import Cells
from ehql.interfaces.regressions import OPEN, split

# The residuals' shape is fitted from so many rows on, and to at most so many.
SHAPE_FROM, SHAPE_ROWS = 500, 20_000
# A regression steeper than this has residuals that are mostly the errors of imputed predictors.
STEEPEST = 5.0
# Within so many standard deviations, a cell's chance is its width times the density in its middle.
NARROW = 0.1


class Conditional:
    def __init__(self, transform: Transformation | None, equations: Sequence[Equation]) -> None:
        self.transform, self.regressions = transform, [Regression(each) for each in equations]
        self.equations, self.link = equations, equations[0].link if equations else None
        self.draws: list[Draw] = []
        self.intercepts: list[Intercepts | None] = [None] * len(equations)
        self.runs: tuple[Floats, Floats] | None = None
        self.shape: Shape | None = None
        self.drawn_shape: Shape | None = None
        self.edges = (
            np.empty(0) if transform is None or equations else transform.latent_edges(np.empty(0))
        )

    def copy(self) -> "Conditional":
        """A regression replaces its arrays, and never writes to them, so they can be shared."""
        other = copy.copy(self)
        other.regressions = [copy.copy(regression) for regression in self.regressions]
        return other

    def complete(self, numbers: Floats, clusters: Clusters, fitting: Fitting) -> None:
        """Take in the column's imputed ``numbers``, if its regressions are fitted to those too.

        They are no evidence for a penalty: they have whatever curve they were drawn from.
        """
        for k, (known, regression) in enumerate(zip(self.equations, self.regressions, strict=True)):
            if fitting is Fitting.ADAPT and regression.penalties.groups.settled is None:
                regression.equation = known
            elif len(known.imputed) and fitting is not Fitting.KEEP:
                rows = known.imputed[~np.isnan(numbers[known.imputed])]
                drawn = cells_of(Cells(rows, numbers[rows], numbers[rows]), self.transform, k)
                parts = zip(vars(known.cells).values(), vars(drawn).values(), strict=True)
                cells = Cells(*map(np.concatenate, parts))
                moving = np.concatenate([known.moving, np.ones(len(drawn), dtype=bool)])
                order = clusters.order(cells.rows)
                regression.equation = replace(known, cells=cells[order], moving=moving[order])

    def update(self, likelihood: Likelihood, fitting: Fitting, rng: np.random.Generator) -> None:
        """Fit to the current inputs, and draw the parameters."""
        likelihood = likelihood.linked(self.link)
        adapted = [regression.update(likelihood, fitting) for regression in self.regressions]
        self.draws = [regression.draw(likelihood, rng) for regression in self.regressions]
        self.intercepts = list(self.intercepts)
        for k, regression in enumerate(self.regressions):
            equation, draw = regression.equation, self.draws[k]
            if adapted[k] and equation.discrete and equation.effects and self.link not in LINKS:
                ends = partial(_ends, likelihood, equation, regression.mode[: equation.count])
                self.intercepts[k] = Intercepts.fit(likelihood.clusters, equation.cells, ends)
            if intercepts := self.intercepts[k]:
                own, ends = intercepts.drawn(rng), partial(_ends, likelihood, equation, draw.theta)
                effects = own.effects(likelihood.clusters, equation.cells, ends, rng)
                theta = own.scale * draw.theta
                theta[: regression.knots] += own.shift
                self.draws[k] = Draw(theta, effects, draw.spread)
        transform = self.transform
        if transform is None or not self.regressions or self.link:
            return
        if adapted[0]:
            self.runs = transform.runs(self.regressions[0].mode[: transform.knots])
            self.shape = self._fit_shape(likelihood, rng)
        self.drawn_shape = self.shape and self.shape.drawn(rng)
        self.edges = transform.latent_edges(self.draws[0].theta[: transform.knots], self.runs)

    def hold(self, likelihood: Likelihood, known: Cells, rng: np.random.Generator) -> None:
        """For new rows, which have these ``known`` cells: draw only the effects of new clusters."""
        self.draws, likelihood = list(self.draws), likelihood.linked(self.link)
        for k, regression in enumerate(self.regressions):
            equation, draw = regression.equation, self.draws[k]
            if equation.effects:
                effects = with_unseen(
                    draw.effects[: equation.effects],
                    self.intercepts[k] or regression.ridge[-1],
                    likelihood.clusters,
                    cells_of(known, self.transform, k),
                    partial(_ends, likelihood, equation, draw.theta),
                    partial(likelihood.of_effects, equation.terms, draw.theta),
                    rng,
                )
                self.draws[k] = Draw(draw.theta, effects, draw.spread)

    def log_likelihood(
        self, likelihood: Likelihood, inputs: Floats, rows: Ints, ends: Floats
    ) -> Floats:
        """``(trial, row)``, of cells with these ``ends`` among the knots, at a `Table.trial`.

        It leaves out what is the same in all of a row's trials.
        """
        [equation], [draw], errors = self.equations, self.draws, likelihood.linked(self.link).loops
        every = np.tile(rows, inputs.shape[1] // len(rows))
        fitted = _predict(likelihood, equation, draw, every, inputs)
        mu, sigma = (x.reshape(-1, len(rows)) for x in fitted)
        low, high = _latent(Cells(rows, *ends), draw.theta[: len(equation.start)]).clip(-OPEN, OPEN)
        logs, wide = np.empty(mu.shape), high - low > NARROW * np.exp(draw.spread[0])
        for own, exact in ((~wide, False), (wide, True)):
            centre, scale = mu[:, own], sigma[:, own]
            if exact:
                logs[:, own] = errors.log_chance(
                    (low[own] - centre) / scale, (high[own] - centre) / scale
                )
            else:
                z = ((low[own] + high[own]) / 2 - centre) / scale
                logs[:, own] = errors.log_density(z) - np.log(scale)
        return logs

    def predictive(
        self,
        likelihood: Likelihood,
        rows: Ints,
        limits: Floats | None = None,
        beyond: Sequence[tuple[Beyond, ...]] = (),
    ) -> Predictive:
        """``beyond`` has, for each regression, the predictors that these rows take out of range."""
        fitted = []
        for k, (equation, draw) in enumerate(zip(self.equations, self.draws, strict=True)):
            mu, sigma = _predict(likelihood, equation, draw, rows)
            if beyond and beyond[k] and len(out := outside(beyond[k], likelihood.inputs, rows)):
                inputs = np.ascontiguousarray(likelihood.inputs[:, rows[out]])
                added = held_flat(beyond[k], inputs, split(draw.theta, equation.terms)[1])
                mu[out], sigma[out] = _predict(likelihood, equation, draw, rows[out], inputs)
                mu[out] += added
            fitted.append((mu, sigma))
        if self.transform is None:
            margins = np.array(
                [d.theta[0] - mu for d, (mu, _) in zip(self.draws, fitted, strict=True)]
            )
            margins = margins.reshape(len(fitted), len(rows))
            chances = np.ones((len(rows), len(fitted) + 1))
            chances[:, 1:] = ndtr(-margins).cumprod(axis=0).T
            chances[:, :-1] *= ndtr(margins).T
            return Predictive(likelihood, chances + LEAST_CHANCE)
        mu, sigma = fitted[0] if fitted else (np.zeros(len(rows)), np.ones(len(rows)))
        if self.drawn_shape is None:
            return OrderedPredictive(
                likelihood, self.transform, self.edges, mu, sigma, None, limits
            )
        return OrderedPredictive(
            likelihood, self.transform, self.edges, *self.drawn_shape.apply(mu, sigma), limits
        )

    def _fit_shape(self, likelihood: Likelihood, rng: np.random.Generator) -> Shape | None:
        """Levels show no shape. Nor does a censored tail, which only normality can fill in."""
        regression = self.regressions[0]
        equation = regression.equation
        if (
            equation.discrete
            or equation.censored
            or equation.size < SHAPE_FROM
            or len(equation.imputed)
        ):
            return None
        if equation.moving.any() and regression.steepness > STEEPEST:
            return None
        cells = equation.cells[:: -(-len(equation.cells) // SHAPE_ROWS)]
        # Residuals about the mode would be too small by what the fit has used up.
        mu, sigma = _predict(likelihood, equation, self.draws[0], cells.rows)
        low, high = (_latent(cells, self.draws[0].theta[: regression.knots]) - mu) / sigma
        residuals, wide = low.copy(), np.flatnonzero(high - low > 0.02)
        residuals[wide] = truncated_normal(low[wide], high[wide], rng.random(len(wide)))
        return fit_shape(residuals, mu)


def _predict(
    likelihood: Likelihood, equation: Equation, draw: Draw, rows: Ints, own: Floats | None = None
) -> tuple[Floats, Floats]:
    mu, log_sigma = likelihood.predict(equation.terms, rows, draw.theta, draw.effects, own)
    return mu, np.exp(np.minimum(np.maximum(log_sigma, draw.spread[0]), draw.spread[1]))


def _latent(cells: Cells, alpha: Floats) -> Floats:
    knots = np.arange(len(alpha))
    return np.array([np.interp(x, knots, alpha, -np.inf, np.inf) for x in (cells.low, cells.high)])


def _ends(likelihood: Likelihood, equation: Equation, theta: Floats, cells: Cells) -> Floats:
    mu = likelihood.predict(equation.terms, cells.rows, theta, np.empty(0))[0]
    return _latent(cells, theta[: len(equation.start)]) - mu


def cells_of(known: Cells, transform: Transformation | None, level: int = 0) -> Cells:
    """Among a regression's knots. A factor's is a probit of one level against the later ones."""
    if transform is not None:
        cells = Cells(known.rows, *transform.cells(known.low, known.high))
        return cells[np.isfinite(cells.low) | np.isfinite(cells.high)]
    left = known[known.low >= level]
    here = left.low == level
    return Cells(left.rows, np.where(here, -np.inf, 0.0), np.where(here, 0.0, np.inf))
