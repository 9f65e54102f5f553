"""Where the method breaks, and what it costs where it is not needed.

The population has the five columns of the paper's section 4.2, from `lead_study`, so it is a
Gaussian copula unless a scenario bends it. Each scenario hides neighbourhood deprivation its own
way. That column is skewed, so even the paper's mechanism is not quite linear in its latent.
Samples are imputed by each model with the median known, and by the copula under MAR.

    python -m tests.studies.failures
"""

import functools

import numpy as np
from scipy.special import ndtr

import ehql
from tests.studies.estimands import Estimands, resample
from tests.studies.harness import options, performance, replicate, show

COLUMNS = ["y", "math_score", "economic_disadvantage", "mother_age", "race"]
FORMULA = "math_score ~ y + economic_disadvantage + mother_age + race"
METHODS = {"copula": "copula", "chained": "chained", "MAR": "copula"}


def usual(y, x):
    return -0.5 - 1.3 * y


# The probit of being hidden, from standardised deprivation and maths score; and the median's error.
SCENARIOS = {
    "paper's mechanism": (usual, 0),
    "median off by 0.5": (usual, 0.5),
    "median off by 1": (usual, 1),
    "interaction": (lambda y, x: usual(y, x) + 0.8 * x * y, 0),
    "both tails": (lambda y, x: -1.1 + 0.8 * y**2, 0),
    "U-shaped dependence": (usual, 0),
    "MAR": (lambda y, x: -0.4 + x, 0),
}


def standard(values):
    values = np.asarray(values, dtype=float)
    return (values - values.mean()) / values.std()


@functools.cache
def setting(curved):
    full = ehql.simulate.lead_study(seed=0).full
    table = full.rename(columns={"neighborhood_deprivation": "y"})[COLUMNS]
    if curved:
        table["math_score"] += 5 * (standard(table["y"]) ** 2 - 1)
    return table, Estimands(table, "y", FORMULA, "y")


def fail(scenario, n, seed, draws):
    population, estimands = setting(scenario.startswith("U-shaped"))
    selection, error = SCENARIOS[scenario]
    data = resample(population, n, seed)
    chance = ndtr(selection(standard(data["y"]), standard(data["math_score"])))
    data["y"] = data["y"].mask(np.random.default_rng([3, seed]).random(n) < chance)
    aux = {"y": ehql.Aux(quantiles={0.5: population["y"].median() + error})}
    rows = []
    for method, model in METHODS.items():
        known = None if method == "MAR" else aux
        fit = ehql.impute(data, known, model=model, seed=seed, draws=draws, threads=1)
        flagged = known is not None and fit.checks()["flagged"].any()
        state = {"scenario": scenario, "converged": fit.converged, "flagged": flagged}
        rows += [row | state for row in estimands.rows(method, list(fit)) if row["focal"]]
    return rows


def main(words=None):
    arguments = options(__doc__, replicates=50, words=words)
    n = 300 if arguments.quick else 3000
    seeds = range(arguments.replicates)
    tasks = [(name, n, seed, arguments.draws) for seed in seeds for name in SCENARIOS]
    rows = replicate(fail, tasks, arguments)
    for analysis, part in rows.groupby("analysis", sort=False):
        show(analysis, part.groupby(["scenario", "method"], sort=False).apply(performance))
    fits = rows[(rows["method"] != "MAR") & (rows["analysis"] == "mean")]
    shares = fits.groupby(["scenario", "method"], sort=False)[["converged", "flagged"]].mean()
    show("Share of the fits", shares.round(2))
    print(f"\nThe column's SD is {setting(False)[0]['y'].std():.2f}.")
    return rows


if __name__ == "__main__":
    main()
