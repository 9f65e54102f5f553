"""OpenDocument workbooks, in which a row or a cell may stand for many like it."""

import re
from array import array
from itertools import pairwise, product

import numpy as np

from ehql._base.sizes import check_bytes
from ehql._read.sheets.books import Book, Parts
from ehql._read.sheets.survey import BYTES_PER_CELL, Block, Survey

_TABLE = re.compile(rb"<table:table\s[^>]*?table:name=[^>]*>")
_ROW = re.compile(rb"<table:table-row[\s/>]")
_CELL = re.compile(rb"<table:(?:covered-)?table-cell(?=[\s/>])")
_COUNT = re.compile(rb"""table:number-(\w+-\w+)=["'](\d+)""")
_SPACES = re.compile(rb"""<text:s\s[^>]*?text:c=["'](\d+)""")
_ERROR = re.compile(rb"<text:p>(#[A-Z/0]+[!?]?|Err:\d+)</text:p>")
_ANY_TEXT = re.compile(rb"<text:p>([^<]*)")


class Ods(Book):
    """calamine lays out every sheet on opening, so all are surveyed and checked at once."""

    def __init__(self, data: bytes, parts: Parts) -> None:
        super().__init__(data)
        xml = parts.read_all("content.xml", "manifest.xml", "mimetype")["content.xml"]
        if not xml.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
            raise ValueError("it has a password")
        if b"</office:spreadsheet>" not in xml:
            raise ValueError("it has no sheets")
        self._bytes = 0
        self._surveys = [self._survey(xml, table.end()) for table in _TABLE.finditer(xml)]
        check_bytes(self._bytes, "It")
        self.check_all(self._surveys)

    def survey(self, position: int, what: str) -> Survey:
        return self._surveys[position]

    def _survey(self, xml: bytes, start: int) -> Survey:
        survey = Survey(*np.zeros((2, 0), dtype=np.int64))
        rows, columns, top = array("q"), array("q"), 0
        end = start if xml.endswith(b"/>", 0, start) else xml.index(b"</table:table>", start)
        starts = [row.start() for row in _ROW.finditer(xml, start, end)]
        for first, last in pairwise([*starts, end]):
            tag, _, content = xml[first:last].partition(b">")
            below = top + _counts(tag).get(b"rows-repeated", 1)
            if filled := self._row(content, range(top, below), survey):
                for row in range(top, below):
                    rows.extend([row] * len(filled))
                    columns.extend(filled)
            top = below
        survey.rows, survey.columns = np.array([rows, columns], dtype=np.int64)
        return survey

    def _row(self, xml: bytes, rows: range, survey: Survey) -> list[int]:
        """The filled columns. Cells that need a second look are noted in ``survey``."""
        if b"text:c=" in xml:
            self._count(len(rows) * sum(map(int, _SPACES.findall(xml))))
        is_plain = len(rows) == 1 and b"table:formula=" not in xml and b'"error"' not in xml
        filled: list[int] = []
        right = 0
        for cell in _CELL.split(xml)[1:]:
            left, has_value = right, cell.find(b"office:value") >= 0
            if is_plain and cell.find(b"table:number-") < 0:
                right += 1
                if has_value:
                    filled.append(left)
                continue
            counts, is_formula = _counts(cell), b"table:formula=" in cell
            right += counts.get(b"columns-repeated", 1)
            height, width = counts.get(b"rows-spanned", 1), counts.get(b"columns-spanned", 1)
            if height * width > 1:
                survey.merged.append(Block(rows[0], left, rows[0] + height - 1, left + width - 1))
            if not has_value and not is_formula:
                continue
            if (copies := len(rows) * (right - left)) > 1:
                spaces = sum(map(int, _SPACES.findall(cell)))
                self._count(copies * (BYTES_PER_CELL + spaces + len(cell.partition(b">")[2])))
            filled += range(left, right)
            places = product(rows, range(left, right))
            marked = b'value-type="error"' in cell
            if (marked or is_formula) and (text := (_ANY_TEXT if marked else _ERROR).search(cell)):
                survey.errors |= dict.fromkeys(places, text[1].decode(errors="replace"))
            elif not has_value and b"<text:p" not in cell:
                survey.uncalculated += places
        return filled

    def _count(self, size: int) -> None:
        """Add to what the repeats come to. Asking for the free memory each time would be slow."""
        before, self._bytes = self._bytes, self._bytes + size
        if self._bytes >> 24 > before >> 24:
            check_bytes(self._bytes, "It")


def _counts(xml: bytes) -> dict[bytes, int]:
    return {name: int(count) for name, count in _COUNT.findall(xml.partition(b">")[0])}
