"""Whether monitored quantities have converged."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats
from ehql._run.convergence import rhat_and_ess

# An ESS of 100 leaves a Monte Carlo error of a tenth of a posterior standard deviation.
LARGEST_RHAT, LEAST_ESS = 1.05, 100
# Cells are redrawn in every sweep, so imputations look well mixed even where the parameters are
# stuck. Those must therefore have this ESS, which a stuck chain never reaches.
LEAST_PARAMETER_ESS = 20
# Quantities with up to this many times the least ESS share the blame for a slow run.
LAG = 4


def needed_ess(m: int) -> int:
    """Five effective draws an imputation make the imputations as good as independent."""
    return max(LEAST_ESS, 5 * m)


def settled(table: pd.DataFrame) -> bool:
    """Whether quantities with this ``rhat`` and ``ess`` can be reported."""
    return bool((table["rhat"] < LARGEST_RHAT).all() and (table["ess"] >= LEAST_ESS).all())


@dataclass(frozen=True, eq=False)
class Quantity:
    """A monitored quantity's name, and the columns whose draws it depends on.

    ``kind`` is one of ``correlation``, ``cut``, ``mean``, ``variance``, ``share``, ``product``
    and ``tilt``.
    """

    kind: str
    name: str
    columns: tuple[Hashable, ...]


@dataclass(frozen=True, eq=False)
class Verdict:
    """``table`` has ``mean``, ``sd``, ``rhat`` and ``ess`` for each of the ``quantities``.

    ``awaited`` marks those that the run waits for, and ``rhat`` and ``ess`` are their worst.
    ``parameter_ess`` stands for how well the model's parameters move.
    """

    table: pd.DataFrame
    quantities: list[Quantity]
    awaited: Flags
    parameter_ess: float

    @property
    def rhat(self) -> float:
        return float(self.table["rhat"][self.awaited].fillna(np.inf).to_numpy().max(initial=1.0))

    @property
    def ess(self) -> float:
        return float(self.table["ess"][self.awaited].fillna(0).to_numpy().min(initial=np.inf))

    def progress(self, m: int) -> float:
        """The share of the effective draws needed that the run has."""
        return min(self.ess / needed_ess(m), self.parameter_ess / LEAST_PARAMETER_ESS)

    def sweeps_needed(self, length: int, m: int) -> float:
        """How long a run should take, if it came this far in ``length`` sweeps."""
        return length / max(self.progress(m), 1 / needed_ess(m))

    def passes(self, m: int) -> bool:
        return self.rhat < LARGEST_RHAT and self.progress(m) >= 1

    def slow_columns(self, m: int) -> list[Hashable]:
        """The columns of the awaited quantities that lag the most, the slowest first."""
        ess = self.table["ess"].fillna(0).to_numpy()
        failing = (ess < needed_ess(m)) | ~(self.table["rhat"].to_numpy() < LARGEST_RHAT)
        failing &= self.awaited
        lagging = failing & (ess <= LAG * max(ess[failing].min(initial=np.inf), 1))
        blame: Counter[Hashable] = Counter()
        for k in np.flatnonzero(lagging):
            blame.update(dict.fromkeys(self.quantities[k].columns, 1 / max(ess[k], 1)))
        return [column for column, _ in blame.most_common()]


def diagnose(quantities: list[Quantity], values: Floats) -> pd.DataFrame:
    rhat, ess = rhat_and_ess(values)
    # In these units no square overflows or vanishes, whatever a column's scale.
    unit = np.abs(values).max(axis=(0, 1), initial=np.finfo(float).tiny)
    mean, sd = values.mean(axis=(0, 1)), unit * (values / unit).std(axis=(0, 1))
    index = pd.Index([quantity.name for quantity in quantities], name="quantity", dtype=object)
    return pd.DataFrame({"mean": mean, "sd": sd, "rhat": rhat, "ess": ess}, index=index)
