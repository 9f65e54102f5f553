"""Impute a data file, using what is known of its columns.

  ehql impute study.csv --quantile lead:0.5=0.95 --bounds lead=0: -o out.csv
  ehql impute study.csv --aux aux.toml --save fit.ehql --report report.html

CSV output is mice's long form: .imp numbers the tables, 0 being the original,
and .id labels the rows. If no output is named, it goes to standard output.
For Stata, SPSS and SAS, the command that imports the file is shown.

--analysis makes the imputations for that regression, and ehql pool then needs
no formula. With --report it never changes the model: under the copula it only
adds its coefficients to the report. For both, give --model chained. The report
fits it by least squares unless --family says otherwise.
"""

import argparse
from dataclasses import replace
from typing import Any

import pandas as pd

import ehql
from ehql._api.fitting import choose_model, request_of
from ehql._api.imputation import Imputation
from ehql._base.declaration import DEFAULTS
from ehql._base.errors import EhqlError, warn
from ehql._cli import console, fitting, outputs, report
from ehql._cli.outputs import Output
from ehql._export import files
from ehql._export.tables import long_parts
from ehql._fit import record_of
from ehql._registry import registry
from ehql._report.summary import summarise

NAME = "impute"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    fitting.add_file(parser)
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="PATH",
        help="by suffix: .csv, .tsv or .gz for the long form, .dta, .sav or .xpt for Stata, "
        "SPSS or SAS, .parquet, .ehql for a saved fit, or a plugin's, such as .rds; - is "
        "standard output (repeatable)",
    )
    group.add_argument("--save", metavar="PATH", help="save the fit, for ehql pool or ehql.load")
    report.add_arguments(parser)
    fitting.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    wanted = _outputs(args)
    outputs.check(wanted, fitting.inputs(args))
    table, options = fitting.prepare(args)
    for output in wanted:
        output.check_table(table)
    fit = _fit(args, table, options)
    status = outputs.write(wanted, fit, args.quiet)
    if not args.quiet:
        # The warnings were shown as they arose.
        console.say(f"\n{summarise(record_of(fit), with_warnings=False)}")
    if record_of(fit).interrupted:
        console.say(f"Interrupted: the output has the {len(fit)} imputations made so far.")
        return console.INTERRUPTED
    return status


def _fit(args: argparse.Namespace, table: pd.DataFrame, options: dict[str, Any]) -> Imputation:
    """With a report, --analysis may be for that alone, and so be any formula that Python runs."""

    def impute(options: dict[str, Any]) -> Imputation:
        report.rehearse(args, table, options)
        return ehql.impute(table, **options)

    if args.report is None or args.analysis is None:
        return impute(options)
    without = options | {"analysis": None}
    reason = "The model is the copula, and only --model chained takes it."
    if choose_model(request_of(table, DEFAULTS | without), DEFAULTS | without) == "chained":
        try:
            return impute(options)
        except EhqlError as error:
            reason = str(error)
    fit = impute(without)
    warn(f"--analysis is in the report, but the imputations were not made for it. {reason}")
    return fit


def _outputs(args: argparse.Namespace) -> list[Output]:
    wanted = (
        [] if args.save is None else [outputs.file_output("--save", args.save, Imputation.save)]
    )
    wanted += [_by_suffix(path) for path in args.output]
    wanted += report.wanted(args)
    return wanted or [_by_suffix(outputs.STANDARD_OUTPUT)]


def _by_suffix(path: str) -> Output:
    if outputs.is_table(path):
        output = outputs.table_output(path, lambda fit: long_parts(record_of(fit)))
        return replace(output, check_table=files.check_long_form)
    writer = files.writer_for(path, registry())
    return Output("-o", path, writer.write, writer.check)
