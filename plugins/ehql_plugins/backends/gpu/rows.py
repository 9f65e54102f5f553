"""One chain's latents on the device, and the launches of the kernels over them."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from ehql.interfaces import CutPrior, Floats, Holes, Ints, Layout, Rows, Score, Selection
from ehql_plugins.backends.gpu.device import Device, DeviceArray
from ehql_plugins.backends.gpu.source import BLOCK, SIDE
from ehql_plugins.backends.plackett import plackett_rule
from ehql_plugins.backends.reference.normal import FAR

# The order of a sum follows the grid, so the grid depends on the table and never on the GPU.
MOST_BLOCKS = 1024
# Partial sums and parameters, for the most latents and cuts that a model can have.
WORKING_BYTES = 40_000_000

Method = TypeVar("Method", bound=Callable[..., Any])


def chain_bytes(layout: Layout) -> int:
    """The most device memory that one chain takes.

    That is its latents and bins, five slopes a row for move 4, the list of missing rows, and
    room for both a copy of the missing latents and the proposals of `Rows.switch`.
    """
    missing = sum(len(holes.rows) * (8 + 8 * holes.count) for holes in layout.holes)
    return 5 * layout.bins.size + 40 * layout.bins.shape[1] + missing + WORKING_BYTES


def _on_device(method: Method) -> Method:
    @functools.wraps(method)
    def scoped(self: "CupyRows", *arguments: Any, **keywords: Any) -> Any:
        with self.device.current():
            return method(self, *arguments, **keywords)

    return cast(Method, scoped)


class CupyRows(Rows):
    """Latents are in single precision. Sums, and all of move 4, are in double."""

    def __init__(self, device: Device, layout: Layout, latents: Floats) -> None:
        # Importing compiles, which must not wait for a chain's first sweep.
        from ehql_plugins.backends.compiled.cuts import draw_cuts

        self.device, self.layout, self.compiled_cuts = device, layout, draw_cuts
        self.d, self.n = layout.bins.shape
        # The fields of each Group in holes.cu.
        groups, begin, self.missing_cells = [], 0, 0
        for holes in layout.holes:
            groups.append((holes.first, holes.count, begin, len(holes.rows), self.missing_cells))
            begin += len(holes.rows)
            self.missing_cells += holes.count * len(holes.rows)
        self.places = [group[-1] for group in groups]
        self.hole_grid = _blocks(max((len(h.rows) for h in layout.holes), default=0)), len(groups)
        rows = np.concatenate([np.empty(0, np.int64), *(holes.rows for holes in layout.holes)])
        with device.current():
            # An executor's worker never closes a chain, and CuPy pools memory by stream.
            device.release()
            self.z = device.upload(latents, np.float32)
            self.bins = device.upload(layout.bins, np.uint8)
            self.missing = device.upload(groups, np.int64), device.upload(rows, np.int64)

    @property
    def _table(self) -> tuple[DeviceArray, DeviceArray, int, int]:
        return self.z, self.bins, self.d, self.n

    @_on_device
    def draw(
        self,
        first: int,
        last: int,
        precision: Floats,
        edges: Floats,
        key: int,
        overshoot: float = 0.0,
    ) -> Floats:
        upload, own = self.device.upload, slice(first, last + 1)
        diagonal = np.diag(precision)[own]
        weights = -precision[own] / diagonal[:, None]
        np.fill_diagonal(weights[:, own], 0)
        conditionals = upload(weights, np.float32), upload(diagonal**-0.5, np.float32)
        used, width = int(np.count_nonzero(edges[last] < np.inf)), edges.shape[1]
        sums = np.zeros((width - 1, 5))
        arguments = *self._table, first, last, *conditionals, self._edges(edges[own]), width, used
        sums[:used] = self._sum(
            "draw", (_blocks(self.n),), (used, 5), *arguments, key, np.float64(overshoot)
        )
        return sums

    def draw_cuts(
        self, cuts: Floats, prior: CutPrior, sums: Floats, variance: float, key: int
    ) -> Floats:
        return self.compiled_cuts(cuts, prior, sums, variance, key)

    @_on_device
    def stretch(self, column: int, old: Floats, new: Floats) -> None:
        arguments = self.z, self.bins, self.n, column, self._edges(np.array([old, new])), len(old)
        self.device.launch("stretch", (_blocks(self.n),), *arguments)

    @_on_device
    def scatter(self, among: int | None = None) -> Floats:
        return self._products("scatter", self.d, *self._table, -1 if among is None else among)

    @_on_device
    def score(self, selection: Selection, information: bool = False) -> Score:
        size, rule = 2 * self.d + len(selection.edges), plackett_rule(selection.rho).T
        slopes = self.device.empty((5, self.n))
        arguments = slopes, *self._model(selection), self.device.upload(rule), len(rule)
        sums = self._sum("score", (_blocks(self.n),), (size + 1,), size + 1, *arguments)
        products = None
        if information:
            products = self._products(
                "information", size, size, slopes, *self._table, selection.column
            )
        return Score(float(sums[0]), sums[1:], products)

    @_on_device
    def redraw(self, selection: Selection, key: int) -> None:
        scales = map(np.float64, selection.scales)
        self.device.launch("redraw", (_blocks(self.n),), *self._model(selection), *scales, key)

    @_on_device
    def switch(self, holes: Holes, precision: Floats, edges: Floats, key: int) -> None:
        own = slice(holes.first, holes.first + holes.count)
        covariance = np.linalg.inv(precision[own, own])
        weights = -covariance @ precision[own]
        weights[:, own] = 0
        group = [other.first for other in self.layout.holes].index(holes.first)
        proposal = map(self.device.upload, (weights, np.linalg.cholesky(covariance), edges[own, 1]))
        work = self.device.empty((holes.count, len(holes.rows)), np.float32)
        arguments = *self._table, *self.missing, group, *proposal, work, key
        self.device.launch("switch_levels", (_blocks(len(holes.rows)),), *arguments)

    @_on_device
    def tally(self, edges: Floats) -> Ints:
        zeros = np.zeros((len(self.layout.holes), edges.shape[1] - 1), dtype=np.int64)
        if not self.layout.holes:
            return zeros
        counts = self.device.upload(zeros, np.uint64)
        arguments = self.z, self.n, *self.missing, self.device.upload(edges), edges.shape[1]
        self.device.launch("tally", self.hole_grid, counts, *arguments)
        return counts.get().astype(np.int64)

    @_on_device
    def holes(self) -> list[Floats]:
        if not self.layout.holes:
            return []
        cells = self.device.empty((self.missing_cells,), np.float32)
        self.device.launch("gather", self.hole_grid, cells, self.z, self.n, *self.missing)
        parts = zip(np.split(cells.get(), self.places[1:]), self.layout.holes, strict=True)
        return [part.reshape(holes.count, len(holes.rows)) for part, holes in parts]

    @_on_device
    def latents(self) -> Floats:
        return self.z.get()

    @_on_device
    def close(self) -> None:
        self.z = self.bins = None
        self.missing = None, None
        self.device.release()

    def _edges(self, edges: Floats) -> DeviceArray:
        return self.device.upload(np.clip(edges, -FAR, FAR))

    def _model(self, selection: Selection) -> tuple[Any, ...]:
        """The arguments that the kernels ``score`` and ``redraw`` share."""
        return (
            *self._table,
            selection.column,
            selection.indicator,
            self.device.upload(selection.coefficients),
            self._edges(selection.edges),
            np.float64(selection.cut),
            np.float64(selection.rho),
        )

    def _sum(
        self, kernel: str, grid: tuple[int, ...], shape: tuple[int, ...], *arguments: Any
    ) -> Floats:
        """Run a kernel whose first argument is its blocks' partial sums, and fetch their total."""
        partials, total = self.device.empty((grid[0], *shape)), self.device.empty(shape)
        size = math.prod(shape)
        self.device.launch(kernel, grid, partials, *arguments)
        self.device.launch("total", (_blocks(size),), total, partials, grid[0], size)
        return total.get()

    def _products(self, kernel: str, size: int, *arguments: Any) -> Floats:
        """Run a kernel on the grid of ``outer_products``."""
        squares = -(-size // SIDE)
        parts = min(_blocks(self.n), max(MOST_BLOCKS // squares**2, 1))
        return self._sum(kernel, (parts, squares, squares), (size, size), *arguments)


def _blocks(items: int) -> int:
    return min(max(-(-items // BLOCK), 1), MOST_BLOCKS)
