"""Does stopping once the imputations have converged cost anything?

Each table is imputed by the default call, and by one ten times as long, under several seeds. The
estimands are each incomplete column's mean, and its slope on the column most correlated with it.
A level is its dummy. It needs what tests.benchmarks.tables does.

    python -m tests.studies.stopping
"""

import numpy as np
import pandas as pd

import ehql
from ehql._fit import record_of
from tests.studies.harness import options, replicate, show, with_error
from tests.support.tables import TABLES, real_table

LONGER, M = 10, 20
# Long runs of these take minutes each, so they get fewer seeds.
SLOW = {"acs12": 2, "boys": 2}


def table_and_aux(name):
    if name == "lead":
        people = ehql.datasets.nhanes()[["lead", "age", "sex", "smoker", "bmi"]]
        study = ehql.simulate.hide(people, "lead", n=3000, seed=1)
        return study.data, study.aux
    return real_table(name), None


def numbers(table):
    """The table with a dummy for each level, and the column that each new one comes from."""
    parts = {name: pd.get_dummies(table[[name]], dtype=float).astype(float) for name in table}
    sources = np.array([name for name, part in parts.items() for _ in part])
    return pd.concat(parts.values(), axis=1).to_numpy(), sources


def estimands(table, fit):
    """``(imputation, estimand)`` estimates, and their complete-data variances."""
    completed = np.array([numbers(each)[0] for each in fit])
    seen, sources = numbers(table)
    ties = pd.DataFrame(np.where(table[sources].isna(), np.nan, seen)).corr().abs().fillna(0)
    ties = np.where(sources[:, None] == sources, -1, ties)
    columns = np.flatnonzero(table[sources].isna().any())
    y, x = completed[..., columns], completed[..., ties[columns].argmax(axis=1)]
    n, dy, dx = len(table), y - y.mean(axis=1, keepdims=True), x - x.mean(axis=1, keepdims=True)
    slopes = (dx * dy).mean(axis=1) / x.var(axis=1)
    variances = y.var(axis=1) / n, (y.var(axis=1) / x.var(axis=1) - slopes**2) / n
    return np.hstack([y.mean(axis=1), slopes]), np.hstack(variances)


def compare(name, seed):
    table, aux = table_and_aux(name)
    short = ehql.impute(table, aux, seed=2 * seed, threads=1)
    sweeps = int(record_of(short).posterior.draws.sweeps[-1])
    long = ehql.impute(table, aux, seed=2 * seed + 1, draws=LONGER * sweeps, threads=1)
    rows = {"table": name, "seed": seed}
    for run, fit in (("short", short), ("long", long)):
        estimates, variances = estimands(table, fit)
        rows[f"{run} estimate"] = estimates.mean(axis=0).tolist()
        rows[f"{run} between"] = estimates.var(axis=0, ddof=1).tolist()
        rows[f"{run} within"] = variances.mean(axis=0).tolist()
    return [rows]


def agreement(rows):
    """A row for each seed of one table. Independent imputations would give ratios of 1."""
    short, long = (
        {part: np.array(rows[f"{run} {part}"].tolist()) for part in ("estimate", "between")}
        for run in ("short", "long")
    )
    between = (short["between"] + long["between"]).mean(axis=0) / 2
    total = np.array(rows["long within"].tolist()).mean(axis=0) + (1 + 1 / M) * between
    varies = between > 1e-9 * total
    squares, between = (short["estimate"] - long["estimate"])[:, varies] ** 2, between[varies]
    excess = (short["between"] - long["between"])[:, varies] / between
    figures = {
        "gap": (squares / total[varies]).mean(axis=1),
        "chance": (squares / (2 * between / M)).mean(axis=1),
        "between": 1 + excess.mean(axis=1),
    }
    return pd.DataFrame(figures)


def summary(rows):
    return pd.Series(
        {
            "pairs of runs": len(rows),
            "gap, in standard errors": f"{np.sqrt(rows['gap'].mean()):.2f}",
            "squared gap over chance's": with_error(rows["chance"], 2),
            "between-imputation variance, short over long": with_error(rows["between"], 2),
        }
    )


def main(words=None):
    arguments = options(__doc__, replicates=4, words=words)
    names = ["lead"] if arguments.quick else [*TABLES, "lead"]
    tasks = [
        (name, seed)
        for seed in range(arguments.replicates)
        for name in names
        if seed < SLOW.get(name, arguments.replicates)
    ]
    rows = replicate(compare, tasks, arguments).groupby("table", sort=False).apply(agreement)
    table = rows.groupby("table", sort=False).apply(summary)
    table.loc["all"] = summary(rows)
    show("Default runs against long ones", table)
    return rows


if __name__ == "__main__":
    main()
