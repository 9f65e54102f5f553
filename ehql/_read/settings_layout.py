"""Tells an aux file's columns from its settings, since a column may have any name."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from ehql._base.arguments import COLUMN_TYPES, is_number
from ehql._base.declaration import ARGUMENTS, Form
from ehql._base.errors import EhqlError
from ehql._outside.auxiliary import Aux

BY_COLUMN = [name for name, argument in ARGUMENTS.items() if argument.filed and argument.by_column]
COLUMN_KEYS = [*(key.name for key in fields(Aux)), "type", "levels", "marginal", *BY_COLUMN]
# Only these are reserved inside a table. The other keys may be part of a name, as in
# [pressure.mean], so their meaning rests on the form of their value.
_RESERVED = ("quantiles", "cdf", "distribution", "bounds", "sample_size", "type", "marginal")


def is_list_of_tables(given: object) -> bool:
    return isinstance(given, list) and bool(given) and all(isinstance(x, dict) for x in given)


def take_setting(document: dict[str, Any], key: str) -> Any:
    """Remove a setting of the whole fit. A table of that name is a column's, and stays."""
    given = document.get(key)
    return None if isinstance(given, dict) or is_list_of_tables(given) else document.pop(key, None)


def take_by_column(document: dict[str, Any], key: str) -> list[tuple[str, Any]]:
    """Remove a table such as [applies], unless it describes a column of that name."""
    table = document.get(key)
    if not isinstance(table, dict) or not table:
        return []
    form = list if ARGUMENTS[key].form is Form.LIMITS_BY_COLUMN else str

    def names_a_column(name: str, given: object) -> bool:
        typed = name == "type" and given not in COLUMN_TYPES
        own = (name in _RESERVED and not typed) or is_list_of_tables(given)
        return isinstance(given, form) and not own

    # A table such as [censored.time] is the column censored.time.
    inner = {name: given for name, given in table.items() if _is_inner(name, given)}
    own = {name: given for name, given in table.items() if name not in inner}
    foreign = any(name not in COLUMN_KEYS for name in own)
    if not own or not (foreign or all(names_a_column(*item) for item in own.items())):
        return []
    del document[key]
    if inner:
        document[key] = inner
    return list(_joined(own))


def columns(document: dict[str, Any]) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Each column's name and tables, from a document whose settings have been taken."""
    if _holds_columns(document.get("aux")):
        yield from _columns(document.pop("aux"))
    yield from _columns(document)


def _joined(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, given in table.items():
        if isinstance(given, dict) and given:
            yield from _joined(given, f"{prefix}{name}.")
        else:
            yield prefix + name, given


def _holds_columns(table: object) -> bool:
    """Whether this is the [aux] table, and not a column of that name."""
    if not isinstance(table, dict):
        return False
    if not all(isinstance(given, dict) or is_list_of_tables(given) for given in table.values()):
        return False

    def is_column(name: str, given: object) -> bool:
        if name in ("quantiles", "cdf", "distribution", "marginal"):
            return is_list_of_tables(given) or _has_reserved_key(given)
        return name != "shares" or not given or _is_inner(name, given)

    return not table or any(is_column(*item) for item in table.items())


def _has_reserved_key(table: object) -> bool:
    return isinstance(table, dict) and any(
        key in _RESERVED or _has_reserved_key(given) for key, given in table.items()
    )


def _is_column(table: object) -> bool:
    if not isinstance(table, dict):
        return is_list_of_tables(table)
    return any(key in COLUMN_KEYS or _is_column(given) for key, given in table.items())


def _is_inner(key: str, given: object) -> bool:
    """Whether a key is the rest of a dotted name, and its value that column's table."""
    if key == "shares" and isinstance(given, dict):
        # A level may be called type or mean, but its share is a number.
        given = {level: share for level, share in given.items() if not is_number(share)}
    return is_list_of_tables(given) or (key not in _RESERVED and _is_column(given))


def _columns(
    tables: dict[str, Any], prefix: str = ""
) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """TOML reads [Sepal.Length] as one table inside another: join such names again."""
    for name, table in tables.items():
        if is_list_of_tables(table):
            yield prefix + name, table
            continue
        if not isinstance(table, dict):
            raise EhqlError(
                f"{name!r} must be a column's table, not {table!r}. "
                'Write, for example, [lead] and below it quantiles = {"0.5" = 0.95}.'
            )
        inner = {key: given for key, given in table.items() if _is_inner(key, given)}
        own = {key: given for key, given in table.items() if key not in inner}
        if own or not inner:
            yield prefix + name, [own]
        yield from _columns(inner, f"{prefix}{name}.")
