"""Single Python values as JSON: either themselves, or a list of a tag and its parts.

``None``, booleans, text, finite floats and integers below 2⁵³ in size are plain JSON, and a float
always has a point or an exponent. Any other is tagged, as in ``["decimal", "1.50"]``. Text comes
back in Python storage where there is no pyarrow, and a fixed offset as a ``datetime.timezone``.
"""

import base64
import datetime as dt
import math
import uuid
import zoneinfo
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from dateutil import relativedelta, tz

from ehql._base.errors import EhqlError

NUMPY_KINDS = "biufcmMSU"
# Other programs read JSON numbers as doubles.
_EXACT = 2**53


class Unstorable(EhqlError):
    """Something that the format has no place for. The message names it."""


def store(value: Any) -> Any:
    """Types must match exactly, since a subclass would come back as its base."""
    kind = type(value)
    if value is None or kind is str or kind is bool:
        return value
    if (kind is int and abs(value) < _EXACT) or (kind is float and math.isfinite(value)):
        return value
    if kind in _TYPES:
        tag, take_apart, _ = _TYPES[kind]
        return [tag, *map(store, take_apart(value))]
    if isinstance(value, np.generic) and value.dtype.kind in NUMPY_KINDS:
        return ["numpy", np.asarray(value).dtype.str, _text(np.asarray(value).tobytes())]
    if isinstance(value, dt.tzinfo):
        return _store_zone(value)
    if kind is getattr(pd.offsets, kind.__name__, None):
        return ["offset", kind.__name__, int(value.n), value.normalize, store(value.kwds)]
    raise Unstorable(f"a value of type {kind.__name__}")


def restore(stored: Any) -> Any:
    if type(stored) is not list:
        return stored
    return _BUILDERS[stored[0]](*map(restore, stored[1:]))


def objects(values: Iterable[Any]) -> np.ndarray:
    """An array of the values themselves, even where they are sequences."""
    return np.fromiter(values, dtype=object)


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _store_zone(zone: Any) -> Any:
    library = type(zone).__module__.partition(".")[0]
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if isinstance(zone, tz.tzfile):
        name = zone._filename.rpartition("zoneinfo/")[2]
    if library in ("zoneinfo", "pytz", "dateutil") and name:
        with suppress(ValueError, LookupError):
            zoneinfo.ZoneInfo(name)
            return ["zone", name, library]
    if isinstance(zone, tz.tzutc | tz.tzoffset) or (library == "pytz" and not name):
        return store(dt.timezone(zone.utcoffset(None)))
    raise Unstorable(f"the time zone {zone!r}, which has no IANA name")


def _zone(name: str, library: str) -> dt.tzinfo | None:
    standard = zoneinfo.ZoneInfo(name)  # This also refuses a path in place of a name.
    if library == "pytz":
        with suppress(ImportError):
            import pytz

            return pytz.timezone(name)
    return (library == "dateutil" and tz.gettz(name)) or standard


def _datetime_parts(value: dt.datetime) -> tuple:
    return value.replace(tzinfo=None).isoformat(), value.fold, value.tzinfo, value.utcoffset()


def _datetime(wall: str, fold: int, zone: Any, offset: dt.timedelta) -> dt.datetime:
    value = dt.datetime.fromisoformat(wall).replace(tzinfo=zone, fold=fold)
    if zone is None or value.utcoffset() == offset:
        return value
    # The zone's rules are not those it was saved under: the instant is what is kept.
    return value.replace(tzinfo=dt.timezone(offset)).astimezone(zone)


def _timestamp(ticks: int, unit: Any, zone: Any) -> pd.Timestamp:
    value = pd.Timestamp(np.datetime64(ticks, unit))
    return value if zone is None else value.tz_localize("UTC").tz_convert(zone)


def _ticks(value: Any) -> tuple[int, str]:
    return int(value.asm8.view("i8")), value.unit


def _fixed_zone_parts(zone: dt.timezone) -> tuple:
    offset = zone.utcoffset(None)
    plain = zone.tzname(None) == dt.timezone(offset).tzname(None)
    return (offset,) if plain else (offset, zone.tzname(None))


def _array_parts(array: np.ndarray) -> tuple:
    if array.dtype == object:
        return "|O", array.shape, array.ravel().tolist()
    if array.dtype.kind not in NUMPY_KINDS:
        raise Unstorable(f"an array of type {array.dtype}")
    return array.dtype.str, array.shape, array.tobytes()


def _array(dtype: str, shape: tuple[int, ...], content: Any) -> np.ndarray:
    flat = objects(content) if dtype == "|O" else np.frombuffer(content, dtype).copy()
    return flat.reshape(shape)


def _offset(name: str, n: int, normalize: bool, options: dict[str, Any]) -> Any:
    kind = getattr(pd.offsets, name)
    if not issubclass(kind, pd.offsets.BaseOffset):
        raise ValueError(f"{name} is not a date offset")
    return kind(n=n, normalize=normalize, **options)


# By type: the tag, the parts of a value, and the value of those parts.
_TYPES: dict[type, tuple[str, Callable[[Any], Iterable[Any]], Callable[..., Any]]] = {
    int: ("int", lambda x: [hex(x)], lambda text: int(text, 16)),
    float: ("float", lambda x: [repr(x)], lambda text: np.nan if text == "nan" else float(text)),
    complex: ("complex", lambda x: (x.real, x.imag), complex),
    Decimal: ("decimal", lambda x: [str(x)], Decimal),
    # Of one part, Fraction would work out text such as "1e999999999".
    Fraction: ("fraction", lambda x: x.as_integer_ratio(), lambda n, d: Fraction(n, d)),
    bytes: ("bytes", lambda x: [_text(x)], base64.b64decode),
    uuid.UUID: ("uuid", lambda x: [str(x)], uuid.UUID),
    list: ("list", iter, lambda *items: list(items)),
    tuple: ("tuple", iter, lambda *items: items),
    set: ("set", iter, lambda *items: set(items)),
    frozenset: ("frozenset", iter, lambda *items: frozenset(items)),
    dict: (
        "dict",
        lambda x: [part for pair in x.items() for part in pair],
        lambda *parts: dict(zip(parts[::2], parts[1::2], strict=True)),
    ),
    np.ndarray: ("array", _array_parts, _array),
    np.busdaycalendar: ("calendar", lambda x: (x.weekmask, x.holidays), np.busdaycalendar),
    dt.date: ("date", lambda x: [x.isoformat()], dt.date.fromisoformat),
    dt.time: (
        "time",
        lambda x: (x.replace(tzinfo=None).isoformat(), x.fold, x.tzinfo),
        lambda wall, fold, zone: dt.time.fromisoformat(wall).replace(tzinfo=zone, fold=fold),
    ),
    dt.datetime: ("datetime", _datetime_parts, _datetime),
    dt.timedelta: ("timedelta", lambda x: (x.days, x.seconds, x.microseconds), dt.timedelta),
    dt.timezone: ("fixed zone", _fixed_zone_parts, dt.timezone),
    relativedelta.weekday: ("weekday", lambda x: (x.weekday, x.n), relativedelta.weekday),
    type(pd.NA): ("NA", lambda _: (), lambda: pd.NA),
    type(pd.NaT): ("NaT", lambda _: (), lambda: pd.NaT),
    pd.Timestamp: ("timestamp", lambda x: (*_ticks(x), x.tzinfo), _timestamp),
    pd.Timedelta: ("duration", _ticks, lambda n, unit: pd.Timedelta(np.timedelta64(n, unit))),
    pd.Period: (
        "period",
        lambda x: (x.ordinal, x.freq),
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    pd.Interval: ("interval", lambda x: (x.left, x.right, x.closed), pd.Interval),
}
_BUILDERS: dict[str, Callable[..., Any]] = {
    **{tag: build for tag, _, build in _TYPES.values()},
    "numpy": lambda dtype, text: np.frombuffer(base64.b64decode(text), dtype)[0],
    "zone": _zone,
    "offset": _offset,
}
