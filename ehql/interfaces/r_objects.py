"""R's serialisation format, as in "Serialization Formats" of the manual R Internals.

Functions, calls, environments and pointers are stepped over, so nothing in a file can run.
"""

import codecs
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ehql._base.errors import EhqlError
from ehql._base.sizes import check_cells

SYMBOL, PAIRLIST, LOGICAL, INTEGER, DOUBLE, CHARACTER, LIST = 1, 2, 10, 13, 14, 16, 19
VECTORS = LOGICAL, INTEGER, DOUBLE, 15, CHARACTER, 24
NA_INTEGER = -(2**31)
_FUNCTION, _ENVIRONMENT, _CALL, _STRING, _EXPRESSION = 3, 4, 6, 9, 20
_BYTECODE, _POINTER, _WEAK_REFERENCE, _S4, _ALTREP, _NULL, _REFERENCE = (
    21,
    22,
    23,
    25,
    238,
    254,
    255,
)
_PAIRS, _PRIMITIVES = (PAIRLIST, _FUNCTION, 5, _CALL, 17), (7, 8)
_CONSTANTS, _NAMED_ENVIRONMENTS = (241, 242, 250, 251, 252, 253), (247, 248, 249)
_CODE_WITH_ATTRIBUTES, _CODE_AGAIN, _CODE_DEFINED = (239, 240), 243, 244
_NUMBERS = {LOGICAL: "i4", INTEGER: "i4", DOUBLE: "f8", 15: "c16", 24: "u1"}
HAS_ATTRIBUTES, HAS_TAG, _LATIN1, UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_LONG = 10**6

#: An RData file has a line of its own before what an RDS file starts with.
START = re.compile(
    rb"(RD[ABX][23]\r?\n)?(X\n(?=\0\0\0[\2\3])|B\n(?=[\2\3]\0)|A\r?\n(?=[23]\s+\d{6}\s))"
)


@dataclass(frozen=True, eq=False)
class RObject:
    """``values`` is a sequence for a vector, a name for a symbol, and otherwise ``None``.

    A pairlist has its tags as ``names``. ``None`` is R's ``NULL``, and a missing string.
    """

    type: int
    values: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def attribute(self, name: str) -> Any:
        """An attribute's values, or none."""
        found = self.attributes.get(name)
        return () if found is None or found.values is None else found.values

    def inherits(self, name: str) -> bool:
        return name in self.attribute("class") or name in self.attribute(".S3Class")


@dataclass(frozen=True)
class _Numerals(Sequence[str | None]):
    """The result of ``as.character``, which R saves as the numbers until it is needed."""

    numbers: RObject
    scipen: int

    def __len__(self) -> int:
        return len(self.numbers.values)

    def __iter__(self) -> Iterator[str | None]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        number = self.numbers.values[index]
        if self.numbers.type == INTEGER:
            return None if number == NA_INTEGER else str(number)
        if not np.isfinite(number):
            is_na = struct.pack(">d", number).endswith(struct.pack(">i", 1954))
            return None if is_na else str(number).replace("inf", "Inf").replace("nan", "NaN")
        # R writes up to 15 digits, in whichever notation is shorter.
        digits, power = f"{number + 0.0:.14e}".split("e")
        digits = digits.rstrip("0").rstrip(".")
        fixed = f"{number + 0.0:.{max(len(digits.partition('.')[2]) - int(power), 0)}f}"
        return (
            fixed
            if len(fixed) <= len(digits) + 1 + len(power) + self.scipen
            else f"{digits}e{power}"
        )


@dataclass(frozen=True)
class Contents:
    """``guessed`` are texts of no known encoding that are not UTF-8, read as Windows-1252."""

    value: RObject | None
    is_workspace: bool
    guessed: list[str]
    unmarked: dict[str, bytes]


def unserialize(data: bytes, encoding: str | None = None) -> Contents:
    """``encoding`` is that of text which R has not marked. Damage raises `ValueError`."""
    if not (start := START.match(data)):
        raise ValueError("it does not start as a file from saveRDS() or save() does")
    form = start[2][:1]
    source = _Lines(data, start.end()) if form == b"A" else _Bytes(data, start.end(), form == b"X")
    try:
        reader = _Reader(source, encoding)
        return Contents(reader.item(), bool(start[1]), reader.guessed, reader.unmarked)
    except (struct.error, StopIteration):
        raise ValueError("it is cut short") from None


class _Bytes:
    def __init__(self, data: bytes, place: int, big_endian: bool) -> None:
        self._data, self._place, self._order = data, place, ">" if big_endian else "<"
        self._integer = struct.Struct(f"{self._order}i").unpack_from

    def integer(self) -> int:
        self._place += 4
        return self._integer(self._data, self._place - 4)[0]

    def room(self) -> int:
        return len(self._data) - self._place

    def text(self, length: int) -> bytes:
        self._place += length
        if self._place > len(self._data):
            raise ValueError("it is cut short")
        return self._data[self._place - length : self._place]

    def numbers(self, dtype: str, length: int) -> np.ndarray:
        if length * np.dtype(dtype).itemsize > self.room():
            raise ValueError("it is cut short")
        values = np.frombuffer(self._data, self._order + dtype, length, self._place)
        self._place += values.nbytes
        return values


class _Lines:
    """What ``ascii = TRUE`` writes: an entry on each line, with C's escapes in text."""

    def __init__(self, data: bytes, place: int) -> None:
        self._size = len(data)
        self._lines = (line[1] for line in re.compile(rb"(.*?)\r?\n").finditer(data, place))

    def integer(self) -> int:
        line = next(self._lines)
        return NA_INTEGER if line == b"NA" else int(line)

    def room(self) -> int:
        return self._size

    def text(self, length: int) -> bytes:
        line = re.sub(rb"\\([\\?])", lambda m: b"?" if m[1] == b"?" else m[0], next(self._lines))
        return line.decode("unicode_escape").encode("latin-1")

    def numbers(self, dtype: str, length: int) -> np.ndarray:
        if dtype == "c16":
            return self.numbers("f8", 2 * length).view(dtype)
        read = {"i4": self.integer, "f8": self._double, "u1": lambda: int(next(self._lines), 16)}
        return np.array([read[dtype]() for _ in range(length)], dtype=dtype)

    def _double(self) -> float:
        line = next(self._lines).decode()
        if line == "NA":
            return float(np.uint64(0x7FF8000000000000 + 1954).view(np.float64))
        return float.fromhex(line) if "x" in line else float(line)


class _Reader:
    def __init__(self, source: _Bytes | _Lines, encoding: str | None) -> None:
        self._source, self._integer, self._given = source, source.integer, encoding
        self._references: list[RObject] = []
        self._encodings = ["utf-8"]
        self.guessed: list[str] = []
        self.unmarked: dict[str, bytes] = {}
        version, _, _ = (self._integer() for _ in range(3))
        if version == 3:
            with suppress(LookupError):
                native = codecs.lookup(source.text(self._length()).decode()).name
                self._encodings.insert(0, native)

    def item(self, flags: int | None = None) -> RObject | None:
        flags = self._integer() if flags is None else flags
        code = flags & 0xFF
        if code == _NULL:
            return None
        if code == _REFERENCE:
            return self._references[(flags >> 8 or self._integer()) - 1]
        if code in _PAIRS:
            return self._pairs(flags)
        if code == _ALTREP:
            return _expanded(self.item(), self.item(), _tagged(self.item()))
        if code == SYMBOL:
            self._references.append(RObject(SYMBOL, self._string(self._integer())))
            return self._references[-1]
        values = self._values(code, flags)
        return RObject(code, values, _tagged(self.item()) if flags & HAS_ATTRIBUTES else {})

    def _values(self, code: int, flags: int) -> Any:
        if code in _NUMBERS:
            return self._source.numbers(_NUMBERS[code], self._length())
        if code == CHARACTER:
            return [self._string(self._integer()) for _ in range(self._length(objects=True))]
        if code in (LIST, _EXPRESSION):
            return [self.item() for _ in range(self._length(objects=True))]
        if code in (_ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self._references.append(RObject(code))
        if code == _ENVIRONMENT:
            self._integer()
            self._skip(4)
        elif code in _NAMED_ENVIRONMENTS:
            self._integer()
            self._values(CHARACTER, 0)
        elif code == _POINTER:
            self._skip(2)
        elif code in _PRIMITIVES:
            self._source.text(self._length())
        elif code == _STRING:
            self._string(flags)
        elif code == _BYTECODE:
            self._integer()
            self._skip_bytecode()
        elif code not in (_S4, _WEAK_REFERENCE, *_CONSTANTS):
            raise ValueError(f"it has an object of the unknown type {code}")
        return None

    def _length(self, objects: bool = False) -> int:
        length = self._integer()
        if length == -1:
            length = (self._integer() << 32) + self._integer() % 2**32
        if not 0 <= length <= self._source.room():
            raise ValueError(f"it is cut short, before the end of a vector of {length:,} entries")
        if objects and length > _LONG:
            check_cells(length, 1, "A vector in it")
        return length

    def _pairs(self, flags: int) -> RObject:
        """In a loop, since a workspace is one chain of all its objects."""
        code, names, values = flags & 0xFF, [], []
        while flags & 0xFF in _PAIRS:
            if flags & HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & HAS_TAG else None
            names.append(tag.values if tag and tag.type == SYMBOL else None)
            values.append(self.item())
            flags = self._integer()
        if last := self.item(flags):
            names, values = [*names, None], [*values, last]
        if code != PAIRLIST:
            return RObject(code)
        return RObject(code, values, {"names": RObject(CHARACTER, names)})

    def _string(self, flags: int) -> str | None:
        if (length := self._integer()) < 0:
            return None
        raw = self._source.text(length)
        if raw.isascii():
            return raw.decode()
        text = self._decoded(raw, flags)
        if not flags & (_LATIN1 | UTF8):
            self.unmarked[text] = raw
        return text

    def _decoded(self, raw: bytes, flags: int) -> str:
        if self._given and not flags & (_LATIN1 | UTF8):
            try:
                return raw.decode(self._given)
            except (UnicodeError, LookupError) as error:
                raise EhqlError(
                    f"Its text is not in {self._given!r} ({error}). Name another encoding."
                ) from None
        if not flags & _LATIN1:
            for encoding in ["utf-8"] if flags & UTF8 else self._encodings:
                with suppress(UnicodeError, LookupError):
                    return raw.decode(encoding)
        # R takes Latin-1 to be Windows-1252, which leaves five bytes undefined.
        text = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in raw)
        self.guessed += [] if flags & _LATIN1 else [text]
        return text

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self.item()

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self._length()):
            if (code := self._integer()) == _BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_code(code)

    def _skip_code(self, code: int) -> None:
        """A call among the constants of a compiled function, which has a format of its own."""
        while code in (PAIRLIST, _CALL, _CODE_DEFINED, *_CODE_WITH_ATTRIBUTES):
            if code == _CODE_DEFINED:
                _, code = self._integer(), self._integer()
            self._skip(1 + (code in _CODE_WITH_ATTRIBUTES))
            self._skip_code(self._integer())
            code = self._integer()
        if code == _CODE_AGAIN:
            self._integer()
        else:
            self.item()


def _tagged(pairs: RObject | None) -> dict[str, RObject]:
    if pairs is None:
        return {}
    named = zip(pairs.attribute("names"), pairs.values, strict=True)
    return {name: value for name, value in named if name and value}


def _expanded(about: Any, state: Any, attributes: dict[str, RObject]) -> RObject:
    """A vector that is saved as a recipe. ``1:1e9`` stays one until a table needs its values."""
    name, code = about.values[0].values, int(about.values[2].values[0])
    values: Any = None
    if name in ("compact_intseq", "compact_realseq"):
        length, first, step = map(int, state.values)
        values = range(first, first + length * step, step)
    elif name == "deferred_string":
        values = _Numerals(state.values[0], int(state.values[1].values[0]))
    elif name.startswith("wrap_"):
        values = state.values[0].values
    elif name.startswith("arrow::") and state.type == code:
        values = state.values
    return RObject(code, values, attributes)
