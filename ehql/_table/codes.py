"""Makes a table's codes for nonresponse missing, as the argument ``na`` asks."""

import re
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags
from ehql._base.errors import EhqlError
from ehql._base.spelling import spell
from ehql._nonresponse import bare, confirm
from ehql._table.codec import as_number
from ehql._table.frame import require_columns

# A leading zero marks a label, such as a postcode.
_NUMERAL = re.compile(r"\s*[-+]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


def without_codes(frame: pd.DataFrame, na: Any) -> pd.DataFrame:
    """The table with those cells missing. ``frame`` itself is not modified.

    ``na`` is a code, a dict of codes by column, or a list of either. A column with an empty list
    is confirmed to have none, and draws no warning.
    """
    if na is None:
        return frame
    several = isinstance(na, Iterable) and not isinstance(na, Mapping | str | bytes)
    entries = list(na) if several else [na]
    own = {name: _listed(x) for e in entries if isinstance(e, Mapping) for name, x in e.items()}
    require_columns(own, frame.columns, "na")
    shared = _listed([e for e in entries if e is not None and not isinstance(e, Mapping)])
    codes = {name: shared + own.get(name, []) for name in frame.columns}
    result = frame.copy()
    for position, (name, column) in enumerate(bare(frame).items()):
        if codes.get(name) and (cleared := _cleared(column, codes[name])) is not None:
            result.isetitem(position, cleared)
    if own:
        confirm(result, (name for name in own if not own[name]))
    return result


def _listed(given: Any) -> list[Hashable]:
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    codes = list(given) if several else [] if given is None else [given]
    for code in codes:
        if not isinstance(code, Hashable) or isinstance(code, tuple):
            raise EhqlError(
                f"na takes numbers and text, not {code!r}. Give codes for all columns, as in "
                f"{spell('na', [-9, -8])}, or by column, as in {spell('na', {'smoker': [7, 9]})}."
            )
    return codes


def _cleared(column: pd.Series, codes: list[Hashable]) -> pd.Series | None:
    """The column without its codes, or None if it has none."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        # A level that stayed could be imputed.
        levels = column.cat.categories
        coded = _matching(pd.Series(levels), codes)
        return column.cat.remove_categories(levels[coded]) if coded.any() else None
    if not (coded := _matching(column, codes)).any():
        return None
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        # These have no missing value of their own, and a float would round the largest.
        column = column.convert_dtypes()
    cleared = column.mask(coded)
    if column.dtype.kind in "OU" and not all(map(_is_number, column[coded].unique())):
        rest = cleared.dropna().unique()
        if len(rest) and all(map(_is_number, rest)):
            # Only the codes had made it text.
            return pd.to_numeric(cleared.astype(object).where(cleared.notna(), np.nan))
    return cleared


def _is_number(value: object) -> bool:
    if isinstance(value, str):
        return bool(_NUMERAL.fullmatch(value))
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _matching(column: pd.Series, codes: list[Hashable]) -> Flags:
    """A number matches however it is written, and text whatever the spaces around it."""
    numbers = [x for x in map(as_number, codes) if not np.isnan(x)]
    if column.dtype.kind in "iuf":
        cells = column.to_numpy(dtype=float, na_value=np.nan)
        if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) == 4:
            with np.errstate(over="ignore"):
                numbers = np.array(numbers, dtype=np.float32).tolist()
        return np.isin(cells, numbers)
    texts = {str(code).strip() for code in codes}

    def is_code(value: Any) -> bool:
        if isinstance(value, bool | np.bool_):
            return False
        text = str(value).strip()
        day = text.removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else text
        return text in texts or day in texts or as_number(value) in numbers

    with suppress(TypeError, NotImplementedError):
        places, distinct = pd.factorize(column)
        return np.array([*map(is_code, distinct), False])[places]
    return np.array([is_code(value) for value in column], dtype=bool)
