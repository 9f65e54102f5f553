"""The flags that say how a study is built, laid over an aux file."""

import argparse
from collections.abc import Hashable
from typing import Any

import pandas as pd

from ehql._base.errors import EhqlError
from ehql._cli.columns import Columns
from ehql._read.settings import Settings

# For each argument that goes by column: the form, what it says, and an example.
_BY_COLUMN = {
    "applies": ("COL=CONDITION", "where a column has a value", "\"packs=smoker == 'yes'\""),
    "derived": ("COL=EXPRESSION", "a column computed from others", "'ratio=waist / hip'"),
    "censored": (
        "COL=LOW:HIGH",
        "the limits of a column's missing values, each a number, a column, a level or left out",
        "lead=0:limit",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how the study is built (these use the chained model)")
    group.add_argument("--weights", metavar="COL", help="a column of survey weights")
    group.add_argument("--cluster", metavar="COL", help="a column that groups the rows")
    for name, (form, about, example) in _BY_COLUMN.items():
        about = f"{about}: {example} (repeatable)"
        group.add_argument(f"--{name}", action="append", default=[], metavar=form, help=about)
    group.add_argument(
        "--rule",
        action="append",
        default=[],
        metavar="TEXT",
        help="a comparison that every row obeys: 'onset <= age' (repeatable)",
    )


def gather(args: argparse.Namespace, settings: Settings, table: pd.DataFrame) -> dict[str, Any]:
    """Those arguments of `impute` that are given. A flag replaces the file's entry."""
    columns = Columns(table)
    options: dict[str, Any] = {}
    for name in ("weights", "cluster"):
        if (text := getattr(args, name)) is not None:
            options[name] = columns.find(text, f"--{name}")
        elif (text := getattr(settings, name)) is not None:
            options[name] = columns.find(text, f"{name} in {args.aux}")
    for name in _BY_COLUMN:
        filed = {
            columns.find(text, f"{name} in {args.aux}"): entry
            for text, entry in getattr(settings, name).items()
        }
        if entries := filed | _flagged(name, getattr(args, name), table):
            options[name] = entries
    for column, sides in options.get("censored", {}).items():
        options["censored"][column] = tuple(_as_in_table(x, columns) for x in sides)
    if rules := list(dict.fromkeys([*settings.rules, *args.rule])):
        options["rules"] = rules
    return options


def _flagged(name: str, words: list[str], table: pd.DataFrame) -> dict[Hashable, Any]:
    form, _, example = _BY_COLUMN[name]
    flag, form = f"--{name}", f"{form}, such as {example}"
    found: dict[Hashable, Any] = {}
    for word in words:
        column, text = Columns(table).assigned(word, flag, form)
        if name == "censored" and ":" not in text:
            raise EhqlError(f"Cannot read {flag} {word!r}. Write it as {form}.")
        entry = _sides(text, column, table) if name == "censored" else text
        if found.setdefault(column, entry) != entry:
            cure = "Join them with and." if name == "applies" else "Keep one."
            raise EhqlError(f"{flag} gives two answers for {column!r}. {cure}")
    return found


def _sides(text: str, column: Hashable, table: pd.DataFrame) -> tuple[Any, ...]:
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
            f"--censored for {column!r} cannot tell LOW from HIGH in {text!r}. Check the "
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
