"""What the workbook formats have in common."""

import io
import posixpath
import zipfile
from collections.abc import Mapping
from xml.etree import ElementTree

from ehql._base.errors import EhqlError
from ehql._base.sizes import check_bytes
from ehql._read.sheets.survey import BYTES_PER_CELL, Survey
from ehql._read.zip_members import most_for, too_large, unpack


class Book:
    """A workbook's bytes. Building one checks all that calamine will read on opening them."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    def survey(self, position: int, what: str) -> Survey:
        """``what`` names the sheet in messages."""
        raise NotImplementedError

    def readable(self, position: int, survey: Survey, what: str) -> bytes:
        """A workbook in which calamine can safely lay out that sheet."""
        survey.check(what, strays=True)
        return self.data

    @staticmethod
    def check_all(surveys: list[Survey]) -> None:
        """For a format whose sheets calamine lays out together."""
        for position, survey in enumerate(surveys):
            survey.check(f"Its sheet {position + 1}", strays=True)
        check_bytes(BYTES_PER_CELL * sum(s.extent(strays=True).area for s in surveys), "It")


class Parts:
    """The members of a zipped workbook. Excel ignores the case and the slashes of their names."""

    def __init__(self, data: bytes) -> None:
        self._archive, self._packed = zipfile.ZipFile(io.BytesIO(data)), len(data)
        self.members = {self._key(m.filename): m for m in self._archive.infolist()}

    @staticmethod
    def _key(name: str) -> str:
        return posixpath.normpath(name.replace("\\", "/")).lstrip("/").lower()

    def _check(self, size: int, what: str) -> None:
        if size > (most := most_for(self._packed)):
            excess = too_large(what, size, most, f"for a workbook of {self._packed:,} bytes")
            raise EhqlError(f"{excess} Copy the table to a new workbook, or export it as CSV.")
        check_bytes(size, what)

    def read(self, name: str, what: str = "It") -> bytes:
        member = self.members[self._key(name)]
        self._check(member.file_size, what)
        return unpack(self._archive, member).tobytes()

    def read_all(self, *endings: str) -> dict[str, bytes]:
        names = [name for name in self.members if name.endswith(endings)]
        self._check(sum(self.members[name].file_size for name in names), "It")
        return {name: self.read(name) for name in names}

    def targets(self, part: str) -> dict[str, str]:
        """The members to which a part refers, by the identifiers that it uses for them."""
        folder, name = posixpath.split(part)
        links = ElementTree.fromstring(self.read(posixpath.join(folder, f"_rels/{name}.rels")))
        return {
            link.get("Id", ""): self._key(posixpath.join(folder, link.get("Target", "")))
            for link in links
        }

    def zipped(self, contents: Mapping[str, bytes]) -> bytes:
        """Another archive, of just these members."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, content in contents.items():
                archive.writestr(self.members[name].filename, content)
        return buffer.getvalue()
