"""Fit a regression to each table of a saved fit, and pool the results.

  ehql pool fit.ehql 'score ~ lead + age'
  ehql pool fit.ehql 'smoker ~ log(lead)' --family binomial -o pooled.csv

The estimates are combined by Rubin's rules. A formula is run as Python.
"""

import argparse
import warnings

import ehql
from ehql._cli import analysis, outputs
from ehql._cli.parser import given
from ehql._errors import EhqlWarning

NAME = "pool"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file from ehql impute --save")
    analysis.add_arguments(parser, "--quantile")


def run(args: argparse.Namespace) -> int:
    wanted = [analysis.output(args.output)]
    outputs.check(wanted, {"the saved fit": args.fit})
    fit = ehql.load(args.fit)
    pooled = fit.pool(args.formula, **given(args, "family", "quantile", "level"))
    if not fit.converged:
        doubt = f"The run in {args.fit} had not converged, so these estimates may be biased."
        warnings.warn(doubt, EhqlWarning, stacklevel=1)
    return outputs.write(wanted, pooled.reset_index(), quiet=False)
