"""Keeping text from being run as a formula when a spreadsheet opens a CSV file."""

import re

# Apostrophes already in front count as part of the pattern, which makes the guard reversible.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_HARMLESS = re.compile(r"'*[+-](?:[+\-/]*|(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?|[Ii]nf)")


def _needs_guard(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _HARMLESS.fullmatch(text)


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return "'" + text if _needs_guard(text) else text


def unguard(text: str) -> str:
    """The inverse of ``guard``."""
    return text[1:] if text.startswith("'") and _needs_guard(text) else text
