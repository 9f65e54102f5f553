"""Simulation-based calibration (Talts et al., 2018) of the whole sampler, through `impute`.

Parameters are drawn from the prior, and a table from them. If the sampler is exact, each true
value's rank among the posterior draws is uniform. The table has 120 rows and six latents: a
nonignorable column pinned at 0.75 with three free cuts, a column of known distribution, a
binary column with holes, and a three-level factor.

The default margin picks its points from the data, so it has no prior to draw from. A second run
gives it a continuous column, and checks the other parameters.

    python -m tests.studies.calibration
"""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

import ehql
from ehql._fit import record_of
from ehql.interfaces import Margin
from ehql_plugins.marginals import EHQL
from tests.studies.harness import options, replicate, show, with_error

ROWS, ETA, PIN = 120, 3, 0.75
POINTS = [1.0, 2.0, 3.0, 4.0]
RANKS = 10


class FixedPoints(ehql.MarginalEstimator):
    """Points that do not depend on the data, so that the prior does not either."""

    def margin(self, column):
        return Margin(POINTS, column.known)


def correlation(rng, d=6):
    """LKJ is a normalised Wishart. Rejection adds the prior on the factor's two latents."""
    while True:
        noise = rng.standard_normal((d, d + 2 * ETA - 1))
        noise /= np.linalg.norm(noise, axis=1, keepdims=True)
        p = np.linalg.inv(noise[1:5] @ noise[1:5].T)
        deviance = ROWS * p[2, 3] ** 2 / (p[2, 2] * p[3, 3]) + (p[2, 2] + p[3, 3]) / 10
        if rng.random() < np.exp(-deviance / 2):
            return noise @ noise.T


def simulate(rng, continuous):
    """Redraws until the table encodes as this model, which depends on the data alone."""
    while True:
        corr, shares = correlation(rng), rng.random(4)
        levels = np.array([*np.sort(rng.uniform(0, PIN, 2)), PIN, rng.uniform(PIN, 1)])
        z = np.linalg.cholesky(corr) @ rng.standard_normal((6, ROWS))
        b, first, second, missing = z[2:] > ndtri(shares)[:, None]
        y = np.searchsorted(ndtri(levels), z[0]) + rng.random(ROWS)
        if continuous:
            y = 3 * np.exp(z[0] - ndtri(PIN))
        f = np.select([first, second], [0, 1], 2)
        data = pd.DataFrame(
            {
                "y": np.where(missing, np.nan, y),
                "x": z[1],
                "b": np.where(rng.random(ROWS) < 0.1, np.nan, b),
                "f": np.array(["a", "b", "c"])[f],
            }
        )
        counts = np.bincount(f, minlength=3)
        varied = min(counts[2], data["b"].sum(), (data["b"] == 0).sum(), missing.sum()) >= 5
        if varied and counts[0] > counts[1] > counts[2] and missing.mean() < 0.8:
            return data, corr, levels, shares


def calibrate(margin, seed, draws):
    default = margin == "default"
    data, corr, levels, shares = simulate(np.random.default_rng([1, seed]), default)
    fit = ehql.impute(
        data,
        {"y": {"cdf": {3.0: PIN}}, "x": {"distribution": stats.norm()}},
        prior={"name": "lkj", "eta": ETA},
        marginal={"y": EHQL() if default else FixedPoints(), "b": EHQL()},
        unordered="nested",
        until="correlations",
        m=1,
        seed=seed,
        chains=1,
        draws=draws,
        threads=1,
    )
    upper = np.triu_indices(6, 1)
    labels = fit.correlation().columns
    posterior = np.column_stack(
        [
            fit.correlation_draws()[0][:, *upper],
            fit.cdf("y", [1.0, 2.0, 4.0]),
            ndtr(record_of(fit).posterior.draws.edges[0, :, 2:, 1]),
        ]
    )
    truth = [*corr[upper], *levels[[0, 1, 3]], *shares]
    names = [f"corr({labels[j]}, {labels[k]})" for j, k in zip(*upper, strict=True)]
    names += ["F(1)", "F(2)", "F(4)", *(f"cut of {label}" for label in labels[2:])]
    thinned = posterior[draws // (RANKS - 1) - 1 :: draws // (RANKS - 1)]
    low, high = np.quantile(posterior, [0.025, 0.975], axis=0)
    return [
        {
            "seed": seed,
            "quantity": name,
            "rank": (thinned[:, k] < truth[k]).sum(),
            "covered": low[k] <= truth[k] <= high[k],
            "collapsed": bool(record_of(fit).posterior.collapsed),
        }
        for k, name in enumerate(names)
        if not (default and name.startswith("F("))
    ]


def report(margin, rows):
    groups = rows.groupby("quantity", sort=False)
    p = groups["rank"].agg(lambda r: stats.chisquare(np.bincount(r, minlength=RANKS)).pvalue)
    show(
        f"By quantity, with the {margin} margin",
        pd.DataFrame({"uniformity p": p, "covered": groups["covered"].mean()}).round(3),
    )
    print(f"\nSmallest p-value: {p.min():.3f}; times {len(p)}: {p.min() * len(p):.2f}")
    print("Share of all ranks:", (np.bincount(rows["rank"], minlength=RANKS) / len(rows)).round(3))
    print("Coverage %:", with_error(100 * rows.groupby("seed")["covered"].mean(), 1))
    print(f"Runs with the collapsed move: {rows['collapsed'].mean():.0%}")


def main(words=None):
    arguments = options(__doc__, replicates=400, words=words)
    draws = 90 if arguments.quick else 900
    found = {}
    for margin in ("fixed", "default"):
        tasks = [(margin, seed, draws) for seed in range(arguments.replicates)]
        found[margin] = replicate(calibrate, tasks, arguments)
        report(margin, found[margin])
    return found


if __name__ == "__main__":
    main()
