"""Warns of quantities that the run did not wait for, where they have not converged."""

import pandas as pd

from ehql._base.arrays import Floats
from ehql._base.spelling import spell
from ehql._copula.posterior.draws import CopulaFit
from ehql._run.convergence import rhat_and_ess
from ehql._run.verdict import LEAST_ESS, settled
from ehql._run.warnings import MARGIN, round_up, shortfall


def correlation_warning(fit: CopulaFit) -> str | None:
    correlations = fit.diagnostics.of_kind("correlation")
    return _own_warning(fit, "latent correlations", correlations)


def mechanism_warning(fit: CopulaFit, column: object, terms: list, draws: Floats) -> str | None:
    """The coefficients are made from the correlations, and have converged if those have."""
    if correlation_warning(fit) is None:
        return None
    rhat, ess = rhat_and_ess(draws)
    table = pd.DataFrame({"rhat": rhat, "ess": ess}, index=list(map(str, terms)))
    return _own_warning(fit, f"selection coefficients of {column!r}", table)


def _own_warning(fit: CopulaFit, subject: str, table: pd.DataFrame) -> str | None:
    """Of quantities that the run may not have waited for."""
    if settled(table):
        return None
    state = f"The {subject} have not converged: {shortfall(table, LEAST_ESS)}."
    if fit.converged and not fit.run.fixed_length:
        cure = spell("until", "correlations")
        return f"{state} The imputations have. For these too, impute with {cure}."
    sweeps, ess = int(fit.posterior.draws.sweeps[-1]), max(table["ess"].fillna(0).min(), 1)
    longer = round_up(MARGIN * sweeps * max(LEAST_ESS / ess, 1))
    return f"{state} For these, impute with {spell('draws', longer)}."
