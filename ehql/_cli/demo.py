"""Hide real blood lead values, impute them, and compare with the truth.

The table is 5,264 adults of NHANES 2017-2018. The hiding is simulated.
"""

import argparse
import time
from collections.abc import Hashable
from typing import Any

import pandas as pd

import ehql
from ehql._cli import console, outputs
from ehql._cli.outputs import Output
from ehql._cli.parser import given, whole
from ehql._errors import EhqlError

NAME = "demo"
REPORT = "ehql-demo.html"
REGRESSION = "log(lead) ~ I(age / 10) + sex + smoker"
# Each row of the comparison: its label, formula, term, and any options of `pool`.
QUANTITIES: list[tuple[str, str, Hashable, dict[str, Any]]] = [
    ("mean", "lead ~ 1", "Intercept", {}),
    ("25th percentile", "lead ~ 1", "Intercept", {"quantile": 0.25}),
    ("75th percentile", "lead ~ 1", "Intercept", {"quantile": 0.75}),
    ("share above 2", "I(1.0 * (lead > 2)) ~ 1", "Intercept", {}),
    ("slope on age*", REGRESSION, "I(age / 10)", {}),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="PATH", help=f"the HTML report (default {REPORT})")
    parser.add_argument(
        "--seed", type=whole, default=1, metavar="N", help="for hiding and imputing (default 1)"
    )
    parser.add_argument("--backend", metavar="NAME", help="see ehql plugins (default numba)")


def run(args: argparse.Namespace) -> int:
    from ehql.datasets import nhanes
    from ehql.simulate import hide

    if args.seed < 0:
        raise EhqlError(f"--seed must be 0 or more, not {args.seed}.")
    study = hide(nhanes(), "lead", others=0, seed=args.seed)
    median = float(study.full["lead"].median())
    hidden = study.data["lead"].isna()
    console.show(
        f"Blood lead (ug/dL) of {len(hidden):,} adults in NHANES 2017-2018, unweighted.\n"
        "The values are real, but the missingness is simulated: as under risk-based testing,\n"
        f"people with less lead are less often tested. That hides {hidden.sum():,} values "
        f"({hidden.mean():.0%}).\n"
        f"ehql is told only that the median is {median:g}, and that lead is not negative.\n"
    )
    if args.backend in (None, "auto", "numba"):
        console.say("Imputing. The first run also compiles the sampler; later ones reuse that.")
    started = time.perf_counter()
    aux = {"lead": ehql.Aux(quantiles={0.5: median}, bounds=(0, None))}
    fit = ehql.impute(study.data, aux, seed=args.seed, **given(args, "backend"))
    if fit._account.ending == "interrupted":
        raise KeyboardInterrupt
    state = "converged" if fit.converged else "NOT converged"
    console.say(f"{len(fit)} imputations in {time.perf_counter() - started:.0f} s, {state}.\n")

    console.show(_comparison(study.full, study.data[~hidden], fit))
    console.show(
        "\nThe truth is the table before hiding. Brackets hold 95% intervals.\n"
        "* Of log(lead) on age in decades, adjusted for sex and smoking."
    )
    _report(fit, REPORT if args.report is None else args.report)
    return 0


def _comparison(full: pd.DataFrame, observed: pd.DataFrame, fit: ehql.Imputation) -> str:
    from ehql._analysis.pooling import analyse

    rows = [("", "truth", "observed cases", "ehql")]
    for label, formula, term, options in QUANTITIES:
        truth = analyse(full, formula, **options).loc[term]
        naive = analyse(observed, formula, **options).loc[term]
        pooled = fit.pool(formula, **options).loc[term]
        rows.append((label, f"{truth.estimate:.3f}", _interval(naive), _interval(pooled)))
    return console.aligned(rows)


def _interval(row: pd.Series) -> str:
    return f"{row.estimate:.3f} [{row.ci_low:.3f}, {row.ci_high:.3f}]"


def _report(fit: Any, path: str) -> None:
    """The report is an extra, and the demo succeeds without it."""
    try:
        report: Output = outputs.report_output(path, lambda fit, path: fit.report(path))
        outputs.check([report], {})
        report.write(fit)
    except EhqlError as error:
        console.say(f"\nNo report was written. {error}")
    else:
        console.say(f"\nWrote {path}: open it in a browser for the diagnostics and plots.")
