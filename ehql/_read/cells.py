"""From columns of text cells to typed columns.

A column counts as numeric if at least half its entries are numbers, or if it has more distinct
numbers than distinct words. Entries such as ``<0.5`` do not count as words.
"""

import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ehql._base.errors import EhqlError, listing, warn
from ehql._base.spelling import option, spell
from ehql._read.censored import (
    NO_LIMIT,
    Bound,
    Limits,
    find_bounds,
    inclusive,
    mark_of,
    scale_ranks,
)
from ehql._read.formulas import unguard
from ehql._read.missing import AMONG_NUMBERS, Missing
from ehql._read.numerals import (
    OTHER_MARK,
    TWO_WAYS,
    are_whole,
    is_number,
    plain,
    to_floats,
)

_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_UNTIDY = " \t\r\n\v\f'"
_SAMPLE = 2000
_PADDED = re.compile(r"\x000\d")
_CENSORED = re.compile(r"[<>≤≥~]=?\s*-?[\d.,]+")
_AMOUNT = re.compile(r"-?[$€£¥]\s*-?[\d.,\s]+|-?[\d.,\s]+[%$€£]")
# As pandas and the reader of workbooks write one.
_DURATION = re.compile(r"-?\d{1,5} days \+?\d\d:\d\d:\d\d(\.\d{1,6})?", re.A)
_MARK_NAMES = {".": "point", ",": "comma"}

Lines = Sequence[int] | NDArray[np.intp]


def tidy(cell: str) -> str:
    """A cell without the spaces around it, and without the guard that ``write_csv`` adds."""
    unguarded = unguard(cell)
    return cell.strip().strip(_INVISIBLE).strip() if unguarded == cell else unguarded


@dataclass(frozen=True)
class Entries:
    """A column's observed ``texts``, and each row's position among them (-1: missing)."""

    name: str
    texts: list[str]
    positions: NDArray[np.intp]
    lines: Lines
    unit: str

    @classmethod
    def of(
        cls, name: str, cells: NDArray[Any], lines: Lines, unit: str, missing: Missing
    ) -> "Entries":
        if len(set(cells[:_SAMPLE])) > 0.7 * _SAMPLE:  # Merging so few repeats would not pay.
            positions, distinct = np.arange(len(cells)), cells
        else:
            positions, distinct = pd.factorize(cells)
        # Cells lie in memory row by row. Fresh copies lie together, and are far faster to scan.
        joined = "\0".join(distinct.tolist())
        texts = joined.split("\0") if joined.count("\0") < len(distinct) else distinct.tolist()
        if not joined.isascii() or any(character in joined for character in _UNTIDY):
            texts = [tidy(text) for text in texts]
        absent = missing.markers | missing.of(name).codes
        drop = np.fromiter(map(absent.__contains__, texts), bool, len(texts))
        return cls(name, texts, positions, lines, unit).without(drop)

    @cached_property
    def bounds(self) -> dict[str, Bound]:
        return find_bounds(self.texts)

    @cached_property
    def shown(self) -> str | None:
        """The decimal mark that the column shows beyond doubt, if it does."""
        return mark_of(self.texts, self.bounds)

    def without(self, drop: NDArray[np.bool_]) -> "Entries":
        """The same column, with some of its texts made missing."""
        if not drop.any():
            return self
        moved = np.append(np.where(drop, -1, np.cumsum(~drop) - 1), -1)
        texts = list(compress(self.texts, (~drop).tolist()))
        return Entries(self.name, texts, moved[self.positions], self.lines, self.unit)

    def cite(self, index: int) -> str:
        """One of the texts, with the first places where it stands."""
        text = self.texts[index]
        same = [i for i, other in enumerate(self.texts) if other == text]
        lines = np.asarray(self.lines)[np.isin(self.positions, same)].tolist()
        return f"{text[:40]!r} ({self.unit}{'s' if lines[1:] else ''} {listing(lines, most=3)})"

    def spread(self, values: Any, nullable: str | None = None) -> pd.Series:
        """The full column, from one value for each text. ``nullable`` is the dtype with holes."""
        distinct = pd.Series(values, dtype=nullable if (self.positions < 0).any() else None)
        if len(distinct) == len(self.positions) and (np.diff(self.positions) == 1).all():
            return distinct
        return pd.Series(distinct.array.take(self.positions, allow_fill=True))


@dataclass(frozen=True)
class Numbers:
    """A column of plain numbers, parsed under ``mark``, with NaN for the usual markers.

    ``shown`` is the mark if some of its cells prove it. ``marked`` is false if the file has none.
    """

    name: str
    values: NDArray[Any]
    mark: str
    shown: str | None
    marked: bool

    def is_settled(self, marks: set[str], delimiter: str) -> bool:
        """Whether its text would give the same numbers, and no warning about the mark."""
        if self.values.dtype.kind == "i" or not self.marked or marks == {self.mark}:
            return True
        return self.mark == "." and (self.shown == "." or (delimiter == "," and not marks))

    def typed(self, missing: Missing) -> Any:
        values = self.values
        if codes := missing.of(self.name).numbers:
            values = np.where(np.isin(values, codes), np.nan, values)
        holes = np.isnan(values)
        if not (are_whole(values[:_SAMPLE][~holes[:_SAMPLE]]) and are_whole(values[~holes])):
            return values
        whole = np.where(holes, 0, values).astype(np.int64)
        return pd.arrays.IntegerArray(whole, holes) if holes.any() else whole


def parse_columns(
    columns: list[Entries | Numbers],
    missing: Missing,
    text: Collection[str],
    decimal: str | None,
    delimiter: str,
) -> tuple[list[Any], dict[Hashable, Limits]]:
    """Give each column its type. The decimal mark is judged from all columns together."""
    censored: dict[Hashable, Limits] = {}
    marks = shown_marks(columns, text)
    parsed = []
    for column in columns:
        if isinstance(column, Numbers):
            parsed.append(column.typed(missing))
            continue
        own, bounds = (None, {}) if column.name in text else (column.shown, column.bounds)
        mark = decimal or own or _borrowed_mark(column, marks, delimiter)
        column, numbers = _read_numbers(column, mark, missing)
        if column.name in text:
            series = column.spread(column.texts)
        elif read := _with_bounds(column, numbers, bounds, mark):
            series, limits = read
            censored |= {column.name: limits} if limits else {}
            column = _unsigned(column, bounds)
        else:
            series = _typed(column, numbers, mark)
        if decimal is None and series.dtype.kind in "if":
            _warn_of_mark(column, mark, own, marks, delimiter)
        parsed.append(series)
    return parsed, censored


def shown_marks(columns: Iterable[Entries | Numbers], text: Collection[str]) -> set[str]:
    return {column.shown for column in columns if column.name not in text and column.shown}


def read_declared_text(column: Entries, missing: Missing) -> tuple[pd.Series, Limits | None] | None:
    """A column of measurements that a few entries forced its file to store as text.

    Those entries must be censored values. Any other text gives ``None``, and stays as it is.
    """
    bounds, mark = column.bounds, column.shown or "."
    column, numbers = _read_numbers(column, mark, missing)
    if not (read := _with_bounds(column, numbers, bounds, mark)):
        _refuse_strays(column, np.isnan(numbers))
    return read


def _with_bounds(
    column: Entries, numbers: NDArray[np.float64], bounds: Mapping[str, Bound], mark: str
) -> tuple[pd.Series, Limits | None] | None:
    """Numbers beside entries such as ``<5``: a censored column, or else an open-ended scale."""
    if not bounds or np.isnan(numbers).all():
        return None
    words = np.isnan(numbers) & [text not in bounds for text in column.texts]
    if not all(map(AMONG_NUMBERS.fullmatch, compress(column.texts, words))):
        return None
    column, numbers = column.without(words), numbers[~words]
    texts = column.texts
    if (ranks := scale_ranks(texts, numbers, bounds, mark)) is not None:
        _, first, codes = np.unique(ranks, return_index=True, return_inverse=True)
        levels = pd.Categorical.from_codes(codes, [texts[i] for i in first], ordered=True)
        return column.spread(levels), None
    limits, whole = inclusive(numbers, bounds, mark)
    dtype = "Int64" if whole else "float64"
    low, high = (
        [
            limits[text] if text in bounds and bounds[text].below == below else np.nan
            for text in texts
        ]
        for below in (False, True)
    )
    values, at_least, at_most = (column.spread(x).astype(dtype) for x in (numbers, low, high))
    return values, Limits(at_least, at_most, list(bounds))


def _unsigned(column: Entries, bounds: Mapping[str, Bound]) -> Entries:
    texts = [bounds[text].numeral if text in bounds else text for text in column.texts]
    return replace(column, texts=texts)


def _read_numbers(
    column: Entries, mark: str, missing: Missing
) -> tuple[Entries, NDArray[np.float64]]:
    numbers = to_floats(column.texts, mark)
    coded = np.isin(numbers, missing.of(column.name).numbers)
    return column.without(coded), numbers[~coded]


def _borrowed_mark(column: Entries, marks: set[str], delimiter: str) -> str:
    if len(marks) == 1:
        return next(iter(marks))
    return "," if delimiter == ";" and any("," in text for text in column.texts) else "."


def _warn_of_mark(
    column: Entries, mark: str, own: str | None, marks: set[str], delimiter: str
) -> None:
    """Warn unless the file shows that the column's points and commas were read rightly."""
    texts, other = column.texts, OTHER_MARK[mark]
    joined = "".join(texts)
    if other in joined:
        # 1,234.5 and 1,234,567 show grouping, where a lone 1,234 may be a slip for 1.234.
        if any(other in text and not TWO_WAYS.fullmatch(text) for text in texts):
            return
        doubtful = other
    elif mark == ".":
        if own or delimiter == "," or marks == {"."} or "." not in joined:
            return
        doubtful = "."
    elif "," in joined and (marks != {","} or delimiter == ","):
        doubtful = ","
    else:
        return
    index = next(i for i, text in enumerate(texts) if doubtful in text)
    warn(
        f"In column {column.name!r}, {column.cite(index)} was read as {plain(texts[index], mark)}, "
        f"taking the {_MARK_NAMES[mark]} as the decimal mark. Pass {spell('decimal', mark)} to "
        f"confirm that, {spell('decimal', other)} to change it, or {spell('text', column.name)} "
        "if it is not a number."
    )


def _typed(column: Entries, numbers: NDArray[np.float64], mark: str) -> pd.Series:
    if not column.texts:
        return pd.Series(np.full(len(column.positions), np.nan))
    if all(text.lower() in ("true", "false") for text in column.texts):
        return column.spread([text.lower() == "true" for text in column.texts], "boolean")
    if all(map(_DURATION.fullmatch, column.texts)):
        return column.spread(pd.to_timedelta(column.texts).as_unit("us"))
    words = np.isnan(numbers)
    if words.all() or _refuse_strays(column, words):
        _warn_of_levels(column)
        return column.spread(column.texts)
    column, numbers = column.without(words), numbers[~words]
    if _is_padded_identifier(column):
        return column.spread(column.texts)
    if are_whole(numbers):
        return column.spread(numbers.astype(np.int64), "Int64")
    if all(re.fullmatch(r"[+-]?\d+(\.0)?", plain(text, mark) or "") for text in column.texts):
        return _long_integers(column, mark)
    return column.spread(numbers)


def _long_integers(column: Entries, mark: str) -> pd.Series:
    digits = [str(plain(text, mark)).removesuffix(".0") for text in column.texts]
    try:
        return column.spread(np.array([int(d) for d in digits], dtype=np.int64), "Int64")
    except (OverflowError, ValueError):
        return column.spread(column.texts)


def _refuse_strays(column: Entries, words: NDArray[np.bool_]) -> bool:
    """Raise if a numeric column has entries that are not numbers. Return whether it is text."""
    texts = column.texts
    strays = [i for i in np.flatnonzero(words).tolist() if not AMONG_NUMBERS.fullmatch(texts[i])]
    if not strays:
        return False
    counts = np.bincount(column.positions + 1, minlength=len(texts) + 1)[1:]
    rows = counts[strays].sum()
    distinct = {texts[i]: i for i in strays}
    levels = sum(not (_CENSORED.fullmatch(text) or NO_LIMIT.fullmatch(text)) for text in distinct)
    mostly_numbers = counts[~words].sum() >= rows or len(set(compress(texts, ~words))) > levels
    padded = (re.fullmatch(r"0\d+", text) for text in texts)
    if not mostly_numbers or (levels == len(distinct) and any(padded)):
        return True
    cited = [column.cite(i) for i in islice(distinct.values(), 5)]
    cures = ["Correct the file"]
    if any(map(is_number, distinct)):
        cures.append(f"set the decimal mark with {option('decimal')}")
    note = ""
    if unstated := next(filter(NO_LIMIT.fullmatch, distinct), None):
        note = (
            f" {unstated!r} does not say what the limit is: write the number in its place, as in "
            f"'{unstated[0]}0.5', to have it read as censored."
        )
    elif stated := next(filter(Bound.of, distinct), None):
        note = f" Entries such as {stated!r} are read as censored once all the rest are numbers."
    raise EhqlError(
        f"Column {column.name!r} holds numbers, but {rows} of its entries "
        f"{'is' if rows == 1 else 'are'} not: {', '.join(cited)}"
        f"{', and others' if len(distinct) > len(cited) else ''}. {', '.join(cures)}, list codes "
        f"that mean missing, as in {spell('na', {column.name: list(distinct)[:5]})}, or keep the "
        f"column as text with {spell('text', column.name)}.{note}"
    )


def _is_padded_identifier(column: Entries) -> bool:
    texts = column.texts
    if not _PADDED.search("\0" + "\0".join(texts)):
        return False
    index = next(i for i, text in enumerate(texts) if re.match(r"0\d", text))
    digits_only = all(map(str.isdigit, texts))
    if not digits_only or min(map(len, texts)) < len(texts[index]):
        warn(
            f"Column {column.name!r} was read as {'text' if digits_only else 'numbers'}, and "
            f"{column.cite(index)} has a leading zero. If it is an identifier, pass "
            f"{spell('text', column.name)}. If it is a number, remove the zero."
        )
    return digits_only


def _warn_of_levels(column: Entries) -> None:
    """Warn of text that is probably not the set of levels that it will be taken for."""
    texts = column.texts
    if len(texts) > 10 and all(_AMOUNT.fullmatch(text) for text in texts):
        warning = f"amounts such as {column.cite(0)}. Remove the units to read numbers"
    elif twins := _twins(texts):
        warning = f"the separate levels {listing(twins)}. Correct the file if they are one level"
    else:
        return
    warn(
        f"Column {column.name!r} was read as text, with {warning}, "
        f"or pass {spell('text', column.name)} to confirm."
    )


def _twins(texts: list[str]) -> list[str]:
    """Levels that differ only in case, width or a full stop. Free text is not searched."""
    groups: dict[str, dict[str, None]] = {}
    for text in texts if len(texts) <= 100 else ():
        key = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        groups.setdefault(key, {})[text] = None
    return [text for group in groups.values() if len(group) > 1 for text in group]
