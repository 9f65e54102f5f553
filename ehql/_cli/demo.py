"""Hide real blood lead values, impute them, and compare with the truth.

The table is 5,264 adults of NHANES 2017-2018. The hiding is simulated.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import ehql
from ehql._base.errors import EhqlError
from ehql._base.text import aligned
from ehql._cli import console, outputs
from ehql._cli.parser import given, whole
from ehql._fit import record_of

NAME = "demo"
REPORT = "ehql-demo.html"
SOURCE = (
    "NHANES 2017-2018 (US National Center for Health Statistics), with lead hidden by ehql demo"
)
REGRESSION = "log(lead) ~ I(age / 10) + sex + smoker"
SLOPE = "I(age / 10)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="PATH", help=f"the HTML report (default {REPORT})")
    parser.add_argument(
        "--seed", type=whole, default=1, metavar="N", help="for hiding and imputing (default 1)"
    )
    parser.add_argument("--model", metavar="NAME", help="copula (default) or chained")
    parser.add_argument("--backend", metavar="NAME", help="see ehql plugins (default numba)")
    parser.add_argument(
        "--draws", type=whole, metavar="N", help="sweeps a chain; by default, until converged"
    )


def run(args: argparse.Namespace) -> int:
    from ehql.datasets import nhanes

    if args.seed < 0:
        raise EhqlError(f"--seed must be 0 or more, not {args.seed}.")
    full = nhanes().drop(columns="education")
    median, hidden = float(full["lead"].median()), _untested(full, args.seed)
    data = full.assign(lead=full["lead"].mask(hidden))
    console.show(
        f"Blood lead (ug/dL) of {len(hidden):,} adults in NHANES 2017-2018, unweighted.\n"
        "The values are real, but the missingness is simulated: as under risk-based testing,\n"
        "people are more often tested if they have more lead, smoke, or are poor.\n"
        f"That hides {hidden.sum():,} values ({hidden.mean():.0%}). "
        f"ehql is told only that the median is {median:g},\n"
        "and that lead is not negative. Education is left out: it was asked only from age 20.\n"
    )
    if args.backend in (None, "auto", "numba"):
        console.say("Imputing.")
    started = time.perf_counter()
    aux = {
        "lead": ehql.Aux(
            quantiles={0.5: median}, bounds=(0, None), source="the table before hiding"
        )
    }
    fit = ehql.impute(data, aux, seed=args.seed, **given(args, "model", "backend", "draws"))
    if record_of(fit).interrupted:
        raise KeyboardInterrupt
    state = "converged" if fit.converged else "NOT converged"
    console.say(f"{len(fit)} imputations in {time.perf_counter() - started:.0f} s, {state}.\n")

    console.show(_comparison(full, data[~hidden], fit))
    _report(fit, REPORT if args.report is None else args.report)
    return 0


def _untested(people: pd.DataFrame, seed: int) -> pd.Series:
    """A probit in standardised log lead and in two risks that a clinic could ask about."""
    exposure = np.log(people["lead"])
    exposure = (exposure - exposure.mean()) / exposure.std()
    risk = 0.2 + exposure + 0.4 * people["smoker"] + 0.4 * (people["income_ratio"] < 1)
    return risk + np.random.default_rng(seed).standard_normal(len(people)) < 0


def _comparison(full: pd.DataFrame, observed: pd.DataFrame, fit: ehql.Imputation) -> str:
    from ehql._analysis.pooling.rubin import analyse

    def results(run: Callable[..., pd.DataFrame]) -> pd.DataFrame:
        slope = run(REGRESSION).loc[[SLOPE]].rename({SLOPE: "slope on age*"})
        return pd.concat([run(_summaries), slope])

    truth, naive = (results(partial(analyse, table)) for table in (full, observed))
    pooled = results(fit.pool)
    rows: list[tuple[str, ...]] = [
        (str(label), f"{value:.3f}", _interval(naive.loc[label]), _interval(pooled.loc[label]))
        for label, value in truth["estimate"].items()
    ]
    covered = [truth["estimate"].between(t["ci_low"], t["ci_high"]).sum() for t in (naive, pooled)]
    rows.append(("truth in interval", "", *(f"{count} of {len(truth)}" for count in covered)))
    return (
        aligned([("", "truth", "observed cases", "ehql"), *rows])
        + "\n\nThe truth is the table before hiding. Brackets hold 95% intervals."
        + "\n* Of log(lead) on age in decades, adjusted for sex and smoking."
    )


def _summaries(table: pd.DataFrame) -> tuple[dict[str, float], dict[str, float]]:
    """Estimates and variances. A quantile's comes from the order statistics 1.96 SE away."""
    lead = table["lead"].to_numpy()
    n, estimates, variances = len(lead), {}, {}
    for label, values in (("mean", lead), ("share above 2", lead > 2)):
        estimates[label], variances[label] = values.mean(), values.var(ddof=1) / n
    for p in (0.25, 0.75):
        label, reach = f"{100 * p:.0f}th percentile", 1.96 * np.sqrt(p * (1 - p) / n)
        low, estimates[label], high = np.quantile(lead, [p - reach, p, p + reach])
        variances[label] = ((high - low) / (2 * 1.96)) ** 2
    return estimates, variances


def _interval(row: pd.Series) -> str:
    return f"{row.estimate:.3f} [{row.ci_low:.3f}, {row.ci_high:.3f}]"


def _report(fit: ehql.Imputation, path: str) -> None:
    """The report is an extra, and the demo succeeds without it."""
    try:
        write = partial(ehql.Imputation.report, source=SOURCE, analysis=REGRESSION)
        report = outputs.report_output(path, write)
        outputs.check([report], {})
        console.say("\nImputing under MAR too, for the report.")
        report.write(fit)
    except EhqlError as error:
        console.say(f"\nNo report was written. {error}")
    else:
        console.say(f"Wrote {path}: open it in a browser for that comparison, checks and plots.")
