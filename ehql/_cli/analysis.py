"""The flags of a regression, and the showing of its table."""

import argparse
from collections.abc import Callable
from typing import Any

import pandas as pd

from ehql._analysis.pooling.footers import p_text
from ehql._base.text import aligned
from ehql._cli import console, outputs
from ehql._cli.columns import Columns
from ehql._cli.outputs import Output
from ehql._cli.parser import given


def add_arguments(parser: argparse.ArgumentParser, quantile_flag: str) -> argparse._ArgumentGroup:
    about = "such as 'score ~ lead + age', in quotes; by default, the fit's own --analysis"
    # With nargs="?", older Pythons would not find a formula that follows a flag.
    parser.add_argument("formula", metavar="[FORMULA]", help=about).required = False
    group = parser.add_argument_group("the analysis (by default, least squares)")
    group.add_argument(
        "--family",
        metavar="NAME",
        help="fit a GLM: binomial, poisson, gamma, gaussian or inverse_gaussian",
    )
    group.add_argument(
        quantile_flag, type=float, metavar="P", help="fit a regression for this quantile"
    )
    group.add_argument(
        "--exponentiate",
        action="store_true",
        default=None,
        help="give ratios, such as odds ratios, in place of their logarithms",
    )
    group.add_argument(
        "--df-complete",
        type=float,
        metavar="DF",
        help="a complete table's degrees of freedom; by default, the model's or the design's",
    )
    add_shared(group)
    return group


def add_shared(group: argparse._ArgumentGroup) -> None:
    """The flags that a descriptive table takes too."""
    group.add_argument(
        "--level", type=float, metavar="P", help="the confidence level (default 0.95)"
    )
    group.add_argument("--strata", metavar="COL", help="a survey's strata")
    group.add_argument(
        "--psu", metavar="COL", help="its primary sampling units; by default, the fit's cluster"
    )
    group.add_argument(
        "--subset",
        metavar="CONDITION",
        help="analyse a subgroup, such as 'age >= 20', keeping the whole design for variances",
    )
    group.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="write the table as .csv, .tsv or .gz, or with - as CSV to standard output",
    )


def design(args: argparse.Namespace, table: pd.DataFrame) -> dict[str, Any]:
    """The columns that --strata and --psu name, and any --subset."""
    named = given(args, "strata", "psu")
    found = {name: Columns(table).find(text, f"--{name}") for name, text in named.items()}
    return found | given(args, "subset")


def output(
    path: str | None, readable: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame
) -> Output:
    """CSV at the path, or without one the ``readable`` part of the table, in columns."""
    if path is not None:
        return outputs.table_output(path, lambda table: [table])
    return Output("-o", outputs.STANDARD_OUTPUT, lambda table: _show(readable(table)))


def _show(table: pd.DataFrame) -> None:
    table = table.assign(p_value=table["p_value"].map(p_text))
    rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
    console.show(aligned([list(map(str, table.columns)), *rows]))


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value: .5g}" if isinstance(value, float) else str(value)
