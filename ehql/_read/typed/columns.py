"""What every typed format needs done to its columns: codes made missing, and text looked into."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ehql._base.arrays import Flags
from ehql._base.errors import EhqlError, warn
from ehql._base.spelling import spell
from ehql._read.cells import Entries, read_declared_text
from ehql._read.censored import Limits
from ehql._read.formats import Options
from ehql._read.missing import Missing
from ehql._read.numerals import are_whole, to_floats

_PADDED = re.compile(r"0\d")


def damaged(kind: str, cause: object, hint: str = "") -> EhqlError:
    return EhqlError(f"It does not open as {kind} ({cause}). Unpack, copy or save it again.{hint}")


def is_code(column: pd.Series, missing: Missing) -> Flags:
    """The cells that the user's codes name."""
    if not missing.codes:
        return np.zeros(len(column), dtype=bool)
    if column.dtype.kind in "iuf":
        # A 32-bit -9.9 differs from the double, so the codes are rounded in the same way.
        single = column.dtype.kind == "f" and column.dtype.itemsize == 4
        codes = np.array(missing.numbers, dtype="float32" if single else "float64")
        return column.isin(codes).to_numpy(dtype=bool)
    if infer_dtype(column) != "string":
        return np.zeros(len(column), dtype=bool)
    texts = column.fillna("").str.strip().str.normalize("NFC")
    numbers = to_floats(texts.tolist(), ".")
    return texts.isin(missing.codes).to_numpy(dtype=bool) | np.isin(numbers, missing.numbers)


def is_marker(column: pd.Series, missing: Missing) -> Flags:
    """The cells of text that would be missing in a CSV file."""
    if infer_dtype(column) != "string":
        return np.zeros(len(column), dtype=bool)
    texts = column.str.strip()
    marked = texts.isin(missing.markers).to_numpy(dtype=bool)
    if "NA" not in missing.codes and (texts[marked] == "NA").any():
        others = texts[~marked].dropna().unique()
        if len(others) > 1 and all(re.fullmatch("[A-Z]{2}", text) for text in others):
            warn(
                f"In column {column.name!r}, 'NA' was read as missing, though the other entries "
                f"have two capitals too. If it is a level, pass {spell('keep', 'NA')}. If it is "
                f"missing, confirm that with {spell('na', 'NA')}."
            )
    return marked


def whole(column: pd.Series) -> pd.Series:
    observed = column.dropna()
    if column.dtype.kind != "f" or observed.empty or not are_whole(observed.to_numpy()):
        return column
    return column.astype("Int64" if column.hasnans else "int64")


def finish(frame: pd.DataFrame, options: Options) -> dict[Hashable, Limits]:
    """Settle the columns of text, in place. The result has the limits of censored entries."""
    censored: dict[Hashable, Limits] = {}
    for name, column in frame.items():
        missing = options.missing.of(name)
        if name in options.text:
            column = column.astype(object).map(str, na_action="ignore")
            frame[name] = column.mask(is_marker(column, missing))
        elif infer_dtype(column) == "string":
            marked = is_marker(column, missing)
            cells = column.mask(marked).fillna("").to_numpy(dtype=object)
            entries = Entries.of(str(name), cells, range(1, len(cells) + 1), "row", missing)
            if read := read_declared_text(entries, missing):
                frame[name] = read[0].array
                censored |= {name: read[1]} if read[1] else {}
            elif marked.any():
                frame[name] = _without_markers(column, marked)
    return censored


def _without_markers(column: pd.Series, marked: Flags) -> Any:
    """Numbers, if only a marker such as NA had made the column text."""
    rest = column.mask(marked)
    texts = rest.dropna().str.strip().tolist()
    if not texts or (column[marked].str.strip() == "").all() or any(map(_PADDED.match, texts)):
        return rest
    numbers = to_floats(texts, ".")
    if not (np.abs(numbers) < 2**53).all():
        return rest
    cells = np.full(len(rest), np.nan)
    cells[rest.notna().to_numpy()] = numbers
    return whole(pd.Series(cells)).array
