"""Writing tables as CSV, one after another under one header."""

import gzip
import os
import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ehql._base.errors import EhqlError, listing, warn
from ehql._base.files import replacing
from ehql._read.formulas import guard

# Every usual delimiter is quoted, since a spreadsheet splits at the one of its own locale.
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]')
_ROWS_PER_WRITE = 20_000


def write_csv(
    frames: Iterable[pd.DataFrame], path_or_stream: str | os.PathLike[str] | TextIO
) -> None:
    """Write frames that have the same columns, without their index.

    A path is replaced atomically, in UTF-8. ``.tsv`` gives tabs, and a further ``.gz``
    compresses. Text that a spreadsheet would run gets an apostrophe, with one warning.
    """
    if isinstance(path_or_stream, str | os.PathLike):
        name = Path(path_or_stream).name.lower()
        delimiter = "\t" if name.removesuffix(".gz").endswith(".tsv") else ","
        opener: Any = gzip.open if name.endswith(".gz") else open
        with (
            replacing(path_or_stream) as temporary,
            opener(temporary, "wt", encoding="utf-8", newline="") as stream,
        ):
            guarded = _write(frames, stream, delimiter)
    else:
        guarded = _write(frames, path_or_stream, ",")
    if guarded:
        warn(
            f"Text in {listing(guarded)} would run as a formula in a spreadsheet, so it was "
            "written after an apostrophe. ehql removes it on reading, but other programs do not."
        )


class _Column:
    """Renders one column of successive frames."""

    def __init__(self, name: Hashable) -> None:
        self.name = name
        self.guarded = False
        self.heading = self._text(name)
        self._floats: NDArray[Any] = np.empty(0)
        self._cells: NDArray[Any] = np.empty(0, dtype=object)

    def render(self, column: pd.Series) -> NDArray[Any]:
        if column.dtype.kind == "f":
            dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
            return self._render_floats(column.to_numpy(dtype, na_value=np.nan, copy=True))
        try:
            positions, distinct = pd.factorize(column)
        except (TypeError, NotImplementedError):  # Lists and the like cannot be hashed.
            positions, distinct = pd.factorize(column.map(str, na_action="ignore"))
        if column.dtype.kind in "iu":
            cells = list(map(str, distinct.tolist()))
        else:
            cells = [self._text(value) for value in distinct.tolist()]
        return np.array([*cells, ""], dtype=object)[positions]

    def _render_floats(self, floats: NDArray[Any]) -> NDArray[Any]:
        """Printing floats is the slow part, and completed tables differ only in their holes."""
        if (floats.shape, floats.dtype) == (self._floats.shape, self._floats.dtype):
            changed = (floats != self._floats) | (np.signbit(floats) != np.signbit(self._floats))
        else:
            changed = np.ones(len(floats), dtype=bool)
            self._cells = np.empty(len(floats), dtype=object)
        new = floats[changed]
        self._cells[changed] = list(map(str, new.tolist() if new.itemsize == 8 else new))
        self._cells[np.isnan(floats)] = ""
        self._floats = floats
        return self._cells

    def _text(self, value: object) -> str:
        if isinstance(value, bool | np.bool_):
            return "TRUE" if value else "FALSE"
        plain = str(value)
        text = guard(plain)
        self.guarded |= text != plain
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _write(frames: Iterable[pd.DataFrame], stream: TextIO, delimiter: str) -> list[Hashable]:
    """Return the names of the columns in which text was guarded."""
    columns: list[_Column] = []
    for frame in frames:
        if not columns:
            columns = [_Column(name) for name in frame.columns]
            stream.write(delimiter.join(column.heading for column in columns) + "\n")
        if list(frame.columns) != [column.name for column in columns]:
            raise EhqlError("Tables that are written under one header need the same columns.")
        cells = [column.render(frame.iloc[:, j]) for j, column in enumerate(columns)]
        if cells:
            # A row of empty cells would pass for a blank line or for padding.
            cells[0] = np.where(frame.isna().all(axis=1), "NA", cells[0])
        for start in range(0, len(frame), _ROWS_PER_WRITE):
            rows = zip(*(c[start : start + _ROWS_PER_WRITE].tolist() for c in cells), strict=True)
            stream.write("\n".join(map(delimiter.join, rows)) + "\n")
    if not columns:
        raise EhqlError("There is no table to write.")
    return [column.name for column in columns if column.guarded]
