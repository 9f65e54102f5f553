"""The flags that say what is known of a column, laid over an aux file."""

import argparse
import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import fields
from typing import Any

from ehql._auxiliary import Aux, as_aux
from ehql._cli.columns import Columns
from ehql._errors import EhqlError

# For each flag: the mark after the column, the pattern of the rest, the form and an example.
_FORMS = {
    "--quantile": (":", r"([^:=]+)=(.+)", "COL:P=VALUE", "lead:0.5=0.95"),
    "--cdf": (":", r"(.+)=([^:=]+)", "COL:VALUE=P", "lead:2=0.75"),
    "--bounds": ("=", r"([^:=]*):([^:=]*)", "COL=LOW:HIGH", "lead=0:"),
    "--sample-size": ("=", r"([^=]+)", "COL=N", "lead=500"),
}
_ABOUT = {
    "--quantile": "a known quantile",
    "--cdf": "the known share at or below a value or level",
    "--bounds": "inclusive limits, of which either may be left out",
    "--sample-size": "the size of the outside sample behind those figures",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what is known (all but --aux are repeatable)")
    for flag, (_, _, form, example) in _FORMS.items():
        about = f"{_ABOUT[flag]}: {example}"
        group.add_argument(flag, action="append", default=[], metavar=form, help=about)
    group.add_argument(
        "--aux", metavar="FILE", help="a TOML or JSON aux file; flags add to it or override it"
    )


def gather(
    args: argparse.Namespace, filed: Mapping[Hashable, Aux], columns: Columns
) -> dict[Hashable, Aux]:
    """Each column's `Aux`. A flag replaces the file's figure for the same point, and no other."""
    known = {
        column: {field.name: getattr(aux, field.name) for field in fields(Aux)}
        for column, aux in filed.items()
    }
    for column, facts in known.items():
        if facts["cdf"]:
            facts["cdf"] = {columns.value(column, v): p for v, p in facts["cdf"].items()}
    stated: dict[tuple, Any] = {}
    for flag, column, key, point, figure in _statements(args, columns):
        if stated.setdefault((column, key, point), figure) != figure:
            where = "" if point is None else f" at {point}"
            raise EhqlError(f"{flag} gives two answers for {column!r}{where}. Keep one.")
        facts = known.setdefault(column, {})
        facts[key] = figure if point is None else {**(facts.get(key) or {}), point: figure}
    return {column: as_aux(column, facts) for column, facts in known.items()}


def number(text: str, flag: str) -> float:
    try:
        found = float(text)
    except ValueError:
        found = math.nan
    if math.isnan(found):
        raise EhqlError(f"{flag} needs a number such as 0.5, not {text!r}.")
    return found


def _statements(
    args: argparse.Namespace, columns: Columns
) -> Iterator[tuple[str, Hashable, str, Any, Any]]:
    """The flag, its column, the field of `Aux`, the key in that field if any, and the figure."""
    for flag, (mark, rest, form, example) in _FORMS.items():
        key = flag.removeprefix("--").replace("-", "_")
        for word in getattr(args, key):
            column, parts = columns.split(word, mark, rest, flag, f"{form}, such as {example}")
            if key == "quantile":
                p, value = number(parts[0], flag), columns.value(column, parts[1])
                yield flag, column, "quantiles", p, value
            elif key == "cdf":
                yield flag, column, key, columns.value(column, parts[0]), number(parts[1], flag)
            elif key == "bounds":
                yield flag, column, key, None, [number(x, flag) if x else None for x in parts]
            else:
                yield flag, column, key, None, number(parts[0], flag)
