"""Reading an aux file, in TOML or JSON."""

import datetime as dt
import json
import math
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ehql._base.arguments import COLUMN_TYPES
from ehql._base.declaration import ARGUMENTS, Form
from ehql._base.errors import EhqlError, suggestion
from ehql._outside.auxiliary import Aux, as_aux
from ehql._outside.distributions import distribution_from_spec
from ehql._read.decoding import decode, read_bytes
from ehql._read.settings_layout import (
    BY_COLUMN,
    COLUMN_KEYS,
    columns,
    is_list_of_tables,
    take_by_column,
    take_setting,
)

#: A plugin's name, or ``{"name": ..., **options}``.
Spec = str | dict[str, Any]

# TOML reads a date or a time without quotes as one.
_VALUE = str | int | float | dt.date | dt.time
# The settings of the whole fit, which stand above the first table.
_GENERAL = {
    name: argument.form
    for name, argument in ARGUMENTS.items()
    if argument.filed and argument.form in (Form.NAME, Form.COLUMN, Form.TEXT, Form.TEXTS)
}


def read_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `impute` that a file gives, and any ``levels``. See docs/aux-files.md."""
    source = Path(os.path.expanduser(path))
    try:
        text = decode(read_bytes(source), cure="Save it as UTF-8.")
        return _settings(_parse(text, source.suffix.lower()))
    except EhqlError as error:
        raise EhqlError(f"Cannot read {os.fspath(path)}: {error}") from None


def named_prior(options: dict[str, Any]) -> dict[str, Any]:
    """Options with no name have always been those of ``lkj``, which has no ``df``."""
    return {"name": "wishart" if "df" in options else "lkj"} | options


def _parse(text: str, suffix: str) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", text).replace("\xa0=", " =").replace("=\xa0", "= ")
    try:
        if suffix == ".json" or text.lstrip().startswith("{"):
            document = json.loads(text, object_pairs_hook=_unique)
        else:
            document = tomllib.loads(text)
    except json.JSONDecodeError as error:
        raise EhqlError(f"It is not valid JSON: {error}.") from None
    except tomllib.TOMLDecodeError as error:
        raise EhqlError(
            f"It is not valid TOML: {error}. Put straight quotes around probabilities and around "
            'names with spaces or accents, as in quantiles = {"0.5" = 0.95}, write inf for an '
            "open bound, and give each key once."
        ) from None
    if not isinstance(document, dict) or not document:
        raise EhqlError("It describes no column. Give each one a table, such as [lead].")
    return document


def _unique(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    found = {}
    for key, value in pairs:
        if key in found:
            raise EhqlError(f"{key!r} is given twice. Keep one.")
        found[key] = value
    return found


def _settings(document: dict[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, form in _GENERAL.items():
        if (given := take_setting(document, name)) is not None:
            found[name] = _texts(given, name) if form is Form.TEXTS else _text(given, name)
    found["prior"] = _prior(document)
    stated = {key: take_by_column(document, key) for key in BY_COLUMN}
    stated |= {"type": [], "levels": [], "marginal": []}
    aux: dict[str, Aux | list[Aux]] = {}
    for column, tables in _unique(columns(document)).items():
        for table in tables:
            _check_keys(column, table)
            for key, pairs in stated.items():
                if (given := table.pop(key, None)) is not None:
                    pairs.append((column, given))
        if entries := [_aux(column, table) for table in tables if table]:
            aux[column] = entries if len(entries) > 1 else entries[0]
    for key, pairs in stated.items():
        try:
            by_column = _unique(pairs)
        except EhqlError as error:
            raise EhqlError(f"{key} for {error}") from None
        name = "types" if key == "type" else key
        found[name] = {column: _entry(key, column, given) for column, given in by_column.items()}
    return {name: x for name, x in (found | {"aux": aux}).items() if x not in (None, {})}


def _entry(key: str, column: str, given: Any) -> Any:
    if key == "type":
        return _type(given, column)
    if key == "marginal":
        return _spec(given, f"The marginal of {column!r}")
    if key == "levels":
        return _levels(given, column)
    read = _sides if ARGUMENTS[key].form is Form.LIMITS_BY_COLUMN else _text
    return read(given, f"{key} for {column!r}")


def _prior(document: dict[str, Any]) -> Spec | None:
    given = document.get("prior")
    if isinstance(given, dict) and set(given) & {"eta", "df"}:
        given = document["prior"] = named_prior(given)
    if given is None or is_list_of_tables(given):
        return None
    if isinstance(given, dict) and "name" not in given:
        return None
    return _spec(document.pop("prior"), "prior")


def _texts(given: object, key: str) -> tuple[str, ...]:
    listed = given if isinstance(given, list) else [given]
    return tuple(_text(text, f"Each of the {key}") for text in listed)


def _text(given: object, what: str) -> str:
    if not isinstance(given, str):
        raise EhqlError(f"{what} must be text in quotes, not {given!r}.")
    return given


def _type(kind: Any, column: str) -> str:
    if kind not in COLUMN_TYPES:
        raise EhqlError(f"{column!r} cannot have type {kind!r}. {suggestion(kind, COLUMN_TYPES)}")
    return kind


def _levels(given: object, column: str) -> list[Any]:
    if not isinstance(given, list) or not all(isinstance(level, _VALUE) for level in given):
        raise EhqlError(
            f"levels for {column!r} must be a list from the lowest to the highest, such as "
            f'["poor", "fair", "good"], not {given!r}.'
        )
    return given


def _sides(given: object, what: str) -> tuple[Any, ...]:
    sides = given if isinstance(given, list) else []
    if len(sides) != 2 or not all(isinstance(x, _VALUE | None) for x in sides):
        raise EhqlError(
            f"{what} must be [low, high], not {given!r}. Each is a number, a "
            'date, the name of a column, a level, or "" for no limit, as in [0, "limit"].'
        )
    return tuple(None if side in ("", math.inf, -math.inf) else side for side in sides)


def _check_keys(column: str, table: dict[str, Any]) -> None:
    for key in table:
        if key not in COLUMN_KEYS:
            hint = suggestion(key, COLUMN_KEYS)
            if key in _GENERAL:
                hint = f"Put {key} at the top of the file, above the first table."
            if key == "name" or column == "prior":
                hint += ' A prior goes in [prior], with a name such as name = "lkj".'
            raise EhqlError(f"The table for {column!r} has no key {key!r}. {hint}")


def _spec(given: object, what: str) -> Spec:
    if isinstance(given, str) or (isinstance(given, dict) and isinstance(given.get("name"), str)):
        return given
    raise EhqlError(f"{what} must be a name, or a table with name and options, not {given!r}.")


def _aux(column: str, table: dict[str, Any]) -> Aux:
    try:
        for key in ("quantiles", "cdf", "shares"):
            if isinstance(table.get(key), dict):
                table[key] = _unique(_dotted(table[key]))
        if isinstance(table.get("quantiles"), dict):
            _unique((_number(key), value) for key, value in table["quantiles"].items())
        if isinstance(table.get("bounds"), list):
            table["bounds"] = [None if side == "" else side for side in table["bounds"]]
        if table.get("distribution") is not None:
            table["distribution"] = distribution_from_spec(table["distribution"])
    except EhqlError as error:
        raise EhqlError(f"aux for {column!r}: {error}") from None
    return as_aux(column, table)


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads the bare key in 0.5 = 0.95 as {"0": {"5": 0.95}}: join it again."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        elif isinstance(value, _VALUE):
            yield prefix + key, value
        else:
            raise EhqlError(f"{prefix + key!r} needs one number or level, not {value!r}.")


def _number(key: str) -> float | str:
    try:
        return float(key)
    except ValueError:
        return key
