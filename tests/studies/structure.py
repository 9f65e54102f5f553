"""Coverage under each way of stating how a study is built, on simulated tables.

Every analysis is pooled over 20 imputations, and is also run on the same sample with nothing lost.
The survey is slow, and gets a quarter of the samples. Needs R with survival.

    python -m tests.studies.structure
"""

import functools
import warnings

import numpy as np
import pandas as pd
from statsmodels.regression.mixed_linear_model import MixedLM

import ehql
from ehql._analysis.pooling.rubin import analyse
from ehql._analysis.pooling.survey import Survey
from tests.studies.harness import options, performance, replicate, show, with_error
from tests.support import peers, studies

# Two laboratories' limits, under which two fifths of the values lie.
LIMITS = 0.6, 1.0


def rows_of(estimand, truth, term, **methods):
    place = {"estimand": estimand, "truth": truth, "unit": 1}
    names = {"estimate": "estimate", "ci_low": "low", "ci_high": "high"}
    return [
        place | {"method": method} | table.loc[term, list(names)].rename(names).to_dict()
        for method, table in methods.items()
    ]


def compared(estimand, truth, fit, full, formula, term="Intercept", survey=None, **others):
    pooled, whole = fit.pool(formula), analyse(full, formula, survey=survey)
    return rows_of(estimand, truth, term, ehql=pooled, **others, **{"nothing lost": whole})


def skipped(rng, **run):
    seen, full = studies.skipped(rng)
    fit = ehql.impute(seen, applies={"cigarettes": "smoker == 'yes'"}, **run)
    truth = 0.25 * (9 + 48.5 / 5)
    return fit, compared("cigarettes a head", truth, fit, full, "cigarettes.fillna(0) ~ 1")


def censored(rng, **run):
    seen, full = studies.detection_limit(rng, 1000, LIMITS)
    aux = {"level": ehql.Aux(bounds=(0, None))}
    fit = ehql.impute(seen, aux, censored={"level": (None, "limit")}, **run)
    estimates, errors = peers.survreg(seen)
    ends = {"ci_low": estimates - 1.96 * errors, "ci_high": estimates + 1.96 * errors}
    peer = pd.DataFrame({"estimate": estimates, **ends}, index=["Intercept", "x"])
    return fit, [
        *compared("mean level", np.exp(0.89 / 2), fit, full, "level ~ 1"),
        *compared("mean log level", 0, fit, full, "np.log(level) ~ 1"),
        *compared("slope of log level", 0.5, fit, full, "np.log(level) ~ x", "x", survreg=peer),
    ]


def components(table):
    design = np.column_stack([np.ones(len(table)), table["budget"]])
    with warnings.catch_warnings(action="ignore"):
        fitted = MixedLM(table["score"].to_numpy(), design, table["school"].to_numpy()).fit()
    return fitted.cov_re[0, 0], fitted.scale


def clustered(rng, **run):
    seen, full = studies.schools(rng, 600, 30)
    fit = ehql.impute(seen, cluster="school", **run)
    design = Survey(psu="school")
    rows = compared("school-level slope", 0.4, fit, full, "score ~ budget", "budget", design)
    ours = np.mean([components(fit.complete(i)) for i in range(4)], axis=0)
    for method, found in (("ehql", ours), ("nothing lost", components(full))):
        for name, value in zip(("between schools", "within schools"), found, strict=True):
            rows.append({"variance": name, "method": method, "estimate": value})
    return fit, rows


@functools.cache
def workers():
    table = studies.survey(np.random.default_rng(0), 2_000_000, 200_000)[1].dropna()
    median = np.quantile(table["income"], 0.5, weights=table["wt"], method="inverted_cdf")
    return float(median), np.average(table["income"], weights=table["wt"])


def survey(rng, **run):
    (seen, full), (median, mean) = studies.survey(rng, 1200, 60), workers()
    design = {"weights": "wt", "cluster": "psu", "applies": {"income": "works == 'yes'"}}
    fit = ehql.impute(seen, {"income": ehql.Aux(quantiles={0.5: median})}, **design, **run)
    formula, whole = "I(income / 1000) ~ 1", Survey(weights="wt", psu="psu")
    others = {"complete cases": analyse(seen, formula, survey=whole)}
    return fit, compared("workers' income", mean / 1000, fit, full, formula, survey=whole, **others)


SCENARIOS = {each.__name__: each for each in (skipped, censored, clustered, survey)}


def by_structure(name, seed, draws):
    rng = np.random.default_rng([4, seed])
    fit, rows = SCENARIOS[name](rng, seed=seed, draws=draws, threads=1)
    return [row | {"converged": fit.converged} for row in rows]


def main(words=None):
    arguments = options(__doc__, replicates=200, words=words)
    seeds = range(arguments.replicates)
    tasks = [(name, seed, arguments.draws) for seed in seeds for name in SCENARIOS]
    tasks = [task for task in tasks if task[0] != "survey" or 4 * task[1] < len(seeds)]
    rows = replicate(by_structure, tasks, arguments)
    show("Coverage", rows.groupby(["estimand", "method"], sort=False).apply(performance))
    variances = rows.groupby(["variance", "method"], sort=False)["estimate"]
    show("A mixed model's variances", variances.agg(with_error))
    print(f"\nConverged: {rows['converged'].mean():.3f}")
    return rows


if __name__ == "__main__":
    main()
