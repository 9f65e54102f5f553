"""From a path to the bytes of the data file, which may lie in an archive or be compressed."""

import bz2
import copy
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from ehql._base import sizes
from ehql._base.errors import EhqlError, listing, optional, suggestion
from ehql._base.spelling import option, spell

_DEEPEST = 4
# zipfile unpacks a whole piece of LZMA at once, which may grow 7,000 times.
_PIECE = 2**14
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError)
_WORKBOOK_PART = re.compile(r"\[Content_Types]\.xml|xl/workbook\.\w+|content\.xml")
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$|Thumbs\.db$|desktop\.ini$)", re.I)
_PAPERS = re.compile(
    r"(^|/)(read_?me|licen[cs]e)[^/]*$|\.(pdf|docx?|rtf|html?|md|png|jpe?g|log|do|sps|sas|r|py)$",
    re.I,
)


@dataclass(frozen=True)
class Content:
    """``name`` is that of the innermost file, whose suffix may be all that shows its format."""

    data: bytes
    name: str
    archived: bool = False

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()


def open_file(path: Path, member: str | None = None) -> Content:
    """Read a local file, and take off each layer of packing. ``member`` picks from an archive."""
    content = Content(_read(path), path.name)
    packed = len(content.data)
    for _ in range(_DEEPEST + 1):
        try:
            inner = _unpacked(content, None if content.archived else member, packed)
        except EhqlError:
            raise
        except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
            raise EhqlError(f"It is damaged or cut short ({error}). Copy it again.") from None
        if inner is None:
            if member is not None and not content.archived:
                raise EhqlError(f"{option('member')} applies only to an archive. Leave it out.")
            return content
        content = inner
    raise EhqlError(f"It is packed more than {_DEEPEST} times over. Unpack it first.")


def _read(path: Path) -> bytes:
    try:
        if path.is_file():
            sizes.check_file(path.stat().st_size)
            return path.read_bytes()
        with path.open("rb") as pipe:
            return _drain(pipe, sizes.MOST_BYTES)
    except OSError as error:
        if re.match(r"[a-z][a-z0-9]+:[/\\]", str(path)):
            raise EhqlError("Only local files are read: download it first.") from None
        raise EhqlError(f"{error.strerror}. Check the path.") from None


def _unpacked(content: Content, member: str | None, packed: int) -> Content | None:
    data, name = content.data, PurePosixPath(content.name)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _from_zip(data, member, packed)
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        return _from_tar(data, member, packed)
    if data.startswith((b"7z\xbc\xaf", b"Rar!\x1a")):
        raise EhqlError("It is a 7z or RAR archive. Unpack it first, or pack it as zip.")
    if (stream := _decompressor(data)) is None:
        return None
    if name.suffix.lower() in (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd"):
        name = PurePosixPath(name.stem)
    # gzip may record the name that the file had.
    if not name.suffix and (recorded := re.match(rb"\x1f\x8b\x08\x08.{6}([^\0]+)", data, re.S)):
        name = PurePosixPath(recorded[1].decode("latin-1"))
    with stream:
        return replace(content, data=_drain(stream, packed), name=name.name)


def _decompressor(data: bytes) -> Any:
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(io.BytesIO(data))
    if re.match(rb"BZh\d(1AY|\x17rE)", data):
        return bz2.open(io.BytesIO(data))
    if data.startswith(b"\xfd7zXZ"):
        return lzma.open(io.BytesIO(data))
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        arrow = optional("pyarrow", "files", "Reading a file compressed with Zstandard")
        return arrow.CompressedInputStream(arrow.BufferReader(data), "zstd")
    return None


def _drain(stream: Any, packed: int) -> bytes:
    """The size that a file declares may be false, so the bytes are counted as they come."""
    most = sizes.most_unpacked(packed)
    whole = io.BytesIO()
    while piece := stream.read(_PIECE):
        whole.write(piece)
        if whole.tell() > most:
            raise sizes.too_much_unpacked(whole.tell(), most, packed)
    return whole.getvalue()


def _from_zip(data: bytes, member: str | None, packed: int) -> Content | None:
    """A workbook is a zip archive too, and gives ``None``, even when it is damaged."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError) as error:
        if re.match(rb"\[Content_Types]|xl/|docProps/|_rels/|mimetype", data[30:50]):
            return None
        raise zipfile.BadZipFile("its list of files is unreadable") from error
    if any(map(_WORKBOOK_PART.fullmatch, archive.namelist())):
        return None
    files = {entry.filename: entry for entry in archive.infolist() if entry.filename[-1:] != "/"}
    entry = files[_chosen(files, member)]
    if entry.flag_bits & 1:
        raise EhqlError(f"{entry.filename!r} in it has a password. Unpack it first.")
    if entry.file_size > (most := sizes.most_unpacked(packed)):
        raise sizes.too_much_unpacked(entry.file_size, most, packed)
    if entry.compress_type == zipfile.ZIP_BZIP2:
        # zipfile would unpack it without a limit, so it is handed on as a layer of its own.
        entry = copy.copy(entry)
        entry.compress_type, entry.file_size = zipfile.ZIP_STORED, entry.compress_size
        del entry.CRC
    try:
        with archive.open(entry) as stream:
            return Content(_drain(stream, packed), entry.filename, archived=True)
    except RuntimeError as error:
        raise EhqlError(
            f"{entry.filename!r} in it does not open ({error}). Unpack it first."
        ) from None


def _from_tar(data: bytes, member: str | None, packed: int) -> Content:
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        files = {entry.name: entry for entry in archive if entry.isfile()}
        name = _chosen(files, member)
        return Content(_drain(archive.extractfile(files[name]), packed), name, archived=True)


def _chosen(files: Collection[str], member: str | None) -> str:
    names = [name for name in files if not _LITTER.search(name)]
    if not names:
        raise EhqlError("It is an archive with no file in it. Pack the data again.")
    if member is None:
        found = [name for name in names if not _PAPERS.search(name)] or names
    elif member in files:
        return member
    elif not (found := [name for name in names if name.endswith(f"/{member}")]):
        raise EhqlError(f"It holds no file {member!r}. {suggestion(member, names)}")
    if len(found) > 1:
        raise EhqlError(
            f"It holds several files: {listing(found, most=20)}. "
            f"Choose one, as in {spell('member', found[0])}."
        )
    return found[0]
