"""The zip that holds a saved fit: a label, one JSON document, and NumPy arrays.

ehql.json       first, and uncompressed: its format, version and written_by
fit.json        the document of `fits`, in UTF-8
arrays/N.npy    never of objects. The document has this name in place of the array.
"""

import io
import json
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ehql._base.errors import EhqlError
from ehql._base.machine import available_memory
from ehql._base.spelling import by_syntax
from ehql._read.zip_members import most_for, too_large, unpack
from ehql._version import __version__

VERSION = 3
LABEL, DOCUMENT = "ehql.json", "fit.json"
# A zip's first member has its name at this offset, even where the file's end is lost.
_NAME_OFFSET = 30
_LONGEST_HEADER = 10_000
# An array is held as it was read and in its table, and a JSON value as a Python object.
_COPIES, _MEMORY_PER_VALUE = 2, 64


class Arrays:
    """The arrays of one file. The document refers to each by its member's name.

    Those of a file that is being read are unpacked only when asked for, while it is open.
    """

    def __init__(self, source: "_Source | None" = None) -> None:
        self.members: dict[str, np.ndarray] = {}
        self._source = source

    def put(self, array: np.ndarray) -> str:
        name = f"{'arrays' if self._source is None else 'added'}/{len(self.members)}.npy"
        self.members[name] = np.asarray(array)
        return name

    def get(self, name: str) -> np.ndarray:
        if self._source is None or name in self.members:
            return self.members[name]
        return self._source.array(name)

    def allow_for(self, size: int) -> None:
        """Count bytes to which an array will itself be unpacked."""
        if self._source is not None:
            self._source.count(size, size)


class _Source:
    """An open file, with a running total that is checked before each member is unpacked."""

    def __init__(self, stream: BinaryIO) -> None:
        self._packed, self._archive = stream.seek(0, io.SEEK_END), zipfile.ZipFile(stream)
        self._unpacked, self._needed, self._free = 0, 0, available_memory()

    def count(self, size: int, memory: int) -> None:
        self._unpacked += size
        self._needed += memory
        if self._unpacked > (most := most_for(self._packed)):
            excess = too_large("It", self._unpacked, most, f"for a fit of {self._packed:,} bytes")
            raise EhqlError(f"{excess} ehql does not write such a file. Save the fit again.")
        if self._needed > self._free:
            raise EhqlError(
                f"It needs at least {self._needed / 1e6:,.0f} MB of memory, and "
                f"{self._free / 1e6:,.0f} MB are free. Free more, or use a larger machine."
            )

    def _bytes(self, name: str) -> np.ndarray:
        member = self._archive.getinfo(name)
        self.count(member.file_size, _COPIES * member.file_size)
        return unpack(self._archive, member)

    def document(self, name: str) -> Any:
        text = self._bytes(name).tobytes()
        self.count(0, _MEMORY_PER_VALUE * sum(map(text.count, b",[{")))
        return json.loads(text.decode("utf-8", "surrogatepass"))

    def array(self, name: str) -> np.ndarray:
        content = self._bytes(name)
        # NumPy would set aside room for whatever shape the header claims.
        header = io.BytesIO(content[:_LONGEST_HEADER].tobytes())
        npy = np.lib.format
        is_first = npy.read_magic(header) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(header)
        if dtype.hasobject:
            raise ValueError(f"{name} holds Python objects, which would need pickle")
        return content[header.tell() :].view(dtype).reshape(shape, order="F" if by_column else "C")


def write(path: Path, document: dict[str, Any], arrays: Arrays) -> None:
    label = {"format": "ehql", "version": VERSION, "written_by": __version__}
    text = json.dumps(document, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
    with open(path, "wb") as stream, zipfile.ZipFile(stream, "w") as archive:

        def add(name: str, content: Any, compression: int = zipfile.ZIP_DEFLATED) -> None:
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, compression, compresslevel=1)

        add(LABEL, json.dumps(label), zipfile.ZIP_STORED)
        add(DOCUMENT, text.encode("utf-8", "surrogatepass"))
        for name, array in arrays.members.items():
            buffer = io.BytesIO()
            np.lib.format.write_array(buffer, array, allow_pickle=False)
            add(name, buffer.getvalue())


def read(stream: BinaryIO) -> tuple[int, dict[str, Any], Arrays]:
    """The version, the document and the arrays. Reading each member verifies its checksum."""
    if not stream.seekable():
        stream = io.BytesIO(stream.read())
    start = stream.read(_NAME_OFFSET + len(LABEL))
    if not start:
        raise EhqlError("It is empty. Save the fit again.")
    if not start.endswith(LABEL.encode()) and not _has_label(stream):
        saving = by_syntax("fit.save(path), or from ", "", "ehql_save(), or from ")
        raise EhqlError(
            "It is not a saved ehql fit, or its start is damaged. Such a file comes from "
            f"{saving}ehql impute --save."
        )
    source = _Source(stream)
    return _version(source.document(LABEL)), source.document(DOCUMENT), Arrays(source)


def _has_label(stream: BinaryIO) -> bool:
    """Another tool may have zipped the members again, in another order."""
    try:
        with zipfile.ZipFile(stream) as archive:
            return LABEL in archive.namelist()
    except zipfile.BadZipFile:
        return False


def _version(label: dict[str, Any]) -> int:
    version = label["version"]
    if label["format"] != "ehql" or type(version) is not int or version < 1:
        raise ValueError(f"its label reads {label!r}")
    if version > VERSION:
        raise EhqlError(
            f"It is in format version {version}, from the newer ehql {label.get('written_by')}. "
            f"This one reads up to version {VERSION}: upgrade ehql."
        )
    return version
