"""Notices nonresponse that is left in a table as values: "Refused", "Don't know", 99, -9.

Nothing here changes a table. A column is passed over once ``na`` has given it an empty list of
codes, which is how a user says that all its values are real.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.errors import warn
from ehql._base.spelling import current_syntax, spell
from ehql._nonresponse.numbers import numeric_codes
from ehql._nonresponse.words import text_codes

#: The key in a table's ``attrs`` that lists, as text, the columns whose values are all real.
CONFIRMED = "ehql.no_codes"
# The argument has every column, so the counts before it may stop at so many.
MOST_COUNTED = 20

_deferred: ContextVar[bool] = ContextVar("deferred", default=False)


def warn_of_codes(frame: pd.DataFrame) -> None:
    """One warning for a table that has just been read. Call `confirm` first, if ``na`` says so."""
    if not _deferred.get() and (message := codes_warning(frame)):
        warn(message)


@contextmanager
def left_to_impute() -> Iterator[None]:
    """For a caller that reads a table only to impute it, and so would be warned twice."""
    token = _deferred.set(True)
    try:
        yield
    finally:
        _deferred.reset(token)


def confirm(frame: pd.DataFrame, names: Iterable[Hashable]) -> None:
    """Note on the table that these columns hold no codes."""
    if confirmed := {*frame.attrs.get(CONFIRMED, ()), *map(str, names)}:
        frame.attrs[CONFIRMED] = sorted(confirmed)


def codes_warning(frame: pd.DataFrame, ignored: Collection[Hashable] = ()) -> str | None:
    """The argument comes last, with no full stop to be copied along with it."""
    confirmed = set(frame.attrs.get(CONFIRMED, ()))
    found = {
        name: codes
        for name, column in bare(frame).items()
        if name not in ignored and str(name) not in confirmed and (codes := find_codes(column))
    }
    if not found:
        return None
    facts = [
        f"{name!r} has {', '.join(map(_counted, codes.items()))}"
        for name, codes in list(found.items())[:MOST_COUNTED]
    ]
    if (rest := len(found) - MOST_COUNTED) > 0:
        facts.append(f"and {rest} more")
    first = next(iter(found))
    none = spell("na", {first: "" if current_syntax() == "shell" else []})
    return (
        f"These look like codes for nonresponse: {'; '.join(facts)}. They count as real values, "
        f"and are not imputed. If a column's are real, say that it has no codes, as in {none} "
        f"for the first. To make them missing, pass "
        f"{spell('na', {name: list(codes) for name, codes in found.items()})}"
    )


def bare(frame: pd.DataFrame) -> pd.DataFrame:
    """The same cells without the table's ``attrs``, all of which pandas copies for each column."""
    return pd.DataFrame(frame, copy=False)


def find_codes(column: pd.Series) -> dict[Any, int]:
    """The values of a column that look like codes, each with its count."""
    if column.dtype.kind in "iuf":
        return numeric_codes(column.to_numpy(dtype=float, na_value=np.nan), column.name)
    if column.dtype.kind not in "OU":
        return {}
    try:
        places, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        return {}
    counts = np.bincount(places + 1, minlength=len(distinct) + 1)[1:]
    return text_codes(pd.Series(counts, index=distinct), column.name)


def _counted(entry: tuple[Any, int]) -> str:
    code, count = entry
    return f"{code!r} ({count:,} row{'s' * (count != 1)})"
