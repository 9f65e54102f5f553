"""Show how far a regression leans on a known quantile, mean or share.

  ehql sensitivity study.csv 'score ~ lead + age' --term lead \\
      --cdf lead:2=0.75 --probabilities 0.70 0.75 0.80
  ehql sensitivity fit.ehql 'score ~ lead + age' --values 0.8 0.9 1.0

It imputes and pools at each point of a grid, beside complete cases and MAR.
Without a grid, the stated probability moves 0.05 down and up. A mean moves
by a tenth of a standard deviation.

A saved fit brings its own data, known values, structure, options and seed.
The flags of the run, and --prior, may then replace the fit's.

FORMULA is only what is pooled. With --analysis, or a fit that has one, every
fit is made for that regression, and FORMULA may be left out. From a data file,
that takes one more fit.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import ehql
from ehql._analysis.pooling.footers import footer
from ehql._analysis.sensitivity.grid import choose_statement
from ehql._base.declaration import RUN
from ehql._base.errors import EhqlError
from ehql._cli import analysis, console, fitting, knowledge, outputs, saved
from ehql._cli.columns import Columns
from ehql._cli.parser import Parser, given
from ehql._cli.report import source_of
from ehql._fit import record_of
from ehql._outside.auxiliary import as_entries

NAME = "sensitivity"
_SHOWN = ["scenario", "value", "probability", "term", "estimate", "ci_low", "ci_high", "p_value"]
_OVER_A_FIT = [*(name for name, argument in RUN.items() if argument.about), "prior"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a data file, as for ehql impute, or a fit that it saved"
    )
    group = analysis.add_arguments(parser, "--regression-quantile")
    group.add_argument(
        "--report",
        metavar="PATH",
        help="write an HTML report; of a data file, it takes one more fit",
    )
    group.add_argument(
        "--term", action="append", help="a term to report; by default, all (repeatable)"
    )
    group.add_argument(
        "--null",
        type=float,
        metavar="X",
        help="the value that an interval tips at (default 0, or 1 for ratios)",
    )
    grid = parser.add_argument_group("the grid")
    for flag, metavar, about in (
        ("--values", "VALUE", "what to put in place of the known value"),
        ("--probabilities", "P", "what to put in place of its probability"),
    ):
        grid.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=about)
    grid.add_argument(
        "--column", metavar="COL", help="whose known value moves, if several have one"
    )
    grid.add_argument(
        "--vary",
        metavar="WHICH",
        help="which one moves: a quantile or cdf by its stated probability, a share by its "
        "level, or mean",
    )
    grid.add_argument(
        "--vary-where", metavar="CONDITION", help="which group's known value moves, by its --where"
    )
    fitting.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    def report(result: Any, path: Path) -> None:
        fit = _whole_fit(table, options | {"seed": result.seed}) if source is table else source
        named = None if from_fit else source_of(args.file)
        fit.report(path, sensitivity=result, source=named, threads=args.threads, **how)

    wanted = [analysis.output(args.output, _readable)]
    late = [] if args.report is None else [outputs.report_output(args.report, report)]
    outputs.check(wanted + late, fitting.inputs(args))
    source: Any
    if from_fit := saved.is_fit(args.file):
        options = _over_a_fit(args)
        source = ehql.load(args.file)
        table, aux = source.data, record_of(source).aux
    else:
        table, options = fitting.prepare(args)
        source, aux = table, options["aux"]
    how = given(args, "family", "level", "exponentiate", "df_complete")
    how |= {"analysis": args.formula, "quantile": args.regression_quantile}
    how |= analysis.design(args, table)
    grid = _grid(args, table, aux)
    if "analysis" in options:
        source, options = _whole_fit(table, options), given(args, "threads")
        options["progress"] = fitting.progress(args)
    result = ehql.sensitivity(source, **how, **given(args, "term", "null"), **grid, **options)
    status = outputs.write(wanted, result, args.quiet)
    if result.attrs["interrupted"]:
        console.say("Interrupted: the table has the fits made so far.")
        return console.INTERRUPTED
    if not args.quiet:
        lines = [result.conclusion(), *footer(result.attrs), f"Every fit has seed {result.seed}."]
        console.say("\n" + "\n".join(lines))
    return outputs.write(late, result, args.quiet) or status


def _whole_fit(table: pd.DataFrame, options: dict[str, Any]) -> ehql.Imputation:
    if record_of(fit := ehql.impute(table, **options)).interrupted:
        raise KeyboardInterrupt
    return fit


def _over_a_fit(args: argparse.Namespace) -> dict[str, Any]:
    """The options that replace a saved fit's. A flag that would be passed over is refused."""
    fitting.add_arguments(parser := Parser(add_help=False))
    for action in parser._actions:
        kept = action.dest in (*_OVER_A_FIT, "progress", "quiet")
        if not kept and getattr(args, action.dest, action.default) != action.default:
            flag = args.known[0][0] if action.dest == "known" else action.option_strings[-1]
            raise EhqlError(
                f"{args.file} is a saved fit, which brings its own data, known values and model. "
                f"Leave out {flag}, or give the data file in its place."
            )
    return given(args, *_OVER_A_FIT) | {"progress": fitting.progress(args)}


def _grid(args: argparse.Namespace, table: pd.DataFrame, aux: dict) -> dict[str, Any]:
    columns = Columns(table)
    named = None if args.column is None else columns.find(args.column, "--column")
    where = args.vary_where or None
    stated = [x.where for name in aux if named in (None, name) for x in as_entries(name, aux[name])]
    where = next((x for x in stated if knowledge.tokens(x) == knowledge.tokens(where)), where)
    column = choose_statement(table, aux, named, args.vary, where).column
    grid: dict[str, Any] = {"column": column, "vary": args.vary, "where": where}
    if args.values:
        levels = set(map(str, table[column].unique()))
        texts = [x for word in args.values for x in ([word] if word in levels else word.split(","))]
        grid["values"] = [columns.value(column, text.strip()) for text in texts]
    if args.probabilities:
        texts = ",".join(args.probabilities).split(",")
        grid["probabilities"] = [knowledge.number(text, "--probabilities") for text in texts]
    return grid


def _readable(result: pd.DataFrame) -> pd.DataFrame:
    """What fits on a screen. Each note has been shown as a warning."""
    unconverged = result["converged"].eq(False).fillna(False)
    remarks = unconverged.map({True: "not converged", False: ""})
    shown = pd.DataFrame(result)[_SHOWN]
    return shown.assign(note=remarks.mask(shown["estimate"].isna(), "see the warning"))
