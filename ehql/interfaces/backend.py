"""The interface of an array backend: everything that loops over rows while sampling.

A backend keeps the ``(d, n)`` latents and bins wherever it likes. All arguments and results
are small NumPy arrays on the host, except those of `Rows.holes` and `Rows.latents`.

``edges`` is a ``(d, width)`` array. A cell of column ``j`` in bin ``q`` has
``edges[j, q] < z <= edges[j, q + 1]``. Each row starts at ``-inf`` and is padded with ``inf``.
A column has at most 251 bins, but a factor with many levels can make ``width`` over 256.

``key`` is a fresh 63-bit integer. All the randomness of a call comes from it, so that a
result does not depend on how the rows are shared between threads.

A chain loaded from `Rows.latents` must go on exactly as the original would. Moves 5 to 7 rely on
that: they change a copy of the latents in NumPy, and load it again.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ehql._base.arrays import Floats, Ints
from ehql.interfaces.cuts import CutPrior, draw_cuts
from ehql.interfaces.regressions import Regressions

FIXED = 254
"""The bin of a cell whose latent is known. It never changes."""

FREE = 255
"""The bin of a cell whose latent is unconstrained."""


@dataclass(frozen=True, eq=False)
class Holes:
    """The missing ``rows`` of one column, whose latents are ``first, ..., first + count - 1``.

    A column has one latent unless it is an unordered factor.
    """

    rows: Ints
    first: int
    count: int = 1
    orthant: bool = False


@dataclass(frozen=True, eq=False)
class Layout:
    """The encoded table: ``bins`` is ``(d, n)``, and ``holes`` has each incomplete column.

    Chains share a layout, so a backend must not write to it.
    """

    bins: NDArray[np.uint8]
    holes: tuple[Holes, ...] = ()


@dataclass(frozen=True, eq=False)
class Selection:
    """A column and its missingness indicator given the other latents: a selection model.

    With ``z`` a row of latents, ``X = z[column]/scales[0] - coefficients[0]·z`` and
    ``Y = z[indicator]/scales[1] - coefficients[1]·z`` are standard normal with correlation
    ``rho``, where ``|rho| <= 0.999``. ``coefficients`` is ``(2, d)``, and zero at both columns.
    ``edges`` (the column's, with both infinite ends) and ``cut`` (the indicator's) are already
    divided by their scales. A row whose indicator is in bin 1 is `FREE` in the column.
    """

    column: int
    indicator: int
    coefficients: Floats
    scales: tuple[float, float]
    rho: float
    edges: Floats
    cut: float


@dataclass(frozen=True, eq=False)
class Score:
    """The log likelihood of a `Selection`, with the two latents integrated out.

    ``gradient`` is in the order ``coefficients[0], coefficients[1], rho, cut, edges[1:-1]``.
    ``information`` is the sum over rows of the outer product of each row's gradient.
    """

    log_likelihood: float
    gradient: Floats
    information: Floats | None = None


class Rows(ABC):
    """One chain's latents."""

    @abstractmethod
    def draw(
        self,
        first: int,
        last: int,
        precision: Floats,
        edges: Floats,
        key: int,
        overshoot: float = 0.0,
    ) -> Floats:
        """Move 1: redraw the columns ``first, ..., last`` in turn, each given all the others.

        Returns ``(width - 1, 5)``: the sums ``n, Σe, Σe², Σμ, Σeμ`` over each bin of column
        ``last``. ``μ`` is a cell's conditional mean, and ``e`` is its new latent less the bin's
        lower edge, or less the upper edge in bin 0.

        With ``overshoot = α > 0``, a cell whose ``μ`` is over one ``σ`` inside both its edges
        instead proposes ``μ - α(z - μ) + σ√(1 - α²)·ε``, and stays where it is if that leaves
        the bin (Adler, 1981). This about halves the slowest autocorrelations. A backend that
        ignores ``overshoot`` is still exact.
        """

    @abstractmethod
    def stretch(self, column: int, old: Floats, new: Floats) -> None:
        """Move 2: carry a column's binned latents from one row of edges to another.

        A cell keeps its relative position in a finite bin, and in an end bin its distance
        from the cut.
        """

    @abstractmethod
    def scatter(self, among: int | None = None) -> Floats:
        """Move 3: ``S = Z'Z``, ``(d, d)``, summed in double precision.

        With ``among``, only the rows that are not `FREE` in that column count.
        """

    @abstractmethod
    def score(self, selection: Selection, information: bool = False) -> Score:
        """Move 4: the collapsed likelihood, its gradient and, if asked, its information."""

    @abstractmethod
    def redraw(self, selection: Selection, key: int) -> None:
        """Move 4: draw both latents of every row exactly, given their bins and the rest."""

    @abstractmethod
    def switch(self, holes: Holes, precision: Floats, edges: Floats, key: int) -> None:
        """Update the missing levels of a factor in the diagonal orthant.

        In each missing row, propose the factor's latents together from their unconstrained
        conditional, and accept if exactly one is above its cut. Accepted or not, then put the
        latent that is highest above its cut in bin 1, and the others in bin 0.
        """

    @abstractmethod
    def tally(self, edges: Floats) -> Ints:
        """Count each incomplete column's missing cells by outcome: ``(len(holes), width - 1)``.

        With one latent the outcome is the bin it falls in. With several, it is the position
        of the first latent above its cut, or ``count`` if there is none.
        """

    @abstractmethod
    def holes(self) -> list[Floats]:
        """A copy of the latents of each incomplete column's missing cells: ``(count, rows)``."""

    @abstractmethod
    def latents(self) -> Floats:
        """A copy of all the latents, from which `Backend.load` resumes exactly."""

    def draw_cuts(
        self, cuts: Floats, prior: CutPrior, sums: Floats, variance: float, key: int
    ) -> Floats:
        """Move 2: new cuts, given the sums from `draw` and the conditional variance.

        This touches no rows. A backend overrides it only to save the time of Python calls.
        """
        return draw_cuts(cuts, prior, sums, variance, np.random.default_rng(key))

    def close(self) -> None:  # noqa: B027
        """Release threads or device memory."""


class Backend(ABC):
    """A place to keep latents and run the moves that touch rows."""

    needs_device: bool = False
    """Whether it needs hardware that an executor's workers may have and the caller lack.

    If so, `unavailable`, `check` and `prepare` are called where a chain is about to be loaded.
    A worker is asked to hold one chain at a time, since the others may be on other devices.
    """

    def unavailable(self) -> str | None:
        """Why this backend cannot run on this machine and what to do, or ``None`` if it can."""
        return None

    def check(self, layout: Layout, chains: int) -> None:  # noqa: B027
        """Raise `EhqlError` if this many chains of this table cannot be held."""

    def prepare(self, announce: Callable[[str], None]) -> None:  # noqa: B027
        """Do any slow set-up, such as compiling. Before a long wait, ``announce`` it."""

    def regressions(self, announce: Callable[[str], None]) -> Regressions | None:
        """The loops of the chained model, ready to run, or ``None`` if only the copula is served.

        They are sent to an executor with the chains, and called from several threads at once.
        """
        return None

    @abstractmethod
    def load(self, layout: Layout, latents: Floats, threads: int = 1) -> Rows:
        """Start one chain from a copy of ``latents``, ``(d, n)``, on at most so many threads."""
