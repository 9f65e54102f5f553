"""The flags of ``ehql impute`` that shape its HTML report."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from ehql._analysis.pooling.survey import Survey
from ehql._api.comparing import check_request
from ehql._api.imputation import Imputation
from ehql._api.sensitivity import try_analysis
from ehql._base.errors import EhqlError
from ehql._cli import analysis, console, fitting, outputs
from ehql._cli.outputs import Output
from ehql._cli.parser import Parser, given
from ehql._fit import nonignorable, record_of
from ehql._table.terms.analysis import read_ahead

_OF_POOL = {"family": None, "level": 0.95, "df_complete": None}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the report")
    group.add_argument(
        "--report",
        metavar="PATH",
        help="write an HTML report, with the results beside those under MAR, which takes one more "
        "fit, and from complete cases; they include the coefficients of any --analysis",
    )
    for action in _shaping():
        group._add_action(action)


def _shaping() -> list[argparse.Action]:
    """The report's own flags, and those that ehql pool has for its formula."""
    parser = Parser(add_help=False)
    parser.add_argument(
        "--source",
        metavar="TEXT",
        help="where the data came from; by default, the file's name without its folder",
    )
    parser.add_argument("--no-mar", action="store_true", help="do without the fit under MAR")
    analysis.add_arguments(parser, "--regression-quantile")
    return [action for action in parser._actions if action.dest not in ("formula", "output")]


def wanted(args: argparse.Namespace) -> list[Output]:
    if args.report is None:
        for action in _shaping():
            if getattr(args, action.dest) != action.default:
                flag = action.option_strings[0]
                raise EhqlError(f"{flag} shapes the report: add --report PATH, or leave it out.")
        return []

    def write(fit: Imputation, path: Path) -> None:
        record = record_of(fit)
        if nonignorable(record) and not (args.no_mar or args.quiet or record.interrupted):
            console.say("Imputing under MAR too, for the report. --no-mar does without that.")
        fit.report(
            path,
            source=args.source or source_of(args.file),
            mar=not args.no_mar,
            threads=args.threads,
            progress=fitting.progress(args),
            analysis=args.analysis,
            **_how(args),
            **analysis.design(args, record.data),
        )

    return [outputs.report_output(args.report, write)]


def source_of(file: str) -> str:
    """A report is passed on, and a folder's name may say more than its author meant to."""
    return "standard input" if file in ("-", "/dev/stdin") else Path(file).name


def rehearse(args: argparse.Namespace, table: pd.DataFrame, options: dict[str, Any]) -> None:
    """Show a mistake in the analysis before the fit, and not after it."""
    if args.report is None:
        return
    own = options.get("analysis")
    design: dict[str, Any] = {"psu": options.get("cluster")} | analysis.design(args, table)
    how = _how(args) | {"survey": Survey(options.get("weights"), **design)}
    check_request(how := how | {"analysis": args.analysis or own})
    # A derived column may have no values until the fit computes them.
    if how["analysis"] is not None and not options.get("derived"):
        if args.analysis is None:
            how["analysis"] = read_ahead(str(own), table, options["types"])
        try_analysis(table, how, None)


def _how(args: argparse.Namespace) -> dict[str, Any]:
    own = {"quantile": args.regression_quantile, "exponentiate": bool(args.exponentiate)}
    return _OF_POOL | given(args, "family", "level", "df_complete") | own
