"""The largest file and table that are read, so that a small file cannot exhaust the memory."""

import psutil

from ehql._base.errors import EhqlError
from ehql._base.machine import available_memory

MOST_BYTES = 2 * 10**9
MOST_CELLS = 200_000_000
#: Past `ANY_RATIO` bytes, a file may not unpack to more than `MOST_RATIO` times its size.
MOST_RATIO, ANY_RATIO = 2000, 200 * 10**6
# A byte is held as it was read, as text and as a value. A cell is held while its column is built.
_MEMORY_PER_BYTE, _MEMORY_PER_CELL, _MEMORY_PER_ROW = 4, 32, 64
#: How many times as much a cell takes if all rows are held as text at once.
COST_AS_TEXT = 3
CURE = "Export only the rows and columns that the analysis needs."


def most_bytes() -> int:
    """The limit on unpacked bytes, which is lower than `MOST_BYTES` if memory is short."""
    return min(MOST_BYTES, _room() // _MEMORY_PER_BYTE)


def check_bytes(n: int, what: str) -> None:
    """Refuse ``n`` unpacked bytes. ``what`` opens the sentence: "It", or "The sheet 'a'"."""
    if n > (most := most_bytes()):
        raise _too_large(what, n, most, _why(most < MOST_BYTES))


def most_unpacked(packed: int) -> int:
    """The limit for a file of ``packed`` bytes. The ratio stops one of blank lines early."""
    return min(most_bytes(), max(ANY_RATIO, MOST_RATIO * packed))


def too_much_unpacked(n: int, most: int, packed: int) -> EhqlError:
    by_ratio = most == max(ANY_RATIO, MOST_RATIO * packed)
    why = f" for a packed file of {packed:,} bytes" if by_ratio else _why(most < MOST_BYTES)
    return _too_large("It", n, most, why)


def check_file(n: int) -> None:
    """A file as it lies on the disk hides nothing, so only the memory limits it."""
    if n > (most := _room() // 2):
        raise EhqlError(f"It holds {_size(n)}, and the limit is {_size(most)}{_why(True)}. {CURE}")


def check_cells(rows: int, columns: int, what: str, cost: int = 1) -> None:
    """Refuse a table of that shape. ``what`` opens the sentence, as in `check_bytes`.

    ``cost`` multiplies the memory that is reckoned, for cells that are held as text.
    """
    most = _most_cells(columns, cost)
    if rows * columns > most:
        raise EhqlError(
            f"{what} has {rows:,} rows and {columns:,} columns, or {rows * columns:,} cells, and "
            f"the limit is {most:,}{_why(most < MOST_CELLS)}. {CURE}"
        )


def fits(rows: int, columns: int, cost: int = 1) -> bool:
    return rows * columns <= _most_cells(columns, cost)


def _most_cells(columns: int, cost: int) -> int:
    per_cell = cost * (_MEMORY_PER_CELL + _MEMORY_PER_ROW // max(columns, 1))
    return min(MOST_CELLS, _room() // per_cell)


def _room() -> int:
    """The free memory, or what ``ulimit -v`` leaves of it."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            return min(available_memory(), max(int(cap - process.memory_info().vms), 0))
    return available_memory()


def _too_large(what: str, n: int, most: int, why: str) -> EhqlError:
    return EhqlError(
        f"{what} holds at least {_size(n)} when unpacked, and the limit is {_size(most)}{why}. "
        f"{CURE}"
    )


def _why(short_of_memory: bool) -> str:
    return " with the memory that is free" if short_of_memory else ""


def _size(n: int) -> str:
    return f"{n / 1e9:,.2f} GB" if n >= 10**9 else f"{n / 1e6:,.1f} MB"
