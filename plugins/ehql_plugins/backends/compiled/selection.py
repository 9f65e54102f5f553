"""Kernels of move 4.

A strip's probability comes from `plackett`. Rows where it is too small for that go to `strips`.
"""

import math

import numpy as np
from numpy import float32 as f32

from ehql.interfaces import FREE, Floats, Ints
from ehql_plugins.backends.compiled.jit import helper, kernel, pick, prefer_wide_vectors
from ehql_plugins.backends.compiled.latents import BLOCK, CHUNK, combine, dot, scratch
from ehql_plugins.backends.compiled.random import FAR, bits, fill_truncated
from ehql_plugins.backends.compiled.special import cdf_and_bell, exp, log, log_cdf_and_slope
from ehql_plugins.backends.compiled.strips import draw_strip, score_strip

SMALL = 1e-6
ROUNDS = 8
ROOT_2PI = math.sqrt(2 * math.pi)


@helper
def _add_corners(
    total: Floats, sign: float, h: Floats, k: Floats, count: int, rule: Floats
) -> None:
    prefer_wide_vectors()
    for node in range(rule.shape[1]):
        square, cross, weight = rule[0, node], rule[1, node], sign * rule[2, node]
        for i in range(count):
            total[i] += weight * exp(square * (h[i] * h[i] + k[i] * k[i]) + cross * h[i] * k[i])


@helper
def _add_side(out: Floats, sign: float, k: int, x: Floats, c: Floats, count: int, r: float) -> None:
    """The part of side ``x`` in ``P(a < X <= b)``, and in the derivatives of the probability."""
    prefer_wide_vectors()
    s = math.sqrt(1 - r * r)
    marginal, by_x, by_c, by_r = out[0], out[k], out[3], out[4]
    for i in range(count):
        level, bell = cdf_and_bell(x[i])
        selected, slope = cdf_and_bell((c[i] - r * x[i]) / s)
        marginal[i] += sign * level
        by_x[i] = sign / ROOT_2PI * bell * selected
        by_r[i] += sign / (2 * math.pi * s) * bell * slope
    for i in range(count):
        by_c[i] += sign * cdf_and_bell((x[i] - r * c[i]) / s)[0]


@helper
def _score_strips(out: Floats, limits: Floats, count: int, r: float, rule: Floats) -> float:
    """The log likelihood. ``out[1:5]`` get each row's derivatives by ``a, b, c, r``."""
    prefer_wide_vectors()
    a, b, c = limits[0], limits[1], limits[2]
    marginal, by_a, by_b, by_c, by_r, joint = out[0], out[1], out[2], out[3], out[4], out[5]
    for i in range(count):
        marginal[i] = by_c[i] = by_r[i] = joint[i] = 0.0
    for k, sign in ((1, -1.0), (2, 1.0)):
        _add_corners(joint, sign, limits[k - 1], c, count, rule)
        _add_side(out, sign, k, limits[k - 1], c, count, r)
    total = 0.0
    for i in range(count):
        level, bell = cdf_and_bell(c[i])
        joint[i] += marginal[i] * level
        by_c[i] *= bell / ROOT_2PI
    for i in range(count):
        p = pick(joint[i] > SMALL, joint[i], 1.0)
        total += log(p)
        marginal[i] = 1 / p
    for k in range(1, 5):
        slope = out[k]
        for i in range(count):
            slope[i] *= marginal[i]
    for i in range(count):
        if not joint[i] > SMALL:
            level, by_a[i], by_b[i], by_c[i], by_r[i] = score_strip(a[i], b[i], c[i], r)
            total += level
    return total


@helper
def _score_tails(slopes: Floats, c: Floats, side: Floats, count: int) -> float:
    prefer_wide_vectors()
    total = 0.0
    for i in range(count):
        level, slope = log_cdf_and_slope(side[i] * c[i])
        total += level
        slopes[i] = side[i] * slope
    return total


@helper
def _split(rows: Ints, bins: Ints) -> np.int64:
    """List a block's observed rows in ``rows[0]``, and the others in ``rows[1]``."""
    seen = np.uint64(0)
    for i in range(len(bins)):
        rows[0, seen] = rows[1, np.uint64(i) - seen] = i
        seen += np.uint64(bins[i] != FREE)
    return np.int64(seen)


@kernel(
    "(i8, i8, f8[:, ::1], f4[:, ::1], f4[:, ::1], u1[::1], u1[::1], f4[:, ::1], f8[::1], f8, f8,"
    " f8[:, ::1])"
)
def score(
    begin: int,
    end: int,
    sums: Floats,
    slopes: Floats,
    z: Floats,
    bins: Ints,
    indicator: Ints,
    coefficients: Floats,
    edges: Floats,
    cut: float,
    rho: float,
    rule: Floats,
) -> None:
    """`Rows.score` for rows ``begin`` to ``end``.

    A chunk's ``sums`` are the log likelihood, then the derivatives by both rows of coefficients,
    ``rho``, the cut and all the edges. Unless it is empty, ``slopes`` gets each row's
    derivatives by ``a, b, c, r``.
    """
    prefer_wide_vectors()
    d = len(z)
    means, pulls = scratch(2, np.float32), scratch(2, np.float32)
    limits, out, rows = (
        scratch(3, np.float64),
        scratch(6, np.float64),
        np.empty((2, BLOCK), np.uint16),
    )
    for start in range(begin, end, BLOCK):
        stop, total = min(start + BLOCK, end), sums[start // CHUNK]
        codes, sides, by_edge = bins[start:stop], indicator[start:stop], total[2 * d + 3 :]
        combine(means[0], coefficients[0], z, start, stop)
        combine(means[1], coefficients[1], z, start, stop)
        seen = _split(rows, codes)
        unseen, by_cut, by_rho = stop - start - seen, 0.0, 0.0

        for k in range(seen):
            i = rows[0, k]
            limits[0, k] = edges[codes[i]] - means[0, i]
            limits[1, k] = edges[np.uint8(codes[i] + 1)] - means[0, i]
            limits[2, k] = cut - means[1, i]
        total[0] += _score_strips(out, limits, seen, rho, rule)
        for k in range(seen):
            i = rows[0, k]
            by_edge[codes[i]] += out[1, k]
            by_edge[np.uint8(codes[i] + 1)] += out[2, k]
            pulls[0, i], pulls[1, i] = out[1, k] + out[2, k], out[3, k]
            by_cut, by_rho = by_cut + out[3, k], by_rho + out[4, k]
        for j in range(len(slopes)):
            for k in range(seen):
                slopes[j, start + rows[0, k]] = out[j + 1, k]

        for k in range(unseen):
            i = rows[1, k]
            limits[2, k], limits[0, k] = cut - means[1, i], 1.0 - 2.0 * sides[i]
        total[0] += _score_tails(out[3], limits[2], limits[0], unseen)
        for k in range(unseen):
            pulls[0, rows[1, k]], pulls[1, rows[1, k]] = 0.0, out[3, k]
            by_cut += out[3, k]
        for k in range(unseen if len(slopes) else 0):
            slopes[2, start + rows[1, k]] = out[3, k]

        total[2 * d + 1] += by_rho
        total[2 * d + 2] += by_cut
        for k in range(2):
            for j in range(d):
                total[1 + k * d + j] -= dot(pulls[k], z[j, start:], stop - start)


@kernel("(i8, i8, f4[:, ::1], u1[:, ::1], i8, i8, f4[:, ::1], f8[::1], f8, f8, f8, f8, i8)")
def redraw(
    begin: int,
    end: int,
    z: Floats,
    bins: Ints,
    column: int,
    indicator: int,
    coefficients: Floats,
    edges: Floats,
    cut: float,
    rho: float,
    column_scale: float,
    indicator_scale: float,
    key: int,
) -> None:
    """`Rows.redraw` for rows ``begin`` to ``end``.

    An observed row draws ``X`` in its bin and ``Y`` given ``X``, until ``Y <= c``. The few that
    still fail after some rounds take the slower, surer `draw_strip`. Any other row draws ``Y``
    first, and cannot fail.
    """
    means, work = scratch(2, np.float32), scratch(8, np.float32)
    a, b, lowest, highest, first, noise = work[0], work[1], work[2], work[3], work[4], work[5]
    rows, r, s = np.empty((2, BLOCK), np.uint16), f32(rho), f32(math.sqrt(1 - rho * rho))
    for i in range(BLOCK):
        lowest[i], highest[i] = -FAR, FAR
    for start in range(begin, end, BLOCK):
        stop, stream = min(start + BLOCK, end), bits(key, start)
        codes, sides = bins[column, start:stop], bins[indicator, start:stop]
        x, y = z[column, start:stop], z[indicator, start:stop]
        combine(means[0], coefficients[0], z, start, stop)
        combine(means[1], coefficients[1], z, start, stop)
        left = _split(rows, codes)
        unseen = stop - start - left

        for k in range(unseen):
            i = rows[1, k]
            c = cut - means[1, i]
            a[k], b[k] = pick(sides[i] == 0, -FAR, c), pick(sides[i] == 0, c, FAR)
        fill_truncated(work[4:], a, b, unseen, bits(stream, 0), 0, 1)
        fill_truncated(work[5:], lowest, highest, unseen, bits(stream, 1), 0, 0)
        for k in range(unseen):
            x[rows[1, k]], y[rows[1, k]] = r * first[k] + s * noise[k], first[k]

        for attempt in range(1, ROUNDS + 1):
            for k in range(left):
                i = rows[0, k]
                a[k] = edges[codes[i]] - means[0, i]
                b[k] = edges[np.uint8(codes[i] + 1)] - means[0, i]
            fill_truncated(work[4:], a, b, left, bits(stream, 2 * attempt), 0, 2)
            fill_truncated(work[5:], lowest, highest, left, bits(stream, 2 * attempt + 1), 0, 0)
            failed = np.uint64(0)
            for k in range(left):
                i = rows[0, k]
                x[i], y[i] = min(max(first[k], a[k]), b[k]), r * first[k] + s * noise[k]
                rows[0, failed] = i
                failed += np.uint64(y[i] > cut - means[1, i])
            left = np.int64(failed)
        for k in range(left):
            i = rows[0, k]
            low, high = edges[codes[i]] - means[0, i], edges[codes[i] + 1] - means[0, i]
            x[i], y[i] = draw_strip(low, high, cut - means[1, i], rho, bits(stream, BLOCK + i))

        for i in range(stop - start):
            x[i] = column_scale * (means[0, i] + x[i])
            y[i] = indicator_scale * (means[1, i] + y[i])
