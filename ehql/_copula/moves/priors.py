"""The terms that a prior adds to the log density of the correlation matrix."""

import math

import numpy as np

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql.interfaces import Prior


def log_prior(prior: Prior, corr: Floats) -> float:
    """The prior's log density. A NaN would otherwise freeze the chain in silence."""
    given = prior.log_density(corr.copy())
    try:
        value = float(given)
    except (TypeError, ValueError):
        value = math.nan
    if not value < math.inf:
        shown = "NaN" if isinstance(given, float) and math.isnan(given) else repr(given)
        raise EhqlError(
            f"The prior {type(prior).__name__} returned {shown} from log_density. "
            "It must return a finite number, or -inf to rule a matrix out."
        )
    return value


def padded(precision: Floats, padding: Floats) -> tuple[float, Floats]:
    """The log density that a ``padding`` of ``Z'Z`` adds, and its gradient by each correlation."""
    return -float(np.vdot(precision, padding)) / 2, precision @ padding @ precision
