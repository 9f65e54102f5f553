"""Infers each column's type, and reads it as numbers."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ehql._arrays import Floats
from ehql._auxiliary import Aux
from ehql._errors import EhqlError, listing, suggestion
from ehql._table.codec import Codec, as_number

KINDS = ("continuous", "integer", "binary", "ordinal", "categorical")
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}
_DATES = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|seqn|key|index|row)$|^id[\W_])|[a-z](ID|Id)$")
_CENSORED = re.compile(r"\s*[<>≤≥]=?\s*[-+]?[\d.,]+\s*$")


@dataclass(frozen=True, eq=False)
class Typed:
    """A column that can be modelled. ``numbers`` is NaN in its holes."""

    kind: str
    numbers: Floats
    codec: Codec

    @property
    def name(self) -> Hashable:
        return self.codec.name


def read_column(name: Hashable, series: pd.Series, forced: str | None, aux: Aux) -> Typed | str:
    """The typed column, or what it is instead, such as ``"dates"``."""
    if forced is not None and forced not in KINDS:
        raise EhqlError(f"{forced!r}, given for {name!r}, is no type. {suggestion(forced, KINDS)}")
    series = series.reset_index(drop=True)
    present = series.dropna()
    content = "categorical" if _is_category(series) else pd.api.types.infer_dtype(present.array)
    if content in _NUMBERS:
        return _read_numbers(name, series, forced, aux)
    _require_observed(name, len(present))
    if forced in ("continuous", "integer"):
        raise EhqlError(
            f"{name!r} cannot be {forced}: its dtype is {series.dtype}. "
            "Convert it with pandas.to_numeric first."
        )
    if forced is None and content in _DATES:
        return "dates or times"
    try:
        distinct = present.unique()
    except (TypeError, NotImplementedError):
        return "values that cannot be compared"
    ordered = _is_category(series) and series.cat.ordered
    if forced is None and not ordered:
        if not _is_category(series):
            _refuse_censored(name, list(distinct))
        if len(distinct) > max(50 if _is_category(series) else 10, len(present) / 2):
            return "identifiers or free text"
    kind = forced or ("ordinal" if ordered else "binary" if len(distinct) <= 2 else "categorical")
    if kind == "ordinal" and not _is_category(series) and len(distinct) > 2:
        raise EhqlError(
            f"{name!r} cannot be ordinal, because its levels have no order. "
            "Make it an ordered categorical."
        )
    return _read_levels(name, series, kind)


def _is_category(series: pd.Series) -> bool:
    return isinstance(series.dtype, pd.CategoricalDtype)


def _require_observed(name: Hashable, count: int) -> None:
    if count == 0:
        raise EhqlError(f"Nothing is observed in {name!r}. Drop it, or name it in exclude.")


def _read_numbers(name: Hashable, series: pd.Series, forced: str | None, aux: Aux) -> Typed | str:
    numbers = series.to_numpy(dtype=float, na_value=np.nan)
    seen = ~np.isnan(numbers)
    _require_observed(name, int(seen.sum()))
    if np.isinf(numbers).any():
        raise EhqlError(
            f"{name!r} has infinite values, first in row {np.isinf(numbers).argmax()} "
            "(from 0). Replace them with numbers, or make them missing."
        )
    distinct = np.unique(numbers[seen])
    whole = bool((distinct % 1 == 0).all())
    kind = forced or ("integer" if whole else "continuous")
    if forced is None and len(distinct) == 2 and _stays_among(distinct, aux):
        kind = "binary"
    if kind == "integer" and not whole:
        odd = distinct[distinct % 1 != 0][0]
        raise EhqlError(f"{name!r} cannot be integer: it holds {odd:g}. Make it continuous.")
    if kind == "integer" and forced is None and aux == Aux() and _is_id(name, numbers, distinct):
        return "identifiers"
    if kind in ("continuous", "integer"):
        return Typed(kind, numbers, Codec(name, series[seen].iloc[:1]))
    return _read_levels(name, series.where(seen) if not seen.all() else series, kind)


def _stays_among(distinct: Floats, aux: Aux) -> bool:
    """Whether the outside information is content with a column of just these two values."""
    named = [*(aux.quantiles or {}).values(), *(aux.cdf or {})]
    return aux.distribution is None and all(as_number(value) in distinct for value in named)


def _is_id(name: Hashable, numbers: Floats, distinct: Floats) -> bool:
    """Whole numbers that are all different, and named like a key or counting the rows."""
    if len(distinct) < max(len(numbers), 3):
        return False
    counting = len(numbers) >= 20 and distinct[-1] - distinct[0] == len(numbers) - 1
    return counting or _ID_NAME.search(str(name)) is not None


def _refuse_censored(name: Hashable, distinct: list[object]) -> None:
    """A numeric column with a few entries of text must not become a factor."""
    words = [value for value in distinct if np.isnan(as_number(value))]
    numbers = len(distinct) - len(words)
    censored = any(isinstance(word, str) and _CENSORED.match(word) for word in words)
    if words and numbers > 10 and (censored or len(words) <= 3):
        raise EhqlError(
            f"{name!r} looks numeric but holds {listing(words)}. Replace these with numbers or "
            "missing values, or name the column in types or exclude."
        )


def _read_levels(name: Hashable, series: pd.Series, kind: str) -> Typed:
    present = series.dropna()
    if _is_category(series):
        levels = pd.Series(series.cat.categories).astype(series.dtype)
        if kind == "categorical" or (kind == "binary" and len(levels) > 2):
            levels = levels[levels.isin(present)]
    else:
        levels = present.drop_duplicates()
        values = levels.tolist()
        try:
            order = sorted(range(len(values)), key=values.__getitem__)
        except TypeError:
            order = sorted(range(len(values)), key=lambda k: repr(values[k]))
        levels = levels.iloc[order]
    if kind == "binary" and len(levels) > 2:
        raise EhqlError(
            f"{name!r} cannot be binary: it holds {listing(levels.tolist())}. "
            "Make it ordinal or categorical."
        )
    codes = pd.Index(levels.astype(object), dtype=object, tupleize_cols=False).get_indexer(
        series.astype(object)
    )
    if kind == "categorical":
        # Nested probits take the levels by falling frequency.
        order = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable").tolist()
        levels, codes = levels.iloc[order], np.where(codes < 0, -1, np.argsort(order)[codes])
    codec = Codec(name, present.iloc[:1], levels.reset_index(drop=True))
    return Typed(kind, np.where(codes < 0, np.nan, codes), codec)
