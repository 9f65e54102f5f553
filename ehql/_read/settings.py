"""Reading an aux file, in TOML or JSON."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from ehql._arguments import COLUMN_TYPES
from ehql._auxiliary import Aux, as_aux
from ehql._distributions import distribution_from_spec
from ehql._errors import EhqlError, suggestion
from ehql._read.decoding import decode, read_bytes

#: A plugin's name, or ``{"name": ..., **options}``.
Spec = str | dict[str, Any]

_COLUMN_KEYS = [*(key.name for key in fields(Aux)), "type", "marginal"]


@dataclass(frozen=True)
class Settings:
    """What an aux file says, under the names of ``impute``'s arguments."""

    aux: dict[str, Aux] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)
    marginal: dict[str, Spec] = field(default_factory=dict)
    prior: Spec | None = None
    until: str | None = None


def read_settings(path: str | os.PathLike[str]) -> Settings:
    """Read a table for each column, and perhaps a prior. docs/reading-files.md has the format."""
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


def _settings(document: dict[str, Any]) -> Settings:
    prior = None
    given = document.get("prior")
    if isinstance(given, dict) and set(given) & {"eta", "df"}:
        given = document["prior"] = named_prior(given)
    if given is not None and (not isinstance(given, dict) or "name" in given):
        prior = _spec(document.pop("prior"), "prior")
    until = document.pop("until") if isinstance(document.get("until"), str) else None
    nested = document.pop("aux") if _holds_columns(document.get("aux")) else {}
    aux, types, marginal = {}, {}, {}
    for column, table in _unique([*_columns(nested), *_columns(document)]).items():
        _check_keys(column, table)
        if (kind := table.pop("type", None)) is not None:
            if kind not in COLUMN_TYPES:
                raise EhqlError(
                    f"{column!r} cannot have type {kind!r}. {suggestion(kind, COLUMN_TYPES)}"
                )
            types[column] = kind
        if (spec := table.pop("marginal", None)) is not None:
            marginal[column] = _spec(spec, f"The marginal of {column!r}")
        if table:
            aux[column] = _aux(column, table)
    return Settings(aux, types, marginal, prior, until)


def _holds_columns(table: object) -> bool:
    """Whether this is the [aux] table, and not a column of that name."""
    if not isinstance(table, dict) or not all(isinstance(v, dict) for v in table.values()):
        return False
    return not table or any(key not in _COLUMN_KEYS or _is_column(table[key]) for key in table)


def _is_column(table: object) -> bool:
    return isinstance(table, dict) and any(
        key in _COLUMN_KEYS or _is_column(value) for key, value in table.items()
    )


def _columns(tables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """TOML reads [Sepal.Length] as one table inside another: join such names again."""
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise EhqlError(
                f"{name!r} must be a column's table, not {table!r}. "
                'Write, for example, [lead] and below it quantiles = {"0.5" = 0.95}.'
            )
        inner = {k: v for k, v in table.items() if k not in _COLUMN_KEYS and _is_column(v)}
        own = {key: value for key, value in table.items() if key not in inner}
        if own or not inner:
            yield prefix + name, own
        yield from _columns(inner, f"{prefix}{name}.")


def _check_keys(column: str, table: dict[str, Any]) -> None:
    for key in table:
        if key not in _COLUMN_KEYS:
            hint = suggestion(key, _COLUMN_KEYS)
            if key == "name" or column == "prior":
                hint += ' A prior goes in [prior], with a name such as name = "lkj".'
            raise EhqlError(f"The table for {column!r} has no key {key!r}. {hint}")


def _spec(given: object, what: str) -> Spec:
    if isinstance(given, str) or (isinstance(given, dict) and isinstance(given.get("name"), str)):
        return given
    raise EhqlError(f"{what} must be a name, or a table with name and options, not {given!r}.")


def _aux(column: str, table: dict[str, Any]) -> Aux:
    try:
        for key in ("quantiles", "cdf"):
            if isinstance(table.get(key), dict):
                table[key] = _unique(_dotted(table[key]))
        if isinstance(table.get("quantiles"), dict):
            _unique((_number(key), value) for key, value in table["quantiles"].items())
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
        elif isinstance(value, str | int | float):
            yield prefix + key, value
        else:
            raise EhqlError(f"{prefix + key!r} needs one number or level, not {value!r}.")


def _number(key: str) -> float | str:
    try:
        return float(key)
    except ValueError:
        return key
