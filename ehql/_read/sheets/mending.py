"""Merged cells, errors and formulas without a result: what becomes of each, and the warnings."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import islice

from ehql._base.errors import warn
from ehql._read.layout import Grid
from ehql._read.numerals import is_number
from ehql._read.sheets.survey import Block, Cell, Survey, addresses, letters

_ROWS_SEARCHED, _PREAMBLE, _TALLEST_NAME = 100, 12, 3
_MOST_SHOWN = 8


def mend(rows: list[list[str]], area: Block, survey: Survey) -> Grid:
    """``rows`` hold the ``area`` of the sheet, and are changed in place."""
    sheet = _Sheet(rows, area)
    errors = {cell: error for cell, error in survey.errors.items() if area.holds(cell)}
    uncalculated = list(filter(area.holds, survey.uncalculated))
    # Some programs store a 0 in such cells.
    for i, j in (*errors, *uncalculated):
        rows[i - area.top][j - area.left] = ""
    spare = sheet.unmerge([block for block in survey.merged if area.holds(block[:2])])
    if errors:
        _warn(
            f"Cells with errors were read as missing values: {sheet.cite(errors.items())}. "
            "Correct their formulas, or clear them if the values are truly missing."
        )
    if uncalculated:
        _warn(
            "Formulas that have no stored result were read as missing values: "
            f"{sheet.cite((cell, '') for cell in uncalculated)}. "
            "Open the workbook in a spreadsheet program, recalculate it and save it."
        )
    kept = [i for i in range(len(rows)) if i not in spare]
    return Grid([rows[i] for i in kept], [area.top + i + 1 for i in kept], "row")


def _warn(message: str) -> None:
    warn(message)


def _width(row: list[str]) -> int:
    return len(row) - row.count("")


class _Sheet:
    """Positions count from the corner of the area, but a `Cell` is the sheet's own."""

    def __init__(self, rows: list[list[str]], area: Block) -> None:
        self._rows, self._top, self._left = rows, area.top, area.left

    @cached_property
    def _heading(self) -> range:
        """The rows that the names may take up. The table itself is found later, from the grid."""
        start = list(islice((i for i, row in enumerate(self._rows) if any(row)), _ROWS_SEARCHED))
        widths = {i: _width(self._rows[i]) for i in start}
        wide = [i for i in start if widths[i] > max(widths.values()) / 2]
        data = next((i for i in wide if any(map(is_number, self._rows[i]))), len(self._rows))
        above = [i for i in wide if i < data]
        if not above:
            return range(-1, 0)
        # Above numbers there may be a preamble. Among words alone, nothing tells it from data.
        names = max(above, key=widths.__getitem__) if data in wide[:_PREAMBLE] else above[0]
        return range(names, min(data, names + _TALLEST_NAME))

    def cite(self, cells: Iterable[tuple[Cell, str]]) -> str:
        """Such as ``in 'ratio', #N/A (C9) and #NUM! (C5 and C24)``."""
        columns: dict[int, dict[str, list[Cell]]] = defaultdict(lambda: defaultdict(list))
        for cell, kind in sorted(cells):
            columns[cell[1]][kind].append(cell)
        phrases = [
            f"in {self._name(column)}, "
            + " and ".join(
                f"{kind[:20]} ({addresses(places)})" if kind else addresses(places)
                for kind, places in islice(kinds.items(), _MOST_SHOWN)
            )
            for column, kinds in sorted(columns.items())[:_MOST_SHOWN]
        ]
        rest = len(columns) - _MOST_SHOWN
        return "; ".join(phrases + [f"and in {rest} more columns"] * (rest > 0))

    def _name(self, column: int) -> str:
        row = self._heading.start
        name = self._rows[row][column - self._left].strip() if row >= 0 else ""
        return repr(name[:40]) if name else f"column {letters(column)}"

    def unmerge(self, merged: list[Block]) -> set[int]:
        """Give each row the value that is merged down over it. Return the rows that are spare.

        Such a row is only the lower part of a taller one.
        """
        if not merged:
            return set()
        rows, used = self._rows, [any(column) for column in zip(*self._rows, strict=True)]
        widths = list(map(_width, rows))
        # Below the last row of two cells there are only notes.
        end = max((i + 1 for i, width in enumerate(widths) if width > 1), default=len(rows))
        covered, fills, across = [0] * len(rows), [], []
        # Sound blocks do not overlap, which bounds the work on those of a damaged file.
        reached = [0] * len(used)
        for block in sorted(merged):
            top, left = block.top - self._top, block.left - self._left
            below = range(top + 1, min(block.bottom - self._top + 1, len(rows)))
            if top < reached[left]:
                continue
            reached[left] = below.stop
            columns = sum(used[left : block.right - self._left + 1])
            for i in below:
                covered[i] += columns
            is_heading = top <= self._heading.start and below.stop <= self._heading.stop
            if is_heading or not rows[top][left]:
                continue
            if columns == 1 or widths[top] > 1:
                fills += [(i, left, rows[top][left]) for i in below if i < end or widths[i]]
            is_label = left == used.index(True) and (widths[top] == 1 or top >= end - 1)
            if columns > 1 and self._heading.start < top < end and not is_label:
                across.append(block[:2])
        width = max(sum(used), 2)
        spare = {i for i, count in enumerate(covered) if count >= width and not widths[i]}
        for i, j, value in fills:
            rows[i][j] = rows[i][j] or value
        if across:
            _warn(
                "Cells that are merged across columns gave their value to the first column, and "
                f"missing values to the others: {self.cite((cell, '') for cell in across)}. "
                "Unmerge them, and write each column's value."
            )
        return spare
