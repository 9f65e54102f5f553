"""The ways in which a column can hold dates, durations or times of day, each as whole ticks."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Ints

DATE, DURATION, CLOCK = "date", "duration", "time of day"
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_TIME = r"\d\d?:\d\d(?P<seconds>:\d\d(?P<fraction>\.\d{1,6})?)?"
_AFTER = rf"((?P<gap>[ T]){_TIME}(?P<zone>Z|[-+]\d\d:?\d\d)?)?"
# A pattern, and the layouts that it may stand for. The data must rule out all but one.
_LAYOUTS = {
    re.compile(rf"\d{{4}}(?P<mark>[-/])\d\d?(?P=mark)\d\d?{_AFTER}"): ("%Y-%m-%d",),
    re.compile(rf"\d\d?(?P<mark>[-/.])\d\d?(?P=mark)\d{{4}}{_AFTER}"): ("%d-%m-%Y", "%m-%d-%Y"),
    re.compile(r"(1[89]|2[01])\d\d-\d\d"): ("%Y-%m",),
    re.compile(_TIME): ("",),
}


@dataclass(frozen=True, eq=False)
class Holder:
    """A tick is a ``unit`` of time. A date counts them from 1970, in UTC if it has a ``zone``.

    Neither function takes a missing value. ``finest`` is the fewest ticks that can be told apart.
    """

    nature: str
    unit: str
    read: Callable[[pd.Series], Ints]
    write: Callable[[Ints], Any]
    zone: dt.tzinfo | None = None
    finest: int = 1

    @property
    def day(self) -> int:
        return 86_400 * PER_SECOND[self.unit]


def find_holder(present: pd.Series) -> Holder | None:
    """How these observed cells hold times, or None if they are not all of one such kind."""
    dtype, first = present.dtype, present.iloc[0]
    if isinstance(first, str):
        return _of_text(present)
    if isinstance(dtype, pd.ArrowDtype):
        return _of_arrow(dtype.pyarrow_dtype, getattr(first, "tzinfo", None))
    if dtype.kind in "mM":
        nature, zone = DATE if dtype.kind == "M" else DURATION, getattr(dtype, "tz", None)
        unit = pd.Index(np.asarray(present.iloc[:1]) if zone is None else present.iloc[:1]).unit
        write = partial(_as_pandas, kind=dtype.kind, unit=unit, zone=zone)
        return Holder(nature, unit, partial(_from_pandas, kind=dtype.kind, unit=unit), write, zone)
    return _of_objects(present.tolist())


def _from_pandas(cells: pd.Series, kind: str, unit: str) -> Ints:
    return cells.to_numpy(dtype=f"{kind}8[{unit}]").view(np.int64)


def _as_pandas(ticks: Ints, kind: str, unit: str, zone: dt.tzinfo | None) -> pd.Series:
    values = pd.Series(ticks.view(f"{kind}8[{unit}]"))
    return values if zone is None else values.dt.tz_localize("UTC").dt.tz_convert(zone)


def _of_arrow(kind: Any, zone: dt.tzinfo | None) -> Holder | None:
    name = re.split(r"[\d\[]", str(kind))[0]
    natures = {"timestamp": DATE, "date": DATE, "duration": DURATION, "time": CLOCK}
    if name not in natures:
        return None
    days = str(kind).startswith("date32")
    unit = "s" if days else getattr(kind, "unit", "ms")
    options = {"kind": kind, "scale": 86_400 if days else 1}
    read, write = partial(_from_arrow, **options), partial(_as_arrow, **options)
    finest = 86_400 * PER_SECOND[unit] if name == "date" else 1
    return Holder(natures[name], unit, read, write, zone, finest)


def _from_arrow(cells: pd.Series, kind: Any, scale: int) -> Ints:
    import pyarrow as pa

    stored = pa.array(cells, type=kind).cast(f"int{kind.bit_width}")
    return np.asarray(stored).astype(np.int64) * scale


def _as_arrow(ticks: Ints, kind: Any, scale: int) -> Any:
    import pyarrow as pa

    stored = pa.array((ticks // scale).astype(f"int{kind.bit_width}"))
    return pd.arrays.ArrowExtensionArray(stored.cast(kind))


def _of_objects(values: list[Any]) -> Holder | None:
    families = {
        DATE: (dt.date, np.datetime64),
        DURATION: (dt.timedelta, np.timedelta64),
        CLOCK: (dt.time,),
    }
    nature = next((n for n in families if all(isinstance(x, families[n]) for x in values)), None)
    if nature is None or len({getattr(x, "tzinfo", None) is None for x in values}) > 1:
        return None
    like = next((x for x in values if type(x) is not dt.date), values[0])
    zone = getattr(like, "tzinfo", None) if nature == DATE else None
    finest = 86_400 * 10**6 if type(like) is dt.date else 1
    write = partial(_as_objects, like=like)
    return Holder(nature, "us", partial(_from_objects, nature=nature), write, zone, finest)


def since_midnight(time: dt.time) -> dt.timedelta:
    return dt.datetime.combine(dt.date.min, time.replace(tzinfo=None)) - dt.datetime.min


def _from_objects(cells: pd.Series, nature: str) -> Ints:
    values = cells.tolist()
    if nature == CLOCK:
        values = [since_midnight(x) for x in values]
    elif values and getattr(values[0], "tzinfo", None) is not None:
        values = [x.astimezone(dt.UTC).replace(tzinfo=None) for x in values]
    return np.array(values, dtype="M8[us]" if nature == DATE else "m8[us]").view(np.int64)


def _as_objects(ticks: Ints, like: Any) -> list[Any]:
    stored = ticks.view("m8[us]" if isinstance(like, dt.timedelta | np.timedelta64) else "M8[us]")
    if isinstance(like, np.generic):
        return list(stored.astype(like.dtype))
    values = stored.tolist()
    if type(like) is dt.date:
        return [x.date() for x in values]
    if isinstance(like, dt.time):
        return [x.time().replace(tzinfo=like.tzinfo) for x in values]
    if (zone := getattr(like, "tzinfo", None)) is not None:
        values = [x.replace(tzinfo=dt.UTC).astimezone(zone) for x in values]
    return (
        list(map(type(like), values)) if isinstance(like, pd.Timestamp | pd.Timedelta) else values
    )


def _of_text(present: pd.Series) -> Holder | None:
    """Text stays text. Imputed cells are laid out like the longest observed one."""
    texts = present.tolist()
    pattern = next((each for each in _LAYOUTS if each.fullmatch(texts[0])), None)
    if pattern is None or not all(isinstance(x, str) and pattern.fullmatch(x) for x in texts):
        return None
    longest = pattern.fullmatch(max(texts, key=len))
    assert longest is not None
    parts = {name: part or "" for name, part in longest.groupdict().items()}
    if parts.get("zone") and not all(re.search(r":.*[-+Z]", x) for x in texts):
        return None
    found = []
    for day in _LAYOUTS[pattern]:
        try:
            _from_text(present, day)
        except ValueError:
            continue
        found.append(day)
    if len(found) != 1:
        return None
    day, digits = found[0], max(len(parts.get("fraction", "")) - 1, 0)
    time = "%H:%M" + ":%S" * bool(parts.get("seconds")) + ".%f" * bool(digits)
    layout = day.replace("-", parts.get("mark", "-"))
    layout += parts.get("gap", "") + time if ":" in longest[0] else ""
    suffix = parts.get("zone", "")
    zone = pd.Timestamp(f"2000-01-01T00:00{suffix}").tzinfo
    write = partial(_as_text, layout=layout, cut=(6 - digits) % 6, zone=zone, suffix=suffix)
    finest = 10 ** (6 - digits) if "%S" in layout else 60 * 10**6 * (1 if "%M" in layout else 1440)
    return Holder(DATE if day else CLOCK, "us", partial(_from_text, day=day), write, zone, finest)


def _from_text(cells: pd.Series, day: str) -> Ints:
    """Each layout is rewritten as ISO 8601, in which the time is optional."""
    texts = cells.astype(object).astype(str).str.replace(r"(^|[ T])(\d:)", r"\g<1>0\2", regex=True)
    if not day:
        texts = "1970-01-01 " + texts
    elif not day.startswith("%Y"):
        order = r"\3-\2-\1" if day.startswith("%d") else r"\3-\1-\2"
        texts = texts.str.replace(r"^(\d+)\D(\d+)\D(\d+)", order, regex=True)
    moments = pd.to_datetime(texts, format="ISO8601", utc=True)
    return _from_pandas(moments, "M", "us")


def _as_text(ticks: Ints, layout: str, cut: int, zone: dt.tzinfo | None, suffix: str) -> list[str]:
    texts = _as_pandas(ticks, "M", "us", zone).dt.strftime(layout)
    return [text[: len(text) - cut] + suffix for text in texts]
