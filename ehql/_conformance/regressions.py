"""The parts that hold a backend's `Regressions` to the NumPy statement of them."""

import copy
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ehql._api.impute import impute
from ehql._base.errors import EhqlWarning
from ehql._conformance.assertions import require, require_close
from ehql.interfaces import Backend, Cells, Floats, Regressions, Terms
from ehql.interfaces.regressions import DUMMY, HINGE, PRODUCT, VALUE
from ehql.simulate import copula_study

STATEMENT = Regressions()
# Rows, knots, terms of the spread, and steepness. A steep model puts cells 100 SDs out.
CASES = ((1, 2, 0, 1), (301, 5, 2, 1), (301, 5, 2, 30), (1009, 12, 0, 1), (16_384, 5, 1, 1))
Problem = tuple[Floats, Terms, Cells, Floats, Floats]


def loops_of(backend: Backend) -> Any:
    return backend.regressions(lambda _: None)


def predictions(backend: Backend, rng: np.random.Generator) -> None:
    """Regressions.design and Regressions.predict"""
    loops = loops_of(backend)
    require(isinstance(loops, Regressions), f"regressions() gave {loops!r}, not a Regressions.")
    for case, (inputs, terms, cells, theta, _) in _problems(rng):
        _agree(f"x {case}", *_both(loops, "design", inputs, terms, cells.rows))
        _agree(f"a prediction {case}", *_both(loops, "predict", inputs, terms, cells.rows, theta))


def scores(backend: Backend, rng: np.random.Generator) -> None:
    """Regressions.score"""
    names = "the log likelihood", "the gradient", "the derivative in an offset"
    for case, problem in _problems(rng):
        for name, found, exact in zip(
            names, *_both(loops_of(backend), "score", *problem), strict=True
        ):
            _agree(f"{name} {case}", found, exact)


def roots(backend: Backend, rng: np.random.Generator) -> None:
    """Regressions.roots"""
    for case, problem in _problems(rng):
        both = _both(loops_of(backend), "roots", *problem)
        for name, found, exact in zip("ABa", *both, strict=True):
            require(
                found.shape == exact.shape, f"{name} has shape {found.shape}, not {exact.shape}."
            )
        # Only these products are used, and only to shape a proposal. One cell's curvature is a
        # difference of large numbers, and may have lost most of its digits.
        moving, widening = ([np.vstack([a, own]) for a, _, own in both], [b for _, b, _ in both])
        for name, (found, exact) in (("AA', with a as its last row,", moving), ("BB'", widening)):
            size = max(np.abs(exact @ exact.T).max(), 1)
            require_close(f"{name} {case}", found @ found.T, exact @ exact.T, 1e-3 * size)


def chances(backend: Backend, rng: np.random.Generator) -> None:
    """Regressions.chances"""
    for rows, cuts in ((1, 1), (301, 4), (67, 250)):
        mu, sigma = rng.normal(0, 4, rows), rng.uniform(0.7, 2, rows)
        edges = np.r_[-np.inf, np.linspace(-2.5, 3, cuts), np.inf]
        tails = rng.uniform(0.8, 2, (2, rows))
        found, exact = _both(loops_of(backend), "chances", mu, sigma, tails, edges)
        # A tilt can multiply a tiny chance many times over, so each must keep its digits.
        require_close("the chance of a segment", found, exact, 1e-5 * exact + 1e-100)


def choices(backend: Backend, rng: np.random.Generator) -> None:
    """Regressions.choose"""
    for rows, segments in ((1, 2), (301, 5), (67, 251)):
        masses = rng.dirichlet(np.full(segments, 5.0), rows)
        masses[::3, rng.integers(segments)] = 0
        given = masses, rng.lognormal(size=segments), rng.uniform(size=rows)
        require_close("a quantile", *_both(loops_of(backend), "choose", *given), 1e-6)


def sharing(backend: Backend, rng: np.random.Generator) -> None:
    """sharing one Regressions among threads"""
    loops, problems = loops_of(backend), [problem for _, problem in _problems(rng)]

    def results(problem: Problem) -> list[Any]:
        inputs, terms, cells, theta, _ = problem
        predicted = loops.predict(inputs, terms, cells.rows, theta)
        return [predicted, *loops.score(*problem), *loops.roots(*problem)]

    alone = [copy.deepcopy(results(problem)) for problem in problems]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(results, 3 * problems))
    for first, second in zip(3 * alone, together, strict=True):
        require(all(map(np.array_equal, first, second)), "a result depends on the other calls.")


def chained_fit(backend: Backend, rng: np.random.Generator) -> None:
    """a whole fit of the chained model"""
    study = copula_study(503, 2, known=(0.5,), seed=int(rng.integers(2**31)))
    options: dict[str, Any] = {"m": 4, "seed": 1, "warmup": 15, "draws": 15, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EhqlWarning)
        fit = impute(study.data, study.aux, model="chained", backend=backend, **options)
    require(all(table.notna().all(axis=None) for table in fit), "it left missing values.")
    for name, aux in study.aux.items():
        assert aux.quantiles is not None
        shares = [(table[name] <= aux.quantiles[0.5]).mean() for table in fit]
        require_close(f"the share of {name!r} up to its known median", np.mean(shares), 0.5, 0.08)


def _problems(rng: np.random.Generator) -> Iterator[tuple[str, Problem]]:
    """Every kind of term, and narrow, wide and open cells, in rows that are out of order."""
    for rows, knots, spread, steepness in CASES:
        n = rows + 50
        inputs = np.array([*rng.normal(size=(2, n)), rng.integers(3, size=n)])
        terms = Terms(
            kinds=np.array([VALUE, VALUE, DUMMY, HINGE, PRODUCT]),
            first=np.array([1, 0, 2, 0, 1]),
            second=np.array([0, 0, 0, 0, 2]),
            points=np.array([0, 0, 1, 0.3, 0]),
            centres=rng.normal(0, 0.2, 5),
            spread=np.array([2, 0])[:spread],
        )
        low = rng.uniform(0, knots - 1.01, rows)
        high = np.minimum(low + rng.choice([0.002, 1], rows), knots - 1)
        low[1::7], high[2::7] = -np.inf, np.inf
        alpha = np.cumsum(rng.uniform(2, 6, knots)) / knots - 2
        theta = np.r_[steepness * np.r_[alpha, rng.normal(0, 0.5, 5)], rng.normal(0, 0.2, spread)]
        cells = Cells(rng.permutation(n)[:rows], low, high)
        case = f"for {rows} rows{' far in the tails' if steepness > 1 else ''}"
        yield case, (inputs, terms, cells, theta, rng.normal(0, 0.3, rows))


def _both(loops: Regressions, method: str, *arguments: Any) -> tuple[Any, Any]:
    """What the backend gives, and what the statement does."""
    given = copy.deepcopy(arguments)
    found = getattr(loops, method)(*given)
    same = map(np.array_equal, _arrays(given), _arrays(arguments))
    require(all(same), f"{method} changed one of its arguments.")
    return found, getattr(STATEMENT, method)(*arguments)


def _arrays(arguments: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for argument in arguments:
        yield from [argument] if isinstance(argument, np.ndarray) else vars(argument).values()


def _agree(what: str, found: Any, exact: Any) -> None:
    require_close(what, found, exact, 1e-6 * max(np.abs(exact).max(), 1))


PARTS = (predictions, scores, roots, chances, choices, sharing, chained_fit)
