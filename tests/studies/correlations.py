"""The paper's section 4.1: recovering the latent correlation, and each column's distribution.

Every column is half missing, and nonignorably so. sbgcop is compared where R has it.

    python -m tests.studies.correlations
"""

import numpy as np
import pandas as pd

import ehql
from ehql.simulate import copula_study
from tests.studies.harness import options, replicate, show, with_error
from tests.support import peers

LEVELS = np.array([0.1, 0.25, 0.75, 0.9])
METHODS = ["full margins", "EQL, median", "EHQL, median", "EHQL, 75th percentile", "sbgcop"]
TRUE_PRIOR = "EHQL, median, true prior"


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
        prior = {"name": "wishart", "df": 2 * p + 5} if method == TRUE_PRIOR else "lkj"
        fit = ehql.impute(study.data, aux, marginal=marginal, prior=prior, seed=seed, threads=1)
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


def main():
    arguments = options(__doc__, replicates=20)
    count = arguments.replicates
    # A wide table takes minutes, so there are fewer of them.
    sizes = [(5, 200, count), (5, 1000, count), (5, 5000, max(count // 2, 1))]
    sizes += [(10, 1000, max(count // 10, 1)), (20, 1000, max(count // 20, 1))]
    if arguments.quick:
        sizes = [(2, 300, count)]
    methods = METHODS if peers.installed("sbgcop") else METHODS[:-1]
    tasks = [
        (p, n, method, seed)
        for p, n, tables in sizes
        for seed in range(tables)
        for method in [*methods, *[TRUE_PRIOR] * (n == 200)]
        if "75th" not in method or n == 5000
    ]
    rows = replicate(recover, tasks, arguments)
    correlations = rows.groupby(["p", "n", "method"], sort=False).apply(
        lambda part: pd.Series(
            {
                "tables": len(part),
                "RMSE": with_error(part["rmse"]),
                "width": with_error(part["width"]),
                "coverage %": with_error(100 * part["covered"], 1),
            }
        )
    )
    show("Correlations", correlations)
    hybrid = rows[rows["method"] == "EHQL, median"].groupby(["p", "n"])
    distributions = {
        "error of F": hybrid["cdf"].agg(with_error),
        "error of the ECDF": hybrid["ecdf"].agg(with_error),
        "coverage of F %": hybrid["cdf_covered"].agg(lambda share: with_error(100 * share, 1)),
    }
    show("Distribution functions, by EHQL with the median", pd.DataFrame(distributions))
    fits = rows["converged"].dropna()
    print(f"\nConverged: {fits.sum()} of {len(fits)}. Largest RMSE of one table by EHQL:")
    print(rows[rows["method"].str.startswith("EHQL")].groupby(["p", "n", "method"])["rmse"].max())


if __name__ == "__main__":
    main()
