"""Spline bases whose knots are fixed once. Beyond the outer knots each is a straight line.

Between those, `bs` and `cr` are patsy's, and `ns` is R's. Their ``x`` places the knots.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import qr

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError


@dataclass(frozen=True, eq=False)
class Spline:
    """Combinations of B-splines, with ``coefficients`` (B-spline, column).

    ``knots`` has each outer knot ``degree + 1`` times.
    """

    knots: Floats
    coefficients: Floats
    degree: int

    @property
    def width(self) -> int:
        return int(self.coefficients.shape[1])

    def __call__(self, x: Floats) -> Floats:
        """The basis, of shape ``(*x.shape, column)``."""
        curves = BSpline.construct_fast(self.knots, self.coefficients, self.degree)
        ends = self.knots[[0, -1]]
        inside = np.clip(x, *ends)
        basis, beyond = curves(inside), x - inside
        if self.degree and (outside := np.abs(beyond) > 0).any():
            distance = beyond[outside]
            basis[outside] += distance[:, None] * curves(ends, 1)[(distance > 0).astype(np.intp)]
        return np.asarray(basis)

    def combined(self, weights: Floats) -> "Spline":
        return Spline(self.knots, np.ascontiguousarray(self.coefficients @ weights), self.degree)


def bs(
    x: Floats,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Spline:
    """B-splines, with inner knots at quantiles of ``x``."""
    degree, dropped = _whole("degree", degree, 0), int(not include_intercept)
    places = _knots(x, df, degree + 1 - dropped, knots, lower_bound, upper_bound, x)
    padded = np.pad(places, degree, mode="edge")
    columns = np.eye(len(padded) - degree - 1)[:, dropped:]
    return Spline(padded, np.ascontiguousarray(columns), degree)


def ns(
    x: Floats, df: Any = None, knots: Any = None, lower_bound: Any = None, upper_bound: Any = None
) -> Spline:
    """The cubic B-splines' combinations that have no curvature at the outer knots."""
    places = _knots(
        x, df, 1, knots, lower_bound, upper_bound, _between(x, lower_bound, upper_bound)
    )
    cubic = bs(x, knots=places[1:-1], lower_bound=places[0], upper_bound=places[-1])
    curvature = BSpline(cubic.knots, cubic.coefficients, 3)(_distinct(places)[[0, -1]], 2)
    return cubic.combined(qr(curvature.T)[0][:, 2:])


def cr(
    x: Floats,
    df: Any = None,
    knots: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
    constraints: Any = None,
) -> Spline:
    """Natural cubic splines that are 1 at one knot and 0 at the others, or centred on ``x``."""
    if constraints not in (None, "center"):
        raise EhqlError("constraints can only be 'center'.")
    distinct = np.unique(_between(x, lower_bound, upper_bound))
    places = _knots(x, df, 1 if constraints else 2, knots, lower_bound, upper_bound, distinct)
    curves = make_interp_spline(_distinct(places), np.eye(len(places)), bc_type="natural")
    spline = Spline(curves.t, np.ascontiguousarray(curves.c), 3)
    return spline.combined(qr(spline(x).mean(axis=0)[:, None])[0][:, 1:]) if constraints else spline


def _knots(
    x: Floats, df: Any, least: int, given: Any, low: Any, high: Any, among: Floats
) -> Floats:
    """All the knots, in order. ``least`` is the number of columns with no inner knot."""
    low, high = x.min() if low is None else low, x.max() if high is None else high
    if not (low < high and len(among)):
        raise EhqlError("a spline needs values that vary between its bounds.")
    if df is None and given is None:
        raise EhqlError("a spline needs df or knots, as in bs(x, df=4).")
    count = None if df is None else _whole("df", df, least) - least
    if given is None:
        assert count is not None
        if count > len(x):
            raise EhqlError(f"df={df} is too many for {len(x):,} values. Lower it.")
        given = np.quantile(among, np.linspace(0, 1, count + 2)[1:-1])
    inner = np.sort(np.asarray(given, dtype=float).ravel())
    if count not in (None, len(inner)):
        raise EhqlError(
            f"df={df} means {count} knots, and not {len(inner)}. Give only one of them."
        )
    if not ((low <= inner) & (inner <= high)).all():
        raise EhqlError(f"the knots must lie between {low:g} and {high:g}. Move them.")
    return np.concatenate([[low], inner, [high]], dtype=float)


def _between(x: Floats, low: Any, high: Any) -> Floats:
    return x[(x >= (-np.inf if low is None else low)) & (x <= (np.inf if high is None else high))]


def _distinct(knots: Floats) -> Floats:
    if not np.diff(knots).all():
        raise EhqlError("some knots coincide, as many values are tied. Lower df, or give knots.")
    return knots


def _whole(name: str, value: Any, least: int) -> int:
    if value % 1 or value < least:
        raise EhqlError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
