"""A vector of an R data frame as a column, by the rules of the other typed formats."""

import zoneinfo
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._base.errors import listing, warn
from ehql._base.spelling import spell
from ehql._read.formats import Options
from ehql._read.missing import Missing
from ehql._read.typed import statistical
from ehql._read.typed.calendars import DAY, SECOND, Calendar, without_coded_dates
from ehql._read.typed.codebook import Entry
from ehql._read.typed.columns import is_code, is_marker, whole
from ehql._read.typed.missing_kinds import Kind
from ehql._read.typed.parquet import DATE
from ehql._read.typed.scales import is_scale
from ehql.interfaces.r_objects import CHARACTER, DOUBLE, INTEGER, LOGICAL, NA_INTEGER, RObject

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_DISPLAYS = {"format.stata": "Stata", "format.spss": "SPSS"}


def read_column(
    name: str, vector: RObject, options: Options
) -> tuple[pd.Series, Entry, list[Kind]]:
    """The column, what its attributes say of it, and its kinds of missing value."""
    entry, missing = _entry(vector), options.missing.of(name)
    if vector.inherits("factor"):
        return _factor(name, vector, missing), entry, []
    if vector.inherits("integer64"):
        values = vector.values.view(vector.values.dtype.byteorder + "i8").astype(np.int64)
        absent = (values == np.iinfo(np.int64).min) | is_code(pd.Series(values), missing)
        return (
            pd.Series(pd.arrays.IntegerArray(values, absent) if absent.any() else values),
            entry,
            [],
        )
    if vector.type == LOGICAL and not (absent := vector.values == NA_INTEGER).all():
        values = vector.values != 0
        return (
            pd.Series(pd.arrays.BooleanArray(values, absent) if absent.any() else values),
            entry,
            [],
        )
    if vector.type not in (LOGICAL, INTEGER, DOUBLE, CHARACTER):
        return pd.Series(vector.values.astype(vector.values.dtype.newbyteorder("="))), entry, []
    column, tags = _cells(vector)
    if calendar := _calendar(vector):
        # R prints an infinite date as NA.
        column = column.mask(np.isinf(column))
    column, kinds = statistical.set_apart(
        column.rename(name), tags, entry, calendar, options.missing
    )
    entry = replace(entry, blanked=[kind.code for kind in kinds if kind.label])
    if calendar:
        times = _zoned(pd.Series(calendar.times(column.to_numpy(float))), vector)
        entry = Entry("R", entry.label, DATE if calendar.kind == "date" else None)
        return without_coded_dates(times, missing), entry, kinds
    column = whole(column)
    if name in options.text or not (levels := statistical.levels_of(column, entry.values)):
        return column, entry, kinds
    positions = pd.Index(levels.values()).get_indexer(column)
    labelled = pd.Categorical.from_codes(positions, list(levels), is_scale(list(levels)))
    return pd.Series(labelled), replace(entry, levels=levels), kinds


def _cells(vector: RObject) -> tuple[pd.Series, pd.Series]:
    """The values, and the letters that haven keeps in the spare bits of an NA, such as ``.a``."""
    tags = pd.Series(dtype=object)
    if vector.type == CHARACTER:
        return pd.Series(list(vector.values)), tags
    numbers = _numbers(vector)
    if vector.type == DOUBLE:
        letters = np.where(np.isnan(numbers), numbers.view(np.uint64) >> 32 & 0x7F, 0)
        tagged = np.flatnonzero((letters >= ord("A")) & (letters <= ord("z")))
        tags = pd.Series([f".{chr(letter)}" for letter in letters[tagged]], tagged, dtype=object)
    # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
    return pd.Series(np.where(np.isnan(numbers), np.nan, numbers)), tags


def _numbers(vector: RObject) -> Floats:
    values = vector.values
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step).astype(float)
    return (
        values.astype(float)
        if vector.type == DOUBLE
        else np.where(values == NA_INTEGER, np.nan, values)
    )


def _codes(vector: RObject) -> list[Any]:
    cells, tags = _cells(vector)
    return [tags.get(i, statistical.plain_code(cell)) for i, cell in enumerate(cells)]


def _entry(vector: RObject) -> Entry:
    """The attributes of haven, and of foreign and Hmisc before it."""
    attributes, values, ranges = vector.attributes, {}, []
    labels = attributes.get("labels") or attributes.get("value.labels")
    if labels and labels.attribute("names") and not vector.inherits("factor"):
        pairs = zip(_codes(labels), labels.attribute("names"), strict=True)
        values = {code: label or "" for code, label in pairs if not pd.isna(code)}
    if "na_values" in attributes:
        ranges += [[code, code] for code in _codes(attributes["na_values"])]
    if "na_range" in attributes:
        ranges.append(_codes(attributes["na_range"]))
    shown = next(filter(attributes.__contains__, _DISPLAYS), "")
    program = "SPSS" if ranges else _DISPLAYS.get(shown, "R")
    return Entry(program, _text(vector, "label"), _text(vector, shown), values, ranges=ranges)


def _text(vector: RObject, attribute: str) -> str | None:
    first = next(iter(vector.attribute(attribute)), None)
    return first if isinstance(first, str) and first else None


def _factor(name: str, vector: RObject, missing: Missing) -> pd.Series:
    """The level that ``addNA`` makes is called as R prints it, which is a marker of missing."""
    texts = pd.Series(["<NA>" if x is None else x for x in vector.attribute("levels")], name=name)
    coded, marked = is_code(texts, missing), is_marker(texts, missing)
    if markers := [text for text in texts[marked & ~coded] if text.strip() not in ("", "<NA>")]:
        warn(
            f"In the factor {name!r}, {listing(markers)} was read as missing, though R holds it as "
            f"a level. Keep it with {spell('keep', markers)}, or confirm that it is missing with "
            f"{spell('na', {name: markers})}"
        )
    positions, levels = pd.factorize(texts.mask(coded | marked))
    codes = np.nan_to_num(_numbers(vector)).astype(int)
    if (codes < 0).any() or (codes > len(texts)).any():
        raise ValueError(f"the factor {name!r} has codes without a level")
    ordered = vector.inherits("ordered")
    return pd.Series(pd.Categorical.from_codes(np.r_[-1, positions][codes], levels, ordered))


def _calendar(vector: RObject) -> Calendar | None:
    if vector.type == CHARACTER:
        return None
    if vector.inherits("Date"):
        return Calendar("date", DAY, 0)
    if vector.inherits("POSIXct"):
        return Calendar("moment", SECOND, 0)
    # The others are data.table's and lubridate's, in seconds.
    if any(map(vector.inherits, ("difftime", "ITime", "Duration", "Interval"))):
        return Calendar("duration", SECOND * _SECONDS[_text(vector, "units") or "secs"], 0)
    return None


def _zoned(times: pd.Series, vector: RObject) -> pd.Series:
    """A file does not say which zone was local where it was saved, so that one becomes UTC."""
    if not vector.inherits("POSIXct"):
        return times
    times, zone = times.dt.tz_localize("UTC"), _text(vector, "tzone") or "UTC"
    with suppress(ValueError, LookupError, OSError):
        return times if zone == "UTC" else times.dt.tz_convert(zoneinfo.ZoneInfo(zone))
    return times
