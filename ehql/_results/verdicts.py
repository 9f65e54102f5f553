"""What to tell the user of quantities that have not converged."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ehql._arrays import Floats
from ehql._errors import listing
from ehql._sampler.convergence import rhat_and_ess
from ehql._sampler.monitor import LARGEST_RHAT, LEAST_ESS, needed_ess, settled
from ehql._sampler.run import TRIAL_FROM, Options, Run
from ehql._table.request import Request

if TYPE_CHECKING:
    from ehql._results.imputation import Imputation

MOST_BLAMED = 3
# A projected length is uncertain, and too short while the ESS is low, so a cure has this margin.
MARGIN = 3


def convergence_doubt(run: Run, options: Options, request: Request) -> str:
    """Of a run that has ended without converging."""
    if run.ending == "interrupted":
        return (
            f"The run was interrupted and has not converged. Its {len(run.snapshots)} imputations "
            "are complete, but may be biased. Run it again to the end before relying on them."
        )
    verdict, sweeps = run.verdict, int(run.draws.sweeps[-1])
    blamed = verdict.slow_columns(options.m)[:MOST_BLAMED]
    state = f"The run has not converged after {sweeps} sweeps a chain: "
    if blamed:
        state += f"{_shortfall(verdict.table[verdict.awaited], needed_ess(options.m))}."
        state += f" The slowest column{'s are' if blamed[1:] else ' is'} {listing(blamed)}."
    else:
        state += "the latent correlations hardly move, so the imputations may vary too little."
    if run.ending == "length":
        return f"{state} Raise draws and warmup, or leave them out so that the run sizes itself."
    longer = f"draws={_round_up(MARGIN * max(verdict.sweeps_needed(sweeps, options.m), sweeps))}"
    if not blamed:
        return f"{state} Use another prior, such as prior='wishart', or set {longer}."
    if request.naming(blamed[0]):
        return f"{state} Set {longer}."
    return (
        f"{state} Set {longer}, or leave the slowest out of the model with exclude={blamed[0]!r}."
    )


def correlation_doubt(fit: "Imputation") -> str | None:
    correlations = fit._diagnostics.filter(regex=r"^corr\(", axis=0)
    return _own_doubt(fit, "latent correlations", correlations)


def mechanism_doubt(fit: "Imputation", column: object, terms: list, draws: Floats) -> str | None:
    """The coefficients are made from the correlations, and have converged if those have."""
    if correlation_doubt(fit) is None:
        return None
    rhat, ess = rhat_and_ess(draws)
    table = pd.DataFrame({"rhat": rhat, "ess": ess}, index=list(map(str, terms)))
    return _own_doubt(fit, f"selection coefficients of {column!r}", table)


def _own_doubt(fit: "Imputation", subject: str, table: pd.DataFrame) -> str | None:
    """Of quantities that the run may not have waited for."""
    if settled(table):
        return None
    state = f"The {subject} have not converged: {_shortfall(table, LEAST_ESS)}."
    if fit.converged and not fit._account.fixed_length:
        return f"{state} The imputations have. For these too, impute with until='correlations'."
    sweeps, ess = int(fit._draws.sweeps[-1]), max(table["ess"].fillna(0).min(), 1)
    longer = _round_up(MARGIN * sweeps * max(LEAST_ESS / ess, 1))
    return f"{state} For these, impute with draws={longer}."


def _shortfall(table: pd.DataFrame, needed: int) -> str:
    rhat, ess = table["rhat"].fillna(np.inf), table["ess"].fillna(0)
    worst = rhat.idxmax() if ess.min() >= needed else ess.idxmin()
    return (
        f"R-hat is up to {rhat.max():.2f} (under {LARGEST_RHAT} is needed) and ESS down to "
        f"{ess.min():.0f} ({needed} is needed), at {worst}"
    )


def _round_up(sweeps: float) -> int:
    unit = 10 ** int(math.log10(sweeps))
    return max(math.ceil(sweeps / unit) * unit, TRIAL_FROM)
