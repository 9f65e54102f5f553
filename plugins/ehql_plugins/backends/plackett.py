"""The quadrature rule behind the compiled backends' bivariate normal probabilities.

A strip's probability is a difference of two of Plackett's (1954) integrals,

    P(X <= h, Y <= k) = Φ(h)Φ(k) + 1/2π ∫ exp(-(h² + k² - 2hk·tanh v)·cosh² v/2) sech v dv

from 0 to ``artanh r``. The integrand is smooth in ``v``, so a few Gauss-Legendre nodes reach an
absolute error near 1e-11.
"""

import functools
import math

import numpy as np

from ehql.interfaces import Floats

_legendre = functools.cache(np.polynomial.legendre.leggauss)


def plackett_rule(rho: float) -> Floats:
    """``(3, nodes)``: the coefficients of ``h² + k²`` and ``hk`` in the exponent, and weights."""
    end = math.atanh(rho)
    nodes, weights = _legendre(math.ceil(3.5 + 5.5 * abs(end)))
    v = end * (nodes + 1) / 2
    cosh = np.cosh(v)
    return np.array([-cosh * cosh / 2, np.sinh(v) * cosh, weights * end / (4 * np.pi * cosh)])
