"""Writes what R's ``unserialize`` and ``readRDS`` read."""

import functools
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ehql import EhqlError
from ehql.interfaces.r_objects import HAS_ATTRIBUTES, HAS_TAG, UTF8
from ehql_r._objects import STORAGE, RObject, Type

# Big-endian format 2, written as by R 4.2.0, for R 2.3.0 and later.
HEADER = b"X\n" + struct.pack(">3i", 2, 0x040200, 0x020300)
IS_OBJECT, ASCII = 1 << 8, 1 << 18

_one = struct.Struct(">i").pack
_two = struct.Struct(">2i").pack


def serialize(value: RObject | None, native: Mapping[str, bytes] | None = None) -> bytes:
    """Text is marked as UTF-8, except that ``native`` gives the unmarked bytes of some."""
    return b"".join([HEADER, *_Writer(native or {}).pieces(value)])


@dataclass(frozen=True)
class _Writer:
    native: Mapping[str, bytes]

    def pieces(self, value: RObject | None) -> Iterator[bytes]:
        if value is None:
            yield _one(Type.NULL)
            return
        flags = value.type | HAS_ATTRIBUTES * bool(value.attributes)
        yield _one(flags | IS_OBJECT * ("class" in value.attributes))
        if value.type == Type.CALL:
            yield from self.attributes(value.attributes)
            for position, item in enumerate(value.values):
                if position:
                    yield _one(Type.PAIRLIST)
                yield from self.pieces(item)
            yield _one(Type.NULL)
            return
        if value.type == Type.SYMBOL:
            yield self.string(value.values)
        elif value.type != Type.GLOBAL_ENVIRONMENT:
            yield _one(len(value.values))
            yield from self.elements(value)
        yield from self.attributes(value.attributes)

    def elements(self, vector: RObject) -> Iterator[bytes]:
        if vector.type == Type.CHARACTER:
            yield b"".join(map(functools.cache(self.string), vector.values))
        elif vector.type == Type.LIST:
            for item in vector.values:
                yield from self.pieces(item)
        else:
            yield np.asarray(vector.values, dtype=STORAGE[vector.type]).tobytes()

    def attributes(self, attributes: Mapping[str, RObject]) -> Iterator[bytes]:
        for name, value in attributes.items():
            yield _two(Type.PAIRLIST | HAS_TAG, Type.SYMBOL) + self.string(name)
            yield from self.pieces(value)
        if attributes:
            yield _one(Type.NULL)

    def string(self, text: str | None) -> bytes:
        if text is None:
            return _two(Type.STRING, -1)
        if raw := self.native.get(text):
            return _two(Type.STRING, len(raw)) + raw
        if "\0" in text:
            raise EhqlError(f"R cannot hold the NUL character in {text[:40]!r}. Remove it first.")
        raw = text.encode(errors="backslashreplace")
        return _two(Type.STRING | (ASCII if raw.isascii() else UTF8), len(raw)) + raw
