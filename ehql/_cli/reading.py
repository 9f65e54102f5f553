"""The data file, and a flag for each keyword of `read_table`."""

import argparse
import re

import pandas as pd

from ehql._cli.parser import given, whole
from ehql._errors import EhqlError
from ehql._read.numerals import plain
from ehql._read.tables import read_table

KEYWORDS = (
    *("na", "text", "keep", "encoding", "delimiter"),
    *("decimal", "sheet", "header", "footer", "fill"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file (by default, found from its content)")
    for flag, metavar, about in (
        ("--na", "CODE", "a code that means missing, such as -99"),
        ("--text", "COL", "a column to keep as text"),
        ("--keep", "MARKER", "a usual marker of missing, such as NA, that is a real level"),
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


def read(args: argparse.Namespace) -> pd.DataFrame:
    options = given(args, *KEYWORDS)
    if args.na:
        options["na"] = [code for word in args.na for code in _codes(word, args.decimal)]
    return read_table(args.file, **options)


def _codes(word: str, decimal: str | None) -> list[str]:
    """Taken as one code, -99,-98 would match nothing, and both would be read as values."""
    if re.fullmatch(r"\d+,\d+", word) and decimal != ",":
        first, second = word.split(",")
        raise EhqlError(
            f"--na {word} could be two codes or one. Write --na {first} --na {second}, "
            f"or else --na {first}.{second}, which matches a decimal comma too."
        )
    parts = [part.strip() for part in word.split(",")]
    several = not plain(word, ",") and any(plain(part, ".") for part in parts)
    return [word, *parts] if several else [word]
