"""A counter-based generator, and truncated normal draws.

The bits of draw ``i`` in a stream are SplitMix64's output function (Steele, Lea and Flood, 2014)
at ``stream + i·GAMMA``. A cell's draw thus depends on the call's key, its column and its row,
and not on which thread reaches it.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64

from ehql.interfaces import Floats
from ehql_plugins.backends.compiled.jit import (
    bits_of_single,
    helper,
    inlined,
    pick,
    prefer_wide_vectors,
    single_of_bits,
)
from ehql_plugins.backends.compiled.special import log_cdf_and_slope, quantile_single, tail_single

GAMMA = 0x9E3779B97F4A7C15
FAR = 1e4
"""Stands for infinity."""
VECTOR_REACH = 9.0
"""An interval further out than this is drawn in double precision, on the log scale."""


@inlined
def bits(stream: u64, counter: int) -> u64:
    x = u64(stream) + u64(counter) * u64(GAMMA)
    x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
    return x ^ (x >> u64(31))


@inlined
def uniform(stream: u64, counter: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(bits(stream, counter) >> u64(12)) + 0.5) * 2.0**-52


@helper
def normal(stream: u64, counter: int) -> float:
    radius = math.sqrt(-2 * math.log(uniform(stream, 2 * counter)))
    return radius * math.cos(2 * math.pi * uniform(stream, 2 * counter + 1))


@helper
def truncated(a: float, b: float, u: float) -> float:
    """The ``u`` quantile of a standard normal in ``(a, b]``, or of its mirror image, anywhere."""
    sign = -1.0 if a > -b else 1.0
    a, b = min(sign * a, sign * b), max(sign * a, sign * b)
    low, high = log_cdf_and_slope(a)[0], log_cdf_and_slope(b)[0]
    target = high + math.log(u + (1 - u) * math.exp(low - high))
    if target > -math.log(2):
        x = -float(quantile_single(f32(max(-math.expm1(target), 1e-17))))
    elif target > -80:
        x = float(quantile_single(f32(math.exp(target))))
    else:
        x = -math.sqrt(-2 * target)
        for _ in range(4):
            level, slope = log_cdf_and_slope(x)
            x -= (level - target) / slope
    return sign * min(max(x, a), b)


@helper
def fill_truncated(
    work: Floats, a: Floats, b: Floats, count: int, stream: u64, start: int, sides: int
) -> None:
    """Put draws ``start, start + 1, ...`` of the stream in ``work[0]``, each in its ``(a, b]``.

    ``sides`` is the most finite ends that an interval has. ``work[1:3]`` is scratch space.

    This is the inverse CDF. The probabilities below and above a draw are both sums of positive
    terms, and the smaller is inverted, so neither tail loses digits. Each stage has its own
    loop, because a processor overlaps short loop bodies far better than one long one.
    """
    prefer_wide_vectors()
    out, tail_a, tail_b = work[0], work[1], work[2]
    for i in range(count):
        out[i] = single_of_bits(bits(stream, start + i) >> u64(33))
    if sides == 2:
        for i in range(count):
            tail_a[i] = tail_single(abs(a[i]))
        for i in range(count):
            tail_b[i] = tail_single(abs(b[i]))
    elif sides == 1:
        for i in range(count):
            lower = abs(a[i]) < abs(b[i])
            tail = tail_single(abs(pick(lower, a[i], b[i])))
            tail_a[i], tail_b[i] = pick(lower, tail, f32(0)), pick(lower, f32(0), tail)
    else:
        for i in range(count):
            tail_a[i] = tail_b[i] = 0

    furthest = np.int32(0)
    for i in range(count):
        whole = bits_of_single(out[i])
        u = (f32(whole) + f32(0.5)) * f32(2.0**-31)
        v = (f32(np.int32(0x7FFFFFFF - whole)) + f32(0.5)) * f32(2.0**-31)
        rest_a, rest_b = f32(1) - tail_a[i], f32(1) - tail_b[i]
        below = v * pick(a[i] < 0, tail_a[i], rest_a) + u * pick(b[i] < 0, tail_b[i], rest_b)
        above = v * pick(a[i] < 0, rest_a, tail_a[i]) + u * pick(b[i] < 0, rest_b, tail_b[i])
        tail_a[i] = pick(below < above, below, -above)
        furthest = np.int32(furthest | (a[i] > f32(VECTOR_REACH)) | (b[i] < f32(-VECTOR_REACH)))
    for i in range(count):
        x = quantile_single(abs(tail_a[i]))
        out[i] = pick(tail_a[i] > 0, x, -x)
    if furthest:
        for i in range(count):
            if a[i] > VECTOR_REACH or b[i] < -VECTOR_REACH:
                out[i] = truncated(float(a[i]), float(b[i]), uniform(stream, start + i))
