"""The paper's section 4.1: recovering the latent correlation, and each column's distribution.

Every column is half missing, and nonignorably so. sbgcop is compared where R has it.

    python -m tests.studies.correlations
"""

import numpy as np
import pandas as pd

import ehql
from ehql.simulate import copula_study, lead_study
from tests.studies.harness import options, performance, replicate, show, with_error
from tests.support import peers

LEVELS = np.array([0.1, 0.25, 0.75, 0.9])
DEFAULTS = "EHQL, median"
METHODS = ["full margins", "EQL, median", DEFAULTS, "EHQL, 75th percentile", "sbgcop"]
# The tables for each p and n. A wide one takes minutes.
TABLES = {(5, 200): 60, (5, 1000): 40, (5, 5000): 20, (10, 1000): 10, (20, 1000): 4}


def recover(p, n, method, seed):
    study = copula_study(n, p, known=(0.75 if "75th" in method else 0.5,), seed=seed)
    aux = study.aux
    if method == "full margins":
        aux = {name: ehql.Aux(distribution=known) for name, known in study.distributions.items()}
    upper = np.triu_indices(2 * p, 1)
    row = {"p": p, "n": n, "method": method}
    if method == "sbgcop":
        import ehql_r

        encoded = ehql.impute(study.data, aux, m=1, seed=seed, warmup=0, draws=4, threads=1)
        table = ehql_r.compare_sbgcop(encoded, seed=seed, warmup=250, draws=750).table
        mean, low, high = table[["sbgcop", "sbgcop_low", "sbgcop_high"]].to_numpy().T
    else:
        marginal = "eql" if method.startswith("EQL") else "ehql"
        choices = {"marginal": marginal, "until": "correlations", "seed": seed, "threads": 1}
        fit = ehql.impute(study.data, aux, **choices)
        draws = np.concatenate(fit.correlation_draws())[:, *upper]
        mean, (low, high) = draws.mean(axis=0), np.quantile(draws, [0.025, 0.975], axis=0)
        row |= {"converged": fit.converged, **distribution_errors(fit, study)}
    truth = study.correlation.to_numpy()[upper]
    covered = (low <= truth) & (truth <= high)
    rmse = np.sqrt(np.mean((mean - truth) ** 2))
    return [row | {"rmse": rmse, "width": np.mean(high - low), "covered": covered.mean()}]


def distribution_errors(fit, study):
    """Of the estimated ``F`` and the observed ECDF, at four true quantiles of every column."""
    fitted, observed, covered = [], [], []
    for name, known in study.distributions.items():
        values = known.ppf(LEVELS)
        draws = fit.cdf(name, values)
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        fitted.append(draws.mean(axis=0) - LEVELS)
        covered.append((low <= LEVELS) & (high >= LEVELS))
        observed.append((study.data[name].dropna().to_numpy()[:, None] <= values).mean(0) - LEVELS)
    return {
        "cdf": np.abs(fitted).mean(),
        "ecdf": np.abs(observed).mean(),
        "cdf_covered": np.mean(covered),
    }


def strong_selection(n, seed, draws):
    """Lead's correlation of -0.9 with its missingness, which few rows identify only weakly."""
    study = lead_study(n, seed=seed)
    fit = ehql.impute(study.data, study.aux, seed=seed, draws=draws, threads=1)
    found, truth = fit.correlation_draws()[..., 0, -1], study.correlation.iloc[0, -1]
    low, high = np.quantile(found, [0.025, 0.975])
    return [{"estimate": found.mean(), "truth": truth, "low": low, "high": high, "unit": 1}]


def accuracy(rows):
    return pd.Series(
        {
            "tables": len(rows),
            "RMSE": with_error(rows["rmse"]),
            "width": with_error(rows["width"]),
            "coverage %": with_error(100 * rows["covered"], 1),
            "converged": "" if rows["converged"].isna().all() else rows["converged"].sum(),
        }
    )


def main(words=None):
    arguments = options(__doc__, replicates=max(TABLES.values()), words=words)
    methods = METHODS if peers.installed("sbgcop") else METHODS[:-1]
    tasks = [
        (p, n, method, seed)
        for (p, n), tables in ({(2, 300): 1} if arguments.quick else TABLES).items()
        for seed in range(min(tables, arguments.replicates))
        for method in methods
        if "75th" not in method or n == 5000
        if p <= 5 or method in (DEFAULTS, "sbgcop")
    ]
    rows = replicate(recover, tasks, arguments)
    show("Correlations", rows.groupby(["p", "n", "method"], sort=False).apply(accuracy))
    hybrid = rows[rows["method"] == DEFAULTS].groupby(["p", "n"])
    distributions = {
        "error of F": hybrid["cdf"].agg(with_error),
        "error of the ECDF": hybrid["ecdf"].agg(with_error),
        "coverage of F %": hybrid["cdf_covered"].agg(lambda share: with_error(100 * share, 1)),
    }
    show("Distribution functions", pd.DataFrame(distributions))
    n = 500 if arguments.quick else 20_000
    tasks = [(n, seed, arguments.draws) for seed in range(min(40, arguments.replicates))]
    strong = replicate(strong_selection, tasks, arguments).assign(n=n)
    show("Strong selection", strong.groupby("n").apply(performance))
    return rows, strong


if __name__ == "__main__":
    main()
