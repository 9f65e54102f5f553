"""From bytes to text."""

import codecs
import re
import unicodedata
from pathlib import Path

from ehql._base.errors import EhqlError, warn
from ehql._base.spelling import option
from ehql._read.containers import open_file

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_CODE_PAGES = "cp1252, cp1250, cp1251, cp932 or gbk"


def read_bytes(path: Path) -> bytes:
    return open_file(path).data


def decode(data: bytes, encoding: str | None = None, cure: str | None = None) -> str:
    """Decode by the byte-order mark, else ``encoding``, else UTF-16, UTF-8 or Windows-1252.

    Accents come back composed (NFC), so that levels which look the same are the same.
    ``cure`` ends each message about the encoding.
    """
    cure = cure or f"Name its code page with {option('encoding')}, such as {_CODE_PAGES}."
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise EhqlError(f"The encoding {known!r} is unknown. {cure}") from None
    except UnicodeDecodeError as error:
        if known:
            raise _undecodable(error, known, cure) from None
        text = _as_western(error, cure)
    _refuse_binary(text)
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a").replace("\0", ""))


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """The text of `decode`, as bytes. Plain ASCII is not copied."""
    if encoding is None and data.isascii() and b"\0" not in data and data[-1:] != b"\x1a":
        _refuse_binary(data[:4096].decode())
        return data
    return decode(data, encoding).encode(errors="replace")


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, every digit and delimiter has a zero byte, always on the same side."""
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= max(len(start) / 8, 4 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _as_western(error: UnicodeDecodeError, cure: str) -> str:
    data = error.object
    lenient = data.decode("utf-8", "replace")
    _refuse_binary(lenient)
    invalid = lenient.count("\ufffd")
    valid = len(lenient) - len(lenient.encode("ascii", "ignore")) - invalid
    if valid >= invalid:  # Mostly UTF-8, which a code page would garble.
        raise _undecodable(error, "utf-8", cure) from None
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise _undecodable(error, "utf-8", cure) from None
    line, excerpt = _place(error, "cp1252")
    warn(f"The file is not UTF-8, and was read as cp1252: line {line} has {excerpt!r}. {cure}")
    return text


def _refuse_binary(text: str) -> None:
    start = text[:4096]
    if len(_CONTROL.findall(start)) > len(start) / 50:
        raise EhqlError(
            "It is neither text nor a format that ehql reads. "
            "Save it as CSV, Excel, Parquet, Stata, SPSS, SAS or RDS."
        )


def _undecodable(error: UnicodeDecodeError, encoding: str, cure: str) -> EhqlError:
    line, excerpt = _place(error, encoding)
    return EhqlError(
        f"Line {line} is not valid {encoding}, at {excerpt!r}. {cure} "
        "If only that text is damaged, retype it."
    )


def _place(error: UnicodeDecodeError, encoding: str) -> tuple[int, str]:
    """The line of the first bad byte, and the text around it."""
    before = re.split(r"\r\n|\r|\n", error.object[: error.start].decode(encoding, "replace"))
    after = error.object[error.start : error.start + 20].decode(encoding, "replace")
    return len(before), before[-1][-20:] + re.split(r"[\r\n]", after)[0]
