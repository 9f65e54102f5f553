"""The check of a marginal estimator."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ehql._api.impute import impute
from ehql._base.arrays import Floats
from ehql._base.errors import EhqlWarning
from ehql._conformance.assertions import LIMIT, checking, require, require_close
from ehql._copula.encoding.binning import ordered_latent
from ehql._outside.auxiliary import Aux
from ehql._registry import build, describe
from ehql._table.kinds import Typed, read_column
from ehql._table.knowledge import describe_column
from ehql.interfaces import Column, Known, Margin, MarginalEstimator

ROWS = 1500
GAMMA, POISSON, CODES = stats.gamma(2), stats.poisson(3), stats.binom(4, 0.4)
MEDIAN = {0.5: float(GAMMA.median())}
# Each column's type, true distribution and aux.
CASES: dict[str, tuple[str, Any, Aux]] = {
    "a column without aux": ("continuous", stats.t(5), Aux()),
    "a known median": ("continuous", GAMMA, Aux(quantiles=MEDIAN, bounds=(0, None))),
    "an outside sample's median": ("continuous", GAMMA, Aux(quantiles=MEDIAN, sample_size=500)),
    "a bounded column": ("continuous", stats.beta(1, 2), Aux(bounds=(0, 1))),
    "a known distribution": ("continuous", GAMMA, Aux(distribution=GAMMA)),
    "counts with a tied median": ("integer", POISSON, Aux(quantiles={0.5: 3})),
    "counts with a known distribution": ("integer", POISSON, Aux(distribution=POISSON)),
    "counts that are mostly zero": ("integer", stats.nbinom(0.2, 0.05), Aux()),
    "a binary column": ("binary", stats.bernoulli(0.3), Aux()),
    "a binary column with a known share": ("binary", stats.bernoulli(0.3), Aux(cdf={0: 0.7})),
    "an ordinal column": ("ordinal", CODES, Aux(cdf={1: float(CODES.cdf(1))})),
}


def check_marginal(marginal: str | Mapping[str, Any] | MarginalEstimator, *, seed: int = 0) -> None:
    """Check the margins that an estimator gives for columns of every type, and run a short fit.

    Values are missing completely at random and the aux is true. So whatever a margin calls
    known must be true to within sampling error, as must the fitted ``F`` at its points.

    Raises
    ------
    AssertionError
        At the first fault, naming the kind of column.
    """
    rng, subject = np.random.default_rng(seed), f"The marginal {describe(marginal)!r}"
    with checking(subject):
        estimator = build("marginal", marginal)
    served, points = {}, {}
    for name, (kind, truth, aux) in CASES.items():
        for n, share in ((25, 0.3), (ROWS, 0.0), (ROWS, 0.3)):
            values = pd.Series(truth.ppf((rng.permutation(n) + 0.5) / n))
            values = values.mask(rng.random(n) < share)
            with checking(f"{subject}, on {name} with {values.count()} of {n} values observed"):
                typed = read_column(name, values, kind, aux)
                assert isinstance(typed, Typed)
                cut = _check_margin(estimator, typed, describe_column(typed, aux, []), truth)
            if cut is not None and n == ROWS and share:
                served[name], points[name] = values, cut
    with checking(subject):
        require(served, "margin returned None for every column.")
        _check_fit(estimator, pd.DataFrame(served), points)


def _check_margin(
    estimator: MarginalEstimator, typed: Typed, column: Column, truth: Any
) -> Floats | None:
    """Returns the values at which the margin cuts the column, if it serves it."""
    given = copy.deepcopy(column)
    margin, again = estimator.margin(given), estimator.margin(copy.deepcopy(column))
    require(np.array_equal(given.observed, column.observed), "margin wrote to column.observed.")
    if margin is None:
        return None
    require(isinstance(margin, Margin), f"margin must return a Margin or None, not {margin!r}.")
    require(
        again is not None
        and np.array_equal(margin.points, again.points, equal_nan=True)
        and list(margin.known) == list(again.known),
        "two calls of margin differ, so a seed would not repeat a fit.",
    )
    size = margin.sample_size
    require(size is None or 0 < size < np.inf, f"sample_size must be positive, not {size}.")
    slack = _sampling_error(min(len(column.observed), size or np.inf))
    for known in margin.known:
        require(isinstance(known, Known), f"known must hold Known records, not {known!r}.")
        require(0 < known.probability < 1, f"{known} needs a probability between 0 and 1.")
        least, most = truth.cdf([column.below(known.value), known.value])
        require(
            (least if known.tied else most) - slack <= known.probability <= most + slack,
            f"it states {known}, but the true F there is {most:.3f}.",
        )
    return ordered_latent(typed.numbers, column, margin, typed.codec.limits())[1].points


def _check_fit(estimator: MarginalEstimator, data: pd.DataFrame, points: dict[str, Floats]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EhqlWarning)
        fit = impute(
            data,
            {name: CASES[name][2] for name in points},
            types={name: CASES[name][0] for name in points},
            mnar=[],
            marginal=estimator,
            m=2,
            seed=1,
            warmup=30,
            draws=30,
            progress=False,
        )
    for name, cuts in points.items():
        require(np.isfinite(fit.complete(0)[name]).all(), f"it left missing values in {name}.")
        found, exact = fit.cdf(name, cuts).mean(axis=0), CASES[name][1].cdf(cuts)
        require_close(f"the fitted F of {name}", found, exact, _sampling_error(data[name].count()))


def _sampling_error(n: float) -> float:
    return LIMIT * 0.5 / np.sqrt(n)
