"""From the flags of the commands that sample to the arguments of `impute`."""

import argparse
import json
import tomllib
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import pandas as pd

from ehql._base.declaration import MODEL, RUN, STRUCTURE
from ehql._base.errors import EhqlError
from ehql._cli import declared, knowledge, reading
from ehql._cli.columns import Columns, once_each
from ehql._cli.levels import FORM, with_levels
from ehql._nonresponse import left_to_impute
from ehql._read.settings import Spec, named_prior, read_settings


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="text, Excel, Parquet, Stata, SPSS, SAS or R data"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    knowledge.add_arguments(parser)
    built = parser.add_argument_group("how the study is built (these use the chained model)")
    model, run = parser.add_argument_group("the model"), parser.add_argument_group("the run")
    for group, arguments in ((built, STRUCTURE), (model, MODEL), (run, RUN)):
        declared.add_flags(group, arguments)
    for flag, metavar, about in (
        ("--levels", FORM, "an ordinal's levels, from the lowest: health=poor,fair,good"),
        ("--prior-option", "KEY=VALUE", "an option of the prior"),
    ):
        about += " (repeatable)"
        model.add_argument(flag, action="append", default=[], metavar=metavar, help=about)
    run.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar with the time left; by default, only in a terminal",
    )
    run.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    reading.add_arguments(parser)


def inputs(args: argparse.Namespace) -> dict[str, str | None]:
    """The files that no output may replace."""
    return {"the input": args.file, "the aux file": args.aux}


def prepare(args: argparse.Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, and the keyword arguments of `impute`."""
    settings = {} if args.aux is None else read_settings(args.aux)
    with left_to_impute():
        table = reading.read(args)
    columns = Columns(table)

    def filed(name: str) -> dict[Hashable, Any]:
        return columns.keyed(settings.get(name), args.aux)

    options = declared.gather(args, settings, table)
    options["progress"] = progress(args)
    options["aux"] = knowledge.gather(args, filed("aux"), columns)
    options["types"] = filed("types") | _by_column(args.type, columns, "--type", "COL=KIND")
    table = with_levels(table, args.levels, filed("levels"), options["types"])
    if prior := _prior(args, settings.get("prior")):
        options["prior"] = prior
    if marginal := _marginal(args.marginal, filed("marginal"), columns, table):
        options["marginal"] = marginal
    return table, options


def progress(args: argparse.Namespace) -> bool | None:
    return False if args.quiet and args.progress is None else args.progress


def _by_column(words: list[str], columns: Columns, flag: str, form: str) -> dict[Hashable, str]:
    split = (columns.split(word, "=", "([^=]+)", flag, form) for word in words)
    return once_each(((column, choice) for column, (choice,) in split), flag)


def _marginal(
    words: list[str], filed: dict[Hashable, Any], columns: Columns, table: pd.DataFrame
) -> Any:
    general = {word for word in words if "=" not in word}
    if len(general) > 1:
        raise EhqlError("--marginal takes one NAME for the table. Give the others as COL=NAME.")
    named = [word for word in words if word not in general]
    own = filed | _by_column(named, columns, "--marginal", "NAME or COL=NAME")
    if not general:
        return own
    return dict.fromkeys(table.columns, general.pop()) | own if own else general.pop()


def _prior(args: argparse.Namespace, filed: Spec | None) -> Spec | None:
    """The file's options are for the file's prior, and go if another is named."""
    spec = {"name": filed} if isinstance(filed, str) else dict(filed or {})
    if args.prior is not None and args.prior != spec.get("name"):
        spec = {"name": args.prior}
    for word in args.prior_option:
        key, _, text = (part.strip() for part in word.partition("="))
        if not key or not text or key == "name":
            raise EhqlError(
                f"Cannot read --prior-option {word!r}. Write it as KEY=VALUE, "
                "and name the prior with --prior."
            )
        spec[key] = _literal(text)
    return named_prior(spec) if spec else None


def _literal(text: str) -> Any:
    """A number, a list or the like, as in an aux file. Anything else is text."""
    for parse in (json.loads, float, lambda text: tomllib.loads(f"x = {text}")["x"]):
        with suppress(ValueError):
            return parse(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
