"""Excel's XML workbooks. Patterns find the cells several times faster than a parser does."""

import re
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from ehql._base.sizes import check_bytes
from ehql._read.sheets.books import Book, Parts
from ehql._read.sheets.survey import Block, Cell, Survey, address

_SHARED_PARTS = "workbook.xml", "workbook.xml.rels", "/.rels", "styles.xml", "sharedstrings.xml"
_FILLED = re.compile(rb'<c r="(\w+)"[^>]*+(?<!/)>(?!</c>)')
_ERROR = re.compile(rb' t="e"[^>]*+(?<!/)>(?:\s*<f\b(?:[^>]*/>|[^<]*</f>))?\s*<v\b[^>]*>([^<]+)')
_FORMULA = re.compile(
    rb'<c r="(\w+)"([^>]*+)>\s*<f\b(?:[^>]*/>|[^<]*</f>)\s*(?:<(v|is)\b[^>]*>([^<]*))?'
)
_SHARED_TEXT = re.compile(rb' t="s"[^>]*>\s*<v>(\d+)')
_MERGED = re.compile(rb"""<mergeCell\s[^>]*?ref=["'](\w+):(\w+)""")
_ROW_OR_CELL = re.compile(rb"<(row|c)(?=[\s/>])([^>]*?)(/?)>")
_ATTRIBUTE = re.compile(rb"""([\w:]+)\s*=\s*["']([^"']*)""")
_ADDRESS = re.compile(rb"([A-Z]{1,7})(\d{1,10})")
# calamine refuses a sheet that has one of Excel's newer errors, such as #SPILL!.
_OLD_ERRORS = {"#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#N/A"}


class Xlsx(Book):
    """calamine is given the parts that were checked here, and only one sheet among them."""

    def __init__(self, parts: Parts, main: str) -> None:
        self._parts, self._shared = parts, parts.read_all(*_SHARED_PARTS)
        targets, root = parts.targets(main), ElementTree.fromstring(self._shared[main])
        self._paths = [
            targets[value]
            for sheet in root.iterfind("{*}sheets/{*}sheet")
            for key, value in sheet.items()
            if key.rpartition("}")[2] == "id"
        ]
        asked = (settings.get("fullCalcOnLoad") for settings in root.iterfind("{*}calcPr"))
        self._to_be_calculated = bool({"1", "true"} & set(asked))
        self._latest: dict[int, bytes] = {}
        self._lengths = np.zeros(1, dtype=np.int64)
        for name, xml in self._shared.items():
            if name.endswith("sharedstrings.xml"):
                starts = [text.start() for text in re.finditer(rb"<(?:\w+:)?si\b", xml)]
                self._lengths = np.diff([*(starts or [0]), len(xml)])
                # calamine sets aside room for as many texts as this claims, however many.
                self._shared[name] = re.sub(rb"uniqueCount(?=\s*=)", b"claimed", xml, count=1)
        super().__init__(parts.zipped(self._shared))

    def survey(self, position: int, what: str) -> Survey:
        xml = self._xml(position, what)
        survey = Survey(*_places(_FILLED.findall(xml)))
        for first, last in _MERGED.findall(xml, max(xml.rfind(b"</sheetData>"), 0)):
            survey.merged.append(Block(*_cell(first), *_cell(last)))
        for error in _ERROR.finditer(xml):
            start = xml.rindex(b'<c r="', 0, error.start()) + len(b'<c r="')
            survey.errors[_cell(xml[start : error.start()])] = error[1].decode(errors="replace")
        if re.search(rb"<f[\s/>]", xml):
            survey.uncalculated = self._uncalculated(xml)
        return survey

    def readable(self, position: int, survey: Survey, what: str) -> bytes:
        survey.check(what, strays=False)
        xml = self._xml(position, what)
        self._latest = {}
        # Each cell gets its own copy of a text that the file holds once.
        if len(survey.rows) * self._lengths.max() > 10 * len(xml):
            used = np.array(_SHARED_TEXT.findall(xml), dtype=np.int64)
            check_bytes(int(self._lengths.take(used, mode="clip").sum()), what)
        if survey.strays:
            strays = "|".join(map(address, survey.strays)).encode()
            xml = re.sub(rb'(?is)<c r="(?:%b)"[^>]*+(?<!/)>.*?</c>' % strays, b"", xml)
        if set(survey.errors.values()) - _OLD_ERRORS:
            xml = _ERROR.sub(lambda error: error[0].removesuffix(error[1]) + b"#N/A", xml)
        return self._parts.zipped({**self._shared, self._paths[position]: xml})

    def _xml(self, position: int, what: str) -> bytes:
        if position not in self._latest:
            self._latest = {
                position: _as_excel_writes(self._parts.read(self._paths[position], what))
            }
        return self._latest[position]

    def _uncalculated(self, xml: bytes) -> list[Cell]:
        formulas = _FORMULA.findall(xml)
        # XlsxWriter stores 0 for every result, and asks for the workbook to be calculated.
        if self._to_be_calculated and all(result == b"0" for *_, result in formulas):
            return [_cell(place) for place, *_ in formulas]
        return [
            _cell(place)
            for place, attributes, tag, result in formulas
            if not (result or tag == b"is" or (tag and b't="str"' in attributes))
        ]


def _as_excel_writes(xml: bytes) -> bytes:
    """Other programs may prefix the tags, or leave out addresses that follow from the order."""
    if not re.search(rb'<(?:c(?! r=")|\w++:c)[\s/>]', xml):
        return xml
    row, column = -1, -1

    def addressed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        attributes = dict(_ATTRIBUTE.findall(tag[2]))
        given = attributes.pop(b"r", None)
        if tag[1] == b"row":
            row, column = int(given) - 1 if given else row + 1, -1
            return tag[0]
        cell = _cell(given) if given else (row, column + 1)
        column = cell[1]
        others = b"".join(b' %b="%b"' % pair for pair in attributes.items())
        return b'<c r="%b"%b%b>' % (address(cell).encode(), others, tag[3])

    return _ROW_OR_CELL.sub(addressed, re.sub(rb"(</?)\w+:", rb"\1", xml))


def _cell(text: bytes) -> Cell:
    if not (parts := _ADDRESS.match(text.upper())):
        raise ValueError(f"{text[:20]!r} is not the address of a cell")
    column = 0
    for letter in parts[1]:
        column = 26 * column + letter - ord("@")
    return int(parts[2]) - 1, column - 1


def _places(texts: list[bytes]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """`_cell` of many addresses at once."""
    characters = np.array(texts, dtype="S13").view(np.uint8).reshape(-1, 13)
    rows, columns = np.zeros((2, len(texts)), dtype=np.int64)
    for codes in characters.T:
        if not codes.any():
            break
        # The low bits of a digit are its value, and those of a letter its place in the alphabet.
        rows = np.where((codes > 0) & (codes < ord("A")), 10 * rows + (codes & 15), rows)
        columns = np.where(codes >= ord("A"), 26 * columns + (codes & 31), columns)
    return rows - 1, columns - 1
