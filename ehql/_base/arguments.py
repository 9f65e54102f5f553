"""Checks of the arguments that several public functions take."""

import math
from concurrent.futures import Executor
from numbers import Real
from typing import Any

from ehql._base.errors import EhqlError

COLUMN_TYPES = ("continuous", "integer", "binary", "ordinal", "categorical")


def is_number(value: object) -> bool:
    """A real number, and not a boolean."""
    return isinstance(value, Real) and not isinstance(value, bool)


def whole_number(name: str, value: Any, least: int) -> int:
    """R and NumPy hand over whole numbers in many types."""
    if not (is_number(value) and least <= value < math.inf and value % 1 == 0):
        raise EhqlError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_probability(name: str, value: Any) -> None:
    if not (is_number(value) and 0 < value < 1):
        raise EhqlError(f"{name} must be between 0 and 1, such as 0.9, not {value!r}.")


def check_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise EhqlError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
            "For Dask, pass client.get_executor()."
        )
