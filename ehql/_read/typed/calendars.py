"""How Stata, SPSS and SAS hold dates and durations: as numbers, told apart by a display format."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats
from ehql._base.errors import EhqlError
from ehql._base.spelling import spell
from ehql._read.missing import Missing

MILLISECOND, SECOND, DAY = 10**3, 10**6, 86_400 * 10**6
_EPOCHS = {"Stata": "1960-01-01", "SAS": "1960-01-01", "SPSS": "1582-10-14"}
_FIRST, _LAST = (
    int(np.datetime64(day, "us").astype(np.int64)) for day in ("0001-01-01", "10000-01-01")
)
# Stata's one format for a clock shows a duration too. Dates so close to 1960 are not shown so.
_LONGEST_CLOCK = 366 * DAY
_PATTERNS = {
    "Stata": {
        "clock": r"%-?t[cC](?:HH|Hh|hH|hh|MM|mm|SS|ss|\.s+|[aA]\.?[mM]\.?|[:._ ])+",
        "moment": r"%-?t[cC].*",
        "date": r"%-?t?d.*",
    },
    "SPSS": {
        "duration": r"[DM]?TIME",
        "moment": r"DATETIME|YMDHMS",
        "date": r"[AEJS]?DATE|QYR|MOYR|WKYR",
    },
    "SAS": {
        "duration": r"TIME|HHMM|MMSS|HOUR",
        "clock": r"TOD|TIMEAMPM|NLTIME?|NLTIMAP|(E|B|IS)8601(TM|LZ|TZ)",
        "moment": r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|EURDFDT"
        r"|(E|B|IS)8601(DT|DN|DZ|DX|LX)",
        "date": r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN"
        r"|(WEEK|WORD)DAT[EX]|NLDATE\w*|EURDF(DD|DE|MY|WDX|WKX)|(E|B|IS)8601DA",
    },
}


@dataclass(frozen=True)
class Calendar:
    """A date, a moment or a duration, whose number counts ``unit`` microseconds from ``epoch``."""

    kind: str
    unit: int
    epoch: int

    @classmethod
    def of(cls, program: str, kind: str) -> "Calendar":
        unit = MILLISECOND if program == "Stata" else SECOND
        if kind == "duration":
            return cls(kind, unit, 0)
        epoch = int(np.datetime64(_EPOCHS[program], "us").astype(np.int64))
        return cls(kind, DAY if kind == "date" and program != "SPSS" else unit, epoch)

    @classmethod
    def shown_by(cls, program: str, display: str | None, numbers: Floats) -> "Calendar | None":
        name = display or ""
        name = name if program == "Stata" else name.upper().rstrip("0123456789.")
        found = (kind for kind, form in _PATTERNS[program].items() if re.fullmatch(form, name))
        if (kind := next(found, None)) == "clock":
            seen = np.abs(numbers[~np.isnan(numbers)]) * cls.of(program, "duration").unit
            kind = "moment" if len(seen) and np.median(seen) > _LONGEST_CLOCK else "duration"
        return None if kind is None else cls.of(program, kind)

    def too_far(self, numbers: Floats) -> Flags:
        with np.errstate(over="ignore"):
            ticks = numbers * self.unit + self.epoch
        return np.abs(ticks) >= _LAST if self.kind == "duration" else beyond_calendar(ticks)

    def times(self, numbers: Floats) -> np.ndarray:
        absent = np.isnan(numbers)
        fractions, wholes = np.modf(np.where(absent, 0, numbers))
        rest = fractions * self.unit
        # So many seconds since 1582 leave a double no room for exact microseconds.
        nearest = np.round(rest / MILLISECOND) * MILLISECOND
        blurred = np.abs(rest - nearest) <= np.abs(np.spacing(wholes)) * self.unit
        ticks = np.where(blurred, nearest, np.round(rest)).astype(np.int64)
        ticks += wholes.astype(np.int64) * self.unit + self.epoch
        times = ticks.astype("m8[us]" if self.kind == "duration" else "M8[us]")
        times[absent] = "NaT"
        return times

    def numbers(self, times: np.ndarray) -> Floats:
        ticks = times.astype(f"{times.dtype.kind}8[us]").astype(np.int64)
        wholes, rest = np.divmod(np.where(np.isnat(times), 0, ticks) - self.epoch, self.unit)
        return np.where(np.isnat(times), np.nan, wholes + rest / self.unit)


def beyond_calendar(ticks: Floats) -> Flags:
    """Microseconds from 1970 that fall outside the years 1 to 9999."""
    return (ticks < _FIRST) | (ticks >= _LAST)


def coded_times(name: str, numbers: Floats, far: Flags, missing: Missing) -> Flags:
    """The cells whose stored numbers are codes. Any other number that is no time is refused.

    A code for all columns, such as 99, is also an ordinary day, and so counts only if it is far.
    """
    own = missing.of(name).numbers
    coded = np.isin(numbers, [code for code in own if code not in missing.numbers])
    coded |= far & np.isin(numbers, own)
    if (rows := np.flatnonzero(far & ~coded)).size:
        codes = [int(x) if x.is_integer() else x for x in np.unique(numbers[rows])[:10].tolist()]
        first = float(numbers[rows[0]])
        raise EhqlError(
            f"Column {name!r} holds dates or times, but row {rows[0] + 1} has the value "
            f"{first:.15g}, which is thousands of years away"
            f"{f', as in {len(rows) - 1:,} more rows' if len(rows) > 1 else ''}. Correct the file, "
            f"or if that is a code for missing, pass {spell('na', {name: codes})}"
        )
    return coded


def without_coded_dates(column: pd.Series, missing: Missing) -> pd.Series:
    """A code such as 9999-12-31 names a date as it is written."""
    if column.dtype.kind == "M":
        for code in missing.codes:
            with suppress(ValueError):
                if re.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:]+)?", code):
                    column = column.mask(column.dt.tz_localize(None) == pd.Timestamp(code))
    return column
