"""Fit a regression to each table of a saved fit, and pool the results.

  ehql pool fit.ehql
  ehql pool fit.ehql 'score ~ lead + age' --subset 'age >= 20'
  ehql pool fit.ehql 'smoker ~ log(lead)' --family binomial --exponentiate -o pooled.csv
  ehql pool fit.ehql 'Surv(time, died) ~ lead + age' --exponentiate
  ehql pool fit.ehql '`test score` ~ lead + race' --reduced '`test score` ~ lead'

The estimates are combined by Rubin's rules. A fit with weights gives weighted
estimates, with design-based standard errors. A formula given here is run as
Python, and the fit's own never is. A name with spaces goes in backticks, inside
single quotes so that the shell leaves it.
"""

import argparse

import pandas as pd

import ehql
from ehql._analysis.pooling.footers import footer
from ehql._base.errors import EhqlError
from ehql._cli import analysis, console, outputs, saved
from ehql._cli.parser import given

NAME = "pool"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    saved.add_argument(parser)
    analysis.add_arguments(parser, "--quantile").add_argument(
        "--reduced",
        metavar="FORMULA",
        help="in place of estimates, give the Wald test (D1) of the terms that this leaves out",
    )


def run(args: argparse.Namespace) -> int:
    estimating = given(args, "level", "exponentiate")
    if args.reduced is not None and estimating:
        flag = next(iter(estimating))
        raise EhqlError(f"--reduced gives a test and no estimates, so leave out --{flag}.")
    if args.reduced is not None and args.formula is None:
        raise EhqlError("--reduced compares two formulas, so give the full one too.")
    wanted = [analysis.output(args.output)]
    outputs.check(wanted, {"the saved fit": args.fit})
    fit = ehql.load(args.fit)
    options = given(args, "family", "quantile", "df_complete") | analysis.design(args, fit.data)
    if args.reduced is None:
        result = fit.pool(args.formula, **options, **estimating)
        table = result.reset_index()
    else:
        result = fit.test(args.formula, args.reduced, **options)
        table = pd.DataFrame([result.to_dict()])
    saved.warn_unless_converged(fit, args.fit, "estimates")
    status = outputs.write(wanted, table, quiet=False)
    # Standard output holds the table alone, so that a program can read it.
    for line in footer(result.attrs):
        console.say(line)
    return status
