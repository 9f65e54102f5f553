"""How often the predictive checks flag a table, where the model holds and where it fails.

python -m tests.studies.predictive_checks [--quick] [--rows 3000] [--tables 20]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import ehql
from ehql.simulate import copula_study

SOUND = ["model", "mar_holes", "all_nonignorable"]
BROKEN = ["both_tails", "own_interaction", "covariate_interaction", "curved", "changing_spread"]


def table(scenario, n, seed):
    """Data and aux. ``y`` is log-normal with a known median, and about 35% missing."""
    if scenario == "all_nonignorable":
        study = copula_study(n, 4, missing=0.3, seed=seed)
        return study.data, study.aux
    rng = np.random.default_rng(seed)
    a, b, c, g, noise, chance = rng.standard_normal((6, n))
    if scenario == "changing_spread":
        noise *= np.exp(0.3 * a - 0.09)
    z = 0.55 * a + 0.3 * b + 0.2 * c + 0.2 * g + 0.726 * noise
    if scenario == "curved":
        z += 0.2 * (a**2 - 1)
    selection = {
        "both_tails": -1.2 + 0.8 * z**2,
        "own_interaction": -0.9 - 0.5 * z + 0.8 * z * a,
        "covariate_interaction": -0.5 - 0.8 * z + 0.6 * a * b,
    }.get(scenario, -0.5 - 0.8 * z + 0.3 * b)
    data = pd.DataFrame(
        {
            "y": np.where(selection + chance > 0, np.nan, np.exp(z)),
            "a": a,
            "b": np.floor(np.exp(1 + 0.7 * b)),
            "c": pd.array(c > 0.5),
            "g": np.select([g > 0, rng.random(n) < 0.8], ["u", "v"], "w"),
        }
    )
    if scenario == "mar_holes":
        # These depend on observed values, and in ways that the copula could not replicate.
        data["b"] = data["b"].mask(rng.random(n) < ndtr(-1.5 + a**2))
        data["c"] = data["c"].mask((data["y"] > 2) & (rng.random(n) < 0.7))
    median = np.exp(np.median(z)) if scenario in ("curved", "changing_spread") else 1.0
    return data, {"y": ehql.Aux(quantiles={0.5: median}, bounds=(0, None))}


def checks(scenario, n, seed):
    data, aux = table(scenario, n, seed)
    with warnings.catch_warnings(action="ignore", category=ehql.EhqlWarning):
        return ehql.impute(data, aux, m=10, seed=seed, draws=200, threads=1).checks()


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one table of 500 rows a scenario")
    parser.add_argument("--rows", type=int, nargs="+", default=[3000])
    parser.add_argument("--tables", type=int, default=20)
    parser.add_argument("--scenarios", nargs="+", choices=SOUND + BROKEN, default=SOUND + BROKEN)
    args = parser.parse_args(words)
    rows, tables = ([500], 1) if args.quick else (args.rows, args.tables)
    found = {}
    for n in rows:
        for scenario in args.scenarios:
            results = found[n, scenario] = [checks(scenario, n, seed) for seed in range(tables)]
            kinds = [k for r in results for k in r.loc[r["flagged"], "statistic"].unique()]
            flagged = sum(result["flagged"].any() for result in results)
            counts = pd.Series(kinds, dtype=object).value_counts().to_dict()
            print(f"{n:>6} {scenario:<22} {flagged:>3} of {tables} flagged  {counts}", flush=True)
    return found


if __name__ == "__main__":
    main()
