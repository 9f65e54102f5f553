"""The interface of a marginal estimator: where a column is cut, and what is known there."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ehql._base.arrays import Floats, Ints


@dataclass(frozen=True)
class Known:
    """``F(value) = probability``, or, if ``tied``, ``F(value-) <= probability <= F(value)``."""

    value: float
    probability: float
    tied: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    """One ordered column, with its `Aux` checked and turned into numbers.

    ``kind`` is ``continuous``, ``integer``, ``binary`` or ``ordinal``. ``observed`` is sorted,
    and holds the codes 0, 1, ... where the column has levels. ``missing`` counts the rest.
    A bound that was not stated is infinite. ``known`` is in increasing order. ``implied`` is the
    range that the values keep to without a bound, such as that of a percentage.
    """

    name: Hashable
    kind: str
    observed: Floats
    missing: int
    low: float = -np.inf
    high: float = np.inf
    known: tuple[Known, ...] = ()
    distribution: Any = None
    sample_size: float | None = None
    implied: tuple[float, float] = (-np.inf, np.inf)

    @property
    def whole(self) -> bool:
        """Whether the column takes only whole numbers or codes."""
        return self.kind != "continuous"

    @cached_property
    def distinct(self) -> tuple[Floats, Ints]:
        """The distinct observed values in order, and how often each occurs."""
        return np.unique(self.observed, return_counts=True)

    def below(self, value: float) -> float:
        """The largest value under ``value`` that the column could take."""
        return float(np.ceil(value) - 1 if self.whole else np.nextafter(value, -np.inf))


@dataclass(frozen=True, eq=False)
class Margin:
    """How one column's distribution function ``F`` enters the model.

    points
        Values at which ``F`` is a free parameter. With those of ``known``, at most 250.
    known
        Values at which ``F`` is given.
    sample_size
        The size of the sample behind ``known``, or ``None`` if it is exact.
    interpolation
        The shape of ``F`` between two points: ``"observed"`` follows the observed values
        there, and ``"spline"`` is a monotone cubic.
    distribution
        A frozen SciPy distribution that is ``F`` itself. It replaces the other fields.
    ranked
        Whether the points were picked from the observed values. A value that places a cut is
        then not counted again inside its bin, as in a rank likelihood, and the point moves
        midway to the next value.
    """

    points: Sequence[float] | Floats = ()
    known: Sequence[Known] = ()
    sample_size: float | None = None
    interpolation: str = "observed"
    distribution: Any = None
    ranked: bool = False


class MarginalEstimator(ABC):
    """Chooses a column's `Margin`. The sampler then infers whatever that leaves free."""

    @abstractmethod
    def margin(self, column: Column) -> Margin | None:
        """The margin of one column, or ``None`` if this estimator cannot serve it.

        A column that is not served gets the default estimator, unless the user asked for
        this one by the column's name, which is then an error.
        """
