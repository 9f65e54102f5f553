"""Exact answers, by routes that no backend shares.

A *strip* is the event ``a < X <= b, Y <= c`` for standard normals with correlation ``r``.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, stats
from scipy.special import log_ndtr

from ehql._base.arrays import Floats

REACH = 200.0


def truncated_levels(
    z: Floats, mean: ArrayLike, sd: float, low: ArrayLike, high: ArrayLike
) -> Floats:
    """The distribution function of a truncated normal, at ``z``."""
    x, a, b = (np.subtract(value, mean) / sd for value in (z, low, high))
    return stats.truncnorm.cdf(x, a, b)


def strip_density(a: float, b: float, c: float, r: float) -> tuple[Floats, Floats]:
    """A grid that holds all the mass of ``X`` on a strip, and the log joint density on it.

    The density is log-concave, so it is safe to zoom in on where it is highest.
    """
    low, high = max(a, -REACH), min(b, REACH)
    for points in (101, 101, 101, 101, 2001):
        x = np.linspace(low, high, points)
        log_density = log_ndtr((c - r * x) / np.sqrt(1 - r * r)) - (x * x + np.log(2 * np.pi)) / 2
        held = np.flatnonzero(log_density > log_density.max() - 30)
        low, high = x[max(held[0] - 1, 0)], x[min(held[-1] + 1, points - 1)]
    return x, log_density


def strip_levels(draws: Floats, a: float, b: float, c: float, r: float) -> Floats:
    """The distribution function of ``X`` given a strip."""
    x, log_density = strip_density(a, b, c, r)
    mass = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), x, initial=0)
    return np.interp(draws, x, mass / mass[-1])


def log_strip(a: float, b: float, c: float, r: float) -> float:
    x, log_density = strip_density(a, b, c, r)
    top = log_density.max()
    return top + np.log(integrate.simpson(np.exp(log_density - top), dx=(x[-1] - x[0]) / 2000))


def strip_slopes(a: float, b: float, c: float, r: float) -> Floats:
    """The derivatives of `log_strip` by its four arguments, as central differences."""
    here, step = np.array([a, b, c, r]), 1e-6
    moves = step * np.eye(4)
    return np.array([log_strip(*here + h) - log_strip(*here - h) for h in moves]) / (2 * step)
