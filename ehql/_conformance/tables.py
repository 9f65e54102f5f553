"""The encoded tables that a backend is checked on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats
from ehql._conformance.assertions import require
from ehql.interfaces import FIXED, FREE, Backend, Holes, Layout, Rows, Selection
from ehql.interfaces.matrices import to_correlation

KEY = 2**63 - 25
# A prime, so that the last block of any size is ragged, and enough rows for several threads.
MANY_ROWS = 50_021


@dataclass(frozen=True, eq=False)
class Table:
    """A layout, with latents that single precision holds exactly, and a sweep's parameters."""

    layout: Layout
    latents: Floats
    precision: Floats
    edges: Floats

    def limits(self, j: int) -> tuple[Floats, Floats]:
        """Each cell's lower and upper edge, which are infinite unless it is in a bin."""
        q = self.layout.bins[j].astype(int)
        binned, q = q < FIXED, np.where(q < FIXED, q, 0)
        low, high = self.edges[j, q], self.edges[j, q + 1]
        return np.where(binned, low, -np.inf), np.where(binned, high, np.inf)

    def conditional(self, j: int, z: Floats) -> tuple[Floats, float]:
        """The means and the standard deviation of column ``j`` given the others."""
        row = self.precision[j]
        return -np.delete(row, j) @ np.delete(z, j, axis=0) / row[j], row[j] ** -0.5


@contextmanager
def loaded(backend: Backend, layout: Layout, latents: Floats, threads: int = 1) -> Iterator[Rows]:
    """A chain that is closed afterwards, and must have left its inputs as they were."""
    bins, given = layout.bins.copy(), latents.copy()
    rows = backend.load(layout, given, threads)
    require(isinstance(rows, Rows), f"load returned {type(rows).__name__}, not a Rows.")
    try:
        yield rows
    finally:
        rows.close()
    require(np.array_equal(bins, layout.bins), "it wrote to layout.bins, which chains share.")
    require(np.array_equal(given, latents), "it wrote to the latents given to load. Copy them.")


def read(rows: Rows) -> Floats:
    return np.array(rows.latents(), dtype=float)


def single(values: Floats) -> Floats:
    return values.astype(np.float32).astype(float)


def rounding(values: Floats) -> Floats:
    """The error that single precision may leave in a latent."""
    return 1e-5 * (1 + np.abs(values))


def random_table(d: int, n: int, cuts: list[int], rng: np.random.Generator) -> Table:
    """Latents from the model, binned at so many ``cuts`` by column in turn."""
    root = rng.standard_normal((d, d + 3))
    corr = to_correlation(root @ root.T)
    z = single(np.linalg.cholesky(corr) @ rng.standard_normal((d, n)))
    edges = np.full((d, max(*cuts, 3) + 2), np.inf)
    bins = np.empty((d, n), dtype=np.uint8)
    for j in range(d):
        count = cuts[j % len(cuts)]
        spaced = np.cumsum(rng.uniform(1, 3, count + 1))
        edges[j, : count + 1] = [-np.inf, *(4 * spaced[:-1] / spaced[-1] - 2)]
        bins[j] = np.searchsorted(edges[j, 1:], z[j])
    return Table(Layout(bins), z, np.linalg.inv(corr), edges)


def mixed_table(d: int, n: int, cuts: list[int], rng: np.random.Generator) -> Table:
    """Every column has `FREE` and `FIXED` cells among its binned ones."""
    table = random_table(d, n, cuts, rng)
    bins, kind = table.layout.bins, rng.random((d, n))
    bins[kind < 0.3] = FREE
    bins[kind < 0.1] = FIXED
    holes = tuple(Holes(np.flatnonzero(bins[j] == FREE), j) for j in range(d) if FREE in bins[j])
    return Table(Layout(bins, holes), table.latents, table.precision, table.edges)


def survey_table(n: int, rng: np.random.Generator) -> tuple[Table, Selection]:
    """A column, an orthant factor of three latents, a nested one of two, and an indicator."""
    table = random_table(7, n, [6, 1, 1, 1, 1, 1, 1], rng)
    bins, z, edges = table.layout.bins, table.latents, table.edges
    bins[1:4] = np.arange(3)[:, None] == (z[1:4] - edges[1:4, 1:2]).argmax(axis=0)
    orthant, nested = (np.flatnonzero(rng.random(n) < 0.4) for _ in range(2))
    bins[1:4, orthant] = [[1], [0], [0]]
    bins[5, bins[4] == 1] = FREE
    bins[4:6, nested] = FREE
    bins[0, (bins[6] == 1) | (rng.random(n) < 0.1)] = FREE
    holes = Holes(np.flatnonzero(bins[0] == FREE), 0), Holes(orthant, 1, 3, True)
    layout = Layout(bins, (*holes, Holes(nested, 4, 2)))
    coefficients = np.pad(rng.uniform(-0.5, 0.5, (2, 5)), ((0, 0), (1, 1)))
    selection = Selection(0, 6, coefficients, (0.8, 0.6), -0.7, edges[0] / 0.8, edges[6, 1] / 0.6)
    return Table(layout, z, table.precision, edges), selection
