"""From the rows of a table in a text file or a sheet, to a DataFrame.

pandas parses the columns that hold nothing but plain numbers. Every other column, and any that
pandas might read otherwise than `cells` would, is taken as text and typed there.
"""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ehql._base.errors import warn
from ehql._read.cells import Entries, Numbers, parse_columns, shown_marks, tidy
from ehql._read.formats import Read
from ehql._read.layout import Table, refuse_duplicates
from ehql._read.missing import AMONG_NUMBERS, Missing, require_columns
from ehql._read.numerals import OTHER_MARK, TWO_WAYS
from ehql._read.records import Records
from ehql._read.unmatched import warn_unless_held

_SAMPLED_ROWS = 16
_PLAIN = {
    mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)(e[+-]?\d+)?", re.I | re.A)
    for mark in OTHER_MARK
}


def read_columns(
    table: Table, missing: Missing, text: Collection[str], decimal: str | None
) -> Read:
    grid, lines = table.grid, table.lines
    cells: dict[int, NDArray[Any]] = {}
    numbers: dict[int, Numbers] = {}
    if records := table.records:
        cells, numbers = _parse(records, table, missing, text, decimal)
    cells |= table.cells(
        [j for j in range(len(table.names)) if j not in cells and j not in numbers]
    )
    index = None
    if not table.names[0] and 0 in numbers:
        index = _row_numbers(numbers.pop(0).values)
    elif not table.names[0] and _are_row_names(cells[0]):
        index = _row_names(cells.pop(0))
    names = _names(table, cells, numbers)
    require_columns("text", text, names.values())
    require_columns("na", missing.by_column, names.values())

    def entries(cells: dict[int, NDArray[Any]]) -> dict[int, Entries | Numbers]:
        return {
            j: Entries.of(names[j], column, lines, grid.unit, missing)
            for j, column in cells.items()
            if j in names
        }

    columns = {**numbers, **entries(cells)}
    if decimal is None and records:
        marks = shown_marks(columns.values(), text)
        doubtful = [j for j, c in numbers.items() if not c.is_settled(marks, grid.delimiter)]
        columns |= entries(table.cells(doubtful))
    for j, name in names.items():
        if codes := missing.own(name):
            held = numbers[j].values if j in numbers else set(map(tidy, set(cells[j])))
            warn_unless_held(name, codes, held)
    ordered = [columns[j] for j in names]
    parsed, censored = parse_columns(ordered, missing, text, decimal, grid.delimiter)
    # A copy joins the columns into blocks. pandas warns of a wide table that is left in pieces.
    frame = pd.DataFrame(dict(zip(names.values(), parsed, strict=True)), copy=len(names) > 50)
    return (frame if index is None else frame.set_axis(index)), censored


def _parse(
    records: Records, table: Table, missing: Missing, text: Collection[str], decimal: str | None
) -> tuple[dict[int, NDArray[Any]], dict[int, Numbers]]:
    """One pass of pandas. A column that looked numeric and was not is in neither result."""
    rows, names = table.rows, table.names
    sampled = rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLED_ROWS).astype(int))]
    samples = [set(map(str.strip, x)) for x in zip(*(records[i] for i in sampled), strict=True)]
    mark = decimal or _likely_mark(samples, records.delimiter)
    padded = set(records.zeros[1][np.isin(records.zeros[0], rows)].tolist())
    markers: dict[int, list[str]] = {}
    for j, name in enumerate(names):
        if j in padded or name in text or (j and not name):
            continue
        # Numeric codes are left for later, to be matched however they are written.
        words = {code for code in missing.of(name).codes if not _PLAIN["."].fullmatch(code)}
        samples[j] -= missing.markers | missing.of(name).codes
        among = {cell for cell in samples[j] if not _PLAIN[mark].fullmatch(cell)}
        own_words = words.intersection(missing.own(name))
        if not own_words and all(map(AMONG_NUMBERS.fullmatch, among)):
            markers[j] = [*missing.markers, *words, *among]
            samples[j] -= among
    others = [j for j in range(len(names)) if j not in markers]
    parsed = records.parse(rows, others, markers, mark)
    marked = mark.encode() in records.data
    numbers = {
        j: Numbers(names[j], values, mark, _shown(samples[j], mark), marked)
        for j in markers
        if _are_plain(values := parsed[j], missing.of(names[j]))
        and (names[j] or _are_row_numbers(values))
    }
    return {j: parsed[j] for j in others}, numbers


def _likely_mark(samples: list[set[str]], delimiter: str) -> str:
    """A wrong guess costs only time."""
    if delimiter == ",":
        return "."
    cells = [cell for sample in samples[:100] for cell in sample]
    return max(_PLAIN, key=lambda mark: sum(bool(_PLAIN[mark].fullmatch(x)) for x in cells))


def _shown(numerals: set[str], mark: str) -> str | None:
    return mark if any(mark in x and not TWO_WAYS.fullmatch(x) for x in numerals) else None


def _are_plain(values: NDArray[Any], missing: Missing) -> bool:
    """Infinity and long integers have rules of their own, and so has a column with no number."""
    if values.dtype.kind not in "if":
        return False
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if low in missing.numbers and high in missing.numbers:
        return False
    return bool(-(2**53) < low <= high < 2**53)


def _names(
    table: Table, cells: dict[int, NDArray[Any]], numbers: Collection[int]
) -> dict[int, str]:
    names = {}
    for j in sorted([*cells, *numbers]):
        if table.names[j]:
            names[j] = table.names[j]
        elif any(map(str.strip, cells[j])):
            names[j] = f"V{j + 1}"
            warn(f"Column {j + 1} has data but no name, and was called 'V{j + 1}'. Name it.")
    refuse_duplicates(names.values())
    return names


def _are_row_numbers(values: NDArray[Any]) -> bool:
    return bool(values.dtype.kind == "i" and values.min() >= 0 and pd.Index(values).is_unique)


def _are_row_names(cells: NDArray[Any]) -> bool:
    return any(map(str.strip, cells)) and len(set(cells)) == len(cells)


def _row_names(cells: NDArray[Any]) -> pd.Index | None:
    labels = [tidy(cell) for cell in cells]
    if not all(re.fullmatch(r"0|[1-9][0-9]{0,17}", label) for label in labels):
        return pd.Index(labels)
    return _row_numbers(np.array(labels, dtype=np.int64))


def _row_numbers(numbers: NDArray[Any]) -> pd.Index | None:
    counting = numbers[0] <= 1 and (np.diff(numbers) == 1).all()
    return None if counting else pd.Index(numbers)
