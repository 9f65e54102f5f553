"""Infers each column's type, and reads it as numbers."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import by_syntax, named, place, reader
from ehql._nonresponse import find_codes
from ehql._outside.auxiliary import Aux, is_bound
from ehql._table.codec import LARGEST, Codec, as_number, as_numbers
from ehql._table.cures import converting, excluding, making_missing, ordering, typing_as
from ehql._table.times import DATE

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}
_DATES = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|seqn|key)$|^id[\W_]|^(index|row|rowid|rownames?)$|^unnamed: \d+$)"
    r"|[a-z](ID|Id)$"
)
# These could name a quantity too, so their values must also be consecutive.
_COUNTER_NAME = re.compile(
    r"(?i)^$|id$|(^|[\W_])(no|nr|num|number|idx|index|row|obs|case|record|serial|subject"
    r"|patient|person|participant|respondent)$"
)
_DATE_TEXT = re.compile(r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([ T]\d.*)?$")
# Text with no more distinct values than this is a factor, whatever it looks like.
FEW_LEVELS = 10
_CENSORED = re.compile(r"\s*[<>≤≥]=?\s*[-+]?[\d.,]+\s*$")


class Unmodelled(StrEnum):
    """Why a column is carried through. Saved fits hold these values, so they must not change."""

    EXCLUDED = "excluded"
    DATES = "dates or times"
    IDENTIFIERS = "identifiers"
    FREE_TEXT = "identifiers or free text"
    UNORDERABLE = "values that cannot be ordered or compared"
    WEIGHTS = "survey weights"
    CLUSTERS = "clusters"
    LIMITS = "censoring limits"


@dataclass(frozen=True, eq=False)
class Typed:
    """A column that can be modelled. ``numbers`` is NaN where it is missing.

    ``implied`` is the range that its values keep to, though no bound says so.
    """

    kind: str
    numbers: Floats
    codec: Codec
    implied: tuple[float, float] = (-np.inf, np.inf)

    @property
    def name(self) -> Hashable:
        return self.codec.name

    @property
    def whole(self) -> bool:
        """Whether the type, or else the dtype, allows only whole numbers."""
        return self.kind != "continuous" or self.codec.storage.kind != "f"


def read_column(
    name: Hashable, series: pd.Series, forced: str | None, aux: Aux, wanted: bool = False
) -> Typed | Unmodelled:
    """The typed column, or what it is instead.

    Numbers and dates that are ``wanted``, because an argument names them, are never identifiers.
    """
    if series.dtype.kind in "iuf" and not _is_category(series):
        return _read_numbers(name, series, forced, aux, wanted)
    series = series.reset_index(drop=True)
    present = series.dropna()
    content = _content(present)
    if content in _NUMBERS:
        return _read_numbers(name, series, forced, aux, wanted)
    _require_observed(name, len(present))
    numeric = forced in (None, "continuous", "integer") and not _is_category(series)
    if numeric and (times := _read_times(name, series, forced, aux, wanted)):
        return times
    if forced in ("continuous", "integer"):
        raise EhqlError(f"{name!r} cannot be {forced}: it does not hold numbers. {converting()}.")
    if forced is None and (content in _DATES or series.dtype.kind in "mM"):
        return Unmodelled.DATES
    try:
        distinct = present.unique()
    except (TypeError, NotImplementedError):
        content = "unhashable"
    if content in ("complex", "unhashable"):
        return Unmodelled.UNORDERABLE
    ordered = _is_category(series) and series.cat.ordered
    if forced is None and not ordered and len(distinct) > FEW_LEVELS:
        if _is_category(series):
            if len(distinct) > max(50, len(present) / 2):
                return Unmodelled.FREE_TEXT
        elif reason := _not_a_factor(name, list(distinct), present):
            return reason
    kind = forced or ("ordinal" if ordered else "binary" if len(distinct) <= 2 else "categorical")
    if kind == "ordinal" and content not in ("categorical", *_DATES) and len(distinct) > 2:
        raise EhqlError(
            f"{name!r} cannot be ordinal, because its levels have no order: "
            f"{listing(distinct.tolist())}. To give them one, {ordering(name)}."
        )
    return _read_levels(name, series, kind)


def skim_numbers(frame: pd.DataFrame, aside: Collection[Hashable]) -> list[Typed]:
    """The varying columns of a table of numbers alone, read at once. They serve only to count."""
    frame = frame.loc[:, [name not in aside for name in frame.columns]]
    if frame.empty or any(dtype.kind not in "iuf" for dtype in frame.dtypes):
        return []
    sample, found = pd.Series([0.0]), []
    matrix = frame.to_numpy(dtype=float, na_value=np.nan).T
    for name, numbers in zip(frame.columns.tolist(), matrix, strict=True):
        seen = numbers[np.isfinite(numbers)]
        distinct = np.unique(seen)
        if len(distinct) > 1 and ((distinct % 1).any() or not _is_id(name, len(seen), distinct)):
            found.append(Typed("continuous", numbers, Codec(name, sample)))
    return found


def _read_times(
    name: Hashable, series: pd.Series, forced: str | None, aux: Aux, wanted: bool
) -> Typed | Unmodelled | None:
    """None if these are not times, or are text with so few values that it is a factor."""
    present = series.dropna()
    if Codec(name, present.iloc[:1]).timeline is None and not _is_date_text(present.iloc[0]):
        return None
    try:
        codec = Codec(name, present.drop_duplicates().reset_index(drop=True))
    except (TypeError, NotImplementedError):
        return None
    count = len(codec.sample)
    few = isinstance(present.iloc[0], str) and count <= min(FEW_LEVELS, len(present) / 2)
    ordered = forced or (count > 2 and (aux.quantiles or aux.cdf))
    if (few and not ordered) or codec.timeline is None:
        return None
    numbers = as_numbers(codec, series)
    steps = np.diff(numbers)
    # A stamp that only puts the rows in order says no more than a row number.
    in_order = len(steps) > 1 and ((steps > 0).all() or (steps < 0).all())
    if in_order and codec.timeline.nature == DATE and not (forced or wanted):
        return Unmodelled.DATES
    return Typed("integer", numbers, codec)


def _is_date_text(value: object) -> bool:
    return isinstance(value, str) and bool(_DATE_TEXT.match(value))


def _content(present: pd.Series) -> str:
    """pandas's name for what a column holds. It looks into objects only in a NumPy array."""
    if _is_category(present):
        return "categorical"
    boxed = present.dtype.kind in "OV"
    return pd.api.types.infer_dtype(present.to_numpy(dtype=object) if boxed else present)


def _is_category(series: pd.Series) -> bool:
    return isinstance(series.dtype, pd.CategoricalDtype)


def _require_observed(name: Hashable, count: int) -> None:
    if count == 0:
        raise EhqlError(f"Nothing is observed in {name!r}. Drop it, or give {excluding(name)}.")


def _read_numbers(
    name: Hashable, series: pd.Series, forced: str | None, aux: Aux, wanted: bool
) -> Typed | Unmodelled:
    try:
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
    except OverflowError:
        raise EhqlError(
            f"{name!r} has values too large to model. Give {excluding(name)}."
        ) from None
    seen = ~np.isnan(numbers)
    _require_observed(name, int(seen.sum()))
    if np.isinf(numbers).any():
        row = int(np.isinf(numbers).argmax())
        raise EhqlError(
            f"{name!r} has infinite values, first in row {place(row)}. Replace them with numbers, "
            "or make them missing."
        )
    if (largest := np.abs(numbers[seen]).max()) > LARGEST:
        raise EhqlError(
            f"{name!r} has values as large as {largest:g}, and the limit is {LARGEST:g}. "
            "Rescale it, or make such values missing if they are codes."
        )
    first = int(seen.argmax())
    codec = Codec(name, series.iloc[first : first + 1])
    numbers = codec.widened(numbers).clip(*codec.limits())
    distinct = np.unique(numbers[seen])
    whole = bool((distinct % 1 == 0).all())
    kind = forced or ("integer" if whole else "continuous")
    two_valued = len(distinct) == 2 and (whole or seen.sum() > 2)
    if forced is None and two_valued and _stays_among(distinct, aux, codec):
        kind = "binary"
    if kind == "integer" and not whole:
        odd = distinct[distinct % 1 != 0][0]
        raise EhqlError(
            f"{name!r} cannot be integer: it holds {odd:g}. Make it continuous, with "
            f"{typing_as(name, 'continuous')}."
        )
    if kind == "integer" and not (forced or wanted) and _is_id(name, int(seen.sum()), distinct):
        return Unmodelled.IDENTIFIERS
    if kind in ("continuous", "integer"):
        return Typed(kind, numbers, codec)
    series = series.reset_index(drop=True)
    return _read_levels(name, series.where(seen) if not seen.all() else series, kind)


def _stays_among(distinct: Floats, aux: Aux, codec: Codec) -> bool:
    """Whether the outside information is content with a column of just these two values."""
    named = [*(aux.quantiles or {}).values(), *(aux.cdf or {})]
    # One bound, such as zero for every column of a table, says nothing of further values.
    if aux.bounds and all(map(is_bound, aux.bounds)):
        named += aux.bounds
    return aux.distribution is None and all(codec.number(value) in distinct for value in named)


def _is_id(name: Hashable, count: int, distinct: Floats) -> bool:
    """Whole numbers that are named like a key, with too many values for a code.

    The values alone cannot tell: years, ranks and doses also run 1, 2, 3.
    """
    if _ID_NAME.search(str(name)):
        return len(distinct) == count >= 3 or _keys_rows(len(distinct), count)
    consecutive = len(distinct) == count > FEW_LEVELS and distinct[-1] - distinct[0] == count - 1
    return bool(consecutive and _COUNTER_NAME.search(str(name)))


def _keys_rows(distinct: int, count: int) -> bool:
    """Whether a key has so many values that it names rows or households, and not groups."""
    return distinct > max(FEW_LEVELS, min(50, count / 2))


def _not_a_factor(name: Hashable, distinct: list[object], present: pd.Series) -> Unmodelled | None:
    """What text with many distinct values is, if not levels. Numbers in disguise are refused."""
    count = len(present)
    if _ID_NAME.search(str(name)) and _keys_rows(len(distinct), count):
        return Unmodelled.IDENTIFIERS
    undated = [value for value in distinct if not _is_date_text(value)]
    if len(undated) <= min(3, len(distinct) - FEW_LEVELS - 1):
        return Unmodelled.DATES
    numbers = np.array([as_number(value) for value in distinct])
    words = [value for value, number in zip(distinct, numbers, strict=True) if np.isnan(number)]
    censored = any(isinstance(word, str) and _CENSORED.match(word) for word in words)
    if censored and len(distinct) - len(words) > FEW_LEVELS:
        read = f"read the file with {reader()}, which keeps their limits"
        reading = by_syntax(read, "leave the column out of --text, and their limits are kept", read)
        raise EhqlError(
            f"{name!r} looks numeric but holds {listing(words)}. If these are censored values, "
            f"{reading}. Or make them missing, put their limits in a column of their own, and name "
            f"that column in {named('censored')}. If they are levels, give "
            f"{typing_as(name, 'categorical')}."
        )
    if words and len(distinct) - len(words) > FEW_LEVELS:
        codes = find_codes(present)
        if sum(word not in codes for word in words) <= 3:
            raise EhqlError(
                f"{name!r} looks numeric but holds {listing(words)}. Replace these with numbers, "
                f"or give {typing_as(name, 'categorical')} or {excluding(name)}. To make them "
                f"missing, pass {making_missing(name, words)}"
            )
    if not words and (numbers != np.floor(numbers)).any():
        raise EhqlError(
            f"{name!r} holds numbers as text, such as {distinct[0]!r}. {converting()}, "
            f"or give {typing_as(name, 'categorical')} or {excluding(name)}."
        )
    return Unmodelled.FREE_TEXT if len(distinct) > count / 2 else None


def _read_levels(name: Hashable, series: pd.Series, kind: str) -> Typed:
    present = series.dropna()
    if _is_category(series):
        levels = pd.Series(series.cat.categories).astype(series.dtype)
        if kind == "categorical" or (kind == "binary" and len(levels) > 2):
            levels = levels[levels.isin(present)]
    elif kind != "categorical" and _content(present) == "boolean":
        # A known share may speak of the value that is never observed.
        levels = pd.Series([False, True], dtype=series.dtype)
    else:
        levels = present[~present.astype(object).duplicated()]
        values = levels.tolist()
        try:
            order = sorted(range(len(values)), key=values.__getitem__)
        except TypeError:
            order = sorted(range(len(values)), key=lambda k: repr(values[k]))
        levels = levels.iloc[order]
    if kind == "binary" and len(levels) > 2:
        raise EhqlError(
            f"{name!r} cannot be binary: it holds {listing(levels.tolist())}. "
            f"Make it ordinal or categorical, as with {typing_as(name, 'categorical')}."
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
