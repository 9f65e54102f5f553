"""Splitting text into rows of cells.

pandas parses most files. Python does, several times more slowly, where rows differ in length, a
quotation mark stands inside an unquoted cell or beside a space, columns are aligned with spaces, or
lines end in a lone carriage return.
"""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from ehql._base.errors import EhqlError, warn
from ehql._base.sizes import COST_AS_TEXT, check_cells, fits
from ehql._base.spelling import option
from ehql._read.layout import Grid, Row
from ehql._read.missing import MARKERS
from ehql._read.numerals import is_number
from ehql._read.records import find_records

_START, _BLANK = 500_000, b" \r\n"
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SEP_LINE = re.compile(r'"?sep=([^\r\n])"?[,;\t ]*(?=[\r\n])', re.I)
# Quoted names with spaces between, or one name above a quoted row name and its value.
_WRITE_TABLE = re.compile(r'"[^"]*"(( "[^"]*")+[\r\n]|\r?\n"[^"]*" [^\s,;|])')
_DOCUMENT = re.compile(r'\s*(<(\?xml|!doctype|html|table)|\{\s*"|\[\s*[{\[])', re.I)


def split(data: bytes, delimiter: str | None) -> Grid:
    """Split CSV or its kin in UTF-8, finding the delimiter unless it is given."""
    if b"\r" in data:
        # Python's csv module doubles the carriage return on Windows unless it is told not to.
        data = data.replace(b"\r\r\n", b"\r\n")
    # Stripping the end would copy the whole file.
    tail = data[-_START:]
    end = len(data) - len(tail) + n if (n := len(tail.rstrip(_BLANK))) else len(data.rstrip(_BLANK))
    start = data[: min(end, _START)].decode(errors="ignore")
    if _DOCUMENT.match(start):
        raise EhqlError("It holds HTML, XML or JSON, not a table. Save it as CSV.")
    if declared := _SEP_LINE.match(start):
        data, delimiter = data[len(declared[0].encode()) : end], delimiter or declared[1]
        end = len(data)
    delimiter = _detect(start) if delimiter is None else _NAMED.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise EhqlError(f"delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    quoted = data.startswith(b'"', max(data.rfind(b"\n", 0, end), data.rfind(b"\r", 0, end)) + 1)
    _check_size(data, end, delimiter, cost=1)
    if records := find_records(data, end, delimiter):
        grid = Grid(records, records.lines, "line", delimiter, quoted)
    else:
        _check_size(data, end, delimiter, COST_AS_TEXT)
        grid = Grid(*_rows(data[:end].decode(), delimiter), "line", delimiter, quoted)
    _warn_of_quotes(grid)
    return grid


def _check_size(data: bytes, end: int, delimiter: str, cost: int) -> None:
    """Counting takes time, and a cell takes at least one byte."""
    if not fits(end, 1, cost):
        rows = max(data.count(b"\n", 0, end), data.count(b"\r", 0, end)) + 1
        check_cells(rows, 1 + round(data.count(delimiter.encode(), 0, end) / rows), "It", cost)


def _reader(text: str, delimiter: str, **dialect: Any) -> Any:
    stream = io.StringIO(text, newline="")
    return csv.reader(stream, delimiter=delimiter, skipinitialspace=True, **dialect)


def _rows(text: str, delimiter: str) -> tuple[list[Row], list[int]]:
    try:
        return _strict_rows(text, delimiter)
    except EhqlError:
        # Two harmless departures: spaces after a closing quote, and write.table's \" for "".
        trimmed = re.sub(rf'"[ \xa0]+(?=[{re.escape(delimiter)}\r\n])', '"', text)
        for repaired in (trimmed, trimmed.replace('\\"', '""')):
            with suppress(EhqlError):
                return _strict_rows(repaired, delimiter)
        raise


def _strict_rows(text: str, delimiter: str) -> tuple[list[Row], list[int]]:
    reader = _reader(text, delimiter, strict=True)
    rows: list[Row] = []
    starts = [1]
    try:
        for row in reader:
            rows.append(tuple(row))  # Unlike lists, these cost the garbage collector nothing.
            starts.append(reader.line_num + 1)
    except csv.Error as error:
        line = next(islice(io.StringIO(text, newline=""), starts[-1] - 1, None))
        raise EhqlError(
            f"Line {starts[-1]} has a quotation mark that does not close at the end of its cell "
            f"({error}): {line.strip()[:60]!r}. Correct the line, or copy the file again if it "
            f"was cut short. If {delimiter!r} does not separate the columns, pass "
            f"{option('delimiter')}."
        ) from None
    return rows, starts[:-1]


def _warn_of_quotes(grid: Grid) -> None:
    """Two stray quotation marks in one column swallow the rows between them."""
    for i in np.flatnonzero(np.diff(grid.lines) > 1).tolist():
        row, line, following = grid.rows[i], grid.lines[i], grid.lines[i + 1]
        spanned = following - line - 1
        if any(cell.count(grid.delimiter) == spanned * (len(row) - 1) > 1 for cell in row):
            warn(
                f"Lines {line} to {following - 1} were read as one row, since a quotation mark "
                "opens on the first and closes on the last. If they are separate rows, remove it."
            )
            return


def _sample(text: str, delimiter: str) -> list[Row]:
    rows = []
    with suppress(csv.Error):
        for row in islice(_reader(text, delimiter), 200):
            if "".join(row).strip():
                rows.append(row)
    return rows


def _detect(text: str) -> str:
    """The delimiter that gives most rows the same width."""
    start = text.lstrip("\r\n")
    first, *rest = [line.strip() for line in start.splitlines()[:200]] or [""]
    if _WRITE_TABLE.match(start):
        return " "
    if not re.search("[,;\t|]", first) and all(is_number(x) or x in MARKERS for x in rest):
        return ";" if any("," in line for line in rest) else ","  # One column of numbers.
    # A tie goes to the earlier: commas also serve inside numbers and names.
    scores = {delimiter: _agreement(_sample(start, delimiter)) for delimiter in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if scores[best]:
        return best
    return " " if _is_spaced(_sample(start, " ")) else ","


def _agreement(rows: list[Row]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0
    count = max(widths.values())
    return count if len(rows[0]) > 1 or count >= max(2, len(rows) / 3) else 0


def _is_spaced(rows: list[Row]) -> bool:
    """Words have spaces too, so a table must also show row numbers or end rows in numbers."""
    cells = [[cell for cell in row if cell] for row in rows]
    widths = {len(row) for row in cells[1:]}
    if len(widths) != 1 or max(widths) < 2 or max(widths) - len(cells[0]) not in (0, 1):
        return False
    if max(widths) > len(cells[0]):
        return [row[0] for row in cells[1:]] == [str(i) for i in range(1, len(cells))]
    return any(is_number(row[-1]) for row in cells[1:])
