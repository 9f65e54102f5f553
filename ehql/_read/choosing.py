"""Which sheet of a workbook, or which object of an RData file, is read."""

from collections.abc import Mapping

from ehql._base.errors import EhqlError, listing, suggestion, warn
from ehql._base.spelling import spell


def largest(sizes: Mapping[str, int], noun: str) -> str:
    """The first is often a cover or a codebook."""
    first, *others = sorted(sizes, key=sizes.__getitem__, reverse=True)
    if others:
        warn(
            f"The largest {noun}, {first!r}, was read, but there are also data in "
            f"{listing(others)}. Confirm or change that with {spell('sheet', first)}."
        )
    return first


def chosen(names: list[str], sheet: str | int, noun: str) -> str:
    by_number = {str(number): name for number, name in enumerate(names, start=1)}
    if sheet in names:
        return str(sheet)
    if str(sheet) in by_number:
        return by_number[str(sheet)]
    raise EhqlError(f"It has no {noun} {sheet!r} (numbers start at 1). {suggestion(sheet, names)}")
