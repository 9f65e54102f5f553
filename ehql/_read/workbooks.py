"""Excel and OpenDocument sheets, as the same grid of text that a CSV file gives."""

import datetime
import io
import unicodedata
import warnings
from typing import Any

from ehql._errors import EhqlError, EhqlWarning, listing, optional, suggestion
from ehql._read.layout import Grid, Row
from ehql._read.numerals import TWO_WAYS


def read_sheet(data: bytes, sheet: str | int | None, decimal: str | None) -> Grid:
    """One sheet, with its numbers written out in full under the mark ``decimal``."""
    calamine = optional("python_calamine", "files", "Reading a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _largest(book, calamine) if sheet is None else _chosen(book.sheet_names, sheet)
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except calamine.CalamineError as error:
        raise EhqlError(
            f"It does not open as a workbook ({error}). Unpack it if it is a zip archive, "
            "remove any password, or save it again."
        ) from None
    rows: list[Row] = [[_as_text(cell, decimal or ".") for cell in row] for row in cells]
    return Grid(rows, list(range(1, len(rows) + 1)), "row")


def _largest(book: Any, calamine: Any) -> str:
    """The first sheet is often a cover or a codebook."""
    sheets = (
        book.get_sheet_by_name(sheet.name)
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    )
    sizes = {sheet.name: sheet.height * sheet.width for sheet in sheets if sheet.height}
    names = sorted(sizes, key=sizes.__getitem__, reverse=True)
    if len(names) > 1:
        warnings.warn(
            f"The largest sheet, {names[0]!r}, was read, but there are also data in "
            f"{listing(names[1:])}. Choose with sheet=.",
            EhqlWarning,
            stacklevel=2,
        )
    return str((names or book.sheet_names)[0])


def _chosen(names: list[str], sheet: str | int) -> str:
    by_number = {str(number): name for number, name in enumerate(names, start=1)}
    if sheet in names:
        return str(sheet)
    if str(sheet) in by_number:
        return by_number[str(sheet)]
    raise EhqlError(f"It has no sheet {sheet!r} (numbers start at 1). {suggestion(sheet, names)}")


def _as_text(cell: object, mark: str) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A stored 1.234 is certain, and a fourth decimal shows that to the cell parser.
        return (text + "0" if TWO_WAYS.fullmatch(text) else text).replace(".", mark)
    if isinstance(cell, datetime.date):
        return str(cell).removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(cell))
