"""Reading a data file into a DataFrame."""

import os
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ehql._base import sizes
from ehql._base.errors import EhqlError, warn
from ehql._base.spelling import option, spell
from ehql._nonresponse import confirm, warn_of_codes
from ehql._read import decoding, delimited, r_files, typed_formats, workbooks
from ehql._read.censored import with_limits
from ehql._read.columns import read_columns
from ehql._read.containers import Content, open_file
from ehql._read.formats import Format, Options, Read
from ehql._read.layout import Table, find_table
from ehql._read.missing import Missing, require_columns
from ehql._read.subheadings import find_subheadings
from ehql._read.unmatched import check_typed

Codes = Iterable[str | float] | str | float
CodesByColumn = Mapping[str, Codes]

_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TYPED = {format.name: format for format in (*typed_formats.FORMATS, *r_files.FORMATS)}
_LAYOUT_OPTIONS = {"decimal", "header", "footer", "skip_lines", "fill", "keep"}
_OPTIONS = {
    "text": {"encoding", "delimiter", *_LAYOUT_OPTIONS},
    "workbook": {"sheet", *_LAYOUT_OPTIONS},
    **{name: set(format.options) for name, format in _TYPED.items()},
}


def read_table(
    path: str | os.PathLike[str],
    *,
    na: Codes | CodesByColumn | Iterable[str | float | CodesByColumn] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    text: Iterable[str] | str = (),
    keep: Iterable[str] | str = (),
    header: int | None = None,
    footer: int | None = None,
    fill: bool = False,
    skip_lines: Iterable[int] | int | None = None,
    member: str | None = None,
) -> pd.DataFrame:
    """Read a local CSV, TSV, Excel, Parquet, Stata, SPSS, SAS or R file, packed or not.

    The format and the layout are found from the content. Where the file is ambiguous, a
    warning or an error names the place and the option that settles it.

    Among numbers, entries such as ``<0.5`` and ``>100`` are censored. They become missing values,
    and their limits go into new columns, such as ``lead_at_most``, which `impute` then uses.

    Parameters
    ----------
    na
        Codes that mean missing, beside empty cells, ``NA``, ``N/A`` and ``.``: a list for all
        columns, a dict by column, or both, as in ``[-99, {"smoker": [7, 9]}]``. A number matches
        however it is written: -99 matches ``-99.0``. An empty list says that a column has none.
    encoding
        Such as ``"cp1250"``, for a file that is not Unicode.
    delimiter
        One character, ``"tab"`` or ``"space"``.
    decimal
        ``"."`` or ``","``. The other one then groups thousands.
    sheet
        A sheet's name, or its number from 1. By default, the largest.
    text
        Columns to keep as text, whatever they look like.
    keep
        Usual markers of a missing value that are real levels here, such as ``"NA"`` for Namibia.
        Also kinds of missing value that do not apply, such as ``".a"``, ``"wage=.a"`` or a label.
    header
        The line that holds the column names, from 1. With 0 they are named V1, V2 and so on.
    footer
        How many lines at the end are not data, not counting empty ones.
    fill
        Take the cells that a short row lacks at its end as missing.
    skip_lines
        The numbers, from 1, of lines that are not data, such as ``[2]`` for questions or units
        below the names. With 0, such a line is confirmed to be data.
    member
        Which file to read from an archive that holds several.
    """
    if not isinstance(path, str | os.PathLike):
        raise EhqlError(f"read_table needs the path of a file, not a {type(path).__name__}.")
    skipped = None if skip_lines is None else _several("skip_lines", skip_lines)
    _check_values(decimal, header=[header], footer=[footer], skip_lines=skipped or [])
    missing = _missing(na, _several("keep", keep))
    as_text = [unicodedata.normalize("NFC", str(name)) for name in _several("text", text)]
    try:
        content = open_file(Path(os.path.expanduser(path)), None if member is None else str(member))
        kind = _kind(content)
        _check_options(
            kind,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            sheet=sheet,
            header=header,
            footer=footer,
            skip_lines=skipped,
            fill=fill or None,
            keep=keep or None,
        )
        options = Options(missing, as_text, encoding, sheet)
        if kind in _TYPED:
            frame, censored = _read_typed(_TYPED[kind], content.data, options)
        else:
            if kind == "workbook":
                grid = workbooks.read_sheet(content.data, sheet, decimal)
            else:
                grid = delimited.split(decoding.as_utf8(content.data, encoding), delimiter)
            del content
            table = find_table(grid, header, footer, fill, set(filter(None, skipped or ())))
            frame, censored = _read_rows(table, options, decimal, skipped)
        frame = with_limits(frame, censored)
    except MemoryError:
        raise EhqlError(f"Cannot read {os.fspath(path)}: Memory ran out. {sizes.CURE}") from None
    except EhqlError as error:
        error.args = (f"Cannot read {os.fspath(path)}: {error}",)
        raise error from None
    confirm(frame, (name for name, codes in missing.by_column.items() if not codes))
    warn_of_codes(frame)
    return frame


def _read_rows(table: Table, options: Options, decimal: str | None, skipped: Any) -> Read:
    confirmed = skipped is not None and not (skipped and all(skipped))
    found = None if confirmed else find_subheadings(table, options.missing, skipped or ())
    try:
        read = read_columns(table, options.missing, options.text, decimal)
    except EhqlError as error:
        if found:
            error.args = (f"{found.advice} {error}" if found.sure else f"{error} {found.advice}",)
        raise
    if found and found.sure:
        keep = (
            f"If the table is right, confirm it with {spell('skip_lines', [0, *(skipped or ())])}."
        )
        warn(f"{found.advice} {keep}")
    return read


def _read_typed(format: Format, data: bytes, options: Options) -> Read:
    frame, censored = format.read(data, options)
    require_columns("text", options.text, frame.columns)
    require_columns("na", options.missing.by_column, frame.columns)
    check_typed(format, data, options, frame)
    return frame, censored


def _missing(na: Any, keep: list[Any]) -> Missing:
    everywhere: list[Any] = []
    by_column: dict[str, list[Any]] = {}
    for entry in [na] if isinstance(na, Mapping) else _listed(na):
        if isinstance(entry, Mapping):
            for name, codes in entry.items():
                by_column.setdefault(str(name), []).extend(_several("na", codes))
        else:
            everywhere += _several("na", entry)
    return Missing.given(everywhere, keep, by_column)


def _listed(given: Any) -> list[Any]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _several(argument: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        raise EhqlError(f"{option(argument)} needs a value or a list of them here, not {given}.")
    return _listed(given)


def _kind(content: Content) -> str:
    data = content.data
    if not data:
        return "text"
    if data.startswith(_WORKBOOKS):
        return "workbook"
    # Stata files before version 13 have no signature, and a damaged file may have lost its own.
    signed = [name for name, format in _TYPED.items() if format.recognises(data)]
    named = [name for name, format in _TYPED.items() if content.suffix in format.suffixes]
    return [*signed, *named, "text"][0]


def _check_values(decimal: object, **counts: list[Any]) -> None:
    if decimal not in (None, ".", ","):
        raise EhqlError(f"decimal must be '.' or ',', not {decimal!r}.")
    for name, given in counts.items():
        for count in given:
            if (count is not None and not str(count).isdigit()) or isinstance(count, str):
                raise EhqlError(f"{option(name)} takes a whole number of 0 or more, not {count!r}.")


def _check_options(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None and name not in _OPTIONS[kind]:
            raise EhqlError(f"{option(name)} does not apply to a {kind} file. Leave it out.")
