"""The built-in marginal estimators."""

from collections.abc import Callable

from ehql import MarginalEstimator, hookimpl
from ehql_plugins.marginals.estimators import EHQL, EQL, Empirical, KnownDistribution, Paper, Rank

__all__ = ["EHQL", "EQL", "Empirical", "KnownDistribution", "Paper", "Rank"]


@hookimpl
def ehql_marginals() -> dict[str, Callable[..., MarginalEstimator]]:
    return {
        "ehql": EHQL,
        "eql": EQL,
        "rank": Rank,
        "known": KnownDistribution,
        "empirical": Empirical,
        "paper": Paper,
    }
