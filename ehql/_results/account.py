"""How a fit was made, and what was doubted along the way."""

from collections.abc import Hashable
from dataclasses import dataclass

from ehql._arrays import Flags
from ehql._auxiliary import Aux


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
    until, fixed_length
        The argument ``until``, and whether ``draws`` was given.
    awaited
        Whether the verdict rests on each row of the diagnostics.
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
    until: str
    fixed_length: bool
    awaited: Flags
