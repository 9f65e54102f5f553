"""Opens Stata, SPSS and SAS files with ReadStat, once their size is known to be bearable."""

import io
import struct
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ehql._base.errors import EhqlError, optional
from ehql._base.sizes import check_bytes, check_cells
from ehql._base.spelling import option
from ehql._read.typed.columns import damaged

XPORT_RECORD = 80
XPORT_ROWS = b"HEADER RECORD*******OBS"


@dataclass(frozen=True)
class Dialect:
    """A format's ``name`` in messages, and its ``parser`` in pyreadstat."""

    name: str
    program: str
    parser: str


def parse(dialect: Dialect, data: bytes, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    """The cells as they are stored, with dates as numbers and each kind of missing apart."""
    readstat = optional("pyreadstat", "files", f"Reading a {dialect.name} file")

    def run(**how: Any) -> Any:
        how |= {"encoding": encoding, "user_missing": True, "disable_datetime_conversion": True}
        if dialect.parser in ("xport", "por"):
            # read_xport and read_por lack user_missing, which the parser behind them has.
            return readstat.pyreadstat.parser_entry_point(io.BytesIO(data), dialect.parser, **how)
        return getattr(readstat, f"read_{dialect.parser}")(io.BytesIO(data), **how)

    try:
        _check_size(dialect, data, run(metadataonly=True)[1])
        return run()
    except (readstat.ReadstatError, readstat.PyreadstatError, UnicodeError) as error:
        hint = f" If its text is the trouble, pass {option('encoding')}." * (
            dialect.parser != "por"
        )
        raise damaged(dialect.name, error, hint) from None


def _check_size(dialect: Dialect, data: bytes, meta: Any) -> None:
    rows, row_bytes = meta.number_rows or 0, max(sum(meta.variable_storage_width.values()), 1)
    if dialect.parser == "xport":
        rows = _transport_rows(data, row_bytes)
    elif data.startswith(b"$FL3"):
        unpacked = _unpacked_size(data)
        check_bytes(unpacked, "It")
        rows = rows or unpacked * 8 // row_bytes
    check_cells(rows, meta.number_columns, "It")


def _unpacked_size(data: bytes) -> int:
    """A zsav file ends in the place and the size that its last block has when unpacked."""
    order = "<" if data[64:68] in (b"\2\0\0\0", b"\3\0\0\0") else ">"
    place, packed_place, size, packed_size = struct.unpack(f"{order}qqii", data[-24:])
    return place + size if 0 < packed_place + packed_size <= len(data) else 0


def _transport_rows(data: bytes, row_bytes: int) -> int:
    """The format has no row count, but a whole file ends in whole rows, padded with spaces."""
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise EhqlError("It holds several data sets. Export the one you need alone.")
    rows, partial = divmod(len(data) - data.find(XPORT_ROWS) - XPORT_RECORD, row_bytes)
    if len(data) % XPORT_RECORD or data[len(data) - partial :].strip(b" \0"):
        raise damaged("SAS transport", "it ends in the middle of a row")
    return rows
