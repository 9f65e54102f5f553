"""`ehql.interfaces.Regressions` in blocks of rows, whose terms are made afresh in the cache."""

import math

import numpy as np

from ehql.interfaces import Floats, Ints
from ehql.interfaces.regressions import DUMMY, HINGE, LEAST_CURVATURE, OPEN, VALUE
from ehql_plugins.backends.compiled.jit import helper, inlined, kernel, pick, prefer_wide_vectors
from ehql_plugins.backends.compiled.special import exp, log, scaled_tail

BLOCK = 128
# The arrays of `Terms`: kinds, first, second, points, centres and spread.
Parts = tuple[Ints, Ints, Ints, Floats, Floats, Ints]
_PARTS = "Tuple((i8[::1], i8[::1], i8[::1], f8[::1], f8[::1], i8[::1]))"
_TERMS = f"f8[:, ::1], {_PARTS}, i8[::1], f8[::1]"
_CELLS = "f8[::1], f8[::1], f8[::1]"
# The rows of a block's workspace.
MU, SCALE, LO, HI, LOG_CHANCE, R_LO, R_HI, FIRST, SECOND = range(9)


@helper
def _fill(x: Floats, work: Floats, inputs: Floats, terms: Parts, rows: Ints, theta: Floats) -> None:
    """The terms of these rows, with ``β·x`` in `MU` and ``log σ`` in `SCALE`."""
    kinds, first, second, points, centres, spread = terms
    count, mu, log_sigma = len(rows), work[MU], work[SCALE]
    start = len(theta) - len(spread) - len(kinds)
    for i in range(count):
        mu[i] = log_sigma[i] = 0.0
    for t in range(len(kinds)):
        term, point, centre, slope = x[t], points[t], centres[t], theta[start + t]
        if kinds[t] == VALUE:
            source = inputs[first[t]]
            for i in range(count):
                term[i] = source[np.uint64(rows[i])] - centre
        elif kinds[t] == DUMMY:
            source = inputs[first[t]]
            for i in range(count):
                term[i] = pick(source[np.uint64(rows[i])] == point, 1.0 - centre, -centre)
        elif kinds[t] == HINGE:
            source = x[first[t]]
            for i in range(count):
                term[i] = pick(source[i] > point, source[i] - point, 0.0) - centre
        else:
            source, other = x[first[t]], x[second[t]]
            for i in range(count):
                term[i] = source[i] * other[i] - centre
        for i in range(count):
            mu[i] += slope * term[i]
    for s in range(len(spread)):
        term, slope = x[spread[s]], theta[start + len(kinds) + s]
        for i in range(count):
            log_sigma[i] += slope * term[i]


@inlined
def _place(position: float, knots: int) -> tuple[int, int, float]:
    """The knots on either side of a finite position, and the weight of the second."""
    left = int(position)
    return left, min(left + 1, knots - 1), position - left


@helper
def _intervals(
    work: Floats, theta: Floats, knots: int, low: Floats, high: Floats, offsets: Floats
) -> None:
    """After `_fill`: ``1/σ`` in `SCALE`, the standardised ends, their chance and its slopes."""
    count, mu, scale = len(low), work[MU], work[SCALE]
    for i in range(count):
        scale[i] = exp(pick(scale[i] > -50.0, -scale[i], 50.0))
    for side in range(2):
        positions, ends = high if side else low, work[LO + side]
        for i in range(count):
            if math.isinf(positions[i]):
                ends[i] = OPEN if side else -OPEN
            else:
                left, right, weight = _place(positions[i], knots)
                h = theta[left] + weight * (theta[right] - theta[left])
                ends[i] = (h - mu[i] - offsets[i]) * scale[i]
    lo, hi, log_chance, r_lo, r_hi = work[LO], work[HI], work[LOG_CHANCE], work[R_LO], work[R_HI]
    for i in range(count):
        upper = lo[i] + hi[i] > 0
        near, far = pick(upper, -lo[i], hi[i]), pick(upper, -hi[i], lo[i])
        # In a tail the near end's density is taken out as a factor, so nothing underflows.
        straddles = near > 0
        taken = pick(straddles, 0.0, near * near / 2)
        bell_near, bell_far = exp(taken - near * near / 2), exp(taken - far * far / 2)
        tail = scaled_tail(abs(near)) * bell_near
        part = pick(straddles, 1 - tail, tail) - scaled_tail(abs(far)) * bell_far
        part = pick(part > 1e-90, part, 1e-90)
        log_chance[i], inverse = log(part) - taken, 1 / (part * math.sqrt(2 * math.pi))
        r_lo[i] = pick(upper, bell_near, bell_far) * inverse
        r_hi[i] = pick(upper, bell_far, bell_near) * inverse
    for i in range(count):
        r_lo[i], lo[i] = pick(lo[i] == -OPEN, 0.0, r_lo[i]), pick(lo[i] == -OPEN, 0.0, lo[i])
        r_hi[i], hi[i] = pick(hi[i] == OPEN, 0.0, r_hi[i]), pick(hi[i] == OPEN, 0.0, hi[i])


@helper
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@kernel(f"f8[:, ::1]({_TERMS})")
def predict(inputs: Floats, terms: Parts, rows: Ints, theta: Floats) -> Floats:
    prefer_wide_vectors()
    x, work = np.empty((len(terms[0]), BLOCK)), np.empty((2, BLOCK))
    result = np.empty((2, len(rows)))
    for start in range(0, len(rows), BLOCK):
        here = rows[start : start + BLOCK]
        _fill(x, work, inputs, terms, here, theta)
        for i in range(len(here)):
            result[0, start + i], result[1, start + i] = work[MU, i], work[SCALE, i]
    return result


@kernel(f"f8({_TERMS}, {_CELLS}, f8[::1], f8[::1])")
def score(
    inputs: Floats,
    terms: Parts,
    rows: Ints,
    theta: Floats,
    low: Floats,
    high: Floats,
    offsets: Floats,
    gradient: Floats,
    pulls: Floats,
) -> float:
    """Adds to ``gradient``, and fills ``pulls``."""
    prefer_wide_vectors()
    kinds, spread = terms[0], terms[5]
    x, work = np.empty((len(kinds), BLOCK)), np.empty((SECOND + 1, BLOCK))
    knots, total = len(theta) - len(kinds) - len(spread), 0.0
    for start in range(0, len(rows), BLOCK):
        stop = min(start + BLOCK, len(rows))
        count, pull, stretch = stop - start, pulls[start:stop], work[FIRST]
        _fill(x, work, inputs, terms, rows[start:stop], theta)
        _intervals(work, theta, knots, low[start:stop], high[start:stop], offsets[start:stop])
        for i in range(count):
            total += work[LOG_CHANCE, i]
            pull[i] = work[SCALE, i] * (work[R_LO, i] - work[R_HI, i])
            stretch[i] = work[R_LO, i] * work[LO, i] - work[R_HI, i] * work[HI, i]
        for side in range(2):
            positions, sign = high if side else low, 2.0 * side - 1
            for i in range(count):
                if not math.isinf(positions[start + i]):
                    left, right, weight = _place(positions[start + i], knots)
                    slope = sign * work[SCALE, i] * work[R_LO + side, i]
                    gradient[left] += slope * (1 - weight)
                    gradient[right] += slope * weight
        for t in range(len(kinds)):
            gradient[knots + t] += _dot(x[t], pull, count)
        for s in range(len(spread)):
            gradient[knots + len(kinds) + s] += _dot(x[spread[s]], stretch, count)
    return total


@kernel(f"void({_TERMS}, {_CELLS}, f8[:, ::1], f8[:, ::1], f8[::1])")
def roots(
    inputs: Floats,
    terms: Parts,
    rows: Ints,
    theta: Floats,
    low: Floats,
    high: Floats,
    offsets: Floats,
    moves: Floats,
    widths: Floats,
    own: Floats,
) -> None:
    """Fills the last three. The rows of ``α`` must start at zero."""
    prefer_wide_vectors()
    kinds, spread = terms[0], terms[5]
    x, work = np.empty((len(kinds), BLOCK)), np.empty((SECOND + 1, BLOCK))
    knots = len(theta) - len(kinds) - len(spread)
    for start in range(0, len(rows), BLOCK):
        stop = min(start + BLOCK, len(rows))
        count, slope = stop - start, own[start:stop]
        _fill(x, work, inputs, terms, rows[start:stop], theta)
        _intervals(work, theta, knots, low[start:stop], high[start:stop], offsets[start:stop])
        for i in range(count):
            lo, hi, r_lo, r_hi = work[LO, i], work[HI, i], work[R_LO, i], work[R_HI, i]
            at_lo, at_hi = r_lo * (r_lo - r_hi - lo), r_hi * (r_hi - r_lo + hi)
            moving = max(at_lo + at_hi, LEAST_CURVATURE)
            share = min(max(at_hi / moving, 0.0), 1.0)
            root, wide = math.sqrt(moving), math.sqrt(max(r_lo * r_hi + share * at_lo, 0.0))
            slope[i] = -root * work[SCALE, i]
            work[FIRST, i], work[SECOND, i] = -root * (lo + share * (hi - lo)), wide * (lo - hi)
            for side in range(2):
                position = high[start + i] if side else low[start + i]
                if not math.isinf(position):
                    left, right, weight = _place(position, knots)
                    move = -slope[i] * (share if side else 1 - share)
                    width = (2.0 * side - 1) * wide * work[SCALE, i]
                    moves[left, start + i] += move * (1 - weight)
                    moves[right, start + i] += move * weight
                    widths[left, start + i] += width * (1 - weight)
                    widths[right, start + i] += width * weight
        for t in range(len(kinds)):
            term, target = x[t], moves[knots + t, start:stop]
            for i in range(count):
                target[i] = slope[i] * term[i]
        for s in range(len(spread)):
            term, target = x[spread[s]], moves[knots + len(kinds) + s, start:stop]
            other = widths[knots + s, start:stop]
            for i in range(count):
                target[i], other[i] = work[FIRST, i] * term[i], work[SECOND, i] * term[i]


@kernel("f8[:, ::1](f8[::1], f8[::1], f8[:, ::1], f8[::1])")
def chances(mu: Floats, scales: Floats, rates: Floats, edges: Floats) -> Floats:
    """From the reciprocals of ``σ`` and of the tails' slopes. The edges must be finite."""
    prefer_wide_vectors()
    count = len(edges)
    result = np.empty((len(mu), count - 1))
    tails, above = np.empty((count, BLOCK)), np.empty((count, BLOCK))
    for start in range(0, len(mu), BLOCK):
        stop = start + BLOCK
        means, scale = mu[start:stop], scales[start:stop]
        lower, upper = rates[0, start:stop], rates[1, start:stop]
        for k in range(count):
            edge, tail, side = edges[k], tails[k], above[k]
            for i in range(len(means)):
                z = (edge - means[i]) * scale[i]
                core = pick(z < -1, -1.0, pick(z > 1, 1.0, z))
                z = core + (z - core) * pick(z < 0, lower[i], upper[i])
                part = scaled_tail(abs(z)) * exp(-z * z / 2)
                tail[i], side[i] = pick(z > 0, -part, part), pick(z > 0, 1.0, 0.0)
        for k in range(count - 1):
            for i in range(len(means)):
                whole = above[k + 1, i] - above[k, i]
                rise = tails[k + 1, i] - tails[k, i]
                tails[k, i] = pick(whole > 0, 1.0 + rise, abs(rise))
        for i in range(len(means)):
            for k in range(count - 1):
                result[start + i, k] = tails[k, i]
    return result


@kernel("f8[::1](f8[:, ::1], f8[::1], f8[::1])")
def choose(chances: Floats, tilt: Floats, u: Floats) -> Floats:
    result = np.empty(len(u))
    for i in range(len(u)):
        row = chances[i]
        left, k = u[i] * _dot(row, tilt, len(tilt)), 0
        while k < len(tilt) - 1 and row[k] * tilt[k] <= left:
            left -= row[k] * tilt[k]
            k += 1
        result[i] = k + min(left / max(row[k] * tilt[k], 1e-300), 1 - 1e-12)
    return result
