"""Excel and OpenDocument sheets, as the same grid of text that a CSV file gives."""

import io
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ehql._base.errors import EhqlError, optional, warn
from ehql._read.choosing import chosen, largest
from ehql._read.layout import Grid
from ehql._read.sheets.binary import Xls, Xlsb
from ehql._read.sheets.books import Book, Parts
from ehql._read.sheets.mending import mend
from ehql._read.sheets.ods import Ods
from ehql._read.sheets.survey import COLUMN_GAP, Block, Survey, addresses
from ehql._read.sheets.texts import as_text
from ehql._read.sheets.xlsx import Xlsx


def read_sheet(data: bytes, sheet: str | int | None, decimal: str | None) -> Grid:
    """One sheet, with its numbers written out in full under the mark ``decimal``."""
    calamine = optional("python_calamine", "files", "Reading a workbook")
    with _explained():
        book = _book(data)
        opened = calamine.CalamineWorkbook.from_filelike(io.BytesIO(book.data))
        names = opened.sheet_names
        wanted = _visible(opened, calamine) if sheet is None else [chosen(names, sheet, "sheet")]
        surveys = {name: book.survey(names.index(name), _called(name)) for name in wanted}
        sizes = {name: size for name in wanted if (size := surveys[name].extent().area)}
        name = largest(sizes, "sheet") if sizes else wanted[0]
        survey = surveys[name]
        readable = book.readable(names.index(name), survey, _called(name))
        if readable is not book.data:
            opened = calamine.CalamineWorkbook.from_filelike(io.BytesIO(readable))
        del readable
        cells, area = _cells(opened.get_sheet_by_name(name), survey)
        opened.close()
    if survey.strays:
        warn(
            f"{_called(name)} has stray cells far from its table, which were left out: "
            f"{addresses(survey.strays)}. Delete them, or move them into the table."
        )
    return mend(as_text(cells, decimal or ".", isinstance(book, Ods)), area, survey)


def _book(data: bytes) -> Book:
    if not data.startswith(b"PK"):
        return Xls(data)
    parts = Parts(data)
    for member in sorted(parts.members, key=len):
        if posixpath.basename(member) == "workbook.xml":
            return Xlsx(parts, member)
        if posixpath.basename(member) == "workbook.bin":
            return Xlsb(data, parts, member)
    if "content.xml" in parts.members:
        return Ods(data, parts)
    raise ValueError("it has no sheets")


def _called(name: str) -> str:
    return f"The sheet {name!r}"


def _visible(opened: Any, calamine: Any) -> list[str]:
    return [
        sheet.name
        for sheet in opened.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ] or opened.sheet_names[:1]


def _cells(sheet: Any, survey: Survey) -> tuple[list[list[Any]], Block]:
    """The cells without any strays, and the area that they cover."""
    area = survey.extent()
    # An unnamed column is called by its position, so a margin on the left is kept.
    area = area._replace(left=0) if area.left < COLUMN_GAP else area
    top, left = sheet.start or (0, 0)
    cells: list[list[Any]]
    try:
        cells = sheet.to_python(nrows=max(area.bottom - top + 1, 0)) if sheet.start else []
    except OverflowError:
        raise EhqlError(
            "A cell that is formatted as a date or a duration holds a number too large for one. "
            "Correct it, or format its column as numbers."
        ) from None
    cells = [[]] * (top - area.top) + cells[max(area.top - top, 0) :]
    cells += [[]] * (area.shape[0] - len(cells))
    margin, skipped, width = [""] * (left - area.left), max(area.left - left, 0), area.shape[1]
    for i, row in enumerate(cells):
        if left != area.left or len(row) != width:
            row = margin + row[skipped : skipped + width - len(margin)]
            cells[i] = (row + [""] * (width - len(row)))[:width]
    return cells, area


@contextmanager
def _explained() -> Iterator[None]:
    """Damage can surface as nearly any error of zipfile, olefile or a survey, or as a panic."""
    try:
        yield
    except (EhqlError, Warning):
        raise
    except MemoryError:
        raise EhqlError("There is not enough memory for it. Export the sheet as CSV.") from None
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise EhqlError(
            f"It does not open as a workbook ({str(error)[:200]}). "
            "Remove any password, or save it again."
        ) from error
