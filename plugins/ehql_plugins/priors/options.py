"""Checks on the options of the built-in priors."""

import math
from typing import Any

from ehql import EhqlError
from ehql.interfaces import is_number


def require_positive(prior: str, option: str, value: Any) -> None:
    if not (is_number(value) and 0 < value < math.inf):
        raise EhqlError(f"The {prior} prior's {option} must be a positive number, not {value!r}.")
