"""From the stored cells of a Stata, SPSS or SAS file to levels, dates and missing values."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.errors import listing, warn
from ehql._base.spelling import named, option, spell
from ehql._read.formats import Options, Read
from ehql._read.missing import Missing
from ehql._read.typed import codebook
from ehql._read.typed.calendars import Calendar, coded_times, without_coded_dates
from ehql._read.typed.codebook import Entry
from ehql._read.typed.columns import finish, is_code, whole
from ehql._read.typed.missing_kinds import Kind, add_gates
from ehql._read.typed.readstat import Dialect, parse
from ehql._read.typed.scales import is_scale, may_be_scale

_SAS_NUMBER = re.compile(r"(?i)(BESTD?|COMMAX?|DOLLARX?|EUROX?|PERCENTN?|NUMX|[DEFZ])?[\d.]*")
_MOST_FORMATTED = 12
# A range of user-missing values could hold any number of them.
_MOST_KINDS = 100


def read_statistical(dialect: Dialect, data: bytes, options: Options) -> Read:
    stored, meta = parse(dialect, data, options.encoding)
    columns, entries, kinds = {}, {}, {}
    for name, cells in stored.items():
        storage = meta.readstat_variable_types[name]
        entry = _entry(dialect.program, meta, name, numeric=storage != "string")
        column, tags = _split(cells, storage)
        calendar = None
        if storage != "string":
            calendar = Calendar.shown_by(dialect.program, entry.display, column.to_numpy(float))
        column, kinds[name] = set_apart(column, tags, entry, calendar, options.missing)
        entry = replace(entry, blanked=[kind.code for kind in kinds[name] if kind.label])
        if calendar:
            times = pd.Series(calendar.times(column.to_numpy(float)), name=name)
            column = without_coded_dates(times, options.missing.of(name))
        else:
            column = whole(column)
            if name not in options.text and (levels := levels_of(column, entry.values)):
                entry = replace(entry, levels=levels)
                ordered = meta.variable_measure.get(name) == "ordinal" or is_scale(list(levels))
                positions = pd.Index(levels.values()).get_indexer(column)
                column = pd.Series(pd.Categorical.from_codes(positions, list(levels), ordered))
        columns[name], entries[name] = column, entry
    frame = pd.DataFrame(columns)
    censored = finish(frame, options)
    warn_of_types(frame, entries)
    frame = add_gates(frame, kinds, options.missing.keep)
    codebook.record(frame, entries)
    return frame, censored


def _entry(program: str, meta: Any, name: str, numeric: bool) -> Entry:
    values = {
        f".{code}" if numeric and isinstance(code, str) else plain_code(code): label
        for code, label in meta.variable_value_labels.get(name, {}).items()
    }
    ranges = [[each["lo"], each["hi"]] for each in meta.missing_ranges.get(name, [])]
    label, display = meta.column_names_to_labels[name], meta.original_variable_types[name]
    return Entry(program, label or None, display, values, ranges=ranges)


def plain_code(code: Any) -> Any:
    code = code.item() if isinstance(code, np.generic) else code
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _split(cells: pd.Series, storage: str) -> tuple[pd.Series, pd.Series]:
    """A column's values, and its extended missing values, which arrive as letters among them."""
    tags = pd.Series(dtype=object)
    if storage == "string":
        return cells.mask(cells.astype(str).str.strip() == ""), tags
    if cells.dtype.kind == "O":
        cells = cells.astype(object)
        tagged = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
        cells, tags = cells.mask(tagged), "." + cells[tagged]
    return cells.astype("float32" if storage == "float" else "float64"), tags


def set_apart(
    column: pd.Series, tags: pd.Series, entry: Entry, calendar: Calendar | None, every: Missing
) -> tuple[pd.Series, list[Kind]]:
    """The column without what the file or the user calls missing, and each kind of that."""
    name = str(column.name)
    missing = every.of(name)

    def labelled_missing(code: Any) -> bool:
        label = unicodedata.normalize("NFC", entry.values.get(code, "")).strip()
        return bool(label) and not missing.codes.isdisjoint((label, f"{label} ({code})"))

    listed = column.isin(list(filter(labelled_missing, entry.values))).to_numpy(dtype=bool)
    declared = np.zeros(len(column), dtype=bool)
    for low, high in entry.ranges:
        within = column == low if isinstance(low, str) else column.between(low, high)
        declared |= within.to_numpy(dtype=bool)
    if calendar:
        numbers = column.to_numpy(float)
        far = calendar.too_far(numbers) & ~declared & ~listed
        listed = listed | coded_times(name, numbers, far, every)
    else:
        listed = listed | is_code(column, missing)
    kinds = []
    for code in sorted(column[declared | listed].unique())[:_MOST_KINDS]:
        rows = (column == code).to_numpy(dtype=bool)
        # The shortest text of a single-precision code is what the user knows it by.
        code = code if isinstance(code, str) else plain_code(float(str(code)))
        kinds.append(Kind(code, entry.values.get(code), rows, bool(listed[rows].any())))
    for tag in sorted(tags.unique()):
        rows = column.index.isin(tags.index[tags == tag])
        named = labelled_missing(tag) or not missing.codes.isdisjoint((tag, tag.swapcase()))
        kinds.append(Kind(tag, entry.values.get(tag), rows, named))
    return column.mask(declared | listed), kinds


def levels_of(column: pd.Series, labels: Mapping[Any, str]) -> dict[str, Any]:
    """Labels are levels only if they cover every value. "99 = Refused" on an age does not."""
    codes = sorted(map(plain_code, column.dropna().unique())) if labels else []
    seen = {code: labels[code] for code in codes if code in labels}
    if seen and len(seen) < len(codes):
        examples = ", ".join(f"{code} = {label!r}" for code, label in list(seen.items())[:5])
        warn(
            f"Column {column.name!r} keeps its codes, since only some have labels: {examples}. "
            f"List any that mean missing in {option('na')}."
        )
        return {}
    uses = Counter(seen.values())
    return {
        label if uses[label] == 1 and label.strip() else f"{label} ({code})".strip(): code
        for code, label in seen.items()
    }


def warn_of_types(frame: pd.DataFrame, entries: Mapping[str, Entry]) -> None:
    """Of scales whose order is not plain, and of codes whose labels SAS keeps in another file."""
    scales, formatted = [], []
    for name, entry in entries.items():
        column = frame[name]
        if entry.levels and not column.cat.ordered and may_be_scale(list(entry.levels)):
            scales.append(name)
        elif entry.program == "SAS" and column.dtype.kind == "i":
            few = 2 < column.nunique() <= _MOST_FORMATTED
            formatted += [name] * (few and not _SAS_NUMBER.fullmatch(entry.display or ""))
    if scales:
        warn(
            f"The labels of {listing(scales)} may form a scale, but were read as unordered. If "
            f"the codes are in order once any that mean missing are listed in {named('na')}, "
            f"impute with {spell('types', dict.fromkeys(scales, 'ordinal'))}"
        )
    if formatted:
        warn(
            f"The value labels of {listing(formatted)} are in a SAS format catalog, which is not "
            "read, so the codes count as quantities. For those that have no order, impute with "
            f"{spell('types', dict.fromkeys(formatted, 'categorical'))}"
        )
