"""Notices that a table has changed since `read_table` recorded its censored values."""

from collections.abc import Hashable, Iterator

import pandas as pd

from ehql._base.errors import listing
from ehql._base.spelling import by_syntax, spell
from ehql._table.request import Request
from ehql._table.structure import RECORD, Recorded, recorded


def changes_since_reading(frame: pd.DataFrame, request: Request) -> Iterator[str]:
    if not recorded(frame):
        return
    columns, censored = dict(frame.items()), request.structure.censored
    used = {side for sides in censored.values() for side in sides}
    for name, record in recorded(frame).items():
        limits = [side for side in record.sides if side is not None]
        if name in request.exclude:
            continue
        if gone := [each for each in (name, *limits) if each not in columns]:
            # A declaration on a column that the file's record does not know is the renamed one's.
            renamed = name not in columns and censored.keys() - recorded(frame).keys()
            if not (renamed or name in censored or used.intersection(limits)):
                yield (
                    f"The file had censored values in {name!r}, but {listing(gone)} "
                    f"{'are' if gone[1:] else 'is'} no longer in the table, so their limits are "
                    f"not used. After renaming, give {spell('censored', {name: record.sides})} "
                    f"with the new names. If they were dropped on purpose, {_forgetting(name)}."
                )
        elif censored.get(name) == record.sides and _rescaled(columns, name, limits, record):
            yield (
                f"{name!r} has values outside the range that was read from the file, but its "
                f"censoring limits in {listing(limits)} are as they were. If you changed its units "
                "or took logarithms, do the same to the limits."
            )


def _rescaled(
    columns: dict[Hashable, pd.Series], name: Hashable, limits: list[str], record: Recorded
) -> bool:
    def moved(column: pd.Series, span: tuple[float, float]) -> bool:
        numeric = column.dtype.kind in "fiu" and column.notna().any()
        # Single precision may round a value to just outside.
        slack = 1e-6 * max(map(abs, span))
        return bool(numeric and (column.min() < span[0] - slack or column.max() > span[1] + slack))

    waiting = any((columns[name].isna() & columns[side].notna()).any() for side in limits)
    converted = any(moved(columns[side], record.limits) for side in limits)
    return waiting and not converted and moved(columns[name], record.values)


def _forgetting(name: Hashable) -> str:
    return by_syntax(
        f"delete {name!r} from the table's attrs[{RECORD!r}]",
        "ignore this",
        'forget all that the reader noted, with attr(data, "ehql_notes") <- NULL',
    )
