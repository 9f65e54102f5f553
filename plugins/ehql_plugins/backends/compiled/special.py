"""Branch-free ``exp``, ``log``, ``Φ`` and ``Φ⁻¹``, so that loops over them vectorise.

Each is a polynomial that interpolates SciPy's function at Chebyshev nodes. The single-precision
ones are good to about 1e-6, relative, as far out as 11 standard deviations. The
double-precision ones are good to about 1e-11 everywhere.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtri_exp

from ehql.interfaces import Floats
from ehql_plugins.backends.compiled.jit import (
    bits_of_double,
    bits_of_single,
    double_of_bits,
    inlined,
    pick,
    polynomial,
    single_of_bits,
)

LOG_2 = math.log(2)
LOG_ROOT_2PI = math.log(2 * math.pi) / 2
SINGLE_REACH = 11.0


def _fit(function: Callable[[Floats], Floats], low: float, high: float, degree: int) -> Any:
    fitted = Chebyshev.interpolate(function, degree, domain=[low, high])
    return polynomial(fitted.convert(kind=Polynomial).coef.real.astype(float).tolist())


def _scaled_tail(x: Floats) -> Floats:
    """``Φ(-t)·exp(t²/2)·(t + 4)``, where ``x = 4/(t + 4) - 1/2``."""
    t = 4 / (x + 0.5) - 4
    return erfcx(t / np.sqrt(2)) / 2 * (t + 4)


def _quantile_ratio(x: Floats) -> Floats:
    """``w + Φ⁻¹(p)``, where ``w = √(-2 log p)`` and ``x = 1/(w + 1) - 1/4``."""
    w = 1 / (x + 0.25) - 1
    return w + ndtri_exp(-w * w / 2)


def _log_ratio(x: Floats) -> Floats:
    return np.log1p(x) / x


_power_single, _power_double = (_fit(np.exp2, -0.5, 0.5, degree) for degree in (5, 9))
_log_single = _fit(_log_ratio, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 7)
_log_double = _fit(lambda x: 2 * np.arctanh(np.sqrt(x)) / np.sqrt(x), 0, 0.0295, 5)
_tail_single = _fit(_scaled_tail, 4 / (SINGLE_REACH + 4) - 0.5, 0.5, 8)
_tail_double = _fit(_scaled_tail, -0.5, 0.5, 15)
_quantile_single = _fit(_quantile_ratio, 1 / 14.3 - 0.25, 1 / 2.17 - 0.25, 8)


@inlined
def tail_single(t: f32) -> f32:
    """``Φ(-t)`` for ``t >= 0``. It stops falling at `SINGLE_REACH`, short of denormals."""
    t = pick(t < f32(SINGLE_REACH), t, f32(SINGLE_REACH))
    exponent = t * t * f32(-0.5 / LOG_2)
    whole = np.rint(exponent)
    scale = single_of_bits((np.int32(whole) + 127) << 23)
    inverse = f32(1) / (t + f32(4))
    tail = _tail_single(f32(4) * inverse - f32(0.5)) * inverse
    return tail * _power_single(exponent - whole) * scale


@inlined
def quantile_single(p: f32) -> f32:
    """``Φ⁻¹(p)`` for ``1e-38 < p <= 1/2``."""
    bits = bits_of_single(p)
    whole = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    x = single_of_bits(bits - (whole << 23)) - f32(1)
    w = np.sqrt(f32(-2) * (f32(whole) * f32(LOG_2) + x * _log_single(x)))
    return _quantile_single(f32(1) / (w + f32(1)) - f32(0.25)) - w


@inlined
def exp(x: float) -> float:
    """``exp(x)`` for ``x < 700``. It stops falling at 1e-100, so products are never denormal."""
    exponent = pick(x > -230.0, x, -230.0) * (1 / LOG_2)
    whole = np.rint(exponent)
    return _power_double(exponent - whole) * double_of_bits((np.int32(whole) + 1023) << 52)


@inlined
def log(x: float) -> float:
    bits = bits_of_double(x)
    whole = (bits - 0x3FE6A09E667F3BCD) >> 52
    mantissa = double_of_bits(bits - (whole << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    return np.int32(whole) * LOG_2 + ratio * _log_double(ratio * ratio)


@inlined
def scaled_tail(t: float) -> float:
    """``Φ(-t)·exp(t²/2)`` for finite ``t >= 0``."""
    inverse = 1 / (t + 4)
    return _tail_double(4 * inverse - 0.5) * inverse


@inlined
def cdf_and_bell(x: float) -> tuple[float, float]:
    """``Φ(x)`` and ``exp(-x²/2)``."""
    bell = exp(-x * x / 2)
    tail = scaled_tail(abs(x)) * bell
    return pick(x < 0, tail, 1 - tail), bell


@inlined
def log_cdf_and_slope(x: float) -> tuple[float, float]:
    """``log Φ(x)`` and its derivative, for any finite ``x``."""
    scaled, bell = scaled_tail(abs(x)), exp(-x * x / 2)
    part = pick(x < 0, scaled, 1 - scaled * bell)
    slope = pick(x < 0, 1.0, bell) / (part * math.sqrt(2 * math.pi))
    return log(part) - pick(x < 0, x * x / 2, 0.0), slope
