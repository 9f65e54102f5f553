"""Where a sheet's cells are, and which of them need a second look."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ehql._base.errors import EhqlError
from ehql._base.sizes import check_bytes, check_cells

Cell = tuple[int, int]
"""A row and a column, from 0."""

ROW_GAP, COLUMN_GAP = 1000, 100
MOST_STRAYS = 20
# A rectangle up to this size is laid out at once, however empty it is.
_CHEAP, _EMPTIEST = 5_000_000, 1 / 200
BYTES_PER_CELL = 40


class Block(NamedTuple):
    """A rectangle of cells, with its last row and column included."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top + 1, self.right - self.left + 1

    @property
    def area(self) -> int:
        return self.shape[0] * self.shape[1]

    def holds(self, cell: Cell) -> bool:
        return self.top <= cell[0] <= self.bottom and self.left <= cell[1] <= self.right


@dataclass
class Survey:
    """``rows`` and ``columns`` place each cell that holds anything."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    merged: list[Block] = field(default_factory=list)
    errors: dict[Cell, str] = field(default_factory=dict)
    uncalculated: list[Cell] = field(default_factory=list)

    @cached_property
    def _is_stray(self) -> NDArray[np.bool_]:
        stray = _set_apart(self.rows, ROW_GAP)
        stray[~stray] = _set_apart(self.columns[~stray], COLUMN_GAP)
        return stray

    @property
    def strays(self) -> list[Cell]:
        """A few cells that a wide gap parts from the rest."""
        stray = self._is_stray
        return list(zip(self.rows[stray].tolist(), self.columns[stray].tolist(), strict=True))

    def extent(self, strays: bool = False) -> Block:
        kept = slice(None) if strays else ~self._is_stray
        rows, columns = self.rows[kept], self.columns[kept]
        if not len(rows):
            return Block(0, 0, -1, -1)
        return Block(int(rows.min()), int(columns.min()), int(rows.max()), int(columns.max()))

    def check(self, what: str, strays: bool) -> None:
        """Refuse a sheet that cannot be laid out, with or without its ``strays``."""
        extent = self.extent(strays)
        if extent.area > _CHEAP and len(self.rows) < _EMPTIEST * extent.area:
            raise EhqlError(
                f"{what} spans {extent.area:,} cells, of which only {len(self.rows):,} are filled, "
                f"as far out as {addresses((strays and self.strays) or self._outermost())}. "
                "Delete the cells that are not part of the table, or copy it to a new workbook."
            )
        check_cells(*extent.shape, what)
        check_bytes(BYTES_PER_CELL * extent.area, what)

    def _outermost(self) -> list[Cell]:
        rows, columns = self.rows[~self._is_stray], self.columns[~self._is_stray]
        return sorted({(int(rows[k]), int(columns[k])) for k in (rows.argmax(), columns.argmax())})


def _set_apart(places: NDArray[np.int64], gap: int) -> NDArray[np.bool_]:
    """Marks the small groups on either side of the last large one, and of the first."""
    used, counts = np.unique(places, return_counts=True)
    starts = np.flatnonzero(np.diff(used, prepend=-gap - 2) > gap)
    if len(starts) < 2:
        return np.zeros(len(places), dtype=bool)
    sizes = np.add.reduceat(counts, starts)
    large = np.flatnonzero((sizes > MOST_STRAYS) | (np.arange(len(sizes)) == sizes.argmax()))
    ends = np.append(starts[1:], len(used)) - 1
    outside = (places < used[starts[large[0]]]) | (places > used[ends[large[-1]]])
    # A column with a value in every 2,000th row is data.
    return outside & (outside.sum() <= MOST_STRAYS)


def letters(column: int) -> str:
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def address(cell: Cell) -> str:
    return f"{letters(cell[1])}{cell[0] + 1}"


def addresses(cells: list[Cell], most: int = 3) -> str:
    shown = [address(cell) for cell in cells[:most]]
    *others, last = shown + [f"{len(cells) - most:,} more"] * (len(cells) > most)
    return f"{', '.join(others)} and {last}" if others else last
