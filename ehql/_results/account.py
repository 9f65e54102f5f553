"""How a fit was made, and what was doubted along the way."""

from collections.abc import Hashable
from dataclasses import dataclass

from ehql._auxiliary import Aux
from ehql._sampler.monitor import LARGEST_RHAT, needed_ess
from ehql._sampler.run import Options, Run


@dataclass(frozen=True, eq=False)
class Account:
    """The record of a run.

    warmup
        The sweeps that each chain discarded.
    ending
        ``converged``, or why the run ended without: ``length``, ``cap`` or ``interrupted``.
    collapsed
        The columns that took the collapsed move.
    sources
        The chain and sweep of each imputation. Sweeps are numbered as in `Draws.sweeps`.
    carried
        Why each column outside the model is so.
    version
        The release of ehql that made the fit.
    """

    seed: int
    prior: str
    backend: str
    warmup: int
    ending: str
    seconds: float
    collapsed: tuple[Hashable, ...]
    sources: tuple[tuple[int, int], ...]
    aux: dict[Hashable, Aux]
    carried: dict[Hashable, str]
    doubts: tuple[str, ...]
    version: str


def convergence_doubt(run: Run, options: Options) -> str:
    """What to tell the user of a run that has not converged."""
    if run.ending == "interrupted":
        return (
            f"The run was interrupted and has not converged. Its {len(run.snapshots)} imputations "
            "are complete, but may be biased. Run it again to the end before relying on them."
        )
    table, sweeps = run.verdict.table, int(run.draws.sweeps[-1])
    enough = run.verdict.ess >= needed_ess(options.m)
    worst = table["rhat"].idxmax() if enough else table["ess"].fillna(0).idxmin()
    state = (
        f"The run has not converged after {sweeps} sweeps a chain: R-hat is up to "
        f"{run.verdict.rhat:.2f} (under {LARGEST_RHAT} is needed) and ESS down to "
        f"{run.verdict.ess:.0f} ({needed_ess(options.m)} is needed), at {worst}."
    )
    if run.ending == "length":
        return f"{state} Raise draws and warmup, or leave them out so that the run sizes itself."
    return (
        f"{state} Set draws={4 * sweeps} or more, or help that quantity: give its column more "
        "aux, merge rare levels, or exclude a column that nearly repeats another."
    )
