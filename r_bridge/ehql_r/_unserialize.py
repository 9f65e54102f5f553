"""Reads what R's ``serialize(x, NULL, version = 2, refhook = function(e) "")`` writes.

The hook stands in for environments and pointers. They, like calls, are read as ``None``.
"""

import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ehql import EhqlError
from ehql_r._objects import HAS_ATTRIBUTES, HAS_TAG, LATIN1, STORAGE, UTF8, RObject, Type
from ehql_r._serialize import HEADER

_NOTHING = (Type.NULL, Type.GLOBAL_ENVIRONMENT, Type.BASE_ENVIRONMENT, Type.EMPTY_ENVIRONMENT)
_one = struct.Struct(">i").unpack_from
_two = struct.Struct(">2i").unpack_from


def unserialize(message: bytes, native: dict[str, bytes] | None = None) -> Any:
    """Text that R has not marked with an encoding is read as UTF-8, or failing that Latin-1.

    ``native`` collects its bytes, for `serialize`: R may not match it with a marked copy.
    """
    return _Reader(message, len(HEADER), {} if native is None else native).item()


@dataclass
class _Reader:
    message: bytes
    place: int
    native: dict[str, bytes]
    references: list[RObject | None] = field(default_factory=list)

    def integer(self) -> int:
        self.place += 4
        return _one(self.message, self.place - 4)[0]

    def item(self) -> Any:
        flags = self.integer()
        code = flags & 0xFF
        if code in _NOTHING:
            return None
        if code == Type.REFERENCE:
            return self.references[(flags >> 8 or self.integer()) - 1]
        if code == Type.SYMBOL:
            self.references.append(RObject(Type.SYMBOL, self.string()))
            return self.references[-1]
        if code == Type.PERSISTENT:
            self.integer()
            self.vector(Type.CHARACTER)
            self.references.append(None)
            return None
        if code in (Type.PAIRLIST, Type.CALL):
            self.pairs(flags)
            return None
        values = None if code == Type.S4 else self.vector(code)
        attributes = self.pairs(self.integer()) if flags & HAS_ATTRIBUTES else {}
        return None if values is None else RObject(Type(code), values, attributes)

    def vector(self, code: int) -> Any:
        if code not in (Type.CHARACTER, Type.LIST, *STORAGE):
            raise EhqlError(
                "The data or the arguments hold an R function, or something else that is not "
                "data. Name a distribution as list(name = ...), and drop any such attribute."
            )
        length = self.integer()
        if code == Type.CHARACTER:
            return [self.string() for _ in range(length)]
        if code == Type.LIST:
            return [self.item() for _ in range(length)]
        values = np.frombuffer(self.message, STORAGE[Type(code)], length, self.place)
        self.place += values.nbytes
        return values.astype(values.dtype.newbyteorder("="))

    def pairs(self, flags: int) -> dict[str, RObject]:
        """The tagged items of a pairlist whose first flags have been read."""
        items = {}
        while flags & 0xFF != Type.NULL:
            if flags & HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & HAS_TAG else None
            value = self.item()
            if tag is not None and value is not None:
                items[tag.values] = value
            flags = self.integer()
        return items

    def string(self) -> str | None:
        flags, length = _two(self.message, self.place)
        start = self.place + 8
        self.place = start + max(length, 0)
        if length < 0:
            return None
        raw = self.message[start : self.place]
        try:
            text = raw.decode("cp1252" if flags & LATIN1 else "utf-8")
            if flags & (LATIN1 | UTF8) or raw.isascii():
                return text
        except UnicodeDecodeError:
            text = raw.decode("latin-1")
        self.native[text] = raw
        return text
