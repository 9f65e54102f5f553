"""The flags that follow from the declaration of `impute`'s arguments, laid over an aux file."""

import argparse
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from ehql._base.declaration import ARGUMENTS, Argument, Form
from ehql._base.errors import EhqlError
from ehql._base.spelling import flag_of, shell_word
from ehql._cli.columns import Columns, once_each
from ehql._cli.parser import whole


def add_flags(group: argparse._ArgumentGroup, arguments: Mapping[str, Argument]) -> None:
    for name, argument in arguments.items():
        if not (about := argument.about):
            continue
        metavar = argument.metavar or argument.form.metavar
        how: dict[str, Any] = {"type": whole} if argument.form is Form.COUNT else {}
        if argument.example:
            about += f": {shell_word(argument.example)}"
        if argument.form.repeatable:
            about, how = f"{about} (repeatable)", {"action": "append", "default": []}
        group.add_argument(flag_of(name), metavar=metavar, help=about, **how)


def gather(
    args: argparse.Namespace, settings: dict[str, Any], table: pd.DataFrame
) -> dict[str, Any]:
    """Those that are given, but for any with a form of its own. A flag replaces a file's entry."""
    columns, options = Columns(table), {}
    for name, argument in ARGUMENTS.items():
        if (form := argument.form) is Form.OWN:
            continue
        flag, filed, in_file = flag_of(name), settings.get(name), f"{name} in {args.aux}"
        words = getattr(args, flag.lstrip("-").replace("-", "_"))
        value: Any = filed if words is None else words
        if form is Form.COLUMN and value is not None:
            value = columns.find(value, in_file if words is None else flag)
        elif form is Form.COLUMNS:
            value = columns.several(words, flag)
        elif form is Form.TEXTS:
            value = list(dict.fromkeys([*(filed or ()), *words]))
        elif argument.by_column:
            value = columns.keyed(filed, in_file)
            flagged = (_entry(name, word, table) for word in words)
            value |= once_each(flagged, flag, "Join them with and." if name == "applies" else "")
        if form is Form.LIMITS_BY_COLUMN:
            value = {k: tuple(_as_in_table(x, columns) for x in both) for k, both in value.items()}
        if value not in (None, [], {}):
            options[name] = value
    return options


def _entry(name: str, word: str, table: pd.DataFrame) -> tuple[Hashable, Any]:
    argument, flag = ARGUMENTS[name], flag_of(name)
    form = f"{argument.metavar or argument.form.metavar}, such as {shell_word(argument.example)}"
    column, text = Columns(table).assigned(word, flag, form)
    if argument.form is Form.TEXT_BY_COLUMN:
        return column, text
    if ":" not in text:
        raise EhqlError(f"Cannot read {flag} {word!r}. Write it as {form}.")
    return column, _sides(text, column, table, flag)


def _sides(text: str, column: Hashable, table: pd.DataFrame, flag: str) -> tuple[Any, ...]:
    """Names and levels may hold colons, so LOW:HIGH is split where both sides make sense."""
    columns, levels = Columns(table), _levels(column, table)

    def side(part: str) -> Any:
        if len(part) > 1 and part[0] == part[-1] == "`":
            return part[1:-1]
        if not part or (part not in levels and part.lower().lstrip("+-") == "inf"):
            return None
        return columns.value(column, part)

    def known(limit: Any) -> bool:
        return not isinstance(limit, str) or limit in columns or limit in levels

    readings = [
        (side(text[:place].strip()), side(text[place + 1 :].strip()))
        for place, mark in enumerate(text)
        if mark == ":"
    ]
    if len(readings) > 1:
        readings = [sides for sides in readings if all(map(known, sides))]
    if len(readings) != 1:
        raise EhqlError(
            f"{flag} for {column!r} cannot tell LOW from HIGH in {text!r}. Check the "
            "spelling, and put backticks around a column or level that holds a colon."
        )
    return readings[0]


def _levels(column: Hashable, table: pd.DataFrame) -> set[str]:
    cells = table[column]
    return set() if cells.dtype.kind in "iuf" else set(map(str, cells.dropna().unique()))


def _as_in_table(side: Any, columns: Columns) -> Any:
    """A column under the table's own spelling of its name. `impute` judges anything else."""
    if isinstance(side, str) and side in columns:
        return columns.find(side, "censored")
    return side
