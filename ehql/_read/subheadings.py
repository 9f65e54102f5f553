"""Lines of questions or units below the column names, as survey programs and people write them."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from ehql._base.errors import listing
from ehql._base.spelling import spell
from ehql._read.censored import NO_LIMIT, Bound
from ehql._read.layout import Row, Table
from ehql._read.missing import AMONG_NUMBERS, Missing
from ehql._read.numerals import is_number

_MOST_LINES, _ROWS_COMPARED, _COLUMNS_COMPARED = 3, 100, 200


@dataclass(frozen=True)
class Subheadings:
    """``sure`` is false if a single odd cell could explain them."""

    advice: str
    sure: bool


def find_subheadings(
    table: Table, missing: Missing, skipped: Collection[int]
) -> Subheadings | None:
    """The first rows, if no cell of theirs is like the rest of its column."""
    rows = [
        [cell.strip() for cell in table.grid.rows[i][:_COLUMNS_COMPARED]]
        for i in table.rows[:_ROWS_COMPARED]
    ]
    signs: list[int] = []
    for k, row in enumerate(rows[:-1][:_MOST_LINES]):
        # The lines just below may be more of the same, and may repeat a cell.
        below = rows[_MOST_LINES:] if len(rows) > 2 * _MOST_LINES else rows[k + 1 :]
        count = _signs(row, below, table.names, missing)
        if count < (2 if signs and signs[0] > 1 else 1):
            break
        signs.append(count)
    if not signs:
        return None
    lines = table.lines[: len(signs)].tolist()
    unit, several = table.grid.unit, len(lines) > 1
    rest = f" and {unit} {listing(lines[1:])}" if several else ""
    cited = table.grid.cite(table.rows[0])
    return Subheadings(
        f"{cited[0].upper()}{cited[1:]}{rest} seem{'s' * (not several)} to hold questions, labels "
        f"or units, not data. Pass {spell('skip_lines', sorted([*skipped, *lines]))} to leave "
        f"{'them' if several else 'it'} out and keep the column names.",
        sure=signs[0] > 1,
    )


def _signs(row: Row, below: list[list[str]], names: Row, missing: Missing) -> int:
    """How many cells are words where only numbers or a few other levels follow. 0 if any fits."""
    signs = 0
    for j, (name, cell) in enumerate(zip(names, row, strict=False)):
        absent = missing.markers | missing.of(name).codes
        if cell in absent or AMONG_NUMBERS.fullmatch(cell) or (not name and j == 0):
            continue
        if is_number(cell) or Bound.of(cell) or NO_LIMIT.fullmatch(cell):
            return 0
        counts = Counter(other[j] for other in below if j < len(other) and other[j] not in absent)
        if cell in counts:
            return 0
        numeric = sum(n for text, n in counts.items() if is_number(text)) > counts.total() / 2
        # Where no level stands alone, one that does is out of place.
        few_levels = counts.total() >= 4 * len(counts) > 0 and min(counts.values()) > 1
        asks = cell.endswith("?") and " " in cell and not any(x.endswith("?") for x in counts)
        signs += (numeric or few_levels) + asks + 2 * cell.startswith('{"ImportId"')
    return signs
