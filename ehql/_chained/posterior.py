"""The chained model's own part of a `Fit`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from ehql._base.arrays import Floats, Ints
from ehql._chained.spec import TableModel
from ehql._fit import Fit
from ehql._table.variable import Variable


@dataclass(frozen=True, eq=False)
class Selection:
    """One column's tilt.

    terms
        The names of its coefficients, each of which has a trace.
    edges
        The upper end of each segment but the last.
    shares
        ``(chain, draw, segment)``, in the population.
    """

    terms: tuple[str, ...]
    edges: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class ChainedPosterior:
    """``traces`` is ``(chain, draw, quantity)``, in the order of the diagnostics.

    by_cluster
        The columns that are constant within clusters.
    model
        A file from before format version 3 has none.
    backend
        As the user gave it. A loaded fit has only its name, in its run.
    """

    sweeps: Ints
    traces: Floats
    selections: dict[Hashable, Selection]
    by_cluster: tuple[Hashable, ...]
    model: TableModel | None
    backend: Any = None


ChainedFit = Fit[Variable, ChainedPosterior]
