"""A code for one column that matches nothing there is probably a slip, which leaves values in."""

import re
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ehql._base.errors import EhqlError, listing, suggestion, warn
from ehql._base.spelling import option
from ehql._read.formats import Format, Options
from ehql._read.missing import MARKERS, Missing, numbers_of
from ehql._read.numerals import OTHER_MARK, to_floats
from ehql._read.typed.codebook import Entry, recall

_MOST_SUGGESTED = 20


def warn_unless_held(name: Hashable, codes: Iterable[str], held: Iterable[object]) -> None:
    """``held`` is an array of the column's numbers, or else its distinct texts."""
    if absent := _absent(codes, held):
        texts = [] if isinstance(held, np.ndarray) else sorted(map(str, held))
        hint = f" {suggestion(absent[0], texts)}" if 0 < len(texts) <= _MOST_SUGGESTED else ""
        warn(
            f"Column {name!r} has no entry {listing(absent)}, which {option('na')} lists for it. "
            f"Correct the code, or leave it out.{hint}"
        )


def check_typed(format: Format, data: bytes, options: Options, frame: pd.DataFrame) -> None:
    """The codes are gone from ``frame``, so those without labels are sought in a second reading."""
    missing = options.missing
    if not any(missing.by_column.values()):
        return
    entries, _ = recall(frame)
    labels, sought = {}, {}
    for name, column in frame.items():
        entry = entries.get(name, Entry())
        labels[name] = {*map(str, entry.values), *entry.values.values(), *entry.levels}
        labels[name] |= {f"{label} ({code})" for code, label in entry.values.items()}
        codes = _absent(missing.own(name), labels[name])
        if codes := [code for code in codes if not _leaves_no_trace(code, column, entry)]:
            sought[name] = codes
    if not sought:
        return
    everywhere = missing.codes.difference(*sought.values())
    plain = replace(options, missing=Missing.given(everywhere, missing.keep), text=list(sought))
    try:
        with warnings.catch_warnings(action="ignore"):
            whole, _ = format.read(data, plain)
    except EhqlError:
        return  # The file opens only with the codes, so they matched.
    for name, codes in sought.items():
        cells = {str(x).strip().removesuffix(" 00:00:00") for x in whole[name].dropna().unique()}
        warn_unless_held(name, codes, cells | labels[name])


def _leaves_no_trace(code: str, column: pd.Series, entry: Entry) -> bool:
    """Whether the cells would be missing, or dates, without the code too."""
    if code in MARKERS or re.fullmatch(r"\.[a-z_]", code, re.I):
        return True
    if column.dtype.kind in "mM":
        return bool(column.hasnans)
    values = [code, *numbers_of([code])]
    return any(
        isinstance(value, str) == isinstance(low, str) and low <= value <= high
        for low, high in entry.ranges
        for value in values
    )


def _absent(codes: Iterable[str], held: Iterable[object]) -> list[str]:
    texts = set() if isinstance(held, np.ndarray) else set(map(str, held))
    read = [to_floats(list(texts), mark) for mark in OTHER_MARK]
    numbers = held if isinstance(held, np.ndarray) else np.concatenate(read)
    # A file may store 99.9 in single precision.
    with np.errstate(over="ignore"):
        return [
            code
            for code in codes
            if code not in texts
            and not any((numbers == x).any() for x in _both_precisions(numbers_of([code])))
        ]


def _both_precisions(numbers: tuple[float, ...]) -> list[float]:
    return [*numbers, *np.array(numbers, np.float32).tolist()]
