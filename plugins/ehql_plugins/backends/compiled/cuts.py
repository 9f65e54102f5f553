"""Move 2's step on the cuts, compiled. `ehql.interfaces.cuts` has the formula and the plain form.

On a small table that step would otherwise take longer than all the work on rows. Here the
density is a list of terms, each of which joins two cuts.
"""

import math

import numpy as np

from ehql.interfaces import CutPrior, Flags, Floats, Ints
from ehql.interfaces.cuts import NEWTON_STEPS, NEWTON_TOLERANCE, THIN_BIN
from ehql.interfaces.slice import LEAST_DEGREES, SHRINKS
from ehql_plugins.backends.compiled.jit import allocating, helper, kernel, plain
from ehql_plugins.backends.compiled.random import bits, normal, uniform

# The rows of ``terms``, which has a column for each cut k: the coefficients of -t_k²/2 and of
# t_k, and for the bin that ends at k, that of -t_k·t_lower and its count.
SQUARE, LINEAR, CROSS, COUNT = range(4)

Density = tuple[Floats, Ints, Ints, Floats]


def draw_cuts(cuts: Floats, prior: CutPrior, sums: Floats, variance: float, key: int) -> Floats:
    """`Rows.draw_cuts`."""
    result = np.empty(len(cuts))
    arrays = plain(cuts, prior.free, prior.edges, prior.spans, prior.weights, sums)
    _draw_cuts(result, *arrays, variance, key)
    return result


@helper
def _level(t: float) -> float:
    return math.erfc(-t / math.sqrt(2)) / 2


@helper
def _density(
    t: Floats, terms: Floats, lower: Ints, spans: Ints, weights: Floats, smooth: bool
) -> float:
    total = 0.0
    for k in range(1, len(t) - 1):
        if not t[k - 1] < t[k] < np.inf:
            return -np.inf
        total += t[k] * (terms[LINEAR, k] - terms[SQUARE, k] * t[k] / 2)
        if lower[k]:
            total += terms[COUNT, k] * math.log(t[k] - t[lower[k]])
            total -= terms[CROSS, k] * t[k] * t[lower[k]]
        if smooth and k > 1:
            total += math.log(t[k] - t[k - 1])
    end, top = 0, 0.0
    for g in range(len(weights)):
        if smooth and weights[g] <= 0:
            continue
        # A span mostly starts where the last one ended.
        bottom = top if spans[g, 0] == end else _level(t[spans[g, 0]])
        end, top = spans[g, 1], _level(t[spans[g, 1]])
        if top <= bottom:
            return -np.inf
        total += weights[g] * math.log(top - bottom)
    return total


@helper
def _join(
    gradient: Floats, curvature: Floats, j: int, k: int, w: float, a: float, b: float
) -> None:
    """Add a term ``w·log f``, where ``log f`` has the slopes ``-a`` at ``j`` and ``b`` at ``k``."""
    gradient[j] -= w * a
    gradient[k] += w * b
    curvature[j, j] += w * a * a
    curvature[k, k] += w * b * b
    curvature[k, j] -= w * a * b


@helper
def _derivatives(
    gradient: Floats,
    curvature: Floats,
    t: Floats,
    terms: Floats,
    lower: Ints,
    spans: Ints,
    weights: Floats,
) -> None:
    """Of the smoothed density. Only the lower triangle of the curvature is filled."""
    for k in range(len(t)):
        gradient[k] = 0.0
        for j in range(k + 1):
            curvature[k, j] = 0.0
    for k in range(1, len(t) - 1):
        gradient[k] += terms[LINEAR, k] - terms[SQUARE, k] * t[k]
        curvature[k, k] += terms[SQUARE, k]
        j = lower[k]
        if j:
            gradient[k] -= terms[CROSS, k] * t[j]
            gradient[j] -= terms[CROSS, k] * t[k]
            curvature[k, j] += terms[CROSS, k]
            _join(gradient, curvature, j, k, terms[COUNT, k], 1 / (t[k] - t[j]), 1 / (t[k] - t[j]))
        if k > 1:
            _join(gradient, curvature, k - 1, k, 1.0, 1 / (t[k] - t[k - 1]), 1 / (t[k] - t[k - 1]))
    for g in range(len(weights)):
        j, k, w = spans[g, 0], spans[g, 1], weights[g]
        if w <= 0:
            continue
        scale = (_level(t[k]) - _level(t[j])) * math.sqrt(2 * math.pi)
        a, b = math.exp(-t[j] * t[j] / 2) / scale, math.exp(-t[k] * t[k] / 2) / scale
        _join(gradient, curvature, j, k, w, a, b)
        curvature[j, j] -= w * a * t[j] if a else 0.0
        curvature[k, k] += w * b * t[k] if b else 0.0


@helper
def _factor(matrix: Floats, free: Flags, first: Ints) -> None:
    """Cholesky in place, with pinned cuts cut loose. Row ``k`` is zero before ``first[k]``."""
    for k in range(len(free)):
        first[k] = k
        for j in range(k - 1, -1, -1):
            if not (free[k] and free[j]):
                matrix[k, j] = 0.0
            elif matrix[k, j] != 0:
                first[k] = j
        for j in range(first[k], k + 1):
            value = matrix[k, j]
            for i in range(first[k], j):
                value -= matrix[k, i] * matrix[j, i]
            matrix[k, j] = value / matrix[j, j] if j < k else math.sqrt(value) if free[k] else 1.0


@helper
def _solve_upper(root: Floats, first: Ints, x: Floats) -> None:
    for k in range(len(x) - 1, -1, -1):
        x[k] /= root[k, k]
        for j in range(first[k], k):
            x[j] -= root[k, j] * x[k]


@allocating
def _terms(cuts: Floats, edges: Ints, sums: Floats, variance: float) -> tuple[Floats, Ints]:
    """``terms``, and for each cut the lower cut of the finite bin that ends there, or 0."""
    terms, lower = np.empty((4, len(cuts))), np.empty(len(cuts), np.int64)
    for k in range(len(cuts)):
        terms[SQUARE, k], terms[LINEAR, k], terms[CROSS, k], terms[COUNT, k] = 1.0, 0.0, 0.0, 0.0
        lower[k] = 0
    for q in range(len(edges) - 1):
        j, k, n, mu = edges[q], edges[q + 1], sums[q, 0], sums[q, 3]
        if j == 0 or k == len(cuts) - 1:
            terms[SQUARE, j or k] += n / variance
            terms[LINEAR, j or k] += (mu - sums[q, 1]) / variance
            continue
        width = cuts[k] - cuts[j]
        u, uu, umu = sums[q, 1] / width, sums[q, 2] / (width * width), sums[q, 4] / width
        terms[SQUARE, j] += (n - 2 * u + uu) / variance
        terms[SQUARE, k] += uu / variance
        terms[LINEAR, j] += (mu - umu) / variance
        terms[LINEAR, k] += umu / variance
        terms[CROSS, k], terms[COUNT, k], lower[k] = (u - uu) / variance, n, j
    return terms, lower


@allocating
def _concave(terms: Floats, lower: Ints, spans: Ints, weights: Floats) -> Floats:
    """A copy of ``terms`` that has taken in the bins' negative weights, for the fit."""
    result, flattened = np.empty(terms.shape), np.empty(len(lower))
    for k in range(len(lower)):
        flattened[k] = 0.0
        for row in range(len(terms)):
            result[row, k] = terms[row, k]
    for g in range(len(weights)):
        j, k = spans[g, 0], spans[g, 1]
        if weights[g] < 0 and j and lower[k] == j:
            taken = min(-weights[g], result[COUNT, k])
            result[COUNT, k] -= taken
            flattened[j] += taken / 2
            flattened[k] += taken / 2
    for k in range(len(lower)):
        result[SQUARE, k] -= min(flattened[k], 1.0)
    return result


@helper
def _slice_step(
    cuts: Floats, free: Flags, density: Density, root: Floats, first: Ints, work: Floats, key: int
) -> None:
    """The step of `ehql.interfaces.slice`, in place, around the mode in ``work[0]``."""
    mode, out, white, noise, size = work[0], work[1], work[2], work[3], len(cuts)
    normals, uniforms, moving = bits(key, 0), bits(key, 1), 0
    for k in range(size):
        white[k], noise[k] = 0.0, normal(normals, k) if free[k] else 0.0
        moving += free[k]
        for j in range(first[k], k + 1 if free[k] else 0):
            white[j] += root[k, j] * (cuts[k] - mode[k])
    ww = wn = nn = chi_square = 0.0
    for k in range(size):
        ww, wn, nn = ww + white[k] * white[k], wn + white[k] * noise[k], nn + noise[k] * noise[k]
    dof = LEAST_DEGREES + moving
    half = LEAST_DEGREES // 2 + moving
    for k in range(half):
        chi_square -= 2 * math.log(uniform(uniforms, SHRINKS + 2 + k))
    spread = math.sqrt((dof + ww) / chi_square)
    _solve_upper(root, first, noise)

    level = _density(cuts, *density, False) + half * math.log1p(ww / dof)
    level += math.log(uniform(uniforms, SHRINKS + 1))
    angle = 2 * math.pi * uniform(uniforms, SHRINKS)
    low, high = angle - 2 * math.pi, angle
    for attempt in range(SHRINKS):
        cos, sin = math.cos(angle), spread * math.sin(angle)
        for k in range(size):
            out[k] = mode[k] + (cuts[k] - mode[k]) * cos + noise[k] * sin if free[k] else cuts[k]
        radius = cos * cos * ww + 2 * cos * sin * wn + sin * sin * nn
        here = _density(out, *density, False)
        if here + half * math.log1p(radius / dof) > level:
            for k in range(size):
                cuts[k] = out[k]
            return
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * uniform(uniforms, attempt)


@kernel("(f8[::1], f8[::1], b1[::1], i8[::1], i8[:, ::1], f8[::1], f8[:, ::1], f8, i8)")
def _draw_cuts(
    out: Floats,
    cuts: Floats,
    free: Flags,
    edges: Ints,
    spans: Ints,
    weights: Floats,
    sums: Floats,
    variance: float,
    key: int,
) -> None:
    size = len(cuts)
    terms, lower = _terms(cuts, edges, sums, variance)
    concave = _concave(terms, lower, spans, weights)
    root, first, work = np.empty((size, size)), np.empty(size, np.int64), np.empty((4, size))
    mode, step = work[0], work[1]
    for k in range(size):
        mode[k] = cuts[k]

    for _ in range(NEWTON_STEPS):
        _derivatives(step, root, mode, concave, lower, spans, weights)
        _factor(root, free, first)
        decrement = 0.0
        for k in range(size):
            for j in range(first[k], k):
                step[k] -= root[k, j] * step[j]
            step[k] = step[k] / root[k, k] if free[k] else 0.0
            decrement += step[k] * step[k]
        if not decrement >= NEWTON_TOLERANCE:
            break
        _solve_upper(root, first, step)
        floor = _density(mode, concave, lower, spans, weights, True) if decrement > 0.1 else -np.inf
        for halvings in range(60):
            for k in range(size):
                out[k] = mode[k] + step[k] / (1 << halvings)
            if _density(out, concave, lower, spans, weights, True) > floor:
                for k in range(size):
                    mode[k] = out[k]
                break

    thin = 0
    for q in range(len(edges) - 1):
        thin += sums[q, 0] < THIN_BIN
    for k in range(size):
        out[k] = cuts[k]
    for repeat in range(1 + thin // 2):
        _slice_step(out, free, (terms, lower, spans, weights), root, first, work, bits(key, repeat))
