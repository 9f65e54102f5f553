"""The flags that say what is known of a column, laid over an aux file."""

import argparse
import math
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

from ehql._base.errors import EhqlError
from ehql._cli.columns import Columns
from ehql._outside.auxiliary import Aux, as_aux, as_entries, is_time

# For each flag: the mark after the column, the pattern of the rest, the form and an example.
_FORMS = {
    "--quantile": (":", r"([^:=]+)=(.+)", "COL:P=VALUE", "lead:0.5=0.95"),
    "--cdf": (":", r"(.+)=([^:=]+)", "COL:VALUE=P", "lead:2=0.75"),
    "--mean": ("=", r"([^=]+)", "COL=VALUE", "weight=81.5"),
    "--share": (":", r"(.+)=([^:=]+)", "COL:LEVEL=P", "smoker:yes=0.18"),
    "--bounds": ("=", r"([^=]*:[^=]*)", "COL=LOW:HIGH", "lead=0:"),
    "--sample-size": ("=", r"([^=]+)", "COL=N", "lead=500"),
}
_ABOUT = {
    "--quantile": "a known quantile",
    "--cdf": "the known share at or below a value or level",
    "--mean": "the known mean",
    "--share": "the known share of one level",
    "--bounds": "inclusive limits, of which either may be left out",
    "--sample-size": "the size of the outside sample behind those values",
}
_FIELDS = {"--quantile": "quantiles", "--share": "shares", "--sample-size": "sample_size"}
_SIDE = r"\s*`[^`]*`\s*|\s*\d{4}-[\d-]+[ T]\d\d:\d\d(?::\d\d)?\s*|[^:]*"
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|\w+|\S""")


@dataclass(frozen=True)
class _Statement:
    """One flag. ``key`` is a field of `Aux`, and ``point`` the key in that field, if any."""

    flag: str
    column: Hashable
    where: str | None
    key: str
    point: Any
    figure: Any


class _InOrder(argparse.Action):
    """Keeps all these flags in one list, since --where governs those that follow it."""

    def __call__(self, parser: Any, args: argparse.Namespace, word: Any, flag: Any = None) -> None:
        args.known = [*args.known, (flag, word)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what is known (all but --aux are repeatable)")
    shared: dict[str, Any] = {"action": _InOrder, "dest": "known", "default": []}
    for flag, (_, _, form, example) in _FORMS.items():
        group.add_argument(flag, metavar=form, help=f"{_ABOUT[flag]}: {example}", **shared)
    group.add_argument(
        "--where",
        metavar="CONDITION",
        help="the rows that the flags after it describe, up to the next --where, which may be "
        "empty: --where \"sex == 'male'\" --mean weight=88",
        **shared,
    )
    group.add_argument(
        "--aux", metavar="FILE", help="a TOML or JSON aux file; flags add to it or override it"
    )


def gather(
    args: argparse.Namespace, filed: Mapping[Hashable, Aux | list[Aux]], columns: Columns
) -> dict[Hashable, Aux | list[Aux]]:
    """A flag replaces the file's figure for the same rows and point, and no other."""
    known = {
        column: [_facts(column, aux, columns) for aux in as_entries(column, given)]
        for column, given in filed.items()
    }
    stated: dict[tuple, Any] = {}
    for said in _statements(args, columns):
        place = (said.column, tokens(said.where), said.key, said.point)
        if stated.setdefault(place, said.figure) != said.figure:
            at = "" if said.point is None else f" at {said.point}"
            raise EhqlError(
                f"{said.flag} gives two answers for {said.column!r}{at}. Keep one, or if they "
                "describe different rows, put a --where before each."
            )
        facts = _entry(known.setdefault(said.column, []), said)
        others = facts.get(said.key) or {}
        facts[said.key] = said.figure if said.point is None else others | {said.point: said.figure}
    entries = {name: [as_aux(name, facts) for facts in each] for name, each in known.items()}
    return {name: each if len(each) > 1 else each[0] for name, each in entries.items()}


def _facts(column: Hashable, aux: Aux, columns: Columns) -> dict[str, Any]:
    facts = {field.name: getattr(aux, field.name) for field in fields(Aux)}
    for key in ("cdf", "shares"):
        if facts[key]:
            facts[key] = {columns.value(column, v): p for v, p in facts[key].items()}
    return facts


def _entry(entries: list[dict[str, Any]], said: _Statement) -> dict[str, Any]:
    """The entry that a flag goes into. A file may have several for the same rows."""
    alike = [facts for facts in entries if tokens(facts["where"]) == tokens(said.where)]
    for facts in alike:
        held = facts.get(said.key)
        if held is not None and (said.point is None or said.point in held):
            return facts
    if not alike:
        entries.append({"where": said.where})
    return alike[0] if alike else entries[-1]


def tokens(condition: str | None) -> tuple[str, ...]:
    """What two spellings of a condition share, if they differ only in spaces or kind of quote."""
    return tuple(token.replace('"', "'") for token in _TOKEN.findall(condition or ""))


def number(text: str, flag: str) -> float:
    try:
        found = float(text)
    except ValueError:
        found = math.nan
    if math.isnan(found):
        raise EhqlError(f"{flag} needs a number such as 0.5, not {text!r}.")
    return found


def _statements(args: argparse.Namespace, columns: Columns) -> Iterator[_Statement]:
    where = None
    for position, (flag, word) in enumerate(args.known, 1):
        if flag != "--where":
            column, point, figure = _read(flag, word, columns)
            yield _Statement(flag, column, where, _FIELDS.get(flag, flag[2:]), point, figure)
        elif position == len(args.known) or args.known[position][0] == "--where":
            raise EhqlError(
                f"Nothing known follows --where {word!r}. Put it before the flags that describe "
                "those rows, as in --where CONDITION --mean COL=VALUE."
                + (" To choose the known value that moves, use --vary-where." * ("vary" in args))
            )
        else:
            where = word.strip() or None


def _read(flag: str, word: str, columns: Columns) -> tuple[Hashable, Any, Any]:
    """The column, the point if any, and the figure."""
    mark, rest, form, example = _FORMS[flag]
    column, parts = columns.split(word, mark, rest, flag, f"{form}, such as {example}")
    if flag == "--quantile":
        return column, number(parts[0], flag), columns.value(column, parts[1])
    if flag in ("--cdf", "--share"):
        return column, columns.value(column, parts[0]), number(parts[1], flag)
    if flag == "--bounds":
        return column, None, _bounds(word, parts[0])
    return column, None, number(parts[0], flag)


def _bounds(word: str, text: str) -> list[Any]:
    """A time of day has colons of its own, so it stands in backticks or after its date."""
    if not (sides := re.fullmatch(rf"({_SIDE}):({_SIDE})", text)):
        raise EhqlError(
            f"Cannot read --bounds {word!r}. Write it as COL=LOW:HIGH, such as lead=0:, with "
            "backticks around a time of day."
        )
    texts = [side.strip().strip("`") for side in sides.groups()]
    return [x if is_time(x) else number(x, "--bounds") if x else None for x in texts]
