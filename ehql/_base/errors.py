"""The package's error and warning, and the phrases that their messages share."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

from ehql._base.spelling import current_syntax

# Decorators put the last two between a caller and the package.
_PASSED_OVER = ("ehql", "contextlib", "functools")


class EhqlError(ValueError):
    """A mistake in the input. The message names the cause and the cure."""


class EhqlWarning(UserWarning):
    """A reason to check a result. A fit's warnings also stand in its ``summary()``."""


warnings_muted: ContextVar[bool] = ContextVar("warnings_muted", default=False)
"""Set by a caller that raises a fit's warnings itself. Unlike a filter, it is one thread's own."""


def warn(message: str) -> None:
    """Warn at the line that called into the package, however deep the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EhqlWarning, stacklevel=level)


def raise_warnings(messages: Iterable[str | None]) -> None:
    """Warn of each that there is, unless they are muted."""
    for warning in () if warnings_muted.get() else filter(None, messages):
        warn(warning)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items, and count the rest."""
    quoted = [repr(item) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence with the choice nearest to a wrong name, or else with the choices."""
    by_text = {str(choice).lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_text, n=1)
    if nearest:
        return f"Did you mean {by_text[nearest[0]]!r}?"
    return f"Choose from {listing(by_text.values(), most=20)}."


@contextmanager
def sent_to_executor(what: str) -> Iterator[None]:
    """Explain a failure to pickle a job, which Python raises under several types."""
    try:
        yield
    except Exception as error:
        if "pickle" not in f"{type(error).__name__} {error}".lower():
            raise
        raise EhqlError(
            f"{what} cannot be sent to the executor ({error}). "
            "Define the prior, marginal or distribution at the top level of a module."
        ) from error


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library that belongs to one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise EhqlError(
            f"{purpose} needs {module.partition('.')[0]}, which did not import ({error}). "
            + _how_to_install(extra)
        ) from error


def _how_to_install(extra: str) -> str:
    """It never gives ehql's bare name to pip, which would look for it on PyPI."""
    if current_syntax() == "r":
        return (
            'Run ehql_setup("path/to/ehql") with ehql\'s folder, wheel or git URL, and restart R.'
        )
    return f'In the ehql checkout, run: pip install ".[{extra}]"'
