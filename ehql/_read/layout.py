"""Finding the table among the titles, notes and padding of a text file or a sheet.

A blank line is skipped, but in a file of one column it is a missing value. A row of only delimiters
has nothing observed, unless it comes after the last data, where it is padding.
"""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ehql._base.errors import EhqlError, listing, warn
from ehql._base.sizes import COST_AS_TEXT, check_cells
from ehql._base.spelling import option, spell
from ehql._read.cells import tidy
from ehql._read.censored import Bound
from ehql._read.missing import MARKERS
from ehql._read.numerals import is_number
from ehql._read.records import Indices, Records

_NOTE = re.compile(r"[*†]|# |```|(notes?|sources?|quelle)\s*:|\(\d+ rows?\b", re.I)
_TOTAL = re.compile(r"(grand )?totals?:?|(sum|summe|gesamt|mean|average):?", re.I)
_ROWS_SEARCHED = 100

Row = Sequence[str]


@dataclass(frozen=True)
class Grid:
    """Rows of text cells, each with the number of the ``unit`` (line or row) it starts on."""

    rows: Sequence[Row]
    lines: Sequence[int] | Indices
    unit: str
    delimiter: str = ","
    quoted: bool = False

    def cite(self, index: int) -> str:
        content = self.delimiter.join(self.rows[index]).strip(self.delimiter)
        return f"{self.unit} {self.lines[index]} ({content[:50]!r})"

    @cached_property
    def widths(self) -> Indices:
        if isinstance(self.rows, Records):
            return self.rows.widths
        return np.fromiter(map(len, self.rows), np.intp)

    @cached_property
    def filled(self) -> NDArray[np.bool_]:
        if isinstance(self.rows, Records):
            return self.rows.filled
        return np.array([any(map(str.strip, row)) for row in self.rows], bool)

    def has(self, text: str, j: int, among: Indices) -> bool:
        """Whether column ``j`` of those rows holds the text."""
        if isinstance(self.rows, Records):
            among = among[np.isin(among, self.rows.holding(text))]
        return any(self.rows[i][j].strip() == text for i in among[self.widths[among] > j])


@dataclass(frozen=True)
class Table:
    """The column names, some of them empty, and which of the grid's rows are data."""

    grid: Grid
    names: Row
    rows: Indices

    @cached_property
    def lines(self) -> Indices:
        return np.asarray(self.grid.lines)[self.rows]

    @cached_property
    def records(self) -> Records | None:
        """The rows, if pandas can parse them."""
        rows, widths = self.grid.rows, self.grid.widths[self.rows]
        even = widths.min() == widths.max() >= len(self.names)
        return rows if even and isinstance(rows, Records) else None

    def cells(self, columns: list[int]) -> dict[int, NDArray[Any]]:
        """Some columns, as text."""
        if not columns:
            return {}
        if self.records:
            return self.records.parse(self.rows, columns, {}, ".")
        width = len(self.names)
        check_cells(len(self.rows), width, "It", cost=COST_AS_TEXT)
        rows = (self.grid.rows[i] for i in self.rows.tolist())
        even = [row if len(row) == width else (*row, *[""] * width)[:width] for row in rows]
        cells = np.array(even, dtype=object)
        return {j: cells[:, j] for j in columns}


def find_table(
    grid: Grid, header: int | None, footer: int | None, fill: bool, skip_lines: Collection[int]
) -> Table:
    """Cut the table out of the grid. The options are those of ``read_table``."""
    if not grid.filled.any():
        raise EhqlError("It is empty. Export the data again.")
    wanted = _not_skipped(grid, skip_lines, header)
    filled = np.flatnonzero(grid.filled & wanted)
    if not filled.size:
        raise EhqlError(f"{option('skip_lines')} leaves nothing of it. List fewer {grid.unit}s.")
    names: Row
    if header == 0:
        top = filled[0] - 1
        names = [f"V{j + 1}" for j in range(grid.widths[filled[0]])]
    else:
        top = _find_header(grid, filled) if header is None else _given_header(grid, filled, header)
        names = [tidy(cell) for cell in grid.rows[top]]
        if not any(names):
            raise EhqlError(
                f"There are no names on {grid.cite(top)}. Give their line in {option('header')}."
            )
    below = filled[filled > top]
    end = len(below) - (_count_notes(grid, below, names) if footer is None else footer)
    if end <= 0:
        raise EhqlError(
            f"It has no rows of data below the column names, {listing(names)}. "
            f"Export the data again, or check {option('header')} and {option('footer')}."
        )
    names = _allow_for_row_names(grid, below[:end], names)
    # A one-column file is not padded, and its last rows may be the "" that marks a hole.
    last = len(grid.rows) - 1 if len(names) == 1 and end == len(below) else below[end - 1]
    kept = _data_rows(grid, top + 1 + np.flatnonzero(wanted[top + 1 : last + 1]), len(names))
    _refuse_ragged(grid, kept, names, fill)
    return Table(grid, names, kept)


def refuse_duplicates(names: Iterable[Hashable]) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise EhqlError(
            f"More than one column is named {listing(repeated)}. Rename them in the file. "
            f"If these are not its column names, give their line in {option('header')}, "
            "or 0 for none."
        )


def _warn(message: str) -> None:
    warn(message)


def _places(row: Row) -> set[int]:
    return {j for j, cell in enumerate(row) if cell.strip()}


def _has_number(row: Row) -> bool:
    return any(map(is_number, row))


def _not_skipped(grid: Grid, skip_lines: Collection[int], header: int | None) -> NDArray[np.bool_]:
    lines, unit = np.asarray(grid.lines), grid.unit
    for line in skip_lines:
        if line == header:
            raise EhqlError(
                f"{unit.title()} {line} holds the names, so leave it out of {option('skip_lines')}."
            )
        if line not in lines:
            later = lines[lines > line]
            cure = f"The next is {unit} {later[0]}" if later.size else f"The last is {lines[-1]}"
            raise EhqlError(
                f"{option('skip_lines')} has {line}, but no row of cells starts there. {cure}."
            )
    return ~np.isin(lines, list(skip_lines))


def _given_header(grid: Grid, filled: Indices, header: int) -> int:
    for i in filled[np.asarray(grid.lines)[filled] == header]:
        return int(i)
    raise EhqlError(f"{spell('header', header)}, but there are no names on {grid.unit} {header}.")


def _find_header(grid: Grid, filled: Indices) -> int:
    start: list[int] = filled[:_ROWS_SEARCHED].tolist()
    rows = [grid.rows[i] for i in start]
    k = _header_position(rows, start)
    names, beneath = rows[k], rows[k + 1 : k + 2]
    evident = not _has_number(names) and any(map(_has_number, rows[k + 1 :]))
    if k and not (evident and all(len(_places(row)) == 1 for row in rows[:k])):
        _warn(
            f"The column names were taken from {grid.cite(start[k])}, and what stands above was "
            f"left out, from {grid.cite(start[0])}. Give their {grid.unit} in "
            f"{option('header')} to confirm or change that."
        )
    elif beneath and _looks_like_data(names, beneath[0]):
        _warn(
            f"The column names on {grid.cite(start[k])} look like data. Pass "
            f"{spell('header', 0)} if the file has no names, or "
            f"{spell('header', grid.lines[start[k]])} to confirm them."
        )
    return start[k]


def _header_position(rows: list[Row], indices: list[int]) -> int:
    """The first row that spans the table, unless a better one closes a preamble."""
    places = [_places(row) for row in rows]
    width = Counter(len(row) for row in reversed(rows) if len(row) > 1).most_common(1)
    if not width:
        return _below_title(rows, indices)
    # A stray long row must not widen the table, so only rows of the usual length count.
    used = set().union(*(p for p, row in zip(places, rows, strict=True) if len(row) == width[0][0]))
    if len(used) == 2 and len(rows[0]) == 1 and _has_number(rows[1]):
        return 0  # One name, over row names and one column.
    first = next((k for k, p in enumerate(places) if _spans(p, used)), 0)
    for k in range(first + 1, min(len(rows) - 1, first + 12)):
        cells = [rows[k][j].strip() for j in places[k]]
        wordy = not any(is_number(cell) or cell in MARKERS for cell in cells)
        wider = all(len(cells) > len(p | {min(used)}) for p in places[first:k])
        # "Exported:,2024-01-31" spans a table of two columns, but a gap sets it apart.
        labelled = rows[first][0].strip().endswith(":") or k > first + 1 or _has_number(rows[first])
        set_apart = len(used) == 2 and indices[k] > indices[k - 1] + 1 and labelled
        fits = places[k] >= used and wordy and _has_number(rows[k + 1])
        if fits and (wider or set_apart) and all(map(set(cells).isdisjoint, rows[k + 1 :])):
            return k
    return first


def _spans(places: set[int], used: set[int]) -> bool:
    """Whether a row fills most of the table's width. Row names have no name above them."""
    return len(places) > len(used) / 2 or (len(used) == 2 and places == {max(used)})


def _below_title(rows: list[Row], indices: list[int]) -> int:
    """In one column, a title shows only by a gap below it, then a word above numbers."""
    titled = len(rows) > 2 and indices[1] > indices[0] + 1 and _has_number(rows[2])
    return int(titled and tidy(rows[1][0]).isidentifier() and rows[1][0] not in MARKERS)


def _looks_like_data(names: Row, beneath: Row) -> bool:
    if [name for name in names if name] == [str(j) for j in range(len(_places(names)))]:
        return False  # pandas numbers the columns of an array from 0.
    pairs = zip(names, beneath, strict=False)
    return _has_number(names) and all(
        is_number(name) or name in MARKERS for name, cell in pairs if is_number(cell)
    )


def _count_notes(grid: Grid, below: Indices, names: Row) -> int:
    """How many of the last filled rows are notes or totals."""
    end = len(below)
    while end > 1 and _is_note(grid, below, end - 1, len(_places(names))):
        end -= 1
    if end < len(below):
        _warn(
            f"The table was taken to end before {grid.cite(below[end])}, which looks like a note "
            f"or a total. Pass {spell('footer', len(below) - end)} to confirm that, or "
            f"{spell('footer', 0)} to keep it."
        )
    return len(below) - end


def _is_note(grid: Grid, below: Indices, k: int, width: int) -> bool:
    row = grid.rows[below[k]]
    places = _places(row)
    j = min(places)
    label = row[j].strip()
    if _TOTAL.fullmatch(label):
        return width > 1 and not grid.has(label, j, below[:k])
    if _NOTE.match(label):
        return len(places) < max(width, 2) and not grid.has(label, j, below[:k])
    if len(places) > 1 or width == 1 or is_number(label) or label in MARKERS or Bound.of(label):
        return False
    if len(row) == 1:
        return True
    # A padded line of words might instead be a row with one cell observed.
    above = (grid.rows[i][j].strip() for i in below[:k] if j < grid.widths[i])
    observed = list(islice((cell for cell in above if cell not in MARKERS), _ROWS_SEARCHED))
    under_numbers = sum(map(is_number, observed)) > len(observed) / 2
    set_apart = below[k] > below[k - 1] + 1 and label not in observed
    return j == 0 and " " in label and (under_numbers or set_apart)


def _allow_for_row_names(grid: Grid, data: Indices, names: Row) -> Row:
    """R's write.table puts no cell above the row names, so its header is one short."""
    width = len(names) + 1
    if (grid.widths[data] != width).any():
        return names
    firsts, lasts = Table(grid, ["", *names], data).cells([0, width - 1]).values()
    if not any(map(str.strip, lasts)) or len(set(firsts)) < len(firsts):
        return names
    if not grid.quoted:
        _warn(
            "Every row has one more cell than there are column names, so the first was taken "
            f"for a row name, as in {grid.cite(data[0])}. If a name is lacking, add it."
        )
    return ["", *names]


def _data_rows(grid: Grid, span: Indices, width: int) -> Indices:
    """Blank lines are skipped, but a row of empty cells is a row with nothing observed."""
    kept = span if width == 1 else span[grid.filled[span] | (grid.widths[span] > 1)]
    blank = kept[~grid.filled[kept]]
    empty = np.asarray(grid.lines)[blank if width > 1 else blank[grid.widths[blank] == 0]].tolist()
    if empty:
        _warn(
            f"Empty rows were kept as rows with nothing observed: {grid.unit} {listing(empty)}. "
            "Delete them if they are only spacing, or write NA in them to confirm. "
            "Empty rows after the last data are left out."
        )
    return kept


def _refuse_ragged(grid: Grid, kept: Indices, names: Row, fill: bool) -> None:
    width, needed = len(names), max(_places(names)) + 1
    widths = grid.widths[kept]
    short = (widths < needed) & grid.filled[kept] & (not fill)
    for i in kept[short | (widths > width)].tolist():
        row = grid.rows[i]
        if len(row) < needed:
            cure = "The file may have been cut short. " if i == kept[-1] else ""
            cure += (
                f"Pass {spell('fill', True)} if the absent cells are the last ones and are missing"
            )
        elif "".join(row[width:]).strip():
            cure = f"Put quotation marks around cells that contain {grid.delimiter!r}"
        else:
            continue
        raise EhqlError(
            f"There are {needed} column names, but {len(row)} cells on {grid.cite(i)}. "
            f"{cure}, or check {option('delimiter')} and {option('header')}."
        )
