"""Give a study's first table from a saved fit.

  ehql describe fit.ehql --by smoker
  ehql describe fit.ehql --column lead,age --strata stratum --psu psu -o table1.csv

It has pooled means, standard deviations, quantiles and shares with intervals,
beside the observed ones. They are weighted if the fit is. Rows where a column
does not apply are left out of its statistics.
"""

import argparse

import ehql
from ehql._analysis.describing.described import notes
from ehql._cli import analysis, console, knowledge, outputs, saved
from ehql._cli.columns import Columns
from ehql._cli.outputs import Output
from ehql._cli.parser import given

NAME = "describe"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    saved.add_argument(parser)
    group = parser.add_argument_group("the table")
    group.add_argument("--by", metavar="COL", help="also describe each level of this column")
    for flag, metavar, about in (
        ("--column", "COL", "a column to describe; by default, each modelled one"),
        ("--quantile", "P", "a quantile to give; by default, 0.25, 0.5 and 0.75"),
    ):
        group.add_argument(flag, action="append", metavar=metavar, help=f"{about} (repeatable)")
    analysis.add_shared(group)


def run(args: argparse.Namespace) -> int:
    wanted = Output("-o", outputs.STANDARD_OUTPUT, _show)
    if args.output is not None:
        wanted = analysis.output(args.output)
    outputs.check([wanted], {"the saved fit": args.fit})
    fit = ehql.load(args.fit)
    table = fit.data
    columns, options = Columns(table), given(args, "level") | analysis.design(args, table)
    if args.by is not None:
        options["by"] = columns.find(args.by, "--by")
    if args.column:
        options["columns"] = columns.several(args.column, "--column")
    if args.quantile:
        texts = ",".join(args.quantile).split(",")
        options["quantiles"] = [knowledge.number(text, "--quantile") for text in texts]
    result = fit.describe(**options)
    saved.warn_unless_converged(fit, args.fit, "estimates")
    status = outputs.write([wanted], result, quiet=False)
    if args.output is not None:
        console.say("\n".join(notes(result)))
    return status


def _show(result: object) -> None:
    console.show(repr(result))
