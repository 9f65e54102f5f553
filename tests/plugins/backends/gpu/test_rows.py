"""What the conformance checks cannot know: blocks, grids, transfers and the shared generator."""

from dataclasses import replace

import numpy as np
import pytest

from ehql._conformance.backend import _sweep as every_method
from ehql._conformance.tables import KEY, loaded, mixed_table, random_table, survey_table
from ehql.interfaces import FREE, Holes, Layout, Selection
from ehql_plugins.backends import CupyBackend, NumbaBackend, NumpyBackend
from ehql_plugins.backends.gpu import rows as launches
from ehql_plugins.backends.gpu.source import BLOCK, source
from tests.plugins.backends.gpu.stand_in import kernel_names


def selection_table(d, n, cuts):
    """Column 0 has ``cuts`` cuts, and column 1 is its indicator."""
    rng = np.random.default_rng(3)
    table = random_table(d, n, [cuts, 1, 2], rng)
    bins, edges = table.layout.bins, table.edges
    bins[0, bins[1] == 1] = FREE
    coefficients = np.pad(rng.normal(0, d**-0.5, (2, d - 2)), ((0, 0), (2, 0)))
    layout = Layout(bins, (Holes(np.flatnonzero(bins[0] == FREE), 0),))
    selection = Selection(0, 1, coefficients, (1, 1), -0.9, edges[0, : cuts + 2], edges[1, 1])
    return replace(table, layout=layout), selection


@pytest.mark.parametrize("shift", [0, 12, -50])
def test_move_1_draws_numbas_cells(backend, shift):
    """A shift puts the first column's bins far into a tail."""
    table = mixed_table(5, 3 * BLOCK + 7, [9, 1, 30], np.random.default_rng(1))
    table.edges[0] += shift
    drawn = []
    for each in (backend, NumbaBackend()):
        with loaded(each, table.layout, table.latents) as rows:
            rows.draw(0, 1, table.precision, table.edges, KEY)
            rows.draw(2, 4, table.precision, table.edges, 7)
            drawn.append(rows.latents())
    # Single precision, through five conditional means.
    np.testing.assert_allclose(*drawn, rtol=0, atol=1e-5 * np.abs(drawn[1]).max())


@pytest.mark.parametrize(
    ("d", "n", "cuts", "most_blocks"),
    [
        (3, 1, 1, 9),
        (16, BLOCK, 4, 9),
        (17, BLOCK + 1, 128, 9),
        (35, 5 * BLOCK - 1, 250, 2),
    ],
)
def test_sums_match_numpy_on_any_grid(backend, monkeypatch, d, n, cuts, most_blocks):
    monkeypatch.setattr(launches, "MOST_BLOCKS", most_blocks)
    table, selection = selection_table(d, n, cuts)
    with loaded(backend, table.layout, table.latents) as rows:
        sums = rows.draw(0, 0, table.precision, table.edges, KEY)
        z = rows.latents().astype(float)
        with loaded(NumpyBackend(), table.layout, z) as plain:
            np.testing.assert_allclose(rows.scatter(), plain.scatter(), rtol=1e-12, atol=1e-12)
            np.testing.assert_array_equal(rows.tally(table.edges), plain.tally(table.edges))
            np.testing.assert_array_equal(rows.holes(), plain.holes())
            found, exact = rows.score(selection, True), plain.score(selection, True)

    assert found.log_likelihood == pytest.approx(exact.log_likelihood, rel=1e-7)
    # By Cauchy-Schwarz, these bound the sums of the terms' sizes.
    sizes = np.sqrt(exact.information.diagonal())
    assert (abs(found.gradient - exact.gradient) <= 1e-6 * sizes * np.sqrt(n)).all()
    assert (abs(found.information - exact.information) <= 1e-5 * np.outer(sizes, sizes)).all()

    seen = table.layout.bins[0] != FREE
    q, mean = table.layout.bins[0, seen], table.conditional(0, z)[0][seen]
    e = z[0, seen] - table.edges[0, np.maximum(q, 1)]
    terms = [np.bincount(q, x, len(sums)) for x in (e**0, e, e * e, mean, e * mean)]
    np.testing.assert_allclose(sums.T, terms, rtol=1e-6, atol=1e-5 * np.sqrt(n))


def test_no_result_depends_on_the_order_of_threads_and_blocks(gpu, monkeypatch):
    """Blocks take several tiles here, so a barrier missing between two of them shows too."""
    monkeypatch.setattr(launches, "MOST_BLOCKS", 2)
    table, selection = survey_table(7 * BLOCK + 3, np.random.default_rng(2))
    results = []
    for gpu.backwards in (False, True):
        with loaded(CupyBackend(), table.layout, table.latents) as rows:
            results.append({**every_method(rows, table, selection, 1), "holes": rows.holes()})
    np.testing.assert_equal(*results)
    assert gpu.launched == set(kernel_names(source()))


def test_what_crosses_does_not_grow_with_the_rows(gpu):
    crossed = []
    for n in (100, 3000):
        table, selection = survey_table(n, np.random.default_rng(2))
        with loaded(CupyBackend(), table.layout, table.latents) as rows:
            gpu.sent = gpu.fetched = 0
            rows.latents = lambda: np.empty(0)
            every_method(rows, table, selection, 1)
            crossed.append((gpu.sent, gpu.fetched))
            kept = rows.holes()
            assert gpu.fetched - crossed[-1][1] == sum(cells.nbytes for cells in kept)
    assert crossed[0] == crossed[1]


def test_a_chain_stays_within_its_estimate_and_frees_all(gpu, monkeypatch):
    monkeypatch.setattr(launches, "MOST_BLOCKS", 1)
    monkeypatch.setattr(launches, "WORKING_BYTES", 10_000)
    table, selection = survey_table(5000, np.random.default_rng(2))
    with loaded(CupyBackend(), table.layout, table.latents) as rows:
        every_method(rows, table, selection, 1)
        rows.holes()
    assert 0.7 < gpu.peak / launches.chain_bytes(table.layout) <= 1
    assert gpu.held == 0


def test_a_table_without_holes(backend):
    table = random_table(2, 10, [1], np.random.default_rng(4))
    with loaded(backend, table.layout, table.latents) as rows:
        assert rows.holes() == []
        assert rows.tally(table.edges).shape == (0, table.edges.shape[1] - 1)
