"""The paper's section 4.2, on two public tables taken as populations.

As there, the table holds the few columns of the analysis. A smaller run imputes the whole tables.
Each sample loses its low values of one column by the paper's mechanism, and 5% of all other
cells at random. ehql knows that column's median and range. Needs R with mice and AER.

Each population also has a twin with the same margins and a Gaussian copula. A fault that the twin
does not share comes from the shape of the real dependence.

    python -m tests.studies.populations
"""

import functools

import numpy as np
import pandas as pd

import ehql
from tests.studies.estimands import Estimands, resample
from tests.studies.harness import options, performance, replicate, show, with_error
from tests.support import peers

POPULATIONS = {
    "NHANES": ["lead", "bmi", "age", "sex", "smoker"],
    "CPS1988": ["wage", "experience", "education", "ethnicity", "parttime"],
}
TWIN, TWIN_ROWS = " twin", 100_000


def whole_table(name):
    return ehql.datasets.nhanes() if name == "NHANES" else peers.cps1988()


def twin(table):
    fit = ehql.impute(table, m=1, seed=0, draws=50, threads=1)
    parts = [fit.replicate(seed) for seed in range(-(-TWIN_ROWS // len(table)))]
    return pd.concat(parts, ignore_index=True)


@functools.cache
def setting(name):
    """The hidden column is the first, and the regressions' response the second."""
    real = name.removesuffix(TWIN)
    column, response, *others = POPULATIONS[real]
    formula = f"{response} ~ np.log({column}) + {' + '.join(others)}"
    table = whole_table(real)[POPULATIONS[real]].dropna()
    if name != real:
        table = twin(table)
    estimands = Estimands(table, column, formula, f"np.log({column})", (0.1, 0.5, 0.9))
    return table, column, ehql.simulate.hide(table, column, seed=0).aux, estimands


def sample(name, n, seed):
    table, column, *_ = setting(name)
    return ehql.simulate.hide(resample(table, n, seed), column, seed=seed)


def by_ehql(name, n, seed, draws):
    _, _, aux, estimands = setting(name)
    fit = ehql.impute(sample(name, n, seed).data, aux, m=10, seed=seed, draws=draws, threads=1)
    state = {"converged": fit.converged, "flagged": fit.checks()["flagged"].any()}
    return [row | state | {"population": name} for row in estimands.rows("ehql", list(fit))]


def by_others(name, n, seed):
    study, estimands = sample(name, n, seed), setting(name)[-1]
    rows = estimands.rows("mice", peers.mice(study.data, 5, seed)[0])
    rows += estimands.rows("complete cases", study.data) + estimands.rows("no holes", study.full)
    return [row | {"population": name} for row in rows]


def mean_only(name, known, n, seed, draws):
    """The completed mean less the sample's own before hiding, with every column in the table."""
    table, column = whole_table(name), POPULATIONS[name][0]
    study = ehql.simulate.hide(table, column, n=n, known=known, seed=seed)
    fit = ehql.impute(study.data, study.aux, seed=seed, draws=draws, threads=1)
    error = np.mean([filled[column].mean() for filled in fit]) - study.full[column].mean()
    return [{"population": name, "known": str(known), "bias": error / table[column].std()}]


def main():
    arguments = options(__doc__, replicates=200)
    n = 500 if arguments.quick else 3000
    tasks = [(name, n, seed) for seed in range(arguments.replicates) for name in POPULATIONS]
    others = replicate(by_others, tasks, arguments)
    twins = ["NHANES"] if arguments.quick else POPULATIONS
    tasks += [(name + TWIN, n, s) for s in range(-(-arguments.replicates // 2)) for name in twins]
    ours = replicate(by_ehql, [(*task, arguments.draws) for task in tasks], arguments)
    for name, rows in pd.concat([ours, others]).groupby("population", sort=False):
        order = pd.Categorical(rows["analysis"], rows["analysis"].unique())
        focal = rows.assign(analysis=order)[rows["focal"]].sort_values("analysis", kind="stable")
        show(name, focal.groupby(["analysis", "method"], sort=False).apply(performance))
        rest = rows[~rows["focal"]]
        covered = rest["truth"].between(rest["low"], rest["high"])
        shares = 100 * covered.groupby([rest["method"], rest["analysis"]], sort=False).mean()
        show("Coverage % of the other coefficients", shares.unstack(sort=False).round(1))
        fits = rows[(rows["method"] == "ehql") & (rows["analysis"] == "mean")]
        print(
            f"\nConverged: {with_error(fits['converged'])}; flagged: {with_error(fits['flagged'])}"
        )
    tasks = [
        (name, known, n, seed, arguments.draws)
        for seed in range(max(arguments.replicates // 25, 1))
        for name in POPULATIONS
        for known in ((0.5,), (0.5, 0.9))
    ]
    biases = replicate(mean_only, tasks, arguments).groupby(["population", "known"])["bias"]
    show("Bias of the mean on the whole tables", biases.agg(["size", with_error]))


if __name__ == "__main__":
    main()
