"""The zip that holds a saved fit: a label, one JSON document, and NumPy arrays."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ehql._errors import EhqlError
from ehql._version import __version__

VERSION = 2
LABEL, DOCUMENT = "ehql.json", "fit.json"
# A zip's first member has its name at this offset, even where the file's end is lost.
_NAME_OFFSET = 30


class Arrays:
    """The arrays of one file. The document refers to each by its member's name."""

    def __init__(self, members: dict[str, np.ndarray] | None = None) -> None:
        self.members = members or {}

    def put(self, array: np.ndarray) -> str:
        name = f"arrays/{len(self.members)}.npy"
        self.members[name] = np.asarray(array)
        return name

    def get(self, name: str) -> np.ndarray:
        return self.members[name]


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
        raise EhqlError(
            "It is not a saved ehql fit, or its start is damaged. "
            "Such a file comes from fit.save(path), or from ehql impute --save."
        )
    with zipfile.ZipFile(stream) as archive:
        version = _version(json.loads(archive.read(LABEL)))
        document = json.loads(archive.read(DOCUMENT).decode("utf-8", "surrogatepass"))
        members = {
            name: np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
            if name.endswith(".npy") and name.startswith("arrays/")
        }
    return version, document, Arrays(members)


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
