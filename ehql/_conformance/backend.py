"""The check of a backend, with its parts on reading latents and repeating a chain."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ehql._api.impute import impute
from ehql._base.errors import EhqlWarning
from ehql._conformance import latents as _latents
from ehql._conformance import regressions as _regressions
from ehql._conformance import selection as _selection
from ehql._conformance.assertions import LIMIT, checking, require, require_close
from ehql._conformance.tables import KEY, MANY_ROWS, Table, loaded, mixed_table, read, survey_table
from ehql._registry import build, describe
from ehql.interfaces import FREE, Backend, CutPrior, Rows, Selection
from ehql.simulate import copula_study


def check_backend(backend: str | Mapping[str, Any] | Backend, *, seed: int = 0) -> None:
    """Hold every method of a backend's `Rows` to exact answers, and then run a short fit.

    The tolerances allow for latents in single precision. If the backend has `Regressions`, for
    the chained model, those are then held to the NumPy statement of them, in double precision.

    Raises
    ------
    AssertionError
        At the first fault, naming the method and the case.
    """
    subject = f"The backend {describe(backend)!r}"
    with checking(subject):
        built = build("backend", backend)
        reason = built.unavailable()
        require(reason is None, f"it cannot run here: {reason}")
        chained = () if _regressions.loops_of(built) is None else _regressions.PARTS
    for number, part in enumerate([*PARTS, *chained]):
        with checking(f"{subject} fails the check of {part.__doc__}"):
            part(built, np.random.default_rng([seed, number]))


def copies(backend: Backend, rng: np.random.Generator) -> None:
    """Backend.load, Rows.latents and Rows.holes"""
    table = survey_table(1009, rng)[0]
    z, layout = table.latents, table.layout
    for dtype in (np.float32, np.float64):
        with loaded(backend, layout, z.astype(dtype)) as rows:
            first, holes = rows.latents(), rows.holes()
            rows.draw(0, len(z) - 1, table.precision, table.edges, KEY)
            # Reading them only now shows that they are copies.
            require_close("the copy of the latents taken before a draw", first, z)
            require(len(holes) == len(layout.holes), "holes must give an array for each Holes.")
            for found, h in zip(holes, layout.holes, strict=True):
                exact = z[h.first : h.first + h.count, h.rows]
                require_close(
                    "the copy of a column's missing cells taken before a draw", found, exact
                )


def scatters(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.scatter"""
    for d, n, cuts in (*_latents.SHAPES, (2, 20 * MANY_ROWS + 3, [1])):
        table = mixed_table(d, n, cuts, rng)
        with loaded(backend, table.layout, table.latents) as rows:
            found, exact = rows.scatter(), table.latents @ table.latents.T
            part, z = rows.scatter(d - 1), table.latents[:, table.layout.bins[-1] != FREE]
        sizes = np.sqrt(exact.diagonal())
        require_close(f"Z'Z of {n} rows", found, exact, 1e-6 * np.outer(sizes, sizes))
        require_close("Z'Z among some rows", part, z @ z.T, 1e-6 * np.outer(sizes, sizes))
        require(found.dtype == np.float64, f"Z'Z must be in double precision, not {found.dtype}.")


def tallies(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.tally"""
    tables = [mixed_table(*shape, rng) for shape in _latents.SHAPES]
    for table in (*tables, survey_table(MANY_ROWS, rng)[0]):
        # These are not the edges that made the bins, and are exact in single precision.
        edges = np.round(0.9 * table.edges * 4096) / 4096
        exact = np.zeros((len(table.layout.holes), edges.shape[1] - 1))
        for counts, h in zip(exact, table.layout.holes, strict=True):
            z = table.latents[h.first : h.first + h.count, h.rows]
            if h.count == 1:
                outcomes = (edges[h.first, 1:] < z.T).sum(axis=1)
            else:
                above = z > edges[h.first : h.first + h.count, 1:2]
                outcomes = np.where(above.any(axis=0), above.argmax(axis=0), h.count)
            np.add.at(counts, outcomes, 1)
        with loaded(backend, table.layout, table.latents) as rows:
            require_close("the count of an outcome", rows.tally(edges), exact)


def repeats(backend: Backend, rng: np.random.Generator) -> None:
    """repeating and resuming a chain"""
    table, selection = survey_table(MANY_ROWS, rng)
    with loaded(backend, table.layout, table.latents) as rows:
        first = _sweep(rows, table, selection, 100)
        second = _sweep(rows, table, selection, 200)
    for problem, start, threads, key, expected in (
        ("differs between two runs with the same keys", table.latents, 1, 100, first),
        ("depends on the number of threads", table.latents, 3, 100, first),
        ("differs in a chain that resumes from latents()", first["latents"], 1, 200, second),
    ):
        with loaded(backend, table.layout, start, threads) as rows:
            for name, found in _sweep(rows, table, selection, key).items():
                require(np.array_equal(found, expected[name]), f"the result of {name} {problem}.")


def _sweep(rows: Rows, table: Table, selection: Selection, key: int) -> dict[str, Any]:
    """What every method gives, in the order of a chain."""
    results: dict[str, Any] = {}
    rows.switch(table.layout.holes[1], table.precision, table.edges, key)
    results["switch"] = read(rows)
    results["draw's sums"] = sums = rows.draw(0, 0, table.precision, table.edges, key + 1)
    rows.draw(1, 6, table.precision, table.edges, key + 2)
    results["draw"] = read(rows)
    old, variance = table.edges[0], 1 / table.precision[0, 0]
    prior = CutPrior(old, np.isfinite(old), np.arange(len(old)))
    results["draw_cuts"] = new = rows.draw_cuts(old.copy(), prior, sums, variance, key + 3)
    rows.stretch(0, old, new)
    results["stretch"] = read(rows)
    results["scatter"] = rows.scatter()
    score = rows.score(selection, True)
    results["score"] = np.append(score.gradient, score.log_likelihood)
    results["score's information"] = score.information
    rows.redraw(selection, key + 4)
    results["redraw"] = read(rows)
    results["tally"] = rows.tally(table.edges)
    results["latents"] = rows.latents()
    return results


def whole_fit(backend: Backend, rng: np.random.Generator) -> None:
    """a whole fit"""
    study = copula_study(1009, 2, known=(0.25, 0.5, 0.75), seed=int(rng.integers(2**31)))
    assert study.correlation is not None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EhqlWarning)
        fit = impute(
            study.data, study.aux, backend=backend, m=2, seed=1, warmup=50, draws=80, progress=False
        )
    require(fit.complete(0).notna().all(axis=None), "it left missing values.")
    draws = np.concatenate(fit.correlation_draws())
    spread = draws.std(axis=0)
    require(spread.max() < 0.2, f"a correlation has a posterior SD of {spread.max():.2f}.")
    require_close("a correlation", draws.mean(axis=0), study.correlation, LIMIT * spread + 1e-12)


PARTS = (
    copies,
    _latents.truncated_draws,
    _latents.sweeps,
    _latents.wide_edges,
    _latents.independence,
    _latents.stretches,
    _latents.cut_draws,
    scatters,
    _selection.single_scores,
    _selection.summed_scores,
    _selection.redraws,
    _latents.switches,
    tallies,
    repeats,
    whole_fit,
)
