"""A backend's part in the collapsed move: `score` and `redraw`."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from scipy import stats

from ehql._base.arrays import Floats
from ehql._conformance.assertions import require, require_close, require_uniform
from ehql._conformance.exact import log_strip, strip_levels, strip_slopes, truncated_levels
from ehql._conformance.tables import KEY, MANY_ROWS, loaded, read, rounding, single, survey_table
from ehql.interfaces import FIXED, FREE, Backend, Layout, Selection

RHOS = (0.0, 0.3, -0.6, 0.9, -0.97, 0.999, -0.999)
EDGES = np.array([-np.inf, -8, -2.5, -0.4, 0.6, 0.61, 4, 12, np.inf])
CUTS = (-9.0, -3.0, 0.0, 0.7, 6.0)
# The bins of the column and of its indicator: every strip, a missing row, and a FREE observed one.
PATTERNS = (*((q, 0) for q in range(len(EDGES) - 1)), (FREE, 1), (FREE, 0))


def single_scores(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.score of one row"""
    for q, missing in PATTERNS:
        layout = Layout(np.array([[missing], [FIXED], [q]], dtype=np.uint8))
        with loaded(backend, layout, np.ones((3, 1))) as rows:
            for cut, rho in product(CUTS, RHOS):
                selection = Selection(2, 0, np.zeros((2, 3)), (0.8, 0.6), rho, EDGES, cut)
                log_p, gradient = _row_score(selection, np.ones(3), q, missing)
                score, used = rows.score(selection), _used(selection)
                event = _event(q, missing, cut, rho)
                tolerance = 1e-3 + 1e-5 * abs(log_p)
                require_close(f"log P({event})", score.log_likelihood, log_p, tolerance)
                require_close(
                    f"the gradient of log P({event})",
                    score.gradient * used,
                    gradient * used,
                    5e-3 * (1 + np.abs(gradient).max()),
                )


def summed_scores(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.score of many rows"""
    table, base = survey_table(61, rng)
    source = rng.integers(61, size=MANY_ROWS)
    bins, z, counts = table.layout.bins, table.latents, np.bincount(source)
    with loaded(backend, Layout(bins.take(source, axis=1)), z.take(source, axis=1)) as rows:
        for rho in (-0.7, 0.95):
            selection, used = replace(base, rho=rho), _used(base)
            exact = [_row_score(selection, z[:, i], bins[0, i], bins[6, i]) for i in range(61)]
            log_p, scores = np.array([e[0] for e in exact]), np.array([e[1] for e in exact]) * used
            for information in (False, True):
                score = rows.score(selection, information)
                total = counts @ log_p
                require_close("the log likelihood", score.log_likelihood, total, 1e-5 * abs(total))
                tolerance = 1e-3 * counts @ np.abs(scores) + 1e-3
                require_close("the gradient", score.gradient * used, counts @ scores, tolerance)
            if score.information is None:
                raise AssertionError("it gave no information when asked for it.")
            products = (scores.T * counts) @ scores
            sizes = np.sqrt(products.diagonal()) + 1e-3
            found = score.information * np.outer(used, used)
            require_close("the information", found, products, 1e-3 * np.outer(sizes, sizes))
        require(np.array_equal(read(rows), z[:, source]), "it changed the latents.")


def redraws(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.redraw"""
    cases, each = list(product(PATTERNS, CUTS)), 601
    case = rng.permutation(len(cases) * each) % len(cases)
    q, missing, c = np.array([(*pattern, cut) for pattern, cut in cases])[case].T
    fixed = np.full(len(case), FIXED)
    layout = Layout(np.array([missing, fixed, q, fixed], dtype=np.uint8))
    # One covariate gives each row its cut. The other cancels that in the column's mean, but for 1.
    z = single(np.array([rng.standard_normal(len(c)), 0.5 - c, c, c + 1.5]))
    coefficients, scales = np.array([[0, 0.5, 0, 0.5], [0, 1.0, 0, 0]]), (0.8, 0.6)
    with loaded(backend, layout, z) as rows:
        for key, rho in enumerate(RHOS):
            rows.redraw(Selection(2, 0, coefficients, scales, rho, EDGES + 1, 0.5), KEY - key)
            after = read(rows)
            require(np.array_equal(after[[1, 3]], z[[1, 3]]), "it changed another column.")
            x, y = after[[2, 0]] / np.c_[list(scales)] - coefficients @ z
            levels = np.empty((2, len(case)))
            for k, (pattern, cut) in enumerate(cases):
                own, event = case == k, _event(*pattern, cut, rho)
                levels[:, own] = _pair_levels(x[own], y[own], *pattern, cut, rho)
                for values in levels[:, own]:
                    require_uniform(f"the draws given {event}", values)
            for values in levels:
                require_uniform(f"the draws of all rows together, with rho = {rho},", values)


def _pair_levels(x: Floats, y: Floats, q: int, missing: int, c: float, r: float) -> Floats:
    """One latent through its exact distribution function, and the other given the first."""
    s = np.sqrt(1 - r * r)
    a, b = (-np.inf, np.inf) if q == FREE else EDGES[q : q + 2]
    low, high = (c, np.inf) if missing else (-np.inf, c)
    for values, least, most in ((x, a, b), (y, low, high)):
        require(
            ((values >= least - rounding(values)) & (values <= most + rounding(values))).all(),
            f"a draw given {_event(q, missing, c, r)} is outside those limits, or is NaN.",
        )
    # Far out, a draw lies within 1e-4 of its limit, and one in 200 rounds onto it in single
    # precision. Such a draw stands for its whole rounding step, and not for a level of 0 or 1.
    x, y = (
        np.clip(values, least + step, most - step)
        for values, least, most in ((x, a, b), (y, low, high))
        for step in [np.spacing(np.abs(values).astype(np.float32)).astype(float) / 2]
    )
    if q == FREE:
        return np.array([truncated_levels(y, 0, 1, low, high), stats.norm.cdf(x, r * y, s)])
    return np.array([strip_levels(x, a, b, c, r), truncated_levels(y, r * x, s, low, high)])


def _event(q: int, missing: int, cut: float, rho: float) -> str:
    strip = "X FREE" if q == FREE else f"{EDGES[q]} < X <= {EDGES[q + 1]}"
    return f"{strip}, Y {'>' if missing else '<='} {cut}; rho = {rho}"


def _used(selection: Selection) -> Floats:
    """1 for each parameter that the sampler reads: all but the pair's own coefficients."""
    d = selection.coefficients.shape[1]
    used = np.ones(2 * d + len(selection.edges))
    pair = np.array([selection.column, selection.indicator])
    used[pair] = used[d + pair] = 0
    return used


def _row_score(selection: Selection, z: Floats, q: int, missing: int) -> tuple[float, Floats]:
    """One row's log probability, and its gradient in the order of `Score`."""
    means, by_edge = selection.coefficients @ z, np.zeros(len(selection.edges))
    c = selection.cut - means[1]
    if q == FREE:
        side = -1 if missing else 1
        log_p = stats.norm.logcdf(side * c)
        by_c, by_rho = side * np.exp(stats.norm.logpdf(c) - log_p), 0.0
    else:
        a, b = selection.edges[q : q + 2] - means[0]
        log_p, (by_edge[q], by_edge[q + 1], by_c, by_rho) = _strip(a, b, c, selection.rho)
    return log_p, np.concatenate([-by_edge.sum() * z, -by_c * z, [by_rho, by_c], by_edge[1:-1]])


@cache
def _strip(a: float, b: float, c: float, r: float) -> tuple[float, Floats]:
    return log_strip(a, b, c, r), strip_slopes(a, b, c, r)
