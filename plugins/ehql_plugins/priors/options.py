"""Checks on the options of the built-in priors."""

import math
from numbers import Real

from ehql import EhqlError


def require_positive(prior: str, option: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise EhqlError(f"The {prior} prior's {option} must be a positive number, not {value!r}.")
