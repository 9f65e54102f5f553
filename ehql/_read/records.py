"""Where the rows of a text file lie, so that pandas can parse them and Python need not.

The layout of a file is judged from each row's number of cells and from a few rows in full. Both
come from one pass over the bytes, provided that quotation marks only ever enclose whole cells.
"""

import csv
import io
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ehql._base.errors import EhqlError

Indices = NDArray[np.intp]
_QUOTE, _LF, _CR, _SPACE, _ZERO = b'"\n\r 0'
_CHUNK = 2**18  # Its masks stay in the processor's cache.
_PROBED = 32
# Before 3.1, pandas' usual converter can miss the nearest double. Since then it has only one.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


@dataclass(frozen=True, eq=False)
class Records(Sequence[Sequence[str]]):
    """Rows that are split only when asked for. Row ``i`` is ``data[starts[i]:starts[i + 1]]``.

    ``zeros`` has the row and the column of each word with a leading zero, which pandas would drop.
    ``spaced`` is whether any cell may start with a space: looking for those slows pandas by half.
    """

    data: bytes
    delimiter: str
    starts: Indices
    lines: Indices
    widths: Indices
    zeros: tuple[Indices, Indices]
    spaced: bool

    def __len__(self) -> int:
        return len(self.widths)

    def __getitem__(self, i: Any) -> Any:
        line = self.data[self.starts[i] : self.starts[i + 1]].decode()
        try:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise EhqlError(
                f"Line {self.lines[i]} has a cell that is too long ({error}). Shorten it, or "
                "remove the quotation mark that opens it."
            ) from None

    @cached_property
    def filled(self) -> NDArray[np.bool_]:
        """Which rows are not blank. Nearly all show that in their first few bytes."""
        codes = np.frombuffer(self.data, np.uint8)
        solid = np.zeros(256, bool)
        solid[_QUOTE + 1 : 127] = True
        solid[ord(self.delimiter)] = False
        starts, lasts = self.starts[:-1], self.starts[1:] - 1
        filled = lasts - starts - (codes.take(lasts - 1, mode="clip") == _CR) >= self.widths
        filled[-1] = True  # It has no line break to discount, so it is looked at.
        unsure = np.flatnonzero(filled)
        for k in range(_PROBED):
            unsure = unsure[~solid[codes[np.minimum(starts[unsure] + k, lasts[unsure])]]]
        filled[unsure] = [any(map(str.strip, self[i])) for i in unsure]
        return filled

    def holding(self, text: str) -> Indices:
        """The rows in which a text may stand."""
        sought, found = text.partition('"')[0].encode(), [-1]
        while (at := self.data.find(sought, found[-1] + 1)) >= 0:
            found.append(at)
        return np.unique(np.searchsorted(self.starts[:-1], found[1:], "right") - 1)

    def parse(
        self, rows: Indices, text: Collection[int], numeric: Mapping[int, list[str]], mark: str
    ) -> dict[int, NDArray[Any]]:
        """Some columns of rows of one width. ``numeric`` gives those columns' missing markers.

        A numeric column that turns out to hold anything else comes back with another dtype.
        """
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                self._stream(rows),
                sep=self.delimiter,
                header=None,
                usecols=[*text, *numeric],
                nrows=len(rows),
                dtype=dict.fromkeys(text, object),
                na_values=numeric,
                keep_default_na=False,
                decimal=mark,
                skipinitialspace=self.spaced,
                skip_blank_lines=False,
                **_EXACT,
            )
        columns = {j: column.to_numpy() for j, column in frame.items()}
        for values in columns.values():
            values.flags.writeable = True  # They outlive this frame, which guarded them.
        return columns

    def _stream(self, rows: Indices) -> io.BytesIO:
        gaps = np.flatnonzero(np.diff(rows) > 1)
        # pandas would take in the spaces that may follow the last row.
        if not gaps.size and self.data[self.starts[-1] :][:1] != b" ":
            stream = io.BytesIO(self.data)  # It shares the bytes.
            stream.seek(self.starts[rows[0]])
            return stream
        firsts, lasts = rows[np.r_[0, gaps + 1]], rows[np.r_[gaps, -1]]
        runs = zip(self.starts[firsts].tolist(), self.starts[lasts + 1].tolist(), strict=True)
        return io.BytesIO(b"".join(self.data[start:end] for start, end in runs))


def find_records(data: bytes, end: int, delimiter: str) -> Records | None:
    """``None`` for UTF-8 text, up to ``end``, whose rows only a full parser can find."""
    if not end or delimiter not in "\t ,;|:^~!#":
        return None
    if delimiter == " " and (data.startswith(b" ") or b"  " in data or b"\n " in data):
        return None
    if _OLD_PANDAS and b"-9223372036854775808" in data:  # It stood for a missing integer.
        return None
    codes, separator = np.frombuffer(data, np.uint8, end), ord(delimiter)
    edge = np.isin(np.arange(256), [separator, _QUOTE, _LF, _CR])
    has_quotes, has_returns, has_spaces = b'"' in data, b"\r" in data, b" " in data
    spaced = data.startswith(b" ")
    pieces = []
    inside = n_breaks = n_separators = 0
    for start in range(0, len(codes), _CHUNK):
        chunk = codes[start : start + _CHUNK]
        if has_returns and (codes[start + 1 + np.flatnonzero(chunk == _CR)] != _LF).any():
            return None
        if has_spaces and not spaced:
            spaced = bool(edge[codes[start - 1 + np.flatnonzero(chunk == _SPACE)]].any())
        breaks, separates = np.flatnonzero(chunk == _LF), chunk == separator
        ending = np.arange(len(breaks))
        if has_quotes:
            quotes = np.flatnonzero(chunk == _QUOTE)
            outside = np.arange(inside, inside + len(quotes) + 1) & 1 == 0
            outer_sides = start + quotes + np.where(outside[:-1], -1, 1)
            if not edge[codes.take(outer_sides, mode="clip")].all():
                return None
            inside = int(not outside[-1])
            outside = np.repeat(outside, np.diff(quotes, prepend=0, append=len(chunk)))
            separates &= outside
            ending = ending[outside[breaks]]
        ends = breaks[ending]
        zeros = _leading_zeros(codes, start, separator)
        before = [n_separators + counts for counts in _counts_before(separates, ends, zeros)]
        pieces.append((start + ends + 1, n_breaks + ending + 2, start + zeros, *before))
        n_breaks += len(breaks)
        n_separators += int(np.count_nonzero(separates))
    if inside:
        return None
    starts, lines, zeros, before_ends, before_zeros = map(np.concatenate, zip(*pieces, strict=True))
    del pieces
    starts, before_rows = np.r_[0, starts, end], np.r_[0, before_ends, n_separators]
    widths = np.diff(before_rows) + ~np.isin(codes[starts[:-1]], [_LF, _CR])  # An empty line has 0.
    rows = np.searchsorted(starts, zeros, "right") - 1
    places = rows, before_zeros - before_rows[rows]
    return Records(data, delimiter, starts, np.r_[1, lines], widths, places, spaced)


def _counts_before(flags: NDArray[np.bool_], *places: Indices) -> list[Indices]:
    """How many flags are set before each place. Counting 64 at a time beats listing them."""
    packed = np.packbits(flags, bitorder="little").tobytes()
    words = np.frombuffer(packed + bytes(-len(packed) % 8), "<u8")
    totals = np.cumsum(np.bitwise_count(words), dtype=np.intp)
    return [
        totals[at >> 6] - np.bitwise_count(words[at >> 6] >> (at & 63).astype(np.uint64))
        for at in places
    ]


def _leading_zeros(codes: NDArray[np.uint8], start: int, separator: int) -> Indices:
    """Where in a chunk a 0 stands before a digit, and after a delimiter, space or quote."""
    first = max(start - 1, 0)
    window = codes[first : start + _CHUNK + 1]
    opens = window[:-2] <= _QUOTE
    opens |= window[:-2] == separator
    opens &= window[1:-1] == _ZERO
    opens &= window[2:] - _ZERO < 10
    found = np.flatnonzero(opens) + (first + 1 - start)
    return np.append(0, found) if start == 0 and codes[0] == _ZERO else found
