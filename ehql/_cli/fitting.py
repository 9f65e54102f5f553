"""From the flags of the commands that sample to the arguments of `impute`."""

import argparse
import json
import tomllib
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from ehql._base.errors import EhqlError
from ehql._cli import knowledge, reading, structure
from ehql._cli.columns import Columns
from ehql._cli.levels import FORM, with_levels
from ehql._cli.parser import given, whole
from ehql._nonresponse import left_to_impute
from ehql._read.settings import Settings, Spec, named_prior, read_settings

_PASSED_ON = (
    *("model", "m", "seed", "unordered", "backend", "until"),
    *("chains", "warmup", "draws", "threads"),
)


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="text, Excel, Parquet, Stata, SPSS, SAS or R data"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    knowledge.add_arguments(parser)
    structure.add_arguments(parser)
    model = parser.add_argument_group("the model")
    model.add_argument(
        "--model",
        metavar="NAME",
        help="copula or chained; by default, the copula unless another flag needs the chained",
    )
    for flag, metavar, about in (
        ("--mnar", "COL", "a column missing not at random; by default, each with known values"),
        ("--type", "COL=KIND", "continuous, integer, binary, ordinal or categorical"),
        ("--levels", FORM, "an ordinal's levels, from the lowest: health=poor,fair,good"),
        ("--exclude", "COL", "a column to leave out of the model, and unchanged"),
        ("--marginal", "[COL=]NAME", "a column's marginal estimator, or that of all the others"),
        ("--prior-option", "KEY=VALUE", "an option of the prior"),
    ):
        about += " (repeatable)"
        model.add_argument(flag, action="append", default=[], metavar=metavar, help=about)
    model.add_argument("--prior", metavar="NAME", help="the copula's prior (default wishart)")
    model.add_argument(
        "--unordered",
        metavar="HOW",
        help="unordered factors: auto (default), nested, contrasts or orthant",
    )

    run = parser.add_argument_group("the run")
    for flag, about in (
        ("-m", "the number of imputations (default 20)"),
        ("--seed", "by default, one is drawn and shown"),
        ("--chains", "the number of chains (default 2)"),
        ("--warmup", "the sweeps that each chain discards"),
        ("--draws", "the sweeps that each chain keeps; by default, until converged"),
        ("--threads", "the cores to use (default all); the result does not depend on it"),
    ):
        run.add_argument(flag, type=whole, metavar="N", help=about)
    run.add_argument(
        "--until", metavar="WHAT", help="what must converge: imputations (default) or correlations"
    )
    run.add_argument("--backend", metavar="NAME", help="see ehql plugins (default numba)")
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
    settings = Settings() if args.aux is None else read_settings(args.aux)
    with left_to_impute():
        table = reading.read(args)
    columns = Columns(table)

    def filed(by_text: Mapping[str, Any]) -> dict[Hashable, Any]:
        return {columns.find(text, args.aux): entry for text, entry in by_text.items()}

    options = given(settings, "model", "until") | given(args, *_PASSED_ON)
    options |= structure.gather(args, settings, table)
    options["progress"] = False if args.quiet and args.progress is None else args.progress
    options["aux"] = knowledge.gather(args, filed(settings.aux), columns)
    options["types"] = filed(settings.types) | _by_column(args.type, columns, "--type", "COL=KIND")
    table = with_levels(table, args.levels, filed(settings.levels), options["types"])
    options["exclude"] = columns.several(args.exclude, "--exclude")
    if args.mnar:
        options["mnar"] = columns.several(args.mnar, "--mnar")
    if prior := _prior(args, settings.prior):
        options["prior"] = prior
    if marginal := _marginal(args.marginal, filed(settings.marginal), columns, table):
        options["marginal"] = marginal
    return table, options


def _by_column(words: list[str], columns: Columns, flag: str, form: str) -> dict[Hashable, str]:
    found: dict[Hashable, str] = {}
    for word in words:
        column, (choice,) = columns.split(word, "=", "([^=]+)", flag, form)
        if found.setdefault(column, choice) != choice:
            raise EhqlError(f"{flag} gives two answers for {column!r}. Keep one.")
    return found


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
