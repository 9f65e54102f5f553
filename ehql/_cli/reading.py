"""The data file, and a flag for each keyword of `read_table`."""

import argparse
import re
import warnings
from collections.abc import Collection
from typing import Any

import pandas as pd

from ehql._base.errors import EhqlError
from ehql._cli.parser import given, whole
from ehql._read.missing import UnknownColumnsError
from ehql._read.numerals import plain
from ehql._read.tables import read_table

KEYWORDS = (
    *("na", "text", "keep", "encoding", "delimiter"),
    *("decimal", "sheet", "header", "footer", "fill", "skip_lines", "member"),
)
# Backticks keep a name or a code whole. <=5 is a code.
_BY_COLUMN = re.compile(r"`(.*?)`=(.*)|(?![<>]?=|`.*`$)([^=]+)=(.*)", re.S)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file (by default, found from its content)")
    for flag, metavar, about in (
        ("--na", "[COL=]CODE", "a code that means missing, such as -99, or smoker=9 in one column"),
        ("--text", "COL", "a column to keep as text"),
        (
            "--keep",
            "MARKER",
            "a marker such as NA that is a real level, "
            "or a kind of missing such as wage=.a that does not apply",
        ),
    ):
        group.add_argument(flag, action="append", metavar=metavar, help=f"{about} (repeatable)")
    group.add_argument("--encoding", metavar="NAME", help="a code page, such as cp1250")
    group.add_argument("--delimiter", metavar="CHAR", help="one character, tab or space")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--sheet", metavar="NAME", help="a sheet's name, or its number from 1")
    group.add_argument(
        "--header", type=whole, metavar="LINE", help="the line of the column names, or 0 for none"
    )
    group.add_argument(
        "--footer", type=whole, metavar="N", help="how many lines at the end are not data"
    )
    group.add_argument(
        "--fill", action="store_true", default=None, help="take short rows' last cells as missing"
    )
    group.add_argument(
        "--skip-lines",
        action="extend",
        type=_lines,
        metavar="LINES",
        help="the numbers of lines that are not data, such as 2,3 for questions below the names",
    )
    group.add_argument("--member", metavar="NAME", help="which file of an archive to read")


def read(args: argparse.Namespace) -> pd.DataFrame:
    words = args.na or []
    try:
        return _read(args, words)
    except UnknownColumnsError as error:
        if error.argument != "na":
            raise
        # A code such as 9=Refused names no column. It is no slip if the file holds it.
        literal = [word for word in words if _split(word)[0] in error.names]
        table = _read(args, words, literal)
        for word in literal:
            if _reads_alike(table, args, [other for other in words if other != word], literal):
                return _read(args, words, set(literal) - {word})  # This names the slip.
        return table


def _reads_alike(
    table: pd.DataFrame, args: argparse.Namespace, words: list[str], literal: list[str]
) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            return bool(table.equals(_read(args, words, literal)))
    except EhqlError:
        return False


def _read(
    args: argparse.Namespace, words: list[str], literal: Collection[str] = ()
) -> pd.DataFrame:
    na: list[Any] = []
    for word in words:
        column, code = (None, word) if word in literal else _split(word)
        codes = _codes(code, args.decimal, "" if column is None else word.removesuffix(code))
        na += [word, *codes] if column is None else [word, {column: codes}]
    options: dict[str, Any] = {**given(args, *KEYWORDS), "na": na}
    return read_table(args.file, **options)


def _split(word: str) -> tuple[str | None, str]:
    if found := _BY_COLUMN.fullmatch(word):
        return (found[3].strip(), found[4]) if found[3] else (found[1], found[2])
    return None, word


def _codes(word: str, decimal: str | None, prefix: str) -> list[str]:
    """Taken as one code, -99,-98 would match nothing, and both would be read as values."""
    if len(word) > 1 and word[0] == word[-1] == "`":
        return [word[1:-1]]
    if re.fullmatch(r"\d+,\d+", word) and decimal != ",":
        first, second = word.split(",")
        flag = f"--na {prefix}"
        raise EhqlError(
            f"{flag}{word} could be two codes or one. Write {flag}{first} {flag}{second}, "
            f"or else {flag}{first}.{second}, which matches a decimal comma too."
        )
    parts = [part.strip() for part in word.split(",")]
    several = not plain(word, ",") and any(plain(part, ".") for part in parts)
    return parts if several else [word]


def _lines(text: str) -> list[int]:
    return [whole(part) for part in text.split(",")]
