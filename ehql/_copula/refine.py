"""Redraws the missing values of a near-copy on the data's own scale, after the copula has run.

The regression has a curve in the column that is restated, and a line in the others. Its weights
are a Bayesian bootstrap (Rubin, 1981) over the local variance. A missing value is its prediction,
plus the residual of a row that is near it in the restated column: a local residual draw (Schenker
and Taylor, 1996). Where outside figures bear on the column, the residuals are shifted to the
median of the copula's own.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats, Ints
from ehql._copula.encoding.near_copies import NearCopy, curve_terms, normal_scores, on_scale
from ehql._copula.encoding.variable import CopulaVariable
from ehql._table.rounding import COARSE, rounded

# The first pass leaves out the columns still to come, and the others bring them in.
PASSES = 3
# A regression has a term for at most each so many rows.
ROWS_A_TERM = 10
# The shares of the rows, to each side, that give a row its spread and its donors, and the fewest.
SPREAD_SHARE, DONOR_SHARE, FEWEST_NEIGHBOURS = 0.05, 0.02, 10
# Selection can shift a residual by a few spreads at most. More is the error of the copula's bins.
LARGEST_SHIFT = 3.0
# Values heap at multiples of one of these, in units of their last digit, where this much more than
# chance's share of them lie there.
HEAPS, HEAPED = (2, 5, 10, 25, 50, 100, 500, 1000), 0.2
# A cell keeps the copula's value if this many donors all take it out of the column's range.
TRIES = 20


class Refiner:
    """``numbers`` has each column that the sampler models, with NaN where it is missing.

    Outside figures bear on the ``informed`` columns. Only the first ``fitted`` rows are donors.
    """

    def __init__(
        self,
        variables: Iterable[CopulaVariable],
        copies: Mapping[Hashable, tuple[NearCopy, ...]],
        informed: Collection[Hashable],
        numbers: Mapping[Hashable, Floats],
        fitted: int,
    ) -> None:
        self.copies, self.numbers, self.fitted = copies, numbers, fitted
        self.variables = {v.name: v for v in variables if v.latents}
        self.informed = {name: name in informed for name in self.copies}
        # Where all copies are missing, the first keeps the copula's value.
        self.order = sorted(
            self.copies, key=lambda name: (not self.informed[name], len(self.variables[name].holes))
        )
        self.terms = {name: _terms(self.variables[name], x) for name, x in numbers.items()}

    def __call__(
        self, cells: dict[Hashable, Floats], edges: Floats, rng: np.random.Generator
    ) -> None:
        """Replace one imputation's ``cells`` of the near-copies."""
        table = {name: x.copy() if name in cells else x for name, x in self.numbers.items()}
        terms = {name: x.copy() if name in cells else x for name, x in self.terms.items()}

        def fill(name: Hashable, rows: Ints, values: Floats) -> None:
            table[name][rows] = values
            terms[name][:, rows] = _terms(self.variables[name], values)

        def redraw(name: Hashable, copy: NearCopy, rows: Ints, unsettled: list[Hashable]) -> None:
            variable = self.variables[name]
            others: list[Floats] = [np.empty((0, len(table[name])))]
            others += [t for n, t in terms.items() if n not in (name, *unsettled)]
            others += [
                _standardised(on_scale(table[other.source], other.log_source))
                for other in self.copies[name]
                if other.source not in (copy.source, *unsettled)
            ]
            paired = ~np.isnan(self.numbers[name]) & ~np.isnan(self.numbers[copy.source])
            paired[self.fitted :] = False
            fit = _regress(table[name], table[copy.source], copy, np.vstack(others), paired, rng)
            drawn = cells[name][np.searchsorted(variable.holes, rows)]
            fill(name, rows, fit.draw(variable, rows, drawn, self.informed[name], edges, rng))

        for name in self.numbers.keys() & cells.keys():
            fill(name, self.variables[name].holes, cells[name])
        redrawn = {}
        for k, name in enumerate(self.order):
            left = holes = self.variables[name].holes
            unsettled = self.order[k + 1 :]
            for copy in self.copies[name]:
                ready = ~np.isnan(self.numbers[copy.source][left]) | (copy.source not in unsettled)
                if ready.any():
                    redraw(name, copy, left[ready], unsettled)
                left = left[~ready]
            redrawn[name] = np.setdiff1d(holes, left)
        for name in self.order * (PASSES - 1):
            if len(self.order) > 1 and len(redrawn[name]):
                redraw(name, self.copies[name][0], redrawn[name], [])
        for name in self.order:
            cells[name] = table[name][self.variables[name].holes]


@dataclass(frozen=True, eq=False)
class _Fit:
    """One draw of a regression. ``x`` and ``means`` are of all the rows, the rest of the donors.

    The ``donors`` are the rows that have both columns, in the order of ``x``.
    """

    log: bool
    x: Floats
    means: Floats
    donors: Ints
    values: Floats
    residuals: Floats
    spreads: Floats
    weights: Floats

    def draw(
        self,
        variable: CopulaVariable,
        rows: Ints,
        copula: Floats,
        informed: bool,
        edges: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """New values for these rows, which the ``copula`` has filled."""
        scale, along, count = variable.scale, self.x[self.donors], len(self.donors)
        assert scale is not None
        x, means = self.x[rows], self.means[rows]
        first, last = np.searchsorted(along, x), np.searchsorted(along, x, "right")
        places = np.minimum(rng.integers(first, np.maximum(last, first + 1)), count - 1)
        if informed:
            own = np.median((on_scale(copula, self.log) - means) / self.spreads[places])
            shift = own - np.median(self.residuals / self.spreads)
            means = means + self.spreads[places] * np.clip(shift, -LARGEST_SHIFT, LARGEST_SHIFT)
        start, stop = _windows(places, count, DONOR_SHARE)
        # A row with enough ties takes its donors from those alone.
        enough = last - first > FEWEST_NEIGHBOURS
        start, stop = np.where(enough, first, start), np.where(enough, last, stop)
        cumulative = np.append(0, self.weights.cumsum())
        decimals = 0 if scale.whole else scale.decimals
        steps = np.zeros(count) if decimals is None else _steps(self.values, decimals)
        # The column's range is what the copula can give. An end that is observed can be reached.
        low, high = scale.quantile(np.array([-8.0, 8.0]), variable.own_edges(edges))
        floor = low if low == scale.observed[0] else -np.inf
        ceiling = high if high == scale.observed[-1] else np.inf
        result, left = copula.copy(), np.arange(len(rows))
        for _ in range(TRIES):
            chosen = rng.uniform(cumulative[start[left]], cumulative[stop[left]])
            donors = np.minimum(np.searchsorted(cumulative, chosen, "right"), count) - 1
            values = self._plus_residual(means[left], donors, steps[donors])
            values = values if decimals is None else rounded(values, decimals)
            # A value that goes with this very source, as a zero may with a zero, is copied.
            tied = self._usual[donors] & (along[donors] == x[left])
            values = np.where(tied, self.values[donors], np.clip(values, floor, ceiling))
            inside = (low <= values) & (values <= high)
            result[left[inside]], left = values[inside], left[~inside]
        return result

    @np.errstate(all="ignore")
    def _plus_residual(self, means: Floats, donors: Ints, steps: Floats) -> Floats:
        """Rounded as each donor is. Its residual gives up the variance that this adds again."""
        noise = steps / self.values[donors] if self.log else steps
        kept = 1 - (noise / self.spreads[donors]) ** 2 / 12 / (np.pi / 2)
        values = means + np.sqrt(np.clip(kept, 0, 1)) * self.residuals[donors]
        values = np.exp(values) if self.log else values
        return np.where(steps > 0, np.round(values / steps) * steps, values)

    @cached_property
    def _usual(self) -> Flags:
        """The donors whose value most of those that are tied with them in ``x`` share."""
        pairs = pd.DataFrame({"x": self.x[self.donors], "y": self.values})
        same, tied = (pairs.groupby(by)["y"].transform("size") for by in (["x", "y"], "x"))
        return np.array((tied > FEWEST_NEIGHBOURS) & (2 * same > tied))


def _steps(values: Floats, decimals: int) -> Floats:
    """What each value is rounded to: its last digit, or the heap that it lies on."""
    units = np.round(values * 10.0**decimals) if np.abs(values).max() < COARSE else values * np.nan
    heap = max(HEAPS, key=lambda size: np.mean(units[units != 0] % size == 0) - 1 / size)
    on_heap = units % heap == 0
    heaped = on_heap[units != 0].mean() - 1 / heap > HEAPED
    return np.where(on_heap & heaped, heap, 1) / 10.0**decimals


def _regress(
    y: Floats, x: Floats, copy: NearCopy, others: Floats, paired: Flags, rng: np.random.Generator
) -> _Fit:
    """``others`` are the ``(term, row)`` terms of the other columns, of which the best are used."""
    x = on_scale(x, copy.log_source)
    donors = np.flatnonzero(paired)[np.argsort(x[paired], stable=True)]
    values, count = on_scale(y[donors], copy.log_column), len(donors)
    unit = np.abs(values).max()
    terms, response = curve_terms(x, x[donors]), values / unit
    curve, candidates = terms[:, donors].T, others[:, donors].T
    both = np.column_stack([response, candidates])
    rest = both - curve @ _least_squares(curve, both)
    relevance = np.abs(rest[:, 0] @ rest[:, 1:]) / (np.linalg.norm(rest[:, 1:], axis=0) + 1e-9)
    terms = np.vstack([terms, others[np.argsort(-relevance)[: count // ROWS_A_TERM - len(terms)]]])

    start, stop = _windows(np.arange(count), count, SPREAD_SHARE)
    sizes = np.append(0, np.abs(rest[:, 0]).cumsum())
    # The floor keeps a stretch that fits exactly, such as a shared zero, from taking all weight.
    spreads = np.maximum((sizes[stop] - sizes[start]) / (stop - start), sizes[-1] / count / 5)
    spreads = np.maximum(spreads, np.finfo(float).eps)
    weights = rng.standard_exponential(count)
    roots = np.sqrt(weights) / spreads
    slopes = _least_squares((terms[:, donors] * roots).T, (response * roots)[:, None])[:, 0]
    means = unit * (slopes @ terms)
    residuals = (values - means[donors]) * np.sqrt(count / (count - len(terms)))
    return _Fit(copy.log_column, x, means, donors, y[donors], residuals, unit * spreads, weights)


def _least_squares(design: Floats, responses: Floats) -> Floats:
    """By the normal equations, which is many times quicker than from the rows themselves."""
    gram = design.T @ design
    norms = np.sqrt(gram.diagonal() + np.finfo(float).tiny)[:, None]
    scaled = gram / norms / norms.T
    return np.linalg.lstsq(scaled, design.T @ responses / norms, rcond=1e-12)[0] / norms


def _windows(places: Ints, count: int, share: float) -> tuple[Ints, Ints]:
    half = max(round(share * count), FEWEST_NEIGHBOURS)
    return np.maximum(places - half, 0), np.minimum(places + half + 1, count)


def _terms(variable: CopulaVariable, numbers: Floats) -> Floats:
    """``(term, row)``: an ordered column's normal scores, or a factor's dummies."""
    if variable.scale is not None:
        return normal_scores(numbers, variable.scale.observed)[None]
    levels = np.arange(1, len(variable.latents) + 1 - variable.orthant)
    return (numbers == levels[:, None]).astype(np.float32)


def _standardised(values: Floats) -> Floats:
    values = values / np.abs(values).max()
    return (values - values.mean()) / (values.std() or 1.0)
