"""Excel's binary workbooks, xls and xlsb. The records are those of [MS-XLS] and [MS-XLSB]."""

import io
import struct
from collections.abc import Iterator

import numpy as np

from ehql._base.errors import optional
from ehql._base.sizes import check_bytes, check_cells
from ehql._read.sheets.books import Book, Parts
from ehql._read.sheets.survey import Block, Cell, Survey

_ERRORS = {
    0x00: "#NULL!",
    0x07: "#DIV/0!",
    0x0F: "#VALUE!",
    0x17: "#REF!",
    0x1D: "#NAME?",
    0x24: "#NUM!",
    0x2A: "#N/A",
}
_two_shorts = struct.Struct("<2H").unpack_from
_long = struct.Struct("<I").unpack_from

_XLS_BEGIN, _XLS_END, _XLS_SHEET, _XLS_DIMENSIONS, _XLS_MERGED = 0x809, 0x0A, 0x85, 0x200, 0xE5
_XLS_FORMULA, _XLS_FLAG_OR_ERROR, _XLS_NUMBERS, _XLS_PASSWORD = 0x06, 0x205, 0xBD, 0x2F
_XLS_CELLS = {0x203, 0x204, 0x27E, 0xD6, 0xFD, _XLS_FORMULA, _XLS_FLAG_OR_ERROR, _XLS_NUMBERS}
_XLSB_ROW, _XLSB_SHEET, _XLSB_MERGED = 0, 156, 176
_XLSB_CELLS, _XLSB_ERRORS = range(2, 12), (3, 11)


class Xls(Book):
    """calamine lays out every sheet on opening, so all are surveyed and checked at once."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        olefile = optional("olefile", "files", "Reading an xls workbook")
        with olefile.OleFileIO(io.BytesIO(data)) as streams:
            if streams.exists("EncryptedPackage"):
                raise ValueError("it has a password")
            name = "Workbook" if streams.exists("Workbook") else "Book"
            check_bytes(streams.get_size(name), "It")
            stream = streams.openstream(name).read()
        self._surveys = []
        for kind, start, _ in _xls_records(stream, 0):
            if kind == _XLS_PASSWORD:
                raise ValueError("it has a password")
            if kind == _XLS_SHEET:
                self._surveys.append(_survey_xls(stream, _long(stream, start)[0]))
        self.check_all(self._surveys)

    def survey(self, position: int, what: str) -> Survey:
        return self._surveys[position]


def _xls_records(stream: bytes, end: int) -> Iterator[tuple[int, int, int]]:
    """The kind, start and end of each record of one part, without the charts nested in it."""
    depth = 0
    while end + 4 <= len(stream):
        kind, length = _two_shorts(stream, end)
        end += 4 + length
        if kind == _XLS_BEGIN:
            depth += 1
        elif kind == _XLS_END:
            if (depth := depth - 1) <= 0:
                return
        elif depth <= 1:
            yield kind, end - length, end


def _survey_xls(stream: bytes, place: int) -> Survey:
    cells: list[Cell] = []
    merged, errors, formulas = [], {}, {}
    for kind, start, end in _xls_records(stream, place):
        if kind in _XLS_CELLS:
            cells.append(cell := _two_shorts(stream, start))
            if kind == _XLS_NUMBERS:
                last = cell[1] + (end - start) // 6 - 1
                cells += [(cell[0], column) for column in range(cell[1] + 1, last)]
            elif kind == _XLS_FLAG_OR_ERROR and stream[start + 7]:
                errors[cell] = _ERRORS.get(stream[start + 6], "#N/A")
            elif kind == _XLS_FORMULA:
                # A result that is no number has its type first: 2 for an error, 3 for no text.
                result = stream[start + 6 : start + 14]
                formulas[cell] = result[0] if result.endswith(b"\xff\xff") else None
                if formulas[cell] == 2:
                    errors[cell] = _ERRORS.get(result[2], "#N/A")
        elif kind == _XLS_MERGED:
            ranges = struct.iter_unpack("<4H", stream[start + 2 : end])
            merged += [Block(top, left, bottom, right) for top, bottom, left, right in ranges]
        elif kind == _XLS_DIMENSIONS:
            # calamine sets aside room for as many cells as this claims.
            layout = "<4H" if end - start == 10 else "<2I2H"
            top, below, _, width = struct.unpack_from(layout, stream, start)
            check_cells((below - top) % 2**32 if below else 0, width, "A sheet of it")
    # A program that cannot calculate stores no text as the result of every formula.
    uncalculated = list(formulas) if set(formulas.values()) == {3} else []
    return _survey(cells, merged, errors, uncalculated)


class Xlsb(Book):
    def __init__(self, data: bytes, parts: Parts, main: str) -> None:
        super().__init__(data)
        shared = parts.read_all("workbook.bin", ".rels", "styles.bin", "sharedstrings.bin")
        book, targets = shared[main], parts.targets(main)
        self._parts, self._paths = parts, []
        for kind, start in _xlsb_records(book):
            if kind == _XLSB_SHEET and (length := _long(book, start + 8)[0]) != 2**32 - 1:
                link = book[start + 12 : start + 12 + 2 * length].decode("utf-16-le")
                self._paths.append(targets[link])

    def survey(self, position: int, what: str) -> Survey:
        stream = self._parts.read(self._paths[position], what)
        cells: list[Cell] = []
        merged, errors, row = [], {}, 0
        for kind, start in _xlsb_records(stream):
            if kind in _XLSB_CELLS:
                cells.append((row, _long(stream, start)[0]))
                if kind in _XLSB_ERRORS:
                    errors[cells[-1]] = _ERRORS.get(stream[start + 8], "#N/A")
            elif kind == _XLSB_ROW:
                row = _long(stream, start)[0]
            elif kind == _XLSB_MERGED:
                top, bottom, left, right = struct.unpack_from("<4I", stream, start)
                merged.append(Block(top, left, bottom, right))
        return _survey(cells, merged, errors, [])


def _xlsb_records(stream: bytes) -> Iterator[tuple[int, int]]:
    """The kind and start of each record. A kind or a length has seven bits in each byte."""
    place = 0
    while place < len(stream):
        kind, length, place = stream[place], stream[place + 1], place + 2
        if kind > 127:
            kind, length, place = kind - 128 + (length << 7), stream[place], place + 1
        for shift in (7, 14, 21):
            if not length >> shift:
                break
            length, place = length - (1 << shift) + (stream[place] << shift), place + 1
        if kind == _XLSB_ROW and length < 4:
            raise ValueError("a row has no number")
        yield kind, place
        place += length


def _survey(
    cells: list[Cell], merged: list[Block], errors: dict[Cell, str], uncalculated: list[Cell]
) -> Survey:
    rows, columns = np.array(cells, dtype=np.int64).reshape(-1, 2).T
    return Survey(rows, columns, merged, errors, uncalculated)
