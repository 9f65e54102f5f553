"""Posterior predictive checks: does the model reproduce what was observed?"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ehql._analysis.checks import chained, copula
from ehql._analysis.checks.discrepancies import COMBINED, FEWEST_ROWS, Label
from ehql._base.arrays import Floats
from ehql._base.threads import single_threaded_blas
from ehql._fit import Fit
from ehql._models import model_name

REPLICATES = 120
# The chance of a flag that is shared among all the checks of a fit. The sharpest check of selection
# from both tails gets a set part of it, since that fault is faint and yet biases even the mean.
FALSE_ALARM, PART_FOR_BOTH_TAILS = 0.05, 1 / 3
# The gaps that matter, on the scale of a correlation. Missingness shows a fault in the
# mechanism only through other columns, and so faintly.
MATTERS, MATTERS_IN_MISSINGNESS = 0.1, 0.05
NAMES = ["column", "statistic", "against", "level"]
FIGURES = ["observed", "replicated", "ci_low", "ci_high", "p_value", "gap"]

_COMPARE: dict[str, Callable] = {"copula": copula.compare, "chained": chained.compare}
_FOUND: WeakKeyDictionary[Fit, pd.DataFrame] = WeakKeyDictionary()


def checks_of(fit: Fit) -> pd.DataFrame:
    """They take seconds, and never change, so a fit's are worked out once."""
    if fit not in _FOUND:
        _FOUND[fit] = _run_checks(fit)
    return _FOUND[fit]


def _run_checks(fit: Fit) -> pd.DataFrame:
    with single_threaded_blas():
        parts = _COMPARE[model_name(fit)](fit, REPLICATES)
    if not parts:
        return _tabulate([], np.empty(0), np.empty((REPLICATES, 0)))
    labels = [label for part in parts for label in part.labels]
    observed, replicated, rows = (
        np.hstack(each) for each in zip(*(part[1:] for part in parts), strict=True)
    )
    usable = np.isfinite(observed) & np.isfinite(replicated).all(axis=0) & (rows >= FEWEST_ROWS)
    usable[usable] = np.ptp(replicated[:, usable], axis=0) > 0
    order = {variable.name: k for k, variable in enumerate(fit.variables)}
    kept = sorted(np.flatnonzero(usable), key=lambda k: order[labels[k].column])
    return _tabulate([labels[k] for k in kept], observed[kept], replicated[:, kept])


def _tabulate(labels: list[Label], observed: Floats, replicated: Floats) -> pd.DataFrame:
    """Tail probabilities are Student's, since a count could not resolve the small ones."""
    count, mean = len(replicated), replicated.mean(axis=0)
    units = np.array([x.unit for x in labels])
    spread = (replicated / units).std(axis=0, ddof=1) * units * np.sqrt(1 + 1 / count)
    p_value = 2 * stdtr(count - 1, -np.abs(observed - mean) / spread)
    matters = [
        x.unit * (MATTERS_IN_MISSINGNESS if x.statistic.startswith("missingness") else MATTERS)
        for x in labels
    ]
    gap = (observed - mean) / np.array(matters)
    low, high = np.quantile(replicated, [0.025, 0.975], axis=0)
    # A skewed statistic can be far out in Student's terms, and yet among its replicates.
    outside = (observed < replicated.min(axis=0)) | (observed > replicated.max(axis=0))
    columns = {n: pd.Series([getattr(x, n) for x in labels], dtype=object) for n in NAMES}
    table = pd.DataFrame(
        columns | dict(zip(FIGURES, (observed, mean, low, high, p_value, gap), strict=True))
    )
    return table.assign(flagged=outside & (p_value < _false_alarms(labels)) & (abs(gap) >= 1))


def _false_alarms(labels: list[Label]) -> Floats:
    """Each check's share of `FALSE_ALARM`: a weighted Bonferroni correction."""
    sharpest = np.array(
        [(x.statistic, x.against) == ("missingness curvature", COMBINED) for x in labels], bool
    )
    shares = np.ones(len(labels)) / max(len(labels), 1)
    if sharpest.any():
        shares += PART_FOR_BOTH_TAILS * (sharpest / sharpest.sum() - shares)
    return FALSE_ALARM * shares
