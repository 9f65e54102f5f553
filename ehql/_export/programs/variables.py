"""Turns a column into what Stata, SPSS and SAS can hold: doubles or text, with labels."""

import datetime
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ehql._base.arrays import Flags
from ehql._base.errors import EhqlError
from ehql._export.programs.names import as_text, shortened
from ehql._export.programs.stack import Column, Notes
from ehql._read.typed.calendars import DAY, SECOND, Calendar
from ehql._table.times.holders import since_midnight

_EXACT = 2**53
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


@dataclass(frozen=True)
class Limits:
    """What a program holds. A label's limit is in characters and in bytes, and text's in bytes."""

    program: str
    largest: float
    text: int
    label: tuple[int, int]
    value_label: int
    displays: dict[str, str]


@dataclass(frozen=True, eq=False)
class Variable:
    """``cells`` are doubles, with NaN for missing, or text, with an empty one for missing.

    ``letters`` has the rows of each extended missing value. pyreadstat writes those only from
    a mixed column, or not at all, so they are put into the finished file.
    """

    cells: np.ndarray
    label: str | None = None
    values: dict[Any, str] = field(default_factory=dict)
    display: str | None = None
    measure: str = "scale"
    letters: dict[str, Flags] = field(default_factory=dict)

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == object


def variable(column: Column, name: str, limits: Limits, notes: Notes) -> Variable:
    """``name`` is the one in the file. A column that lost its own has it as its label."""
    plain = _plain(column, limits, notes)
    label = column.entry.label or (None if name == column.name else as_text(column.name))
    if plain.label:
        label = f"{label or name} ({plain.label})"
    texts = [label or "", *plain.values.values()]
    cut = [shortened(texts[0].replace("\0", " "), *limits.label)]
    cut += [shortened(x.replace("\0", " "), *[limits.value_label] * 2) for x in texts[1:]]
    if cut != texts:
        notes.add(
            column.name, f"Labels of {{}} were cut to the length that {limits.program} holds."
        )
    _check(column, plain, limits)
    return replace(
        plain, label=cut[0] or None, values=dict(zip(plain.values, cut[1:], strict=True))
    )


def is_labellable(code: Any) -> bool:
    """Stata labels only the whole numbers of its type long."""
    return not isinstance(code, str) and code % 1 == 0 and -2_147_483_647 <= code <= 2_147_483_620


def _plain(column: Column, limits: Limits, notes: Notes) -> Variable:
    cells, entry = column.cells, column.entry
    categorical = isinstance(cells.dtype, pd.CategoricalDtype)
    content = infer_dtype(cells.cat.categories if categorical else cells.dropna().to_numpy(object))
    measure = "scale" if not categorical else "ordinal" if cells.cat.ordered else "nominal"
    if cells.dtype.kind == "m" or content in ("timedelta", "timedelta64", "time"):
        return _durations(column, limits, notes)
    if content in ("datetime", "datetime64", "date", "period") or cells.dtype.kind == "M":
        if moments := _moments(column, limits, notes):
            return moments
    elif content in _NUMBERS:
        if content == "integer" and any(abs(x) > _EXACT for x in _ends(cells)):
            how = "rounded" if column.imputed else "written as text"
            notes.add(column.name, f"{{}} has more digits than a double holds, so was {how}.")
            if not column.imputed:
                return _text(cells)
        numbers = cells.astype(object) if categorical or cells.dtype == object else cells
        values = {code: x for code, x in entry.values.items() if not isinstance(code, str)}
        return Variable(
            numbers.to_numpy(dtype=float, na_value=np.nan, copy=True),
            values=_still_true(values, numbers, column),
            display=entry.display if entry.program == limits.program != "SAS" else None,
            measure="nominal" if content == "boolean" else measure,
        )
    # SAS groups by text as it does by codes, but the others analyse only numbers.
    coded = measure == "ordinal" or (limits.program != "SAS" and (categorical or column.imputed))
    return _levels(column, limits, notes) if coded or entry.levels else _text(cells)


def _ends(cells: pd.Series) -> list[int]:
    seen = cells.dropna()
    seen = seen.astype(object) if isinstance(seen.dtype, pd.CategoricalDtype) else seen
    return [int(seen.min()), int(seen.max())] if len(seen) else []


def _still_true(values: dict[Any, str], numbers: pd.Series, column: Column) -> dict[Any, str]:
    """An imputed age of 99 must not take the label of a code that was made missing."""
    return {
        code: label
        for code, label in values.items()
        if code not in column.entry.blanked or not numbers.isin([code]).any()
    }


def _text(cells: pd.Series) -> Variable:
    texts = cells.astype(object).map(str, na_action="ignore")
    return Variable(texts.to_numpy(dtype=object, na_value="", copy=True), measure="nominal")


def _levels(column: Column, limits: Limits, notes: Notes) -> Variable:
    """The file's own codes if the program can label them, and otherwise 1, 2, 3."""
    cells, entry = column.cells, column.entry
    if not isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object).map(str, na_action="ignore").astype("category")
    measure = "ordinal" if cells.cat.ordered else "nominal"
    original = entry.levels and set(map(str, cells.dropna().unique())) <= set(entry.levels)
    lettered = any(isinstance(code, str) for code in entry.levels.values())
    if (
        original
        and limits.program == "Stata"
        and not all(map(is_labellable, entry.levels.values()))
    ):
        notes.add(column.name, "Stata labels only whole numbers, so {} has new codes, from 1.")
        original = False
    levels, positions = list(map(str, cells.cat.categories)), cells.cat.codes.to_numpy()
    if not original:
        codes = np.where(positions < 0, np.nan, positions + 1.0)
        return Variable(codes, values=dict(enumerate(levels, 1)), measure=measure)
    blank = "" if lettered else np.nan
    table = [*(entry.levels.get(level, blank) for level in levels), blank]
    return Variable(
        np.array(table, dtype=object if lettered else float)[positions],
        values={k: label for k, label in entry.values.items() if isinstance(k, str) == lettered},
        measure=measure,
    )


def _moments(column: Column, limits: Limits, notes: Notes) -> Variable | None:
    """None for objects that make no one column of times, such as those of several zones."""
    cells = column.cells
    if isinstance(cells.dtype, pd.CategoricalDtype) or cells.dtype == object:
        cells = pd.Series(cells.astype(object).where(cells.notna(), None).tolist())
    if isinstance(cells.dtype, pd.PeriodDtype):
        notes.add(column.name, "Each period in {} was written as its start.")
        cells = cells.dt.to_timestamp()
    try:
        if cells.dtype != object and cells.dtype.kind == "M" and _zone(cells):
            notes.add(column.name, "{} was written in local time, without its time zone.")
            cells = cells.dt.tz_localize(None)
        if cells.dtype == object and any(getattr(x, "tzinfo", None) for x in cells):
            return None
        times = cells.astype(object).where(cells.notna(), None) if cells.dtype == object else cells
        ticks = times.astype("datetime64[us]").to_numpy()
    except (TypeError, ValueError):
        return None
    whole_days = not (ticks[~np.isnat(ticks)].astype(np.int64) % DAY).any()
    return _timed(column, ticks, ("date", "moment") if whole_days else ("moment",), limits)


def _zone(cells: pd.Series) -> Any:
    return getattr(getattr(cells.dtype, "pyarrow_dtype", cells.dtype), "tz", None)


def _durations(column: Column, limits: Limits, notes: Notes) -> Variable:
    cells = column.cells
    if cells.dtype.kind != "m":
        cells = pd.to_timedelta(cells.astype(object).map(_since_midnight, na_action="ignore"))
    times = cells.astype("timedelta64[us]").to_numpy()
    ticks = times[~np.isnat(times)].astype(np.int64)
    on_the_clock = ((ticks >= 0) & (ticks < DAY)).all()
    if limits.program == "Stata" and not (on_the_clock or column.entry.program == "Stata"):
        unit, word = (SECOND, "seconds") if (ticks % DAY).any() else (DAY, "days")
        notes.add(column.name, f"Stata has no type for durations, so {{}} is a number of {word}.")
        return Variable(Calendar("duration", unit, 0).numbers(times), label=word)
    return _timed(column, times, ("duration",), limits)


def _since_midnight(cell: Any) -> Any:
    return since_midnight(cell) if isinstance(cell, datetime.time) else cell


def _timed(column: Column, times: np.ndarray, kinds: tuple[str, ...], limits: Limits) -> Variable:
    """With the file's own display format, if that is of one of these kinds. The first is usual."""
    program, entry = limits.program, column.entry
    for kind in kinds if entry.program == program else ():
        numbers = Calendar.of(program, kind).numbers(times)
        if Calendar.shown_by(program, entry.display, numbers) == Calendar.of(program, kind):
            return Variable(numbers, display=entry.display)
    return Variable(
        Calendar.of(program, kinds[0]).numbers(times), display=limits.displays[kinds[0]]
    )


def _check(column: Column, plain: Variable, limits: Limits) -> None:
    fault = None
    if not plain.is_text:
        if (far := np.abs(plain.cells) > limits.largest).any():
            fault = f"the value {plain.cells[far][0]:g}. Make it missing, or rescale the column"
    else:
        for text in set(plain.cells):
            try:
                size = len(text.encode())
            except UnicodeEncodeError:
                fault = "text that is not valid Unicode. Correct it, or drop the column"
                break
            if "\0" in text:
                fault = "text with a null character. Remove that, or drop the column"
            elif size > limits.text:
                fault = (
                    f"text of {size:,} bytes, where the limit is {limits.text:,}. Shorten it, or "
                    "drop the column"
                )
    if fault:
        raise EhqlError(
            f"{limits.program} cannot hold {column.name!r}, which has {fault}, or write another "
            "format."
        )
